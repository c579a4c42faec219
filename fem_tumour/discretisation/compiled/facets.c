/* The scheme on any mesh, as loops over a list of facets. States are (cells, SPECIES) arrays. */

/* Facets and cells are gathered in chunks, so that the arithmetic runs over plain arrays and vectorises. */
#define CHUNK 64
#define AUX (2 * FIELDS + 4)

/* A value and its three moments, or 0 and a vector. */
typedef double quad __attribute__((vector_size(32), aligned(8)));

enum { STATE, CHANGE, SUMS, GRADIENTS };

/* Mirrored by _Kernel in operator.py. */
typedef struct {
  int64_t owned, cells, facets, patches, walls;
  const double *scalars, *fields, *volume, *inverse_volume;
  const int32_t *left, *right;
  const double *area, *transmissibility, *share, *non_orthogonality;
  const int32_t *wall_cell, *wall_kind;
  const double *wall_geometry; /* area, T, non_orthogonality, centroid */
  const int32_t *patch;
  const quad *centre, *vertex, *fit;
  quad *sums, *gradient;
  const double *multipoint; /* on squeezed cells, the skews of the facets and then the walls; else NULL */
  double *state, *change, *skew, *wall_skew, *flow, *sources;
  Access read, end_read, write, end_write;
  void (*exchange)(int); /* brings ghost values and `multipoint` up to date; NULL if there are none */
  double shift;
  const double *weights;
} Kernel;

INLINE int chunk_length(int64_t first, int64_t end) { return end - first < CHUNK ? end - first : CHUNK; }

/* The loops read more streams than a CPU follows by itself, so they ask for the entries of a later chunk. */
#define FETCH(array, first, width)                                       \
  for (int b = 0; b < CHUNK * (width) * (int)sizeof *(array); b += 64) \
  __builtin_prefetch((const char *)((array) + ((first) + 3 * CHUNK) * (width)) + b)

INLINE void load(const Kernel *k, const double *values, int which) {
  double *copy = which == STATE ? k->state : k->change;
  memcpy(copy, values, sizeof(double) * SPECIES * k->owned);
  if (k->exchange) k->exchange(which);
  if (!CORNERS || k->multipoint) return;

  quad *restrict sums = k->sums, *restrict gradient = k->gradient;
  memset(sums, 0, sizeof(quad) * SPECIES * k->patches);
  for (int64_t i = 0; i < k->owned; i++) {
    const quad centre = k->centre[i];
    double value[SPECIES];
    EACH(s, SPECIES) value[s] = values[i * SPECIES + s];
    EACH(v, CORNERS) {
      const int64_t patch = k->patch[i * CORNERS + v];
      const quad offset = centre - k->vertex[patch];
      EACH(s, SPECIES) sums[patch * SPECIES + s] += offset * value[s];
    }
  }
  if (k->exchange) k->exchange(SUMS);
  for (int64_t i = 0; i < k->owned; i++) {
    const quad *fit = k->fit + 4 * i, centre = k->centre[i];
    quad moment[SPECIES];
    EACH(s, SPECIES) moment[s] = -fit[0] * values[i * SPECIES + s];
    EACH(v, CORNERS) {
      const int64_t patch = k->patch[i * CORNERS + v];
      const quad offset = centre - k->vertex[patch];
      EACH(s, SPECIES) moment[s] += sums[patch * SPECIES + s] - offset * ((double *)sums)[4 * (patch * SPECIES + s)];
    }
    EACH(s, SPECIES) gradient[i * SPECIES + s] = fit[1] * moment[s][1] + fit[2] * moment[s][2] + fit[3] * moment[s][3];
  }
  if (k->exchange) k->exchange(GRADIENTS);
}

