/* The scheme on a block of Cartesian cells, fused with the stages of stages.py.
   An array is [species][x][y][z] with a layer of ghosts, and its last DIMENSION axes are the grid's. */

/* Rows are cut into segments, so that sums over cells run in small arrays and vectorise. */
#define SEGMENT 256
/* A layer is the cells at one place on this axis: a plane in 3D, and otherwise a row. */
#define ACROSS (DIMENSION < 3)

/* Mirrored by _Block in stencil.py. */
typedef struct {
  int64_t count[3], stride[3], first, size;
  int64_t closed[3][2]; /* whether a side of the block lies on the boundary */
  double inverse_spacing[3], volume, dt;
  const double *scalars, *fields;
  double *start, *slope, *last, *older, *before, *earlier, *behind;
  int64_t behind_size;
  int64_t opening, from, to; /* a pass visits the layers [from, to), and has visited those since `opening` before */
  double supplied[SPECIES][SEGMENT];
} Block;

/* The flux between two cells of `last`. From a cell to itself it is 0, which closes the boundary. */
INLINE void face(const Block *b, const double *p, int axis, int64_t left, int64_t right, double *out) {
  double in[3 * SPECIES], aux[2 * FIELDS + 2];
  EACH(s, SPECIES) in[s] = b->last[s * b->size + left], in[SPECIES + s] = b->last[s * b->size + right];
  EACH(f, FIELDS) aux[f] = b->fields[f * b->size + left], aux[FIELDS + f] = b->fields[f * b->size + right];
  aux[2 * FIELDS] = b->inverse_spacing[axis], aux[2 * FIELDS + 1] = 0.5;
  flux(p, in, aux, out);
}

/* A segment of a row, with the fluxes that are known before its cells are visited. Each flux is worked out once. */
typedef struct {
  int64_t first, count, next[2];
  double *behind[2]; /* across x and y: [species][SEGMENT] fluxes from the row before */
  double (*along)[SEGMENT + 8]; /* entry 8 + j is the flux past cell j */
} Segment;

INLINE void open_segment(const Block *b, const double *p, const int64_t *place, Segment *g) {
  double fluxes[SPECIES];
  const int64_t segments = (b->count[2] + SEGMENT - 1) / SEGMENT, size = SPECIES * SEGMENT;
  g->behind[1] = b->behind + place[2] / SEGMENT * size;
  g->behind[0] = g->behind[1] + (1 + place[1]) * segments * size;
  EACH(axis, 2) if (axis >= 3 - DIMENSION) {
    g->next[axis] = b->closed[axis][1] && place[axis] == b->count[axis] - 1 ? 0 : b->stride[axis];
    const int64_t back = b->closed[axis][0] && place[axis] == 0 ? 0 : b->stride[axis];
    if (place[axis] == (axis == ACROSS ? b->opening : 0))
      for (int64_t j = 0; j < g->count; j++) {
        face(b, p, axis, g->first + j - back, g->first + j, fluxes);
        EACH(s, SPECIES) g->behind[axis][s * SEGMENT + j] = fluxes[s];
      }
  }
  face(b, p, 2, g->first - 1, g->first, fluxes);
  EACH(s, SPECIES) g->along[s][7] = fluxes[s];
#pragma GCC ivdep
  for (int64_t j = 0; j < g->count; j++) {
    double past[SPECIES];
    face(b, p, 2, g->first + j, g->first + j + 1, past);
    EACH(s, SPECIES) g->along[s][8 + j] = past[s];
  }
}

/* The reactions and the whole rate in cell j of a segment. */
INLINE void cell_rate(const Block *b, const double *p, const Segment *g, int64_t j, double *source, double *rate) {
  const int64_t i = g->first + j;
  double own[SPECIES], fields[FIELDS + 1], ahead[2][SPECIES];
  EACH(s, SPECIES) own[s] = b->last[s * b->size + i];
  EACH(f, FIELDS) fields[f] = b->fields[f * b->size + i];
  reaction(p, own, fields, source);
  EACH(s, SPECIES) rate[s] = source[s] + (g->along[s][7 + j] - g->along[s][8 + j]) * b->inverse_spacing[2];
  EACH(axis, 2) if (axis >= 3 - DIMENSION) face(b, p, axis, i, i + g->next[axis], ahead[axis]);
  EACH(axis, 2) if (axis >= 3 - DIMENSION) EACH(s, SPECIES) {
    rate[s] += (g->behind[axis][s * SEGMENT + j] - ahead[axis][s]) * b->inverse_spacing[axis];
    g->behind[axis][s * SEGMENT + j] = ahead[axis][s];
  }
}

