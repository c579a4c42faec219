/* The Jacobian of the two-point scheme, and the truncation error tau of the run's own scheme:
   its rate in the true cell means, less their true rate.

   With T the rate from transport along one axis, a the drift and h the width of a cell, the flux
   through a facet is off by

     -h^2/12 T'                        in any two-point flux,
     -|a| h/2 c'                       more under upwinding,
     (1/2 - W) h T - h^2/12 a' c'      more under exponential fitting.

   W is the weight of the complete flux of ten Thije Boonkkamp and Anthonissen, J. Sci. Comput. 46
   (2011). The reactions in a cell are off by -h^2/24 f''[c', c'].

   On a graph that is coarser than the run's mesh, each part is scaled back by its own order. */

/* The order of what facet_terms gives, with SPECIES values each. The slopes come last. */
enum { FLUX, UPWIND_FLUX, SPEED, DIFFUSIVITY, LEFT_DIFFUSIVITY, RIGHT_DIFFUSIVITY, SLOPES };
typedef double FacetTerms[SLOPES + 2 * SPECIES][SPECIES];

/* Each second difference of T makes its error of two orders higher, and this much smaller. The
   series has about 0.16. More allows for the shortest waves, which the cells cannot show. */
static const double HIGHER_ORDER = 0.35;
/* A species that changes by this share of its range across one facet has a front there. */
static const double FRONT = 0.3;

static void terms_between(const Level *level, int64_t f, const double *fields, FacetTerms out) {
  const int64_t left = level->left[f];
  const int64_t right = level->right[f];
  /* With the run's own numerical diffusion, J is as stable as the run is. */
  const double upwinding = level->flux == UPWIND ? 1 / level->coarseness : 0;
  level->facet_terms(level->scalars, level->size + left * SPECIES, level->size + right * SPECIES,
              fields + left * FIELDS, fields + right * FIELDS, level->transmissibility[f],
              level->share[f], upwinding, level->normal + (level->uses_normals ? 3 * f : 0),
              (double *)out);
}

/* `values` are the species and then the fields. */
static void reactions(const Level *level, const double *values, double *out) {
  level->source(level->scalars, values, values + SPECIES, out);
}

INLINE void read_values(const Level *level, int64_t i, double *out) {
  EACH(s, SPECIES) out[s] = level->size[i * SPECIES + s];
  for (int k = 0; k < FIELDS; k++) out[SPECIES + k] = level->fields[i * FIELDS + k];
}

INLINE double *along_axis(const Level *level, double *values, int64_t i, int axis) {
  return values + (i * level->axes + axis) * SPECIES;
}

INLINE void add_flow(const Level *level, int64_t f, int s, double flux, double *out) {
  out[(int64_t)level->left[f] * SPECIES + s] -= level->area[f] * flux;
  out[(int64_t)level->right[f] * SPECIES + s] += level->area[f] * flux;
}

/* How far a facet has the high-order flux. The limiter acts where the two values differ about
   threefold, and leaves little of it at tenfold. */
INLINE double high_order_share(const Level *level, int64_t f, int s) {
  if (level->flux != HIGH_ORDER) return 0;
  const int64_t left = level->left[f];
  const int64_t right = level->right[f];
  if (level->smoothness >= 0) {
    const double *is_smooth = level->fields + level->smoothness;
    if (is_smooth[left * FIELDS] * is_smooth[right * FIELDS] < 0.99) return 0;
  }
  if (level->is_signed[s]) return 1;
  const double on_left = level->size[left * SPECIES + s];
  const double on_right = level->size[right * SPECIES + s];
  const double contrast = fabs(on_right - on_left) / (on_left + on_right) / level->coarseness;
  return smaller(larger((0.9 - contrast) / 0.4, 0), 1);
}

/* How far each value rises and falls from a cell to its neighbours. One of the two is 0 beside a
   jump, which no cell has within it. */
static void find_variations(const Level *level) {
  clear(level, level->variation, 2 * VALUES);
  FACETS(f) {
    double left[VALUES], right[VALUES];
    read_values(level, level->left[f], left);
    read_values(level, level->right[f], right);
    double *of_left = level->variation + (int64_t)level->left[f] * 2 * VALUES;
    double *of_right = level->variation + (int64_t)level->right[f] * 2 * VALUES;
    for (int k = 0; k < VALUES; k++) {
      const double rise = right[k] - left[k];
      of_left[k] = larger(rise, of_left[k]);
      of_left[VALUES + k] = larger(-rise, of_left[VALUES + k]);
      of_right[k] = larger(-rise, of_right[k]);
      of_right[VALUES + k] = larger(rise, of_right[VALUES + k]);
    }
  }
  fetch_ghosts(level, level->variation, 2 * VALUES);
}

