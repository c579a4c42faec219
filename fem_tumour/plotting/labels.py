"""The names and units of a result's quantities, for axes, captions and tables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from fem_tumour.diagnostics.tumour_measures import species_roles
from fem_tumour.results.result import Result
from fem_tumour.results.result_columns import built_in_columns

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_BODY_DIMENSIONS = {"cylindrical": 2, "spherical": 3, "axial": 3}
_SIZES = {1: "length", 2: "area", 3: "volume"}
_POWERS = {1: "", 2: "²", 3: "³"}


@dataclass(frozen=True)
class Labels:
    """Words for one result.

    A `kind` is a species, `length`, `time`, `1/time`, `speed` or `measure`.
    """

    units: Mapping[str, str]
    """Of `length`, `time` and species. Only a physical case has any."""
    roles: Mapping[str, str]
    """What each species is. Only a built-in model has any."""
    dimension: int
    body_dimension: int
    """That of the body which the mesh stands for. Under a symmetry it exceeds the mesh's."""

    @classmethod
    def of(cls, result: Result) -> "Labels":
        units = result.summary.get("units") or {}
        symmetry = result.summary.get("symmetry") or ""
        return cls(
            units={kind: _typeset(unit) for kind, unit in units.items()},
            roles=species_roles(result.species, built_in_columns(result)),
            dimension=result.summary["dimension"],
            body_dimension=_BODY_DIMENSIONS.get(symmetry, result.summary["dimension"]),
        )

    @property
    def size(self) -> str:
        """What the size of a piece of tissue is called, such as "area"."""
        return _SIZES[self.body_dimension]

    def unit(self, kind: str) -> str:
        """Such as "mm²", or empty where there is none."""
        if kind == "measure" and self.units:
            return self.units["length"] + _POWERS[self.body_dimension]
        if kind == "speed" and self.units:
            return f"{self.units['length']}/{self.units['time']}"
        if kind == "1/time" and self.units:
            return f"per {self.units['time']}"
        return self.units.get(kind, "")

    def with_unit(self, text: str, kind: str) -> str:
        """Such as "x (mm)"."""
        unit = self.unit(kind)
        return f"{text} ({unit})" if unit else text

    def name(self, species: str) -> str:
        """Such as "chemokine A"."""
        return f"{self.roles[species]} {species}" if species in self.roles else species

    def species(self, species: str) -> str:
        """Such as "chemokine A (nM)"."""
        return self.with_unit(self.name(species), species)

    @property
    def time(self) -> str:
        """The title of an axis of time."""
        return self.with_unit("time t", "time")

    def amount(self, value: float, kind: str, digits: int = 4) -> str:
        """Such as "2.5 mm"."""
        return f"{value:.{digits}g} {self.unit(kind)}".rstrip()

    def moment(self, t: float) -> str:
        """Such as "t = 12 day"."""
        return f"t = {self.amount(t, 'time', 6)}"


def _typeset(unit: str) -> str:
    """A unit as it is printed: "ug * cm ** -3" becomes "µg·cm⁻³"."""
    without_spaces = re.sub(r"\s*([/*^])\s*", r"\1", unit).replace("**", "^")
    with_superscripts = re.sub(
        r"\^(-?\d+)(?![.\d])", lambda power: power[1].translate(_SUPERSCRIPTS), without_spaces
    )
    with_micro = re.sub(r"\bu(?=(m|M|L|l|g|s|mol)\b)", "µ", with_superscripts)
    return with_micro.replace("*", "·")
