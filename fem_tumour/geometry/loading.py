"""From a file of any kind to a tissue, in the file's own coordinates."""

from pathlib import Path

from fem_tumour.geometry.cleaning import clean
from fem_tumour.geometry.formats import is_image
from fem_tumour.geometry.images import read_image
from fem_tumour.geometry.meshing.labels import mesh_image
from fem_tumour.geometry.meshing.surfaces import mesh_inside
from fem_tumour.geometry.readers import read_elements
from fem_tumour.geometry.tissue import Tissue


def load_tissue(
    path: Path, fill: bool, labels: tuple[int, ...] | None, mesh_size: float | None, pixel_size: float | None
) -> Tissue:
    if is_image(path):
        return mesh_image(read_image(path, pixel_size, colours_are_labels=True), labels, mesh_size)
    elements = read_elements(path)
    return mesh_inside(elements, mesh_size) if fill else clean(elements)
