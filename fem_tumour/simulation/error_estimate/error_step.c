/* One step of e' = J e + tau, by BDF2. It spans many steps of the run, and two things let it.

   The run's own slope y' solves the equation without tau. So the part of e along y', which is a
   shift in time such as the lag of a front, is taken out before the step and put back after it.

   The formula's leading coefficient is fitted in each cell, so that a linear model would carry
   e = y exactly. A tail or a nadir then keeps its relative error, however fast it grows or dies.
   A species that cannot grow back has only its mass fitted, which conserves that of its error. */

/* A value counts as at least this share of its species' highest, and as at least LEAST. */
static const double DEPTH = 1e-30;
static const double LEAST = 1e-140;
/* A value is scarce below this share of its highest, and not at all above twice that. */
static const double TAIL_TOP = 0.1;
/* A faster loss of mass is left to the formula itself. */
static const double STEEPEST_DECAY = -0.7;
/* A slope that moves a species by this share of its range in a step is too small to follow. */
static const double SLIGHT = 0.05;

/* Finds `highest`, `worst`, `range`, `turn`, `size`, `mass` and `decay`. */
static void survey(Level *level, double dt) {
  enum { HIGHEST, NEGATED_LOWEST, FASTEST, CHANGE, WORST, ROWS };
  double found[ROWS][SPECIES];
  EACH(row, ROWS) EACH(s, SPECIES) found[row][s] = -INFINITY;
  OWN(i) EACH(s, SPECIES) {
    const int64_t k = i * SPECIES + s;
    const double slope = level->slope[k], last = level->last_slope[k];
    found[HIGHEST][s] = larger(level->state[k], found[HIGHEST][s]);
    found[NEGATED_LOWEST][s] = larger(-level->state[k], found[NEGATED_LOWEST][s]);
    found[FASTEST][s] = larger(larger(fabs(slope), fabs(last)), found[FASTEST][s]);
    found[WORST][s] = larger(fabs(level->error[k]), found[WORST][s]);
    found[CHANGE][s] = larger(fabs(slope - last), found[CHANGE][s]);
  }
  maximum_over_ranks(level, (double *)found, ROWS * SPECIES);

  level->turn = 0;
  EACH(s, SPECIES) {
    level->highest[s] = larger(larger(found[HIGHEST][s], found[NEGATED_LOWEST][s]), LEAST);
    level->worst[s] = found[WORST][s];
    level->range[s] = found[HIGHEST][s] + found[NEGATED_LOWEST][s];
    const double slight = SLIGHT * level->range[s] + 1e-10 * level->highest[s];
    /* An oscillation's slope passes through 0, so its size is remembered for a few steps. */
    const double remembered = dt > 0 ? 0.8 * level->pace[s] : 0;
    const double pace = found[FASTEST][s] / level->highest[s];
    level->pace[s] = larger(pace, smaller(remembered, 2 * pace));
    const double moved = level->pace[s] * level->highest[s] * dt;
    level->turn = larger(found[CHANGE][s] * dt / (moved + slight), level->turn);
  }

  double least[SPECIES];
  EACH(s, SPECIES) {
    const double noise = smaller(100 * found[NEGATED_LOWEST][s], 1e-3 * level->highest[s]);
    least[s] = larger(larger(DEPTH * level->highest[s], noise), LEAST);
  }
  OWN(i) EACH(s, SPECIES) {
    const double value = level->state[i * SPECIES + s];
    level->size[i * SPECIES + s] = level->is_signed[s] ? value : larger(value, least[s]);
  }
  fetch_ghosts(level, level->size, SPECIES);

  double mass[SPECIES] = {0};
  OWN(i) EACH(s, SPECIES) mass[s] += level->volume[i] * fabs(level->size[i * SPECIES + s]);
  sum_over_ranks(level, mass, SPECIES);
  EACH(s, SPECIES) {
    const double decay = dt > 0 && !level->is_signed[s] ? log(mass[s] / level->mass[s]) : 0;
    level->decay[s] = larger(smaller(decay, 0), STEEPEST_DECAY);
    level->mass[s] = mass[s];
  }
}

