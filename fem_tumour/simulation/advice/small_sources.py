"""A warning for starts, sources and kill terms that the cells are too coarse to sample.

The scheme takes a formula's value at a centroid for the whole cell or facet. A source that is
smaller than a cell is then lost, or is made as large as the cell. This file chooses the formulas
to check and words the warning, and `centroid_error` measures the error.
"""

from collections.abc import Iterator

import numpy as np

from fem_tumour.discretisation.subcells import Support
from fem_tumour.discretisation.written_out import WrittenOut
from fem_tumour.model.expression import COORDINATES, TISSUE, Expression, symbol
from fem_tumour.model.factors import coefficients, product, total
from fem_tumour.model.switches import HELD, held
from fem_tumour.model.system import Model
from fem_tumour.model.values import ByRegion, Value, names_in
from fem_tumour.simulation.advice.centroid_error import Times, first_miss
from fem_tumour.simulation.preparation import Prepared
from fem_tumour.simulation.timeline import event_times, is_at_or_before

_EVEN_TIMES = 1000

# The share of an integral that may be missed. Under `accuracy` formulas are averaged and their
# error is estimated, so it is enough that the cells see them at all.
_TOLERANCE = 0.05
_TOLERANCE_WITH_ACCURACY = 0.7


def on_small_sources(prepared: Prepared) -> Iterator[str]:
    """Collective. A warning for each formula whose values at the centroids miss its integral."""
    case = prepared.case
    model = case.model
    tolerance = _TOLERANCE_WITH_ACCURACY if case.solver.accuracy else _TOLERANCE
    check = _SamplingCheck(model, WrittenOut(prepared.scheme, case.seed), tolerance)
    cells = Support(prepared.scheme)
    whole_run = _times_of_run(prepared)

    for name, value in case.start.items():
        yield from check.value(f"initial.{name}", value, cells, _instants([0.0]))

    for name, species in model.species.items():
        yield from check.terms(f"species.{name}.reaction", species.reaction, cells, whole_run)

    # The facets of a line are points, which have nothing to miss.
    if prepared.mesh.dimension > 1:
        for condition in model.conditions:
            key = f"boundary.{condition.boundary}.{condition.species}.{condition.kind}"
            facets = Support(prepared.scheme, condition)
            yield from check.terms(key, condition.formula, facets, whole_run)

    for number, event in enumerate(model.events):
        times = [t for t in event_times(model, event) if is_at_or_before(t, case.end)]
        if not times:
            continue
        for name, formula in event.changes.items():
            if TISSUE in formula.names:
                continue
            key = f"events[{number}].set.{name}"
            yield from check.event(key, name, formula, cells, _instants(times))


def _instants(times: list[float]) -> Times:
    return {"t": np.array(times), HELD: np.array(times)}


def _times_of_run(prepared: Prepared) -> Times:
    """Times within every pulse and every dose, and evenly between them."""
    edges = np.array(prepared.timeline.edges)
    middles = (edges[:-1] + edges[1:]) / 2
    even = (np.arange(_EVEN_TIMES) + 0.5) * edges[-1] / _EVEN_TIMES
    times = np.sort(np.concatenate([middles, even, prepared.doses.times]))
    stretches = np.searchsorted(edges[1:-1], times, side="right")
    return {"t": times, HELD: middles[stretches]}


class _SamplingCheck:
    """Each method is collective, and gives the warnings for what the case has under `key`."""

    def __init__(self, model: Model, written: WrittenOut, tolerance: float) -> None:
        self._tolerance = tolerance
        self._model = model
        self._written = written

    def event(
        self, key: str, species: str, formula: Expression, cells: Support, times: Times
    ) -> Iterator[str]:
        """Check what an event leaves of a species, and then what it changes."""
        texts = list(self.terms(key, formula, cells, times))
        # n*(1 - spot) has nearly the right integral, even where all that it kills is lost.
        change = total([formula, Expression("neg", (symbol(species),))])
        yield from texts or self.terms(key, change, cells, times, called="the change")

    def terms(
        self, key: str, formula: Expression, support: Support, times: Times, called: str = ""
    ) -> Iterator[str]:
        """Check the source in a formula, and the factor of each function of the species.

        `called` is the warning's name for the formula, if that is not the one written under `key`.
        """
        species = self._model.species
        if not _spatial_names(self._model, formula):
            return

        for factors, coefficient in coefficients(formula, species).items():
            if formula.names.isdisjoint(species):
                subject = called or "it"
            else:
                subject = f"the factor of {product(factors)}" if factors else "the source"
                if called:
                    subject += f" in {called}"
            yield from self.value(key, coefficient, support, times, subject)

            for factor in factors:
                for argument in factor.arguments:
                    yield from self.terms(key, argument, support, times, called=str(argument))

    def value(
        self, key: str, value: Value, support: Support, times: Times, subject: str = "it"
    ) -> Iterator[str]:
        """Check a value that holds no species. The warning calls it `subject`."""
        names = _spatial_names(self._model, value)
        if not names or not isinstance(value, Expression | ByRegion):
            return
        if isinstance(value, Expression) and support.is_boundary:
            formula = self._written.on_boundary(value, key)
        else:
            formula = self._written(value, key)

        miss = first_miss(held(formula), self._written, support, times, self._tolerance)
        if miss is None:
            return
        parameters = [f"{self._model.table}.{name}" for name in sorted(names - set(COORDINATES))]
        through = f" (with {', '.join(parameters)})" if parameters else ""
        when = "" if miss.t is None else f"at t = {miss.t:.6g}, "
        where = "facets" if support.is_boundary else "cells"
        yield (
            f"{key}{through} is too fine for the mesh: {when}{subject} has an integral of about "
            f"{miss.integral:.3g}, but its values at the centroids of the {where} give "
            f"{miss.sampled:.5g}. Refine the mesh, or widen the feature."
        )


def _spatial_names(model: Model, value: Value) -> set[str]:
    """The coordinates in a value, and the parameters in it that are formulas of place."""

    def is_spatial(name: str) -> bool:
        reached = {name}
        for parameter in model.parameters_behind([name]):
            reached.update(names_in(model.parameters[parameter]))
        return not reached.isdisjoint(COORDINATES)

    return set(filter(is_spatial, names_in(value)))
