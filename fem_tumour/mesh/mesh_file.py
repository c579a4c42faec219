"""A domain from a file: a mesh, a closed surface or a label image."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from fem_tumour.errors import InputError, located
from fem_tumour.formats import suffixes
from fem_tumour.mesh.domain import Domain
from fem_tumour.mesh.shapes import listed
from fem_tumour.meshing.sizing import check_cell_count, length
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.model.values import whole_number


@dataclass(frozen=True, init=False)
class MeshFile(Domain):
    """The tissue in a file, read when it is first needed.

    `scale` multiplies the file's coordinates, and `mesh_size` is a length after that. `pixel_size` is in the file's
    own unit. `fill` meshes the volume inside a surface, `label` picks labels of an image, and `refine` halves the
    cells that many times. With `parallel`, every rank reads its own part of a clean XDMF file.
    """

    file: Path
    scale: float
    fill: bool
    label: tuple[int, ...] | None
    mesh_size: float | None
    pixel_size: float | None
    refine: int
    parallel: bool

    def __init__(
        self,
        file: str | os.PathLike[str],
        scale: float = 1,
        fill: bool | None = None,
        label: Any = None,
        mesh_size: float | None = None,
        pixel_size: float | None = None,
        refine: int = 0,
        parallel: bool = False,
    ) -> None:
        if not isinstance(file, str | os.PathLike) or "\0" in str(file):
            raise InputError(f'domain.file = {file!r} must be a path, such as "liver.msh".')
        for key, switch in (("fill", fill), ("parallel", parallel)):
            if not isinstance(switch, bool | None):
                raise InputError(f"domain.{key} = {switch!r} must be true or false.")
        path = Path(os.path.expanduser(file)).absolute()
        with located("domain.file"):
            suffixes.check_readable(path)
        vars(self).update(
            file=path,
            scale=length(scale, "domain.scale"),
            fill=suffixes.is_surface(path) if fill is None else fill,
            label=None
            if label is None
            else tuple(sorted({whole_number(n, "domain.label", 1) for n in listed(label)})),
            mesh_size=None if mesh_size is None else length(mesh_size, "domain.mesh_size"),
            pixel_size=None if pixel_size is None else length(pixel_size, "domain.pixel_size"),
            refine=whole_number(refine, "domain.refine", 0),
            parallel=bool(parallel),
        )
        self._refuse_idle_keys(fill_given=fill is not None)

    def _refuse_idle_keys(self, fill_given: bool) -> None:
        image, name = suffixes.is_image(self.file), self.file.name
        if self.parallel and (self.file.suffix.lower() != ".xdmf" or self.fill or self.refine):
            raise InputError(
                "domain.parallel is for an XDMF file that is neither filled nor refined. Remove it."
            )
        if self.label == ():
            raise InputError(
                "domain.label is an empty list. Name a label, or remove the key to use them all."
            )
        if self.label is not None and not image:
            raise InputError(
                f"domain.label does nothing for {name}, which is not a label image. Remove it."
            )
        if self.pixel_size is not None and not suffixes.has_suffix(self.file, suffixes.PICTURES):
            raise InputError(
                f"domain.pixel_size does nothing for {name}: it is for PNG, TIFF and BMP. Remove it."
            )
        if fill_given and image:
            raise InputError(f"domain.fill does nothing for {name}, which is an image. Remove it.")
        if self.mesh_size is not None and not (image or self.fill):
            raise InputError(
                f"domain.mesh_size does nothing for {name}, whose own cells are the tissue. Remove it; "
                "refine = 1 halves the cells, and fill = true meshes the inside of a closed surface."
            )

    def tissue(self) -> Tissue:
        return self._tissue

    @cached_property
    def _tissue(self) -> Tissue:
        from fem_tumour.meshing.subdivision import subdivided

        with located(self.file):
            tissue = self._unscaled()
            growth = 2.0 ** min(tissue.dimension * self.refine, 900)
            check_cell_count(
                len(tissue.cells) * growth, f"domain.refine = {self.refine}", "Refine less"
            )
        for _ in range(self.refine):
            tissue = subdivided(tissue)
        return replace(tissue, points=tissue.points * self.scale)

    def _unscaled(self) -> Tissue:
        from fem_tumour.meshing.loading import load_tissue

        mesh_size = None if self.mesh_size is None else self.mesh_size / self.scale
        return load_tissue(self.file, self.fill, self.label, mesh_size, self.pixel_size)

    def eigenvalues(self, up_to: float, at_least: int = 20) -> np.ndarray:
        from fem_tumour.mesh.neumann_modes import mesh_eigenvalues

        return mesh_eigenvalues(self.tissue(), up_to, at_least)

    def refined(self) -> Self:
        fill = None if suffixes.is_image(self.file) else self.fill
        return type(self)(
            self.file,
            self.scale,
            fill,
            self.label,
            self.mesh_size,
            self.pixel_size,
            self.refine + 1,
        )

    def as_table(self) -> dict[str, Any]:
        table = {
            "file": str(self.file),
            "scale": self.scale,
            "fill": None if suffixes.is_image(self.file) else self.fill,
            "label": self.label and (self.label[0] if len(self.label) == 1 else list(self.label)),
            "mesh_size": self.mesh_size,
            "pixel_size": self.pixel_size,
            "refine": self.refine or None,
            "parallel": self.parallel or None,
        }
        return {key: value for key, value in table.items() if value is not None}


def as_domain(source: Domain | str | os.PathLike[str]) -> Domain:
    return source if isinstance(source, Domain) else MeshFile(source)
