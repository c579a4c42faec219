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

/* Maxima are taken in CHUNK parts, to vectorise. The rows are those of `largest_rates`. */
enum { DIFFUSIVITIES, SPEEDS, SOURCE_RATES, BOUNDARY_RATES, KINDS_OF_RATE };
typedef double Largest[KINDS_OF_RATE * SPECIES][CHUNK];

/* The diffusivities and the advective speeds on a chunk of facets. */
INLINE void note_speeds(const Kernel *kernel, const Scalars p, Loading *loading, int64_t first,
                        Largest largest) {
  Chunk chunk;
  load_chunk(kernel, loading, first, kept_corrections(kernel, first));
  gather_chunk(kernel, first, &chunk);

  ROLLED for (int j = 0; j < CHUNK; j++) {
    Facet facet;
    double found[2 * SPECIES];
    read_facet(kernel, &chunk, first, j, &facet);
    speeds(p, &facet, found);
    EACH(row, 2 * SPECIES) largest[row][j] = larger(found[row], largest[row][j]);
  }
}

/* The Jacobian's bound or, if that is larger, the rate at which the source empties a cell. */
INLINE void note_source_rates(const Kernel *kernel, const Scalars p, int64_t first, int count,
                              Largest largest) {
  for (int j = 0; j < count; j++) {
    const double *values = kernel->state + (first + j) * SPECIES;
    const double *fields = kernel->fields + (first + j) * FIELDS;
    double sources[SPECIES], slope[SPECIES][SPECIES];
    source(p, values, fields, sources);
    source_jacobian(p, values, fields, (double *)slope);
    EACH(s, SPECIES) {
      const double loss = kernel->can_empty[s] ? -sources[s] : 0;
      const double emptying = pick(-values[s], 0, loss / values[s]);
      double *so_far = &largest[SOURCE_RATES * SPECIES + s][j];
      *so_far = larger(larger(jacobian_bound(s, slope), emptying), *so_far);
    }
  }
}

/* How fast boundary facet b changes its cell. */
INLINE void note_boundary_rates(const Kernel *kernel, const Scalars p, int64_t b, Largest largest) {
  BoundaryFacet facet;
  double slope[SPECIES][SPECIES];
  boundary_corrections(kernel, b, kernel->boundary_correction + b * BOUNDARY_CORRECTIONS);
  read_boundary_facet(kernel, b, &facet);
  outflow_jacobian(p, kernel->boundary_kind[b], &facet, (double *)slope);

  const int64_t cell = kernel->boundary_cell[b];
  const double area_per_volume = kernel->boundary_area[b] / kernel->volume[cell];
  EACH(s, SPECIES) {
    double *so_far = &largest[BOUNDARY_RATES * SPECIES + s][0];
    *so_far = larger(area_per_volume * jacobian_bound(s, slope), *so_far);
  }
}

/* (4, SPECIES): the largest diffusivity, advective speed, source rate and boundary rate.
   It goes in the order of `sweep`. */
void largest_rates(const Kernel *kernel, const double *state, double *out) {
  Scalars p;
  copy_scalars(p, kernel->scalars);
  Loading loading = begin_state(kernel, state);
  Largest largest = {{0}};

  int64_t facet = 0, b = 0;
  for (int64_t first = 0; first < kernel->owned_cells; first += CHUNK) {
    const int count = chunk_length(first, kernel->owned_cells);
    const int64_t end = first + count;
    load_until(kernel, &loading, end);
    for (; is_boundary_before(kernel, b, end); b++) note_boundary_rates(kernel, p, b, largest);
    for (; is_chunk_before(kernel, facet, end); facet += CHUNK) {
      note_speeds(kernel, p, &loading, facet, largest);
    }
    note_source_rates(kernel, p, first, count, largest);
  }

  ROLLED for (int row = 0; row < KINDS_OF_RATE * SPECIES; row++) {
    out[row] = 0;
    ROLLED for (int j = 0; j < CHUNK; j++) out[row] = larger(largest[row][j], out[row]);
  }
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
