"""The one place where the axes and units of a case, of its domain and of its images are reconciled.

A case takes the axes of its domain's file. It takes that file's numbers too, unless it has
physical units. Each image is then brought into the coordinates of the domain's file.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from fem_tumour.formats.suffixes import PICTURES, has_suffix
from fem_tumour.model.space import Space, change_of_axes
from fem_tumour.model.table_values import FromCells
from fem_tumour.model.units import length_ratio
from fem_tumour.model.values import FromImage

_log = logging.getLogger("fem_tumour")

_METRIC_UNITS = ("m", "cm", "mm", "um", "nm")


@dataclass(frozen=True)
class Placement:
    """How a domain lies in a case."""

    scale: float = 1.0
    """The case's coordinates over the file's."""
    space: Space = Space()
    """Of the file's coordinates."""
    overruled_unit: str | None = None
    """What the file states, where `domain.unit` takes its place."""
    tissue_unit: str | None = None
    """Of the coordinates after `scale`."""
    is_file: bool = True
    table: FromCells | None = None
    """The cell table that is the domain's file."""
    pictures: tuple[FromImage, ...] = ()
    """Those that cell tables must lie on: the domain's file, or else the case's own."""

    def with_pictures(self, images: Iterable[FromImage]) -> Placement:
        """In a case that has these images."""
        if self.table or self.pictures:
            return self
        pictures = [image for image in images if has_suffix(image.path, PICTURES)]
        return replace(self, pictures=tuple(pictures))

    def from_image(self, stated: Space, given: Space) -> np.ndarray:
        """(3, 3): an image's coordinates, times this, are those of the domain's file.

        Its own file has `stated` its space, and the case has `given` keys for it.
        """
        image = given.over(stated)
        matrix = np.eye(3)
        if image.axes and self.space.axes:
            matrix = change_of_axes(image.axes, self.space.axes)

        # A scan and its segmentation come with the same unit, even where that is wrong.
        is_overruled = not given.unit and stated.unit == self.overruled_unit
        if image.unit and self.space.unit and not is_overruled:
            matrix *= length_ratio(image.unit, self.space.unit)
        return matrix


def place_shape(case_unit: str | None) -> Placement:
    return Placement(space=Space(unit=case_unit), tissue_unit=case_unit, is_file=False)


def place_file(
    name: str, stated: Space, given: Space, scale: float, case_unit: str | None
) -> Placement:
    """The file has `stated` its space, and `given` and `scale` are the keys of [domain]."""
    for text in contradictions(name, stated, given, "domain"):
        _log.warning("%s", text)
    space = given.over(stated)

    if space.unit is None:
        # With a scale, the file's unit is unknown: it may convert the tissue, or resize it.
        unit = case_unit if scale == 1 else None
        return Placement(scale, Space(space.axes, unit), tissue_unit=case_unit)

    overruled_unit = stated.unit if given.unit else None
    if case_unit is None:
        return Placement(scale, space, overruled_unit, _unit_after(scale, space.unit))

    conversion = length_ratio(space.unit, case_unit)
    if conversion != 1 and not given.unit and math.isclose(scale, conversion):
        _log.warning(
            "%s states its unit, %s, and domain.scale = %g converts that to %s. It is converted "
            "once. Remove domain.scale, or give domain.unit as well to resize the tissue.",
            *(name, space.unit, scale, case_unit),
        )
        conversion = 1
    return Placement(scale * conversion, space, overruled_unit, case_unit)


def contradictions(name: str, stated: Space, given: Space, place: str) -> list[str]:
    """A warning for each key of the table at `place` that differs from what the file states."""
    differing = []
    if given.axes and stated.axes and given.axes != stated.axes:
        differing.append(("axes", stated.axes, given.axes))
    if given.unit and stated.unit and length_ratio(given.unit, stated.unit) != 1:
        differing.append(("unit", stated.unit, given.unit))
    return [
        f'{name} states the {key} {own}, and {place}.{key} = "{chosen}" overrides that.'
        for key, own, chosen in differing
    ]


def _unit_after(scale: float, unit: str) -> str:
    """A scale that leads to another metric unit converts the tissue. Any other resizes it."""
    if scale != 1:
        for other in _METRIC_UNITS:
            if math.isclose(length_ratio(unit, other), scale):
                return other
    return unit
