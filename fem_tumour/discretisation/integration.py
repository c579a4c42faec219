"""The integral of a formula over cells or facets, however small its features are.

This is stratified Monte Carlo integration, refined adaptively. Each subcell counts with the
formula's value at one random point, so the sum has no bias, and the enclosures of interval
arithmetic bound its standard deviation. Subcells are halved until that is small. A peak that no
point has hit still has a wide enclosure, and so is not overlooked.

A thin sheet would need millions of subcells. Then a random share of them stands for the rest
(Russian roulette), which bounds the time and the memory.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fem_tumour.discretisation.cell_values import uniform_draws
from fem_tumour.discretisation.subcells import Subcells, Support
from fem_tumour.discretisation.written_out import AXES
from fem_tumour.meshing.symmetry import SYMMETRIES
from fem_tumour.model.expression import Expression, number, symbol
from fem_tumour.model.factors import product
from fem_tumour.model.intervals import INTERVALS, Interval

if TYPE_CHECKING:
    from mpi4py import MPI
    from numpy.typing import ArrayLike

# A round of fewer subcells than this, over all ranks, costs as much as one of so many.
_FEW_SUBCELLS = 512
# The most subcells that a round halves, over all ranks.
_MOST_SUBCELLS = 24_000
_CELLS_AT_ONCE = 16_384
_HALVINGS_OF_AN_AXIS = 32
# A subcell whose part of the integral is known to within this share of the whole is left as it is.
_NEGLIGIBLE = 1e-5
# A subcell with a smaller chance in the roulette is left as it is too, which adds less noise.
_LEAST_CHANCE = 1 / 16
# Uncertainties are counted in bins with these edges. Counts add up alike on any number of ranks.
_BINS = 2.0 ** np.arange(-400, 400)


class Estimate(NamedTuple):
    integral: float
    size: float
    """The integral of the absolute value."""
    deviation: float
    """A bound on the standard deviation that further halving can remove."""


@dataclass(frozen=True, eq=False)
class Integrand:
    """A formula at one time, which can be evaluated anywhere in a cell."""

    formula: Expression
    """In the names of `AXES`, `per_cell` and `times`."""
    per_cell: Mapping[str, np.ndarray]
    times: Mapping[str, float]

    @property
    def axes(self) -> list[int]:
        """The axes along which the formula varies."""
        return sorted({AXES[name] for name in self.formula.names & AXES.keys()})

    def on(self, subcells: Subcells) -> np.ndarray:
        """Three rows, with an entry for each subcell.

        They hold a *sample* at a random point, the *floor*, which is the enclosure's value nearest
        to 0, and the *uncertainty*, which is the enclosure's width.
        """
        cells, corners = subcells.cell, subcells.corners
        bounds = self._enclosure(cells, corners.min(axis=0), corners.max(axis=0))
        floors = np.clip(0, bounds.low, bounds.high)

        points = subcells.random_points()
        samples = self.formula.evaluate(self._values_of_names(cells, points))
        if not np.isfinite(samples).all():
            # A formula may be undefined where a factor of 0 switches it off, as outside its region.
            switched_off = self._enclosure(cells, points, points).low
            samples = np.where(np.isfinite(samples), samples, switched_off)

        table = np.array([samples, floors, bounds.width])
        np.copyto(table[:2], 0, where=~np.isfinite(table[:2]))
        return table

    def _values_of_names(
        self, cells: np.ndarray, points: np.ndarray
    ) -> dict[str, float | np.ndarray]:
        names = self.formula.names
        constants = {name: self.per_cell[name][cells] for name in names & self.per_cell.keys()}
        position = {name: points[self.axes.index(AXES[name])] for name in names & AXES.keys()}
        return {**self.times, **constants, **position}

    def _enclosure(self, cells: np.ndarray, low: np.ndarray, high: np.ndarray) -> Interval:
        """Bounds on the formula in the boxes from the points `low` to the points `high`."""
        lows = self._values_of_names(cells, low)
        highs = self._values_of_names(cells, high)
        ranges = {name: Interval(np.asarray(lows[name]), np.asarray(highs[name])) for name in lows}
        return self.formula.evaluate(ranges, INTERVALS)


def estimates(integrand: Integrand, support: Support) -> Iterator[Estimate]:
    """Collective. Ever better estimates, the same on all ranks. Stop when one is good enough."""
    comm = support.mesh.comm
    if support.mesh.symmetry:
        _, factor, power = SYMMETRIES[support.mesh.symmetry]
        weighted = product([number(factor), *[symbol("x")] * power, integrand.formula])
        integrand = replace(integrand, formula=weighted)
    axes = integrand.axes

    # The first round takes whole cells. They may be many, so their corners are not kept.
    everything = np.arange(len(support.cells))
    batches = np.array_split(everything, 1 + len(everything) // _CELLS_AT_ONCE)
    table = np.hstack([integrand.on(support.subcells(batch, axes)) for batch in batches])
    table *= support.flat_measures
    labels = support.labels(everything)
    subcells: Subcells | None = None

    # The `_totals` of what is halved no further.
    settled = np.zeros(3)
    halvings = 0
    while True:
        samples, floors, uncertainties = table
        with np.errstate(over="ignore"):
            own = [*(settled + _totals(samples, floors)), np.square(uncertainties).sum()]
        integral, size, least_size, squared_uncertainty = _sum_in_rank_order(comm, own)
        # A value within a range has a standard deviation of at most half that range (Popoviciu).
        yield Estimate(integral, size, np.sqrt(squared_uncertainty) / 2)

        chances, expected_count = _chances(comm, uncertainties, _NEGLIGIBLE * least_size)
        if not expected_count or halvings >= _HALVINGS_OF_AN_AXIS * len(axes):
            return
        is_settled = chances == 0
        settled += _totals(samples[is_settled], floors[is_settled])

        kept, weights = _roulette(comm, chances, uncertainties, labels, f"roulette {halvings}")
        # The floors are known for all that played, so only the excess over them is left to chance.
        floors_played = floors[~is_settled]
        floors_kept = weights * floors[kept]
        settled += _totals(floors_played, floors_played)
        settled -= _totals(floors_kept, floors_kept)

        subcells = support.subcells(kept, axes) if subcells is None else subcells[kept]
        subcells = replace(subcells, measure=weights * subcells.measure)
        for _ in range(max(1, int(np.log2(_FEW_SUBCELLS / expected_count)))):
            subcells = subcells.halved()
            halvings += 1
        table = integrand.on(subcells) * subcells.measure
        labels = subcells.label


def _totals(samples: np.ndarray, floors: np.ndarray) -> np.ndarray:
    """The integrals of f and of |f|, and a lower bound on the latter."""
    return np.array([samples.sum(), np.abs(samples).sum(), np.abs(floors).sum()])


def _sum_in_rank_order(comm: MPI.Comm, own: ArrayLike) -> np.ndarray:
    """Collective. Added in one order, so that all ranks decide alike to the last digit."""
    return np.sum(comm.allgather(own), axis=0)


def _chances(
    comm: MPI.Comm, uncertainties: np.ndarray, negligible: float
) -> tuple[np.ndarray, float]:
    """Collective. Each subcell's chance of being halved, and how many on all ranks should be."""
    is_uncertain = uncertainties > max(negligible, _BINS[0])
    bins = np.searchsorted(_BINS[:-1], uncertainties[is_uncertain])
    counts = _sum_in_rank_order(comm, np.bincount(bins, minlength=len(_BINS)))
    by_bin = _chances_by_bin(counts)
    wanted = float(by_bin @ counts)

    chances = np.zeros(len(uncertainties))
    chances[is_uncertain] = by_bin[bins] * (_MOST_SUBCELLS / max(wanted, _MOST_SUBCELLS))
    return chances, min(wanted, _MOST_SUBCELLS)


