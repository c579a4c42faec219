"""The paper's dimensional model. It is solved as it stands, in the user's units."""

from collections.abc import Mapping
from typing import Any

from fem_tumour.errors import InputError, suggestion
from fem_tumour.model.expression import Expression
from fem_tumour.model.parser import parse
from fem_tumour.model.parts import as_table, named_keys
from fem_tumour.model.spelling import spell
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.model.units import Units, unit_of
from fem_tumour.model.values import Value, read_value, refuse_unknown

EQUATIONS: dict[str, dict[str, Any]] = {
    "T": {"diffusion": "d_T", "reaction": "r*T*(1 - T/K) - kappa*E*T", "ceiling": "K"},
    "E": {
        "diffusion": "d_E",
        "taxis": {"A": "chi"},
        "reaction": "s0 + s1*A/(eta + A) - mu*E - rho*E*T",
    },
    "A": {"diffusion": "d_A", "reaction": "alpha_T*T + alpha_C*E*T - lambda*A"},
}
DIMENSIONS = {
    **dict.fromkeys(("d_T", "d_E", "d_A"), "length^2/time"),
    **dict.fromkeys(("r", "mu", "lambda"), "1/time"),
    **dict.fromkeys(("s0", "s1"), "E/time"),
    **{
        "K": "T",
        "kappa": "1/(E*time)",
        "chi": "length^2/(time*A)",
        "eta": "A",
        "rho": "1/(T*time)",
    },
    **{"alpha_T": "A/(T*time)", "alpha_C": "A/(E*T*time)", "L": "length"},
}
GROUPS = {
    **{"d1": "d_T/(r*L^2)", "d2": "d_E/(r*L^2)", "d3": "d_A/(r*L^2)", "xi": "chi*eta/(r*L^2)"},
    **{"sigma0": "kappa*s0/r^2", "sigma1": "kappa*s1/r^2", "delta": "mu/r", "beta": "rho*K/r"},
    **{"alpha": "alpha_T*K/(r*eta)", "gamma": "alpha_C*K/(kappa*eta)", "ell": "lambda/r"},
}
# The group that is proportional to a parameter, where no other group holds that parameter.
GROUP_OF = {
    **{
        "d_T": "d1",
        "d_E": "d2",
        "d_A": "d3",
        "chi": "xi",
        "s0": "sigma0",
        "s1": "sigma1",
        "mu": "delta",
    },
    **{"rho": "beta", "alpha_T": "alpha", "alpha_C": "gamma", "lambda": "ell"},
}
SCALES = {"length": "L", "time": "1/r", "T": "K", "E": "r/kappa", "A": "eta"}


class PhysicalTumourImmune(PaperModel):
    """Tumour `T`, effector cells `E` and chemokine `A`. The arguments are the tables [physical] and [units]."""

    equations = EQUATIONS
    table = "physical"
    positive = ("d_T", "d_E", "d_A", "r", "K", "kappa", "eta", "mu", "lambda", "L")
    non_negative = ("chi", "s0", "s1", "rho", "alpha_T", "alpha_C")
    units: Units
    _own_names: tuple[str, ...]
    """The parameters that the user has added. They are bare numbers."""

    def __init__(
        self, physical: Mapping[str, Any], *, units: Mapping[str, str] | None = None
    ) -> None:
        values = named_keys(physical, "physical", '{ r = "0.2 / day" }')
        if missing := [name for name in DIMENSIONS if name not in values]:
            refuse_unknown(values, DIMENSIONS, "physical")
            raise InputError(f"[physical] has no baseline, and lacks {', '.join(missing)}.")
        vars(self)["units"] = _chosen_units(units or {}, values)
        super().__init__(EQUATIONS, parameters=values)

    def _add(self, species: Any, parameters: Any, boundary: Any, events: Any) -> None:
        names = [*self.parameters, *named_keys(parameters, self.table, '{ r = "0.2 / day" }')]
        vars(self)["_own_names"] = tuple(name for name in names if name not in DIMENSIONS)
        super()._add(species, parameters, boundary, events)

    def _read_parameter(self, name: str, source: Any) -> Value:
        def read(entry: Any, place: str) -> Expression:
            if name not in DIMENSIONS:
                return _bare(entry, place)
            formula = self.units.convert(entry, DIMENSIONS[name], place, self._symbols(name))
            try:
                # A saved case holds the formula without its units, and must be read again.
                return self.units.convert(formula, DIMENSIONS[name], place, self._symbols(name))
            except InputError:
                remedy = "Write it with units alone, or from other parameters alone."
                raise InputError(
                    f"{place} = {entry!r} mixes units with parameters that have some. {remedy}"
                ) from None

        return read_value(source, f"physical.{name}", read)

    def _symbols(self, name: str) -> dict[str, str]:
        """The names, other than units, that a value may use, with their dimensions. L is left to mean litres."""
        others = {other: dimension for other, dimension in DIMENSIONS.items() if other != "L"}
        predicted = {
            f"{name}_c": DIMENSIONS[name],
            **{f"{species}_eq": species for species in EQUATIONS},
        }
        return others | predicted | dict.fromkeys(self._own_names, "1")

    def groups(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: parse(text, name).evaluate(values) for name, text in GROUPS.items()}

    def scales(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: parse(text, name).evaluate(values) for name, text in SCALES.items()}

    def may_be_idle(self, parameter: str) -> bool:
        return parameter in DIMENSIONS

    def size_of(self, species: str) -> float:
        scale = parse(SCALES.get(species, 1) if species in EQUATIONS else 1, species)
        return (
            float(scale.evaluate(self.constants)) if scale.names <= self.constants.keys() else 1.0
        )


def _bare(source: Any, place: str) -> Expression:
    try:
        return parse(source, place)
    except InputError as error:
        parse(source, place, with_units=True)
        hint = suggestion(place.split(".")[1], DIMENSIONS)
        raise InputError(
            f"{error} Only the paper's parameters carry units; others are bare numbers. {hint}"
        ) from None


def _chosen_units(source: Mapping[str, str], values: Mapping[str, Any]) -> Units:
    table = as_table(source, "units", '{ length = "mm" }')
    chosen = {key.upper() if len(key) == 1 else key.lower(): text for key, text in table.items()}
    refuse_unknown(chosen, SCALES, "units")
    for key, parameter in (("T", "K"), ("E", "K"), ("A", "eta")):
        if key not in chosen:
            chosen[key] = unit_of(values[parameter], f"physical.{parameter}") or ""
        if not chosen[key]:
            raise InputError(f"physical.{parameter} has no unit. Give it one, or set units.{key}.")
    texts = {key: spell(str(text)).replace("mum", "um") for key, text in chosen.items()}
    return Units(**({"length": "mm", "time": "day"} | texts))