/* The curvature of the reactions, along the limited slope across a facet. */
static void add_reaction_error(const Level *level, int64_t f) {
  const int64_t cells[2] = {level->left[f], level->right[f]};
  double low[VALUES], middle[VALUES], high[VALUES];
  read_values(level, cells[0], low);
  read_values(level, cells[1], high);
  for (int k = 0; k < VALUES; k++) {
    double half = fabs(high[k] - low[k]) / 2;
    EACH(side, 2) {
      const double *variation = level->variation + cells[side] * 2 * VALUES;
      half = smaller(half, smaller(variation[k], variation[VALUES + k]));
    }
    half = copysign(half, high[k] - low[k]);
    middle[k] = (low[k] + high[k]) / 2;
    low[k] = middle[k] - half;
    high[k] = middle[k] + half;
  }

  double at_low[SPECIES], at_middle[SPECIES], at_high[SPECIES];
  reactions(level, low, at_low);
  reactions(level, middle, at_middle);
  reactions(level, high, at_high);
  const double weight =
      level->area[f] / (12 * level->transmissibility[f] * square(level->coarseness));
  EACH(s, SPECIES) {
    const double curvature = at_low[s] - 2 * at_middle[s] + at_high[s];
    if (!isfinite(curvature)) continue;
    EACH(side, 2) level->truncation[cells[side] * SPECIES + s] -= weight * curvature;
  }
}

/* Cells can pin a front between two stable states, if it is thinner than they are (Keener, SIAM J.
   Appl. Math. 47, 1987). They can also hurry
   it on. No linear equation sees either, so count the tissue between it and the true front. */
static void add_slip(const Level *level, int64_t f, int s, double diffusivity, double dt) {
  const int64_t cells[2] = {level->left[f], level->right[f]};
  const double ends[2] = {level->size[cells[0] * SPECIES + s], level->size[cells[1] * SPECIES + s]};
  const double jump = fabs(ends[1] - ends[0]);

  /* The reaction must be strongest between the two values, in the setting of either cell. */
  double push = INFINITY;
  for (int side = 0; side < 2; side++) {
    double values[VALUES], beyond[SPECIES], between[SPECIES];
    read_values(level, cells[side], values);
    values[s] = ends[1 - side];
    reactions(level, values, beyond);
    values[s] = (ends[0] + ends[1]) / 2;
    reactions(level, values, between);
    push = smaller(push, (fabs(between[s]) - fabs(beyond[s])) / jump);
  }
  const double transmissibility = level->transmissibility[f];
  if (!(push > diffusivity * square(transmissibility) / 4)) return;

  const double speed = sqrt(2 * diffusivity * push);
  const double run_speed = fabs(level->slope[cells[0] * SPECIES + s]) / (transmissibility * jump);
  const int is_pinned = run_speed < 0.1 * speed;
  if (!is_pinned && push < 4 * diffusivity * square(transmissibility)) return;
  /* A facet between two ranks counts half on each. */
  const double share = cells[1] < level->owned_cells ? 1 : 0.5;
  const double swept = share * level->area[f] * fabs(speed - run_speed) * dt;
  level->slip[cells[0] * SPECIES + s] += square(jump) * swept / level->volume[cells[0]];
}

/* What the flux gains from coefficients that are taken at the centroids. To first order it is
   their resistances that add up, so the error is never more than the flux itself. */
static void add_coefficient_error(const Level *level, int64_t f, const double *flux) {
  FacetTerms with_means;
  terms_between(level, f, level->mean_fields, with_means);
  EACH(s, SPECIES) {
    const double other = with_means[FLUX][s];
    const double share = fabs(other) > fabs(flux[s]) ? fabs(flux[s] / other) : 1;
    add_flow(level, f, s, share * (flux[s] - other), level->truncation);
  }
}