/* The skews of the chunk at `first`, from the gradients that were loaded last. */
INLINE void chunk_skews(const Kernel *k, int64_t first, int count, double *restrict skew) {
  if (k->multipoint) {
    for (int j = 0; j < count; j++) EACH(s, SPECIES) skew[s * CHUNK + j] = k->multipoint[(first + j) * SPECIES + s];
    return;
  }
  for (int j = 0; j < count; j++) {
    const quad *left = k->gradient + (int64_t)k->left[first + j] * SPECIES;
    const quad *right = k->gradient + (int64_t)k->right[first + j] * SPECIES;
    const double *non_orthogonality = k->non_orthogonality + 3 * (first + j);
    const quad half = (quad){0, non_orthogonality[0], non_orthogonality[1], non_orthogonality[2]} * 0.5;
    EACH(s, SPECIES) {
      const quad product = (left[s] + right[s]) * half;
      skew[s * CHUNK + j] = product[1] + product[2] + product[3];
    }
  }
}

INLINE void gather(const Kernel *k, int64_t first, int count, const double *values, int width,
                   double (*restrict to)[CHUNK]) {
  for (int j = 0; j < count; j++) {
    const int64_t left = k->left[first + j], right = k->right[first + j];
    EACH(s, width) to[s][j] = values[left * width + s], to[width + s][j] = values[right * width + s];
  }
}

typedef struct {
  double state[2 * SPECIES][CHUNK], fields[2 * FIELDS + 1][CHUNK];
} Chunk;

INLINE void gather_chunk(const Kernel *k, int64_t first, int count, Chunk *chunk) {
  gather(k, first, count, k->state, SPECIES, chunk->state);
  if (FIELDS) gather(k, first, count, k->fields, FIELDS, chunk->fields);
}

INLINE void facet_inputs(const Kernel *k, const Chunk *chunk, int64_t first, int j, double *in, double *aux) {
  EACH(s, 2 * SPECIES) in[s] = chunk->state[s][j];
  EACH(s, SPECIES) in[2 * SPECIES + s] = CORNERS ? k->skew[first * SPECIES + s * CHUNK + j] : 0;
  EACH(f, 2 * FIELDS) aux[f] = chunk->fields[f][j];
  aux[2 * FIELDS] = k->transmissibility[first + j];
  aux[2 * FIELDS + 1] = k->share[first + j];
}

INLINE void wall_skews(const Kernel *k, int64_t w, double *skew) {
  if (k->multipoint) {
    EACH(s, SPECIES) skew[s] = k->multipoint[(k->facets + w) * SPECIES + s];
    return;
  }
  const double *non_orthogonality = k->wall_geometry + 8 * w + 2;
  EACH(s, SPECIES) {
    const quad gradient = CORNERS ? k->gradient[(int64_t)k->wall_cell[w] * SPECIES + s] : (quad){0};
    skew[s] = gradient[1] * non_orthogonality[0] + gradient[2] * non_orthogonality[1] + gradient[3] * non_orthogonality[2];
  }
}

INLINE void wall_inputs(const Kernel *k, int64_t w, double *in, double *aux) {
  const int64_t cell = k->wall_cell[w];
  EACH(s, SPECIES) in[s] = k->state[cell * SPECIES + s], in[SPECIES + s] = k->wall_skew[w * SPECIES + s];
  EACH(f, FIELDS) aux[f] = k->fields[cell * FIELDS + f];
  aux[FIELDS] = k->wall_geometry[8 * w + 1];
  EACH(a, 3) aux[FIELDS + 1 + a] = k->wall_geometry[8 * w + 5 + a];
}

INLINE void add_wall_flows(const Kernel *k, const double *p, int tangent, double (*supply)[CHUNK]) {
  for (int64_t w = 0; w < k->walls; w++) {
    const int64_t cell = k->wall_cell[w];
    double in[2 * SPECIES], change[2 * SPECIES], aux[AUX], result[SPECIES];
    wall_skews(k, w, tangent ? change + SPECIES : k->wall_skew + w * SPECIES);
    wall_inputs(k, w, in, aux);
    if (tangent) {
      EACH(s, SPECIES) change[s] = k->change[cell * SPECIES + s];
      outflow_tangent(k->wall_kind[w], change, p, in, aux, result);
    } else
      outflow(k->wall_kind[w], p, in, aux, result);
    EACH(s, SPECIES) {
      k->flow[cell * SPECIES + s] -= k->wall_geometry[8 * w] * result[s];
      supply[s][0] -= k->wall_geometry[8 * w] * result[s];
    }
  }
}

