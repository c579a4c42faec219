/* scarcity.h over a whole (cells, SPECIES) state. */

/* So many cells are taken at once, as one flat array, so that the loop vectorises for any number of species. */
#define BATCH 64

/* error_floors.py explains the arguments. `waits` counts the steps until a value may be followed again. */
void error_floors(int64_t cells, const Limits *limits, const double *restrict old, const double *restrict new,
                  int patience, const uint8_t *restrict waits, uint8_t *restrict next_waits, double *restrict floors,
                  double (*extremes)[SPECIES]) {
  enum { WIDTH = BATCH * SPECIES };
  double columns[4][WIDTH], least[WIDTH], greatest[WIDTH], lost[WIDTH];
  for (int j = 0; j < WIDTH; j++) {
    const Limits own = limits[j % SPECIES];
    columns[0][j] = own.negligible, columns[1][j] = own.scarce, columns[2][j] = own.depth, columns[3][j] = own.gain;
    least[j] = greatest[j] = 1;
    lost[j] = 0;
  }
  for (int64_t first = 0; first < cells * SPECIES; first += WIDTH) {
    const int count = cells * SPECIES - first < WIDTH ? cells * SPECIES - first : WIDTH;
    for (int j = 0; j < count; j++) {
      const Limits own = {columns[0][j], columns[1][j], columns[2][j], columns[3][j]};
      const int64_t k = first + j;
      const int wait = waits[k];
      /* A value that was followed down through the depth is held there, or Newton's errors could raise it again. */
      const int is_sunk = (patience > 0) & (old[k] != 0) & (larger(fabs(old[k]), fabs(new[k])) <= own.depth);
      const double rise = is_sunk ? 0 : excess_rise(&own, old[k], new[k]);
      const double excess = wait ? INFINITY : rise;
      const double ratio = followed_ratio(&own, old[k], new[k], excess);
      next_waits[k] = can_be_followed(rise) ? wait - ((wait > 0) & !is_sunk) : patience;
      floors[k] = error_floor(&own, old[k], new[k], excess);
      /* A value that waits may be noise, or the first mutants. Half its rise keeps steps from running away. */
      const double rise_if_real = followed_ratio(&own, old[k], new[k], rise / 2);
      least[j] = smaller(ratio, least[j]);
      greatest[j] = larger(wait ? (1 + rise_if_real) / 2 : ratio, greatest[j]);
      lost[j] = larger(is_lost(&own, old[k], new[k], excess), lost[j]);
    }
  }
  EACH(s, SPECIES) extremes[0][s] = -1, extremes[1][s] = 1, extremes[2][s] = 0;
  for (int j = 0; j < WIDTH; j++) {
    const int s = j % SPECIES;
    extremes[0][s] = larger(-least[j], extremes[0][s]);
    extremes[1][s] = larger(greatest[j], extremes[1][s]);
    extremes[2][s] = larger(lost[j], extremes[2][s]);
  }
}

/* stepping/tails.py gives the reasons. A rate is NaN for a value that Newton's method sees. */
void guess_tails(int64_t size, double dt, const double *restrict start, const double *restrict rates,
                 double *restrict guess) {
  for (int64_t k = 0; k < size; k++) {
    const double change = rates[k] * dt * start[k], expected = start[k] + change;
    guess[k] = fabs(guess[k] - expected) > fabs(change) ? expected : guess[k];
  }
}
