/* The rate of change on any mesh, as in weak_form.py: one sweep over the facets and the cells. */

/* What a sweep works out. Each caller gives a constant, so the choice costs nothing. */
typedef enum {
  RATE,     /* R(state) */
  RESIDUAL, /* weights (given - R(state)), where `given` is dc/dt */
  PRODUCT,  /* weights (shift - J) given, where `given` is the change that was loaded */
} Result;

/* What reactions and boundaries add to each mass. It is summed in CHUNK parts, to vectorise. */
typedef double Supply[SPECIES][CHUNK];

INLINE void add_boundary_fluxes(const Kernel *kernel, const Scalars p, Result result,
                                Supply supply) {
  for (int64_t b = 0; b < kernel->boundary_facets; b++) {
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
      kernel->inflow[cell * SPECIES + s] -= lost;
      supply[s][0] -= lost;
    }
  }
}

/* For each facet of a chunk, its area times its flux. */
INLINE void chunk_flows(const Kernel *kernel, const Scalars p, int64_t first, int count,
                        double flows[SPECIES][CHUNK]) {
  Chunk chunk;
  gather_chunk(kernel, first, count, &chunk);
  if (HAS_CORRECTIONS) chunk_corrections(kernel, first, count, kept_corrections(kernel, first));

  for (int j = 0; j < count; j++) {
    Facet facet;
    double fluxes[SPECIES];
    read_facet(kernel, &chunk, first, j, &facet);
    flux(p, &facet, fluxes);
    EACH(s, SPECIES) flows[s][j] = kernel->area[first + j] * fluxes[s];
  }
}

/* The derivative of those flows along kernel->change. */
INLINE void chunk_flow_changes(const Kernel *kernel, const Scalars p, int64_t first, int count,
                               double flows[SPECIES][CHUNK]) {
  Chunk chunk;
  double left[SPECIES][CHUNK], right[SPECIES][CHUNK], correction[CORRECTIONS * CHUNK];
  double outer[AT_LEAST_1(OUTER * SPECIES)][CHUNK];
  gather_chunk(kernel, first, count, &chunk);
  gather(kernel, first, count, kernel->change, SPECIES, left, right);
  gather_outer(kernel, first, count, kernel->change, SPECIES, outer);
  if (HAS_CORRECTIONS) chunk_corrections(kernel, first, count, correction);

  for (int j = 0; j < count; j++) {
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
INLINE void add_interior_fluxes(const Kernel *kernel, const Scalars p, Result result, int64_t first,
                                int count, double *restrict inflow) {
  PREFETCH(kernel->left, first, 1);
  PREFETCH(kernel->right, first, 1);
  PREFETCH(kernel->area, first, 1);
  PREFETCH(kernel->transmissibility, first, 1);
  if (NON_ORTHOGONAL) {
    PREFETCH(kernel->non_orthogonality, first, 3);
    PREFETCH(kernel->correction, first, CORRECTIONS);
  }

  double flows[SPECIES][CHUNK];
  if (result == PRODUCT) {
    chunk_flow_changes(kernel, p, first, count, flows);
  } else {
    chunk_flows(kernel, p, first, count, flows);
  }

  for (int j = 0; j < count; j++) {
    const int64_t left = kernel->left[first + j];
    const int64_t right = kernel->right[first + j];
    EACH(s, SPECIES) inflow[left * SPECIES + s] -= flows[s][j];
    EACH(s, SPECIES) inflow[right * SPECIES + s] += flows[s][j];
  }
}

/* The chunk at `first`. A whole one has code of its own, whose loops have a known length. */
INLINE void add_chunk(const Kernel *kernel, const Scalars p, Result result, int64_t first) {
  if (first + CHUNK <= kernel->facets) {
    add_interior_fluxes(kernel, p, result, first, CHUNK, kernel->inflow);
  } else {
    add_interior_fluxes(kernel, p, result, first, kernel->facets - first, kernel->inflow);
  }
}

/* The rate and the residual need the same fluxes. */
SHARED void add_chunk_of_fluxes(const Kernel *kernel, const Scalars p, int64_t first) {
  add_chunk(kernel, p, RATE, first);
}

/* Adds the sources to a chunk of cells whose inflows are complete, and writes their result. */
INLINE void finish_cells(const Kernel *kernel, const Scalars p, Result result, int64_t first,
                         int count, const double *given, Supply supply, double *restrict out) {
  const double *state = kernel->state;
  const double *change = kernel->change;
  const double *fields = kernel->fields;
  const double *volume = kernel->volume;
  const double *inverse_volume = kernel->inverse_volume;
  const double *weights = kernel->weights;
  const double shift = result == PRODUCT ? kernel->shift : 1;
  double *inflow = kernel->inflow;

  PREFETCH(out, first, SPECIES);
  PREFETCH(inverse_volume, first, 1);
  if (result != PRODUCT) PREFETCH(volume, first, 1);
  if (result != RATE) {
    PREFETCH(weights, first, SPECIES);
    PREFETCH(given, first, SPECIES);
  }

  INDEPENDENT_ITERATIONS
  for (int j = 0; j < count; j++) {
    const int64_t i = first + j;
    double sources[SPECIES];
    if (result == PRODUCT) {
      source_tangent(p, state + i * SPECIES, fields + i * FIELDS, change + i * SPECIES, sources);
    } else {
      source(p, state + i * SPECIES, fields + i * FIELDS, sources);
    }
    EACH(s, SPECIES) {
      const int64_t k = i * SPECIES + s;
      if (result != PRODUCT) supply[s][j] += volume[i] * sources[s];
      const double cell_rate = inflow[k] * inverse_volume[i] + sources[s];
      out[k] = result == RATE ? cell_rate : weights[k] * (shift * given[k] - cell_rate);
    }
  }
  memset(inflow + first * SPECIES, 0, sizeof(double) * SPECIES * count);
}

INLINE void sweep(const Kernel *kernel, Result result, const double *given, double *restrict out) {
  Scalars p;
  copy_scalars(p, kernel->scalars);
  Supply supply = {{0}};
  double *inflow = kernel->inflow;
  add_boundary_fluxes(kernel, p, result, supply);

  int64_t facet = 0;
  for (int64_t first = 0; first < kernel->owned_cells; first += CHUNK) {
    const int count = chunk_length(first, kernel->owned_cells);

    /* Facets go by their lower cell, so these cells are then complete, and still in the cache. */
    for (; facet < kernel->facets && kernel->left[facet] < first + count; facet += CHUNK) {
      if (result == PRODUCT) {
        add_chunk(kernel, p, PRODUCT, facet);
      } else {
        add_chunk_of_fluxes(kernel, p, facet);
      }
    }

    const int64_t cell_ahead = facet < kernel->facets ? kernel->right[facet] : first;
    PREFETCH(kernel->state, cell_ahead, SPECIES);
    PREFETCH(inflow, cell_ahead, SPECIES);
    if (result == PRODUCT) PREFETCH(kernel->change, cell_ahead, SPECIES);

    finish_cells(kernel, p, result, first, count, given, supply, out);
  }

  const int64_t ghosts = kernel->cells - kernel->owned_cells;
  memset(inflow + kernel->owned_cells * SPECIES, 0, sizeof(double) * SPECIES * ghosts);

  if (result == PRODUCT) return;
  EACH(s, SPECIES) {
    kernel->sources[s] = 0;
    for (int j = 0; j < CHUNK; j++) kernel->sources[s] += supply[s][j];
  }
}

void rate(const Kernel *kernel, const double *state, double *out) {
  load_state(kernel, state);
  sweep(kernel, RATE, NULL, out);
}
