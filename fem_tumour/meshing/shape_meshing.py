"""Meshes of simplices for the built-in shapes."""

import math
from types import ModuleType

import numpy as np

from fem_tumour.meshing.gmsh_model import gmsh_model, simplices_of
from fem_tumour.meshing.periodicity import AXES, check_seams
from fem_tumour.meshing.side_names import SIDES
from fem_tumour.meshing.simplices import exterior_facets
from fem_tumour.meshing.tissue import Tissue


def mesh_cuboid(
    size: tuple[float, ...], mesh_size: float, periodic: tuple[str, ...] = ()
) -> Tissue:
    """An interval, a rectangle or a box with a corner at the origin, and a boundary a side."""
    dimension = len(size)
    if dimension == 1:
        points, cells = _mesh_interval(size[0], mesh_size)
    elif dimension == 2:
        points, cells = _mesh_with_gmsh("addRectangle", size, dimension, mesh_size, periodic)
    else:
        points, cells = _mesh_with_gmsh("addBox", size, dimension, mesh_size, periodic)

    exterior = exterior_facets(cells)
    boundaries = {}
    for axis, names in enumerate(SIDES[:dimension]):
        for name, level in zip(names, (0, size[axis])):
            on_side = np.abs(points[:, axis] - level) < 1e-9 * size[axis]
            points[on_side, axis] = level
            boundaries[name] = exterior[on_side[exterior].all(axis=1)]
    check_seams(points, cells, periodic)
    return _one_region(points, cells, boundaries | {"boundary": exterior})


def mesh_round(dimension: int, radius: float, mesh_size: float) -> Tissue:
    """A disk or a ball, centred on the origin."""
    if dimension == 2:
        points, cells = _mesh_with_gmsh("addDisk", (radius, radius), dimension, mesh_size)
    else:
        points, cells = _mesh_with_gmsh("addSphere", (radius,), dimension, mesh_size)
    return _one_region(points, cells, {"boundary": exterior_facets(cells)})


def _mesh_interval(size: float, mesh_size: float) -> tuple[np.ndarray, np.ndarray]:
    count = max(1, math.ceil(size / mesh_size - 1e-9))
    points = np.linspace(0, size, count + 1)[:, None]
    cells = np.arange(count)[:, None] + np.arange(2)
    return points, cells


def _mesh_with_gmsh(
    constructor: str,
    lengths: tuple[float, ...],
    dimension: int,
    mesh_size: float,
    periodic: tuple[str, ...] = (),
) -> tuple[np.ndarray, np.ndarray]:
    """`constructor` names a function of `gmsh.model.occ` that takes an origin and the `lengths`."""
    # OpenCASCADE's tolerances are absolute, so it works at a size near 1. A power of two scales
    # without rounding.
    unit = 2.0 ** round(math.log2(max(lengths)))
    with gmsh_model({"Mesh.MeshSizeMax": mesh_size / unit, "Mesh.MeshSizeFromPoints": 1}) as gmsh:
        add_shape = getattr(gmsh.model.occ, constructor)
        add_shape(0, 0, 0, *(side / unit for side in lengths))
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.setSize(gmsh.model.getEntities(0), mesh_size / unit)
        for axis in map(AXES.index, periodic):
            _mesh_sides_alike(gmsh, dimension, axis, lengths[axis] / unit)
        gmsh.model.mesh.generate(dimension)
        points, cells = simplices_of(gmsh, dimension)
    return points[:, :dimension] * unit, cells


def _mesh_sides_alike(gmsh: ModuleType, dimension: int, axis: int, length: float) -> None:
    """Make the mesh of a cuboid's high side a copy of that of its low side."""
    sides = gmsh.model.getEntities(dimension - 1)
    sides.sort(key=lambda side: gmsh.model.occ.getCenterOfMass(*side)[axis])
    translation = np.eye(4)
    translation[axis, 3] = length
    gmsh.model.mesh.setPeriodic(dimension - 1, [sides[-1][1]], [sides[0][1]], translation.ravel())


def _one_region(points: np.ndarray, cells: np.ndarray, boundaries: dict[str, np.ndarray]) -> Tissue:
    cell_regions = np.zeros(len(cells), dtype=np.int32)
    return Tissue(points, cells, cell_regions, {"domain": (0,)}, boundaries)
