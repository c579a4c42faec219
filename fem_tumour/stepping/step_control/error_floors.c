/* scarcity.h over a whole block of a state. */

/* So many rows are taken at once, as one flat array, so that the loop vectorises for any number of
   components. */
#define BATCH 32

void find_floors(const FloorBlock *block, const double *limits, const double *restrict old,
                 const double *restrict new) {
  const int components = block->components;
  const double patience = block->patience;
  const double never_sinks = patience == 0;
  const int width = BATCH * components;
  const int64_t size = block->rows * components;
  const uint8_t *restrict waits = block->waits;
  uint8_t *restrict next_waits = block->next_waits;
  double *restrict floors = block->floors;

  double negligible[width], scarce[width], depth[width], gain[width];
  double least[width], greatest[width], lost[width], steps_to_wait[width];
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
    /* With bytes among its doubles, the next loop would take 32 values at once, and spill. */
    for (int j = 0; j < count; j++) steps_to_wait[j] = waits[first + j];

#pragma GCC ivdep
    for (int j = 0; j < count; j++) {
      const Limits own = {negligible[j], scarce[j], depth[j], gain[j]};
      const int64_t k = first + j;
      const double wait = steps_to_wait[j];

      /* A value that was followed down through the depth is held there, or Newton's errors could
         raise it again. `moves` is 0 for such a value, and otherwise 1. */
      const double size = old[k] != 0 ? larger(fabs(old[k]), fabs(new[k])) : INFINITY;
      const double moves = larger(size <= own.depth ? 0 : 1, never_sinks);
      const double rise = moves > 0 ? excess_rise(&own, old[k], new[k]) : 0;
      const double excess = wait > 0 ? UNFOLLOWED : rise;
      steps_to_wait[j] = can_be_followed(rise) ? larger(wait - moves, 0) : patience;
      floors[k] = error_floor(&own, old[k], new[k], excess);

      /* A value that waits may be noise, or the first mutants. Half its rise keeps the steps from
         running away. */
      const double ratio = followed_ratio(&own, old[k], new[k], excess);
      const double ratio_if_real = followed_ratio(&own, old[k], new[k], rise / 2);
      least[j] = smaller(ratio, least[j]);
      greatest[j] = larger(wait > 0 ? (1 + ratio_if_real) / 2 : ratio, greatest[j]);
      lost[j] = larger(is_lost(&own, old[k], new[k], excess), lost[j]);
    }
    for (int j = 0; j < count; j++) next_waits[first + j] = (int)steps_to_wait[j];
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
