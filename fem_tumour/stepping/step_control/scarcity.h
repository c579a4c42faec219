/* Error control where a species is scarce, for one value in one cell. scarcity.py gives the reasons.

   Every choice here is between two doubles, on one comparison. Otherwise loops over these do not vectorise. */

/* One for each species. Its fields are the columns of `Scarcity.limits`. */
typedef struct {
  double negligible; /* errors in smaller values are judged absolutely, unless the value is followed */
  double scarce;     /* values under this set the pace; 0 for a species that cannot grow back */
  double depth;      /* the least value that is followed; `negligible` for a species that cannot grow back */
  double gain;       /* the share by which a value can rise in this step without being carried in from elsewhere */
} Limits;

/* An excess that is far too large to follow, and whose eighth power is still finite. */
#define UNFOLLOWED 1e30

INLINE double ratio_in_step(const Limits *limits, double old, double new) { return new / larger(old, limits->depth); }

/* A value's rise in a step, over the most that it could rise by itself. It is huge where there was next to nothing. */
INLINE double excess_rise(const Limits *limits, double old, double new) {
  const double rise = larger(fabs(ratio_in_step(limits, old, new)) - 1, 0) * (1 / larger(limits->gain, 1e-300));
  return larger(rise, old > limits->depth ? 0 : UNFOLLOWED);
}

INLINE int can_be_followed(double excess) { return excess < 2; }

/* What is added to a value to give the size that its error is compared with. */
INLINE double error_floor(const Limits *limits, double old, double new, double excess) {
  /* The error of a step grows at most as the sixth power of the rise, so the slower cells are the stricter. */
  const double square = smaller(excess, 2) * smaller(excess, 2), fourth = square * square;
  const double followed = limits->depth + larger(old, fabs(new)) * (1 + fourth * fourth);
  return smaller(larger(followed, can_be_followed(excess) ? 0 : limits->negligible), limits->negligible);
}

/* Positive for a scarce value that is followed closely, and that stays positive. */
INLINE double pace_setting(const Limits *limits, double old, double new, double excess) {
  return smaller(smaller(1 - excess, old - limits->depth), smaller(limits->scarce - old, new));
}

/* The factor by which a value that sets the pace has changed in the step, and 1 for any other value. */
INLINE double followed_ratio(const Limits *limits, double old, double new, double excess) {
  const double ratio = ratio_in_step(limits, old, new);
  return pace_setting(limits, old, new, excess) > 0 ? ratio : 1;
}

/* Positive where a value that was followed has fallen through the depth. */
INLINE double is_lost(const Limits *limits, double old, double new, double excess) {
  return smaller(pace_setting(limits, old, new, excess), limits->depth - new);
}
