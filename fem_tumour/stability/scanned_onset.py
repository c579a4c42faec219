"""The onset in any parameter of any model, from the growth rates (6.2) themselves.

The state is continued along the path in steps, and the first step over which a mode starts to grow
is bisected. An unstable window that is narrower than a step can be missed.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fem_tumour.model.system import Model
from fem_tumour.stability.continuation import continued_state
from fem_tumour.stability.linear import Dispersion, Mode, linearised
from fem_tumour.stability.modes import Modes
from fem_tumour.stability.parameter_path import ParameterPath
from fem_tumour.stability.threshold import Onset, growing_mode, onset_at_crossing, onset_at_start
from fem_tumour.stability.uniform import Uniform

_BISECTIONS = 44


class _Point(NamedTuple):
    """A value of the parameter, and the uniform state there."""

    value: float
    state: np.ndarray

    @property
    def exists(self) -> bool:
        return bool(np.isfinite(self.state).all())


@dataclass(frozen=True)
class _Branch:
    """A branch of uniform states along one parameter."""

    uniform: Uniform
    parameter: str
    modes: Modes

    def dispersion(self, point: _Point) -> Dispersion:
        return linearised(self.uniform.changed({self.parameter: point.value}), point.state)

    def growing_mode(self, point: _Point) -> Mode | None:
        return growing_mode(self.dispersion(point), self.modes)

    def bisect(
        self, inside: _Point, outside: float, *, must_be_stable: bool
    ) -> tuple[_Point, Mode | None]:
        """The last point towards `outside` at which the state exists and, if asked, is stable.

        The mode that grows just beyond it comes too, or None if the branch ends there.
        """
        mode_beyond = None
        for _ in range(_BISECTIONS):
            middle = self._continued(inside, (inside.value + outside) / 2)
            growing = self.growing_mode(middle) if middle.exists and must_be_stable else None
            if middle.exists and not growing:
                inside = middle
            else:
                outside = middle.value
                mode_beyond = growing
        return inside, mode_beyond

    def _continued(self, point: _Point, value: float) -> _Point:
        uniform = self.uniform.changed({self.parameter: point.value})
        state = continued_state(uniform, point.state, {self.parameter: value}, shortest_step=0.1)
        return _Point(value, state)


def scanned_onset(
    uniform: Uniform, state: np.ndarray, path: ParameterPath, modes: Modes, earliest: float
) -> Onset | None:
    """The onset along a path, on which no mode is known to grow before the value `earliest`."""
    branch = _Branch(uniform, path.parameter, modes)
    points = _points_along(uniform, state, path)
    first = next((index for index, point in enumerate(points) if point.exists), None)
    if first is None:
        return None

    start = points[first]
    if fastest := branch.growing_mode(start):
        if first > 0:
            # The branch begins inside the path, somewhere in the step before.
            start, _ = branch.bisect(start, points[first - 1].value, must_be_stable=False)
            fastest = branch.growing_mode(start) or fastest
        dispersion = branch.dispersion(start)
        return onset_at_start(path.parameter, *start, fastest=fastest, dispersion=dispersion)

    for before, point in zip(points[first:], points[first + 1 :]):
        if not point.exists:
            return _onset_within_step(branch, before, point.value, None)
        if abs(point.value - path.start) < abs(earliest - path.start):
            continue
        if fastest := branch.growing_mode(point):
            return _onset_within_step(branch, before, point.value, fastest)
    return None


def _onset_within_step(
    branch: _Branch, stable: _Point, end: float, growing_at_end: Mode | None
) -> Onset | None:
    """The onset in a step from a stable point, at whose `end` a mode grows or the state is gone."""
    last, growing_beyond = branch.bisect(stable, end, must_be_stable=True)
    dispersion = branch.dispersion(last)
    if critical := growing_beyond or growing_at_end:
        frequency = dispersion.mode(critical.mu).frequency
        return onset_at_crossing(branch.parameter, *last, mu=critical.mu, frequency=frequency)

    # A state that ends by meeting another, at a fold, has a rate of 0 there. One that runs off to
    # infinity has no onset.
    slowest_rate = abs(dispersion.rates(0)).min()
    typical_rate = abs(branch.dispersion(stable).rates(0)).max()
    if slowest_rate < 1e-3 * typical_rate and last.value != end:
        return onset_at_crossing(branch.parameter, *last, mu=0.0, frequency=0.0)
    return None


def _points_along(uniform: Uniform, state: np.ndarray, path: ParameterPath) -> list[_Point]:
    values = _values_along(uniform.model, path)
    states = continued_state(uniform, state, {path.parameter: values})
    states = np.broadcast_to(states, (len(values), len(state)))
    return list(map(_Point, values, states))


def _values_along(model: Model, path: ParameterPath) -> np.ndarray:
    """Even steps, with geometric ones too where the path spans decades."""
    if math.isinf(path.end):
        return np.append(0, _sensitivity_scale(model) * np.geomspace(1e-6, 1e9, 121))

    low, high = sorted((path.start, path.end))
    values = np.linspace(low, high, 101)
    if low >= 0 and high > 10 * low:
        values = np.union1d(values, np.geomspace(max(low, 1e-6 * high), high, 61))
    return values if path.start < path.end else values[::-1]


def _sensitivity_scale(model: Model) -> float:
    """The chi at which xi is 1 (Section 2.3), or 1 in a model without units."""
    constants = model.constants
    if model.units and {"r", "L", "eta"} <= constants.keys():
        return constants["r"] * constants["L"] ** 2 / constants["eta"]
    return 1.0
