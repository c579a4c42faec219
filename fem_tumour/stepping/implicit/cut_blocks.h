/* The interface of cut_blocks.c. PETSc's integers and its objects are behind bare pointers. */

/* The part of a parallel BAIJ matrix that couples this rank's rows to those of other ranks. */
typedef struct {
  const void *starts;    /* its compressed rows of blocks ... */
  const void *columns;   /* ... which count the ghosts from 0 */
  const void *numbering; /* the global number of each ghost */
  double *blocks;        /* each by columns */

  void *part;
  int (*MatMPIBAIJGetSeqBAIJ)(void *matrix, void **own_part, void **part, const void **numbering);
  int (*MatSeqBAIJGetArray)(void *part, double **blocks);
  int (*MatSeqBAIJRestoreArray)(void *part, double **blocks);
  /* Their true type depends on the size of PetscInt. */
  void (*MatGetRowIJ)(void);
  void (*MatRestoreRowIJ)(void);
} Cut;

/* The first four members may be read between these two calls. Both return 0 on success. */
int open_cut(Cut *cut, uintptr_t matrix);
int close_cut(Cut *cut);
