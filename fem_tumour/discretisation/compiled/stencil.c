/* The stages of an explicit method on Cartesian cells, each fused with the rate that it takes.
   stepping/explicit/stages.py has the same arithmetic for any mesh.

   Each function works on a private copy of the block, so that the compiler knows that no store
   changes it. */

/* A row of `weights`. The stage is Y + a (last - Y) + b (older - Y) + dt (c R(last) + d F). */
typedef struct {
  double a, b, c, d;
  double e;         /* the weight of the sources in the supplied masses */
  double memory[3]; /* of that change, and of those in the last two steps; most often 1, 0, 0 */
} Weights;

/* The layers [first, end) that a pass visits. Earlier passes have visited those since `opening`. */
typedef struct {
  int64_t opening, first, end;
} Layers;

void mirror_fields(const Block *block, double *fields) {
  for (int64_t layer = 0; layer < block->count[LAYER_AXIS]; layer++) {
    for (int64_t row = 0; row < rows_in_layer(block); row++) {
      mirror_row_ends(block, fields, FIELDS, row_start(block, layer, row));
    }
  }
}

/* last = Y + share dt F */
void first_stage(Block *shared, double dt, double share) {
  shared->dt = dt;
  const Block block = *shared;
  memset(block.supplied, 0, sizeof(double) * SPECIES * SEGMENT);

  for (int64_t layer = 0; layer < block.count[LAYER_AXIS]; layer++) {
    for (int64_t row = 0; row < rows_in_layer(&block); row++) {
      const int64_t first = row_start(&block, layer, row);
      INDEPENDENT_ITERATIONS
      for (int64_t i = first; i < first + block.count[Z]; i++) {
        EACH(s, SPECIES) {
          const int64_t k = s * block.size + i;
          block.last[k] = block.start[k] + share * dt * block.slope[k];
        }
      }
      mirror_row_ends(&block, block.last, SPECIES, first);
    }
  }
}

/* Writes the next stage of one segment over block->older. `older` holds the values to read. */
INLINE void advance_segment(const Block *block, const Scalars p, const Segment *segment,
                            RowFluxes along, const Weights *weights, bool has_memory,
                            const double *older) {
  const double c_dt = weights->c * block->dt;
  const double d_dt = weights->d * block->dt;
  const double e_dt = weights->e * block->dt;

  INDEPENDENT_ITERATIONS
  for (int64_t j = 0; j < segment->count; j++) {
    double sources[SPECIES], rates[SPECIES];
    cell_rate(block, p, segment, along, j, sources, rates);
    EACH(s, SPECIES) {
      const int64_t k = s * block->size + segment->first + j;
      const double start = block->start[k];
      double change = weights->a * (block->last[k] - start) + weights->b * (older[k] - start) +
                      c_dt * rates[s] + d_dt * block->slope[k];
      if (has_memory) {
        change = weights->memory[0] * change + weights->memory[1] * (start - block->before[k]) +
                 weights->memory[2] * (block->before[k] - block->earlier[k]);
      }
      block->older[k] = start + change;
      block->supplied[s * SEGMENT + j] += e_dt * sources[s];
    }
  }
}

/* `turn` counts the stages since `last` and `older` were named. They swap at each. */
INLINE void advance_layers(const Block *shared, Weights weights, bool has_memory, int turn,
                           bool is_second_stage, Layers layers) {
  Block block = *shared;
  Scalars p;
  copy_scalars(p, block.scalars);
  block.fluxes_behind += turn * block.fluxes_behind_size;
  if (turn % 2) {
    block.last = shared->older;
    block.older = shared->last;
  }
  /* The second stage of a step has no older one but the start. */
  const double *older = is_second_stage ? block.start : block.older;

  for (int64_t layer = layers.first; layer < layers.end; layer++) {
    for (int64_t row = 0; row < rows_in_layer(&block); row++) {
      for (int64_t z = 0; z < block.count[Z]; z += SEGMENT) {
        Segment segment;
        RowFluxes along;
        open_segment(&block, p, layers.opening, layer, row, z, &segment, along);
        advance_segment(&block, p, &segment, along, &weights, has_memory, older);
      }
      mirror_row_ends(&block, block.older, SPECIES, row_start(&block, layer, row));
    }
  }
}

/* Stage `turn` of a wave, in some layers. The common case, without memory, has code of its own. */
static void stage(const Block *block, const double *all_weights, int turn, bool is_second_stage,
                  Layers layers) {
  const Weights weights = ((const Weights *)all_weights)[turn];
  if (weights.memory[0] != 1 || weights.memory[1] != 0 || weights.memory[2] != 0) {
    advance_layers(block, weights, true, turn, is_second_stage, layers);
  } else {
    advance_layers(block, weights, false, turn, is_second_stage, layers);
  }
}

/* Several stages in one sweep, each REACH layers behind the one before, so that all but the first
   find their data in the cache. Beside another rank each stops as much further in, for want of
   ghosts.
   `depth` layers are taken at a time. `follows_first` says that only first_stage came before. */
void wave(const Block *block, const double *weights, int stages, int follows_first, int64_t depth) {
  const int64_t total = block->count[LAYER_AXIS];
  for (int64_t front = 0; front < total + (stages - 1) * REACH; front += depth) {
    for (int turn = 0; turn < stages; turn++) {
      const int64_t lag = turn * REACH;
      const int64_t lowest = block->closed_low[LAYER_AXIS] ? 0 : lag;
      const int64_t highest = block->closed_high[LAYER_AXIS] ? total : total - lag;
      const int64_t first = front - lag;
      const int64_t end = first + depth;
      const Layers layers = {
          .opening = lowest,
          .first = first > lowest ? first : lowest,
          .end = end < highest ? end : highest,
      };
      stage(block, weights, turn, follows_first && turn == 0, layers);
    }
  }
}

/* The layers beside other ranks that a wave left out of one of its stages. */
void wave_edges(const Block *block, const double *weights, int turn) {
  const int64_t total = block->count[LAYER_AXIS];
  if (!block->closed_low[LAYER_AXIS]) {
    stage(block, weights, turn, false, (Layers){.opening = 0, .first = 0, .end = turn * REACH});
  }
  if (!block->closed_high[LAYER_AXIS]) {
    const int64_t first = total - turn * REACH;
    stage(block, weights, turn, false, (Layers){.opening = first, .first = first, .end = total});
  }
}