static void add_interior_facet(const Level *level, int64_t f, double dt) {
  const int64_t left = level->left[f];
  const int64_t right = level->right[f];
  const double area = level->area[f];
  FacetTerms terms;
  terms_between(level, f, level->fields, terms);

  double *upper = block_of(level, level->upper, f), *lower = block_of(level, level->lower, f);
  EACH(s, SPECIES) {
    EACH(j, SPECIES) {
      if (!is_coupled(level, s, j)) continue;
      const double by_left = area * terms[SLOPES + j][s];
      const double by_right = area * terms[SLOPES + SPECIES + j][s];
      level->diagonal[left * BLOCK + s * SPECIES + j] += by_left;
      level->diagonal[right * BLOCK + s * SPECIES + j] -= by_right;
      *upper++ = by_right;
      *lower++ = -by_left;
    }
  }

  EACH(s, SPECIES) {
    const double rise = level->size[right * SPECIES + s] - level->size[left * SPECIES + s];
    const double upwinding = -terms[SPEED][s] / 2 * rise;
    add_flow(level, f, s, terms[FLUX][s], level->two_point_rate);
    if (level->flux != EXPONENTIAL) {
      const double share = 1 - high_order_share(level, f, s);
      add_flow(level, f, s, share * upwinding / level->coarseness, level->truncation);
    }

    const double central = terms[UPWIND_FLUX][s] - upwinding;
    const double flow = area * (level->flux == HIGH_ORDER ? central : terms[FLUX][s]);
    along_axis(level, level->transport, left, level->axis[f])[s] -= flow;
    along_axis(level, level->transport, right, level->axis[f])[s] += flow;

    if (FIELDS) {
      const double on_left = terms[LEFT_DIFFUSIVITY][s], on_right = terms[RIGHT_DIFFUSIVITY][s];
      level->contrast[f * SPECIES + s] = (on_left - on_right) / (on_left + on_right + 1e-300);
      /* Nothing crosses a wall, and so nothing errs there. */
      const int is_wall = terms[DIFFUSIVITY][s] == 0 && on_left + on_right > 0;
      if (is_wall) level->contrast[f * SPECIES + s] = NAN;
    }
    if (level->flux == EXPONENTIAL) {
      const double carried = terms[SLOPES + s][s] + terms[SLOPES + SPECIES + s][s];
      const double velocity = copysign(terms[SPEED][s], carried);
      level->drift[2 * f * SPECIES + s] = velocity;
      level->drift[(2 * f + 1) * SPECIES + s] = terms[DIFFUSIVITY][s];
      along_axis(level, level->dilation, left, level->axis[f])[s] += area * velocity;
      along_axis(level, level->dilation, right, level->axis[f])[s] -= area * velocity;
    }
    if (level->coarseness == 1 && fabs(rise) > FRONT * level->range[s] && level->range[s] > 0 &&
        terms[DIFFUSIVITY][s] > 0) {
      add_slip(level, f, s, terms[DIFFUSIVITY][s], dt);
    }
  }
  if (level->has_mean_fields) add_coefficient_error(level, f, terms[FLUX]);
  if (!level->at_centroids) add_reaction_error(level, f);
}

static void terms_at_wall(const Level *level, int64_t b, const double *fields, double *out) {
  level->boundary_terms(level->scalars, level->boundary_kind[b],
                 level->size + (int64_t)level->boundary_cell[b] * SPECIES, fields,
                 level->boundary_transmissibility[b], level->boundary_centroid + 3 * b,
                 level->boundary_normal + (level->uses_normals ? 3 * b : 0), out);
}

/* A condition sees its parameters at the cell's centroid, where it should see them on the wall. */
static void add_condition_error(const Level *level, int64_t b, const double *outflow) {
  const int64_t i = level->boundary_cell[b];
  double fields[FIELDS + 1], terms[2 + SPECIES][SPECIES];
  for (int k = 0; k < FIELDS; k++) {
    fields[k] = level->fields[i * FIELDS + k] + level->to_walls[b * FIELDS + k];
  }
  terms_at_wall(level, b, fields, (double *)terms);
  EACH(s, SPECIES) {
    const double error = level->boundary_area[b] * (terms[0][s] - outflow[s]);
    if (isfinite(error)) level->truncation[i * SPECIES + s] += error;
  }
}

