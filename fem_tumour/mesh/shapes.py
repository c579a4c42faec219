"""The built-in shapes, whose Neumann eigenvalues are known in closed form."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.mesh.domain import Domain
from fem_tumour.meshing.periodicity import AXES, FEWEST_CELLS, check_axes, read_periodic
from fem_tumour.meshing.sizing import check_cell_count, check_mesh_size, length
from fem_tumour.meshing.symmetry import SYMMETRIES, check_dimension, read_symmetry
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.model.key_tables import as_list
from fem_tumour.model.plain_entries import whole_number


@dataclass(frozen=True, init=False, repr=False)
class Cuboid(Domain):
    """A product of intervals, with a corner at the origin.

    Attributes:
        size: The length along each axis.
        cells: The number of Cartesian cells along each axis, or None.
        mesh_size: The width of its simplices, or None.
        symmetry: That of the body which it stands for, or None.
        periodic: The axes whose two ends are joined.
    """

    dimension: ClassVar[int]
    size: tuple[float, ...]
    cells: tuple[int, ...] | None
    mesh_size: float | None
    symmetry: str | None
    periodic: tuple[str, ...]

    def __init__(
        self,
        size: float | Iterable[float],
        cells: int | Iterable[int] | None = None,
        mesh_size: float | None = None,
        *,
        symmetry: str | None = None,
        periodic: str | Iterable[str] = (),
    ) -> None:
        symmetry = read_symmetry(symmetry)
        check_dimension(symmetry, self.dimension)
        periodic = read_periodic(periodic, symmetry)
        check_axes(periodic, self.dimension)
        sides = self._per_axis(size, "size", example=10)
        lengths = tuple(length(side, "domain.size") for side in sides)
        if cells is not None and mesh_size is not None:
            raise InputError(
                "domain.cells and domain.mesh_size both set the resolution. Remove one."
            )

        counts = None
        if cells is not None:
            entries = self._per_axis(cells, "cells", example=64)
            counts = tuple(whole_number(entry, "domain.cells", 1) for entry in entries)
            total = math.prod(map(float, counts))
            check_cell_count(total, f"domain.cells = {list(counts)}", "Use fewer cells")
            if any(counts[AXES.index(name)] < FEWEST_CELLS for name in periodic):
                raise InputError(
                    f"domain.cells = {list(counts)} must be {FEWEST_CELLS} or more along each axis "
                    "of domain.periodic."
                )
        if mesh_size is not None:
            mesh_size = length(mesh_size, "domain.mesh_size")
            # However thin the shape is, it takes one layer of cells.
            measure = math.prod(max(side, mesh_size) for side in lengths)
            check_mesh_size(mesh_size, measure, self.dimension)

        # The instance is frozen, so its attributes cannot be assigned.
        vars(self).update(
            size=lengths, cells=counts, mesh_size=mesh_size, symmetry=symmetry, periodic=periodic
        )

    def __repr__(self) -> str:
        arguments = {"size": self.size, "cells": self.cells, "mesh_size": self.mesh_size}
        listed = ", ".join(f"{key}={value!r}" for key, value in (arguments | self._options).items())
        return f"{type(self).__name__}({listed})"

    @property
    def grid(self) -> tuple[tuple[float, ...], tuple[int, ...]] | None:
        return None if self.cells is None else (self.size, self.cells)

    def tissue(self) -> Tissue:
        from fem_tumour.meshing.shape_meshing import mesh_cuboid

        if self.cells is not None:
            raise InputError(
                "domain.cells gives Cartesian cells. "
                "For a mesh of simplices, give mesh_size instead."
            )
        tissue = mesh_cuboid(self.size, self._required_mesh_size(), self.periodic)
        return replace(tissue, symmetry=self.symmetry, periodic=self.periodic)

    def eigenvalues(self, up_to: float, at_least: int = 20) -> np.ndarray:
        from fem_tumour.stability.radial_spectra import radial_eigenvalues
        from fem_tumour.stability.spectra import box_eigenvalues

        # Whole waves on a length have the wavenumbers of half waves on half of it.
        size = [side / 2 if name in self.periodic else side for name, side in zip(AXES, self.size)]
        if self.symmetry:
            return radial_eigenvalues(size, SYMMETRIES[self.symmetry].power, up_to, at_least)
        return box_eigenvalues(size, up_to, at_least)

    def refined(self) -> Self:
        if self.cells is not None:
            return replace(self, cells=tuple(2 * count for count in self.cells))
        return replace(self, mesh_size=self._required_mesh_size() / 2)

    def as_table(self) -> dict[str, object]:
        table: dict[str, object] = {"shape": type(self).__name__.lower(), "size": list(self.size)}
        if self.cells is not None:
            table["cells"] = list(self.cells)
        if self.mesh_size is not None:
            table["mesh_size"] = self.mesh_size
        return table | self._options

    @property
    def _options(self) -> dict[str, object]:
        """The keyword arguments that are in use."""
        options = {"symmetry": self.symmetry, "periodic": list(self.periodic)}
        return {key: value for key, value in options.items() if value}

    def _per_axis(self, source: object, key: str, example: int) -> list[object]:
        entries = as_list(source)
        if len(entries) != self.dimension:
            raise InputError(
                f"domain.{key} = {source!r} must have one entry for each axis of the "
                f"{type(self).__name__.lower()}, as in {key} = {[example] * self.dimension}."
            )
        return entries

    def _required_mesh_size(self) -> float:
        if self.mesh_size is None:
            raise InputError(
                f"the domain has no resolution. Add domain.cells = {[64] * self.dimension} for "
                f"Cartesian cells, or domain.mesh_size = {max(self.size) / 40:.2g} for an "
                "unstructured mesh."
            )
        return self.mesh_size


class Interval(Cuboid):
    """The interval from 0 to `size`.

    Its boundaries are `left`, `right`, and `boundary` for both. A run needs `cells` or
    `mesh_size`; the stability analysis needs neither. Making one is not collective.

    Args:
        size: The length.
        cells: The number of equal cells.
        mesh_size: The greatest length of a cell, in place of `cells`.
        symmetry: "spherical" makes it the radius of a ball, and "cylindrical" that of a disk.
            Masses are then those of the whole body, whose wall is `right`.
        periodic: The axes whose two ends are joined, such as `["x"]`. Those sides are no walls.

    Raises:
        InputError: A value is not positive, both resolutions are given, or there would be too
            many cells.

    Example:
        >>> import fem_tumour as ft
        >>> ft.Interval(10, cells=200)
        Interval(size=(10.0,), cells=(200,), mesh_size=None)
    """

    dimension = 1


class Rectangle(Cuboid):
    """A rectangle with a corner at the origin.

    Its boundaries are `left` and `right` (x), `bottom` and `top` (y), and `boundary` for all. A
    run needs `cells` or `mesh_size`; the stability analysis needs neither. Making one is not
    collective.

    Args:
        size: The lengths along x and y.
        cells: The numbers of Cartesian cells along x and y.
        mesh_size: The width of gmsh's triangles, in place of `cells`.
        symmetry: "axial" makes it the section of a cylinder, with the radius x and the height y.
            Masses are then those of the whole cylinder.
        periodic: The axes whose two ends are joined, such as `["x"]`. Those sides are no walls.

    Raises:
        InputError: A value is not positive, there is not one for each axis, both resolutions are
            given, or there would be too many cells.

    Example:
        >>> import fem_tumour as ft
        >>> ft.Rectangle(size=(10, 5), cells=(128, 64))
        Rectangle(size=(10.0, 5.0), cells=(128, 64), mesh_size=None)
    """

    dimension = 2


class Box(Cuboid):
    """A box with a corner at the origin.

    Its boundaries are `left` and `right` (x), `bottom` and `top` (y), `back` and `front` (z), and
    `boundary` for all. A run needs `cells` or `mesh_size`; the stability analysis needs neither.
    Making one is not collective.

    Args:
        size: The lengths along x, y and z.
        cells: The numbers of Cartesian cells along x, y and z.
        mesh_size: The width of gmsh's tetrahedra, in place of `cells`.
        symmetry: A box can have none.
        periodic: The axes whose two ends are joined, such as `["x"]`. Those sides are no walls.

    Raises:
        InputError: A value is not positive, there is not one for each axis, both resolutions are
            given, or there would be too many cells.

    Example:
        >>> import fem_tumour as ft
        >>> ft.Box(size=(4, 4, 2), mesh_size=0.5)
        Box(size=(4.0, 4.0, 2.0), cells=None, mesh_size=0.5)
    """

    dimension = 3


@dataclass(frozen=True)
class Round(Domain):
    """The points within a distance of the origin.

    Attributes:
        radius: That distance.
        mesh_size: The width of its simplices, or None.
    """

    dimension: ClassVar[int]
    radius: float
    mesh_size: float | None = None

    def __post_init__(self) -> None:
        radius = length(self.radius, "domain.radius")
        mesh_size = self.mesh_size
        if mesh_size is not None:
            mesh_size = length(mesh_size, "domain.mesh_size")
            unit_measure = math.pi if self.dimension == 2 else 4 * math.pi / 3
            check_mesh_size(mesh_size, unit_measure * radius**self.dimension, self.dimension)

        # The instance is frozen, so its attributes cannot be assigned.
        vars(self).update(radius=radius, mesh_size=mesh_size)

    def tissue(self) -> Tissue:
        from fem_tumour.meshing.shape_meshing import mesh_round

        return mesh_round(self.dimension, self.radius, self._required_mesh_size())

    def refined(self) -> Self:
        return replace(self, mesh_size=self._required_mesh_size() / 2)

    def as_table(self) -> dict[str, object]:
        table: dict[str, object] = {"shape": type(self).__name__.lower(), "radius": self.radius}
        if self.mesh_size is not None:
            table["mesh_size"] = self.mesh_size
        return table

    def _required_mesh_size(self) -> float:
        if self.mesh_size is None:
            raise InputError(
                "the domain has no resolution. "
                f"Add one, such as domain.mesh_size = {self.radius / 20:.2g}."
            )
        return self.mesh_size


class Disk(Round):
    """A disk centred on the origin.

    Its rim is called `boundary`. A run needs `mesh_size`; the stability analysis does not. Making
    one is not collective.

    Args:
        radius: The radius.
        mesh_size: The width of gmsh's triangles.

    Raises:
        InputError: A value is not positive, or there would be too many cells.

    Example:
        >>> import fem_tumour as ft
        >>> ft.Disk(radius=5, mesh_size=0.2)
        Disk(radius=5.0, mesh_size=0.2)
    """

    dimension = 2

    def eigenvalues(self, up_to: float, at_least: int = 20) -> np.ndarray:
        from fem_tumour.stability.spectra import disk_eigenvalues

        return disk_eigenvalues(self.radius, up_to, at_least)


class Ball(Round):
    """A ball centred on the origin.

    Its surface is called `boundary`. A run needs `mesh_size`; the stability analysis does not.
    Making one is not collective.

    Args:
        radius: The radius.
        mesh_size: The width of gmsh's tetrahedra.

    Raises:
        InputError: A value is not positive, or there would be too many cells.

    Example:
        >>> import fem_tumour as ft
        >>> ft.Ball(radius=3, mesh_size=0.4)
        Ball(radius=3.0, mesh_size=0.4)
    """

    dimension = 3

    def eigenvalues(self, up_to: float, at_least: int = 20) -> np.ndarray:
        from fem_tumour.stability.spectra import ball_eigenvalues

        return ball_eigenvalues(self.radius, up_to, at_least)
