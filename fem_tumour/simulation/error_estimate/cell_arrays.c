/* Shorthands for the arrays of a level, and for its messages. */

#define OWN(i) for (int64_t i = 0; i < level->owned_cells; i++)
#define FACETS(f) for (int64_t f = 0; f < level->facets; f++)

#define FIELDS (level->field_count)
#define VALUES (SPECIES + FIELDS)

enum { BLOCK = SPECIES * SPECIES };

/* A block between two cells holds only these entries, row by row. Most fluxes read few species. */
INLINE int is_coupled(const Level *level, int s, int j) {
  return s == j || level->is_coupled[s * SPECIES + j];
}

INLINE double *block_of(const Level *level, double *blocks, int64_t f) {
  return blocks + f * level->coupling_count;
}

INLINE double square(double x) { return x * x; }

INLINE void clear(const Level *level, double *values, int width) {
  memset(values, 0, sizeof(double) * width * level->cells);
}

INLINE void copy(const Level *level, const double *values, double *out) {
  memcpy(out, values, sizeof(double) * SPECIES * level->owned_cells);
}

INLINE void fetch_ghosts(const Level *level, double *values, int width) {
  if (level->exchange) level->exchange(values, width);
}

INLINE void sum_over_ranks(const Level *level, double *values, int count) {
  if (level->sum) level->sum(values, count);
}

INLINE void maximum_over_ranks(const Level *level, double *values, int count) {
  if (level->maximum) level->maximum(values, count);
}

INLINE double *vector(const Level *level, int number) {
  return level->vectors + number * level->cells * SPECIES;
}
