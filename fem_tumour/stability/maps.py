"""The largest growth rate of a non-uniform mode over a plane of two parameters (Section 7.5)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from fem_tumour.errors import InputError
from fem_tumour.limits import check_limit
from fem_tumour.model.system import Model
from fem_tumour.model.units import Units
from fem_tumour.stability.batched_growth import entrywise_layout, fastest_modes, growth_of
from fem_tumour.stability.coexistence import coexistence_states
from fem_tumour.stability.continuation import continued_state
from fem_tumour.stability.map_directions import LinearTheory, MapSource, onset_directions
from fem_tumour.stability.mode_unknowns import ModeUnknowns
from fem_tumour.stability.modes import HasModes, Modes
from fem_tumour.stability.paper_form import has_closed_form, paper_form
from fem_tumour.stability.search import Search
from fem_tumour.stability.state_choice import chosen_equilibrium
from fem_tumour.stability.uniform import Uniform

type _StatesAt = Callable[[Uniform], np.ndarray]


@dataclass(frozen=True, eq=False)
class StabilityMap:
    """Linear stability over a plane of two parameters.

    Entry [i, j] of each array belongs to x[i] and y[j]. Numbers are NaN where there is no state.

    Attributes:
        names: The two parameters.
        x: The values of the first.
        y: The values of the second.
        growth: The largest growth rate omega_k over the non-uniform modes, k >= 1.
        mu: The eigenvalue of that mode.
        state: The uniform state, as an array for each species.
        stable_without_space: Whether the uniform mode decays.
        units: Those of the model, or None if it has none.
    """

    names: tuple[str, str]
    x: np.ndarray
    y: np.ndarray
    growth: np.ndarray
    mu: np.ndarray
    state: Mapping[str, np.ndarray]
    stable_without_space: np.ndarray
    units: Units | None

    @cached_property
    def onset_curve(self) -> np.ndarray:
        """(points, 2): each (x, y) on a line of the grid where the growth is 0, rising in y."""
        along_x = _zero_crossings(self.x, self.y, self.growth)
        along_y = _zero_crossings(self.y, self.x, self.growth.T)
        points = np.vstack([along_x, along_y[:, ::-1]])
        return points[np.lexsort(points.T)]

    @cached_property
    def onset_directions(self) -> dict[str, np.ndarray]:
        """(points, 2): where the onset is `supercritical`, `subcritical` and `undefined`.

        There are up to 48 points in all, spread over the onset curve. Where modes share the onset,
        the direction is that of the pure mode that varies along the fewest axes.
        """
        if "_source" not in vars(self):
            nowhere = np.empty((0, 2))
            return {"supercritical": nowhere, "subcritical": nowhere, "undefined": self.onset_curve}
        return onset_directions(vars(self)["_source"], self.names, self.x, self.y, self.growth)


def stability_map(
    model: Model,
    domain: HasModes | ArrayLike,
    axes: Mapping[str, ArrayLike],
    *,
    equilibrium: int | None = None,
    guess: dict[str, float] | None = None,
) -> StabilityMap:
    """Where patterns grow in a plane of two parameters, as in the paper's experiment 5.

    At each point the paper's model takes the stable coexistence state with the most tumour, or an
    unstable one if there is no other. Other models, and a state that is picked by keyword, follow
    one state from the model's own parameters. The call is not collective.

    Args:
        model: Any model with uniform terms and closed boundaries.
        domain: A domain, or an array of its Neumann eigenvalues.
        axes: The rising or falling values of each of two parameters, by name.
        equilibrium: The index in `equilibria(model)` of the state to follow.
        guess: In place of an index, values of some species near that state.

    Returns:
        The growth rate, the fastest mode and the state at each point.

    Raises:
        InputError: If the domain or the axes are not valid, the map has too many points, or there
            is no single uniform state to follow.

    Example:
        >>> import fem_tumour as ft
        >>> axes = {"xi": [5, 15, 40], "sigma1": [0, 0.5]}
        >>> plane = ft.stability.stability_map(ft.TumourImmune(), ft.Interval(10), axes)
        >>> (plane.growth > 0).tolist()
        [[False, False], [False, True], [True, True]]
    """
    search = Search(equilibrium=equilibrium, guess=guess)
    modes = Modes(domain, model)
    model = modes.in_tissue(model)
    if modes.continuous:
        raise InputError(
            "a stability map needs a domain or its eigenvalues, "
            "since it leaves out the uniform mode."
        )
    (x_name, x), (y_name, y) = _checked_axes(Uniform(model), axes)
    plane = Uniform(model, {x_name: x[:, None], y_name: y[None, :]})
    plane.check_all()

    states_at: _StatesAt = _preferred_coexistence_states
    if not (has_closed_form(model) and search == Search()):
        with np.errstate(all="ignore"):
            states_at = partial(_continued_states, *_origin(plane, search))
    source = MapSource(model, modes, partial(_linear_theory, states_at=states_at, modes=modes))
    theory = source.theory(plane)
    state = {name: theory.states[..., i] for i, name in enumerate(model.species)}
    stable = theory.stable_without_space
    found = StabilityMap(
        (x_name, y_name), x, y, theory.growth, theory.mu, state, stable, model.units
    )
    # It is not a field, so that the fields of a map stay plain arrays.
    vars(found)["_source"] = source
    return found


def _linear_theory(plane: Uniform, *, states_at: _StatesAt, modes: Modes) -> LinearTheory:
    model = plane.model
    shape = np.broadcast_shapes(*map(np.shape, plane.changes.values()))
    with np.errstate(all="ignore"):
        states = np.broadcast_to(states_at(plane), (*shape, len(model.species)))
        jacobian = plane.jacobian(states)
        transport = plane.transport(states)
    is_finite = np.isfinite(jacobian) & np.isfinite(transport) & np.isfinite(states)[..., None]
    exists = is_finite.all(axis=(-2, -1))

    growth = np.full(exists.shape, np.nan)
    mu = np.full(exists.shape, np.nan)
    stable = np.zeros(exists.shape, bool)
    if exists.any():
        unknowns = ModeUnknowns.of(model)
        jacobian = entrywise_layout(jacobian[exists])
        transport = entrywise_layout(transport[exists])
        growth[exists], mu[exists] = fastest_modes(jacobian, transport, modes, unknowns)
        stable[exists] = growth_of(unknowns.reduced(jacobian, is_uniform=True)) < 0

    return LinearTheory(growth, mu, np.where(exists[..., None], states, np.nan), stable)


def _checked_axes(uniform: Uniform, axes: Mapping[str, ArrayLike]) -> list[tuple[str, np.ndarray]]:
    if not isinstance(axes, Mapping) or len(axes) != 2:
        raise InputError(
            "a stability map needs the values of two parameters, "
            'as in {"xi": [0, 10], "d2": [0.1, 1]}.'
        )

    checked = []
    points = 1
    for name, source in axes.items():
        values = _monotone_values(source)
        if values is None:
            raise InputError(
                f"the values of {name} in a stability map must be two numbers or more, "
                "rising or falling."
            )
        uniform.check_parameter(name, values, "stability map")
        checked.append((name, values))
        points *= len(values)

    check_limit(
        "MAP_POINTS", points, f"the stability map has {points:,} points", "Use fewer values"
    )
    return checked


def _monotone_values(source: ArrayLike) -> np.ndarray | None:
    """The values of an axis, or None if they are not two numbers or more that rise or fall."""
    try:
        values = np.asarray(source, float)
    except (TypeError, ValueError):
        return None
    if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all():
        return None
    steps = np.diff(values)
    return values if (steps > 0).all() or (steps < 0).all() else None


def _preferred_coexistence_states(plane: Uniform) -> np.ndarray:
    """(x, y, 3): the coexistence state with the most tumour, among the stable ones if any are."""
    groups, scales = paper_form(plane)
    species_scales = np.broadcast_arrays(*(scales[name] for name in plane.model.species))
    # (x, y, 4, 3), rising in the tumour
    candidates = coexistence_states(groups) * np.stack(species_scales, axis=-1)[..., None, :]

    best = candidates[..., 0, :]
    best_is_stable = np.zeros((), bool)
    for states in np.moveaxis(candidates, -2, 0):
        exists = np.isfinite(states[..., 0])
        if exists.any():
            is_stable = growth_of(plane.jacobian(states)) < 0
            is_better = exists & (is_stable | ~best_is_stable)
            best = np.where(is_better[..., None], states, best)
            best_is_stable = best_is_stable | is_stable
    return best


def _origin(plane: Uniform, search: Search) -> tuple[Uniform, np.ndarray]:
    """The model at its own parameters, and the state that the search picks there."""
    # A parameter with no single value of its own starts from the first on its axis.
    own_values = Uniform(plane.model).values
    first_values = {
        name: np.ravel(values)[0]
        for name, values in plane.changes.items()
        if name not in own_values
    }
    origin = Uniform(plane.model, first_values)
    return origin, chosen_equilibrium(origin, search).vector


def _continued_states(origin: Uniform, state: np.ndarray, plane: Uniform) -> np.ndarray:
    """(x, y, species): the state, continued from the origin to each point."""
    return continued_state(origin, state, plane.changes, shortest_step=1e-5)


def _zero_crossings(along: np.ndarray, across: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """(points, 2): where growth[along, across] changes sign along its first axis, interpolated."""
    # Both comparisons are false for NaN, so the edge of the states is no crossing.
    grows = growth > 0
    decays = growth <= 0
    i, j = np.nonzero((grows[:-1] & decays[1:]) | (decays[:-1] & grows[1:]))
    share = growth[i, j] / (growth[i, j] - growth[i + 1, j])
    return np.column_stack([along[i] + share * (along[i + 1] - along[i]), across[j]])
