/* The vector arithmetic of short_krylov.py, with each array read from memory once. */

/* So many entries of a vector stay in the fastest cache while the others pass. */
#define PIECE 512
/* A sum is taken in so many parts, so that its loop vectorises. */
#define PARTS 16

INLINE double dot(int length, const double *a, const double *b) {
  double parts[PARTS] = {0}, sum = 0;
  int k = 0;
  for (; k + PARTS <= length; k += PARTS) EACH(j, PARTS) parts[j] += a[k + j] * b[k + j];
  for (; k < length; k++) sum += a[k] * b[k];
  EACH(j, PARTS) sum += parts[j];
  return sum;
}

void overlaps(int64_t size, int count, const double *rows, const double *other, double *sums) {
  const double *last = rows + (count - 1) * size;
  for (int i = 0; i <= count; i++) sums[i] = 0;
  for (int64_t first = 0; first < size; first += PIECE) {
    const int length = size - first < PIECE ? size - first : PIECE;
    for (int i = 0; i < count; i++) sums[i] += dot(length, last + first, rows + i * size + first);
    sums[count] += dot(length, last + first, other + first);
  }
}

void combine(int64_t size, int count, const double *shares, const double *rows, const double *start,
             double *restrict out) {
  for (int64_t first = 0; first < size; first += PIECE) {
    const int64_t end = size - first < PIECE ? size : first + PIECE;
    for (int64_t k = first; k < end; k++) out[k] = (start ? start[k] : 0) + shares[0] * rows[k];
    for (int i = 1; i < count; i++)
      for (int64_t k = first; k < end; k++) out[k] += shares[i] * rows[i * size + k];
  }
}
