/* The interface of tails.c. */

/* `rates` are relative, and NaN for a value that Newton's method sees. */
void mend_guess(int64_t size, double dt, const double *start, const double *rates, double *guess);
