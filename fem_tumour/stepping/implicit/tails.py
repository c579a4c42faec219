"""First guesses for the values that are too small for Newton's method to see, as far ahead of a front.

A linear solve leaves a share of each guess's error, and in such values nothing checks it. BDF's extrapolation
multiplies that error by up to 63 in every step, so it would grow into the seed of a tumour. These values are guessed
from their mean rate of growth over several steps instead, which amplifies nothing.
"""

import numpy as np

# The rates are measured over so many steps.
STEPS = 4
# No value is guessed to change by more than this factor in a step.
_MOST_CHANGE = 2.0


class Tails:
    def __init__(self, size: int) -> None:
        self._unseen = np.zeros(size, bool)
        self._rates, self._earlier, self._scratch = np.zeros((3, size))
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
        self._time, self._earlier[:], self._unseen = time, state, unseen

    def guess(self, start: np.ndarray, dt: float, out: np.ndarray) -> None:
        """Replace the unseen values in `out`, for a step of dt from the values `start`."""
        factors = np.multiply(self._rates, dt, out=self._scratch)
        factors += 1
        np.multiply(start, factors, out=out, where=self._unseen)
