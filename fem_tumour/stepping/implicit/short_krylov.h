/* The interface of short_krylov.c. `rows` is a (count, size) array. */

/* sums = the dot products of the last row with each row, and then with `other`. */
void overlaps(int64_t size, int count, const double *rows, const double *other, double *sums);

/* out = start + the sum of the rows, each times its share. `start` may be NULL for 0. */
void combine(int64_t size, int count, const double *shares, const double *rows, const double *start,
             double *out);
