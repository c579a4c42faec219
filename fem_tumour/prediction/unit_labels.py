"""Numbers and column headings with the units of a case, where it has any.

A `dimension` is `length`, `time`, `1/time` or `1/length^2`, or names a parameter or a species.
"""

from fem_tumour.model.physical import DIMENSIONS
from fem_tumour.model.system import Model

_WITH_UNITS = {*DIMENSIONS, "T", "E", "A", "length", "time", "1/time", "1/length^2"}


def unit_label(model: Model, dimension: str) -> str:
    """The unit, or nothing where the case gives it none."""
    if model.units and dimension in _WITH_UNITS:
        return model.units.label(DIMENSIONS.get(dimension, dimension))
    return ""


def with_unit(model: Model, value: float | None, dimension: str, digits: int = 4) -> str:
    """Such as "8 mm" or "0.2/day", or a dash for a value that does not exist."""
    if value is None:
        return "-"
    number = f"{value:.{digits}g}"
    unit = unit_label(model, dimension)
    if unit.startswith("1/"):
        return number + unit.removeprefix("1")
    return f"{number} {unit}".rstrip()


def heading(model: Model, title: str, dimension: str) -> str:
    """Such as "wavelength (mm)"."""
    unit = unit_label(model, dimension)
    return f"{title} ({unit})" if unit else title
