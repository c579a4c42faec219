"""First guesses for the values that are too small for Newton's method to see, as far ahead of a front.

A linear solve leaves a share of each guess's error, and in such values nothing checks it. BDF's extrapolation
multiplies that error by up to 63 in every step, so it would grow into the seed of a tumour. So where the extrapolation
strays from a value's mean rate of growth over several steps, that rate gives the guess, which amplifies nothing.
"""

from typing import Any

import numpy as np

from fem_tumour.discretisation.compiled.library import data, plain_function, solver_library

# The rates are measured over so many steps.
STEPS = 4
# For so many steps after a jump, a source that has switched on is far from any exponential.
SETTLING = 20
# No value is guessed to change by more than this factor in a step.
_MOST_CHANGE = 2.0


class Tails:
    def __init__(self, shape: tuple[int, int], comm: Any) -> None:
        self._library = solver_library(shape[1], comm)
        self._guess = plain_function(self._library, "guess_tails", "int64_t, double, void*, void*, void*")
        self._rates, self._earlier = np.zeros((2, shape[0] * shape[1]))
        self._time = 0.0

    def measure(self, time: float, state: np.ndarray, unseen: np.ndarray, is_fresh: bool) -> None:
        """Call it every `STEPS` steps.

        Args:
            time: That of the state.
            state: All values, flat.
            unseen: For each, whether it is too small for Newton's method to see.
            is_fresh: Whether no call came just so many steps before, as after a jump.
        """
        rates = self._rates
        if is_fresh:
            rates[:] = 0
        else:
            with np.errstate(all="ignore"):
                np.divide(state, self._earlier, out=rates)
            # Unlike `clip`, these also replace the NaN of 0/0.
            np.fmin(np.fmax(rates, _MOST_CHANGE**-STEPS, out=rates), _MOST_CHANGE**STEPS, out=rates)
            np.sqrt(np.sqrt(rates, out=rates), out=rates)
            rates -= 1
            rates *= STEPS / (time - self._time)
        np.putmask(rates, ~unseen, np.nan)
        self._time, self._earlier[:] = time, state

    def guess(self, start: np.ndarray, dt: float, out: np.ndarray) -> None:
        """Mend the extrapolation `out`, for a step of dt from the values `start`."""
        self._guess(len(out), dt, data(start), data(self._rates), data(out))
