"""Finding when the formulas of a model change fast in time, anywhere on the mesh.

A formula is taken apart into its *time courses*. One that differs from cell to cell, such as a
travelling dose, is searched at a sample of *sites*.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.discretisation.subcells import Support
from fem_tumour.discretisation.written_out import WrittenOut
from fem_tumour.model.expression import Expression, number
from fem_tumour.model.fast_changes import FastChanges, fast_changes
from fem_tumour.model.switches import held
from fem_tumour.model.time_courses import time_courses, without_places
from fem_tumour.simulation.timeline import Timeline

_MOST_SITES = 128

type Found = tuple[FastChanges, np.ndarray] | None
"""The spans in which a course changes and the times of its jumps, or None if they are too many."""


def search_time_courses(
    scheme: Scheme, timeline: Timeline, seed: int
) -> Iterator[tuple[str, Found]]:
    """Collective. What is found in each time course, with the key of the formula that holds it."""
    model = scheme.model
    written = WrittenOut(scheme, seed)
    # A species that shares a function with t, as in exp(-n*t^2), is taken at its typical size.
    typical_sizes = {name: number(model.size_of(name)) for name in model.species}
    conditions = {
        f"boundary.{condition.boundary}.{condition.species}.{condition.kind}": condition
        for condition in model.conditions
    }

    searched = set()
    for key, formula in model.equation_formulas():
        if not model.varies_in_time(formula.names):
            continue
        condition = conditions.get(key)
        whole = written.on_boundary(formula, key) if condition else written(formula, key)
        support = Support(scheme, condition)

        for course in time_courses(held(whole)):
            if (course, condition) in searched:
                continue
            searched.add((course, condition))

            in_time, spatial_parts = without_places(course.substitute(typical_sizes))
            sites, are_all_sites = _sites(spatial_parts, support, written)
            if all(len(values) for values in sites.values()):
                yield key, fast_changes(in_time, timeline.edges, sites, are_all_sites=are_all_sites)


def _sites(
    parts: Mapping[str, Expression], support: Support, written: WrittenOut
) -> tuple[dict[str, np.ndarray], bool]:
    """Collective. Values that the parts take on the support, and whether these are all of them."""
    if not parts:
        return {}, True
    names = frozenset().union(*(part.names for part in parts.values()))
    at_centroids = written.at_centroids(names, support)
    own_table = np.array([part.evaluate(at_centroids) for part in parts.values()])

    tables, are_complete = zip(*support.mesh.comm.allgather(_sample(own_table)))
    table, is_complete = _sample(np.hstack(tables))
    return dict(zip(parts, table)), is_complete and all(are_complete)


def _sample(table: np.ndarray) -> tuple[np.ndarray, bool]:
    """The distinct columns of a (parts, places) table, and whether these are all of them.

    Of too many, it keeps some that span each part's range.
    """
    table = _distinct_columns(table[:, np.isfinite(table).all(axis=0)])
    parts, places = table.shape
    if places <= _MOST_SITES:
        return table, True

    quantiles = np.linspace(0, places - 1, max(2, _MOST_SITES // parts)).astype(int)
    chosen = np.unique(np.argsort(table, axis=1)[:, quantiles])
    return table[:, chosen], False


def _distinct_columns(table: np.ndarray) -> np.ndarray:
    # Centroids in one row of a grid differ by rounding.
    sizes = np.abs(table).max(axis=1, keepdims=True, initial=1e-300)
    rounded = np.round(table / sizes, 12)
    # With unlike weights, one number tells the columns apart, and is quicker to sort.
    weights = np.sqrt(np.arange(2, len(table) + 2))
    _, first_places = np.unique(weights @ rounded, return_index=True)
    return table[:, first_places]
