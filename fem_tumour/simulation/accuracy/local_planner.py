"""Which of the case's simplices to refine, and how far.

A rung costs four or eight times the cells, so an attempt that fails is cheap beside the next. The
first attempt therefore stays on the lowest rungs. A frame that fails says how many times smaller
the error must be. From then on the rungs make the total roughness that many times smaller than it
would be on the lowest, with the fewest cells: a cell is split if that removes enough roughness for
each cell that it adds. The total is a mean over the tissue, so a thin layer counts for little.
"""

import math
from collections.abc import Callable

import numpy as np

from fem_tumour.simulation.accuracy.effort import Attempt, Planner
from fem_tumour.simulation.accuracy.ladder import Rungs

# A rung divides the roughness by the first at a jump, and by the second where all is smooth.
_FALL_BY_RUNG = (2, 4)
_LARGEST_GAIN = 16
# The estimate errs on the high side, the more so on coarse cells. So less gain will do.
_SHARE_OF_GAIN = 0.75

# Roughness that is so many times less than at the failed frame needs no cells. Before that frame
# an instability may have amplified it.
_NEGLIGIBLE_BEFORE = 100
_NEGLIGIBLE_AFTER = 2
# Where the highest rung is not enough, the roughness may be so many times the least possible.
_ABOVE_LEAST = 1.5
# By dimension: the highest rung, if taken everywhere, would give so many times the gain that is
# needed. Around a few tetrahedra on a high rung, many others must be split too.
_SPARE_GAIN = {1: 4, 2: 4, 3: _ABOVE_LEAST}

# A mesh is kept until it is so many times too rough, or has so many times too many cells.
_TOO_ROUGH = 1.3
_TOO_MANY_CELLS = 1.7
# Beyond this, rungs may rise by two at once, and the last stretch is then done again.
_FAR_TOO_ROUGH = 3


class LocalPlanner(Planner):
    """`effort.strictness` is the gain over the lowest rungs."""

    _roughness_on_lowest = 0.0
    """The total at the last check."""

    def rungs(
        self,
        t: float,
        present: Rungs,
        roughness: tuple[np.ndarray, np.ndarray],
        estimate: Callable[[], float],
    ) -> Rungs:
        effort = self.effort
        self._attempt.rungs.add(int(self._largest(present)))
        finest, on_next = roughness
        falls = np.clip(on_next / np.maximum(finest, 1e-300), *_FALL_BY_RUNG)
        mesh = self._ladder.base.mesh
        shares = mesh.volumes[: mesh.owned] / self._ladder.base.measure

        def on(rungs: Rungs | int) -> np.ndarray:
            """What each cell would add to the total roughness."""
            return shares * finest * falls ** (present - rungs)

        self._roughness_on_lowest = self._sum(on(1))
        if effort.failed_at < 0:
            return present

        negligible = _NEGLIGIBLE_BEFORE if t <= effort.failed_at else _NEGLIGIBLE_AFTER
        allowed = max(
            self._roughness_on_lowest / effort.strictness,
            effort.failed_roughness / negligible / effort.strictness,
            _ABOVE_LEAST * self._sum(on(effort.highest)),
        )
        wanted = self._cheapest(on, allowed)

        now = self._sum(on(present))
        is_wasteful = self._cost(present) > _TOO_MANY_CELLS * self._cost(wanted)
        if now > _FAR_TOO_ROUGH * allowed or t == 0:
            wanted = np.maximum(wanted, present)
        elif now > _TOO_ROUGH * allowed or is_wasteful:
            wanted = np.minimum(wanted, present + 1)
        else:
            return present
        return self._within_max_cells(wanted)

    def try_harder(self, t: float, error: float, gain: float, order: float) -> bool:
        effort, attempt = self.effort, self._attempt
        self._capped_attempts += attempt.was_capped
        if attempt.was_capped and (len(attempt.rungs) == 1 or self._capped_attempts > 1):
            return False

        if effort.failed_at == t:
            # The error falls more slowly than the roughness.
            gain *= 2
            if error > self._last_error / 1.3:
                # It is not made where the solution is rough.
                effort.least += 1
        gain = min(_SHARE_OF_GAIN * gain, _LARGEST_GAIN)
        effort.strictness *= gain
        if t > 0:
            effort.time_strictness *= gain
        reach = _SPARE_GAIN[self._ladder.base.mesh.dimension] * effort.strictness
        effort.highest = max(1 + math.ceil(math.log(reach, 4)), 2 + effort.least)
        effort.failed_at = t
        effort.failed_roughness = self._roughness_on_lowest
        self._last_error = error
        self._attempt = Attempt()
        return True

    def _cheapest(self, on: Callable[[Rungs | int], np.ndarray], allowed: float) -> Rungs:
        """The rungs with the fewest cells whose total roughness is allowed."""
        lowest = self._ladder.lowest + self.effort.least
        if self._sum(on(lowest)) <= allowed:
            return lowest

        # (rungs, own cells): the roughness that a step up from each removes, for each new cell.
        steps = range(1 + self.effort.least, self.effort.highest)
        dimension = self._ladder.base.mesh.dimension
        worth = np.array([(on(rung) - on(rung + 1)) / 2 ** (dimension * rung) for rung in steps])

        # Bisect for the least worth that is still taken, by its logarithm.
        too_high = self._largest(worth.ravel())
        enough = 1e-12 * too_high
        for _ in range(16):
            middle = math.sqrt(enough) * math.sqrt(too_high)
            if self._sum(on(lowest + np.sum(worth > middle, axis=0))) <= allowed:
                enough = middle
            else:
                too_high = middle
        return lowest + np.sum(worth > enough, axis=0)

    def _cost(self, rungs: Rungs) -> float:
        return self._sum(2.0 ** (self._ladder.base.mesh.dimension * rungs))

    def _sum(self, values: np.ndarray) -> float:
        return self._ladder.comm.allreduce(float(values.sum()))
