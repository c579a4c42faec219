/* Gathers the values on either side of facets. It does so in chunks, so that the arithmetic then
   runs over plain arrays and vectorises. */

/* Keeps the compiler from unrolling a loop, which would only cost it time. */
#define ROLLED _Pragma("GCC unroll 1")

/* CHUNK facets in a row, from the facet `first` on. */
typedef struct {
  double left[SPECIES][CHUNK];
  double right[SPECIES][CHUNK];
  double left_fields[AT_LEAST_1(FIELDS)][CHUNK];
  double right_fields[AT_LEAST_1(FIELDS)][CHUNK];
  double outer[AT_LEAST_1(OUTER * SPECIES)][CHUNK];
  double outer_fields[AT_LEAST_1(OUTER * FIELDS)][CHUNK];
} Chunk;

INLINE int chunk_length(int64_t first, int64_t end) {
  return end - first < CHUNK ? end - first : CHUNK;
}

/* Four numbers that the CPU handles at once. */
typedef double Quad __attribute__((vector_size(32), aligned(8)));

/* The row of a cell in an array that has only the window's cells, and then the ghosts. */
INLINE int32_t window_row(const Kernel *kernel, int32_t cell) {
  const int32_t ghost = cell - kernel->owned_cells, window = kernel->window;
  return ghost < 0 ? cell & (window - 1) : window + ghost;
}

/* The loops read more streams than a CPU follows by itself. So as they take `count` entries, they
   ask for as many further on. `width` is the number of values in an entry. Chunks are short, so
   that these requests come evenly, and memory is busy while the CPU works. */
enum { AHEAD = 48 };
#define PREFETCH(array, first, count, width) \
  prefetch((array) + ((first) + AHEAD) * (width), (count) * (width) * sizeof *(array))

INLINE void prefetch(const void *start, int bytes) {
  enum { CACHE_LINE = 64 };
  for (int byte = 0; byte < bytes; byte += CACHE_LINE) {
    __builtin_prefetch((const char *)start + byte);
  }
}

/* From four rows of a (cells, width) array, to the places j to j + 3 of one row for each column.
   The rows' numbers lie `stride` apart in `cells`. */
INLINE void gather_four(const double *values, int width, const int32_t *cells, int stride, int j,
                        double (*restrict out)[CHUNK]) {
  const double *rows[4];
  EACH(k, 4) rows[k] = values + (int64_t)cells[(j + k) * stride] * width;
  EACH(s, width) *(Quad *)&out[s][j] = (Quad){rows[0][s], rows[1][s], rows[2][s], rows[3][s]};
}

/* From a (cells, width) array to one row for each column, on either side. */
INLINE void gather(const Kernel *kernel, int64_t first, const double *values, int width,
                   double (*restrict left)[CHUNK], double (*restrict right)[CHUNK]) {
  const int32_t *left_cells = kernel->left + first;
  const int32_t *right_cells = kernel->right + first;
  ROLLED for (int j = 0; j < CHUNK; j += 4) {
    gather_four(values, width, left_cells, 1, j, left);
    gather_four(values, width, right_cells, 1, j, right);
  }
}

/* The same for the further cells of each facet's line, one after another. */
INLINE void gather_outer(const Kernel *kernel, int64_t first, const double *values, int width,
                         double (*restrict outer)[CHUNK]) {
  ROLLED for (int k = 0; k < OUTER; k++) {
    const int32_t *cells = kernel->outer + first * OUTER + k;
    ROLLED for (int j = 0; j < CHUNK; j += 4) {
      gather_four(values, width, cells, OUTER, j, outer + k * width);
    }
  }
}

INLINE void gather_chunk(const Kernel *kernel, int64_t first, Chunk *chunk) {
  gather(kernel, first, kernel->state, SPECIES, chunk->left, chunk->right);
  gather_outer(kernel, first, kernel->state, SPECIES, chunk->outer);
  if (FIELDS) {
    gather(kernel, first, kernel->fields, FIELDS, chunk->left_fields, chunk->right_fields);
    gather_outer(kernel, first, kernel->fields, FIELDS, chunk->outer_fields);
  }
}

/* The corrections that are kept for the chunk at `first`, as (CORRECTIONS, CHUNK). */
INLINE double *kept_corrections(const Kernel *kernel, int64_t first) {
  return kernel->correction + first * CORRECTIONS;
}

/* Facet j of a chunk. */
INLINE void read_facet(const Kernel *kernel, const Chunk *chunk, int64_t first, int j,
                       Facet *facet) {
  EACH(s, SPECIES) {
    facet->left[s] = chunk->left[s][j];
    facet->right[s] = chunk->right[s][j];
    EACH(k, OUTER) facet->outer[k][s] = chunk->outer[k * SPECIES + s][j];
  }
  if (HAS_CORRECTIONS) {
    EACH(c, CORRECTIONS) facet->correction[c] = kept_corrections(kernel, first)[c * CHUNK + j];
  }
  EACH(f, FIELDS) {
    facet->left_fields[f] = chunk->left_fields[f][j];
    facet->right_fields[f] = chunk->right_fields[f][j];
    EACH(k, OUTER) facet->outer_fields[k][f] = chunk->outer_fields[k * FIELDS + f][j];
  }
  facet->transmissibility = kernel->transmissibility[first + j];
  facet->share = kernel->share[first + j];
  if (USES_NORMALS) {
    EACH(axis, 3) facet->normal[axis] = kernel->normal[3 * (first + j) + axis];
  }
}

/* Boundary facet b. These are few, and go one by one. */
INLINE void read_boundary_facet(const Kernel *kernel, int64_t b, BoundaryFacet *facet) {
  const int64_t cell = kernel->boundary_cell[b];
  EACH(s, SPECIES) facet->inside[s] = kernel->state[cell * SPECIES + s];
  EACH(c, BOUNDARY_CORRECTIONS) {
    facet->correction[c] = kernel->boundary_correction[b * BOUNDARY_CORRECTIONS + c];
  }
  EACH(f, FIELDS) facet->fields[f] = kernel->fields[cell * FIELDS + f];
  facet->transmissibility = kernel->boundary_transmissibility[b];
  EACH(axis, 3) {
    facet->position[axis] = kernel->boundary_centroid[3 * b + axis];
    if (USES_NORMALS) facet->normal[axis] = kernel->boundary_normal[3 * b + axis];
  }
}