static void add_boundary_facet(const Level *level, int64_t b) {
  const int64_t i = level->boundary_cell[b];
  const int kind = level->boundary_kind[b];
  const double area = level->boundary_area[b];
  double terms[2 + SPECIES][SPECIES];
  terms_at_wall(level, b, level->fields + i * FIELDS, (double *)terms);
  const double *outflow = terms[0];
  const double *to_wall = terms[1];
  if (FIELDS) add_condition_error(level, b, outflow);

  EACH(s, SPECIES) {
    level->two_point_rate[i * SPECIES + s] -= area * outflow[s];
    along_axis(level, level->transport, i, level->boundary_axis[b])[s] -= area * outflow[s];
    EACH(j, SPECIES) {
      const double slope = area * terms[2 + j][s];
      level->diagonal[i * BLOCK + s * SPECIES + j] += slope;
      if (level->condition[kind * SPECIES + s] != INFLUX || level->flux == HIGH_ORDER) continue;
      /* An influx sees the values in the cell, where it should see those on the wall. */
      const double most = larger(fabs(level->size[i * SPECIES + j]), level->highest[j]);
      const double missed = copysign(smaller(fabs(to_wall[j]), most), to_wall[j]);
      level->truncation[i * SPECIES + s] += slope * missed / level->coarseness;
    }
  }
}

static void add_cell(const Level *level, int64_t i) {
  const double volume = level->volume[i];
  const double *size = level->size + i * SPECIES;
  double terms[1 + SPECIES][SPECIES], with_means[SPECIES];
  level->source_terms(level->scalars, size, level->fields + i * FIELDS, (double *)terms);
  if (level->has_mean_fields) {
    level->source(level->scalars, size, level->mean_fields + i * FIELDS, with_means);
  }

  EACH(s, SPECIES) {
    const int64_t k = i * SPECIES + s;
    level->two_point_rate[k] += volume * terms[0][s];
    if (level->has_mixed_derivatives) {
      /* Central differences give them twice the two-point flux's error, along each axis. */
      const double mixed = volume * (level->rate[k] - level->limiting[k]) - level->two_point_rate[k];
      for (int axis = 0; axis < level->axes; axis++) {
        along_axis(level, level->transport, i, axis)[s] += 2 * mixed;
      }
      level->truncation[k] += volume * level->limiting[k];
    }
    if (level->is_exact) level->two_point_rate[k] = volume * level->rate[k];
    level->growth[k] = terms[1 + s][s];
    EACH(j, SPECIES) level->diagonal[i * BLOCK + s * SPECIES + j] -= volume * terms[1 + j][s];
    if (level->has_mean_fields && isfinite(with_means[s])) {
      level->truncation[k] += volume * (terms[0][s] - with_means[s]);
    }

    for (int axis = 0; axis < level->axes; axis++) {
      along_axis(level, level->transport, i, axis)[s] /= volume;
      if (level->flux == EXPONENTIAL) along_axis(level, level->dilation, i, axis)[s] /= volume;
    }
    /* On simplices the two-point flux is too rough to be differenced. */
    if (!level->is_grid) level->transport[k] = level->rate[k] - terms[0][s];
  }
}

/* out = HIGHER_ORDER times minus the second difference along each axis of a grid. */
static void raise_order(const Level *level, double *values, double *out) {
  const double factor = HIGHER_ORDER / square(level->coarseness);
  clear(level, out, level->axes * SPECIES);
  FACETS(f) {
    const int axis = level->axis[f];
    const double *left = along_axis(level, values, level->left[f], axis);
    const double *right = along_axis(level, values, level->right[f], axis);
    EACH(s, SPECIES) {
      along_axis(level, out, level->left[f], axis)[s] -= factor * (right[s] - left[s]);
      along_axis(level, out, level->right[f], axis)[s] += factor * (right[s] - left[s]);
    }
  }
  fetch_ghosts(level, out, level->axes * SPECIES);
}

