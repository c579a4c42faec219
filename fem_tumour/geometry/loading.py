"""From a file of any kind to a tissue, in the file's own coordinates."""

from pathlib import Path

from fem_tumour.geometry.cleaning import clean
from fem_tumour.geometry.readers import read_elements
from fem_tumour.geometry.tissue import Tissue


def load_tissue(
    path: Path, fill: bool, labels: tuple[int, ...] | None, mesh_size: float | None, pixel_size: float | None
) -> Tissue:
    return clean(read_elements(path))
