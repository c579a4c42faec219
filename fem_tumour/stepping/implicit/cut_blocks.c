/* Reads the blocks at the cuts between ranks, which petsc4py cannot reach in a BAIJ matrix. */

#if PETSC_INT_BITS == 64
typedef int64_t PetscInt;
#else
typedef int32_t PetscInt;
#endif

typedef int RowReader(void *matrix, PetscInt first_index, int is_symmetric, int is_by_blocks,
                      PetscInt *rows, const void **starts, const void **columns, int *done);

static int pass_rows(Cut *cut, void (*function)(void)) {
  PetscInt rows = 0;
  int done = 0;
  RowReader *reader = (RowReader *)function;
  return reader(cut->part, 0, 0, 1, &rows, &cut->starts, &cut->columns, &done) || !done;
}

int open_cut(Cut *cut, uintptr_t matrix) {
  void *own_part;
  return cut->MatMPIBAIJGetSeqBAIJ((void *)matrix, &own_part, &cut->part, &cut->numbering) ||
         cut->MatSeqBAIJGetArray(cut->part, &cut->blocks) || pass_rows(cut, cut->MatGetRowIJ);
}

int close_cut(Cut *cut) {
  return pass_rows(cut, cut->MatRestoreRowIJ) ||
         cut->MatSeqBAIJRestoreArray(cut->part, &cut->blocks);
}
