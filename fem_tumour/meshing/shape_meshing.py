"""Unstructured meshes of the simple shapes."""

import math

import numpy as np

from fem_tumour.mesh.cartesian import SIDES
from fem_tumour.meshing.gmsh_model import gmsh_model, simplices_of
from fem_tumour.meshing.simplices import exterior_facets
from fem_tumour.meshing.tissue import Tissue


def mesh_cuboid(size: tuple[float, ...], mesh_size: float) -> Tissue:
    dimension = len(size)
    if dimension == 1:
        count = max(1, math.ceil(size[0] / mesh_size - 1e-9))
        points, cells = (
            np.linspace(0, size[0], count + 1)[:, None],
            np.arange(count)[:, None] + np.arange(2),
        )
    else:
        points, cells = _mesh(
            "addRectangle" if dimension == 2 else "addBox", size, dimension, mesh_size
        )
    facets = exterior_facets(cells)
    boundaries = {}
    for axis, names in enumerate(SIDES[:dimension]):
        for name, level in zip(names, (0, size[axis])):
            on_side = np.abs(points[:, axis] - level) < 1e-9 * size[axis]
            points[on_side, axis] = level
            boundaries[name] = facets[on_side[facets].all(axis=1)]
    return _one_region(points, cells, boundaries | {"boundary": facets})


def mesh_round(dimension: int, radius: float, mesh_size: float) -> Tissue:
    solid, lengths = ("addDisk", (radius, radius)) if dimension == 2 else ("addSphere", (radius,))
    points, cells = _mesh(solid, lengths, dimension, mesh_size)
    return _one_region(points, cells, {"boundary": exterior_facets(cells)})


def _mesh(
    solid: str, lengths: tuple[float, ...], dimension: int, mesh_size: float
) -> tuple[np.ndarray, np.ndarray]:
    # OpenCASCADE's tolerances are absolute, so it works at a size near 1. A power of two scales without rounding.
    unit = 2.0 ** round(math.log2(max(lengths)))
    with gmsh_model({"Mesh.MeshSizeMax": mesh_size / unit, "Mesh.MeshSizeFromPoints": 1}) as gmsh:
        getattr(gmsh.model.occ, solid)(0, 0, 0, *(side / unit for side in lengths))
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.setSize(gmsh.model.getEntities(0), mesh_size / unit)
        gmsh.model.mesh.generate(dimension)
        points, cells = simplices_of(gmsh, dimension)
    return points[:, :dimension] * unit, cells


def _one_region(points: np.ndarray, cells: np.ndarray, boundaries: dict[str, np.ndarray]) -> Tissue:
    return Tissue(points, cells, np.zeros(len(cells), dtype=np.int32), {"domain": (0,)}, boundaries)
