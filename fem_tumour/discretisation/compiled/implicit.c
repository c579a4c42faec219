/* What Newton's method needs of facets.c, on PETSc's own vectors and matrices. */

int defect(const Kernel *k, void *state, void *slope, void *out) {
  double *values, *lead, *result;
  if (k->read(state, &values) || k->read(slope, &lead) || k->write(out, &result)) return 1;
  load(k, values, STATE);
  sweep(k, 0, 1, lead, 1, k->weights, result);
  return k->end_read(state, &values) || k->end_read(slope, &lead) || k->end_write(out, &result);
}

static int (*context_of)(void *shell, const Kernel **);

static int multiply(void *shell, void *change, void *out) {
  const Kernel *k;
  double *values, *result;
  if (context_of(shell, &k) || k->read(change, &values) || k->write(out, &result)) return 1;
  load(k, values, CHANGE);
  sweep(k, 1, 1, values, k->shift, k->weights, result);
  return k->end_read(change, &values) || k->end_write(out, &result);
}

/* Makes `multiply` the shell's product, with MatShellSetContext, MatShellGetContext and MatShellSetOperation. */
int attach(Kernel *k, void *shell, int (*set_context)(void *, void *), void *get_context,
           int (*set_operation)(void *, int, void *)) {
  enum { MATOP_MULT = 3 };
  context_of = get_context;
  return set_context(shell, k) || set_operation(shell, MATOP_MULT, multiply);
}

/* MatSetValuesBlockedLocal. It skips a row whose index is negative. */
typedef int (*SetBlocks)(void *, PETSC_INT, const PETSC_INT *, PETSC_INT, const PETSC_INT *, const double *, int);
enum { ADD_VALUES = 2 };

/* Adds shift - J to the matrix, with the skews held fixed, and times the weights if `weighted`. */
int fill(const Kernel *k, SetBlocks add, void *matrix, int weighted) {
  double ones[SPECIES];
  EACH(s, SPECIES) ones[s] = 1;
  const double *p = k->scalars, *weights = weighted ? k->weights : ones, shift = k->shift;
  const int64_t stride = weighted ? SPECIES : 0;
  double in[3 * SPECIES], aux[AUX], slope[2 * SPECIES][SPECIES], block[SPECIES][SPECIES];
  int error = 0;
  for (int64_t first = 0; first < k->facets; first += CHUNK) {
    const int count = chunk_length(first, k->facets);
    Chunk chunk;
    gather_chunk(k, first, count, &chunk);
    for (int j = 0; j < count; j++) {
      const PETSC_INT cells[2] = {k->left[first + j], k->right[first + j]};
      const PETSC_INT rows[2] = {cells[0], cells[1] < k->owned ? cells[1] : -1};
      double blocks[2][SPECIES][2 * SPECIES];
      facet_inputs(k, &chunk, first, j, in, aux);
      flux_jacobian(p, in, aux, slope[0]);
      EACH(side, 2) EACH(s, SPECIES) {
        const double weight = rows[side] < 0 ? 0 : weights[rows[side] * stride + s];
        const double factor = (side ? -1 : 1) * weight * k->area[first + j] * k->inverse_volume[cells[side]];
        for (int c = 0; c < 2 * SPECIES; c++) blocks[side][s][c] = factor * slope[c][s];
      }
      error |= add(matrix, 2, rows, 2, cells, blocks[0][0], ADD_VALUES);
    }
  }
  for (int64_t w = 0; w < k->walls; w++) {
    const PETSC_INT i = k->wall_cell[w];
    wall_inputs(k, w, in, aux);
    outflow_jacobian(k->wall_kind[w], p, in, aux, slope[0]);
    const double factor = k->wall_geometry[8 * w] * k->inverse_volume[i];
    const double *weight = weights + i * stride;
    EACH(s, SPECIES) for (int c = 0; c < SPECIES; c++) block[s][c] = weight[s] * factor * slope[c][s];
    error |= add(matrix, 1, &i, 1, &i, block[0], ADD_VALUES);
  }
  for (PETSC_INT i = 0; i < k->owned; i++) {
    reaction_jacobian(p, k->state + (int64_t)i * SPECIES, k->fields + (int64_t)i * FIELDS, slope[0]);
    const double *weight = weights + i * stride;
    EACH(s, SPECIES) for (int c = 0; c < SPECIES; c++) block[s][c] = weight[s] * ((c == s) * shift - slope[c][s]);
    error |= add(matrix, 1, &i, 1, &i, block[0], ADD_VALUES);
  }
  return error;
}