INLINE double fitting_error(const Level *level, int64_t f, int s) {
  const int64_t left = level->left[f];
  const int64_t right = level->right[f];
  const int axis = level->axis[f];
  const double velocity = level->drift[2 * f * SPECIES + s];
  if (velocity == 0) return 0;

  const double width = 1 / (level->transmissibility[f] * level->coarseness);
  const double diffusivity = level->drift[(2 * f + 1) * SPECIES + s];
  /* This is 1/2 - W to within 10 %: Pe/12 at a small Peclet number, and 1/2 at a large one. */
  const double carried = velocity * width;
  const double weight = carried / (2 * sqrt(square(carried) + square(6 * diffusivity)) + 1e-300);
  const int64_t upwind = velocity > 0 ? left : right;
  const double transport = along_axis(level, level->transport, upwind, axis)[s];

  const double dilation = (along_axis(level, level->dilation, left, axis)[s] +
                           along_axis(level, level->dilation, right, axis)[s]) / 2;
  const double rise = level->size[right * SPECIES + s] - level->size[left * SPECIES + s];
  return weight * width * transport - width / 12 * dilation * rise / level->coarseness;
}

/* At a jump in the diffusivity, each half cell errs as it does at a fixed value, by its share of
   the resistance. `contrast` is the difference of the two diffusivities over their sum. */
INLINE double jump_error(const Level *level, int64_t f, double contrast, double left,
                         double right) {
  const double width = 1 / level->transmissibility[f];
  const double on_left = level->share[f] * width, on_right = width - on_left;
  const double left_resistance = on_left * (1 - contrast);
  const double right_resistance = on_right * (1 + contrast);
  return 2.0 / 3 * (left_resistance * on_left * left - right_resistance * on_right * right) /
         (left_resistance + right_resistance);
}

/* The parts that need the transport of the cells on both sides. */
static void add_flux_errors(const Level *level) {
  const int width = level->axes * SPECIES;
  fetch_ghosts(level, level->transport, width);
  if (level->flux == EXPONENTIAL) fetch_ghosts(level, level->dilation, width);
  const int is_filtered = level->has_lines;
  if (is_filtered) {
    raise_order(level, level->transport, level->filtered);
    raise_order(level, level->filtered, level->dilation);
    raise_order(level, level->dilation, level->filtered);
  }

  const double second_order = 1 / square(level->coarseness);
  FACETS(f) {
    const double *left = along_axis(level, level->transport, level->left[f], level->axis[f]);
    const double *right = along_axis(level, level->transport, level->right[f], level->axis[f]);
    const double factor = second_order / (12 * level->transmissibility[f]);
    EACH(s, SPECIES) {
      double error = factor * (left[s] - right[s]);
      if (is_filtered) {
        const double rise = along_axis(level, level->filtered, level->right[f], level->axis[f])[s] -
                            along_axis(level, level->filtered, level->left[f], level->axis[f])[s];
        error += high_order_share(level, f, s) * (-factor * rise - error);
      }
      const double contrast = FIELDS ? level->contrast[f * SPECIES + s] : 0;
      if (isnan(contrast)) {
        error = 0;
      } else if (contrast != 0) {
        const double at_jump = second_order * jump_error(level, f, contrast, left[s], right[s]);
        error += fabs(contrast) * (at_jump - error);
      }
      if (level->flux == EXPONENTIAL) error += fitting_error(level, f, s);
      add_flow(level, f, s, error, level->truncation);
    }
  }

  /* The gradient over the half cell at a fixed value is off by h/3 c''. */
  for (int64_t b = 0; b < level->boundary_facets; b++) {
    const int64_t i = level->boundary_cell[b];
    const double *transport = along_axis(level, level->transport, i, level->boundary_axis[b]);
    const double half_cell = level->boundary_area[b] / level->boundary_transmissibility[b];
    EACH(s, SPECIES) {
      if (level->condition[level->boundary_kind[b] * SPECIES + s] != FIXED_VALUE) continue;
      level->truncation[i * SPECIES + s] -= second_order * 2 / 3 * half_cell * transport[s];
    }
  }
}

/* Fills the matrix with -J, and finds `truncation`, `two_point_rate` and `growth`. */
static void linearise(const Level *level, double dt) {
  clear(level, level->diagonal, BLOCK);
  clear(level, level->truncation, SPECIES);
  clear(level, level->two_point_rate, SPECIES);
  clear(level, level->transport, level->axes * SPECIES);
  if (level->flux == EXPONENTIAL) clear(level, level->dilation, level->axes * SPECIES);

  if (level->is_exact || !level->is_grid) level->run_rate(level->size, level->rate);
  find_variations(level);
  FACETS(f) add_interior_facet(level, f, dt);
  for (int64_t b = 0; b < level->boundary_facets; b++) add_boundary_facet(level, b);
  OWN(i) add_cell(level, i);
  add_flux_errors(level);
}
