"""From a file of any kind to a tissue, in the file's own coordinates."""

from pathlib import Path

import meshio
import numpy as np

from fem_tumour.geometry.simplices import compacted, exterior_facets
from fem_tumour.geometry.tissue import Tissue


def load_tissue(
    path: Path, fill: bool, labels: tuple[int, ...] | None, mesh_size: float | None, pixel_size: float | None
) -> Tissue:
    mesh = meshio.read(path, "gmsh" if path.suffix == ".msh" else None)
    kind = next(kind for kind in ("tetra", "triangle", "line") if kind in mesh.cells_dict)
    points, cells = compacted(mesh.points.astype(float), mesh.cells_dict[kind].astype(np.int64))
    if kind == "triangle" and not points[:, 2:].any():
        points = points[:, :2]
    return Tissue(points, cells, np.zeros(len(cells), np.int32), {"domain": (0,)}, {"boundary": exterior_facets(cells)})
