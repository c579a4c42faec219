/* ILU(0) of a matrix of blocks, with no pivoting inside a block. See Saad, Iterative Methods for
   Sparse Linear Systems (2003), section 10.3.

   Pivoting mixes the equations of different species, and leaves the rounding of one in another.
   Without it, an entry of a solution is a sum over the chains of couplings that lead to it: exactly
   0 if there are none, and accurate relative to its own size however small that is. The factors do
   not depend on the scaling of rows, either. */

#define AREA (SPECIES * SPECIES)

/* Indexed by column, then by row. */
typedef double Block[SPECIES][SPECIES];

/* A column of a block, in a vector register. The lanes beyond SPECIES hold nothing of use. */
typedef double Column __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

#if IS_ROUNDED
/* The upper half of a double. It has six digits and, unlike a float, the range of scarce values. */
typedef uint32_t Stored;
typedef uint64_t WideColumn __attribute__((vector_size(8 * LANES)));

INLINE Stored stored(double value) {
  uint64_t bits;
  memcpy(&bits, &value, sizeof bits);
  return (bits + 0x80000000u) >> 32;
}

INLINE void read_column(const Stored *entries, Column *out) {
  WideColumn bits;
  EACH(lane, LANES) bits[lane] = entries[lane];
  *out = (Column)(bits << 32);
}
#else
typedef double Stored;

INLINE Stored stored(double value) { return value; }

INLINE void read_column(const Stored *entries, Column *out) { *out = *(const Column *)entries; }
#endif

INLINE void write_block(void *blocks, int64_t index, Block block) {
  Stored *entries = (Stored *)blocks + index * AREA;
  for (int k = 0; k < AREA; k++) entries[k] = stored(((const double *)block)[k]);
}

/* out = a stored block times the vector. */
INLINE void product(const void *blocks, int64_t index, const double *vector, Column *out) {
  const Stored *entries = (const Stored *)blocks + index * AREA;
  Column column;
  read_column(entries, &column);
  *out = column * vector[0];
  EACH(s, SPECIES - 1) {
    read_column(entries + (s + 1) * SPECIES, &column);
    *out += column * vector[s + 1];
  }
}

INLINE void read_block(const void *blocks, int64_t index, Block out) {
  for (int s = 0; s < SPECIES; s++) {
    Column column;
    read_column((const Stored *)blocks + index * AREA + s * SPECIES, &column);
    EACH(row, SPECIES) out[s][row] = column[row];
  }
}

INLINE void multiply(Block left, Block right, Block out) {
  for (int column = 0; column < SPECIES; column++) {
    EACH(row, SPECIES) out[column][row] = left[0][row] * right[column][0];
    for (int s = 1; s < SPECIES; s++) {
      EACH(row, SPECIES) out[column][row] += left[s][row] * right[column][s];
    }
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

/* A row of the matrix while it is eliminated. Its blocks go by rising column. */
typedef struct {
  int64_t index;
  int count;
  int diagonal;
  int32_t *columns;
  Block *blocks;
} Row;

/* Subtracts from a row what the rows before it contribute, wherever it has a block. */
INLINE void eliminate(const Factors *factors, const Row *row) {
  const Triangle *upper = factors->upper;
  for (int k = 0; k < row->diagonal; k++) {
    const int32_t earlier = row->columns[k];
    for (int32_t m = upper->starts[earlier]; m < upper->starts[earlier + 1]; m++) {
      for (int target = k + 1; target < row->count; target++) {
        if (row->columns[target] != upper->columns[m]) continue;
        Block right, part;
        read_block(upper->blocks, m, right);
        multiply(row->blocks[k], right, part);
        for (int j = 0; j < AREA; j++) ((double *)row->blocks[target])[j] -= ((double *)part)[j];
      }
    }
  }
}

INLINE void store_row(const Factors *factors, const Row *row) {
  const Triangle *lower = factors->lower;
  const Triangle *upper = factors->upper;
  Block *inverse = row->blocks + row->diagonal;
  Block earlier_inverse, scaled;
  invert(*inverse);
  write_block(factors->inverse_diagonal, row->index, *inverse);
  for (int k = 0; k < row->diagonal; k++) {
    read_block(factors->inverse_diagonal, row->columns[k], earlier_inverse);
    multiply(row->blocks[k], earlier_inverse, scaled);
    write_block(lower->blocks, lower->starts[row->index] + k, scaled);
  }
  for (int k = row->diagonal + 1; k < row->count; k++) {
    multiply(*inverse, row->blocks[k], scaled);
    write_block(upper->blocks, upper->starts[row->index] + k - row->diagonal - 1, scaled);
  }
}

int factorise(const Factors *factors, uintptr_t matrix) {
  const Triangle *lower = factors->lower;
  const Triangle *upper = factors->upper;
  double *blocks;
  if (factors->MatSeqBAIJGetArray((void *)matrix, &blocks)) return 1;

  const double *next = blocks;
  for (int64_t i = 0; i < factors->rows; i++) {
    const int before = lower->starts[i + 1] - lower->starts[i];
    const int after = upper->starts[i + 1] - upper->starts[i];
    const Row row = {i, before + 1 + after, before, factors->row_columns, (Block *)factors->row};
    for (int k = 0; k < before; k++) row.columns[k] = lower->columns[lower->starts[i] + k];
    row.columns[before] = i;
    for (int k = 0; k < after; k++)
      row.columns[before + 1 + k] = upper->columns[upper->starts[i] + k];
    for (int k = 0; k < row.count; k++, next += AREA) memcpy(row.blocks[k], next, sizeof(Block));

    eliminate(factors, &row);
    store_row(factors, &row);
  }
  return factors->MatSeqBAIJRestoreArray((void *)matrix, &blocks);
}

void solve(const Factors *factors, const double *restrict given, double *restrict out) {
  const Triangle lower = *factors->lower;
  const Triangle upper = *factors->upper;
  const void *inverse_diagonal = factors->inverse_diagonal;
  const double *weights = factors->weights;
  const int64_t rows = factors->rows;
  double *work = factors->work;
  Column rest, part;

  for (int64_t k = 0; k < rows * SPECIES; k++) out[k] = given[k] / weights[k];

  for (int64_t row = 0; row < rows; row++) {
    rest = (Column){0};
    if ((rows - row) * SPECIES >= LANES) {
      rest = *(const Column *)(out + row * SPECIES);
    } else {
      EACH(s, SPECIES) rest[s] = out[row * SPECIES + s];
    }
    for (int32_t k = lower.starts[row]; k < lower.starts[row + 1]; k++) {
      product(lower.blocks, k, work + (int64_t)lower.columns[k] * LANES, &part);
      rest -= part;
    }
    *(Column *)(work + row * LANES) = rest;
  }

  for (int64_t row = rows - 1; row >= 0; row--) {
    product(inverse_diagonal, row, work + row * LANES, &rest);
    /* The nearest row was finished last, so it is waited for last. */
    for (int32_t k = upper.starts[row + 1] - 1; k >= upper.starts[row]; k--) {
      product(upper.blocks, k, work + (int64_t)upper.columns[k] * LANES, &part);
      rest -= part;
    }
    *(Column *)(work + row * LANES) = rest;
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
