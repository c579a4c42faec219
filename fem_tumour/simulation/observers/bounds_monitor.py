"""Holds each frame against the paper's a priori bounds, in the models for which they are proved."""

from fem_tumour.results.checkpoint import RunRecord
from fem_tumour.simulation.solution import Solution

# A bound may be passed by the error in time: this many times rtol, and at least the second number.
_SLACK_OVER_RTOL = 10
_LEAST_SLACK = 1e-6


class BoundsMonitor:
    """Each species gets one warning at most, over all resumptions.

    Attributes:
        broken: The warning for each species whose bound the run has broken.
    """

    def __init__(self, solution: Solution, resumed: RunRecord | None) -> None:
        self._solution = solution
        self.broken = dict(resumed.get("broken_bounds", {})) if resumed else {}

    def check(self) -> list[str]:
        """The warnings for the bounds that are now broken for the first time."""
        prepared = self._solution.prepared
        if not prepared.bounds:
            return []

        stepper = self._solution.stepper
        highest_tumour = stepper.statistics.highest[0]
        slack = max(_LEAST_SLACK, _SLACK_OVER_RTOL * prepared.case.solver.relative_tolerance)
        found = prepared.bounds.broken(stepper.t, highest_tumour, stepper.statistics.mass, slack)

        new = {name: text for name, text in found if name not in self.broken}
        self.broken |= new
        return list(new.values())
