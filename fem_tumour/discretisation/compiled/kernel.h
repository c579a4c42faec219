/* The interface of the kernel that loops over the facets of any mesh. kernel_members.py fills
   the struct, and compiled_operator.py calls the functions. States are (cells, SPECIES) arrays, own
   cells first. */

typedef struct {
  /* Cells */
  int64_t owned_cells;
  int64_t ghosts;
  const double *volume;

  /* The slots of the model's formulas */
  const double *scalars;
  const int32_t *can_empty; /* for each species: whether a step must keep it from passing 0 */
  const double *fields; /* (cells, FIELDS) */

  /* Interior facets, sorted by their left cell. Copies of the last fill up the last chunk. */
  int64_t facets;
  const int32_t *left;
  const int32_t *right;
  const double *area;
  const double *transmissibility;
  const double *share;
  const double *non_orthogonality; /* (facets, 3): n - T d */
  const double *normal;            /* (facets, 3), if USES_NORMALS */
  const int32_t *outer;            /* (facets, OUTER): the further cells of its line */
  const double *extrapolated_way;  /* (facets, 2, 4), if EXTRAPOLATES: 0 and a vector, by side */

  /* The order of a sweep, as in window.py */
  const int32_t *cells_read; /* for each chunk of facets: how many own cells must be loaded */
  int32_t window;            /* a power of 2 */
  int64_t rim_cells;
  const int32_t *rim; /* the own cells that other ranks have as ghosts */

  /* Boundary facets that have a Dirichlet or Robin condition, sorted by their cell */
  int64_t boundary_facets;
  const int32_t *boundary_cell;
  const int32_t *boundary_kind;
  const double *boundary_area;
  const double *boundary_transmissibility;
  const double *boundary_non_orthogonality; /* (boundary facets, 3), as are the next two */
  const double *boundary_centroid;
  const double *boundary_normal;

  /* For least_squares_gradient.py */
  int64_t patches;
  const int32_t *patch; /* (own cells, CORNERS): the one at each corner */
  const double *centre; /* (own cells, 4) */
  const double *vertex; /* (patches, 4) */
  const double *fit;    /* (own cells, 9) */
  double *patch_sums;   /* (patches, SPECIES, 4) */

  /* For central_gradient.py, which gives the gradients on Cartesian cells if USES_GRADIENTS */
  const int32_t *neighbour;   /* (own cells, 3, 2) */
  const double *inverse_span; /* (own cells, 3) */

  /* On squeezed cells, the corrections of the interior and then the boundary facets. Else NULL. */
  const double *multipoint_correction;

  /* Work space */
  double *state;               /* the last one given, with its ghosts */
  double *change;              /* the last direction of a derivative, with its ghosts */
  double *correction;          /* those in `state`: (chunks, CORRECTIONS, CHUNK) */
  double *boundary_correction; /* (boundary facets, BOUNDARY_CORRECTIONS) */
  double *inflow;              /* (window + ghosts, PADDED_SPECIES); 0 between sweeps */
  double *gradient;            /* (window + ghosts, SPECIES, 4): 0 and a vector */
  double *rim_gradient;        /* (rim cells, SPECIES, 4) */

  double *sources; /* Operator.sources */

  /* The implicit methods solve with weights (shift - J). */
  double shift;
  const double *weights;

  /* Python's part, or NULL where it has none. The first two also update `multipoint_correction`. */
  void (*exchange_state)(void);
  void (*exchange_change)(void);
  void (*complete_patch_sums)(void);
  void (*exchange_gradients)(void);

  /* PETSc's functions. From here they cost a small share of what they do from Python. */
  int (*VecGetArrayRead)(void *vector, double **values);
  int (*VecRestoreArrayRead)(void *vector, double **values);
  int (*VecGetArrayWrite)(void *vector, double **values);
  int (*VecRestoreArrayWrite)(void *vector, double **values);
  int (*MatSeqBAIJGetArray)(void *matrix, double **values);
  int (*MatSeqBAIJRestoreArray)(void *matrix, double **values);
  int (*MatShellSetContext)(void *shell, const void *context);
  int (*MatShellGetContext)(void *shell, void *context);
  int (*MatShellSetOperation)(void *shell, int operation, void (*function)(void));
  void (*MatSetValuesBlockedLocal)(void); /* its true type depends on the size of PetscInt */
} Kernel;

/* facets.c */
void rate(const Kernel *kernel, const double *state, double *out);

/* extremes.c */
void largest_rates(const Kernel *kernel, const double *state, double *out);
void statistics(const Kernel *kernel, const double *state, double *out);

/* implicit.c. They take the handles of PETSc's objects, and return 0 unless PETSc refuses. */
int residual(const Kernel *kernel, uintptr_t state, uintptr_t slope, uintptr_t out);
int attach_to_shell(const Kernel *kernel, uintptr_t shell);
int fill(const Kernel *kernel, uintptr_t matrix, int is_weighted, uintptr_t own_part,
         const int32_t *diagonal, int32_t *next);
