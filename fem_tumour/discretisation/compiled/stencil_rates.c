/* The rate of change in block->last: (3.1) to (3.3) of the paper, along each axis of the grid.

   Cells are visited row by row. Each flux is worked out once, and kept until the cell on its other
   side is visited. Rows are cut into segments, so that all this runs in small arrays. */

enum { X, Y, Z };
enum { FIRST_AXIS = 3 - DIMENSION };          /* the first one that the grid has */
enum { LAYER_AXIS = DIMENSION == 3 ? X : Y }; /* the one that counts layers */

/* The flux past cell j of a segment is at index PAST + j, which starts a cache line. */
enum { PAST = 8 };
typedef double RowFluxes[SPECIES][PAST + SEGMENT] __attribute__((aligned(64)));

/* The cells that a flux reads, from left to right, as offsets from some cell's index. */
typedef int64_t Line[2 * REACH];

/* Up to SEGMENT cells of a row. */
typedef struct {
  int64_t place[3];  /* of its first cell, along each axis */
  int64_t first;     /* the index of that cell */
  int64_t count;     /* of cells */
  Line ahead[2];     /* across the facet past a cell, along x and y */
  double *behind[2]; /* (SPECIES, SEGMENT) fluxes into its cells along x and y */
  double fluxes_ahead[2][REACH > 1 ? SPECIES * SEGMENT : 1]; /* out of them, for long lines */
} Segment;

INLINE int64_t rows_in_layer(const Block *block) { return DIMENSION == 3 ? block->count[Y] : 1; }

/* The index of the first cell in a row of a layer. */
INLINE int64_t row_start(const Block *block, int64_t layer, int64_t row) {
  return block->first_cell + layer * block->stride[LAYER_AXIS] + row * block->stride[Y];
}

/* The place along an axis whose values stand at `place`. Beyond a wall lies the mirror image of
   the tissue, which gives no gradient, and so closes the boundary (3.7). */
INLINE int64_t mirrored(int64_t place, int64_t count, bool closed_low, bool closed_high) {
  while (true) {
    if (closed_low && place < 0) {
      place = -1 - place;
    } else if (closed_high && place >= count) {
      place = 2 * count - 1 - place;
    } else {
      return place;
    }
  }
}

/* Fills the ghosts of a row, in each of so many arrays. Another rank's values may replace them. */
INLINE void mirror_row_ends(const Block *block, double *values, int arrays, int64_t first_in_row) {
  const int64_t count = block->count[Z];
  EACH(s, arrays) {
    double *cells = values + s * block->size + first_in_row;
    /* From the row outward, so that a short row is mirrored again and again. */
    EACH(k, REACH) {
      cells[-1 - k] = cells[k];
      cells[count + k] = cells[count - 1 - k];
    }
  }
}

/* The line along x or y across the facet that lies past the cell `shift` from the one at `place`. */
INLINE void find_line(const Block *block, int axis, int64_t place, int shift, Line line) {
  EACH(k, 2 * REACH) {
    const int64_t seen = mirrored(place + shift + k - (REACH - 1), block->count[axis],
                                  block->closed_low[axis], block->closed_high[axis]);
    line[k] = (seen - place) * block->stride[axis];
  }
}

/* The flux through the middle of a line, whose offsets count from the cell i. */
INLINE void flux_along(const Block *block, const Scalars p, int axis, int64_t i, const Line line,
                       double *out) {
  const int64_t left = i + line[REACH - 1];
  const int64_t right = i + line[REACH];

  Facet facet;
  EACH(s, SPECIES) {
    const double *values = block->last + s * block->size;
    facet.left[s] = values[left];
    facet.right[s] = values[right];
    EACH(k, OUTER) facet.outer[k][s] = values[i + line[k < REACH - 1 ? k : k + 2]];
  }
  EACH(f, FIELDS) {
    const double *values = block->fields + f * block->size;
    facet.left_fields[f] = values[left];
    facet.right_fields[f] = values[right];
    EACH(k, OUTER) facet.outer_fields[k][f] = values[i + line[k < REACH - 1 ? k : k + 2]];
  }
  facet.transmissibility = block->inverse_spacing[axis];
  facet.share = 0.5;
  EACH(component, 3) facet.normal[component] = component == axis - FIRST_AXIS && left != right;

  flux(p, &facet, out);
}

/* The fluxes past so many cells in a row. Those of one species lie `pitch` from the next one's.
   A long line makes long code, which is compiled once and not for each loop that needs it. */
#if REACH > 1
SHARED
#else
INLINE
#endif
void fluxes_in_row(const Block *block, const Scalars p, int axis, int64_t first, int64_t count,
                   const Line line, double *restrict out, int64_t pitch) {
  INDEPENDENT_ITERATIONS
  for (int64_t j = 0; j < count; j++) {
    double fluxes[SPECIES];
    flux_along(block, p, axis, first + j, line, fluxes);
    EACH(s, SPECIES) out[s * pitch + j] = fluxes[s];
  }
}