def _chances_by_bin(counts: np.ndarray) -> np.ndarray:
    """Chances in proportion to the uncertainty, up to 1, and as high as the budget allows."""
    by_bin = np.zeros(len(_BINS))
    occupied = np.flatnonzero(counts)
    # A formula that has no bounds along a whole line, such as sin(x)/x, would use up all subcells.
    if counts[-1] > _MOST_SUBCELLS / 4:
        occupied = occupied[:-1]
    if not len(occupied):
        return by_bin

    # Row i holds the chances of each bin if bin i is the lowest whose subcells are all halved.
    options = np.minimum(_BINS[occupied] / _BINS[occupied, None], 1)
    options[options < _LEAST_CHANCE] = 0
    is_affordable = options @ counts[occupied] <= _MOST_SUBCELLS
    by_bin[occupied] = options[np.argmax(is_affordable) if is_affordable.any() else -1]
    return by_bin


def _roulette(
    comm: MPI.Comm, chances: np.ndarray, uncertainties: np.ndarray, labels: np.ndarray, stream: str
) -> tuple[np.ndarray, np.ndarray]:
    """Collective. The subcells that are kept, and how many subcells each of them stands for."""
    players = np.flatnonzero(chances)
    chances = chances[players]
    uncertainties = uncertainties[players]
    is_kept = uniform_draws(labels[players], stream) < chances
    weights = 1 / chances

    # Those kept carry exactly the uncertainty of all at risk, so their mere number adds no noise.
    is_at_risk = chances < 1
    own_before = uncertainties[is_at_risk].sum()
    own_after = (weights * uncertainties)[is_at_risk & is_kept].sum()
    before, after = _sum_in_rank_order(comm, [own_before, own_after])
    if 0 < after < np.inf and before < np.inf:
        weights[is_at_risk] *= before / after
    return players[is_kept], weights[is_kept]
