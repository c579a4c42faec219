"""The truncation error of the run's steps in time, from its last few states.

It is what those states leave over in Simpson's rule, which is of a higher order than most methods
here. So it needs to know nothing of the method, and includes what Newton's method has left.
"""

from typing import NamedTuple

import numpy as np

from fem_tumour.simulation.error_estimate.run_operator import RunOperator

# Simpson's weights grow without bound with the ratio of the two steps.
_LARGEST_RATIO = 4


class _Kept(NamedTuple):
    step: int
    t: float
    state: np.ndarray


class RecentStates:
    """Up to three states of the run, since its last restart."""

    def __init__(self, operator: RunOperator, step: int, t: float, state: np.ndarray) -> None:
        self._operator = operator
        self._first_step = step
        self._kept = [_Kept(step, t, state.copy())]

    def keep(self, step: int, t: float, state: np.ndarray) -> None:
        # Just after a late jump, a step can be too short to change t.
        if t > self._kept[-1].t:
            self._kept = [*self._kept[-2:], _Kept(step, t, state.copy())]

    @property
    def needs_restart_state(self) -> bool:
        """Whether the defect holds the rate at the restart, which rough data make far too large."""
        return self._kept[-2].step == self._first_step

    def slope(self) -> np.ndarray:
        """Between the last two."""
        before, after = self._kept[-2:]
        return (after.state - before.state) / (after.t - before.t)

    def defect(self) -> np.ndarray | None:
        """Collective. As a rate. None if the state before the last step was not kept."""
        kept = self._kept
        if kept[-2].step != kept[-1].step - 1:
            return None

        weights = [1 / 2, 1 / 2]
        if len(kept) == 3 and self._first_step < kept[0].step == kept[1].step - 1:
            ratio = (kept[2].t - kept[1].t) / (kept[1].t - kept[0].t)
            if 1 / _LARGEST_RATIO < ratio < _LARGEST_RATIO:
                weights = [(2 - ratio) / 6, (2 + ratio + 1 / ratio) / 6, (2 - 1 / ratio) / 6]

        used = kept[-len(weights) :]
        defect = (used[-1].state - used[0].state) / (used[-1].t - used[0].t)
        rate = np.empty_like(defect)
        for weight, (_, t, state) in zip(weights, used):
            self._operator.t = t
            self._operator.rate(state, rate)
            rate *= weight
            defect -= rate
        return defect
