/* ILU(0) of a matrix of SPECIES x SPECIES blocks (Saad, Iterative Methods for Sparse Linear Systems, section 10.3),
   with no pivoting inside a block.

   Pivoting mixes the equations of different species, and leaves the rounding of one in another. Without it, an entry
   of a solution is a sum over the chains of couplings that lead to it: exactly 0 if there are none, and accurate
   relative to its own size however small that is. The factors do not depend on the scaling of rows, either. */

/* By columns, as PETSc stores it. */
typedef double Block[SPECIES][SPECIES];

/* The blocks on one side of the diagonal, as compressed rows. */
typedef struct {
  const int32_t *starts, *columns;
  const int32_t *origins; /* where the matrix holds each block */
  Block *blocks;
} Triangle;

/* Mirrored by _Factors in block_ilu.py. The matrix is about (D + L) (I + U). */
typedef struct {
  int64_t rows;
  Triangle lower, upper;
  const int32_t *diagonal_origins;
  Block *inverse_diagonal;
  const double *weights;
  Access read, end_read, write, end_write;
} Factors;

INLINE void subtract_product(double *restrict out, const Block block, const double *restrict vector) {
  EACH(column, SPECIES) EACH(row, SPECIES) out[row] -= block[column][row] * vector[column];
}

INLINE void multiply(double *restrict out, const Block block, const double *restrict vector) {
  EACH(row, SPECIES) out[row] = block[0][row] * vector[0];
  EACH(column, SPECIES) if (column) EACH(row, SPECIES) out[row] += block[column][row] * vector[column];
}

/* Gauss-Jordan elimination, in place. */
INLINE void invert(Block block) {
  for (int pivot = 0; pivot < SPECIES; pivot++) {
    const double inverse = 1 / block[pivot][pivot];
    block[pivot][pivot] = 1;
    EACH(row, SPECIES) block[pivot][row] *= inverse;
    for (int column = 0; column < SPECIES; column++) {
      if (column == pivot) continue;
      const double factor = block[column][pivot];
      block[column][pivot] = 0;
      EACH(row, SPECIES) block[column][row] -= factor * block[pivot][row];
    }
  }
}

/* The block of the factors at (row, column), or NULL where the matrix has none. */
INLINE Block *find(const Factors *f, int32_t row, int32_t column) {
  if (column == row) return f->inverse_diagonal + row;
  const Triangle *side = column < row ? &f->lower : &f->upper;
  for (int32_t k = side->starts[row]; k < side->starts[row + 1]; k++)
    if (side->columns[k] == column) return side->blocks + k;
  return NULL;
}

INLINE void copy_row(const Triangle *side, int32_t row, const Block *matrix) {
  for (int32_t k = side->starts[row]; k < side->starts[row + 1]; k++)
    memcpy(side->blocks[k], matrix[side->origins[k]], sizeof(Block));
}

/* `added` goes on the diagonal. */
void factorise(const Factors *f, const Block *matrix, const double (*added)[SPECIES]) {
  const Triangle *lower = &f->lower, *upper = &f->upper;
  for (int32_t row = 0; row < f->rows; row++) {
    copy_row(lower, row, matrix);
    copy_row(upper, row, matrix);
    memcpy(f->inverse_diagonal[row], matrix[f->diagonal_origins[row]], sizeof(Block));
    if (added) EACH(s, SPECIES) f->inverse_diagonal[row][s][s] += added[row][s];
    for (int32_t k = lower->starts[row]; k < lower->starts[row + 1]; k++) {
      const int32_t earlier = lower->columns[k];
      for (int32_t m = upper->starts[earlier]; m < upper->starts[earlier + 1]; m++) {
        Block *target = find(f, row, upper->columns[m]);
        if (target) EACH(s, SPECIES) subtract_product((*target)[s], lower->blocks[k], upper->blocks[m][s]);
      }
    }
    invert(f->inverse_diagonal[row]);
    for (int32_t m = upper->starts[row]; m < upper->starts[row + 1]; m++) {
      Block scaled;
      EACH(s, SPECIES) multiply(scaled[s], f->inverse_diagonal[row], upper->blocks[m][s]);
      memcpy(upper->blocks[m], scaled, sizeof scaled);
    }
  }
}

/* Solves weights (D + L) (I + U) out = given. */
void solve(const Factors *f, const double *restrict given, double *restrict out) {
  const Triangle lower = f->lower, upper = f->upper;
  for (int64_t k = 0; k < f->rows * SPECIES; k++) out[k] = given[k] / f->weights[k];
  for (int64_t row = 0; row < f->rows; row++) {
    double rest[SPECIES];
    EACH(s, SPECIES) rest[s] = out[row * SPECIES + s];
    for (int32_t k = lower.starts[row]; k < lower.starts[row + 1]; k++)
      subtract_product(rest, lower.blocks[k], out + (int64_t)lower.columns[k] * SPECIES);
    multiply(out + row * SPECIES, f->inverse_diagonal[row], rest);
  }
  for (int64_t row = f->rows - 1; row >= 0; row--) {
    double rest[SPECIES];
    EACH(s, SPECIES) rest[s] = out[row * SPECIES + s];
    /* The nearest row was finished last, so it is waited for last. */
    for (int32_t k = upper.starts[row + 1] - 1; k >= upper.starts[row]; k--)
      subtract_product(rest, upper.blocks[k], out + (int64_t)upper.columns[k] * SPECIES);
    EACH(s, SPECIES) out[row * SPECIES + s] = rest[s];
  }
}

static int (*context_of)(void *shell, const Factors **);

static int apply(void *shell, void *given, void *out) {
  const Factors *f;
  double *values, *result;
  if (context_of(shell, &f) || f->read(given, &values) || f->write(out, &result)) return 1;
  solve(f, values, result);
  return f->end_read(given, &values) || f->end_write(out, &result);
}

/* Makes `solve` the action of a PETSc shell, with PCShellSetContext, PCShellGetContext and PCShellSetApply. */
int attach(Factors *f, void *shell, int (*set_context)(void *, void *), void *get_context,
           int (*set_apply)(void *, void *)) {
  context_of = get_context;
  return set_context(shell, f) || set_apply(shell, apply);
}
