/* Loads a state, fits its gradients, and works out the non-orthogonal correction on each facet:
   (n - T d) . grad(c). least_squares_gradient.py explains the fit, and does the same with SciPy. */

/* A value and its three moments, or 0 and a vector. */
typedef double Quad __attribute__((vector_size(32), aligned(8)));

/* At each vertex, the sums of c and of r c over the cells around it. r is a cell's offset. */
INLINE void sum_over_patches(const Kernel *kernel, const double *values) {
  const Quad *centres = (const Quad *)kernel->centre;
  const Quad *vertices = (const Quad *)kernel->vertex;
  Quad *restrict sums = (Quad *)kernel->patch_sums;

  memset(sums, 0, sizeof(Quad) * SPECIES * kernel->patches);
  for (int64_t i = 0; i < kernel->owned_cells; i++) {
    const Quad centre = centres[i];
    double value[SPECIES];
    EACH(s, SPECIES) value[s] = values[i * SPECIES + s];
    EACH(corner, CORNERS) {
      const int64_t patch = kernel->patch[i * CORNERS + corner];
      const Quad offset = centre - vertices[patch];
      EACH(s, SPECIES) sums[patch * SPECIES + s] += offset * value[s];
    }
  }
}

/* In cell i, the sum of (x_j - x_i) (c_j - c_i) over its patches, times the inverse moments. */
INLINE void fit_gradients(const Kernel *kernel, const double *values) {
  const Quad *centres = (const Quad *)kernel->centre;
  const Quad *vertices = (const Quad *)kernel->vertex;
  const Quad *restrict sums = (const Quad *)kernel->patch_sums;
  Quad *restrict gradient = (Quad *)kernel->gradient;

  for (int64_t i = 0; i < kernel->owned_cells; i++) {
    const Quad *fit = (const Quad *)kernel->fit + 4 * i;
    const Quad centre = centres[i];
    Quad moment[SPECIES];
    EACH(s, SPECIES) moment[s] = -fit[0] * values[i * SPECIES + s];
    EACH(corner, CORNERS) {
      const int64_t patch = kernel->patch[i * CORNERS + corner];
      const Quad offset = centre - vertices[patch];
      EACH(s, SPECIES) {
        const Quad *sum = sums + patch * SPECIES + s;
        const double sum_of_values = *(const double *)sum;
        moment[s] += *sum - offset * sum_of_values;
      }
    }
    EACH(s, SPECIES) {
      gradient[i * SPECIES + s] =
          fit[1] * moment[s][1] + fit[2] * moment[s][2] + fit[3] * moment[s][3];
    }
  }
}

/* On Cartesian cells. `values` has its ghosts. */
INLINE void central_gradients(const Kernel *kernel, const double *values) {
  for (int64_t i = 0; i < kernel->owned_cells; i++) {
    EACH(axis, 3) {
      const int64_t down = kernel->neighbour[6 * i + 2 * axis];
      const int64_t up = kernel->neighbour[6 * i + 2 * axis + 1];
      EACH(s, SPECIES) {
        const double rise = values[up * SPECIES + s] - values[down * SPECIES + s];
        kernel->gradient[4 * (i * SPECIES + s) + 1 + axis] = rise * kernel->inverse_span[3 * i + axis];
      }
    }
  }
}

/* Copies the own cells' values, fetches their ghosts, and fits their gradients. */
SHARED void load(const Kernel *kernel, const double *values, double *copy, void (*exchange)(void)) {
  memcpy(copy, values, sizeof(double) * SPECIES * kernel->owned_cells);
  if (exchange) exchange();
  if (!HAS_CORRECTIONS || kernel->multipoint_correction) return;

  if (NON_ORTHOGONAL) {
    sum_over_patches(kernel, values);
    if (kernel->complete_patch_sums) kernel->complete_patch_sums();
    fit_gradients(kernel, values);
  } else {
    central_gradients(kernel, copy);
  }
  if (kernel->exchange_gradients) kernel->exchange_gradients();
}

INLINE void load_state(const Kernel *kernel, const double *values) {
  load(kernel, values, kernel->state, kernel->exchange_state);
}

INLINE void load_change(const Kernel *kernel, const double *values) {
  load(kernel, values, kernel->change, kernel->exchange_change);
}

/* The corrections of the chunk at `first`, as (CORRECTIONS, CHUNK), in what was loaded last. */
INLINE void chunk_corrections(const Kernel *kernel, int64_t first, int count,
                              double *restrict out) {
  if (kernel->multipoint_correction) {
    const double *given = kernel->multipoint_correction + first * SPECIES;
    for (int j = 0; j < count; j++) {
      EACH(s, SPECIES) out[s * CHUNK + j] = given[j * SPECIES + s];
    }
    return;
  }

  const Quad *gradient = (const Quad *)kernel->gradient;
  for (int j = 0; j < count; j++) {
    const Quad *left = gradient + (int64_t)kernel->left[first + j] * SPECIES;
    const Quad *right = gradient + (int64_t)kernel->right[first + j] * SPECIES;
    if (USES_GRADIENTS) EACH(s, SPECIES) {
      const Quad mean = (left[s] + right[s]) * 0.5;
      EACH(axis, 3) out[(BEFORE_GRADIENTS + 3 * s + axis) * CHUNK + j] = mean[1 + axis];
    }

    if (!NON_ORTHOGONAL) continue;
    const double *vector = kernel->non_orthogonality + 3 * (first + j);
    const Quad half_vector = (Quad){0, vector[0], vector[1], vector[2]} * 0.5;
    EACH(s, SPECIES) {
      const Quad product = (left[s] + right[s]) * half_vector;
      out[s * CHUNK + j] = product[1] + product[2] + product[3];
    }

    if (!EXTRAPOLATES) continue;
    const Quad *way = (const Quad *)kernel->extrapolated_way + 2 * (first + j);
    EACH(s, SPECIES) {
      const Quad from_left = left[s] * way[0];
      const Quad from_right = right[s] * way[1];
      out[(SPECIES + s) * CHUNK + j] = from_left[1] + from_left[2] + from_left[3];
      out[(2 * SPECIES + s) * CHUNK + j] = from_right[1] + from_right[2] + from_right[3];
    }
  }
}

/* The corrections of boundary facet b, in what was loaded last. */
INLINE void boundary_corrections(const Kernel *kernel, int64_t b, double *out) {
  if (!HAS_CORRECTIONS) return;
  if (kernel->multipoint_correction) {
    EACH(s, SPECIES) out[s] = kernel->multipoint_correction[(kernel->facets + b) * SPECIES + s];
    return;
  }

  const int64_t cell = kernel->boundary_cell[b];
  const double *vector = kernel->boundary_non_orthogonality + 3 * b;
  EACH(s, SPECIES) {
    const Quad gradient = ((const Quad *)kernel->gradient)[cell * SPECIES + s];
    out[s] = gradient[1] * vector[0] + gradient[2] * vector[1] + gradient[3] * vector[2];
    if (USES_GRADIENTS) EACH(axis, 3) out[SPECIES + 3 * s + axis] = gradient[1 + axis];
  }
}
