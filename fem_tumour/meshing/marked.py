"""A mesh under construction, and the last steps that every such mesh takes."""

import importlib.util
import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.meshing.cleaning import without_idle_axes
from fem_tumour.meshing.simplices import compacted, quality
from fem_tumour.meshing.sizing import CELL_MEASURE, check_mesh_size
from fem_tumour.meshing.soundness import checked_exterior
from fem_tumour.meshing.tissue import Tissue

# Enough for a first look at a pattern, and few enough to mesh in seconds.
_DEFAULT_CELLS = {2: 6_000, 3: 12_000}
_MOST_DEFAULT_CELLS = 100_000
_MOST_STOPS, _MOST_PASSES = 20, 3


@dataclass(frozen=True, eq=False)
class Marked:
    """Triangles in the plane or tetrahedra, with a mark from 1 for the material of each."""

    points: np.ndarray
    cells: np.ndarray
    marks: np.ndarray

    def signed_measures(self) -> np.ndarray:
        spans = self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]
        return np.linalg.det(spans) / math.factorial(self.points.shape[1])

    def totals(self, materials: int) -> np.ndarray:
        """The measure of each material."""
        return np.bincount(self.marks - 1, np.abs(self.signed_measures()), materials)

    def worst_quality(self) -> float:
        return float(quality(self.points, self.cells).min())

    def tidy(self) -> "Marked":
        """Without unused points, and with every cell positively oriented."""
        cells, inverted = self.cells.copy(), self.signed_measures() < 0
        cells[inverted, :2] = cells[inverted, 1::-1]
        return Marked(*compacted(self.points, cells), self.marks)


def require_mesher() -> None:
    if importlib.util.find_spec("mmgpy") is None:
        raise InputError(
            "meshing a surface or an image needs mmgpy. Run `pip install 'fem-tumour[scans]'`."
        )


def cell_width(asked: float | None, measure: float, dimension: int, thickness: float) -> float:
    """The width that was `asked` for. By default, one that gives a moderate count, or less where the tissue is thin."""
    if asked is None:
        usual = (measure / CELL_MEASURE[dimension] / _DEFAULT_CELLS[dimension]) ** (1 / dimension)
        width = min(usual, float(resolving_width(measure, dimension, thickness)))
    # Cells much wider than the tissue is thick would be slivers.
    width = min(width if asked is None else asked, 2 * thickness)
    check_mesh_size(width, measure, dimension)
    if asked is not None and width < asked:
        logging.getLogger("fem_tumour").warning(
            "The tissue is too thin for the mesh size, so the cells are %.2g times as wide as asked.",
            width / asked,
        )
    return width


def resolving_width(measure: Any, dimension: int, thickness: Any) -> Any:
    """The thickness, unless cells that narrow would be very many."""
    return np.maximum(
        thickness, (measure / CELL_MEASURE[dimension] / _MOST_DEFAULT_CELLS) ** (1 / dimension)
    )


def remeshed(mesh: Marked, widths: np.ndarray, keep_ridges: bool) -> Marked:
    """Mmg's mesh of the same materials, each with cells of about its own width, and finer where a surface bends."""
    unit = widths.max()
    best = mesh = replace(mesh, points=mesh.points / unit).tidy()
    stops, passes = 0, 0
    # Where several materials meet, Mmg can lose track of its surface marks as it swaps edges, and stop. The mesh is
    # still valid then, and a new start marks it afresh.
    while stops < _MOST_STOPS and passes < _MOST_PASSES:
        swap = stops % 2 == 0
        mesh, finished = _mmg(mesh, widths / unit, keep_ridges, swap)
        if not (finished and swap):
            stops += 1
            best = best if passes else mesh
            continue
        best = max(best, mesh, key=Marked.worst_quality) if passes else mesh
        passes += 1
        if best.worst_quality() > 0.15:
            break
    return replace(best, points=best.points * unit)


