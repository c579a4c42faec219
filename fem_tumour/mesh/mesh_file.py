"""A domain from a file: a mesh, a closed surface, a label image or a cell table."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from fem_tumour.errors import InputError, located
from fem_tumour.formats import suffixes
from fem_tumour.mesh.domain import Domain
from fem_tumour.meshing.periodicity import check_seams, read_periodic
from fem_tumour.meshing.placement import Placement, place_file
from fem_tumour.meshing.sizing import check_cell_count, length
from fem_tumour.meshing.symmetry import check_section, read_symmetry
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.model.key_tables import as_list
from fem_tumour.model.plain_entries import whole_number
from fem_tumour.model.space import Space, read_space
from fem_tumour.model.system import Model
from fem_tumour.model.table_values import (
    FromCells,
    Where,
    read_coordinate_columns,
    read_where,
    write_where,
)
from fem_tumour.model.values import FromImage


@dataclass(frozen=True, init=False)
class MeshFile(Domain):
    """The tissue in a mesh file, in a closed surface, in a label image, or around measured cells.

    The file is read when it is first needed, and only once. Making a `MeshFile` is not collective.
    Each argument becomes an attribute of the same name.

    Args:
        file: The path. Its suffix gives the format.
        scale: Multiplies the file's coordinates.
        fill: Whether the tissue is the volume inside a closed surface, or else the file's own
            cells. By default it is true for surface formats, such as STL, OBJ and PLY.
        label: The label, or the labels, of an image that make up the tissue. By default, all
            but 0.
        mesh_size: The width of the cells for a filled surface, an image or a cell table, after
            `scale`. By default, one that gives some thousands of cells.
        pixel_size: The width of the pixels of a picture or a cell table, before `scale`.
        refine: How many times to halve the cells.
        parallel: Whether every rank of a run reads only its own part. It needs a clean XDMF file,
            since nothing is then repaired.
        region_array: The cell array whose whole numbers give the regions. By default they are the
            file's own groups, or else come from the array that looks most like materials.
        unit: The file's unit of length, such as "um", in place of any that it states. A model
            with physical units converts the tissue to its own.
        axes: Where the file's x, y and z point in the patient, such as "LPS", in place of any axes
            that it states. Images are turned to match.
        symmetry: "spherical" or "cylindrical" for a mesh along x, and "axial" for one in the plane
            of x and y. Then x is the radius, and masses are those of the whole body.
        periodic: The axes whose two ends are joined, such as `["x"]`. The two sides must be flat
            and meshed alike, as gmsh's `Periodic` makes them.
        where: The rows of a cell table that make up the tissue, such as `{"Image": "a.tif"}`.
        columns: A cell table's two columns of coordinates, where their names do not tell.
        gap: The narrowest space between a table's cells that is a hole in the tissue, after
            `scale`. By default, six times their typical spacing.

    Raises:
        InputError: The file is missing or empty, a value is out of range, or an argument does
            nothing for this kind of file.

    Example:
        >>> import fem_tumour as ft
        >>> _ = ft.build_mesh(ft.Interval(1, mesh_size=0.25), "line.msh")
        >>> domain = ft.MeshFile("line.msh", scale=10, refine=1)
        >>> info = ft.mesh_info(domain)
        >>> info["cells"], info["measure"]
        (8, 10.0)
    """

    file: Path
    scale: float
    fill: bool
    label: tuple[int, ...] | None
    mesh_size: float | None
    pixel_size: float | None
    refine: int
    parallel: bool
    region_array: str | None
    unit: str | None
    axes: str | None
    symmetry: str | None
    periodic: tuple[str, ...]
    where: Where
    columns: tuple[str, ...] | None
    gap: float | None
    _case_unit: str | None = field(init=False, repr=False, compare=False)
    # These two are shared with the copies that `for_model` makes. The keys are the case's unit,
    # and the whole factor on the coordinates.
    _placements: dict[str | None, Placement] = field(init=False, repr=False, compare=False)
    _tissues: dict[float, Tissue] = field(init=False, repr=False, compare=False)

    def __init__(
        self,
        file: str | os.PathLike[str],
        scale: float = 1,
        fill: bool | None = None,
        label: int | Iterable[int] | None = None,
        mesh_size: float | None = None,
        pixel_size: float | None = None,
        refine: int = 0,
        parallel: bool = False,
        region_array: str | None = None,
        unit: str | None = None,
        axes: str | None = None,
        *,
        symmetry: str | None = None,
        periodic: str | Iterable[str] = (),
        where: Mapping[str, object] | None = None,
        columns: Sequence[str] | None = None,
        gap: float | None = None,
    ) -> None:
        if not isinstance(file, str | os.PathLike) or "\0" in str(file):
            raise InputError(f'domain.file = {file!r} must be a path, such as "liver.msh".')
        for key, switch in (("fill", fill), ("parallel", parallel)):
            if not isinstance(switch, bool | None):
                raise InputError(f"domain.{key} = {switch!r} must be true or false.")
        if not isinstance(region_array, str | None):
            raise InputError(
                f"domain.region_array = {region_array!r} must be the name of a cell array, "
                'such as "material".'
            )
        symmetry = read_symmetry(symmetry)
        given = read_space(axes, unit, "domain")
        path = Path(os.path.expanduser(file)).absolute()
        with located("domain.file"):
            suffixes.check_readable(path)

        # The instance is frozen, so its attributes cannot be assigned.
        vars(self).update(
            file=path,
            scale=length(scale, "domain.scale"),
            fill=suffixes.is_surface(path) if fill is None else fill,
            label=None if label is None else _distinct_labels(label),
            mesh_size=None if mesh_size is None else length(mesh_size, "domain.mesh_size"),
            pixel_size=None if pixel_size is None else length(pixel_size, "domain.pixel_size"),
            refine=whole_number(refine, "domain.refine", 0),
            parallel=bool(parallel),
            region_array=region_array,
            unit=given.unit,
            axes=given.axes,
            symmetry=symmetry,
            periodic=read_periodic(periodic, symmetry),
            where=read_where(where, "domain.where"),
            columns=read_coordinate_columns(columns, "domain.columns"),
            gap=None if gap is None else length(gap, "domain.gap"),
            _case_unit=None,
            _placements={},
            _tissues={},
        )
        self._refuse_unused_keys(fill_given=fill is not None)

    def tissue(self) -> Tissue:
        scale = self.placement.scale
        if scale not in self._tissues:
            self._tissues[scale] = self._load_tissue(scale)
        return self._tissues[scale]

    @property
    def placement(self) -> Placement:
        """The file's axes and unit, and the whole factor on its coordinates. Not collective."""
        if self._case_unit not in self._placements:
            self._placements[self._case_unit] = self._place()
        return self._placements[self._case_unit]

    def for_model(self, model: Model) -> Self:
        if self.unit and not model.units:
            raise InputError(
                "domain.unit does nothing without [physical], since lengths have no unit. "
                "Use domain.scale."
            )
        case_unit = model.units.length if model.units else None
        if case_unit == self._case_unit:
            return self
        converted = copy.copy(self)
        vars(converted).update(_case_unit=case_unit)
        return converted

    def eigenvalues(self, up_to: float, at_least: int = 20) -> np.ndarray:
        from fem_tumour.mesh.neumann_modes import mesh_eigenvalues

        return mesh_eigenvalues(self.tissue(), up_to, at_least)

    def refined(self) -> Self:
        # Without `parallel`, since a mesh that is read in parallel cannot be refined.
        finer = type(self)(
            self.file,
            self.scale,
            self._fill_argument,
            self.label,
            self.mesh_size,
            self.pixel_size,
            self.refine + 1,
            region_array=self.region_array,
            unit=self.unit,
            axes=self.axes,
            symmetry=self.symmetry,
            periodic=self.periodic,
            where=dict(self.where),
            columns=self.columns,
            gap=self.gap,
        )
        vars(finer).update(_case_unit=self._case_unit, _placements=self._placements)
        return finer

    def as_table(self) -> dict[str, object]:
        label: int | list[int] | None = None
        if self.label:
            label = self.label[0] if len(self.label) == 1 else list(self.label)
        table = {
            "file": str(self.file),
            "scale": self.scale,
            "unit": self.unit,
            "axes": self.axes,
            "fill": self._fill_argument,
            "label": label,
            "mesh_size": self.mesh_size,
            "pixel_size": self.pixel_size,
            "refine": self.refine or None,
            "parallel": self.parallel or None,
            "region_array": self.region_array,
            "symmetry": self.symmetry,
            "periodic": list(self.periodic) or None,
            "where": write_where(self.where) or None,
            "columns": self.columns and list(self.columns),
            "gap": self.gap,
        }
        return {key: value for key, value in table.items() if value is not None}

    @property
    def _fill_argument(self) -> bool | None:
        """`fill` as the constructor accepts it: an image or a table takes none."""
        return None if suffixes.is_image(self.file) or self._cell_table else self.fill

    @property
    def _cell_table(self) -> FromCells | None:
        if not suffixes.is_table(self.file):
            return None
        keys = FromCells(self.file, self.where, columns=self.columns)
        return replace(keys, pixel_size=self.pixel_size, unit=self.unit)

    def _place(self) -> Placement:
        from fem_tumour.formats.stated_space import stated_space

        given = Space(self.axes, self.unit)
        if table := self._cell_table:
            from fem_tumour.meshing.cell_positions import outline_space

            stated = outline_space(table, self._case_unit)
        else:
            with located(self.file):
                stated = stated_space(self.file, self.pixel_size)
        with located(self.file):
            placement = place_file(self.file.name, stated, given, self.scale, self._case_unit)
        as_picture = FromImage(self.file, self.pixel_size, given)
        return replace(placement, table=table).with_pictures([as_picture])

    def _outline(self, table: FromCells, mesh_size: float | None, scale: float) -> Tissue:
        from fem_tumour.formats.cell_tables import read_cells
        from fem_tumour.meshing.cell_outline import mesh_outline

        with located("domain"):
            places = read_cells(table).places * (self.pixel_size or 1)
        with located(self.file):
            return mesh_outline(places, self.gap and self.gap / scale, mesh_size)

    def _load_tissue(self, scale: float) -> Tissue:
        from fem_tumour.formats.elements import expecting_periodicity
        from fem_tumour.meshing.loading import load_tissue
        from fem_tumour.meshing.subdivision import subdivided

        unscaled_size = None if self.mesh_size is None else self.mesh_size / scale
        table = self._cell_table
        outline = self._outline(table, unscaled_size, scale) if table else None
        with located(self.file), expecting_periodicity() if self.periodic else nullcontext():
            tissue = outline or load_tissue(
                self.file, self.fill, self.label, unscaled_size, self.pixel_size, self.region_array
            )
            # The bound keeps the count within floating point.
            doublings = min(tissue.dimension * self.refine, 900)
            count = len(tissue.cells) * 2.0**doublings
            check_cell_count(count, f"domain.refine = {self.refine}", "Refine less")

            bounds = scale * np.column_stack([tissue.points.min(axis=0), tissue.points.max(axis=0)])
            check_section(self.symmetry, tissue.dimension, bounds)

        for _ in range(self.refine):
            tissue = subdivided(tissue)
        with located(self.file):
            check_seams(tissue.points, tissue.cells, self.periodic)
        points = tissue.points * scale
        return replace(tissue, points=points, symmetry=self.symmetry, periodic=self.periodic)

    def _refuse_unused_keys(self, fill_given: bool) -> None:
        name = self.file.name
        of_tables = {"where": self.where, "columns": self.columns, "gap": self.gap}
        of_others = {"fill": fill_given, "label": self.label is not None}
        for key in ("parallel", "region_array", "axes", "symmetry", "periodic"):
            of_others[key] = getattr(self, key)
        is_table = suffixes.is_table(self.file)
        for key, is_given in (of_others if is_table else of_tables).items():
            if is_given:
                kind = "a" if is_table else "no"
                raise InputError(
                    f"domain.{key} does nothing for {name}, which is {kind} cell table. Remove it."
                )
        if is_table:
            return

        is_image = suffixes.is_image(self.file)
        as_mesh = self.fill or self.region_array is not None
        may_be_image = is_image or (suffixes.is_vtk_image(self.file) and not as_mesh)
        if self.parallel and (self.file.suffix.lower() != ".xdmf" or self.fill or self.refine):
            raise InputError(
                "domain.parallel is for an XDMF file that is neither filled nor refined. Remove it."
            )
        if self.parallel and self.periodic:
            raise InputError("domain.periodic cannot be combined with domain.parallel. Remove one.")
        if self.label == ():
            raise InputError(
                "domain.label is an empty list. Name a label, or remove the key to use them all."
            )
        if self.label is not None and not may_be_image:
            raise InputError(
                f"domain.label does nothing for {name}, which is not a label image. Remove it."
            )
        if self.pixel_size is not None and not suffixes.has_suffix(self.file, suffixes.PICTURES):
            raise InputError(
                f"domain.pixel_size does nothing for {name}: it is for PNG, TIFF and BMP, "
                "and for cell tables. Remove it."
            )
        if self.region_array is not None and (is_image or self.fill):
            raise InputError(
                f"domain.region_array does nothing for {name}, which is meshed anew: it is for "
                "a file whose own cells are the tissue. Remove it."
            )
        if fill_given and is_image:
            raise InputError(f"domain.fill does nothing for {name}, which is an image. Remove it.")
        if self.mesh_size is not None and not (may_be_image or self.fill):
            raise InputError(
                f"domain.mesh_size does nothing for {name}, whose own cells are the tissue. "
                "Remove it; refine = 1 halves the cells, and fill = true meshes the inside of a "
                "closed surface."
            )


def as_domain(source: Domain | str | os.PathLike[str]) -> Domain:
    """A path stands for the domain in that file."""
    return source if isinstance(source, Domain) else MeshFile(source)


def tissue_space(domain: Domain) -> Space:
    """The axes and the unit of the points of `domain.tissue()`."""
    if not isinstance(domain, MeshFile):
        return Space()
    return Space(domain.placement.space.axes, domain.placement.tissue_unit)


def _distinct_labels(source: object) -> tuple[int, ...]:
    labels = {whole_number(entry, "domain.label", 1) for entry in as_list(source)}
    return tuple(sorted(labels))
