/* Solves with the level's block matrix, by van der Vorst's BiCGStab (1992) with an ILU that changes
   the diagonal alone. That is ILU(0) where no three cells are neighbours of one another. */

/* The preconditioned residual falls by this factor, or for so many iterations. */
static const double REDUCTION = 0.03;
enum { MOST_ITERATIONS = 100 };

/* out += factor block x */
INLINE void add_product(const double *block, const double *x, double factor, double *restrict out) {
  EACH(s, SPECIES) {
    double sum = 0;
    EACH(j, SPECIES) sum += block[s * SPECIES + j] * x[j];
    out[s] += factor * sum;
  }
}

/* The same with a block between two cells. */
INLINE void add_coupling(const Level *level, const double *entries, const double *x, double factor,
                         double *restrict out) {
  EACH(s, SPECIES) {
    double sum = 0;
    EACH(j, SPECIES) {
      if (is_coupled(level, s, j)) sum += *entries++ * x[j];
    }
    out[s] += factor * sum;
  }
}

INLINE void expand(const Level *level, const double *entries, double *restrict block) {
  EACH(s, SPECIES) {
    EACH(j, SPECIES) block[s * SPECIES + j] = is_coupled(level, s, j) ? *entries++ : 0;
  }
}

INLINE void multiply_blocks(const double *a, const double *b, double *restrict out) {
  EACH(s, SPECIES) {
    EACH(j, SPECIES) {
      double sum = 0;
      for (int k = 0; k < SPECIES; k++) sum += a[s * SPECIES + k] * b[k * SPECIES + j];
      out[s * SPECIES + j] = sum;
    }
  }
}

/* In place, by Gauss-Jordan. Pivoting would spill a plentiful species into a scarce one. */
INLINE void invert(double *block) {
  EACH(k, SPECIES) {
    double *row = block + k * SPECIES;
    const double inverse = row[k] != 0 ? 1 / row[k] : 0;
    row[k] = 1;
    EACH(j, SPECIES) row[j] *= inverse;
    for (int s = 0; s < SPECIES; s++) {
      if (s == k) continue;
      const double factor = block[s * SPECIES + k];
      block[s * SPECIES + k] = 0;
      EACH(j, SPECIES) block[s * SPECIES + j] -= factor * row[j];
    }
  }
}

/* Facets are sorted by their left cell, which has the lower number. */
static void factorise(const Level *level) {
  memcpy(level->pivot, level->diagonal, sizeof(double) * BLOCK * level->owned_cells);
  int64_t f = 0;
  OWN(i) {
    invert(level->pivot + i * BLOCK);
    for (; f < level->facets && level->left[f] == i; f++) {
      const int64_t right = level->right[f];
      if (right >= level->owned_cells) continue;
      double upper[BLOCK], lower[BLOCK], scaled[BLOCK], eliminated[BLOCK];
      expand(level, block_of(level, level->upper, f), upper);
      expand(level, block_of(level, level->lower, f), lower);
      multiply_blocks(level->pivot + i * BLOCK, upper, scaled);
      multiply_blocks(lower, scaled, eliminated);
      for (int k = 0; k < BLOCK; k++) level->pivot[right * BLOCK + k] -= eliminated[k];
    }
  }
}

/* In place. What the forward sweep leaves in the ghosts is never read. */
static void precondition(const Level *level, double *x) {
  int64_t f = 0;
  OWN(i) {
    double solved[SPECIES] = {0};
    add_product(level->pivot + i * BLOCK, x + i * SPECIES, 1, solved);
    EACH(s, SPECIES) x[i * SPECIES + s] = solved[s];
    for (; f < level->facets && level->left[f] == i; f++) {
      add_coupling(level, block_of(level, level->lower, f), solved, -1,
                   x + (int64_t)level->right[f] * SPECIES);
    }
  }
  for (int64_t i = level->owned_cells - 1; i >= 0; i--) {
    double later[SPECIES] = {0};
    for (; f > 0 && level->left[f - 1] == i; f--) {
      const int64_t right = level->right[f - 1];
      if (right >= level->owned_cells) continue;
      add_coupling(level, block_of(level, level->upper, f - 1), x + right * SPECIES, 1, later);
    }
    add_product(level->pivot + i * BLOCK, later, -1, x + i * SPECIES);
  }
}

