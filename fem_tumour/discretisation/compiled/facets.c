/* The rate of change on any mesh, as in weak_form.py: one sweep over the facets and the cells.
   window.py explains its order. */

/* What a sweep works out. Each caller gives a constant, so the choice costs nothing. */
typedef enum {
  RATE,    /* R(state), as it loads the state */
  PRODUCT, /* J change, as it loads the change */
} Result;

/* What reactions and boundaries add to each mass. It is summed in CHUNK parts, to vectorise. */
typedef double Supply[SPECIES][CHUNK];

/* A cell's row of inflows has PADDED_SPECIES numbers, so that several are added at once. */
enum { LANES = PADDED_SPECIES < 4 ? PADDED_SPECIES : 4, GROUPS = PADDED_SPECIES / LANES };
typedef double Group __attribute__((vector_size(8 * LANES), aligned(8)));

INLINE double *inflows_in(const Kernel *kernel, int64_t row) {
  return kernel->inflow + row * PADDED_SPECIES;
}

/* Whether the chunk of facets at `facet` begins at a cell before `end`. */
INLINE bool is_chunk_before(const Kernel *kernel, int64_t facet, int64_t end) {
  return facet < kernel->facets && kernel->left[facet] < end;
}

INLINE bool is_boundary_before(const Kernel *kernel, int64_t b, int64_t end) {
  return b < kernel->boundary_facets && kernel->boundary_cell[b] < end;
}

INLINE void add_boundary_flux(const Kernel *kernel, const Scalars p, Result result, int64_t b,
                              Supply supply) {
  const int64_t cell = kernel->boundary_cell[b];
  BoundaryFacet facet;
  double outflows[SPECIES];
  if (result == PRODUCT) {
    BoundaryFacet change;
    EACH(s, SPECIES) change.inside[s] = kernel->change[cell * SPECIES + s];
    boundary_corrections(kernel, b, change.correction);
    read_boundary_facet(kernel, b, &facet);
    outflow_tangent(p, kernel->boundary_kind[b], &facet, &change, outflows);
  } else {
    boundary_corrections(kernel, b, kernel->boundary_correction + b * BOUNDARY_CORRECTIONS);
    read_boundary_facet(kernel, b, &facet);
    outflow(p, kernel->boundary_kind[b], &facet, outflows);
  }

  EACH(s, SPECIES) {
    const double lost = kernel->boundary_area[b] * outflows[s];
    inflows_in(kernel, window_row(kernel, cell))[s] -= lost;
    supply[s][0] -= lost;
  }
}

/* For each facet of a chunk, its area times its flux. */
INLINE void chunk_flows(const Kernel *kernel, const Scalars p, Loading *loading, int64_t first,
                        double flows[SPECIES][CHUNK]) {
  Chunk chunk;
  load_chunk(kernel, loading, first, kept_corrections(kernel, first));
  gather_chunk(kernel, first, &chunk);

  ROLLED for (int j = 0; j < CHUNK; j++) {
    Facet facet;
    double fluxes[SPECIES];
    read_facet(kernel, &chunk, first, j, &facet);
    flux(p, &facet, fluxes);
    EACH(s, SPECIES) flows[s][j] = kernel->area[first + j] * fluxes[s];
  }
}

/* The derivative of those flows along the change. */
INLINE void chunk_flow_changes(const Kernel *kernel, const Scalars p, Loading *loading,
                               int64_t first, double flows[SPECIES][CHUNK]) {
  Chunk chunk;
  double left[SPECIES][CHUNK], right[SPECIES][CHUNK], correction[CORRECTIONS * CHUNK];
  double outer[AT_LEAST_1(OUTER * SPECIES)][CHUNK];
  PREFETCH(kernel->state, loading->loaded, CHUNK, SPECIES);
  load_chunk(kernel, loading, first, correction);
  gather_chunk(kernel, first, &chunk);
  gather(kernel, first, kernel->change, SPECIES, left, right);
  gather_outer(kernel, first, kernel->change, SPECIES, outer);

  ROLLED for (int j = 0; j < CHUNK; j++) {
    Facet facet, change;
    double fluxes[SPECIES];
    read_facet(kernel, &chunk, first, j, &facet);
    EACH(s, SPECIES) {
      change.left[s] = left[s][j];
      change.right[s] = right[s][j];
      EACH(k, OUTER) change.outer[k][s] = outer[k * SPECIES + s][j];
    }
    if (HAS_CORRECTIONS) EACH(c, CORRECTIONS) change.correction[c] = correction[c * CHUNK + j];
    flux_tangent(p, &facet, &change, fluxes);
    EACH(s, SPECIES) flows[s][j] = kernel->area[first + j] * fluxes[s];
  }
}

/* What leaves the left cell enters the right one, which conserves mass. */
SHARED void add_flows(const Loading *loading, int count, double (*restrict flows)[CHUNK],
                      Group (*restrict inflows)[GROUPS]) {
  for (int j = 0; j < count; j++) {
    EACH(g, GROUPS) {
      Group flow = {0};
      EACH(k, LANES) flow[k] = g * LANES + k < SPECIES ? flows[g * LANES + k][j] : 0;
      inflows[loading->left_rows[j]][g] -= flow;
      inflows[loading->right_rows[j]][g] += flow;
    }
  }
}

