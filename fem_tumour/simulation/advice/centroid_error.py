"""By how much a formula's values at the centroids miss its integral over cells or facets."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem_tumour.discretisation.integration import Integrand, estimates
from fem_tumour.discretisation.subcells import Support
from fem_tumour.discretisation.written_out import AXES, WrittenOut
from fem_tumour.model.expression import Expression
from fem_tumour.model.factors import coefficients, product, total
from fem_tumour.model.intervals import INTERVALS, Interval
from fem_tumour.model.switches import HELD

# The standard deviation of the integral that is stated for a miss, as a share of that of the
# absolute value.
_PRECISION = 0.002
_MOST_MOMENTS = 40
# A term that is so much weaker than the strongest at some time does not act then.
_IDLE = 1e-30

type Times = dict[str, np.ndarray]
"""Values of `t` and of the held time, in pairs."""
type Moment = dict[str, float]
"""One such pair, or nothing for a formula that does not vary in time."""


@dataclass(frozen=True)
class Miss:
    """An integral that the centroids get wrong.

    Attributes:
        integral: The true one, to about `_PRECISION`.
        sampled: The one that the scheme has.
        t: When. None if the formula does not vary in time.
    """

    integral: float
    sampled: float
    t: float | None


def first_miss(
    formula: Expression, written: WrittenOut, support: Support, times: Times, tolerance: float
) -> Miss | None:
    """Collective. The earliest miss of a formula, among the moments at which it acts.

    Args:
        formula: As `written` wrote it out, with its switches held.
        written: Has the values of the formula's names on the cells.
        support: The cells or facets to integrate over.
        times: Those from which to choose the moments.
        tolerance: The error that counts as a miss, as a share of the absolute value's integral.
    """
    if formula.names.isdisjoint(AXES):
        return None

    ranges = _ranges_over_mesh(formula, written, support)
    for acting, moment in _when_acting(formula, ranges, times):
        if acting.names.isdisjoint(AXES):
            continue
        sampled, measure = _sampled_integral(acting, written, support, moment)

        # A formula that is nearly uniform needs no integration.
        bounds = acting.evaluate(ranges | moment, INTERVALS)
        mean = sampled / measure if measure else 0.0
        if max(bounds.high - mean, mean - bounds.low) <= tolerance * abs(bounds).low:
            continue

        integrand = Integrand(acting, written.per_cell, moment)
        integral, size = _true_integral(integrand, support, sampled, tolerance)
        if abs(integral - sampled) > tolerance * size:
            # Digits beyond the precision are noise, which shows where the signs cancel.
            stated = integral if abs(integral) > 2 * _PRECISION * size else 0.0
            return Miss(stated, sampled, moment.get("t"))
    return None


def _true_integral(
    integrand: Integrand, support: Support, sampled: float, tolerance: float
) -> tuple[float, float]:
    """Collective. The integral, and that of the absolute value.

    The estimate is refined until it is precise, or is surely close to the sampled integral.
    """
    for integral, size, deviation in estimates(integrand, support):
        is_close = abs(integral - sampled) + 4 * deviation <= tolerance * size
        if is_close or deviation <= _PRECISION * size:
            break
    return integral, size


def _sampled_integral(
    formula: Expression, written: WrittenOut, support: Support, moment: Moment
) -> tuple[float, float]:
    """Collective. The integral as the scheme has it, and the measure of the support."""
    at_centroids = written.at_centroids(formula.names, support)
    values = formula.evaluate(at_centroids | moment)
    is_undefined = np.isnan(values)
    if is_undefined.any():
        # A table's formula may be undefined outside its region, where intervals give 0 for it.
        as_intervals = {name: Interval.exactly(value) for name, value in at_centroids.items()}
        enclosure = formula.evaluate(as_intervals | moment, INTERVALS)
        values = np.where(is_undefined, enclosure.low, values)

    own = [np.sum(support.measures * values), support.measures.sum()]
    integral, measure = np.sum(support.mesh.comm.allgather(own), axis=0)
    return integral, measure


def _ranges_over_mesh(
    formula: Expression, written: WrittenOut, support: Support
) -> dict[str, Interval]:
    """Collective. The range over the whole mesh of each name that varies from place to place."""
    mesh = support.mesh
    names = sorted(formula.names - {"t", HELD})
    own = []
    for name in names:
        values = mesh.native.geometry.x[:, AXES[name]] if name in AXES else written.per_cell[name]
        own.append([values.min(initial=np.inf), values.max(initial=-np.inf)])

    on_ranks = np.array(mesh.comm.allgather(own))  # (ranks, names, 2)
    lowest = on_ranks[:, :, 0].min(axis=0)
    highest = on_ranks[:, :, 1].max(axis=0)
    return {name: Interval(low, high) for name, low, high in zip(names, lowest, highest)}


def _when_acting(
    formula: Expression, ranges: dict[str, Interval], times: Times
) -> Iterator[tuple[Expression, Moment]]:
    """A moment at which each profile in space is strong, with the terms that act at that moment."""
    if formula.names.isdisjoint(times):
        yield formula, {}
        return

    # Each term is a profile in space, times a coefficient that is the same everywhere.
    profiles = coefficients(formula, AXES)
    terms = [product([coefficient, *factors]) for factors, coefficient in profiles.items()]
    strengths = [_strength(term, ranges, times) for term in terms]

    chosen = set()
    for factors, strength in zip(profiles, strengths):
        if factors and strength.max() > 0:
            # The middle one, since a source that moves or grows may have barely entered at the
            # first.
            strong = np.flatnonzero(strength >= strength.max() / 2)
            chosen.add(strong[len(strong) // 2])

    for i in sorted(chosen)[:_MOST_MOMENTS]:
        negligible = _IDLE * max(strength[i] for strength in strengths)
        acting = [term for term, strength in zip(terms, strengths) if strength[i] > negligible]
        yield total(acting), {name: float(values[i]) for name, values in times.items()}


def _strength(term: Expression, ranges: dict[str, Interval], times: Times) -> np.ndarray:
    """At each of the times, a bound on the term's absolute value over the mesh."""
    exact_times = {name: Interval.exactly(values) for name, values in times.items()}
    bound = abs(term.evaluate(ranges | exact_times, INTERVALS)).high
    return np.broadcast_to(np.nan_to_num(bound), times["t"].shape)
