"""A Python function as the start of a species. It becomes a formula, or a number for each cell."""

import inspect
import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.mesh.domain import Domain
from fem_tumour.model.expression import COMPARISONS, COORDINATES, Expression
from fem_tumour.model.tracing import formula_of
from fem_tumour.model.values import PerCell, landmarks_of

type Function = Callable[..., object]

# The share of a function's integral that the centroids may miss without a warning.
_TOLERANCE = 0.05


def read_function(function: Function, place: str, domain: Domain) -> Expression | PerCell:
    """The function's formula if it has one, and otherwise its values at the centroids."""
    axes = _axes_of(function, place)
    formula = formula_of(function, axes)
    if formula is not None and not _fails_beside_a_switch(formula, domain):
        return formula

    centroids, offsets, weights = _cells_of(domain)
    values = _values_at(centroids, function, axes, place)
    around = [_values_at(centroids + offset, function, axes, place) for offset in offsets]
    return PerCell(
        values,
        landmarks_of(centroids),
        is_sampled=True,
        warning=_on_missed_integral(values, np.array(around), weights, place),
    )


def _axes_of(function: Function, place: str) -> list[str]:
    """The coordinate that each argument is: by name if all have such a name, or else in order."""
    if isinstance(function, np.vectorize):
        function = function.pyfunc
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return ["x"]

    positional = [each for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
    names = [each.name for each in itertools.takewhile(_takes_a_coordinate, positional)]
    if names and {*names} <= {*COORDINATES}:
        return names
    if not positional and any(each.kind == each.VAR_POSITIONAL for each in parameters):
        return ["x"]

    is_misplaced = any(
        name in (*COORDINATES, "t") and name != axis for name, axis in zip(names, COORDINATES)
    )
    if is_misplaced or not 1 <= len(names) <= len(COORDINATES):
        raise InputError(
            f"{place} is a function of ({', '.join(names)}). "
            "It must take the coordinates alone: (x), (x, y) or (x, y, z)."
        )
    return list(COORDINATES[: len(names)])


def _takes_a_coordinate(parameter: inspect.Parameter) -> bool:
    """An optional argument keeps its default, except for one such as `z=0`."""
    default = parameter.default
    is_zero = isinstance(default, int | float) and default == 0
    return default is parameter.empty or (is_zero and parameter.name in COORDINATES)


def _fails_beside_a_switch(formula: Expression, domain: Domain) -> bool:
    """`np.where` drops a NaN in the branch that it does not take, and a formula does not."""
    if not any(node.kind in COMPARISONS for node in formula.walk()):
        return False
    centroids, _, _ = _cells_of(domain)
    return not np.isfinite(formula.evaluate(dict(zip(COORDINATES, centroids.T)))).all()


def _cells_of(domain: Domain) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centroids, the offsets from them to the points of Gauss's rule, and the cells' sizes.

    Their shapes are (cells, 3), (points, cells or 1, 3) and (cells,).
    """
    if domain.grid:
        size, counts = domain.grid
        spacing = np.divide(size, counts)
        centroids = (np.indices(counts).reshape(len(counts), -1).T + 0.5) * spacing
        corners = (np.array(list(np.ndindex(*[2] * len(counts)))) - 0.5) * spacing
        offsets = corners[:, None] / np.sqrt(3)
        weights = np.ones(len(centroids))
    else:
        tissue = domain.tissue()
        corners = tissue.points[tissue.cells]
        centroids = corners.mean(axis=1)
        offsets = (corners.transpose(1, 0, 2) - centroids) / np.sqrt(tissue.dimension + 2)
        edges = corners[:, 1:] - corners[:, :1]
        weights = np.sqrt(abs(np.linalg.det(edges @ edges.transpose(0, 2, 1))))

    to_three_axes = np.eye(centroids.shape[1], 3)
    return centroids @ to_three_axes, offsets @ to_three_axes, weights


def _values_at(points: np.ndarray, function: Function, axes: list[str], place: str) -> np.ndarray:
    """From the first way of calling the function that gives one number for each point."""
    failure: Exception | None = None
    shapes = []
    for attempt in _calls(points, function, axes):
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(attempt())
        except Exception as error:
            failure = failure or error
            continue
        if values.shape == (len(points),) and values.dtype.kind in "fiub":
            return values.astype(float)
        shapes.append(f"{values.dtype} of the shape {values.shape}")

    found = f"raised {type(failure).__name__}: {failure}" if failure else f"gave {shapes[0]}"
    raise InputError(
        f"{place} must give a real number for each of {len(points)} points, but it {found}"
    ) from failure


def _calls(points: np.ndarray, function: Function, axes: list[str]) -> Iterator[Callable]:
    """With arrays first, and then point by point. A lone argument may be the whole position."""
    columns = points.T[[COORDINATES.index(axis) for axis in axes]]
    yield partial(function, *columns.copy())
    if axes == ["x"]:
        yield partial(function, points.T.copy())
        yield lambda: [function(point) for point in points.copy()]
    yield lambda: [function(*point) for point in columns.T.tolist()]


def _on_missed_integral(
    values: np.ndarray, around: np.ndarray, weights: np.ndarray, place: str
) -> str:
    """A warning if other points in the cells see another integral. The verdict cannot see that."""
    missed = abs(weights @ (around.mean(axis=0) - values))
    size = max(weights @ abs(around).mean(axis=0), weights @ abs(values))
    if not missed > _TOLERANCE * size:
        return ""
    return (
        f"{place} is too fine for the mesh: its values at the centroids miss its integral by about "
        f"{100 * missed / size:.0f} %. Refine the mesh, or widen the feature."
    )
