/* Gathers the values on either side of facets. It does so in chunks, so that the arithmetic then
   runs over plain arrays and vectorises. */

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

/* The loops read more streams than a CPU follows by itself, so they ask for the entries of a later
   chunk. `width` is the number of values in an entry. */
#define PREFETCH(array, first, width) \
  prefetch((array) + ((first) + 3 * CHUNK) * (width), CHUNK * (width) * sizeof *(array))

INLINE void prefetch(const void *start, int bytes) {
  enum { CACHE_LINE = 64 };
  for (int byte = 0; byte < bytes; byte += CACHE_LINE) {
    __builtin_prefetch((const char *)start + byte);
  }
}

/* From a (cells, width) array to one row for each column, on either side. */
INLINE void gather(const Kernel *kernel, int64_t first, int count, const double *values, int width,
                   double (*restrict left)[CHUNK], double (*restrict right)[CHUNK]) {
  for (int j = 0; j < count; j++) {
    const int64_t left_cell = kernel->left[first + j];
    const int64_t right_cell = kernel->right[first + j];
    EACH(s, width) {
      left[s][j] = values[left_cell * width + s];
      right[s][j] = values[right_cell * width + s];
    }
  }
}

/* The same for the further cells of each facet's line, one after another. */
INLINE void gather_outer(const Kernel *kernel, int64_t first, int count, const double *values,
                         int width, double (*restrict outer)[CHUNK]) {
  for (int j = 0; j < count; j++) {
    EACH(k, OUTER) {
      const int64_t cell = kernel->outer[(first + j) * OUTER + k];
      EACH(s, width) outer[k * width + s][j] = values[cell * width + s];
    }
  }
}

INLINE void gather_chunk(const Kernel *kernel, int64_t first, int count, Chunk *chunk) {
  gather(kernel, first, count, kernel->state, SPECIES, chunk->left, chunk->right);
  gather_outer(kernel, first, count, kernel->state, SPECIES, chunk->outer);
  if (FIELDS) {
    gather(kernel, first, count, kernel->fields, FIELDS, chunk->left_fields, chunk->right_fields);
    gather_outer(kernel, first, count, kernel->fields, FIELDS, chunk->outer_fields);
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