INLINE void add_facet_flows(const Kernel *k, const double *p, int tangent, int64_t first, int count,
                            double *restrict flow) {
  Chunk chunk;
  double changes[3 * SPECIES][CHUNK], flows[SPECIES][CHUNK];
  FETCH(k->left, first, 1);
  FETCH(k->right, first, 1);
  FETCH(k->area, first, 1);
  FETCH(k->transmissibility, first, 1);
  if (CORNERS) FETCH(k->non_orthogonality, first, 3);
  if (CORNERS) FETCH(k->skew, first, SPECIES);
  gather_chunk(k, first, count, &chunk);
  if (tangent) gather(k, first, count, k->change, SPECIES, changes);
  if (CORNERS) chunk_skews(k, first, count, tangent ? changes[2 * SPECIES] : k->skew + first * SPECIES);
  for (int j = 0; j < count; j++) {
    double in[3 * SPECIES], change[3 * SPECIES], aux[AUX], result[SPECIES];
    facet_inputs(k, &chunk, first, j, in, aux);
    if (tangent) {
      EACH(s, (CORNERS ? 3 : 2) * SPECIES) change[s] = changes[s][j];
      flux_tangent(change, p, in, aux, result);
    } else
      flux(p, in, aux, result);
    EACH(s, SPECIES) flows[s][j] = k->area[first + j] * result[s];
  }
  for (int j = 0; j < count; j++) {
    const int64_t left = k->left[first + j], right = k->right[first + j];
    EACH(s, SPECIES) flow[left * SPECIES + s] -= flows[s][j];
    EACH(s, SPECIES) flow[right * SPECIES + s] += flows[s][j];
  }
}

/* Let r be the rate in k->state or, if `tangent`, its derivative along k->change.
   Then out = weights (shift lead - r) if `weighted`, and else out = r. The flows are 0 between sweeps. */
INLINE void sweep(const Kernel *k, int tangent, int weighted, const double *lead, double shift, const double *weights,
                  double *restrict out) {
  double p[SCALARS], supply[SPECIES][CHUNK] = {{0}}, *flow = k->flow;
  memcpy(p, k->scalars, sizeof p);
  add_wall_flows(k, p, tangent, supply);

  const double *state = k->state, *change = k->change, *fields = k->fields;
  const double *volume = k->volume, *inverse_volume = k->inverse_volume;
  for (int64_t first = 0, facet = 0; first < k->owned; first += CHUNK) {
    const int count = chunk_length(first, k->owned);
    /* Facets go by their lower cell, so these cells are then complete, and still in the cache. */
    for (; facet < k->facets && k->left[facet] < first + count; facet += CHUNK)
      if (facet + CHUNK <= k->facets)
        add_facet_flows(k, p, tangent, facet, CHUNK, flow);
      else
        add_facet_flows(k, p, tangent, facet, k->facets - facet, flow);
    const int64_t front = facet < k->facets ? k->right[facet] : first;
    FETCH(state, front, SPECIES);
    FETCH(flow, front, SPECIES);
    if (tangent) FETCH(change, front, SPECIES);
    FETCH(out, first, SPECIES);
    FETCH(inverse_volume, first, 1);
    if (!tangent) FETCH(volume, first, 1);
    if (weighted) FETCH(weights, first, SPECIES);
    if (weighted) FETCH(lead, first, SPECIES);
#pragma GCC ivdep
    for (int j = 0; j < count; j++) {
      const int64_t i = first + j;
      double result[SPECIES];
      if (tangent)
        reaction_tangent(change + i * SPECIES, p, state + i * SPECIES, fields + i * FIELDS, result);
      else
        reaction(p, state + i * SPECIES, fields + i * FIELDS, result);
      EACH(s, SPECIES) {
        if (!tangent) supply[s][j] += volume[i] * result[s];
        const double rate = flow[i * SPECIES + s] * inverse_volume[i] + result[s];
        out[i * SPECIES + s] = weighted ? weights[i * SPECIES + s] * (shift * lead[i * SPECIES + s] - rate) : rate;
      }
    }
    memset(flow + first * SPECIES, 0, sizeof(double) * SPECIES * count);
  }
  memset(flow + k->owned * SPECIES, 0, sizeof(double) * SPECIES * (k->cells - k->owned));
  if (!tangent) EACH(s, SPECIES) {
      k->sources[s] = 0;
      for (int j = 0; j < CHUNK; j++) k->sources[s] += supply[s][j];
    }
}