INLINE void add_interior_fluxes(const Kernel *kernel, const Scalars p, Result result,
                                Loading *loading, int64_t first) {
  PREFETCH(kernel->left, first, CHUNK, 1);
  PREFETCH(kernel->right, first, CHUNK, 1);
  PREFETCH(kernel->area, first, CHUNK, 1);
  PREFETCH(kernel->transmissibility, first, CHUNK, 1);
  if (HAS_CORRECTIONS) PREFETCH(kernel->correction, first, CHUNK, CORRECTIONS);

  double flows[SPECIES][CHUNK];
  if (result == PRODUCT) {
    chunk_flow_changes(kernel, p, loading, first, flows);
  } else {
    chunk_flows(kernel, p, loading, first, flows);
  }
  add_flows(loading, chunk_length(first, kernel->facets), flows, (Group(*)[GROUPS])kernel->inflow);
}

/* Adds the sources to a chunk of cells whose inflows are complete, and writes their result. */
INLINE void finish_cells(const Kernel *kernel, const Scalars p, Result result, int64_t first,
                         int count, Supply supply, double *restrict out) {
  const double *state = kernel->state;
  const double *change = kernel->change;
  const double *fields = kernel->fields;
  const double *volume = kernel->volume;
  double *inflow = inflows_in(kernel, window_row(kernel, first));
  PREFETCH(out, first, CHUNK, SPECIES);
  PREFETCH(volume, first, CHUNK, 1);

  INDEPENDENT_ITERATIONS
  for (int j = 0; j < count; j++) {
    const int64_t i = first + j;
    double sources[SPECIES];
    if (result == PRODUCT) {
      source_tangent(p, state + i * SPECIES, fields + i * FIELDS, change + i * SPECIES, sources);
    } else {
      source(p, state + i * SPECIES, fields + i * FIELDS, sources);
    }
    const double inverse_volume = 1 / volume[i];
    EACH(s, SPECIES) {
      if (result == RATE) supply[s][j] += volume[i] * sources[s];
      out[i * SPECIES + s] = inflow[j * PADDED_SPECIES + s] * inverse_volume + sources[s];
    }
  }
  memset(inflow, 0, sizeof(double) * PADDED_SPECIES * count);
}

/* out = weights (shift given - out), in a chunk of cells. */
SHARED void weigh(const Kernel *kernel, int64_t first, int count, double shift,
                  const double *given, double *restrict out) {
  const double *weights = kernel->weights;
  PREFETCH(weights, first, CHUNK, SPECIES);
  PREFETCH(given, first, CHUNK, SPECIES);
  for (int64_t k = first * SPECIES; k < (first + count) * SPECIES; k++) {
    out[k] = weights[k] * (shift * given[k] - out[k]);
  }
}

/* out = the result or, unless `given` is NULL, weights (shift given - result). */
INLINE void sweep(const Kernel *kernel, Result result, Loading loading, double shift,
                  const double *given, double *out) {
  Scalars p;
  copy_scalars(p, kernel->scalars);
  Supply supply = {{0}};

  int64_t facet = 0, b = 0;
  for (int64_t first = 0; first < kernel->owned_cells; first += CHUNK) {
    const int count = chunk_length(first, kernel->owned_cells);
    const int64_t end = first + count;
    load_until(kernel, &loading, end);
    for (; is_boundary_before(kernel, b, end); b++) add_boundary_flux(kernel, p, result, b, supply);
    for (; is_chunk_before(kernel, facet, end); facet += CHUNK) {
      add_interior_fluxes(kernel, p, result, &loading, facet);
    }
    finish_cells(kernel, p, result, first, count, supply, out);
    if (given) weigh(kernel, first, count, shift, given, out);
  }
  memset(inflows_in(kernel, kernel->window), 0, sizeof(double) * PADDED_SPECIES * kernel->ghosts);

  if (result == PRODUCT) return;
  EACH(s, SPECIES) {
    double sum = 0;
    ROLLED for (int j = 0; j < CHUNK; j++) sum += supply[s][j];
    kernel->sources[s] = sum;
  }
}

INLINE Loading begin_state(const Kernel *kernel, const double *state) {
  return begin_loading(kernel, state, kernel->state, kernel->exchange_state);
}

/* out = R(state) or, unless `slope` is NULL, weights (slope - R(state)). */
SHARED void sweep_state(const Kernel *kernel, const double *state, const double *slope,
                        double *out) {
  sweep(kernel, RATE, begin_state(kernel, state), 1, slope, out);
}

/* out = weights (shift - J) change */
INLINE void sweep_change(const Kernel *kernel, const double *change, double *out) {
  const Loading loading = begin_loading(kernel, change, kernel->change, kernel->exchange_change);
  sweep(kernel, PRODUCT, loading, kernel->shift, change, out);
}

void rate(const Kernel *kernel, const double *state, double *out) {
  sweep_state(kernel, state, NULL, out);
}
