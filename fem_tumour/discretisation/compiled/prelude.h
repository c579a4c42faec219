/* What the printed formulas and the loops around them share. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define EACH(i, n) _Pragma("GCC unroll 32") for (int i = 0; i < (n); i++)

/* Both values are worked out first, so the choice needs no branch and loops over it vectorise. */
INLINE double pick(double sign, double then, double otherwise) { return sign >= 0 ? then : otherwise; }
INLINE double larger(double a, double b) { return a > b ? a : b; }
