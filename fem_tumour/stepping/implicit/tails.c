/* First guesses in the tail of a front. tails.py has the reasons. */

void mend_guess(int64_t size, double dt, const double *restrict start, const double *restrict rates,
                double *restrict guess) {
  for (int64_t k = 0; k < size; k++) {
    const double change = rates[k] * dt * start[k];
    const double expected = start[k] + change;
    guess[k] = fabs(guess[k] - expected) > fabs(change) ? expected : guess[k];
  }
}
