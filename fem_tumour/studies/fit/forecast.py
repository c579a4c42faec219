"""The best fit's course up to `time.end`, with a band for what else the data allow.

The band holds the linearised 95 % interval of each number, and the runs at the ends of all
profiles. Those runs carry the directions that the data leave loose, where nothing is linear.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_tumour.errors import RunError
from fem_tumour.simulation.sensitivity import AtPoints, Observation, OfTissue
from fem_tumour.studies.fit.estimation import SIDES, Estimate
from fem_tumour.studies.fit.measurements import Extent
from fem_tumour.studies.fit.objective import Problem, Runs
from fem_tumour.studies.fit.profiles import THRESHOLD

_TIMES = 41
_POINTS_ON_A_LINE = 160
_MOST_LINES = 6
# A direction is linear enough if its standard error is below this share of the cube.
_TIGHT = 0.1
# If all are below this share, more runs would not change the band.
_VERY_TIGHT = 0.002


@dataclass(frozen=True, eq=False)
class _Curve:
    """A number of the tissue over time, or a field along a 1D tissue at the time `t`."""

    quantity: str
    t: float | None
    along: np.ndarray
    observations: Sequence[Observation]


def forecast(runs: Runs, estimate: Estimate, extent: Extent, end: float) -> list[dict[str, Any]]:
    """Collective. The curves, as fit.json holds them."""
    curves = [*_over_time(runs.problem, end), *_along_the_line(runs.problem, extent, end)]
    observations = [entry for curve in curves for entry in curve.observations]
    best = estimate.best
    prediction = runs.predict(best.point, observations)
    assert prediction.derivatives is not None

    _, strengths, directions = np.linalg.svd(best.jacobian)
    is_tight = strengths > 1 / _TIGHT
    slopes = prediction.derivatives * runs.problem.bounds.slopes(best.point)
    errors = np.linalg.norm(slopes @ directions[is_tight].T / strengths[is_tight], axis=1)

    courses = [prediction.values]
    is_linear = strengths.min() > 1 / _VERY_TIGHT and len(estimate.optima.distinct) == 1
    for point in [] if is_linear else _outermost(estimate):
        with suppress(RunError):
            courses.append(runs.predict(point, observations, derivatives=False).values)
    lowest, highest = np.min(courses, axis=0), np.max(courses, axis=0)
    low = np.minimum(lowest, prediction.values - np.sqrt(THRESHOLD) * errors)
    high = np.maximum(highest, prediction.values + np.sqrt(THRESHOLD) * errors)

    entries = []
    limits = np.cumsum([0, *(len(curve.along) for curve in curves)])
    for curve, rows in zip(curves, map(slice, limits, limits[1:])):
        entries.append(
            {
                "quantity": curve.quantity,
                "t": curve.along.tolist() if curve.t is None else curve.t,
                "x": None if curve.t is None else curve.along.tolist(),
                "value": prediction.values[rows].tolist(),
                "low": low[rows].tolist(),
                "high": high[rows].tolist(),
            }
        )
    return entries


def _over_time(problem: Problem, end: float) -> list[_Curve]:
    """What was measured of the whole tissue, and the masses behind what was measured in places."""
    species = problem.case.model.shown_species
    names = []
    for series in problem.measurements.series:
        if series.kind == "tissue":
            names.append(series.quantity)
        else:
            behind = [series.quantity] if series.quantity in species else species
            names += [f"{name}_mass" for name in behind]
    times = np.unique(np.linspace(0, end, _TIMES))
    return [
        _Curve(name, None, times, [OfTissue(name, t) for t in times.tolist()])
        for name in dict.fromkeys(names)
    ]


def _along_the_line(problem: Problem, extent: Extent, end: float) -> list[_Curve]:
    if extent.axes > 1:
        return []
    points = np.linspace(extent.lowest, extent.highest, _POINTS_ON_A_LINE)
    points = points[extent.inside(points)]

    times: dict[str, set[float]] = {}
    for series in problem.measurements.series:
        if series.kind == "points":
            times.setdefault(series.quantity, set()).update(series.where[:, 0].tolist())
    curves = []
    for name, measured in times.items():
        chosen = np.linspace(0, len(measured) - 1, _MOST_LINES).round().astype(int)
        for t in sorted({*np.array(sorted(measured))[chosen].tolist(), end}):
            curves.append(_Curve(name, t, points[:, 0], [AtPoints(name, t, points)]))
    return curves


def _outermost(estimate: Estimate) -> list[np.ndarray]:
    """Of the points that the data allow, the lowest and the highest in each parameter."""
    points = [estimate.best.point, *(trial.point for trial in estimate.plausible())]
    positions = np.array(points).T
    chosen = {int(np.argmax(side * row)) for row in positions for side in SIDES}
    return [points[index] for index in sorted(chosen - {0})]