/* Finds the fluxes into a segment along x or y. They are kept from the row or the plane before,
   unless this is the first one visited. */
INLINE void open_across(const Block *block, const Scalars p, int axis, int64_t opening_layer,
                        Segment *segment) {
  const int64_t place = segment->place[axis];
  find_line(block, axis, place, 0, segment->ahead[axis]);
  if (REACH > 1) {
    fluxes_in_row(block, p, axis, segment->first, segment->count, segment->ahead[axis],
                  segment->fluxes_ahead[axis], SEGMENT);
  }
  if (place != (axis == LAYER_AXIS ? opening_layer : 0)) return;

  Line line;
  find_line(block, axis, place, -1, line);
  double *behind = segment->behind[axis];
  fluxes_in_row(block, p, axis, segment->first, segment->count, line, behind, SEGMENT);
}

/* Works out all fluxes along a segment. */
INLINE void open_along(const Block *block, const Scalars p, const Segment *segment,
                       RowFluxes along) {
  Line line;
  EACH(k, 2 * REACH) line[k] = k - (REACH - 1);

  const int64_t pitch = PAST + SEGMENT;
  fluxes_in_row(block, p, Z, segment->first - 1, 1, line, along[0] + PAST - 1, pitch);
  fluxes_in_row(block, p, Z, segment->first, segment->count, line, along[0] + PAST, pitch);

  /* A mirrored ghost stops only a flux that follows a gradient. */
  if (!USES_NORMALS) return;
  if (block->closed_low[Z] && segment->place[Z] == 0) {
    EACH(s, SPECIES) along[s][PAST - 1] = 0;
  }
  if (block->closed_high[Z] && segment->place[Z] + segment->count == block->count[Z]) {
    EACH(s, SPECIES) along[s][PAST + segment->count - 1] = 0;
  }
}

/* Sets up the segment that starts at z in a row, with the fluxes that its cells need first. All
   layers since `opening_layer` must have been visited. */
INLINE void open_segment(const Block *block, const Scalars p, int64_t opening_layer, int64_t layer,
                         int64_t row, int64_t z, Segment *segment, RowFluxes along) {
  segment->place[X] = DIMENSION == 3 ? layer : 0;
  segment->place[Y] = DIMENSION == 3 ? row : layer;
  segment->place[Z] = z;
  segment->first = row_start(block, layer, row) + z;
  segment->count = block->count[Z] - z < SEGMENT ? block->count[Z] - z : SEGMENT;

  /* The fluxes along y fill one row of segments. Those along x follow, with a row for each y. */
  const int64_t segments_in_row = (block->count[Z] + SEGMENT - 1) / SEGMENT;
  const int64_t size = SPECIES * SEGMENT;
  segment->behind[Y] = block->fluxes_behind + z / SEGMENT * size;
  segment->behind[X] = segment->behind[Y] + (1 + row) * segments_in_row * size;

  if (DIMENSION >= 3) open_across(block, p, X, opening_layer, segment);
  if (DIMENSION >= 2) open_across(block, p, Y, opening_layer, segment);
  open_along(block, p, segment, along);
}

/* The sources and the whole rate in cell j of an open segment. */
INLINE void cell_rate(const Block *block, const Scalars p, const Segment *segment, RowFluxes along,
                      int64_t j, double *sources, double *rates) {
  const int64_t i = segment->first + j;
  double state[SPECIES], fields[AT_LEAST_1(FIELDS)];
  EACH(s, SPECIES) state[s] = block->last[s * block->size + i];
  EACH(f, FIELDS) fields[f] = block->fields[f * block->size + i];
  source(p, state, fields, sources);

  EACH(s, SPECIES) {
    const double net_flux = along[s][PAST + j - 1] - along[s][PAST + j];
    rates[s] = sources[s] + net_flux * block->inverse_spacing[Z];
  }

  /* All loads come before the first store, so that each value is read once. */
  double ahead[2][SPECIES];
  EACH(axis, 2) {
    if (axis < FIRST_AXIS) continue;
    if (REACH > 1) {
      EACH(s, SPECIES) ahead[axis][s] = segment->fluxes_ahead[axis][s * SEGMENT + j];
    } else {
      flux_along(block, p, axis, i, segment->ahead[axis], ahead[axis]);
    }
  }
  EACH(axis, 2) {
    if (axis < FIRST_AXIS) continue;
    EACH(s, SPECIES) {
      double *behind = segment->behind[axis] + s * SEGMENT + j;
      rates[s] += (*behind - ahead[axis][s]) * block->inverse_spacing[axis];
      *behind = ahead[axis][s];
    }
  }
}
