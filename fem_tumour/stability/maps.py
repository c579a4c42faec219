"""The largest growth of a non-uniform mode over a plane of two parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.limits import check_limit
from fem_tumour.model.system import Model
from fem_tumour.model.units import Units
from fem_tumour.stability.coexistence import coexistence_states
from fem_tumour.stability.hurwitz import largest_real_part, routh_hurwitz
from fem_tumour.stability.linear import Dispersion, rates_of
from fem_tumour.stability.modes import Modes
from fem_tumour.stability.questions import chosen
from fem_tumour.stability.root_finding import followed
from fem_tumour.stability.search import Search
from fem_tumour.stability.states import has_closed_form, paper_form
from fem_tumour.stability.uniform import Uniform

_MOST_TRIED = 48


@dataclass(frozen=True, eq=False)
class StabilityMap:
    """Entry [i, j] of each array belongs to x[i] and y[j]. Numbers are NaN where there is no state."""

    names: tuple[str, str]
    x: np.ndarray
    y: np.ndarray
    growth: np.ndarray
    """The largest over the non-uniform modes."""
    mu: np.ndarray
    """The eigenvalue of that mode."""
    state: Mapping[str, np.ndarray]
    stable_without_space: np.ndarray
    units: Units | None

    @cached_property
    def onset_curve(self) -> np.ndarray:
        """(points, 2): the places (x, y) on the lines of the grid where the growth changes sign, rising in y."""
        along_x, along_y = (
            _crossings(self.x, self.y, self.growth),
            _crossings(self.y, self.x, self.growth.T),
        )
        points = np.vstack([along_x, along_y[:, ::-1]])
        return points[np.lexsort(points.T)]


def stability_map(
    model: Model,
    domain: Any,
    axes: Mapping[str, Any],
    *,
    equilibrium: int | None = None,
    guess: dict[str, float] | None = None,
) -> StabilityMap:
    """`axes` gives the values of two parameters, and `domain` is a domain or an array of its eigenvalues.

    At each point the paper's model takes the stable coexistence state with the most tumour, or an unstable one if
    there is no other. Other models, and a state that is picked by keyword, follow that state from the model's values.
    """
    search, modes = Search(equilibrium=equilibrium, guess=guess), Modes(domain)
    if modes.continuous:
        raise InputError(
            "a stability map needs a domain or its eigenvalues, since it leaves out the uniform mode."
        )
    (first, x), (second, y) = _checked_axes(Uniform(model), axes)
    changes = {first: x[:, None], second: y[None, :]}
    plane = Uniform(model, changes)
    plane.check_all()
    with np.errstate(all="ignore"):
        if has_closed_form(model) and search == Search():
            states = _coexistence(plane)
        else:
            known = Uniform(model).values
            base = Uniform(
                model,
                {name: values.flat[0] for name, values in changes.items() if name not in known},
            )
            states = followed(base, chosen(base, search).vector, changes, finest=1e-5)
        states = np.broadcast_to(states, (len(x), len(y), len(model.species)))
        jacobian, transport = plane.jacobian(states), plane.transport(states)
    exists = (np.isfinite(jacobian) & np.isfinite(transport) & np.isfinite(states)[..., None]).all(
        axis=(2, 3)
    )
    growth, mu, stable = (
        np.full(exists.shape, np.nan),
        np.full(exists.shape, np.nan),
        np.zeros(exists.shape, bool),
    )
    if exists.any():
        jacobian, transport = _by_entry(jacobian[exists]), _by_entry(transport[exists])
        growth[exists], mu[exists] = _fastest(jacobian, transport, modes)
        stable[exists] = _growth(jacobian) < 0
    state = {name: np.where(exists, states[..., i], np.nan) for i, name in enumerate(model.species)}
    return StabilityMap((first, second), x, y, growth, mu, state, stable, model.units)


def _checked_axes(uniform: Uniform, axes: Mapping[str, Any]) -> list[tuple[str, np.ndarray]]:
    if not isinstance(axes, Mapping) or len(axes) != 2:
        raise InputError(
            'a stability map needs the values of two parameters, as in {"xi": [0, 10], "d2": [0.1, 1]}.'
        )
    checked = []
    for name, source in axes.items():
        try:
            values = np.asarray(source, float)
        except (TypeError, ValueError):
            values = np.zeros(0)
        steps = np.diff(values) if values.ndim == 1 and np.isfinite(values).all() else np.zeros(0)
        if not len(steps) or not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(
                f"the values of {name} in a stability map must be two numbers or more, rising or falling."
            )
        uniform.check_parameter(name, values, "stability map")
        checked.append((name, values))
    points = len(checked[0][1]) * len(checked[1][1])
    check_limit(
        "MAP_POINTS", points, f"the stability map has {points:,} points", "Use fewer values"
    )
    return checked


def _coexistence(plane: Uniform) -> np.ndarray:
    groups, scales = paper_form(plane)
    sizes = np.stack(np.broadcast_arrays(*(scales[name] for name in plane.model.species)), axis=-1)
    every = coexistence_states(groups) * sizes[..., None, :]
    best, best_is_stable = every[..., 0, :], np.zeros((), bool)
    for states in np.moveaxis(every, -2, 0):
        if (exists := np.isfinite(states[..., 0])).any():
            stable = _growth(plane.jacobian(states)) < 0
            best = np.where((exists & (stable >= best_is_stable))[..., None], states, best)
            best_is_stable = best_is_stable | stable
    return best


def _by_entry(matrices: np.ndarray) -> np.ndarray:
    """The same matrices, with each entry's values next to each other in memory."""
    return np.moveaxis(np.ascontiguousarray(np.moveaxis(matrices, 0, -1)), -1, 0)


