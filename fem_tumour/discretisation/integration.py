"""The integral of a formula over cells or facets, however small its features are.

Each subcell counts with the formula's value at one random point, so the sum has no bias, and the
enclosures on the subcells bound its standard deviation. Subcells are halved until that is small.
A peak that no point has hit still has a wide enclosure, and so is not overlooked.

A thin sheet would need millions of subcells. Then a random share of them stands for the rest
(Russian roulette), which bounds the time and the memory.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fem_tumour.discretisation.cell_values import uniform_draws
from fem_tumour.discretisation.subcells import Subcells, Support
from fem_tumour.discretisation.written_out import AXES
from fem_tumour.model.expression import Expression
from fem_tumour.model.intervals import INTERVALS, Interval

# Counts of subcells over all ranks. A round of fewer than the first costs as much as one of so many.
_FEW, _MOST = 512, 24_000
_CHUNK = 16_384
_HALVINGS_OF_AN_AXIS = 32
# A subcell whose part of the integral is known to within this share of the whole is left as it is.
_NEGLIGIBLE = 1e-5
# A subcell with a smaller chance in the roulette is left as it is too, which adds less noise.
_LEAST_CHANCE = 1 / 16
# Doubts are counted in classes, whose bounds are these. Counts add up alike on any number of ranks.
_CLASSES = 2.0 ** np.arange(-400, 400)


class Estimate(NamedTuple):
    integral: float
    size: float
    """The integral of the absolute value."""
    deviation: float
    """A bound on the standard deviation that further halving can remove."""


@dataclass(frozen=True, eq=False)
class Integrand:
    formula: Expression
    """In the names of `AXES`, `per_cell` and `times`."""
    per_cell: Mapping[str, np.ndarray]
    times: Mapping[str, float]

    @property
    def axes(self) -> list[int]:
        """The axes along which the formula varies."""
        return sorted({AXES[name] for name in self.formula.names & AXES.keys()})

    def on(self, subcells: Subcells) -> np.ndarray:
        """Three rows: a random value, the enclosure's value nearest 0, and the enclosure's width."""
        corners, points = subcells.corners, subcells.random_points()
        bounds = self._enclosure(subcells.cell, corners.min(axis=0), corners.max(axis=0))
        values = self.formula.evaluate(self._given(subcells.cell, points))
        if not np.isfinite(values).all():
            # A formula may be undefined where a factor of 0 switches it off, as outside its region.
            values = np.where(
                np.isfinite(values), values, self._enclosure(subcells.cell, points, points).low
            )
        table = np.array([values, np.clip(0, bounds.low, bounds.high), bounds.width])
        np.copyto(table[:2], 0, where=~np.isfinite(table[:2]))
        return table

    def _given(self, cells: np.ndarray, points: np.ndarray) -> dict[str, Any]:
        names = self.formula.names
        constants = {name: self.per_cell[name][cells] for name in names & self.per_cell.keys()}
        position = {name: points[self.axes.index(AXES[name])] for name in names & AXES.keys()}
        return {**self.times, **constants, **position}

    def _enclosure(self, cells: np.ndarray, low: np.ndarray, high: np.ndarray) -> Interval:
        lows, highs = self._given(cells, low), self._given(cells, high)
        given = {name: Interval(np.asarray(lows[name]), np.asarray(highs[name])) for name in lows}
        return self.formula.evaluate(given, INTERVALS)


def estimates(integrand: Integrand, support: Support) -> Iterator[Estimate]:
    """Collective. Ever better estimates, the same on all ranks. Stop when one is good enough."""
    comm, axes = support.mesh.comm, integrand.axes
    everything = np.arange(len(support.cells))
    chunks = np.array_split(everything, 1 + len(everything) // _CHUNK)
    table = np.hstack([integrand.on(support.subcells(chunk, axes)) for chunk in chunks])
    subcells, measure = None, support.measures
    label = support.labels(everything)
    # The integrals of f and |f| over what is halved no further, and a lower bound on the latter.
    settled = np.zeros(3)
    halvings = 0
    while True:
        table *= measure
        parts, floors, doubts = table
        with np.errstate(over="ignore"):
            own = [*(settled + _sums(parts, floors)), np.square(doubts).sum()]
        integral, size, least_size, squares = _summed(comm, own)
        # A value within a range has a standard deviation of at most half that range (Popoviciu).
        yield Estimate(integral, size, np.sqrt(squares) / 2)

        chances, expected = _chances(comm, doubts, _NEGLIGIBLE * least_size)
        if not expected or halvings >= _HALVINGS_OF_AN_AXIS * len(axes):
            return
        is_left = chances == 0
        settled += _sums(parts[is_left], floors[is_left])
        kept, weights = _roulette(comm, chances, doubts, label, f"roulette {halvings}")
        # The floors are known for all that took part, so only the excess over them is left to chance.
        settled += _sums(floors[~is_left], floors[~is_left])
        settled -= _sums(weights * floors[kept], weights * floors[kept])

        subcells = support.subcells(kept, axes) if subcells is None else subcells[kept]
        subcells = replace(subcells, measure=weights * subcells.measure)
        for _ in range(max(1, int(np.log2(_FEW / expected)))):
            subcells = subcells.halved()
            halvings += 1
        table, measure, label = integrand.on(subcells), subcells.measure, subcells.label


def _sums(parts: np.ndarray, floors: np.ndarray) -> np.ndarray:
    return np.array([parts.sum(), np.abs(parts).sum(), np.abs(floors).sum()])


def _summed(comm: Any, own: Any) -> np.ndarray:
    """Collective. Added in one order, so that all ranks decide alike to the last digit."""
    return np.sum(comm.allgather(own), axis=0)


def _chances(comm: Any, doubts: np.ndarray, negligible: float) -> tuple[np.ndarray, float]:
    """Collective. Each subcell's chance of being halved, and how many on all ranks should be."""
    is_open = doubts > max(negligible, _CLASSES[0])
    classes = np.searchsorted(_CLASSES[:-1], doubts[is_open])
    counts = _summed(comm, np.bincount(classes, minlength=len(_CLASSES)))
    present = np.flatnonzero(counts)
    # A formula that has no bounds along a whole line, such as sin(x)/x, would use up all subcells.
    if counts[-1] > _MOST / 4:
        present = present[:-1]
    # Row i holds the chances of each class if class i is the lowest whose subcells are all halved.
    options = np.minimum(_CLASSES[present] / _CLASSES[present, None], 1)
    options[options < _LEAST_CHANCE] = 0
    by_class = np.zeros(len(_CLASSES))
    if len(present):
        fits = options @ counts[present] <= _MOST
        by_class[present] = options[np.argmax(fits) if fits.any() else -1]
    expected = float(by_class @ counts)
    chances = np.zeros(len(doubts))
    chances[is_open] = by_class[classes] * (_MOST / max(expected, _MOST))
    return chances, min(expected, _MOST)


def _roulette(
    comm: Any, chances: np.ndarray, doubts: np.ndarray, label: np.ndarray, stream: str
) -> tuple[np.ndarray, np.ndarray]:
    """Collective. The subcells that are kept, and how many subcells each of them stands for."""
    players = np.flatnonzero(chances)
    chances, doubts = chances[players], doubts[players]
    is_kept = uniform_draws(label[players], stream) < chances
    is_at_risk = chances < 1
    weights = 1 / chances
    # Those kept carry exactly the doubt of all at risk, so that their mere number adds no noise.
    own = [doubts[is_at_risk].sum(), (weights * doubts)[is_at_risk & is_kept].sum()]
    before, after = _summed(comm, own)
    if 0 < after < np.inf and before < np.inf:
        weights[is_at_risk] *= before / after
    return players[is_kept], weights[is_kept]
