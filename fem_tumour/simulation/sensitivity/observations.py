"""What can be observed of a run, and how each kind is read from a state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fem_tumour.discretisation.box_overlaps import box_overlaps
from fem_tumour.discretisation.interpolation import Interpolation, Interpolator
from fem_tumour.discretisation.point_value import interpolator_of, is_in_tissue, probe_at
from fem_tumour.errors import InputError, suggestion
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.model.expression import call, symbol
from fem_tumour.model.system import Model
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.model.varied import change_in, changing
from fem_tumour.results.diagnostics_table import regional_mass_column
from fem_tumour.simulation.sensitivity.changing_state import ChangingState

# A curved wall is meshed by flat facets, so a point on it lies this share of a cell's radius out.
_OFF_CURVED_WALLS = 0.2


@dataclass(frozen=True, eq=False)
class AtPoints:
    """A species, a derived field or a compartment at (n, 3) points, to second order: n numbers."""

    name: str
    t: float
    points: np.ndarray


@dataclass(frozen=True, eq=False)
class OfTissue:
    """A compartment, a measure, or a column such as a species' mass: one number."""

    name: str
    t: float


@dataclass(frozen=True, eq=False)
class InBoxes:
    """The integral of a species over the tissue in each box of a grid: a number each, in C order.

    `edges` has, for each axis, the rising places of the boxes' sides.
    """

    name: str
    t: float
    edges: Sequence[np.ndarray]


type Observation = AtPoints | OfTissue | InBoxes
type Reading = Callable[[ChangingState], np.ndarray]
"""Collective. Gives (1 + directions, numbers): the values, and then their derivatives."""


class Readings:
    """Makes the reading of each observation. Every method is collective.

    Args:
        model: With every unknown as a species. Only its names matter.
        mesh: The cells.
    """

    def __init__(self, model: Model, mesh: Mesh) -> None:
        self._model = model
        self._mesh = mesh
        self._tolerance = 0.0 if mesh.is_orthogonal else _OFF_CURVED_WALLS
        self._compartments = [
            name for name, each in model.species.items() if each.well_mixed and not each.steady
        ]
        # Most observations are repeated at several times.
        self._interpolations: dict[bytes, Interpolation] = {}
        self._overlaps: dict[tuple[bytes, ...], sparse.csr_array] = {}

    def is_inside(self, points: np.ndarray) -> np.ndarray:
        return self._interpolator.is_inside(_as_points(points), self._tolerance)

    def of(self, observation: Observation) -> Reading:
        """Raises InputError if the model has no such name, or a point lies outside."""
        match observation:
            case AtPoints():
                return self._at_points(observation)
            case InBoxes():
                return self._in_boxes(observation)
        readings = self._of_tissue()
        name = observation.name
        _check_name(name, list(readings), "a number of the whole tissue that has a derivative")
        if name in self._model.measures and self._model.measures[name].at:
            point = self._model.measures[name].point(self._model.expand)
            if not is_in_tissue(self._mesh, point):
                raise InputError(f"measures.{name}.at is no point of the tissue.")
        return lambda state: readings[name](state).reshape(-1, 1)

    @cached_property
    def _interpolator(self) -> Interpolator:
        return interpolator_of(self._mesh)

    def _at_points(self, observation: AtPoints) -> Reading:
        name, points = observation.name, _as_points(observation.points)
        _check_name(name, [*self._model.field_names, *self._compartments], "a field of the model")
        key = points.tobytes()
        if key not in self._interpolations:
            self._interpolations[key] = self._interpolator.at(points, self._tolerance)
        interpolation = self._interpolations[key]
        if not interpolation.is_inside.all():
            point = ", ".join(f"{x:.7g}" for x in points[np.argmin(interpolation.is_inside)])
            raise InputError(f"{name} is observed at ({point}), which lies outside the tissue.")
        return lambda state: (interpolation @ _field(state, name).T).T

    def _in_boxes(self, observation: InBoxes) -> Reading:
        name, mesh = observation.name, self._mesh
        _check_name(name, self._model.field_names, "a field of the model")
        edges = [np.asarray(sides, float) for sides in observation.edges]
        axes = mesh.native.geometry.dim
        are_rising = all(len(sides) > 1 and (np.diff(sides) > 0).all() for sides in edges)
        if len(edges) != axes or not are_rising:
            raise InputError(f"the boxes of {name} need rising edges along each of {axes} axes.")
        key = tuple(sides.tobytes() for sides in edges)
        if key not in self._overlaps:
            self._overlaps[key] = box_overlaps(mesh, edges)
        overlaps = self._overlaps[key]
        return lambda state: mesh.comm.allreduce(overlaps @ _means(state, name).T).T

    def _of_tissue(self) -> dict[str, Callable[[ChangingState], np.ndarray]]:
        """By the names of the columns in a run's table."""
        model, mesh = self._model, self._mesh
        readings: dict[str, Callable[[ChangingState], np.ndarray]] = {}
        for name in model.shown_species:
            readings[f"{name}_mass"] = _mass(name, 1.0)
            readings[f"{name}_max"] = _extreme(name, 1)
            readings[f"{name}_min"] = _extreme(name, -1)
            for region, tags in mesh.regions.items():
                is_inside = np.isin(mesh.cell_regions[: mesh.owned], tags)
                readings[regional_mass_column(name, region)] = _mass(name, is_inside)
        if isinstance(model, PaperModel):
            burden = call("mean", symbol(model.shown_species[0]))
            readings["tumour_burden"] = lambda state: state.number(burden, "tumour_burden")
        return readings | {name: _named(name) for name in [*self._compartments, *model.measures]}


