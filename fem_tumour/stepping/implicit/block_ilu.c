/* ILU(0) of a matrix of blocks, with no pivoting inside a block. See Saad, Iterative Methods for
   Sparse Linear Systems (2003), section 10.3.

   Pivoting mixes the equations of different species, and leaves the rounding of one in another.
   Without it, an entry of a solution is a sum over the chains of couplings that lead to it: exactly
   0 if there are none, and accurate relative to its own size however small that is. The factors do
   not depend on the scaling of rows, either. */

/* Indexed by column, then by row. */
typedef double Block[SPECIES][SPECIES];

INLINE Block *block_at(const double *blocks, int64_t index) { return (Block *)blocks + index; }

INLINE void subtract_product(double *restrict out, Block block, const double *restrict vector) {
  EACH(column, SPECIES) {
    EACH(row, SPECIES) out[row] -= block[column][row] * vector[column];
  }
}

INLINE void multiply(double *restrict out, Block block, const double *restrict vector) {
  EACH(row, SPECIES) out[row] = block[0][row] * vector[0];
  EACH(column, SPECIES) {
    if (column == 0) continue;
    EACH(row, SPECIES) out[row] += block[column][row] * vector[column];
  }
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
INLINE Block *find(const Factors *factors, int32_t row, int32_t column) {
  if (column == row) return block_at(factors->inverse_diagonal, row);
  const Triangle *side = column < row ? factors->lower : factors->upper;
  for (int32_t k = side->starts[row]; k < side->starts[row + 1]; k++)
    if (side->columns[k] == column) return block_at(side->blocks, k);
  return NULL;
}

INLINE void copy_row(const Triangle *side, int32_t row, const double *matrix) {
  for (int32_t k = side->starts[row]; k < side->starts[row + 1]; k++)
    memcpy(block_at(side->blocks, k), block_at(matrix, side->origins[k]), sizeof(Block));
}

/* Subtracts from a row what the rows before it contribute, wherever it has a block. */
INLINE void eliminate(const Factors *factors, int32_t row) {
  const Triangle *lower = factors->lower;
  const Triangle *upper = factors->upper;
  for (int32_t k = lower->starts[row]; k < lower->starts[row + 1]; k++) {
    const int32_t earlier = lower->columns[k];
    Block *left = block_at(lower->blocks, k);
    for (int32_t m = upper->starts[earlier]; m < upper->starts[earlier + 1]; m++) {
      Block *target = find(factors, row, upper->columns[m]);
      Block *right = block_at(upper->blocks, m);
      if (!target) continue;
      EACH(column, SPECIES) subtract_product((*target)[column], *left, (*right)[column]);
    }
  }
}

int factorise(const Factors *factors, uintptr_t matrix, const double *added) {
  const Triangle *upper = factors->upper;
  double *blocks;
  if (factors->MatSeqBAIJGetArray((void *)matrix, &blocks)) return 1;

  for (int32_t row = 0; row < factors->rows; row++) {
    Block *diagonal = block_at(factors->inverse_diagonal, row);
    copy_row(factors->lower, row, blocks);
    copy_row(upper, row, blocks);
    memcpy(diagonal, block_at(blocks, factors->diagonal_origins[row]), sizeof(Block));
    if (added) {
      EACH(s, SPECIES) (*diagonal)[s][s] += added[(int64_t)row * SPECIES + s];
    }

    eliminate(factors, row);
    invert(*diagonal);
    for (int32_t m = upper->starts[row]; m < upper->starts[row + 1]; m++) {
      Block *right = block_at(upper->blocks, m);
      Block scaled;
      EACH(column, SPECIES) multiply(scaled[column], *diagonal, (*right)[column]);
      memcpy(right, scaled, sizeof scaled);
    }
  }
  return factors->MatSeqBAIJRestoreArray((void *)matrix, &blocks);
}

void solve(const Factors *factors, const double *restrict given, double *restrict out) {
  const Triangle lower = *factors->lower;
  const Triangle upper = *factors->upper;
  for (int64_t k = 0; k < factors->rows * SPECIES; k++) out[k] = given[k] / factors->weights[k];

  for (int64_t row = 0; row < factors->rows; row++) {
    double rest[SPECIES];
    EACH(s, SPECIES) rest[s] = out[row * SPECIES + s];
    for (int32_t k = lower.starts[row]; k < lower.starts[row + 1]; k++)
      subtract_product(rest, *block_at(lower.blocks, k), out + (int64_t)lower.columns[k] * SPECIES);
    multiply(out + row * SPECIES, *block_at(factors->inverse_diagonal, row), rest);
  }

  for (int64_t row = factors->rows - 1; row >= 0; row--) {
    double rest[SPECIES];
    EACH(s, SPECIES) rest[s] = out[row * SPECIES + s];
    /* The nearest row was finished last, so it is waited for last. */
    for (int32_t k = upper.starts[row + 1] - 1; k >= upper.starts[row]; k--)
      subtract_product(rest, *block_at(upper.blocks, k), out + (int64_t)upper.columns[k] * SPECIES);
    EACH(s, SPECIES) out[row * SPECIES + s] = rest[s];
  }
}

/* The shell gives the factors, so this cannot come from them. */
static int (*PCShellGetContext)(void *shell, void *context);

static int apply(void *shell, void *given, void *out) {
  const Factors *factors;
  double *values, *result;
  if (PCShellGetContext(shell, &factors)) return 1;
  if (factors->VecGetArrayRead(given, &values) || factors->VecGetArrayWrite(out, &result)) return 1;
  solve(factors, values, result);
  return factors->VecRestoreArrayRead(given, &values) ||
         factors->VecRestoreArrayWrite(out, &result);
}

int attach(const Factors *factors, uintptr_t shell) {
  PCShellGetContext = factors->PCShellGetContext;
  return factors->PCShellSetContext((void *)shell, factors) ||
         factors->PCShellSetApply((void *)shell, apply);
}
