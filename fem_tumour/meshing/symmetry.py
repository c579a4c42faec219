"""`domain.symmetry`: a line or a plane section that stands for a whole round body.

The coordinate x is the radius. Each point stands for a sphere or a circle of that radius, whose
area or length is its *weight*. A *flat* measure is one without that weight: that of the section.
"""

import math
from typing import NamedTuple

import numpy as np

from fem_tumour.errors import InputError, suggestion


class _Symmetry(NamedTuple):
    """The weight is factor * x^power."""

    dimension: int
    factor: float
    power: int


SYMMETRIES = {
    "spherical": _Symmetry(dimension=1, factor=4 * math.pi, power=2),
    "cylindrical": _Symmetry(dimension=1, factor=2 * math.pi, power=1),
    "axial": _Symmetry(dimension=2, factor=2 * math.pi, power=1),
}

ON_AXIS = 1e-9
"""A radius counts as 0 below this share of the largest."""


def read_symmetry(source: object) -> str | None:
    if source is None:
        return None
    name = str(source).strip().lower()
    if name not in SYMMETRIES:
        raise InputError(
            f"domain.symmetry = {source!r} is not a symmetry. {suggestion(name, SYMMETRIES)}"
        )
    return name


def check_dimension(symmetry: str | None, dimension: int) -> None:
    if symmetry is None or SYMMETRIES[symmetry].dimension == dimension:
        return
    fitting = [f'"{name}"' for name, each in SYMMETRIES.items() if each.dimension == dimension]
    raise InputError(
        f'domain.symmetry = "{symmetry}" is for a {SYMMETRIES[symmetry].dimension}D domain, and '
        f"this one is {dimension}D. "
        + (f"Use {' or '.join(fitting)}." if fitting else "Remove it.")
    )


def check_section(symmetry: str | None, dimension: int, bounds: np.ndarray) -> None:
    """`bounds` has the lowest and the highest value of each coordinate that the mesh uses."""
    if symmetry is None:
        return
    check_dimension(symmetry, dimension)
    if len(bounds) > dimension:
        place = "along the x axis" if dimension == 1 else "in the plane of x and y"
        raise InputError(f'domain.symmetry = "{symmetry}" needs a mesh that lies {place}.')
    lowest, highest = bounds[0]
    if lowest < -ON_AXIS * highest:
        raise InputError(
            f'with domain.symmetry = "{symmetry}", x is the radius, but the mesh reaches '
            f"x = {lowest:.4g}. Mesh only the part with x >= 0."
        )


def weight[T](symmetry: str | None, radius: T) -> T | float:
    """At a radius, which may be an array or a UFL expression. It is 1 without a symmetry."""
    if symmetry is None:
        return 1.0
    _, factor, power = SYMMETRIES[symmetry]
    return factor * radius**power  # type: ignore[operator]


def mean_weight(symmetry: str | None, radius: np.ndarray, width: np.ndarray | float) -> np.ndarray:
    """Over cells with their centroids at these radii. Only the width of an interval matters."""
    at_centroids = weight(symmetry, radius) * np.ones_like(radius)
    if symmetry == "spherical":
        return at_centroids + SYMMETRIES[symmetry].factor * np.square(width) / 12
    return at_centroids
