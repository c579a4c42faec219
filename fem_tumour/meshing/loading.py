"""From a file of any kind to a tissue, in the file's own coordinates."""

from pathlib import Path

from fem_tumour.formats.images import checked_image, read_image
from fem_tumour.formats.mesh_reading import read_elements
from fem_tumour.formats.suffixes import is_image, is_vtk_image
from fem_tumour.formats.vtk_images import read_vtk_labels
from fem_tumour.meshing.cleaning import clean
from fem_tumour.meshing.label_images import mesh_image
from fem_tumour.meshing.surfaces import mesh_inside
from fem_tumour.meshing.tissue import Tissue


def load_tissue(
    path: Path,
    fill: bool,
    labels: tuple[int, ...] | None,
    mesh_size: float | None,
    pixel_size: float | None,
    region_array: str | None,
) -> Tissue:
    """The arguments are those of `MeshFile`, with `mesh_size` in the file's own unit."""
    if is_image(path):
        image = read_image(path, pixel_size, colours_are_labels=True)
        return mesh_image(image, labels, mesh_size)
    if is_vtk_image(path) and not fill and region_array is None:
        must_be_labels = labels is not None or mesh_size is not None
        if voxels := read_vtk_labels(path, must_be_labels=must_be_labels):
            return mesh_image(checked_image(voxels), labels, mesh_size)

    elements = read_elements(path, region_array)
    if fill:
        return mesh_inside(elements, mesh_size)
    return clean(elements)
