/* The error equation on one graph of cells. level.py fills the struct and calls the functions.
   Arrays over cells are (cells, SPECIES) unless they say otherwise, own cells first. */

enum { UPWIND, EXPONENTIAL, HIGH_ORDER }; /* the run's flux */
enum { CLOSED, FIXED_VALUE, INFLUX };     /* a species' condition on a boundary facet */

typedef struct {
  /* The graph, as in cell_graph.py */
  int64_t owned_cells;
  int64_t cells; /* with ghosts */
  int axes;
  double coarseness;
  const double *volume;

  int64_t facets;
  const int32_t *left;
  const int32_t *right;
  const int32_t *axis;
  const double *area;
  const double *transmissibility;
  const double *share;
  const double *normal; /* (facets, 3), if `uses_normals` */

  int64_t boundary_facets;
  const int32_t *boundary_cell;
  const int32_t *boundary_kind;
  const int32_t *boundary_axis;
  const double *boundary_area;
  const double *boundary_transmissibility;
  const double *boundary_centroid; /* (boundary facets, 3), as is the next */
  const double *boundary_normal;

  /* The model. p holds its scalar slots, and `out` gets rows of one value for each species. */
  void (*facet_terms)(const double *p, const double *left, const double *right,
                      const double *left_fields, const double *right_fields,
                      double transmissibility, double share, double upwinding,
                      const double *normal, double *out);
  void (*source)(const double *p, const double *state, const double *fields, double *out);
  void (*source_terms)(const double *p, const double *state, const double *fields, double *out);
  void (*boundary_terms)(const double *p, int kind, const double *state, const double *fields,
                         double transmissibility, const double *position, const double *normal,
                         double *out);
  const int32_t *is_coupled; /* (SPECIES, SPECIES): whether the flux of one reads the other */
  int coupling_count;        /* how many do, each with itself included */
  int field_count; /* FIELDS */
  int uses_normals;
  const int32_t *condition; /* (kinds, SPECIES) */
  const double *scalars;
  const double *fields;      /* (cells, FIELDS), at the centroids */
  const double *mean_fields; /* the same over the cells, if `has_mean_fields` */
  const double *to_walls;    /* (boundary facets, FIELDS): from the centroid to the facet */
  int has_mean_fields;
  int smoothness; /* the field that is 0 where the high-order flux is not used, or -1 */
  int flux;
  int is_grid;
  int has_lines; /* whether the flux is of order 8 */
  int has_mixed_derivatives; /* from a diffusion tensor on a grid. It needs `is_exact`. */
  int is_signed[SPECIES];
  double edge_gain[SPECIES]; /* as in sharp_edges.py */
  const int32_t *can_grow; /* for each species, as in regrowth.py */
  int at_centroids; /* whether the state holds values at points, and not means */

  /* The run, at the end of the step */
  const double *state;
  const double *slope;  /* of the state in time */
  const double *defect; /* the truncation error in time */
  const double *limiting; /* what a tensor's limiter adds to the rate */

  /* The run's own operator. On simplices it gives the transport, and if `is_exact` also J. */
  int is_exact;
  void (*run_rate)(double *state, double *out);    /* R */
  void (*run_product)(double *change, double *out); /* -J, times the volume */

  /* What a step keeps for the next. An `earlier` array is from one step before. */
  double *error;
  double *size; /* the state, kept above 0 unless it is signed */
  double *last_size;
  double *last_slope;
  double *earlier_error;
  double *earlier_size;
  double *earlier_slope;
  double *slip; /* the squared error from fronts that the cells hold back */

  /* Work space. level.py lets what sets up a step share memory with what solves it. */
  double *variation;  /* (cells, 2, SPECIES + FIELDS) */
  double *transport;  /* (cells, axes, SPECIES), as are the next two */
  double *dilation;   /* the divergence of the drift */
  double *filtered;
  double *drift;      /* (facets, 2, SPECIES): the velocity, and the diffusivity */
  double *contrast;   /* (facets, SPECIES): of the diffusivity, or NaN at a wall */
  double *truncation; /* times the volume, as are the next one and the matrix */
  double *two_point_rate;
  double *rate;       /* the run's own */
  double *leading;    /* the formula's coefficient of the new error */
  double *growth;     /* the derivative of each species' source by itself */
  double *diagonal;   /* (own cells, SPECIES, SPECIES), as is the next */
  double *pivot;      /* the inverse of the diagonal of the ILU factors */
  double *upper;      /* (facets, coupling_count): the block in the left cell's row */
  double *lower;      /* and that in the right cell's */
  double *vectors;    /* (8, cells, SPECIES) */

  /* What a step has found, over all ranks */
  double highest[SPECIES];
  double worst[SPECIES]; /* the largest error before the step */
  double range[SPECIES];
  double pace[SPECIES];  /* the largest slope of late, over `highest` */
  double mass[SPECIES];  /* of `size` */
  double decay[SPECIES]; /* the logarithm of the share of that mass which the step has left */
  double turn;       /* the share by which the slope has changed */
  double reaction_rate; /* that of the species whose reaction is the slowest */
  double in_time;    /* the relative size of the truncation error in time ... */
  double in_space;   /* ... and of that in space */
  int64_t iterations;

  /* The messages between ranks, or NULL on one rank */
  void (*exchange)(double *values, int width);
  void (*sum)(double *values, int count);
  void (*maximum)(double *values, int count);
} Level;

/* error_step.c */
void begin(Level *level);
void advance(Level *level, double dt, double ratio, int shifts, int fits);
double set_up_step(Level *level, double dt, double ratio, int shifts, int fits);
void finish_step(Level *level, double shift);
void find_truncation(Level *level);
void squared_norms(const Level *level, double *out);

/* coarsening.c */
double roughness(const Level *level, const double *state);
void take_means(int64_t cells, const int32_t *parent, int width, double share, const double *values,
                int64_t parents, double *out);
