"""The size of a TIFF's pixels, as ImageJ and OME state it.

The resolution tags alone do not count: most programs fill them with that of a screen or a printer.
"""

from typing import Any, NamedTuple
from xml.etree import ElementTree

from fem_tumour.formats.length_units import in_first_unit

_OME_DEFAULT_UNIT = "µm"


class Calibration(NamedTuple):
    width: float
    height: float
    depth: float | None
    """The spacing of slices."""
    unit: str
    """Of all three, as the file spells it."""


def calibration_of(tiff: Any) -> Calibration | None:
    """Of a `tifffile.TiffFile`."""
    if tiff.is_ome:
        return _from_ome(tiff.ome_metadata)
    if tiff.is_imagej:
        return _from_imagej(tiff.imagej_metadata, tiff.pages.first.tags)
    return None


def _from_ome(text: str) -> Calibration | None:
    """By the element Pixels of the OME-XML schema, 2016-06."""
    pixels = ElementTree.fromstring(text).find(".//{*}Pixels")
    if pixels is None or "PhysicalSizeX" not in pixels.attrib:
        return None

    units = [pixels.get(f"PhysicalSize{axis}Unit", _OME_DEFAULT_UNIT) for axis in "XYZ"]
    width, height, depth = (
        float(pixels.get(f"PhysicalSize{axis}", 0)) * size
        for axis, size in zip("XYZ", in_first_unit(units, 3))
    )
    return Calibration(width, height or width, depth or None, units[0])


def _from_imagej(description: dict[str, Any], tags: Any) -> Calibration | None:
    """The tags count pixels to a unit, and the description has the unit and the slices' spacing."""
    unit = str(description.get("unit", "pixel"))
    across = _pixel_length(tags.valueof("XResolution"))
    down = _pixel_length(tags.valueof("YResolution")) or across
    has_unit = not unit.startswith("pixel")
    if not has_unit and across in (None, 1) and "spacing" not in description:
        return None

    # ImageJ leaves out a spacing of 1.
    spacing = abs(float(description.get("spacing", 1 if has_unit else 0)))
    units = [str(description.get(key, unit)) for key in ("unit", "yunit", "zunit")]
    width, height, depth = in_first_unit(units, 3) * [across or 1, down or 1, spacing]
    return Calibration(width, height, depth or None, unit)


def _pixel_length(resolution: tuple[int, int] | None) -> float | None:
    """A resolution is a fraction: so many pixels in so many units."""
    if resolution is None or not all(resolution):
        return None
    pixels, length = resolution
    return length / pixels