/* The multiple of the last slope that is nearest to the error. Where the slope changes by as much
   as its size it is noise, or the steps are too long for it, and none is taken. */
static double shift_in_time(const Level *level) {
  enum { ALONG, EARLIER, LAST, NEW, EARLIER_CHANGE, CHANGE, ROWS };
  double sums[ROWS] = {0}, scales[SPECIES];
  /* A species that is all but absent may be far smaller than its error. */
  EACH(s, SPECIES) {
    scales[s] = 1 / (level->highest[s] + square(level->worst[s]) / level->highest[s]);
  }
  OWN(i) EACH(s, SPECIES) {
    const int64_t k = i * SPECIES + s;
    const double last = scales[s] * level->last_slope[k];
    sums[ALONG] += level->volume[i] * scales[s] * level->error[k] * last;
    const double earlier = scales[s] * level->earlier_slope[k], new = scales[s] * level->slope[k];
    sums[EARLIER] += level->volume[i] * square(earlier);
    sums[LAST] += level->volume[i] * square(last);
    sums[NEW] += level->volume[i] * square(new);
    sums[EARLIER_CHANGE] += level->volume[i] * square(last - earlier);
    sums[CHANGE] += level->volume[i] * square(new - last);
  }
  sum_over_ranks(level, sums, ROWS);
  const double changed = sqrt(larger(sums[EARLIER_CHANGE] / larger(sums[EARLIER], sums[LAST]),
                                     sums[CHANGE] / larger(sums[LAST], sums[NEW])));
  const double share = smaller(larger((0.9 - changed) / 0.2, 0), 1);
  const double shift = share * sums[ALONG] / larger(sums[LAST], sums[CHANGE]);
  return isfinite(shift) ? shift : 0;
}

/* Finds `in_time`, `in_space` and `reaction_rate`. */
static void weigh_terms(Level *level) {
  double sums[2] = {0}, fastest[SPECIES] = {0};
  OWN(i) EACH(s, SPECIES) {
    const int64_t k = i * SPECIES + s;
    sums[0] += level->volume[i] * fabs(level->defect[k]) / level->highest[s];
    fastest[s] = larger(fabs(level->growth[k]), fastest[s]);
    sums[1] += fabs(level->truncation[k]) / level->highest[s];
  }
  sum_over_ranks(level, sums, 2);
  maximum_over_ranks(level, fastest, SPECIES);
  level->reaction_rate = 0;
  EACH(s, SPECIES) {
    const int is_slower = fastest[s] > 0 && fastest[s] < level->reaction_rate;
    if (is_slower || level->reaction_rate == 0) level->reaction_rate = fastest[s];
  }
  level->in_time = sums[0];
  level->in_space = sums[1];
}

/* Takes `state`, `slope` and `error` as they are, with no step before them. */
void begin(Level *level) {
  copy(level, level->slope, level->last_slope);
  survey(level, 0);
  copy(level, level->size, level->last_size);
  clear(level, level->earlier_error, SPECIES);
  clear(level, level->earlier_size, SPECIES);
  copy(level, level->slope, level->earlier_slope);
}

/* `ratio` is that of dt to the step before. With 0 the formula is backward Euler.
   `shifts` says whether y' may be taken out, which needs equations that do not depend on t.
   `fits` says whether the leading coefficient is fitted.
   It leaves the right side and a first guess in the vectors 6 and 7, and returns the shift. */
