/* The interface of the kernel on Cartesian cells. stencil.py fills the struct and calls the
   functions.

   An array is [species][x][y][z] with REACH layers of ghosts. The grid's axes are its last DIMENSION
   ones, so a row of cells always lies along z. A *layer* is the cells at one place on the slowest
   of the grid's axes: a plane in 3D, and otherwise a row. */

/* This rank's block of the grid. */
typedef struct {
  int64_t count[3];      /* of own cells, along each axis */
  int64_t stride[3];     /* from a cell to the next */
  int64_t first_cell;    /* the index of the first own cell */
  int64_t size;          /* of one species' array */
  int64_t closed_low[3]; /* whether the block's low side lies on the boundary */
  int64_t closed_high[3];
  double inverse_spacing[3];
  double cell_volume;

  /* The slots of the model's formulas */
  const double *scalars;
  const double *fields;

  /* The step. The names are those of stepping/explicit/stages.py. */
  double dt;
  double *start;    /* the state Y at its start */
  double *slope;    /* the rate F there */
  double *last;     /* the last stage */
  double *older;    /* the stage before that */
  double *before;   /* the start of the step before */
  double *earlier;  /* the start of the one before that */
  double *supplied; /* (SPECIES, SEGMENT): parts of the mass that the sources have added */

  /* For each stage of a wave, the fluxes from the row before and, in 3D, from the plane before */
  double *fluxes_behind;
  int64_t fluxes_behind_size; /* of one stage's */
} Block;

/* stencil.c. `weights` has a row of 8 for each stage. */
void mirror_fields(const Block *block, double *fields);
void first_stage(Block *block, double dt, double share);
void wave(const Block *block, const double *weights, int stages, int follows_first, int64_t depth);
void wave_edges(const Block *block, const double *weights, int turn);

/* stencil_errors.c */
void finish(const Block *block, const double *limits, double relative, double *out);