def _growth(matrices: np.ndarray) -> np.ndarray:
    if matrices.shape[-1] == 3:
        return largest_real_part(*routh_hurwitz(matrices))
    return rates_of(matrices)[..., 0].real


def _fastest(
    jacobian: np.ndarray, transport: np.ndarray, modes: Modes
) -> tuple[np.ndarray, np.ndarray]:
    """The growth and the eigenvalue of the fastest non-uniform mode at each point."""
    # A sample of the points shows how far up the modes matter.
    sample = np.linspace(0, len(jacobian) - 1, min(len(jacobian), 257)).astype(int)
    lowest = modes.up_to(0)[1]
    top = max(2 * lowest, *(Dispersion(jacobian[i], transport[i]).grid[-1] for i in sample[::32]))
    probes = np.geomspace(lowest, top, 80)
    reach = (
        2
        * probes[
            _growth(jacobian[sample] - probes[:, None, None, None] * transport[sample]).argmax(
                axis=0
            )
        ].max()
    )
    while True:
        eigenvalues = modes.up_to(reach)[1:]
        growth, index = _among(jacobian, transport, eigenvalues)
        if index.max() < len(eigenvalues) - 1 or eigenvalues[-1] <= reach or reach >= top:
            return growth, eigenvalues[index]
        reach = 4 * eigenvalues[-1]


def _among(
    jacobian: np.ndarray, transport: np.ndarray, eigenvalues: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of many modes, try a spread, and then close in on the best at each point."""
    count = len(eigenvalues)
    tried = np.arange(count)
    if count > _MOST_TRIED:
        spread = np.geomspace(eigenvalues[0], eigenvalues[-1], _MOST_TRIED)
        tried = np.unique(np.searchsorted(eigenvalues[:-1], spread))
    best, index = np.full(len(jacobian), -np.inf), np.zeros(len(jacobian), int)

    def attempt(indices: Any) -> None:
        growth = _growth(jacobian - eigenvalues[indices][..., None, None] * transport)
        np.copyto(index, indices, where=growth > best)
        np.fmax(best, growth, out=best)

    for one in tried:
        attempt(one)
    stride = int(np.diff(tried).max(initial=1))
    while stride > 1:
        stride = (stride + 1) // 2
        for indices in (np.maximum(index - stride, 0), np.minimum(index + stride, count - 1)):
            attempt(indices)
    return best, index


def _crossings(along: np.ndarray, across: np.ndarray, growth: np.ndarray) -> np.ndarray:
    i, j = np.nonzero(
        ((growth[:-1] > 0) & (growth[1:] <= 0)) | ((growth[:-1] <= 0) & (growth[1:] > 0))
    )
    share = growth[i, j] / (growth[i, j] - growth[i + 1, j])
    return np.column_stack([along[i] + share * (along[i + 1] - along[i]), across[j]])
