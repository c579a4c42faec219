/* Ends a step on Cartesian cells: the rate of its last stage, its error, and its statistics.
   Stages.finish in stepping/explicit/stages.py does the same for any mesh. */

/* The rows of the result. */
enum {
  NEGATED_LOWEST,
  HIGHEST,
  MASS,
  SOURCES,
  SUPPLIED,
  SQUARED_ERRORS,
  NEGATED_LEAST_RATIO,
  GREATEST_RATIO,
  LOST,
  MEASURES
};

/* Each measure is gathered in SEGMENT parts, to vectorise. Rows are a cache line longer than that,
   or all would compete for the same few places in the cache. */
typedef double Parts[MEASURES][SPECIES][SEGMENT + 8] __attribute__((aligned(64)));

/* A measure of no cells. */
static const double AT_FIRST[MEASURES] = {
    [NEGATED_LOWEST] = -INFINITY,
    [HIGHEST] = -INFINITY,
    [NEGATED_LEAST_RATIO] = -1,
    [GREATEST_RATIO] = 1,
};

INLINE bool is_integral(int measure) {
  return measure == MASS || measure == SOURCES || measure == SUPPLIED;
}

/* All other measures are maxima. */
INLINE bool is_sum(int measure) { return is_integral(measure) || measure == SQUARED_ERRORS; }

INLINE void keep_larger(double *kept, double value) { *kept = larger(value, *kept); }

INLINE void measure_segment(const Block *block, const Scalars p, const Segment *segment,
                            RowFluxes along, const Limits *limits, double relative,
                            bool follows_scarce, Parts parts) {
  INDEPENDENT_ITERATIONS
  for (int64_t j = 0; j < segment->count; j++) {
    double sources[SPECIES], rates[SPECIES];
    cell_rate(block, p, segment, along, j, sources, rates);
    EACH(s, SPECIES) {
      const int64_t k = s * block->size + segment->first + j;
      const double start = block->start[k];
      const double value = block->last[k];
      const double excess = excess_rise(limits + s, start, value);
      const double least_size =
          follows_scarce ? error_floor(limits + s, start, value, excess) : limits[s].negligible;
      const double tolerance = relative * (least_size + larger(fabs(start), fabs(value)));
      /* The estimate of Sommeijer, Shampine and Verwer, "RKC" (1998). */
      const double error = 0.8 * (start - value) + 0.4 * block->dt * (block->slope[k] + rates[s]);
      const double scaled_error = error / tolerance;

      block->older[k] = rates[s];
      keep_larger(&parts[NEGATED_LOWEST][s][j], -value);
      keep_larger(&parts[HIGHEST][s][j], value);
      parts[MASS][s][j] += value;
      parts[SOURCES][s][j] += sources[s];
      parts[SQUARED_ERRORS][s][j] += scaled_error * scaled_error;
      if (follows_scarce) {
        const double ratio = followed_ratio(limits + s, start, value, excess);
        keep_larger(&parts[NEGATED_LEAST_RATIO][s][j], -ratio);
        keep_larger(&parts[GREATEST_RATIO][s][j], ratio);
        keep_larger(&parts[LOST][s][j], is_lost(limits + s, start, value, excess));
      }
    }
  }
}

INLINE void clear_parts(const Block *block, int used, Parts parts) {
  EACH(s, SPECIES) {
    EACH(measure, MEASURES) {
      for (int j = 0; j < used; j++) {
        /* The stages have gathered the supplied mass already. */
        const double supplied = block->supplied[s * SEGMENT + j];
        parts[measure][s][j] = measure == SUPPLIED ? supplied : AT_FIRST[measure];
      }
    }
  }
}

INLINE void combine_parts(const Block *block, int used, Parts parts, double *out) {
  EACH(s, SPECIES) {
    double total[MEASURES];
    EACH(measure, MEASURES) total[measure] = AT_FIRST[measure];
    for (int j = 0; j < used; j++) {
      EACH(measure, MEASURES) {
        const double part = parts[measure][s][j];
        total[measure] = is_sum(measure) ? total[measure] + part : larger(part, total[measure]);
      }
    }
    EACH(measure, MEASURES) {
      out[measure * SPECIES + s] = total[measure] * (is_integral(measure) ? block->cell_volume : 1);
    }
  }
}

INLINE void measure_block(const Block *shared, const Limits *limits, double relative,
                          bool follows_scarce, double *out) {
  const Block block = *shared;
  Scalars p;
  copy_scalars(p, block.scalars);
  const int used = block.count[Z] < SEGMENT ? block.count[Z] : SEGMENT;
  Parts parts;
  clear_parts(&block, used, parts);

  for (int64_t layer = 0; layer < block.count[LAYER_AXIS]; layer++) {
    for (int64_t row = 0; row < rows_in_layer(&block); row++) {
      for (int64_t z = 0; z < block.count[Z]; z += SEGMENT) {
        Segment segment;
        RowFluxes along;
        open_segment(&block, p, 0, layer, row, z, &segment, along);
        measure_segment(&block, p, &segment, along, limits, relative, follows_scarce, parts);
      }
    }
  }
  combine_parts(&block, used, parts, out);
}

/* Writes the rate of the last stage over `older`, and the (MEASURES, SPECIES) results to `out`. */
void finish(const Block *block, const double *given_limits, double relative, double *out) {
  Limits limits[SPECIES];
  memcpy(limits, given_limits, sizeof limits);
  bool follows_scarce = false;
  EACH(s, SPECIES) follows_scarce |= limits[s].scarce > 0;

  /* Each case has code of its own. */
  if (follows_scarce) {
    measure_block(block, limits, relative, true, out);
  } else {
    measure_block(block, limits, relative, false, out);
  }
}