void rate(const Kernel *k, const double *state, double *out) {
  load(k, state, STATE);
  sweep(k, 0, 0, NULL, 0, NULL, out);
}

/* A Gershgorin bound that is the same in any units, or the rate at which a source empties the cell, if larger. */
INLINE double local_rate(int s, const double (*slope)[SPECIES], double value, double source) {
  double rate = fabs(slope[s][s]);
  EACH(c, SPECIES) if (c != s) rate += sqrt(fabs(slope[c][s] * slope[s][c]));
  return larger(rate, pick(-value, 0, -source / value));
}

/* For each species, the largest diffusivity, taxis speed, reaction rate and boundary rate. */
void extremes(const Kernel *k, const double *state, double (*out)[SPECIES]) {
  double p[SCALARS], largest[3 * SPECIES][CHUNK] = {{0}};
  memcpy(p, k->scalars, sizeof p);
  load(k, state, STATE);
  for (int64_t first = 0; first < k->facets; first += CHUNK) {
    const int count = chunk_length(first, k->facets);
    Chunk chunk;
    gather_chunk(k, first, count, &chunk);
    if (CORNERS) chunk_skews(k, first, count, k->skew + first * SPECIES);
    for (int j = 0; j < count; j++) {
      double in[3 * SPECIES], aux[AUX], result[2 * SPECIES];
      facet_inputs(k, &chunk, first, j, in, aux);
      speeds(p, in, aux, result);
      EACH(s, 2 * SPECIES) largest[s][j] = larger(result[s], largest[s][j]);
    }
  }
  for (int64_t first = 0; first < k->owned; first += CHUNK) {
    const int count = chunk_length(first, k->owned);
    for (int j = 0; j < count; j++) {
      const double *in = state + (first + j) * SPECIES, *aux = k->fields + (first + j) * FIELDS;
      double source[SPECIES], slope[SPECIES][SPECIES];
      reaction(p, in, aux, source);
      reaction_jacobian(p, in, aux, slope[0]);
      EACH(s, SPECIES) {
        double *most = &largest[2 * SPECIES + s][j];
        *most = larger(local_rate(s, slope, in[s], source[s]), *most);
      }
    }
  }
  memset(out, 0, 4 * sizeof *out);
  for (int s = 0; s < 3 * SPECIES; s++)
    for (int j = 0; j < CHUNK; j++) ((double *)out)[s] = larger(largest[s][j], ((double *)out)[s]);
  for (int64_t w = 0; w < k->walls; w++) {
    double in[2 * SPECIES], aux[AUX], slope[SPECIES][SPECIES];
    wall_skews(k, w, k->wall_skew + w * SPECIES);
    wall_inputs(k, w, in, aux);
    outflow_jacobian(k->wall_kind[w], p, in, aux, slope[0]);
    const double factor = k->wall_geometry[8 * w] * k->inverse_volume[k->wall_cell[w]];
    EACH(s, SPECIES) out[3][s] = larger(factor * local_rate(s, slope, 0, 0), out[3][s]);
  }
}

/* For each species: minus the lowest value, the highest value, and the mass. */
void statistics(const Kernel *k, const double *state, double (*out)[SPECIES]) {
  double lowest[SPECIES], highest[SPECIES], mass[SPECIES];
  EACH(s, SPECIES) lowest[s] = highest[s] = -INFINITY, mass[s] = 0;
  for (int64_t i = 0; i < k->owned; i++) EACH(s, SPECIES) {
      const double value = state[i * SPECIES + s];
      lowest[s] = larger(-value, lowest[s]), highest[s] = larger(value, highest[s]), mass[s] += k->volume[i] * value;
    }
  EACH(s, SPECIES) out[0][s] = lowest[s], out[1][s] = highest[s], out[2][s] = mass[s];
}
