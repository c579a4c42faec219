"""The nearest thing to the true solution in a tissue: a run on cells refined around the tumour."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from cases import TUMOUR_CENTRE, fields_of, tumour_in
from catalogue.problem import stored

import fem_tumour as ft
from fem_tumour.parallel import world

RADII = (2.6, 1.7)
"""Cells within each of these distances of the tumour's centre are halved once more."""


def write_graded(
    points: np.ndarray, cells: np.ndarray, radii: tuple[float, ...], file: Path
) -> np.ndarray:
    """Write the refined mesh as XDMF, and return the cell that each of its own came from."""
    comm = world()
    import basix.ufl
    import ufl
    from dolfinx import io
    from dolfinx import mesh as meshes

    linear = ufl.Mesh(basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,)))
    mesh = meshes.create_mesh(comm, np.asarray(cells, np.int64), linear, points)
    ancestors = np.asarray(mesh.topology.original_cell_index)
    for radius in radii:
        mesh.topology.create_entities(1)
        edges = np.arange(mesh.topology.index_map(1).size_local, dtype=np.int32)
        mesh.topology.create_connectivity(1, 3)
        distances = np.linalg.norm(meshes.compute_midpoints(mesh, 1, edges) - TUMOUR_CENTRE, axis=1)
        option = meshes.RefinementOption.parent_cell
        mesh, parents, _ = meshes.refine(mesh, edges[distances < radius], None, option)
        # The parents are listed in the order in which the cells were made.
        ancestors = ancestors[parents[mesh.topology.original_cell_index]]
    with io.XDMFFile(comm, file, "w") as xdmf:
        xdmf.write_mesh(mesh)
    return ancestors


def means_over(ancestors: np.ndarray, fields: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    sums = [np.bincount(ancestors, field * volumes) for field in fields]
    return np.array(sums) / np.bincount(ancestors, volumes)


def true_means(
    points: np.ndarray, cells: np.ndarray, end: float, radii: tuple[float, ...] = RADII
) -> np.ndarray:
    """[species, cell]. It is computed once, in minutes, and kept in the user's cache."""

    def solve() -> np.ndarray:
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "graded.xdmf")
            ancestors = write_graded(points, cells, radii, file)
            case = tumour_in(ft.MeshFile(file, parallel=True), end)
            solver = ft.Solver(taxis_flux="high-order", rtol=1e-3)
            result = ft.run(replace(case, solver=solver), quiet=True)
        estimate = result.summary["resolution"]["error"]
        print(f"  The reference has {len(ancestors):,} cells, and estimates {estimate:.1%}.")
        return means_over(ancestors, fields_of(result), result.volumes)

    centroids = points[cells].mean(axis=1).astype(np.float32)
    return stored("tissue", [centroids.tobytes(), end, radii, TUMOUR_CENTRE], solve)
