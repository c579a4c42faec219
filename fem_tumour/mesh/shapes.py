"""The simple domains, whose Neumann eigenvalues are known in closed form."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.mesh.domain import Domain
from fem_tumour.meshing.sizing import check_cell_count, check_mesh_size, length
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.model.values import whole_number


def listed(source: Any) -> list[Any]:
    """The entries of a list, or a single value as a list of one."""
    if isinstance(source, np.ndarray | np.generic):
        source = source.tolist()
    return (
        list(source)
        if isinstance(source, Iterable) and not isinstance(source, str | Mapping)
        else [source]
    )


@dataclass(frozen=True, init=False)
class Cuboid(Domain):
    """A product of intervals with a corner at the origin: Cartesian `cells`, or simplices `mesh_size` wide."""

    dimension: ClassVar[int]
    size: tuple[float, ...]
    cells: tuple[int, ...] | None
    mesh_size: float | None

    def __init__(self, size: Any, cells: Any = None, mesh_size: float | None = None) -> None:
        lengths = tuple(length(entry, "domain.size") for entry in self._per_axis(size, "size", 10))
        counts = None
        if cells is not None and mesh_size is not None:
            raise InputError(
                "domain.cells and domain.mesh_size both set the resolution. Remove one."
            )
        if cells is not None:
            counts = tuple(
                whole_number(entry, "domain.cells", 1)
                for entry in self._per_axis(cells, "cells", 64)
            )
            check_cell_count(
                math.prod(map(float, counts)), f"domain.cells = {list(counts)}", "Use fewer cells"
            )
        if mesh_size is not None:
            mesh_size = length(mesh_size, "domain.mesh_size")
            widest = [max(side, mesh_size) for side in lengths]
            check_mesh_size(mesh_size, math.prod(widest), self.dimension)
        vars(self).update(size=lengths, cells=counts, mesh_size=mesh_size)

    def _per_axis(self, source: Any, key: str, example: int) -> list[Any]:
        entries = listed(source)
        if len(entries) != self.dimension:
            raise InputError(
                f"domain.{key} = {source!r} must have one entry for each axis of the {type(self).__name__.lower()}, "
                f"as in {key} = {[example] * self.dimension}."
            )
        return entries

    @property
    def grid(self) -> tuple[tuple[float, ...], tuple[int, ...]] | None:
        return None if self.cells is None else (self.size, self.cells)

    def tissue(self) -> Tissue:
        from fem_tumour.meshing.shape_meshing import mesh_cuboid

        if self.cells is not None:
            raise InputError(
                "domain.cells gives Cartesian cells. For a mesh of simplices, give mesh_size instead."
            )
        if self.mesh_size is None:
            raise self._no_resolution()
        return mesh_cuboid(self.size, self.mesh_size)

    def _no_resolution(self) -> InputError:
        return InputError(
            f"the domain has no resolution. Add domain.cells = {[64] * self.dimension} for Cartesian cells, "
            f"or domain.mesh_size = {max(self.size) / 40:.2g} for an unstructured mesh."
        )

    def eigenvalues(self, up_to: float, at_least: int = 20) -> np.ndarray:
        from fem_tumour.stability.spectra import box_eigenvalues

        return box_eigenvalues(self.size, up_to, at_least)

    def refined(self) -> Self:
        if self.cells is not None:
            return type(self)(self.size, cells=[2 * count for count in self.cells])
        if self.mesh_size is None:
            raise self._no_resolution()
        return type(self)(self.size, mesh_size=self.mesh_size / 2)

    def as_table(self) -> dict[str, Any]:
        table: dict[str, Any] = {"shape": type(self).__name__.lower(), "size": list(self.size)}
        if self.cells is not None:
            table["cells"] = list(self.cells)
        if self.mesh_size is not None:
            table["mesh_size"] = self.mesh_size
        return table


class Interval(Cuboid):
    """(0, size), with the boundaries left and right."""

    dimension = 1


class Rectangle(Cuboid):
    """A rectangle with the boundaries left, right (x), bottom and top (y)."""

    dimension = 2


class Box(Cuboid):
    """A box with the boundaries left, right (x), bottom, top (y), back and front (z)."""

    dimension = 3


@dataclass(frozen=True)
class Round(Domain):
    """The points within `radius` of the origin, in simplices `mesh_size` wide."""

    dimension: ClassVar[int]
    radius: float
    mesh_size: float | None = None

    def __post_init__(self) -> None:
        vars(self).update(radius=length(self.radius, "domain.radius"))
        if self.mesh_size is not None:
            mesh_size = length(self.mesh_size, "domain.mesh_size")
            unit_measure = math.pi if self.dimension == 2 else 4 * math.pi / 3
            check_mesh_size(mesh_size, unit_measure * self.radius**self.dimension, self.dimension)
            vars(self).update(mesh_size=mesh_size)

    def _resolution(self) -> float:
        if self.mesh_size is None:
            raise InputError(
                f"the domain has no resolution. Add one, such as domain.mesh_size = {self.radius / 20:.2g}."
            )
        return self.mesh_size

    def tissue(self) -> Tissue:
        from fem_tumour.meshing.shape_meshing import mesh_round

        return mesh_round(self.dimension, self.radius, self._resolution())

    def refined(self) -> Self:
        return replace(self, mesh_size=self._resolution() / 2)

    def as_table(self) -> dict[str, Any]:
        table = {
            "shape": type(self).__name__.lower(),
            "radius": self.radius,
            "mesh_size": self.mesh_size,
        }
        return {key: value for key, value in table.items() if value is not None}


class Disk(Round):
    """A disk centred on the origin."""

    dimension = 2

    def eigenvalues(self, up_to: float, at_least: int = 20) -> np.ndarray:
        from fem_tumour.stability.spectra import disk_eigenvalues

        return disk_eigenvalues(self.radius, up_to, at_least)


class Ball(Round):
    """A ball centred on the origin."""

    dimension = 3

    def eigenvalues(self, up_to: float, at_least: int = 20) -> np.ndarray:
        from fem_tumour.stability.spectra import ball_eigenvalues

        return ball_eigenvalues(self.radius, up_to, at_least)
