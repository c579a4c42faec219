"""Units of length, as the headers of images spell them."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fem_tumour.model.units import length_ratio

_log = logging.getLogger("fem_tumour")

_SPELLINGS = {
    "m": ("meter", "metre"),
    "dm": ("decimeter", "decimetre"),
    "cm": ("centimeter", "centimetre"),
    "mm": ("millimeter", "millimetre"),
    # The micro sign, the Greek letter, and ImageJ's escapes for them.
    "um": ("micrometer", "micrometre", "micron", "µm", "μm", r"\u00b5m", r"\u03bcm"),
    "nm": ("nanometer", "nanometre"),
    "pm": ("picometer", "picometre"),
    "angstrom": ("å", r"\u00c5", r"\u212b"),
    "inch": ("in", "inches"),
}
_NO_UNIT = ("", "pixel", "pixels", "px", "voxel", "voxels", "unknown", "???", "reference frame")


def unit_named(text: str) -> str | None:
    """The unit as a case file spells it, or None if the text is no known unit of length."""
    word = text.strip().lower()
    for unit, spellings in _SPELLINGS.items():
        if word == unit or word in spellings or word.removesuffix("s") in spellings:
            return unit
    return None


def first_unit(texts: Sequence[str], path: Path) -> str | None:
    """Of the units of a file's axes, the one in which all its coordinates are given."""
    if not texts:
        return None
    unit = unit_named(texts[0])
    if unit is None and texts[0].strip().lower() not in _NO_UNIT:
        _log.warning(
            "%s states the unit %r, which is no known length, so its numbers stand as they are. "
            "The key `unit` names another.",
            path.name,
            texts[0],
        )
    return unit


def in_first_unit(texts: Sequence[str], count: int) -> np.ndarray:
    """(count,) the size of each axis's unit in that of the first. It is 1 where either has none."""
    units = [unit_named(text) for text in texts[:count]]
    sizes = np.ones(count)
    for axis, unit in enumerate(units):
        if unit and units[0]:
            sizes[axis] = length_ratio(unit, units[0])
    return sizes
