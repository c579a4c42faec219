"""From voxels to a smooth mesh in which each material has the measure of its voxels.

`voxels` hold 0 for the background, and materials from 1. They have two axes or three.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from fem_tumour.errors import InputError
from fem_tumour.formats.isolation import Breakdown, isolated
from fem_tumour.meshing.lattice import sample_lattice
from fem_tumour.meshing.lattice_cutting import cut_at_interfaces
from fem_tumour.meshing.material_mesh import MaterialMesh
from fem_tumour.meshing.remeshing import remeshed, require_mmg
from fem_tumour.meshing.sizing import cell_width, expected_cells, resolving_width
from fem_tumour.meshing.volume_correction import with_measures

# By dimension: how many lattice points are worth spending on thin materials.
_AFFORDABLE_POINTS = {2: 300_000, 3: 50_000}
_MOST_SATELLITES = 30
# A sheet's thickness is twice its volume over its area, and the faces of voxels overstate an area
# by about 1.4.
_THICKNESS_FACTOR = 2.8


def mesh_voxels(voxels: np.ndarray, spacing: np.ndarray, mesh_size: float | None) -> MaterialMesh:
    """Mesh the materials, keeping their measures. The first voxel's centre is the origin."""
    require_mmg()
    dimension = voxels.ndim
    voxels, original_material = _with_satellites_apart(voxels)
    targets = voxel_measures(voxels, spacing)
    total = targets.sum()

    # Thin materials get narrower cells than the rest.
    outer_area = voxel_areas(np.sign(voxels), spacing)[0]
    widest = cell_width(mesh_size, total, dimension, _THICKNESS_FACTOR * total / outer_area)
    thicknesses = _THICKNESS_FACTOR * targets / voxel_areas(voxels, spacing)
    widths = np.clip(resolving_width(targets, dimension, thicknesses), widest / 8, widest)

    # The lattice should see the thinnest material, within the voxels' own detail and a bound on
    # the work.
    affordable_step = (total / _AFFORDABLE_POINTS[dimension]) ** (1 / dimension)
    resolving_step = max(thicknesses.min() / 2, affordable_step, spacing.min() / 2)
    step = min(widest / 1.3, resolving_step)

    seconds = 300 + 5e-3 * expected_cells(step, total, dimension)
    try:
        mesh = isolated(_build_mesh, voxels, spacing, targets, widths, step, seconds=seconds)
    except Breakdown as error:
        raise InputError(
            f"the mesher failed ({error}). Try another mesh size, or smooth the shape first."
        ) from None
    return replace(mesh, materials=original_material[mesh.materials])


def voxel_measures(voxels: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """For each material, the area or volume of its voxels."""
    return np.bincount(voxels.ravel())[1:] * spacing.prod()


def voxel_areas(voxels: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """For each material, the area of its voxels' faces that border on anything else."""
    areas = np.zeros(voxels.max() + 1)
    padded = np.pad(voxels, 1)
    for axis, width in enumerate(spacing):
        layers = np.moveaxis(padded, axis, 0)
        is_interface = layers[1:] != layers[:-1]
        for side in (layers[1:], layers[:-1]):
            faces = np.bincount(side[is_interface], minlength=len(areas))
            areas += faces * spacing.prod() / width
    return areas[1:]


def _with_satellites_apart(voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Make each sizeable satellite a material of its own, so that it keeps its own measure.

    A satellite is a connected part of a material other than its largest. This gives the new
    voxels, and the original material of each new one.
    """
    separated = voxels.copy()
    original_material = list(range(voxels.max() + 1))
    all_neighbours = np.ones([3] * voxels.ndim)
    for material, box in enumerate(ndimage.find_objects(voxels), 1):
        parts, _ = ndimage.label(voxels[box] == material, all_neighbours)
        sizes = np.bincount(parts.ravel())[1:]
        smallest_size = max(2**voxels.ndim, 1e-3 * sizes.sum())
        largest_first = np.argsort(-sizes, kind="stable")
        for part in largest_first[1 : 1 + _MOST_SATELLITES]:
            if sizes[part] >= smallest_size:
                separated[box][parts == part + 1] = len(original_material)
                original_material.append(material)
    return separated, np.array(original_material)


def _build_mesh(
    voxels: np.ndarray, spacing: np.ndarray, targets: np.ndarray, widths: np.ndarray, step: float
) -> MaterialMesh:
    """It runs in a child process, since Mmg may crash."""
    rough = cut_at_interfaces(sample_lattice(voxels, spacing, step, targets))
    if not len(rough.cells):
        raise InputError(
            "the tissue is too thin or too scattered for cells of this size. "
            "Use a smaller mesh size."
        )
    smooth = remeshed(rough, widths, keep_ridges=False)
    return with_measures(smooth, targets)
