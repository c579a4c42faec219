/* Error control where a species is scarce, for one value in one cell. scarcity.py has the reasons.

   Every choice here is between two doubles, on one comparison. Otherwise loops over these functions
   do not vectorise. */

/* One for each species: a row of `Scarcity.limits`. */
typedef struct {
  /* Errors in smaller values are judged absolutely, unless the value is followed. */
  double negligible;
  /* Values under this set the pace. It is 0 for a species that is not followed. */
  double scarce;
  /* The least value that is followed. It is `negligible` for a species that is not. */
  double depth;
  /* The share by which a value can rise in this step, if nothing is carried in from elsewhere. */
  double gain;
} Limits;

/* An excess that is far too large to follow. */
#define UNFOLLOWED 1e30

INLINE double ratio_in_step(const Limits *limits, double old, double new) {
  return new / larger(old, limits->depth);
}

/* A value's rise in a step, over the most that it could rise by itself. */
INLINE double excess_rise(const Limits *limits, double old, double new) {
  const double rise = larger(fabs(ratio_in_step(limits, old, new)) - 1, 0);
  const double excess = rise * (1 / larger(limits->gain, 1e-300));
  return larger(excess, old > limits->depth ? 0 : UNFOLLOWED);
}

INLINE int can_be_followed(double excess) { return excess < 2; }

/* What is added to a value to give the size that its error is compared with. */
INLINE double error_floor(const Limits *limits, double old, double new, double excess) {
  /* A step's error grows at most as the sixth power of the rise. With the eighth, the slower cells
     are the stricter. */
  const double square = smaller(excess, 2) * smaller(excess, 2);
  const double fourth = square * square;
  const double followed = limits->depth + larger(old, fabs(new)) * (1 + fourth * fourth);
  const double least = can_be_followed(excess) ? 0 : limits->negligible;
  return smaller(larger(followed, least), limits->negligible);
}

/* Positive for a scarce value that is followed closely, and that stays positive. */
INLINE double sets_the_pace(const Limits *limits, double old, double new, double excess) {
  const double is_in_range = smaller(old - limits->depth, limits->scarce - old);
  return smaller(is_in_range, smaller(1 - excess, new));
}

/* The factor by which a value that sets the pace has changed in the step, and 1 for any other. */
INLINE double followed_ratio(const Limits *limits, double old, double new, double excess) {
  const double ratio = ratio_in_step(limits, old, new);
  return sets_the_pace(limits, old, new, excess) > 0 ? ratio : 1;
}

/* Positive where a value that was followed has fallen through the depth. */
INLINE double is_lost(const Limits *limits, double old, double new, double excess) {
  return smaller(sets_the_pace(limits, old, new, excess), limits->depth - new);
}
