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

/* The sweeps ask for each block this many before they need it. */
enum { AHEAD = 48 };

INLINE void prefetch_block(const void *blocks, int64_t index) {
  __builtin_prefetch((const Stored *)blocks + index * AREA);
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

INLINE void write_row(const Column *values, int64_t row, double *out) {
  EACH(s, SPECIES) out[row * SPECIES + s] = (*values)[s];
}

/* So many rows are divided by their weights at once, and are still in the cache for the sweep. */
enum { BATCH = 64 };

/* Solves weights (I + L) out = given. */
INLINE void sweep_forwards(const Factors *factors, const double *given, double *restrict out) {
  const Triangle lower = *factors->lower;
  double unweighted[BATCH * SPECIES + LANES] = {0};
  Column rest, part;

  for (int64_t first = 0; first < factors->rows; first += BATCH) {
    const int count = factors->rows - first < BATCH ? factors->rows - first : BATCH;
    for (int k = 0; k < count * SPECIES; k++) {
      unweighted[k] = given[first * SPECIES + k] / factors->weights[first * SPECIES + k];
    }
    for (int64_t row = first; row < first + count; row++) {
      rest = *(const Column *)(unweighted + (row - first) * SPECIES);
      for (int32_t k = lower.starts[row]; k < lower.starts[row + 1]; k++) {
        prefetch_block(lower.blocks, k + AHEAD);
        product(lower.blocks, k, out + (int64_t)lower.columns[k] * SPECIES, &part);
        rest -= part;
      }
      write_row(&rest, row, out);
    }
  }
}

/* Solves with D (I + U), in place. */
INLINE void sweep_backwards(const Factors *factors, double *out) {
  const Triangle upper = *factors->upper;
  const void *inverse_diagonal = factors->inverse_diagonal;
  Column rest, part;

  for (int64_t row = factors->rows - 1; row >= 0; row--) {
    prefetch_block(inverse_diagonal, row - AHEAD);
    product(inverse_diagonal, row, out + row * SPECIES, &rest);
    /* The nearest row was finished last, so it is waited for last. */
    for (int32_t k = upper.starts[row + 1] - 1; k >= upper.starts[row]; k--) {
      prefetch_block(upper.blocks, k - AHEAD);
      product(upper.blocks, k, out + (int64_t)upper.columns[k] * SPECIES, &part);
      rest -= part;
    }
    write_row(&rest, row, out);
  }
}

void solve(const Factors *factors, const double *given, double *out) {
  sweep_forwards(factors, given, out);
  sweep_backwards(factors, out);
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
