"""An image of diffusion tensors, as a case names it. formats/tensor_images.py reads the file."""

from collections.abc import Mapping
from dataclasses import dataclass

from fem_tumour.errors import InputError
from fem_tumour.model.plain_entries import refuse_unknown
from fem_tumour.model.values import FromImage, read_value, write_value

_COMPONENTS = ["xx", "xy", "xz", "yy", "yz", "zz"]
_FRAMES = ("voxel", "world", "fsl")


@dataclass(frozen=True)
class TensorImage(FromImage):
    """One entry of the image's tensors, along the axes of the domain."""

    order: str | None = None
    """The file's components, as in "xx yy zz xy xz yz". With None, the header decides."""
    frame: str = "voxel"
    """The axes that those components are taken along."""
    entry: tuple[int, int] = (0, 0)

    def as_table(self) -> dict[str, object]:
        """The table that `read_tensor_image` turns into this image."""
        table = write_value(self)
        assert isinstance(table, Mapping)
        return {**table, **({"order": self.order} if self.order else {}), "frame": self.frame}


def read_tensor_image(table: Mapping[str, object], place: str) -> TensorImage:
    """The table's keys are in lower case."""
    refuse_unknown(table, ("image", "order", "frame", "factor", "axes", "unit"), place)
    image = read_value({key: table[key] for key in table.keys() - {"order", "frame"}}, place)
    assert isinstance(image, FromImage)

    frame = str(table.get("frame", "voxel")).lower()
    if frame not in _FRAMES:
        raise InputError(f"{place}.frame = {frame!r} is unknown. Use {', '.join(_FRAMES)}.")
    order = _read_order(table["order"], f"{place}.order") if "order" in table else None
    return TensorImage(image.path, space=image.space, order=order, frame=frame)


def _read_order(source: object, place: str) -> str:
    text = " ".join(map(str, source)) if isinstance(source, list | tuple) else str(source)
    names = ["".join(sorted(name)) for name in text.lower().replace(",", " ").split()]
    if sorted(names) != _COMPONENTS:
        raise InputError(
            f'{place} = {source!r} must name each component once, as in "{" ".join(_COMPONENTS)}".'
        )
    return " ".join(names)
