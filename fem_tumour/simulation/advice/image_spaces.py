"""Warnings about images whose axes or unit may not be those that the run takes for them."""

from collections.abc import Iterator, Mapping

import numpy as np

from fem_tumour.formats.stated_space import stated_space
from fem_tumour.meshing.placement import Placement, contradictions
from fem_tumour.model.tensor_image import TensorImage
from fem_tumour.model.values import FromImage
from fem_tumour.parallel import on_root
from fem_tumour.simulation.preparation import Prepared

_MOST_POINTS = 50_000


def on_image_spaces(prepared: Prepared) -> list[str]:
    """Collective."""
    images = prepared.case.images
    if not images:
        return []

    mesh = prepared.mesh
    placement = prepared.scheme.values.placement
    stride = 1 + mesh.index_map.size_global // _MOST_POINTS
    cells = np.flatnonzero(mesh.original[: mesh.owned] % stride == 0)
    points = mesh.comm.gather(mesh.centroids[cells] / placement.scale)
    volumes = mesh.comm.gather(mesh.volumes[cells])

    def warnings() -> list[str]:
        assert points is not None and volumes is not None
        return list(_warnings(images, placement, np.vstack(points), np.concatenate(volumes)))

    return on_root(mesh.comm, warnings)


def _warnings(
    images: Mapping[str, FromImage], placement: Placement, points: np.ndarray, volumes: np.ndarray
) -> Iterator[str]:
    from fem_tumour.meshing.sampling import better_mirror_image

    name_of_axes = {}
    for place, image in images.items():
        if isinstance(image, TensorImage) and image.entry != (0, 0):
            continue
        name = image.path.name
        stated = stated_space(image.path, image.pixel_size)
        yield from contradictions(name, stated, image.space, place)

        space = image.space.over(stated)
        if space.axes:
            name_of_axes[space.axes] = name
        may_be_mirrored = placement.is_file and bool(space.axes) != bool(placement.space.axes)
        if may_be_mirrored and (text := better_mirror_image(image, placement, points, volumes)):
            yield f"{place}: {text}"

    if len(name_of_axes) > 1 and placement.space.axes is None:
        listed = " and ".join(f"{name} is in {axes}" for axes, name in name_of_axes.items())
        remedy = "Set domain.axes." if placement.is_file else "Export them with the same axes."
        yield f"{listed}. The domain has no axes, so one of them lies mirrored. {remedy}"
