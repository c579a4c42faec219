/* scarcity.h over a whole block of a state. */

/* So many rows are taken at once, as one flat array, so that the loop vectorises for any number of
   components. */
#define BATCH 32

void find_floors(const FloorBlock *block, const double *limits, const double *restrict old,
                 const double *restrict new) {
  const int components = block->components;
  const int patience = block->patience;
  const int width = BATCH * components;
  const int64_t size = block->rows * components;
  const uint8_t *restrict waits = block->waits;
  uint8_t *restrict next_waits = block->next_waits;
  double *restrict floors = block->floors;

  double negligible[width], scarce[width], depth[width], gain[width];
  double least[width], greatest[width], lost[width];
  for (int row = 0; row < BATCH; row++)
    for (int component = 0; component < components; component++) {
      const Limits own = ((const Limits *)limits)[component];
      const int j = row * components + component;
      negligible[j] = own.negligible;
      scarce[j] = own.scarce;
      depth[j] = own.depth;
      gain[j] = own.gain;
      least[j] = greatest[j] = 1;
      lost[j] = 0;
    }

  for (int64_t first = 0; first < size; first += width) {
    const int count = size - first < width ? size - first : width;
#pragma GCC ivdep
    for (int j = 0; j < count; j++) {
      const Limits own = {negligible[j], scarce[j], depth[j], gain[j]};
      const int64_t k = first + j;
      const int wait = waits[k];

      /* A value that was followed down through the depth is held there, or Newton's errors could
         raise it again. */
      const int is_below_depth = larger(fabs(old[k]), fabs(new[k])) <= own.depth;
      const int is_sunk = (patience > 0) & (old[k] != 0) & is_below_depth;
      const double rise = is_sunk ? 0 : excess_rise(&own, old[k], new[k]);
      const double excess = wait ? UNFOLLOWED : rise;
      next_waits[k] = can_be_followed(rise) ? wait - ((wait > 0) & !is_sunk) : patience;
      floors[k] = error_floor(&own, old[k], new[k], excess);

      /* A value that waits may be noise, or the first mutants. Half its rise keeps the steps from
         running away. */
      const double ratio = followed_ratio(&own, old[k], new[k], excess);
      const double ratio_if_real = followed_ratio(&own, old[k], new[k], rise / 2);
      least[j] = smaller(ratio, least[j]);
      greatest[j] = larger(wait ? (1 + ratio_if_real) / 2 : ratio, greatest[j]);
      lost[j] = larger(is_lost(&own, old[k], new[k], excess), lost[j]);
    }
  }

  for (int component = 0; component < components; component++) {
    for (int j = component + components; j < width; j += components) {
      least[component] = smaller(least[j], least[component]);
      greatest[component] = larger(greatest[j], greatest[component]);
      lost[component] = larger(lost[j], lost[component]);
    }
    block->negated_least[component] = -least[component];
    block->greatest[component] = greatest[component];
    block->lost[component] = lost[component];
  }
}
