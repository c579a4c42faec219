/* The interface of error_floors.c. */

/* One block of a state. Its arrays are (rows, components). */
typedef struct {
  int64_t rows;
  int components;
  /* For so many steps after a value could not be followed, it still is not. */
  int patience;
  /* The steps that each value must still wait: now, and once this step is accepted. */
  uint8_t *waits;
  uint8_t *next_waits;
  /* The result: the error floor of each value. */
  double *floors;
  /* For each component, over the values that set the pace: minus the least factor by which one has
     changed, the greatest, and a positive number if one has fallen through the depth. */
  double *negated_least;
  double *greatest;
  double *lost;
} FloorBlock;

/* `limits` has the `Limits` of each component. `old` and `new` lie before and after a step. */
void find_floors(const FloorBlock *block, const double *limits, const double *old,
                 const double *new);
