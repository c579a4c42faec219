"""Where single parameters are not determined: the products or sums of them that are.

The singular vectors of the Jacobian give the directions that the data fix near the best fit. They
can be read as powers in a product or as factors in a sum. The points of the profiles, which run
along the whole valley, tell which reading holds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_tumour.studies.fit.bounds import Bounds
from fem_tumour.studies.fit.profiles import THRESHOLD
from fem_tumour.studies.fit.trial import Trial

# A direction is determined if its standard error is below this share of the cube, and so many
# times below that of the loosest.
_DETERMINED = 0.05
_GAP = 10.0
# A weight below this share of the largest is left out.
_NEGLIGIBLE = 0.03
# How many standard errors a combination may move along the profiles, and still hold.
_HOLDS_WITHIN = 4.0


@dataclass(frozen=True)
class Combination:
    formula: str
    parameters: tuple[str, ...]
    value: float
    interval: tuple[float, float]
    """From the curvature at the best fit, so it is approximate."""
    drift: float
    """The most that it moves along the profiles, in standard errors."""

    @property
    def is_local(self) -> bool:
        """Whether it holds only near the best fit."""
        return self.drift > _HOLDS_WITHIN


def determined_combinations(
    bounds: Bounds, best: Trial, loose: Sequence[int], plausible: Sequence[Trial]
) -> list[Combination]:
    """Those of the `loose` parameters, which are the ones that are not identifiable."""
    if len(loose) < 2:
        return []
    others = np.delete(best.jacobian, loose, axis=1)
    jacobian = best.jacobian[:, loose]
    jacobian = jacobian - others @ np.linalg.lstsq(others, jacobian)[0]

    _, strengths, directions = np.linalg.svd(jacobian, full_matrices=False)
    count = int(np.sum(strengths > max(1 / _DETERMINED, _GAP * strengths[-1])))
    # Each row of `directions` over its strength has one standard error.
    errors = directions[:count].T / strengths[:count]

    found = []
    for row in _reduced(directions[:count]):
        involved = np.abs(row) > _NEGLIGIBLE * np.abs(row).max()
        if involved.sum() < 2:
            continue
        indices = np.array(loose)[involved]
        error = float(np.linalg.norm(row @ errors))
        values = np.array([bounds.values(trial.point)[indices] for trial in [best, *plausible]])
        weights = row[involved] / bounds.slopes(best.point)[indices]
        names = [bounds.names[index] for index in indices]

        readings = [_as_sum(names, weights, error, values)]
        if (values[0] > 0).all():
            readings.insert(0, _as_product(names, weights * values[0], error, values))
        found.append(min(readings, key=lambda each: max(each.drift, _HOLDS_WITHIN)))
    return found


def _reduced(rows: np.ndarray) -> np.ndarray:
    """The same span, with each row free of the leading parameters of the others."""
    rows = rows.copy()
    for number, row in enumerate(rows):
        pivot = np.argmax(np.abs(row) > 0.3 * np.abs(row).max())
        row /= row[pivot]
        is_other = np.arange(len(rows)) != number
        rows[is_other] -= np.outer(rows[is_other, pivot], row)
    return rows


def _as_product(
    names: Sequence[str], weights: np.ndarray, error: float, values: np.ndarray
) -> Combination:
    """`values` has a row for the best fit, and then one for each point of the profiles."""
    powers = np.round(weights / weights[0], 2)
    # Powers are mostly whole or half.
    halves = np.round(2 * powers) / 2
    powers = np.where((np.abs(powers - halves) < 0.025) & (halves != 0), halves, powers)
    error /= abs(weights[0])

    formula = names[0]
    for name, power in zip(names[1:], powers[1:]):
        formula += f" {'*' if power >= 0 else '/'} {name}"
        formula += "" if abs(power) == 1 else f"^{abs(power):g}"
    logarithms = np.log(np.maximum(values, 1e-300)) @ powers
    with np.errstate(over="ignore"):
        low, value, high = np.nan_to_num(np.exp(logarithms[0] + _spread(error))).tolist()
    return Combination(formula, tuple(names), value, (low, high), _drift(logarithms, error))


def _as_sum(
    names: Sequence[str], weights: np.ndarray, error: float, values: np.ndarray
) -> Combination:
    factors = np.array([float(f"{factor:.3g}") for factor in weights / weights[0]])
    error /= abs(weights[0])

    formula = names[0]
    for name, factor in zip(names[1:], factors[1:]):
        formula += f" {'+' if factor >= 0 else '-'} "
        formula += name if abs(factor) == 1 else f"{abs(factor):g}*{name}"
    sums = values @ factors
    low, value, high = (sums[0] + _spread(error)).tolist()
    return Combination(formula, tuple(names), value, (low, high), _drift(sums, error))


def _spread(error: float) -> np.ndarray:
    return np.sqrt(THRESHOLD) * error * np.array([-1, 0, 1])


def _drift(values: np.ndarray, error: float) -> float:
    return float(np.abs(values - values[0]).max() / error)
