"""First guesses for values that are too small for Newton's method to see, as far ahead of a front.

A linear solve leaves a share of each guess's error, and in such values nothing checks it. BDF's
extrapolation multiplies that error by up to 63 in every step, so it would grow into the seed of a
tumour. So where the extrapolation strays from a value's mean rate of growth over several steps,
that rate gives the guess, which amplifies nothing.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from fem_tumour.native.library import Library
from fem_tumour.stepping.layout import Layout

_HERE = Path(__file__).parent
# The rates are measured over 2 to the power of this many steps.
_HALVINGS = 3
_STEPS = 2**_HALVINGS
# For so many steps after a jump, a source that has switched on is far from any exponential.
_SETTLING = 20
# No value is guessed to change by more than this factor in a step.
_MOST_CHANGE = 2.0


class Tails:
    """The recent rates of growth of the values that Newton's method cannot see.

    Attributes:
        are_known: Whether the rates may be used in this step.
    """

    def __init__(self, layout: Layout) -> None:
        """Collective."""
        self.library = Library(
            "tails", layout.comm, interface=_HERE / "tails.h", sources=[_HERE / "tails.c"]
        )
        self._rates, self._earlier = np.zeros((2, layout.size))
        self._earlier_time = 0.0
        self._settled_at = 0
        self._due_at: int | None = None
        self._has_rates = False
        self.are_known = False

    def note_jump(self, steps: int) -> None:
        self._settled_at = steps + _SETTLING

    def forget(self) -> None:
        self._due_at = None
        self._has_rates = self.are_known = False

    def watch(
        self,
        steps: int,
        time: float,
        state: np.ndarray,
        is_unseen: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        """Call it before every step, with the count of steps so far and the state at this time."""
        if steps == self._due_at:
            self._measure(time, state)
            np.putmask(self._rates, ~is_unseen(state), np.nan)
        if self._due_at in (None, steps):
            self._earlier[:] = state
            self._earlier_time = time
            self._due_at = steps + _STEPS
        self.are_known = self._has_rates and steps >= self._settled_at

    def mend(self, guess: np.ndarray, start: np.ndarray, dt: float) -> None:
        """Change the extrapolation `guess` in place, for a step of dt from the state `start`."""
        doubles = self.library.doubles
        self.library.functions.mend_guess(
            len(guess), dt, doubles(start), doubles(self._rates), doubles(guess)
        )

    def _measure(self, time: float, state: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            factors = np.divide(state, self._earlier, out=self._rates)
        # Unlike `clip`, these also replace the NaN of 0/0.
        np.fmax(factors, _MOST_CHANGE**-_STEPS, out=factors)
        np.fmin(factors, _MOST_CHANGE**_STEPS, out=factors)
        for _ in range(_HALVINGS):
            np.sqrt(factors, out=factors)

        self._rates -= 1
        self._rates *= _STEPS / (time - self._earlier_time)
        self._has_rates = True