def highest_of(mesh: Mesh, field: np.ndarray) -> np.ndarray:
    """Collective. The highest value of a field, with its derivatives."""
    own = field[:, np.argmax(field[0])] if field.size else np.full(len(field), -np.inf)
    return max(mesh.comm.allgather(own), key=lambda found: found[0])


def _field(state: ChangingState, name: str) -> np.ndarray:
    return state.field(state.scheme.model.derived.get(name, symbol(name)), f"derived.{name}")


def _means(state: ChangingState, name: str) -> np.ndarray:
    """Over the cells, where the scheme holds the values at their centroids."""
    field, sampling = _field(state, name), state.scheme.sampling
    if not sampling.at_centroids:
        return field
    means = sampling.to_means(field[:1].T, {}).T
    if len(field) == 1:
        return means
    changes = change_in(sampling.to_means(changing(field[:1], field[1:]).T, {}))
    return np.vstack([means, changes.T])


def _mass(name: str, is_counted: float | np.ndarray) -> Callable[[ChangingState], np.ndarray]:
    return lambda state: state.total(is_counted * _field(state, name))


def _extreme(name: str, sign: int) -> Callable[[ChangingState], np.ndarray]:
    return lambda state: sign * highest_of(state.scheme.mesh, sign * _field(state, name))


def _named(name: str) -> Callable[[ChangingState], np.ndarray]:
    """A compartment or a measure."""

    def read(state: ChangingState) -> np.ndarray:
        model, place = state.scheme.model, f"measures.{name}"
        if name not in model.measures:
            return state.number(symbol(name), name)
        measure = model.measures[name]
        if not measure.at:
            return state.number(measure.formula, place)
        probe = probe_at(state.scheme.mesh, measure.point(model.expand))
        return (probe @ state.field(measure.formula, place).T)[0]

    return read


def _check_name(name: str, known: list[str], kind: str) -> None:
    if name not in known:
        raise InputError(f"{name} cannot be fitted: it is not {kind}. {suggestion(name, known)}")


def _as_points(source: np.ndarray) -> np.ndarray:
    points = np.asarray(source, float)
    if points.ndim != 2 or points.shape[1] > 3 or not np.isfinite(points).all():
        raise InputError("the points of an observation must be rows of finite coordinates.")
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
