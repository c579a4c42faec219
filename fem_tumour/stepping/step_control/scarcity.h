/* Error control where a species is scarce, for one value in one cell. stepping/scarcity.py gives the reasons. */

/* One for each species. Its fields are the columns of `Scarcity.limits`. */
typedef struct {
  double negligible; /* errors in smaller values are judged absolutely, unless the value is followed */
  double scarce;     /* values under this set the pace; 0 for a species that cannot grow back */
  double depth;      /* the least value that is followed; `negligible` for a species that cannot grow back */
  double gain;       /* the share by which a value can rise in this step without being carried in from elsewhere */
} Limits;

/* A value's rise in a step, over the most that it could rise by itself. It is huge where there was next to nothing. */
INLINE double excess_rise(const Limits *limits, double old, double new) {
  return old > limits->depth ? (larger(old, fabs(new)) - old) / larger(limits->gain * old, 1e-300) : INFINITY;
}

INLINE int can_be_followed(double excess) { return excess < 2; }

/* What is added to a value to give the size that its error is compared with. */
INLINE double error_floor(const Limits *limits, double old, double new, double excess) {
  /* The error of a step grows at most as the sixth power of the rise, so the slower cells are the stricter. */
  const double fourth = (excess * excess) * (excess * excess);
  const double followed = limits->depth + larger(old, fabs(new)) * (1 + fourth * fourth);
  return can_be_followed(excess) ? smaller(followed, limits->negligible) : limits->negligible;
}

INLINE int sets_the_pace(const Limits *limits, double old, double new, double excess) {
  return (excess < 1) & (old > limits->depth) & (old < limits->scarce) & (new > 0);
}

/* The factor by which a value that sets the pace has changed in the step, and 1 for any other value. */
INLINE double followed_ratio(const Limits *limits, double old, double new, double excess) {
  const double ratio = new / larger(old, limits->depth);
  return sets_the_pace(limits, old, new, excess) ? ratio : 1;
}

/* 1 where a value that was followed has fallen through the depth. */
INLINE double is_lost(const Limits *limits, double old, double new, double excess) {
  return sets_the_pace(limits, old, new, excess) & (new <= limits->depth) ? 1 : 0;
}
