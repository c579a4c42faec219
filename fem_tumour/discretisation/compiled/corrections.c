/* What facets take from the gradients that are loaded, such as the non-orthogonal correction
   (n - T d) . grad(c). */

INLINE const Quad *gradients_in(const Kernel *kernel, int64_t row) {
  return (const Quad *)kernel->gradient + row * SPECIES;
}

/* out[k] = factor times the sum of the four numbers in terms[k]. */
INLINE void add_up_each(const Quad terms[4], double factor, double *out) {
  const Quad a = terms[0], b = terms[1], c = terms[2], d = terms[3];
  const Quad ab = (Quad){a[0], b[0], a[2], b[2]} + (Quad){a[1], b[1], a[3], b[3]};
  const Quad cd = (Quad){c[0], d[0], c[2], d[2]} + (Quad){c[1], d[1], c[3], d[3]};
  const Quad sums = (Quad){ab[0], ab[1], cd[0], cd[1]} + (Quad){ab[2], ab[3], cd[2], cd[3]};
  *(Quad *)out = factor * sums;
}

/* Those of the facets j to j + 3 in the chunk at `first`. The rows of `out` are CHUNK apart. */
INLINE void four_corrections(const Kernel *kernel, const Loading *loading, int64_t first, int j,
                             double *restrict out) {
  const int64_t f = first + j;
  const Quad *left[4], *right[4];
  EACH(k, 4) {
    left[k] = gradients_in(kernel, loading->left_rows[j + k]);
    right[k] = gradients_in(kernel, loading->right_rows[j + k]);
  }
  if (USES_GRADIENTS) EACH(s, SPECIES) EACH(k, 4) {
    const Quad mean = (left[k][s] + right[k][s]) * 0.5;
    EACH(axis, 3) out[(BEFORE_GRADIENTS + 3 * s + axis) * CHUNK + k] = mean[1 + axis];
  }

  if (!NON_ORTHOGONAL) return;
  PREFETCH(kernel->non_orthogonality, f, 4, 3);
  Quad vectors[4], terms[4];
  EACH(k, 4) {
    const double *vector = kernel->non_orthogonality + 3 * (f + k);
    vectors[k] = (Quad){0, vector[0], vector[1], vector[2]};
  }
  EACH(s, SPECIES) {
    EACH(k, 4) terms[k] = (left[k][s] + right[k][s]) * vectors[k];
    add_up_each(terms, 0.5, out + s * CHUNK);
  }

  if (!EXTRAPOLATES) return;
  const Quad *ways = (const Quad *)kernel->extrapolated_way + 2 * f;
  EACH(s, SPECIES) {
    EACH(k, 4) terms[k] = left[k][s] * ways[2 * k];
    add_up_each(terms, 1, out + (SPECIES + s) * CHUNK);
    EACH(k, 4) terms[k] = right[k][s] * ways[2 * k + 1];
    add_up_each(terms, 1, out + (2 * SPECIES + s) * CHUNK);
  }
}

/* Loads the cells of the chunk at `first`, and gives its corrections as (CORRECTIONS, CHUNK).
   Chunks must come in their order. */
SHARED void load_chunk(const Kernel *restrict kernel, Loading *loading, int64_t first,
                       double *restrict out) {
  load_until(kernel, loading, kernel->cells_read[first / CHUNK]);
  INDEPENDENT_ITERATIONS
  for (int j = 0; j < CHUNK; j++) {
    loading->left_rows[j] = window_row(kernel, kernel->left[first + j]);
    loading->right_rows[j] = window_row(kernel, kernel->right[first + j]);
  }

  if (fits_gradients(kernel)) {
    ROLLED for (int j = 0; j < CHUNK; j += 4) four_corrections(kernel, loading, first, j, out + j);
  } else if (NON_ORTHOGONAL) {
    ROLLED for (int j = 0; j < CHUNK; j++) {
      const int64_t f = first + j < kernel->facets ? first + j : kernel->facets - 1;
      EACH(s, SPECIES) out[s * CHUNK + j] = kernel->multipoint_correction[f * SPECIES + s];
    }
  }
}

/* The corrections of boundary facet b. Its cell must be in the window. */
INLINE void boundary_corrections(const Kernel *kernel, int64_t b, double *out) {
  if (!HAS_CORRECTIONS) return;
  if (kernel->multipoint_correction) {
    EACH(s, SPECIES) out[s] = kernel->multipoint_correction[(kernel->facets + b) * SPECIES + s];
    return;
  }

  const Quad *gradients = gradients_in(kernel, window_row(kernel, kernel->boundary_cell[b]));
  const double *vector = kernel->boundary_non_orthogonality + 3 * b;
  EACH(s, SPECIES) {
    const Quad gradient = gradients[s];
    out[s] = gradient[1] * vector[0] + gradient[2] * vector[1] + gradient[3] * vector[2];
    if (USES_GRADIENTS) EACH(axis, 3) out[SPECIES + 3 * s + axis] = gradient[1 + axis];
  }
}
