"""A warning for starts, sources and kill terms that the cells are too coarse to sample.

The scheme takes a formula's value at a centroid for the whole cell or facet. A source that is
smaller than a cell is then lost, or is made as large as the cell.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem_tumour.discretisation.integration import Integrand, estimates
from fem_tumour.discretisation.subcells import Support
from fem_tumour.discretisation.written_out import AXES, WrittenOut
from fem_tumour.model.expression import COORDINATES, Expression, symbol
from fem_tumour.model.factors import coefficients, product, total
from fem_tumour.model.intervals import INTERVALS, Interval
from fem_tumour.model.switches import HELD, held
from fem_tumour.model.system import Model
from fem_tumour.model.values import ByRegion, Value, names_in
from fem_tumour.simulation.preparation import Prepared
from fem_tumour.simulation.timeline import is_at_or_before

# Shares of the integral of the absolute value: the miss that gets a warning, and the standard
# deviation of the integral that the warning states.
_TOLERANCE, _PRECISION = 0.05, 0.002
_EVEN_TIMES = 1000
_MOST_TIMES = 40
# A term that is so much weaker than the strongest at some time does not act then.
_IDLE = 1e-30

type Times = dict[str, np.ndarray]
"""Values of `t` and of the held time, in pairs."""


@dataclass(frozen=True)
class _Miss:
    integral: float
    sampled: float
    t: float | None
    """None if the formula does not vary in time."""


def small_sources(prepared: Prepared) -> Iterator[str]:
    """Collective. A warning for each formula whose values at the centroids miss its integral."""
    case, scheme = prepared.case, prepared.operator.scheme
    model, check = case.model, _Check(prepared)
    cells, run = Support(scheme), _times_of_run(prepared)
    for name, value in case.start.items():
        yield from check.value(f"initial.{name}", value, cells, _instants([0.0]))
    for name, species in model.species.items():
        yield from check.terms(f"species.{name}.reaction", species.reaction, cells, run)
    # The facets of a line are points, which have nothing to miss.
    for condition in model.conditions if scheme.mesh.dimension > 1 else ():
        place = f"boundary.{condition.boundary}.{condition.species}.{condition.kind}"
        yield from check.terms(place, condition.formula, Support(scheme, condition), run)
    for i, event in enumerate(model.events):
        times = [float(model.expand(time).evaluate({})) for time in event.at]
        times = [t for t in times if is_at_or_before(t, case.end)]
        for name, formula in event.changes.items() if times else ():
            place = f"events[{i}].set.{name}"
            texts = list(check.terms(place, formula, cells, _instants(times)))
            # n*(1 - spot) has nearly the right integral, even where all that it kills is lost.
            change = total([formula, Expression("neg", (symbol(name),))])
            yield from texts or check.terms(place, change, cells, _instants(times), "the change")


def _instants(times: list[float]) -> Times:
    return {"t": np.array(times), HELD: np.array(times)}


def _times_of_run(prepared: Prepared) -> Times:
    """Times within every pulse and every dose, and evenly between them."""
    edges = np.array(prepared.timeline.edges)
    middles = (edges[:-1] + edges[1:]) / 2
    even = (np.arange(_EVEN_TIMES) + 0.5) * edges[-1] / _EVEN_TIMES
    times = np.sort(np.concatenate([middles, even, prepared.doses.times]))
    return {"t": times, HELD: middles[np.searchsorted(edges[1:-1], times, side="right")]}


class _Check:
    """Every method is collective."""

    def __init__(self, prepared: Prepared) -> None:
        self._model, scheme = prepared.case.model, prepared.operator.scheme
        self._mesh, self._written = scheme.mesh, WrittenOut(scheme, prepared.case.seed)

    def terms(
        self, place: str, formula: Expression, support: Support, times: Times, whole: str = ""
    ) -> Iterator[str]:
        """Check the source in a formula, and the factor of each function of the species.

        `whole` is what the warning calls the formula, if that is not the one written under `place`.
        """
        if not _spatial_names(self._model, formula):
            return
        for factors, coefficient in coefficients(formula, self._model.species).items():
            subject = f"the factor of {product(factors)}" if factors else "the source"
            if formula.names.isdisjoint(self._model.species):
                subject = whole or "it"
            elif whole:
                subject += f" in {whole}"
            yield from self.value(place, coefficient, support, times, subject)
            for factor in factors:
                for argument in factor.arguments:
                    yield from self.terms(place, argument, support, times, str(argument))

    def value(
        self, place: str, value: Value, support: Support, times: Times, subject: str = "it"
    ) -> Iterator[str]:
        """Check a value that holds no species. The warning calls it `subject`."""
        names = _spatial_names(self._model, value)
        if not names or not isinstance(value, Expression | ByRegion):
            return
        if isinstance(value, Expression) and support.is_boundary:
            formula = self._written.on_boundary(value, place)
        else:
            formula = self._written(value, place)
        if miss := self._first_miss(held(formula), support, times):
            keys = [f"{self._model.table}.{name}" for name in sorted(names.difference(COORDINATES))]
            through = f" (with {', '.join(keys)})" if keys else ""
            when = "" if miss.t is None else f"at t = {miss.t:.6g}, "
            where = "facets" if support.is_boundary else "cells"
            yield (
                f"{place}{through} is too fine for the mesh: {when}{subject} has an integral of about "
                f"{miss.integral:.3g}, but its values at the centroids of the {where} give {miss.sampled:.5g}. "
                "Refine the mesh, or widen the feature."
            )

    def _first_miss(self, formula: Expression, support: Support, times: Times) -> _Miss | None:
        if formula.names.isdisjoint(AXES):
            return None
        box = self._box(formula)
        for acting, moment in _when_acting(formula, box, times):
            if acting.names.isdisjoint(AXES):
                continue
            sampled, measure = self._sampled(acting, support, moment)
            bounds = acting.evaluate(box | moment, INTERVALS)
            mean = sampled / measure if measure else 0.0
            if max(bounds.high - mean, mean - bounds.low) <= _TOLERANCE * abs(bounds).low:
                continue
            for integral, size, deviation in estimates(
                Integrand(acting, self._written.per_cell, moment), support
            ):
                is_close = abs(integral - sampled) + 4 * deviation <= _TOLERANCE * size
                if is_close or deviation <= _PRECISION * size:
                    break
            if abs(integral - sampled) > _TOLERANCE * size:
                varies = not formula.names.isdisjoint(times)
                # Digits beyond the precision are noise, which shows where the signs cancel.
                stated = integral if abs(integral) > 2 * _PRECISION * size else 0.0
                return _Miss(stated, sampled, moment["t"] if varies else None)
        return None

    def _box(self, formula: Expression) -> dict[str, Interval]:
        """The range over the whole mesh of each name that varies from place to place."""
        points, per_cell = self._mesh.native.geometry.x, self._written.per_cell
        names = sorted(formula.names - {"t", HELD})
        columns = [points[:, AXES[name]] if name in AXES else per_cell[name] for name in names]
        own = [[-column.min(initial=np.inf), column.max(initial=-np.inf)] for column in columns]
        ranges = np.max(self._mesh.comm.allgather(own), axis=0)
        return {name: Interval(-lowest, highest) for name, (lowest, highest) in zip(names, ranges)}

    def _sampled(
        self, formula: Expression, support: Support, moment: dict[str, float]
    ) -> np.ndarray:
        """The integral as the scheme has it, and the measure of the support."""
        given = self._written.at_centroids(formula.names, support)
        values = formula.evaluate(given | moment)
        if np.isnan(values).any():
            # A table's formula may be undefined outside its region, where intervals give 0 for it.
            exact = {name: Interval.exactly(value) for name, value in given.items()}
            values = np.where(
                np.isnan(values), formula.evaluate(exact | moment, INTERVALS).low, values
            )
        own = [np.sum(support.measures * values), support.measures.sum()]
        return np.sum(self._mesh.comm.allgather(own), axis=0)


def _spatial_names(model: Model, value: Value) -> set[str]:
    """The coordinates in a value, and the parameters in it that are formulas of place."""

    def is_spatial(name: str) -> bool:
        behind = [
            names_in(model.parameters[parameter]) for parameter in model.parameters_behind([name])
        ]
        return not {name}.union(*behind).isdisjoint(COORDINATES)

    return set(filter(is_spatial, names_in(value)))


def _when_acting(
    formula: Expression, box: dict[str, Interval], times: Times
) -> Iterator[tuple[Expression, dict[str, float]]]:
    """A time at which each profile in space is strong, with the terms that act at that time."""
    if formula.names.isdisjoint(times):
        yield formula, {}
        return
    profiles = coefficients(formula, AXES)
    terms = [product([coefficient, *factors]) for factors, coefficient in profiles.items()]
    given = box | {name: Interval.exactly(values) for name, values in times.items()}
    strengths = [np.nan_to_num(abs(term.evaluate(given, INTERVALS)).high) for term in terms]
    strengths = [np.broadcast_to(strength, times["t"].shape) for strength in strengths]
    chosen = set()
    for factors, strength in zip(profiles, strengths):
        if factors and strength.max() > 0:
            # The middle one, since a source that moves or grows may have barely entered at the first.
            strong = np.flatnonzero(strength >= strength.max() / 2)
            chosen.add(strong[len(strong) // 2])
    for i in sorted(chosen)[:_MOST_TIMES]:
        strongest = max(strength[i] for strength in strengths)
        acting = [
            term for term, strength in zip(terms, strengths) if strength[i] > _IDLE * strongest
        ]
        yield total(acting), {name: float(values[i]) for name, values in times.items()}