double set_up_step(Level *level, double dt, double ratio, int shifts, int fits) {
  double last_decay[SPECIES];
  EACH(s, SPECIES) last_decay[s] = level->decay[s];
  survey(level, dt);
  linearise(level, dt);
  weigh_terms(level);
  const double shift = shifts ? shift_in_time(level) : 0;

  /* The formula is e' = now e - last e_n + earlier e_(n-1). */
  const double last = (1 + ratio) / dt;
  const double earlier = square(ratio) / (1 + ratio) / dt;
  const double now = last - earlier;

  double kept[SPECIES];
  EACH(s, SPECIES) kept[s] = exp(level->decay[s]);

  double *right_side = vector(level, 6), *rest = vector(level, 7);
  OWN(i) EACH(s, SPECIES) {
    const int64_t k = i * SPECIES + s;
    const double volume = level->volume[i];
    const double size = level->size[k], last_size = level->last_size[k];
    const double last_rest = level->error[k] - shift * level->last_slope[k];
    const double earlier_rest = level->earlier_error[k] - shift * level->earlier_slope[k];

    double *diagonal = level->diagonal + i * BLOCK + s * SPECIES + s;
    double leading = volume * now;
    double carried = 1, earlier_size = last_size;
    if (fits && !level->can_grow[s]) {
      leading += volume * (now * level->decay[s] - earlier * last_decay[s]);
      carried = kept[s];
    } else if (fits && !level->is_signed[s]) {
      /* An error falls with its value, and grows with it as far as the reaction explains that.
         The tail of a pulled front grows at twice the reaction's rate. */
      const double exponent = smaller(2 * dt * level->growth[k], 200);
      const double most = size > last_size && exponent > 0 ? exp(exponent) : 1;
      const double scarcity = smaller(larger(2 - size / (TAIL_TOP * level->highest[s]), 0), 1);
      const double factor = kept[s] + scarcity * (smaller(size / last_size, most) - kept[s]);
      const double history = factor * (last * last_size - earlier * level->earlier_size[k]);
      const double fitted = (level->two_point_rate[k] + volume * history) / size;
      const double plain = volume * (now + now * level->decay[s] - earlier * last_decay[s]);
      leading = scarcity > 0 ? fitted : plain;
      earlier_size = factor * last_size;
      if (size > last_size) {
        /* Noise rises with no slope or no rate to show for it, and no error may follow that. */
        const double shown = (larger(level->slope[k], 0) + history) / size;
        const double least = volume * (0.8 * now - larger(level->growth[k], 0));
        leading = larger(leading + volume * larger(now - shown, 0), least - *diagonal);
      }

      /* What exceeds the value itself is no relative error, and does not grow. */
      const int is_beyond = factor > 1 && fabs(last_rest) > last_size;
      carried = is_beyond ? 1 + (factor - 1) * last_size / fabs(last_rest) : factor;
    }
    *diagonal += leading;
    level->leading[k] = leading;
    right_side[k] = volume * carried * (last * last_rest - earlier * earlier_rest) +
                    volume * level->defect[k] + level->truncation[k];
    rest[k] = carried * last_rest;

    level->earlier_size[k] = earlier_size;
    level->earlier_error[k] = carried * level->error[k];
    level->earlier_slope[k] = carried * level->last_slope[k];
  }
  return shift;
}

/* The vector 7 holds the solution. */
void finish_step(Level *level, double shift) {
  const double *rest = vector(level, 7);
  for (int64_t k = 0; k < level->owned_cells * SPECIES; k++) {
    level->error[k] = rest[k] + shift * level->slope[k];
  }
  copy(level, level->size, level->last_size);
  copy(level, level->slope, level->last_slope);
}

void advance(Level *level, double dt, double ratio, int shifts, int fits) {
  const double shift = set_up_step(level, dt, ratio, shifts, fits);
  solve(level, vector(level, 6), vector(level, 7));
  finish_step(level, shift);
}

/* That of the state which `begin` has taken. */
void find_truncation(Level *level) { linearise(level, 0); }

/* (3, SPECIES): the integrals of the squares of the error, the run and the true solution. */
void squared_norms(const Level *level, double *out) {
  double sums[3][SPECIES] = {{0}};
  OWN(i) EACH(s, SPECIES) {
    const int64_t k = i * SPECIES + s;
    sums[0][s] += level->volume[i] * (square(level->error[k]) + level->slip[k]);
    sums[1][s] += level->volume[i] * square(level->state[k]);
    sums[2][s] += level->volume[i] * square(level->state[k] - level->error[k]);
  }
  sum_over_ranks(level, (double *)sums, 3 * SPECIES);
  memcpy(out, sums, sizeof sums);
}
