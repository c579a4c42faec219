"""Warnings about a mesh whose size or cells do not suit the model's own lengths."""

import math
from collections.abc import Iterator

import numpy as np

from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.mesh.mesh_file import MeshFile
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.simulation.preparation import Prepared

_CELLS_PER_WAVELENGTH = 8
# A tissue of so many diffusion lengths, with cells of more than one, is likely in the wrong unit.
_MANY_DIFFUSION_LENGTHS = 20


def on_length_scales(prepared: Prepared) -> Iterator[str]:
    """Collective."""
    cell_width = _mean_cell_width(prepared)
    if prepared.case.solver.accuracy is None:
        yield from _on_wavelength(prepared, cell_width)
    yield from _on_forgotten_scale(prepared, cell_width)


def _on_wavelength(prepared: Prepared, cell_width: float) -> Iterator[str]:
    prediction = prepared.prediction
    if not prediction:
        return
    wavelength = prediction["wavelength"]
    grows = (prediction["growth"] or 0) > 0
    if not (grows and wavelength):
        return

    if grid := prepared.mesh.grid:
        # No pattern fits along a short axis, so its cells do not count.
        widths = [step for step, size in zip(grid.spacing, grid.size) if size > wavelength / 4]
        cell_width = max(widths, default=0)
    if cell_width * _CELLS_PER_WAVELENGTH > wavelength:
        yield (
            f"the mesh is too coarse for the predicted wavelength of {wavelength:.3g}: its cells "
            f"are {cell_width:.3g} wide, and a pattern needs {_CELLS_PER_WAVELENGTH} or more to a "
            "wavelength. Refine the mesh."
        )


def _on_forgotten_scale(prepared: Prepared, cell_width: float) -> Iterator[str]:
    """Collective. For a mesh file that is tiny or huge beside the lengths of diffusion."""
    case = prepared.case
    diffusivities = [value for value in prepared.diffusivities if value > 0]
    if not isinstance(case.domain, MeshFile) or not diffusivities:
        return

    shortest_time, longest_time = _typical_times(prepared)
    shortest_length = math.sqrt(min(diffusivities) * shortest_time)
    longest_length = math.sqrt(max(diffusivities) * longest_time)
    mesh = prepared.mesh
    size = mesh.comm.allreduce(mesh.flat_volumes[: mesh.owned].sum()) ** (1 / mesh.dimension)
    # A thin tissue is far longer than the root of its measure.
    extent = max(size, _longest_side(prepared.mesh))

    remedy = f"Is domain.{'unit' if case.model.units else 'scale'} missing or wrong?"
    if extent < shortest_length:
        yield (
            f"the tissue is only {extent:.3g} across, "
            f"and every species diffuses {shortest_length:.3g} or further. {remedy}"
        )
    elif cell_width > longest_length and size > _MANY_DIFFUSION_LENGTHS * longest_length:
        yield (
            f"the tissue is {size:.3g} across, "
            f"and no species diffuses as far as one cell of {cell_width:.3g}. {remedy}"
        )


def _typical_times(prepared: Prepared) -> tuple[float, float]:
    """The paper's model has one time scale. Another's may be anything from one unit to the run."""
    model = prepared.case.model
    if isinstance(model, PaperModel) and model.constants.keys() >= set(model.positive):
        scale = float(model.scales(model.constants)["time"])
        return scale, scale
    return min(prepared.case.end, 1.0), prepared.case.end


def _mean_cell_width(prepared: Prepared) -> float:
    """Collective. The d-th root of a cell's volume, averaged over the tissue by volume."""
    mesh = prepared.mesh
    weighted_widths = (mesh.volumes * mesh.flat_volumes ** (1 / mesh.dimension))[: mesh.owned]
    return mesh.comm.allreduce(float(weighted_widths.sum())) / prepared.measure


def _longest_side(mesh: Mesh) -> float:
    """Collective. That of the box around the tissue."""
    points = mesh.native.geometry.x
    corners = np.vstack(mesh.comm.allgather([points.min(axis=0), points.max(axis=0)]))
    return float(np.ptp(corners, axis=0).max())