/* Runs BODY for each cell i, the j-th of its segment g, and AFTER for each row, which begins at `row`. */
#define CELLS(WITH_FLUXES, BODY, AFTER)                                        \
  for (int64_t x = ACROSS ? 0 : b.from; x < (ACROSS ? 1 : b.to); x++)          \
    for (int64_t y = ACROSS * b.from; y < (ACROSS ? b.to : b.count[1]); y++) { \
      const int64_t row = b.first + x * b.stride[0] + y * b.stride[1];         \
      for (int64_t z = 0; z < b.count[2]; z += SEGMENT) {                      \
        double along[SPECIES][SEGMENT + 8] __attribute__((aligned(64)));       \
        Segment g = {.along = along};                                          \
        g.first = row + z;                                                     \
        g.count = b.count[2] - z < SEGMENT ? b.count[2] - z : SEGMENT;         \
        if (WITH_FLUXES) open_segment(&b, p, (int64_t[]){x, y, z}, &g);        \
        _Pragma("GCC ivdep") for (int64_t j = 0; j < g.count; j++) {           \
          const int64_t i = g.first + j;                                       \
          BODY                                                                 \
        }                                                                      \
      }                                                                        \
      AFTER                                                                    \
    }

/* Along a row, a ghost that repeats its neighbour gives no flux. Another rank's values may replace it. */
INLINE void mirror(const Block *b, double *values, int64_t row) {
  EACH(s, SPECIES) {
    double *cells = values + s * b->size + row;
    cells[-1] = cells[0], cells[b->count[2]] = cells[b->count[2] - 1];
  }
}

/* A private copy, so that the compiler knows that no store changes it. */
#define LOCAL(block)                              \
  Block b;                                        \
  double p[SCALARS];                              \
  memcpy(&b, block, offsetof(Block, supplied));   \
  memcpy(p, b.scalars, sizeof p);                 \
  b.opening = b.from = 0, b.to = b.count[ACROSS]

void begin(Block *block, double dt, double share) {
  LOCAL(block);
  block->dt = dt;
  memset(block->supplied, 0, sizeof block->supplied);
  CELLS(0, EACH(s, SPECIES) b.last[s * b.size + i] = b.start[s * b.size + i] + share * dt * b.slope[s * b.size + i];
        , mirror(&b, b.last, row);)
}

/* Writes a stage over the one before the last, in some layers. `turn` counts the stages since `last` and `older` were
   named. The second stage of a step has no older one but the start. */
INLINE void next_stage(Block *block, const double *weights, int turn, const int64_t *layers, int is_second,
                       int has_memory) {
  LOCAL(block);
  b.opening = layers[0], b.from = layers[1], b.to = layers[2], b.behind += turn * b.behind_size;
  if (turn % 2) b.last = block->older, b.older = block->last;
  double memory[3];
  EACH(m, 3) memory[m] = has_memory ? weights[5 + m] : 0;
  const double wa = weights[0], wb = weights[1], wc = weights[2] * b.dt, wd = weights[3] * b.dt, we = weights[4] * b.dt;
  const double *older = is_second ? b.start : b.older;
  CELLS(
      1,
      double source[SPECIES]; double rate[SPECIES]; cell_rate(&b, p, &g, j, source, rate);
      EACH(s, SPECIES) {
        const int64_t k = s * b.size + i;
        const double start = b.start[k];
        double change = wa * (b.last[k] - start) + wb * (older[k] - start) + wc * rate[s] + wd * b.slope[k];
        if (has_memory)
          change = memory[0] * change + memory[1] * (start - b.before[k]) + memory[2] * (b.before[k] - b.earlier[k]);
        b.older[k] = start + change;
        block->supplied[s][j] += we * source[s];
      },
      mirror(&b, b.older, row);)
}

static void stage(Block *block, const double (*rows)[8], int turn, const int64_t *layers, int is_second) {
  if (rows[turn][5] != 1 || rows[turn][6] || rows[turn][7])
    next_stage(block, rows[turn], turn, layers, is_second && !turn, 1);
  else
    next_stage(block, rows[turn], turn, layers, is_second && !turn, 0);
}

/* Several stages in one sweep, each a layer behind the one before, so that all but the first find their data in the
   cache. Beside another rank each stops a layer further in, for want of ghosts. `depth` layers are taken at a time. */
