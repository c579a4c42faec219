"""The direction of the branch along the onset curve of a stability map."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fem_tumour.model.system import Model
from fem_tumour.stability.branch_scope import NoBranch, check_terms, cuboid_size
from fem_tumour.stability.critical_point import CriticalPoint
from fem_tumour.stability.cuboid_branch import modes_at, pure_branch
from fem_tumour.stability.modes import Modes
from fem_tumour.stability.uniform import Uniform

MOST_POINTS = 48
_MOST_STEPS = 30


@dataclass(frozen=True, eq=False)
class LinearTheory:
    """The arrays of a `StabilityMap`, at any points."""

    growth: np.ndarray
    mu: np.ndarray
    states: np.ndarray
    """(..., species)."""
    stable_without_space: np.ndarray


@dataclass(frozen=True, eq=False)
class MapSource:
    """What a map was made from."""

    model: Model
    modes: Modes
    theory: Callable[[Uniform], LinearTheory]
    """At the points that the arrays among the changes give."""


def onset_directions(
    source: MapSource, names: tuple[str, str], x: np.ndarray, y: np.ndarray, growth: np.ndarray
) -> dict[str, np.ndarray]:
    """(points, 2) for each direction, from places that are spread over the onset curve."""
    found: dict[str, list[np.ndarray]] = {"supercritical": [], "subcritical": [], "undefined": []}
    edges = _spread(_crossed_edges(growth), growth.shape)
    if len(edges):
        i, j = edges[..., 0], edges[..., 1]
        ends = np.stack([x[i], y[j]], axis=-1)
        points, theory = _onsets(source, names, ends, growth[i, j])
        for k, point in enumerate(points):
            uniform = Uniform(source.model, dict(zip(names, point.tolist())))
            varied = names[0] if i[k, 0] != i[k, 1] else names[1]
            direction = "undefined"
            if np.isfinite(theory.growth[k]):
                critical = CriticalPoint(uniform, varied, theory.states[k])
                direction = _direction(critical, source.modes, theory.mu[k])
            found[direction].append(point)
    return {direction: np.reshape(points, (-1, 2)) for direction, points in found.items()}


def _direction(point: CriticalPoint, modes: Modes, mu: float) -> str:
    try:
        check_terms(point.uniform)
        size = cuboid_size(modes.domain)
        if point.dispersion.growth(0) > 1e-9 * point.typical_rate(0):
            return "undefined"
        branch, _ = pure_branch(point, size, modes_at(size, mu)[0], order=3)
    except NoBranch:
        return "undefined"
    return branch.direction


def _crossed_edges(growth: np.ndarray) -> np.ndarray:
    """(edges, 2 ends, 2 indices): the neighbours on the grid between which the growth turns."""
    edges = []
    for step in np.eye(2, dtype=int):
        first = growth[: growth.shape[0] - step[0], : growth.shape[1] - step[1]]
        second = growth[step[0] :, step[1] :]
        starts = np.argwhere(((first > 0) & (second <= 0)) | ((first <= 0) & (second > 0)))
        edges.append(np.stack([starts, starts + step], axis=1))
    return np.concatenate(edges)


def _spread(edges: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """At most MOST_POINTS of the edges, each as far as can be from those before it."""
    if len(edges) <= MOST_POINTS:
        return edges
    places = edges.mean(axis=1) / shape
    distances = np.full(len(edges), np.inf)
    chosen = []
    for _ in range(MOST_POINTS):
        chosen.append(distances.argmax())
        distances = np.minimum(distances, np.linalg.norm(places - places[chosen[-1]], axis=1))
    return edges[sorted(chosen)]


def _onsets(
    source: MapSource, names: tuple[str, str], ends: np.ndarray, growth: np.ndarray
) -> tuple[np.ndarray, LinearTheory]:
    """Where the growth is 0 on each edge, by the Illinois method, and the theory there."""
    old, new = ends[:, 0], ends[:, 1]
    old_growth, new_growth = growth.T
    tolerance = 1e-8 * abs(growth).max(axis=1)
    for _ in range(_MOST_STEPS):
        # Where there is no state the point stays, and the growth there is NaN.
        with np.errstate(all="ignore"):
            share = np.nan_to_num(new_growth / (new_growth - old_growth))
        points = new + share[:, None] * (old - new)
        theory = source.theory(Uniform(source.model, dict(zip(names, points.T))))
        if not (abs(theory.growth) > tolerance).any():
            break

        has_crossed = (theory.growth > 0) != (new_growth > 0)
        old = np.where(has_crossed[:, None], new, old)
        old_growth = np.where(has_crossed, new_growth, old_growth / 2)
        new, new_growth = points, theory.growth
    return points, theory
