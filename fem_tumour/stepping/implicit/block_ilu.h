/* The interface of block_ilu.c. A block is SPECIES x SPECIES, by columns, as PETSc stores it. */

/* The blocks on one side of the diagonal, as compressed rows. */
typedef struct {
  const int32_t *starts;
  const int32_t *columns;
  void *blocks;
} Triangle;

/* The matrix is about (I + L) D (I + U). Each array of blocks ends in LANES spare entries. */
typedef struct {
  int64_t rows;
  const Triangle *lower;
  const Triangle *upper;
  void *inverse_diagonal;
  /* Work space: the blocks and the columns of the longest row. */
  double *row;
  int32_t *row_columns;
  /* They multiply the rows of the matrix. */
  const double *weights;
  int (*VecGetArrayRead)(void *vector, double **values);
  int (*VecRestoreArrayRead)(void *vector, double **values);
  int (*VecGetArrayWrite)(void *vector, double **values);
  int (*VecRestoreArrayWrite)(void *vector, double **values);
  int (*MatSeqBAIJGetArray)(void *matrix, double **blocks);
  int (*MatSeqBAIJRestoreArray)(void *matrix, double **blocks);
  int (*PCShellSetContext)(void *shell, const void *context);
  int (*PCShellGetContext)(void *shell, void *context);
  int (*PCShellSetApply)(void *shell, int (*apply)(void *shell, void *given, void *out));
} Factors;

/* `matrix` is a PETSc Mat on this rank alone. Returns 0 on success. */
int factorise(const Factors *factors, uintptr_t matrix);

/* Solves weights (I + L) D (I + U) out = given. */
void solve(const Factors *factors, const double *given, double *out);

/* Makes `solve` the action of a PETSc shell PC. Returns 0 on success. */
int attach(const Factors *factors, uintptr_t shell);
