"""A domain from a file: a mesh, a closed surface or a label image."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from fem_tumour.errors import InputError, located
from fem_tumour.formats import suffixes
from fem_tumour.mesh.domain import Domain
from fem_tumour.mesh.shapes import as_list
from fem_tumour.meshing.sizing import check_cell_count, length
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.model.values import whole_number


@dataclass(frozen=True, init=False)
class MeshFile(Domain):
    """The tissue in a mesh file, inside a closed surface, or in a label image.

    The file is read when it is first needed, and only once. Making a `MeshFile` is not collective.
    Each argument becomes an attribute of the same name.

    Args:
        file: The path. Its suffix gives the format.
        scale: Multiplies the file's coordinates.
        fill: Whether the tissue is the volume inside a closed surface, or else the file's own
            cells. By default it is true for surface formats, such as STL, OBJ and PLY.
        label: The label, or the labels, of an image that make up the tissue. By default, all
            but 0.
        mesh_size: The width of the cells for a filled surface or an image, after `scale`. By
            default, one that gives some thousands of cells.
        pixel_size: The width of a picture's pixels, before `scale`.
        refine: How many times to halve the cells.
        parallel: Whether every rank of a run reads only its own part. It needs a clean XDMF file,
            since nothing is then repaired.
        region_array: The cell array whose whole numbers give the regions. By default they are the
            file's own groups, or else come from the array that looks most like materials.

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
        )
        self._refuse_unused_keys(fill_given=fill is not None)

    def tissue(self) -> Tissue:
        return self._tissue

    def eigenvalues(self, up_to: float, at_least: int = 20) -> np.ndarray:
        from fem_tumour.mesh.neumann_modes import mesh_eigenvalues

        return mesh_eigenvalues(self.tissue(), up_to, at_least)

    def refined(self) -> Self:
        # Without `parallel`, since a mesh that is read in parallel cannot be refined.
        return type(self)(
            self.file,
            self.scale,
            self._fill_argument,
            self.label,
            self.mesh_size,
            self.pixel_size,
            self.refine + 1,
            region_array=self.region_array,
        )

    def as_table(self) -> dict[str, object]:
        label: int | list[int] | None = None
        if self.label:
            label = self.label[0] if len(self.label) == 1 else list(self.label)
        table = {
            "file": str(self.file),
            "scale": self.scale,
            "fill": self._fill_argument,
            "label": label,
            "mesh_size": self.mesh_size,
            "pixel_size": self.pixel_size,
            "refine": self.refine or None,
            "parallel": self.parallel or None,
            "region_array": self.region_array,
        }
        return {key: value for key, value in table.items() if value is not None}

    @property
    def _fill_argument(self) -> bool | None:
        """`fill` as the constructor accepts it: an image takes none."""
        return None if suffixes.is_image(self.file) else self.fill

    @cached_property
    def _tissue(self) -> Tissue:
        from fem_tumour.meshing.loading import load_tissue
        from fem_tumour.meshing.subdivision import subdivided

        unscaled_size = None if self.mesh_size is None else self.mesh_size / self.scale
        with located(self.file):
            tissue = load_tissue(
                self.file, self.fill, self.label, unscaled_size, self.pixel_size, self.region_array
            )
            # The bound keeps the count within floating point.
            doublings = min(tissue.dimension * self.refine, 900)
            count = len(tissue.cells) * 2.0**doublings
            check_cell_count(count, f"domain.refine = {self.refine}", "Refine less")

        for _ in range(self.refine):
            tissue = subdivided(tissue)
        return replace(tissue, points=tissue.points * self.scale)

    def _refuse_unused_keys(self, fill_given: bool) -> None:
        name = self.file.name
        is_image = suffixes.is_image(self.file)
        if self.parallel and (self.file.suffix.lower() != ".xdmf" or self.fill or self.refine):
            raise InputError(
                "domain.parallel is for an XDMF file that is neither filled nor refined. Remove it."
            )
        if self.label == ():
            raise InputError(
                "domain.label is an empty list. Name a label, or remove the key to use them all."
            )
        if self.label is not None and not is_image:
            raise InputError(
                f"domain.label does nothing for {name}, which is not a label image. Remove it."
            )
        if self.pixel_size is not None and not suffixes.has_suffix(self.file, suffixes.PICTURES):
            raise InputError(
                f"domain.pixel_size does nothing for {name}: it is for PNG, TIFF and BMP. "
                "Remove it."
            )
        if self.region_array is not None and (is_image or self.fill):
            raise InputError(
                f"domain.region_array does nothing for {name}, which is meshed anew: it is for "
                "a file whose own cells are the tissue. Remove it."
            )
        if fill_given and is_image:
            raise InputError(f"domain.fill does nothing for {name}, which is an image. Remove it.")
        if self.mesh_size is not None and not (is_image or self.fill):
            raise InputError(
                f"domain.mesh_size does nothing for {name}, whose own cells are the tissue. "
                "Remove it; refine = 1 halves the cells, and fill = true meshes the inside of a "
                "closed surface."
            )


def as_domain(source: Domain | str | os.PathLike[str]) -> Domain:
    """A path stands for the domain in that file."""
    return source if isinstance(source, Domain) else MeshFile(source)


def _distinct_labels(source: object) -> tuple[int, ...]:
    labels = {whole_number(entry, "domain.label", 1) for entry in as_list(source)}
    return tuple(sorted(labels))