def _mmg(mesh: Marked, widths: np.ndarray, keep_ridges: bool, swap: bool) -> tuple[Marked, bool]:
    """One pass at `widths` up to 1, and whether it came to its end."""
    import mmgpy

    solid = mesh.points.shape[1] == 3
    work: Any = mmgpy.MmgMesh3D() if solid else mmgpy.MmgMesh2D()
    work.set_mesh_size(
        vertices=len(mesh.points), **{"tetrahedra" if solid else "triangles": len(mesh.cells)}
    )
    work.set_vertices(mesh.points)
    (work.set_tetrahedra if solid else work.set_triangles)(
        mesh.cells.astype(np.int32), mesh.marks.astype(np.int64)
    )
    ridges = {"ar": 40} if keep_ridges else {"angle": 0}
    # Mmg's tetrahedra are this much smaller than gmsh's of the same nominal size.
    widest = 1.45 if solid else 1.0
    if widths.min() < 1:
        at_points = np.ones(len(mesh.points))
        np.minimum.at(at_points, mesh.cells, widths[mesh.marks - 1, None])
        work.set_field("metric", widest * at_points[:, None])
    try:
        work.remesh(
            hmax=widest,
            hmin=0.7 * widths.min(),
            hausd=0.15,
            hgrad=2,
            noswap=int(not swap),
            verbose=-1,
            **ridges,
        )
        finished = True
    except RuntimeError:
        finished = False
    cells, marks = work.get_tetrahedra_with_refs() if solid else work.get_triangles_with_refs()
    result = Marked(work.get_vertices(), cells.astype(np.int64), marks.astype(np.int64)).tidy()
    materials = len(widths)
    if not finished and not 0.5 < result.totals(materials).sum() / mesh.totals(materials).sum() < 2:
        raise RuntimeError("Mmg left no usable mesh")
    return result, finished


def with_measures(mesh: Marked, targets: np.ndarray) -> Marked:
    """Give back what smoothing and chords took from each material, by the least movement of its surface."""
    from scipy.sparse import coo_array

    count, dimension = mesh.points.shape
    floor = 0.8 * np.minimum(quality(mesh.points, mesh.cells), 0.3)
    freedom = np.ones(count)
    for _ in range(30):
        totals = mesh.totals(len(targets))
        missing = np.where(totals > 0, targets - totals, 0)
        if (np.abs(missing) <= 1e-6 * targets).all():
            break
        # The derivative of a cell's measure by a corner is the measure times the gradient of that corner's hat.
        hats = np.linalg.inv(
            mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]
        ).transpose(0, 2, 1)
        slopes = (
            np.concatenate([-hats.sum(axis=1, keepdims=True), hats], axis=1)
            * mesh.signed_measures()[:, None, None]
        )
        columns = (mesh.cells[:, :, None] * dimension + np.arange(dimension)).ravel()
        rows = np.repeat(mesh.marks - 1, slopes[0].size)
        jacobian = coo_array(
            (slopes.ravel(), (rows, columns)), shape=(len(targets), count * dimension)
        ).tocsr()
        # Dividing by the area around each point moves a surface by an even distance.
        areas = np.sqrt(jacobian.power(2).sum(axis=0).reshape(count, dimension).sum(axis=1))
        moves = jacobian * np.repeat(freedom / (areas + 1e-6 * areas.max()), dimension)
        amounts = np.linalg.lstsq((moves @ jacobian.T).toarray(), missing)[0]
        moved = replace(mesh, points=mesh.points + (moves.T @ amounts).reshape(count, dimension))
        spoilt = quality(moved.points, moved.cells) * np.sign(moved.signed_measures()) < floor
        if spoilt.any():
            freedom[mesh.cells[spoilt]] *= 0.1
        else:
            mesh = moved
    return mesh


def as_tissue(
    mesh: Marked, points: np.ndarray, tags: np.ndarray, names: Mapping[int, str]
) -> Tissue:
    """The mesh at its final `points`, with the tag and the name of each material."""
    if (worst := mesh.worst_quality()) < 0.03:
        logging.getLogger("fem_tumour").warning(
            "The worst cell of the new mesh has quality %.2g, where 1 is regular. A smaller mesh size may help.",
            worst,
        )
    points = without_idle_axes(points, mesh.points.shape[1])
    cell_regions = tags[mesh.marks - 1].astype(np.int32)
    regions: dict[str, tuple[int, ...]] = {}
    for tag in np.unique(cell_regions).tolist():
        name = names.get(tag) or str(tag)
        regions[name] = (*regions.get(name, ()), tag)
    return Tissue(
        points,
        mesh.cells,
        cell_regions,
        regions,
        {"boundary": checked_exterior(points, mesh.cells)},
    )
