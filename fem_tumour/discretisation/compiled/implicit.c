/* What Newton's method needs, on PETSc's own vectors and matrices: the residual, the product with
   the Jacobian, and the blocks of the preconditioner. */

/* From PETSc's headers, which need not be installed. */
#if PETSC_INT_BITS == 64
typedef int64_t PetscInt;
#else
typedef int32_t PetscInt;
#endif
enum { ADD_VALUES = 2 };
enum { MATOP_MULT = 3 };

/* out = weights (slope - R(state)) */
int residual(const Kernel *kernel, uintptr_t state, uintptr_t slope, uintptr_t out) {
  double *values, *slopes, *result;
  if (kernel->VecGetArrayRead((void *)state, &values)) return 1;
  if (kernel->VecGetArrayRead((void *)slope, &slopes)) return 1;
  if (kernel->VecGetArrayWrite((void *)out, &result)) return 1;

  load_state(kernel, values);
  sweep(kernel, RESIDUAL, slopes, result);

  return kernel->VecRestoreArrayRead((void *)state, &values) ||
         kernel->VecRestoreArrayRead((void *)slope, &slopes) ||
         kernel->VecRestoreArrayWrite((void *)out, &result);
}

/* MatShellGetContext. `multiply` needs it to find its kernel, so it cannot be read from there. */
static int (*get_context)(void *shell, void *context);

/* out = weights (shift - J) change */
static int multiply(void *shell, void *change, void *out) {
  const Kernel *kernel;
  double *values, *result;
  if (get_context(shell, &kernel)) return 1;
  if (kernel->VecGetArrayRead(change, &values)) return 1;
  if (kernel->VecGetArrayWrite(out, &result)) return 1;

  load_change(kernel, values);
  sweep(kernel, PRODUCT, values, result);

  return kernel->VecRestoreArrayRead(change, &values) || kernel->VecRestoreArrayWrite(out, &result);
}

/* Makes `multiply` the product of a shell matrix. */
int attach_to_shell(const Kernel *kernel, uintptr_t shell) {
  get_context = kernel->MatShellGetContext;
  return kernel->MatShellSetContext((void *)shell, kernel) ||
         kernel->MatShellSetOperation((void *)shell, MATOP_MULT, (void (*)(void))multiply);
}

/* A matrix that is being filled. */
typedef struct {
  void *matrix;
  /* MatSetValuesBlockedLocal. It skips a row whose index is negative. */
  int (*set_blocks)(void *matrix, PetscInt row_count, const PetscInt *rows, PetscInt column_count,
                    const PetscInt *columns, const double *values, int mode);
  const double *weights; /* NULL if all are 1 */
  int error;
} Filling;

INLINE double row_weight(const Filling *filling, int64_t cell, int s) {
  return filling->weights ? filling->weights[cell * SPECIES + s] : 1;
}

/* Adds count x count blocks, whose values go row by row. */
INLINE void add_blocks(Filling *filling, PetscInt count, const PetscInt *rows,
                       const PetscInt *columns, const double *values) {
  filling->error |=
      filling->set_blocks(filling->matrix, count, rows, count, columns, values, ADD_VALUES);
}

/* The four blocks that join the two cells of interior facet f. */
INLINE void add_facet_blocks(const Kernel *kernel, int64_t f, const Facet *facet,
                             Filling *filling) {
  double slope[2 * SPECIES][SPECIES];
  flux_jacobian(kernel->scalars, facet, (double *)slope);

  /* The row of a ghost is another rank's to fill. */
  const PetscInt cells[2] = {kernel->left[f], kernel->right[f]};
  const PetscInt rows[2] = {cells[0], cells[1] < kernel->owned_cells ? cells[1] : -1};
  const double outward[2] = {1, -1};
  double blocks[2][SPECIES][2 * SPECIES];
  EACH(side, 2) {
    EACH(s, SPECIES) {
      const double weight = rows[side] < 0 ? 0 : row_weight(filling, rows[side], s);
      const double factor =
          outward[side] * weight * kernel->area[f] * kernel->inverse_volume[cells[side]];
      for (int j = 0; j < 2 * SPECIES; j++) blocks[side][s][j] = factor * slope[j][s];
    }
  }
  add_blocks(filling, 2, rows, cells, (double *)blocks);
}

INLINE void add_boundary_block(const Kernel *kernel, int64_t b, Filling *filling) {
  BoundaryFacet facet;
  double slope[SPECIES][SPECIES];
  read_boundary_facet(kernel, b, &facet);
  outflow_jacobian(kernel->scalars, kernel->boundary_kind[b], &facet, (double *)slope);

  const PetscInt cell = kernel->boundary_cell[b];
  const double area_per_volume = kernel->boundary_area[b] * kernel->inverse_volume[cell];
  double block[SPECIES][SPECIES];
  EACH(s, SPECIES) {
    const double factor = row_weight(filling, cell, s) * area_per_volume;
    for (int j = 0; j < SPECIES; j++) block[s][j] = factor * slope[j][s];
  }
  add_blocks(filling, 1, &cell, &cell, (double *)block);
}

/* The shift, and the sources. */
INLINE void add_cell_block(const Kernel *kernel, PetscInt cell, Filling *filling) {
  const double *state = kernel->state + (int64_t)cell * SPECIES;
  const double *fields = kernel->fields + (int64_t)cell * FIELDS;
  double slope[SPECIES][SPECIES];
  source_jacobian(kernel->scalars, state, fields, (double *)slope);

  double block[SPECIES][SPECIES];
  EACH(s, SPECIES) {
    const double weight = row_weight(filling, cell, s);
    for (int j = 0; j < SPECIES; j++) {
      block[s][j] = weight * ((j == s) * kernel->shift - slope[j][s]);
    }
  }
  add_blocks(filling, 1, &cell, &cell, (double *)block);
}

/* Adds shift - J to the matrix, with the non-orthogonal corrections held fixed. */
int fill(const Kernel *kernel, uintptr_t matrix, int is_weighted) {
  Filling filling = {
      .matrix = (void *)matrix,
      .set_blocks = (__typeof__(filling.set_blocks))kernel->MatSetValuesBlockedLocal,
      .weights = is_weighted ? kernel->weights : NULL,
  };

  for (int64_t first = 0; first < kernel->facets; first += CHUNK) {
    const int count = chunk_length(first, kernel->facets);
    Chunk chunk;
    gather_chunk(kernel, first, count, &chunk);
    for (int j = 0; j < count; j++) {
      Facet facet;
      read_facet(kernel, &chunk, first, j, &facet);
      add_facet_blocks(kernel, first + j, &facet, &filling);
    }
  }
  for (int64_t b = 0; b < kernel->boundary_facets; b++) add_boundary_block(kernel, b, &filling);
  for (PetscInt cell = 0; cell < kernel->owned_cells; cell++) {
    add_cell_block(kernel, cell, &filling);
  }
  return filling.error;
}
