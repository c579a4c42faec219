"""Near enough the true solution for a tumour in a tissue: a run on cells an eighth as wide."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from cases import TUMOUR_CENTRE, fields_of, tumour_in
from catalogue.problem import stored

import fem_tumour as ft
from fem_tumour.parallel import world

RADII = (3.0, 1.8, 0.9)
"""Cells within each of these distances of the tumour's centre are halved once more."""


def graded(
    points: np.ndarray, cells: np.ndarray, radii: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points and cells of the refined mesh, and the cell that each came from."""
    comm = world()
    import basix.ufl
    import ufl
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
    return mesh.geometry.x.copy(), mesh.geometry.dofmaps[0].copy(), ancestors


def means_over(ancestors: np.ndarray, fields: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    sums = [np.bincount(ancestors, field * volumes) for field in fields]
    return np.array(sums) / np.bincount(ancestors, volumes)


def true_means(
    points: np.ndarray, cells: np.ndarray, end: float, radii: tuple[float, ...] = RADII
) -> np.ndarray:
    """[species, cell]. It is computed once, in minutes, and kept in the user's cache."""

    def solve() -> np.ndarray:
        import meshio

        fine_points, fine_cells, ancestors = graded(points, cells, radii)
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "graded.xdmf")
            meshio.write_points_cells(file, fine_points, [("tetra", fine_cells)], compression=None)
            case = tumour_in(ft.MeshFile(file, parallel=True), end)
            solver = ft.Solver(taxis_flux="high-order", rtol=1e-4)
            result = ft.run(replace(case, solver=solver), quiet=True)
        estimate = result.summary["resolution"]["error"]
        print(f"  The reference has {len(fine_cells):,} cells, and estimates {estimate}.")
        return means_over(ancestors, fields_of(result), result.volumes)

    centroids = points[cells].mean(axis=1).astype(np.float32)
    return stored("tissue", [centroids.tobytes(), end, radii, TUMOUR_CENTRE], solve)