void wave(Block *block, const double (*rows)[8], int count, int is_second, int64_t depth) {
  const int64_t *closed = block->closed[ACROSS], total = block->count[ACROSS];
  for (int64_t front = 0; front < total + count - 1; front += depth)
    for (int turn = 0; turn < count; turn++) {
      const int64_t low = closed[0] ? 0 : turn, high = total - (closed[1] ? 0 : turn);
      const int64_t from = front - turn, to = from + depth;
      stage(block, rows, turn, (int64_t[]){low, from > low ? from : low, to < high ? to : high}, is_second);
    }
}

/* The layers that the wave left out of a stage. */
void edges(Block *block, const double (*rows)[8], int turn) {
  const int64_t *closed = block->closed[ACROSS], total = block->count[ACROSS];
  if (!closed[0]) stage(block, rows, turn, (int64_t[]){0, 0, turn}, 0);
  if (!closed[1]) stage(block, rows, turn, (int64_t[]){total - turn, total - turn, total}, 0);
}

/* What `finish` gathers over the cells: first those of which it takes the largest, then those that it adds up. */
enum { NEGATED_LOWEST, HIGHEST, NEGATED_LEAST_RATIO, GREATEST_RATIO, LOST, MASS, SOURCES, SQUARES, MEASURES };

INLINE void judge(Block *block, const Limits *given, double relative, int follows, double (*out)[SPECIES]) {
  LOCAL(block);
  double sums[MEASURES][SPECIES][SEGMENT];
  Limits limits[SPECIES];
  const int64_t used = b.count[2] < SEGMENT ? b.count[2] : SEGMENT;
  const double at_first[MEASURES] = {-INFINITY, -INFINITY, -1, 1};
  memcpy(limits, given, sizeof limits);
  EACH(r, MEASURES) EACH(s, SPECIES) for (int j = 0; j < used; j++) sums[r][s][j] = at_first[r];
  CELLS(
      1,
      double source[SPECIES]; double rate[SPECIES]; cell_rate(&b, p, &g, j, source, rate);
      EACH(s, SPECIES) {
        const int64_t k = s * b.size + i;
        const double start = b.start[k];
        const double value = b.last[k];
        const double excess = excess_rise(limits + s, start, value);
        const double floor = follows ? error_floor(limits + s, start, value, excess) : limits[s].negligible;
        const double error = (0.8 * (start - value) + 0.4 * b.dt * (b.slope[k] + rate[s])) /
                             (relative * (floor + larger(fabs(start), fabs(value))));
        b.older[k] = rate[s];
        sums[NEGATED_LOWEST][s][j] = larger(-value, sums[NEGATED_LOWEST][s][j]);
        sums[HIGHEST][s][j] = larger(value, sums[HIGHEST][s][j]);
        sums[MASS][s][j] += value;
        sums[SOURCES][s][j] += source[s];
        sums[SQUARES][s][j] += error * error;
        if (follows) {
          const double ratio = followed_ratio(limits + s, start, value, excess);
          sums[NEGATED_LEAST_RATIO][s][j] = larger(-ratio, sums[NEGATED_LEAST_RATIO][s][j]);
          sums[GREATEST_RATIO][s][j] = larger(ratio, sums[GREATEST_RATIO][s][j]);
          sums[LOST][s][j] = larger(is_lost(limits + s, start, value, excess), sums[LOST][s][j]);
        }
      }, )
  EACH(s, SPECIES) {
    double total[MEASURES], supplied = 0;
    memcpy(total, at_first, sizeof total);
    for (int j = 0; j < used; j++) {
      EACH(r, MEASURES) total[r] = r < MASS ? larger(sums[r][s][j], total[r]) : total[r] + sums[r][s][j];
      supplied += block->supplied[s][j];
    }
    out[0][s] = total[NEGATED_LOWEST], out[1][s] = total[HIGHEST], out[2][s] = total[MASS] * b.volume;
    out[3][s] = total[SOURCES] * b.volume, out[4][s] = supplied * b.volume, out[5][s] = total[SQUARES];
    out[6][s] = total[NEGATED_LEAST_RATIO], out[7][s] = total[GREATEST_RATIO], out[8][s] = total[LOST];
  }
}

/* Writes the rate of the last stage over `older`. The rows of `out` are those of the two results of Stages.finish. */
void finish(Block *block, const Limits *limits, double relative, double (*out)[SPECIES]) {
  int follows = 0;
  EACH(s, SPECIES) follows |= limits[s].scarce > 0;
  if (follows)
    judge(block, limits, relative, 1, out);
  else
    judge(block, limits, relative, 0, out);
}
