/* Loads a state or a change: copies its values, and fits their gradients. That is done just ahead
   of the facets that read them, so they are still in the cache.

   least_squares_gradient.py explains the fit, and does the same with SciPy. A Quad here holds a
   value and its three moments, or 0 and a vector. */

typedef struct {
  const double *values;
  double *copy;
  int64_t loaded; /* the number of own cells so far */
  /* The window's rows for the two cells of each facet, in the last chunk */
  int32_t left_rows[CHUNK];
  int32_t right_rows[CHUNK];
} Loading;

INLINE bool fits_gradients(const Kernel *kernel) {
  return HAS_CORRECTIONS && !kernel->multipoint_correction;
}

/* At each vertex, the sums of c and of r c over the cells around it. r is a cell's offset. */
INLINE void sum_over_patches(const Kernel *kernel, const double *values) {
  const int32_t *patches = kernel->patch;
  const Quad *centres = (const Quad *)kernel->centre;
  const Quad *vertices = (const Quad *)kernel->vertex;
  Quad *restrict sums = (Quad *)kernel->patch_sums;

  memset(sums, 0, sizeof(Quad) * SPECIES * kernel->patches);
  for (int64_t i = 0; i < kernel->owned_cells; i++) {
    PREFETCH(patches, i, 1, CORNERS);
    PREFETCH(centres, i, 1, 1);
    PREFETCH(values, i, 1, SPECIES);
    const Quad centre = centres[i];
    double value[SPECIES];
    EACH(s, SPECIES) value[s] = values[i * SPECIES + s];
    EACH(corner, CORNERS) {
      const int64_t patch = patches[i * CORNERS + corner];
      const Quad offset = centre - vertices[patch];
      Quad *of_patch = sums + patch * SPECIES;
      EACH(s, SPECIES) of_patch[s] += offset * value[s];
    }
  }
}

/* In cell i, the sum of (x_j - x_i) (c_j - c_i) over its patches, times the inverse moments. */
INLINE void least_squares_gradient(const Kernel *kernel, const double *values, int64_t i,
                                   Quad *restrict out) {
  enum { X, Y, Z, XX, XY, XZ, YY, YZ, ZZ, FIT };
  PREFETCH(kernel->fit, i, 1, FIT);
  PREFETCH(kernel->patch, i, 1, CORNERS);
  PREFETCH(kernel->centre, i, 1, 4);
  PREFETCH(values, i, 1, SPECIES);

  const double *fit = kernel->fit + FIT * i;
  const Quad centre = ((const Quad *)kernel->centre)[i];
  Quad moment[SPECIES];
  EACH(s, SPECIES) moment[s] = -(Quad){0, fit[X], fit[Y], fit[Z]} * values[i * SPECIES + s];
  EACH(corner, CORNERS) {
    const int64_t patch = kernel->patch[i * CORNERS + corner];
    const Quad offset = centre - ((const Quad *)kernel->vertex)[patch];
    const double *sums = kernel->patch_sums + 4 * SPECIES * patch;
    EACH(s, SPECIES) moment[s] += ((const Quad *)sums)[s] - offset * sums[4 * s];
  }

  const Quad by_x = {0, fit[XX], fit[XY], fit[XZ]};
  const Quad by_y = {0, fit[XY], fit[YY], fit[YZ]};
  const Quad by_z = {0, fit[XZ], fit[YZ], fit[ZZ]};
  EACH(s, SPECIES) out[s] = by_x * moment[s][1] + by_y * moment[s][2] + by_z * moment[s][3];
}

/* On Cartesian cells. `values` has its ghosts. */
INLINE void central_gradient(const Kernel *kernel, const double *values, int64_t i,
                             Quad *restrict out) {
  EACH(axis, 3) {
    const int64_t down = kernel->neighbour[6 * i + 2 * axis];
    const int64_t up = kernel->neighbour[6 * i + 2 * axis + 1];
    EACH(s, SPECIES) {
      const double rise = values[up * SPECIES + s] - values[down * SPECIES + s];
      out[s][1 + axis] = rise * kernel->inverse_span[3 * i + axis];
    }
  }
}

/* Those of `count` cells in a row. */
SHARED void fit_gradients(const Kernel *kernel, const Loading *loading, int64_t first, int count,
                          Quad *restrict out) {
  for (int j = 0; j < count; j++) {
    if (NON_ORTHOGONAL) {
      least_squares_gradient(kernel, loading->values, first + j, out + j * SPECIES);
    } else {
      central_gradient(kernel, loading->copy, first + j, out + j * SPECIES);
    }
  }
}

/* Does what cannot wait for the sweep: all that other ranks take part in. */
SHARED Loading begin_loading(const Kernel *kernel, const double *values, double *copy,
                             void (*exchange)(void)) {
  const Loading loading = {.values = values, .copy = copy};
  if (kernel->multipoint_correction || kernel->neighbour) {
    memcpy(copy, values, sizeof(double) * SPECIES * kernel->owned_cells);
  }
  for (int64_t r = 0; r < kernel->rim_cells; r++) {
    const int64_t start = (int64_t)kernel->rim[r] * SPECIES;
    memcpy(copy + start, values + start, sizeof(double) * SPECIES);
  }
  if (exchange) exchange();
  if (!fits_gradients(kernel)) return loading;

  if (NON_ORTHOGONAL) sum_over_patches(kernel, values);
  if (kernel->complete_patch_sums) kernel->complete_patch_sums();
  for (int64_t r = 0; r < kernel->rim_cells; r++) {
    fit_gradients(kernel, &loading, kernel->rim[r], 1, (Quad *)kernel->rim_gradient + r * SPECIES);
  }
  if (kernel->exchange_gradients) kernel->exchange_gradients();
  return loading;
}

/* Goes on until at least so many own cells are loaded. */
SHARED void load_until(const Kernel *kernel, Loading *loading, int64_t cells) {
  while (loading->loaded < cells) {
    const int64_t first = loading->loaded;
    const int count = chunk_length(first, kernel->owned_cells);
    PREFETCH(loading->copy, first, CHUNK, SPECIES);
    if (!NON_ORTHOGONAL) PREFETCH(loading->values, first, CHUNK, SPECIES);
    if (fits_gradients(kernel)) {
      Quad *gradients = (Quad *)kernel->gradient + window_row(kernel, first) * SPECIES;
      fit_gradients(kernel, loading, first, count, gradients);
    }
    memcpy(loading->copy + first * SPECIES, loading->values + first * SPECIES,
           sizeof(double) * SPECIES * count);
    loading->loaded += count;
  }
}
