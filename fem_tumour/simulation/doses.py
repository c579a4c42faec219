"""Brief smooth doses: when they act, and how short the steps near them must be.

No error control sees a dose that lies wholly inside a step. So the steps shrink as a dose comes
near, cross it at a fraction of its width, and grow again.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_tumour.case import Case
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.discretisation.subcells import Support
from fem_tumour.discretisation.written_out import WrittenOut
from fem_tumour.model.expression import Expression, number
from fem_tumour.model.fast_changes import FastChanges, fast_changes
from fem_tumour.model.switches import held
from fem_tumour.model.time_courses import time_courses, without_places
from fem_tumour.simulation.timeline import Timeline

_ADAPTIVE = ("bdf", "auto")
# Steps to a dose's width. Error control need only notice a dose, but other methods must integrate
# it. At first order, the error in a dose that starts suddenly is about 3/4 over this number.
_STEPS_TO_NOTICE = 2
_STEPS_TO_INTEGRATE = {"bdf2": 40, "backward-euler": 100, "euler": 100}
# Doses that would take more steps than the first number in all get fewer each, down to the second.
_AFFORDABLE, _FEWEST_TO_INTEGRATE = 200_000, 10
# The most steps that one course may ask for. One that changes fast all the time is a cycle,
# which is no reason to overrule a user's dt at length.
_MOST_STEPS, _MOST_STEPS_FOR_A_CYCLE = 1_000_000, 20_000
_MOST_JUMPS = 20_000
# A course that differs from cell to cell is searched at about this many places.
_MOST_SITES = 128


@dataclass(frozen=True, eq=False)
class Doses:
    """The fast changes of all coefficients. They are the same on every rank."""

    changes: FastChanges
    """In order, and without overlaps."""
    steps_to_a_width: int
    times: np.ndarray
    """Times within every dose, also within those that the steps resolve unaided."""
    jumps: np.ndarray
    """When comparisons that mix time and place switch in some cell, if steps must land there."""
    warnings: tuple[str, ...]

    def longest_step(self, t: float, wanted: float) -> float:
        """The step to take from time t, for a method whose own choice is `wanted`."""
        changes = self.changes
        if not len(changes.width):
            return wanted
        reach = self.steps_to_a_width * wanted
        near = slice(
            np.searchsorted(changes.stop, t - reach), np.searchsorted(changes.start, t + reach)
        )
        distance = np.maximum(np.maximum(changes.start[near] - t, t - changes.stop[near]), 0)
        is_missed = _would_miss(wanted, changes.width[near])
        scale = np.hypot(changes.width[near], distance).min(where=is_missed, initial=math.inf)
        return min(wanted, float(scale) / self.steps_to_a_width)


def _would_miss(step: float, width: np.ndarray) -> np.ndarray:
    return _STEPS_TO_NOTICE * step > width


def find_doses(case: Case, scheme: Scheme, timeline: Timeline) -> Doses:
    """Collective. Search every term and boundary condition that varies smoothly in time."""
    is_adaptive = case.solver.method in _ADAPTIVE
    fineness = _STEPS_TO_INTEGRATE.get(case.solver.method, _STEPS_TO_NOTICE)
    fewest = min(fineness, _FEWEST_TO_INTEGRATE)
    # No method takes longer steps than this where a coefficient varies.
    longest = case.end / 500 if is_adaptive else case.solver.dt or case.end / 10
    followed, warnings = [], {}
    times, jumps = [np.empty(0)], [np.empty(0)]
    for place, found in _searched(case, scheme, timeline):
        if found is None:
            warnings[place] = _too_fast(place)
            continue
        changes, own_jumps = found
        times.append((changes.start + changes.stop) / 2)
        if is_adaptive and len(own_jumps) <= _MOST_JUMPS:
            jumps.append(own_jumps)
        changes = _merged(changes[_would_miss(longest, changes.width)])
        if case.solver.dt and _is_cycle(changes, case.end):
            is_affordable = _steps_needed(changes, fineness, longest) <= _MOST_STEPS_FOR_A_CYCLE
        else:
            is_affordable = _steps_needed(changes, fewest, longest) <= _MOST_STEPS
        if is_affordable:
            followed.append(changes)
        else:
            warnings[place] = _too_fast(place)
    changes = _merged(FastChanges.joined(followed))
    share = _AFFORDABLE / max(_steps_needed(changes, fineness, longest), _AFFORDABLE)
    return Doses(
        changes=changes,
        steps_to_a_width=max(fewest, round(share * fineness)),
        times=np.unique(np.concatenate(times)),
        jumps=np.unique(np.concatenate(jumps)),
        warnings=tuple(warnings.values()),
    )


def _too_fast(place: str) -> str:
    return (
        f"{place} changes fast so many times that steps may pass over some of them. Use the mean of so "
        "fast a cycle, or check the result with a solver.dt that resolves it."
    )


def _searched(
    case: Case, scheme: Scheme, timeline: Timeline
) -> Iterator[tuple[str, tuple[FastChanges, np.ndarray] | None]]:
    """Collective. What `fast_changes` finds in each course, with the key of the formula that holds it."""
    model, written = scheme.model, WrittenOut(scheme, case.seed)
    # A species that shares a function with t, as in exp(-n*t^2), is taken at its typical size.
    sizes = {name: number(model.size_of(name)) for name in model.species}
    conditions = {f"boundary.{c.boundary}.{c.species}.{c.kind}": c for c in model.conditions}
    seen = set()
    for place, formula in model.formulas():
        if place.startswith("events") or not model.varies_in_time(formula.names):
            continue
        condition = conditions.get(place)
        whole = written.on_boundary(formula, place) if condition else written(formula, place)
        support = Support(scheme, condition)
        for course in time_courses(held(whole)):
            if (course, condition) in seen:
                continue
            seen.add((course, condition))
            course, parts = without_places(course.substitute(sizes))
            sites, are_all = _sites(parts, support, written)
            if all(map(len, sites.values())):
                yield place, fast_changes(course, timeline.edges, sites, are_all_sites=are_all)


def _sites(
    parts: Mapping[str, Expression], support: Support, written: WrittenOut
) -> tuple[dict[str, Any], bool]:
    """Collective. The values that the parts take on the support, and whether these are all of them."""
    if not parts:
        return {}, True
    given = written.at_centroids(
        frozenset().union(*(part.names for part in parts.values())), support
    )
    own = _sample(np.array([part.evaluate(given) for part in parts.values()]))
    tables, are_all = zip(*support.mesh.comm.allgather(own))
    table, is_whole = _sample(np.hstack(tables))
    return dict(zip(parts, table)), is_whole and all(are_all)


def _sample(table: np.ndarray) -> tuple[np.ndarray, bool]:
    """The distinct columns of a (parts, places) table, or some that span each part's range."""
    table = table[:, np.isfinite(table).all(axis=0)]
    # Centroids in one row of a grid differ by rounding.
    sizes = np.abs(table).max(axis=1, keepdims=True, initial=1e-300)
    mixture = np.sqrt(np.arange(2, len(table) + 2)) @ np.round(table / sizes, 12)
    table = table[:, np.unique(mixture, return_index=True)[1]]
    if table.shape[1] <= _MOST_SITES:
        return table, True
    picks = np.linspace(0, table.shape[1] - 1, max(2, _MOST_SITES // len(table))).astype(int)
    return table[:, np.unique(np.argsort(table, axis=1)[:, picks])], False


def _merged(changes: FastChanges) -> FastChanges:
    """Without overlaps: each stretch of time has the least width found in it."""
    times = np.union1d(changes.start, changes.stop)
    widths = np.full(max(len(times) - 1, 0), np.inf)
    first, last = np.searchsorted(times, [changes.start, changes.stop])
    is_single = last == first + 1
    np.minimum.at(widths, first[is_single], changes.width[is_single])
    for i in np.flatnonzero(~is_single):
        covered = widths[first[i] : last[i]]
        np.minimum(covered, changes.width[i], out=covered)
    return FastChanges(times[:-1], times[1:], widths)[widths < np.inf]


def _is_cycle(changes: FastChanges, end: float) -> bool:
    """Whether the course changes at about its fastest for most of the run, as a sine does."""
    fastest = changes[changes.width < 3 * changes.width.min(initial=np.inf)]
    return bool(np.sum(fastest.stop - fastest.start) > end / 2)


def _steps_needed(changes: FastChanges, fineness: int, longest: float) -> float:
    """Roughly: those within the spans, and those in which the steps grow and shrink between them."""
    within = (changes.stop - changes.start) / changes.width
    gaps = np.minimum(changes.start[1:] - changes.stop[:-1], 2 * fineness * longest)
    between = 2 * np.arcsinh(gaps / 2 / changes.width[1:])
    return fineness * float(within.sum() + between.sum())