static void multiply(const Level *level, double *x, double *restrict out) {
  if (level->is_exact) {
    level->run_product(x, out);
    for (int64_t k = 0; k < level->owned_cells * SPECIES; k++) out[k] += level->leading[k] * x[k];
    return;
  }

  fetch_ghosts(level, x, SPECIES);
  clear(level, out, SPECIES);
  int64_t f = 0;
  OWN(i) {
    double row[SPECIES] = {0};
    add_product(level->diagonal + i * BLOCK, x + i * SPECIES, 1, row);
    for (; f < level->facets && level->left[f] == i; f++) {
      const int64_t right = level->right[f];
      add_coupling(level, block_of(level, level->upper, f), x + right * SPECIES, 1, row);
      add_coupling(level, block_of(level, level->lower, f), x + i * SPECIES, 1,
                   out + right * SPECIES);
    }
    EACH(s, SPECIES) out[i * SPECIES + s] += row[s];
  }
}

static double weighted_dot(const Level *level, const double *weights, const double *a,
                           const double *b) {
  double parts[SPECIES] = {0}, sum = 0;
  OWN(i) EACH(s, SPECIES) {
    const int64_t k = i * SPECIES + s;
    parts[s] += (weights[k] * a[k]) * (weights[k] * b[k]);
  }
  EACH(s, SPECIES) sum += parts[s];
  sum_over_ranks(level, &sum, 1);
  return sum;
}

/* Each value counts against its own size, but a scarce one against a share of its species'. A
   species that is all but absent counts against its error, which may be far larger. */
static void find_weights(const Level *level, const double *r, const double *x, double *weights) {
  double scales[SPECIES];
  EACH(s, SPECIES) scales[s] = 0.01 * level->highest[s];
  OWN(i) EACH(s, SPECIES) {
    scales[s] = larger(fabs(r[i * SPECIES + s]) + fabs(x[i * SPECIES + s]), scales[s]);
  }
  maximum_over_ranks(level, scales, SPECIES);
  OWN(i) EACH(s, SPECIES) {
    weights[i * SPECIES + s] = 1 / (fabs(level->size[i * SPECIES + s]) + scales[s]);
  }
}

/* x holds the first guess. The right side r is used up, and so are the vectors 0 to 5. If the
   iteration fails, x is the best that it has passed through. */
static void solve(Level *level, double *r, double *x) {
  const int64_t count = level->owned_cells * SPECIES;
  double *shadow = vector(level, 0), *p = vector(level, 1), *v = vector(level, 2);
  double *t = vector(level, 3), *weights = vector(level, 4), *best = vector(level, 5);

  factorise(level);
  multiply(level, x, v);
  for (int64_t k = 0; k < count; k++) r[k] -= v[k];
  precondition(level, r);
  find_weights(level, r, x, weights);
  copy(level, r, shadow);
  copy(level, r, p);
  for (int64_t k = 0; k < count; k++) best[k] = x[k] + r[k];

  double rho = weighted_dot(level, weights, r, r);
  double least = rho;
  const double enough = square(REDUCTION) * rho;
  for (int iteration = 0; iteration < MOST_ITERATIONS && rho != 0; iteration++) {
    level->iterations++;
    multiply(level, p, v);
    precondition(level, v);
    const double alpha = rho / weighted_dot(level, weights, shadow, v);
    for (int64_t k = 0; k < count; k++) {
      x[k] += alpha * p[k];
      r[k] -= alpha * v[k];
    }
    if (weighted_dot(level, weights, r, r) <= enough) return;

    multiply(level, r, t);
    precondition(level, t);
    const double omega = weighted_dot(level, weights, t, r) / weighted_dot(level, weights, t, t);
    for (int64_t k = 0; k < count; k++) {
      x[k] += omega * r[k];
      r[k] -= omega * t[k];
    }
    const double left_over = weighted_dot(level, weights, r, r);
    if (left_over <= enough) return;
    if (!isfinite(left_over)) break;
    if (left_over < least) {
      least = left_over;
      copy(level, x, best);
    }

    const double next_rho = weighted_dot(level, weights, shadow, r);
    const double beta = next_rho / rho * alpha / omega;
    for (int64_t k = 0; k < count; k++) p[k] = r[k] + beta * (p[k] - omega * v[k]);
    rho = next_rho;
  }
  copy(level, best, x);
}
