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

  sweep_state(kernel, values, slopes, result);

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

  sweep_change(kernel, values, result);

  return kernel->VecRestoreArrayRead(change, &values) || kernel->VecRestoreArrayWrite(out, &result);
}

/* Makes `multiply` the product of a shell matrix. */
int attach_to_shell(const Kernel *kernel, uintptr_t shell) {
  get_context = kernel->MatShellGetContext;
  return kernel->MatShellSetContext((void *)shell, kernel) ||
         kernel->MatShellSetOperation((void *)shell, MATOP_MULT, (void (*)(void))multiply);
}

/* Indexed by column and then by row, as PETSc stores it. */
typedef double Block[SPECIES][SPECIES];

/* A matrix that is being filled. */
typedef struct {
  void *matrix;
  /* MatSetValuesBlockedLocal. It skips a row whose index is negative. */
  int (*set_blocks)(void *matrix, PetscInt row_count, const PetscInt *rows, PetscInt column_count,
                    const PetscInt *columns, const double *values, int mode);
  const double *weights; /* NULL if all are 1 */
  int error;

  /* The blocks between own cells, where PETSc keeps them. NULL if they must go through PETSc. */
  Block *blocks;
  const int32_t *diagonal; /* for each row, the index of that block */
  int32_t *next;           /* and that of the first block which has not had its turn */
} Filling;

/* block = the weights of a cell's rows, times factor, times slope. */
INLINE void scale_rows(const Filling *filling, int64_t cell, double factor, Block slope,
                       Block block) {
  EACH(s, SPECIES) {
    const double weight = filling->weights ? filling->weights[cell * SPECIES + s] : 1;
    EACH(j, SPECIES) block[j][s] = weight * factor * slope[j][s];
  }
}

/* Adds count x count blocks, for a count of 1 or 2. */
SHARED void add_through_petsc(Filling *filling, int count, const PetscInt *rows,
                              const PetscInt *columns, Block *blocks) {
  const int side = count * SPECIES;
  double by_rows[4 * SPECIES * SPECIES];
  ROLLED for (int row = 0; row < side; row++) {
    ROLLED for (int column = 0; column < side; column++) {
      const int block = row / SPECIES * count + column / SPECIES;
      by_rows[row * side + column] = blocks[block][column % SPECIES][row % SPECIES];
    }
  }
  filling->error |=
      filling->set_blocks(filling->matrix, count, rows, count, columns, by_rows, ADD_VALUES);
}

INLINE void add_to_diagonal(Filling *filling, PetscInt cell, Block *block) {
  if (!filling->blocks) {
    add_through_petsc(filling, 1, &cell, &cell, block);
    return;
  }
  Block *sum = filling->blocks + filling->diagonal[cell];
  EACH(j, SPECIES) EACH(s, SPECIES) (*sum)[j][s] += (*block)[j][s];
}

/* Facets go by their left cell and then their right one, so a row's blocks come in their order. */
INLINE void set_next_in_row(Filling *filling, PetscInt cell, Block block) {
  filling->next[cell] += filling->next[cell] == filling->diagonal[cell];
  memcpy(filling->blocks[filling->next[cell]++], block, sizeof(Block));
}

/* Asks for the blocks in the row of the right cell of facet f, up to the diagonal. */
INLINE void prefetch_row(const Kernel *kernel, int64_t f, const Filling *filling) {
  if (!filling->blocks || f >= kernel->facets || kernel->right[f] >= kernel->owned_cells) return;
  prefetch(filling->blocks + filling->diagonal[kernel->right[f]] - 1, 3 * sizeof(Block));
}

/* The four blocks that join the two cells of interior facet f. */
INLINE void add_facet_blocks(const Kernel *kernel, int64_t f, const Facet *facet,
                             Filling *filling) {
  Block slopes[2];
  flux_jacobian(kernel->scalars, facet, (double *)slopes);

  /* The row of a ghost is another rank's to fill. */
  const PetscInt cells[2] = {kernel->left[f], kernel->right[f]};
  const bool is_own = cells[1] < kernel->owned_cells;
  Block blocks[2][2];
  EACH(side, 2) {
    const PetscInt cell = cells[side && is_own];
    const double factor = (side ? -1 : 1) * kernel->area[f] / kernel->volume[cell];
    EACH(column, 2) scale_rows(filling, cell, factor, slopes[column], blocks[side][column]);
  }

  if (filling->blocks && is_own) {
    EACH(side, 2) {
      add_to_diagonal(filling, cells[side], &blocks[side][side]);
      set_next_in_row(filling, cells[side], blocks[side][1 - side]);
    }
  } else {
    const PetscInt rows[2] = {cells[0], is_own ? cells[1] : -1};
    add_through_petsc(filling, 2, rows, cells, (Block *)blocks);
  }
}

INLINE void add_boundary_block(const Kernel *kernel, int64_t b, Filling *filling) {
  BoundaryFacet facet;
  Block slope, block;
  read_boundary_facet(kernel, b, &facet);
  outflow_jacobian(kernel->scalars, kernel->boundary_kind[b], &facet, (double *)slope);

  const PetscInt cell = kernel->boundary_cell[b];
  scale_rows(filling, cell, kernel->boundary_area[b] / kernel->volume[cell], slope, block);
  add_to_diagonal(filling, cell, &block);
}

/* The shift, and the sources. */
INLINE void add_cell_block(const Kernel *kernel, PetscInt cell, Filling *filling) {
  const double *state = kernel->state + (int64_t)cell * SPECIES;
  const double *fields = kernel->fields + (int64_t)cell * FIELDS;
  Block slope, block;
  source_jacobian(kernel->scalars, state, fields, (double *)slope);
  EACH(s, SPECIES) slope[s][s] -= kernel->shift;
  scale_rows(filling, cell, -1, slope, block);
  add_to_diagonal(filling, cell, &block);
}

/* Adds shift - J to a matrix of zeros, with the non-orthogonal corrections held fixed.
   `own_part` is its diagonal part, if that is a BAIJ matrix which has all its blocks, and else 0.
   `next` then comes with the start of each row. */
int fill(const Kernel *kernel, uintptr_t matrix, int is_weighted, uintptr_t own_part,
         const int32_t *diagonal, int32_t *next) {
  double *values = NULL;
  if (own_part && kernel->MatSeqBAIJGetArray((void *)own_part, &values)) return 1;
  Filling filling = {
      .matrix = (void *)matrix,
      .set_blocks = (__typeof__(filling.set_blocks))kernel->MatSetValuesBlockedLocal,
      .weights = is_weighted ? kernel->weights : NULL,
      .blocks = (Block *)values,
      .diagonal = diagonal,
      .next = next,
  };

  int64_t facet = 0, b = 0;
  for (PetscInt cell = 0; cell < kernel->owned_cells; cell++) {
    for (; is_chunk_before(kernel, facet, cell + 1); facet += CHUNK) {
      Chunk chunk;
      gather_chunk(kernel, facet, &chunk);
      const int count = chunk_length(facet, kernel->facets);
      ROLLED for (int j = 0; j < count; j++) {
        Facet sides;
        prefetch_row(kernel, facet + j + CHUNK, &filling);
        read_facet(kernel, &chunk, facet, j, &sides);
        add_facet_blocks(kernel, facet + j, &sides, &filling);
      }
    }
    for (; is_boundary_before(kernel, b, cell + 1); b++) add_boundary_block(kernel, b, &filling);
    add_cell_block(kernel, cell, &filling);
  }
  return filling.error || (own_part && kernel->MatSeqBAIJRestoreArray((void *)own_part, &values));
}
