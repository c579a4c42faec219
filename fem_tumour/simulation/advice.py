"""Warnings about a run that is allowed, but is unlikely to be what was meant."""

import math
from collections.abc import Iterator

import numpy as np

from fem_tumour.mesh.distribute import Mesh
from fem_tumour.mesh.mesh_file import MeshFile
from fem_tumour.model.expression import COMPARISONS
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.simulation.preparation import Prepared
from fem_tumour.simulation.small_sources import small_sources
from fem_tumour.simulation.squeezed_cells import on_squeezed_cells

_CELLS_PER_WAVELENGTH = 8


def advice(prepared: Prepared) -> list[str]:
    """Collective."""
    mesh = prepared.operator.scheme.mesh
    width = (
        mesh.comm.allreduce(float((mesh.volumes[: mesh.owned] ** (1 + 1 / mesh.dimension)).sum()))
        / prepared.measure
    )
    return [
        *_on_resolution(prepared, width),
        *_on_scale(prepared, width),
        *on_squeezed_cells(prepared.operator.scheme),
        *_on_events(prepared),
        *_on_steps(prepared),
        *prepared.doses.warnings,
        *small_sources(prepared),
    ]


def _on_resolution(prepared: Prepared, width: float) -> Iterator[str]:
    prediction, grid = prepared.prediction, prepared.operator.scheme.mesh.grid
    if (
        not prediction
        or not (prediction["growth"] or 0) > 0
        or not (wavelength := prediction["wavelength"])
    ):
        return
    if grid:
        # No pattern fits along a short axis, so its cells do not count.
        width = max(
            (step for step, size in zip(grid.spacing, grid.size) if size > wavelength / 4),
            default=0,
        )
    if width * _CELLS_PER_WAVELENGTH > wavelength:
        yield (
            f"the mesh is too coarse for the predicted wavelength of {wavelength:.3g}: its cells are {width:.3g} wide, "
            f"and a pattern needs {_CELLS_PER_WAVELENGTH} or more to a wavelength. Refine the mesh."
        )


def _on_scale(prepared: Prepared, width: float) -> Iterator[str]:
    case, moving = prepared.case, [value for value in prepared.diffusivities if value > 0]
    if not isinstance(case.domain, MeshFile) or not moving:
        return
    model, duration = case.model, min(case.end, 1.0)
    if isinstance(model, PaperModel) and model.constants.keys() >= {*model.positive}:
        duration = float(model.scales(model.constants)["time"])
    shortest, longest = (math.sqrt(pick(moving) * duration) for pick in (min, max))
    size = prepared.measure ** (1 / prepared.operator.scheme.mesh.dimension)
    # A thin tissue is far longer than the root of its measure.
    extent = max(size, _extent(prepared.operator.scheme.mesh))
    remedy = f"Is domain.{'unit' if model.units else 'scale'} missing or wrong?"
    if extent < shortest:
        yield f"the tissue is only {extent:.3g} across, and every species diffuses {shortest:.3g} or further. {remedy}"
    elif width > longest and size > 20 * longest:
        yield f"the tissue is {size:.3g} across, and no species diffuses as far as one cell of {width:.3g}. {remedy}"


def _extent(mesh: Mesh) -> float:
    """Collective. The longest side of the box around the tissue."""
    points = mesh.native.geometry.x
    negated_least, greatest = np.max(
        mesh.comm.allgather([-points.min(axis=0), points.max(axis=0)]), axis=0
    )
    return float(np.max(greatest + negated_least))


def _on_events(prepared: Prepared) -> Iterator[str]:
    if times := prepared.timeline.unreached:
        yield f"the run ends at t = {prepared.case.end:g}, so the events from t = {min(times):g} on do not act."


def _on_steps(prepared: Prepared) -> Iterator[str]:
    for name, species in prepared.case.model.species.items():
        steps = [node for node in species.reaction.walk() if node.kind in ("pulse", *COMPARISONS)]
        if own := [node for node in steps if name in node.names]:
            yield (
                f"species.{name}.reaction jumps with {own[0]}. If {name} comes to rest on that threshold, the steps "
                f"become tiny. A smooth switch avoids that, such as (1 + tanh(({name} - 0.5)/0.01))/2."
            )
