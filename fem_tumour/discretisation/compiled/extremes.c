/* Extremes over this rank's cells: the rates that bound an explicit step, and the values. */

/* How fast a source changes species s, from its Jacobian with slope[j][s] = d(source s) / d(c j).
   It is a Gershgorin bound that is the same in any units. */
INLINE double jacobian_bound(int s, double slope[SPECIES][SPECIES]) {
  double bound = fabs(slope[s][s]);
  EACH(j, SPECIES) {
    if (j != s) bound += sqrt(fabs(slope[j][s] * slope[s][j]));
  }
  return bound;
}

/* Maxima are taken in CHUNK parts, to vectorise. This gives the largest part of each row. */
INLINE void largest_of_parts(int rows, double parts[][CHUNK], double *out) {
  for (int row = 0; row < rows; row++) {
    out[row] = 0;
    for (int j = 0; j < CHUNK; j++) out[row] = larger(parts[row][j], out[row]);
  }
}

/* The largest diffusivity of each species, and then its largest advective speed. */
INLINE void largest_speeds(const Kernel *kernel, const Scalars p, double *out) {
  double largest[2 * SPECIES][CHUNK] = {{0}};
  for (int64_t first = 0; first < kernel->facets; first += CHUNK) {
    const int count = chunk_length(first, kernel->facets);
    Chunk chunk;
    gather_chunk(kernel, first, count, &chunk);
    if (HAS_CORRECTIONS) chunk_corrections(kernel, first, count, kept_corrections(kernel, first));

    for (int j = 0; j < count; j++) {
      Facet facet;
      double found[2 * SPECIES];
      read_facet(kernel, &chunk, first, j, &facet);
      speeds(p, &facet, found);
      EACH(row, 2 * SPECIES) largest[row][j] = larger(found[row], largest[row][j]);
    }
  }
  largest_of_parts(2 * SPECIES, largest, out);
}

/* The Jacobian's bound or, if that is larger, the rate at which the source empties a cell. */
INLINE void largest_source_rates(const Kernel *kernel, const Scalars p, const double *state,
                                 double *out) {
  double largest[SPECIES][CHUNK] = {{0}};
  for (int64_t first = 0; first < kernel->owned_cells; first += CHUNK) {
    const int count = chunk_length(first, kernel->owned_cells);
    for (int j = 0; j < count; j++) {
      const double *values = state + (first + j) * SPECIES;
      const double *fields = kernel->fields + (first + j) * FIELDS;
      double sources[SPECIES], slope[SPECIES][SPECIES];
      source(p, values, fields, sources);
      source_jacobian(p, values, fields, (double *)slope);
      EACH(s, SPECIES) {
        const double loss = kernel->can_empty[s] ? -sources[s] : 0;
        const double emptying = pick(-values[s], 0, loss / values[s]);
        largest[s][j] = larger(larger(jacobian_bound(s, slope), emptying), largest[s][j]);
      }
    }
  }
  largest_of_parts(SPECIES, largest, out);
}

/* How fast any one boundary facet changes its cell. */
INLINE void largest_boundary_rates(const Kernel *kernel, const Scalars p, double *out) {
  EACH(s, SPECIES) out[s] = 0;
  for (int64_t b = 0; b < kernel->boundary_facets; b++) {
    BoundaryFacet facet;
    double slope[SPECIES][SPECIES];
    boundary_corrections(kernel, b, kernel->boundary_correction + b * BOUNDARY_CORRECTIONS);
    read_boundary_facet(kernel, b, &facet);
    outflow_jacobian(p, kernel->boundary_kind[b], &facet, (double *)slope);

    const int64_t cell = kernel->boundary_cell[b];
    const double area_per_volume = kernel->boundary_area[b] * kernel->inverse_volume[cell];
    EACH(s, SPECIES) out[s] = larger(area_per_volume * jacobian_bound(s, slope), out[s]);
  }
}

/* (4, SPECIES): the largest diffusivity, advective speed, source rate and boundary rate. */
void largest_rates(const Kernel *kernel, const double *state, double *out) {
  Scalars p;
  copy_scalars(p, kernel->scalars);
  load_state(kernel, state);
  largest_speeds(kernel, p, out);
  largest_source_rates(kernel, p, state, out + 2 * SPECIES);
  largest_boundary_rates(kernel, p, out + 3 * SPECIES);
}

/* (3, SPECIES): minus the lowest value, the highest value, and the mass. */
void statistics(const Kernel *kernel, const double *state, double *out) {
  double negated_lowest[SPECIES], highest[SPECIES], mass[SPECIES];
  EACH(s, SPECIES) {
    negated_lowest[s] = -INFINITY;
    highest[s] = -INFINITY;
    mass[s] = 0;
  }
  for (int64_t i = 0; i < kernel->owned_cells; i++) {
    EACH(s, SPECIES) {
      const double value = state[i * SPECIES + s];
      negated_lowest[s] = larger(-value, negated_lowest[s]);
      highest[s] = larger(value, highest[s]);
      mass[s] += kernel->volume[i] * value;
    }
  }
  EACH(s, SPECIES) {
    out[s] = negated_lowest[s];
    out[SPECIES + s] = highest[s];
    out[2 * SPECIES + s] = mass[s];
  }
}
