"""The names and units of a result's quantities."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from fem_tumour.results.result import Result

_ROLES = ("tumour", "effector cells", "chemokine")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Labels:
    units: Mapping[str, str]
    """Of `length`, `time` and species. Only a physical case has any."""
    roles: Mapping[str, str]
    dimension: int

    @classmethod
    def of(cls, result: Result) -> "Labels":
        units = {key: _typeset(unit) for key, unit in (result.summary.get("units") or {}).items()}
        roles = dict(zip(result.species, _ROLES)) if "tumour_burden" in result.diagnostics else {}
        return cls(units, roles, result.summary["dimension"])

    def name(self, species: str) -> str:
        return f"{self.roles[species]} {species}" if species in self.roles else species

    def unit(self, kind: str) -> str:
        """`kind` is a species, `length`, `time`, `1/time` or `measure`. The unit is empty where there is none."""
        if kind == "measure" and self.units:
            return self.units["length"] + ["", "²", "³"][self.dimension - 1]
        if kind == "1/time" and self.units:
            return f"per {self.units['time']}"
        return self.units.get(kind, "")

    def titled(self, text: str, *kinds: str) -> str:
        """The text, with the product of these units behind it."""
        units = [self.unit(kind) for kind in kinds]
        return f"{text} ({' × '.join(units)})" if units and all(units) else text

    def species(self, species: str) -> str:
        return self.titled(self.name(species), species)

    @property
    def time(self) -> str:
        return self.titled("time t", "time")

    def amount(self, value: float, kind: str, digits: int = 4) -> str:
        return f"{value:.{digits}g} {self.unit(kind)}".rstrip()

    def moment(self, t: float) -> str:
        return f"t = {self.amount(t, 'time', 6)}"


def _typeset(unit: str) -> str:
    compact = re.sub(r"\s*([/*^])\s*", r"\1", unit).replace("**", "^")
    raised = re.sub(r"\^(-?\d+)(?![.\d])", lambda match: match[1].translate(_SUPERSCRIPTS), compact)
    return re.sub(r"\bu(?=(m|M|L|l|g|s|mol)\b)", "µ", raised).replace("*", "·")
