"""What a file's coordinates mean: their anatomical axes, and their unit of length."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.model.units import length_ratio

_DIRECTION_OF_LETTER = {
    "R": (1, 0, 0),
    "L": (-1, 0, 0),
    "A": (0, 1, 0),
    "P": (0, -1, 0),
    "S": (0, 0, 1),
    "I": (0, 0, -1),
}


@dataclass(frozen=True)
class Space:
    """Either part is None where it is not stated."""

    axes: str | None = None
    """Where x, y and z point in the patient, as in "LPS": to the left, posterior and superior."""
    unit: str | None = None
    """Such as "mm"."""

    def over(self, other: Space) -> Space:
        """This space, with the other's parts where it has none."""
        return Space(self.axes or other.axes, self.unit or other.unit)


def read_space(axes: object, unit: object, place: str) -> Space:
    """The keys `axes` and `unit` of the table at `place`. None stands for a key left out."""
    if axes is not None:
        if not isinstance(axes, str) or not are_axes(axes.strip().upper()):
            raise InputError(
                f'{place}.axes = {axes!r} must say where x, y and z point, as "LPS" and "RAS" do: '
                "one letter each of right or left, anterior or posterior, superior or inferior."
            )
        axes = axes.strip().upper()
    if unit is not None:
        length_ratio(unit, "m", f"{place}.unit")
        unit = str(unit).strip()
    return Space(axes, unit)


def are_axes(letters: str) -> bool:
    if len(letters) != 3 or not set(letters) <= _DIRECTION_OF_LETTER.keys():
        return False
    return bool(np.abs(_directions(letters)).sum(axis=0).all())


def change_of_axes(source: str, target: str) -> np.ndarray:
    """(3, 3): a point with the axes `source`, times this, is the same with the axes `target`."""
    return _directions(source) @ _directions(target).T


def _directions(axes: str) -> np.ndarray:
    return np.array([_DIRECTION_OF_LETTER[letter] for letter in axes], dtype=float)
