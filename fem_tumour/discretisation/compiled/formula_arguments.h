/* What the loops hand to the functions that printing.py prints from a model:

     flux(p, facet, out)                  through an interior facet, from left to right
     source(p, state, fields, out)        in a cell
     outflow(p, kind, facet, out)         through a boundary facet of one kind
     speeds(p, facet, out)                the largest diffusivities, and then the advective speeds

   p holds the scalar slots, and `out` gets a value for each species. The first three also come as

     NAME_tangent(..., change, out)       the derivative along a change of the state and corrections
     NAME_jacobian(..., out)              out[j * SPECIES + s] = d(result s) / d(value j)

   where j counts the species in the left cell and then, for `flux`, those in the right one. */

#include <stdbool.h>

/* C has no empty arrays. */
#define AT_LEAST_1(count) ((count) ? (count) : 1)

/* A function that does much at each call. It is compiled once, however many callers it has. */
#define SHARED static __attribute__((noinline))

/* Tells GCC that no iteration of a loop reads what another writes, so that it vectorises. */
#ifdef __clang__
#define INDEPENDENT_ITERATIONS
#else
#define INDEPENDENT_ITERATIONS _Pragma("GCC ivdep")
#endif

/* The cells of a facet's line, beyond its own two. */
#define OUTER (2 * REACH - 2)

/* What a facet takes from gradients: each species' non-orthogonal correction and then, if
   EXTRAPOLATES, its extrapolations from the left and from the right. Last, if USES_GRADIENTS,
   come the x, y and z of each species' mean gradient. */
#define HAS_CORRECTIONS (NON_ORTHOGONAL || USES_GRADIENTS)
#define BEFORE_GRADIENTS ((EXTRAPOLATES ? 3 : 1) * SPECIES)
#define CORRECTIONS (BEFORE_GRADIENTS + USES_GRADIENTS * 3 * SPECIES)
/* A boundary facet has no extrapolations. */
#define BOUNDARY_CORRECTIONS ((1 + USES_GRADIENTS * 3) * SPECIES)

/* The members are those of Facet in model/terms/operands.py. */
typedef struct {
  double left[SPECIES];
  double right[SPECIES];
  double correction[CORRECTIONS]; /* read only if HAS_CORRECTIONS */
  double outer[AT_LEAST_1(OUTER)][SPECIES];
  double outer_fields[AT_LEAST_1(OUTER)][AT_LEAST_1(FIELDS)];
  double left_fields[AT_LEAST_1(FIELDS)];
  double right_fields[AT_LEAST_1(FIELDS)];
  double transmissibility;
  double share;
  double normal[3]; /* read only if USES_NORMALS */
} Facet;

typedef struct {
  double inside[SPECIES];
  double correction[BOUNDARY_CORRECTIONS];
  double fields[AT_LEAST_1(FIELDS)];
  double transmissibility;
  double position[3];
  double normal[3];
} BoundaryFacet;

/* Loops work on a copy of the scalars, since the compiler then knows that no store changes them. */
typedef double Scalars[AT_LEAST_1(SCALARS)];

INLINE void copy_scalars(Scalars copy, const double *scalars) {
  for (int i = 0; i < SCALARS; i++) copy[i] = scalars[i];
}
