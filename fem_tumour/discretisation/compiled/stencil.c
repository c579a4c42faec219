/* The scheme on a block of Cartesian cells, fused with the stages of stages.py.
   An array is [species][x][y][z] with a layer of ghosts, and its last DIMENSION axes are the grid's. */

/* Rows are cut into segments, so that sums over cells run in small arrays and vectorise. */
#define SEGMENT 256

/* Mirrored by _Block in stencil.py. */
typedef struct {
  int64_t count[3], stride[3], first, size;
  int64_t closed[3][2]; /* whether a side of the block lies on the boundary */
  double inverse_spacing[3], volume, dt;
  const double *scalars, *fields;
  double *start, *slope, *last, *older;
  double supplied[SPECIES][SEGMENT];
} Block;

/* The rate in cell i of `values`. A side's offset is 0 on the boundary, where the flux from a cell to itself is 0. */
INLINE void cell_rate(const Block *b, const double *p, const double *restrict values, int64_t i,
                      const int64_t (*offset)[2], double *source, double *rate) {
  double own[SPECIES], fields[FIELDS + 1];
  EACH(s, SPECIES) own[s] = values[s * b->size + i];
  EACH(f, FIELDS) fields[f] = b->fields[f * b->size + i];
  reaction(p, own, fields, source);
  EACH(s, SPECIES) rate[s] = source[s];
  EACH(a, DIMENSION) {
    const int axis = 2 - a;
    double fluxes[2][SPECIES];
    EACH(side, 2) {
      double in[3 * SPECIES], aux[2 * FIELDS + 2];
      const int64_t other = i + (a ? offset[axis][side] : 2 * side - 1);
      EACH(s, SPECIES) in[side * SPECIES + s] = values[s * b->size + other], in[(1 - side) * SPECIES + s] = own[s];
      EACH(f, FIELDS) aux[side * FIELDS + f] = b->fields[f * b->size + other], aux[(1 - side) * FIELDS + f] = fields[f];
      aux[2 * FIELDS] = b->inverse_spacing[axis], aux[2 * FIELDS + 1] = 0.5;
      flux(p, in, aux, fluxes[side]);
    }
    EACH(s, SPECIES) rate[s] += (fluxes[0][s] - fluxes[1][s]) * b->inverse_spacing[axis];
  }
}

/* Runs BODY for each cell i, the j-th of its segment, and AFTER for each row, which begins at `row`. */
#define CELLS(BODY, AFTER)                                                                      \
  for (int64_t x = 0; x < b.count[0]; x++)                                                      \
    for (int64_t y = 0; y < b.count[1]; y++) {                                                  \
      const int64_t row = b.first + x * b.stride[0] + y * b.stride[1], place[2] = {x, y};       \
      int64_t offset[3][2];                                                                     \
      EACH(a, 2) {                                                                              \
        offset[a][0] = b.closed[a][0] && place[a] == 0 ? 0 : -b.stride[a];                      \
        offset[a][1] = b.closed[a][1] && place[a] == b.count[a] - 1 ? 0 : b.stride[a];          \
      }                                                                                         \
      for (int64_t z = 0; z < b.count[2]; z += SEGMENT) {                                       \
        const int64_t count = b.count[2] - z < SEGMENT ? b.count[2] - z : SEGMENT;              \
        _Pragma("GCC ivdep") for (int64_t j = 0; j < count; j++) {                              \
          const int64_t i = row + z + j;                                                        \
          BODY                                                                                  \
        }                                                                                       \
      }                                                                                         \
      AFTER                                                                                     \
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
  memcpy(p, b.scalars, sizeof p)

void begin(Block *block, double dt, double share) {
  LOCAL(block);
  block->dt = dt;
  memset(block->supplied, 0, sizeof block->supplied);
  CELLS(EACH(s, SPECIES) b.last[s * b.size + i] = b.start[s * b.size + i] + share * dt * b.slope[s * b.size + i];
        , mirror(&b, b.last, row);)
}

/* Writes the next stage over `older`. The second stage has no older one but the start. */
void stage(Block *block, const double *weights, int is_second) {
  LOCAL(block);
  const double wa = weights[0], wb = weights[1], wc = weights[2] * b.dt, wd = weights[3] * b.dt, we = weights[4] * b.dt;
  const double *older = is_second ? b.start : b.older;
  CELLS(
      double source[SPECIES]; double rate[SPECIES]; cell_rate(&b, p, b.last, i, offset, source, rate);
      EACH(s, SPECIES) {
        const int64_t k = s * b.size + i;
        const double start = b.start[k];
        b.older[k] = start + (wa * (b.last[k] - start) + wb * (older[k] - start) + wc * rate[s] + wd * b.slope[k]);
        block->supplied[s][j] += we * source[s];
      },
      mirror(&b, b.older, row);)
}

/* Writes the rate of the last stage over `older`. The rows of `out` are those of Stages.finish. */
void finish(Block *block, const double *absolute, double relative, double (*out)[SPECIES]) {
  LOCAL(block);
  double sums[5][SPECIES][SEGMENT], floor[SPECIES];
  const int64_t used = b.count[2] < SEGMENT ? b.count[2] : SEGMENT;
  memcpy(floor, absolute, sizeof floor);
  EACH(r, 5) EACH(s, SPECIES) for (int j = 0; j < used; j++) sums[r][s][j] = r < 2 ? -INFINITY : 0;
  CELLS(
      double source[SPECIES]; double rate[SPECIES]; cell_rate(&b, p, b.last, i, offset, source, rate);
      EACH(s, SPECIES) {
        const int64_t k = s * b.size + i;
        const double start = b.start[k];
        const double value = b.last[k];
        const double error = (0.8 * (start - value) + 0.4 * b.dt * (b.slope[k] + rate[s])) /
                             (floor[s] + relative * larger(fabs(start), fabs(value)));
        b.older[k] = rate[s];
        sums[0][s][j] = larger(-value, sums[0][s][j]);
        sums[1][s][j] = larger(value, sums[1][s][j]);
        sums[2][s][j] += value;
        sums[3][s][j] += source[s];
        sums[4][s][j] += error * error;
      }, )
  EACH(s, SPECIES) {
    double lowest = -INFINITY, highest = -INFINITY, mass = 0, sources = 0, supplied = 0, squares = 0;
    for (int j = 0; j < used; j++) {
      lowest = larger(sums[0][s][j], lowest), highest = larger(sums[1][s][j], highest), mass += sums[2][s][j];
      sources += sums[3][s][j], supplied += block->supplied[s][j], squares += sums[4][s][j];
    }
    out[0][s] = lowest, out[1][s] = highest, out[2][s] = mass * b.volume, out[3][s] = sources * b.volume;
    out[4][s] = supplied * b.volume, out[5][s] = squares;
  }
}
