/* What it takes to follow the error of a smooth solution on fewer cells than the run has. */

/* A tail counts down to this share of its species' highest value. */
static const double TAIL = 0.01;

/* The largest second difference of a species over its largest first one: k h for a wave, and about
   1 at a kink. It is the largest over the species. The speed of a pulled front is set in its tail,
   so for a species that can grow, the steepness of the logarithm counts too. */
double roughness(const Level *level, const double *state) {
  double *values = vector(level, 0), *curvature = vector(level, 1);
  copy(level, state, values);
  fetch_ghosts(level, values, SPECIES);
  clear(level, curvature, SPECIES);

  enum { VALUE, FIRST, SECOND, ROWS };
  double largest[ROWS][SPECIES] = {{0}};
  FACETS(f) EACH(s, SPECIES) {
    const int64_t left = (int64_t)level->left[f] * SPECIES + s;
    const int64_t right = (int64_t)level->right[f] * SPECIES + s;
    const double rise = values[right] - values[left];
    curvature[left] += rise;
    curvature[right] -= rise;
    largest[FIRST][s] = larger(fabs(rise), largest[FIRST][s]);
  }
  /* A gradient at an open wall is no kink. */
  for (int64_t b = 0; b < level->boundary_facets; b++) {
    EACH(s, SPECIES) curvature[(int64_t)level->boundary_cell[b] * SPECIES + s] = 0;
  }
  OWN(i) EACH(s, SPECIES) {
    largest[VALUE][s] = larger(fabs(values[i * SPECIES + s]), largest[VALUE][s]);
    largest[SECOND][s] = larger(fabs(curvature[i * SPECIES + s]), largest[SECOND][s]);
  }
  maximum_over_ranks(level, (double *)largest, ROWS * SPECIES);

  double found = 0;
  FACETS(f) EACH(s, SPECIES) {
    const double left = values[(int64_t)level->left[f] * SPECIES + s];
    const double right = values[(int64_t)level->right[f] * SPECIES + s];
    const double size = fabs(left + right) / 2 + TAIL * largest[VALUE][s];
    if (level->can_grow[s] && fabs(right - left) > found * size) found = fabs(right - left) / size;
  }
  maximum_over_ranks(level, &found, 1);

  EACH(s, SPECIES) {
    const double rounding = 1e-12 * largest[VALUE][s] + 1e-300;
    found = larger(largest[SECOND][s] / (largest[FIRST][s] + rounding), found);
  }
  return found;
}

/* Each of the `parents` rows of `out` becomes the mean of its cells, which each have this share. */
void take_means(int64_t cells, const int32_t *parent, int width, double share, const double *values,
                int64_t parents, double *out) {
  memset(out, 0, sizeof(double) * width * parents);
  for (int64_t i = 0; i < cells; i++) {
    double *row = out + (int64_t)parent[i] * width;
    for (int k = 0; k < width; k++) row[k] += share * values[i * width + k];
  }
}
