"""The paper's dimensional model. It is solved as it stands, in the user's units."""

from collections.abc import Mapping

from fem_tumour.errors import InputError, suggestion
from fem_tumour.model.algebra import Operand
from fem_tumour.model.expression import Expression
from fem_tumour.model.key_tables import as_table, named_keys
from fem_tumour.model.parser import parse
from fem_tumour.model.plain_entries import refuse_unknown
from fem_tumour.model.spelling import spell
from fem_tumour.model.system import Table
from fem_tumour.model.table_values import FromCells, in_units
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.model.units import Units, unit_of
from fem_tumour.model.values import Value, read_value

# Equation (2.1) of the paper. Nothing crosses the boundary (2.2).
EQUATIONS: dict[str, Table] = {
    "T": {
        "diffusion": "d_T",
        "reaction": "r*T*(1 - T/K) - kappa*E*T",
        "ceiling": "K",
    },
    "E": {
        "diffusion": "d_E",
        "taxis": {"A": "chi"},
        "reaction": "s0 + s1*A/(eta + A) - mu*E - rho*E*T",
    },
    "A": {
        "diffusion": "d_A",
        "reaction": "alpha_T*T + alpha_C*E*T - lambda*A",
    },
}
DIMENSIONS = {
    "d_T": "length^2/time",
    "d_E": "length^2/time",
    "d_A": "length^2/time",
    "r": "1/time",
    "mu": "1/time",
    "lambda": "1/time",
    "s0": "E/time",
    "s1": "E/time",
    "K": "T",
    "kappa": "1/(E*time)",
    "chi": "length^2/(time*A)",
    "eta": "A",
    "rho": "1/(T*time)",
    "alpha_T": "A/(T*time)",
    "alpha_C": "A/(E*T*time)",
    "L": "length",
}

# The paper's nondimensionalisation, which turns (2.1) into (2.4).
SCALES = {"length": "L", "time": "1/r", "T": "K", "E": "r/kappa", "A": "eta"}
GROUPS = {
    "d1": "d_T/(r*L^2)",
    "d2": "d_E/(r*L^2)",
    "d3": "d_A/(r*L^2)",
    "xi": "chi*eta/(r*L^2)",
    "sigma0": "kappa*s0/r^2",
    "sigma1": "kappa*s1/r^2",
    "delta": "mu/r",
    "beta": "rho*K/r",
    "alpha": "alpha_T*K/(r*eta)",
    "gamma": "alpha_C*K/(kappa*eta)",
    "ell": "lambda/r",
}
# The group that is proportional to a parameter, where no other group holds that parameter.
GROUP_OF = {
    "d_T": "d1",
    "d_E": "d2",
    "d_A": "d3",
    "chi": "xi",
    "s0": "sigma0",
    "s1": "sigma1",
    "mu": "delta",
    "rho": "beta",
    "alpha_T": "alpha",
    "alpha_C": "gamma",
    "lambda": "ell",
}

_EXAMPLE = '{ r = "0.2 / day" }'


class PhysicalTumourImmune(PaperModel):
    """The paper's model (2.1) of tumour `T`, effector cells `E` and chemokine `A`, with units.

    It has all the methods of `Model`. Neither making it nor any method is collective.

    Args:
        physical: The case file's table `[physical]`: a value such as `"0.2 / day"` for each of
            `d_T d_E d_A r K kappa chi s0 s1 eta mu rho alpha_T alpha_C lambda L`. There is no
            baseline. A bare number is in the chosen units.
        units: The table `[units]`: those of `length`, `time`, `T`, `E` and `A`, in which all
            results come. By default they are mm, day, the unit of `K` twice, and that of `eta`.

    Raises:
        InputError: If a parameter is missing, has the wrong dimension, or is outside the paper's
            assumptions.

    Example:
        >>> import fem_tumour as ft
        >>> physical = {
        ...     "d_T": "0.1 um^2 / s", "d_E": "1 um^2 / s", "d_A": "10 um^2 / s", "L": "2 mm",
        ...     "r": "0.2 / day", "mu": "0.06 / day", "lambda": "0.2 / day",
        ...     "K": "1e8 cells / cm^3", "eta": "10 ng / mL", "chi": "20 um^2 / s / (ng / mL)",
        ...     "kappa": "2e-8 cm^3 / cells / day", "rho": "8e-10 cm^3 / cells / day",
        ...     "s0": "2e5 cells / cm^3 / day", "s1": "1e6 cells / cm^3 / day",
        ...     "alpha_T": "1e-8 ng / cells / day", "alpha_C": "1e-15 ng cm^3 / cells^2 / day",
        ... }
        >>> model = ft.PhysicalTumourImmune(physical)
        >>> round(model.constants["d_A"], 3)  # in mm^2 / day
        0.864
    """

    equations = EQUATIONS
    table = "physical"
    positive = ("d_T", "d_E", "d_A", "r", "K", "kappa", "eta", "mu", "lambda", "L")
    non_negative = ("chi", "s0", "s1", "rho", "alpha_T", "alpha_C")
    units: Units
    _own_names: tuple[str, ...]
    """The parameters that the user has added. They are bare numbers."""

    def __init__(self, physical: Table, *, units: Mapping[str, str] | None = None) -> None:
        values = named_keys(physical, "physical", _EXAMPLE)
        missing = [name for name in DIMENSIONS if name not in values]
        if missing:
            # A misspelt name is the likelier cause, and gets the better message.
            refuse_unknown(values, DIMENSIONS, "physical")
            raise InputError(f"[physical] has no baseline, and lacks {', '.join(missing)}.")

        self._set(units=_chosen_units(units or {}, values))
        super().__init__(EQUATIONS, parameters=values)

    def groups(self, values: Mapping[str, Operand]) -> dict[str, Operand]:
        return {name: parse(text, name).evaluate(values) for name, text in GROUPS.items()}

    def scales(self, values: Mapping[str, Operand]) -> dict[str, Operand]:
        return {name: parse(text, name).evaluate(values) for name, text in SCALES.items()}

    def may_be_idle(self, parameter: str) -> bool:
        return parameter in DIMENSIONS

    def size_of(self, species: str) -> float:
        if species not in EQUATIONS:
            return 1.0
        scale = parse(SCALES[species], species)
        is_constant = scale.names <= self.constants.keys()
        return float(scale.evaluate(self.constants)) if is_constant else 1.0

    def _add_parameters(self, source: object) -> None:
        names = [*self.parameters, *named_keys(source, self.table, _EXAMPLE)]
        self._set(_own_names=tuple(name for name in names if name not in DIMENSIONS))
        super()._add_parameters(source)

    def _read_parameter(self, name: str, source: object) -> Value:
        def converted(entry: object, place: str) -> Expression:
            return self._converted(name, entry, place)

        read = converted if name in DIMENSIONS else _bare
        place = f"physical.{name}"
        value = read_value(source, place, read, self.units)
        if isinstance(value, FromCells) and name in DIMENSIONS:
            return in_units(value, self.units, DIMENSIONS[name], place)
        return value

    def _converted(self, name: str, entry: object, place: str) -> Expression:
        """A formula for one of the paper's parameters, in the chosen units."""
        symbols = self._symbols(name)
        formula = self.units.convert(entry, DIMENSIONS[name], place, symbols)
        try:
            # A saved case holds the formula without its units, and must be read again.
            return self.units.convert(formula, DIMENSIONS[name], place, symbols)
        except InputError:
            raise InputError(
                f"{place} = {entry!r} mixes units with parameters that have some. "
                "Write it with units alone, or from other parameters alone."
            ) from None

    def _symbols(self, name: str) -> dict[str, str]:
        """The names, other than units, that a parameter's value may use, with their dimensions."""
        # L is left to mean litres.
        others = {other: dimension for other, dimension in DIMENSIONS.items() if other != "L"}
        onset = {f"{name}_c": DIMENSIONS[name]}
        equilibria = {f"{species}_eq": species for species in EQUATIONS}
        return others | onset | equilibria | dict.fromkeys(self._own_names, "1")


def _bare(source: object, place: str) -> Expression:
    """A formula for a parameter of the user's own, which has no units."""
    try:
        return parse(source, place)
    except InputError as error:
        # If it is wrong even with units, this raises the message that says why.
        parse(source, place, with_units=True)
        hint = suggestion(place.split(".")[1], DIMENSIONS)
        raise InputError(
            f"{error} Only the paper's parameters carry units; others are bare numbers. {hint}"
        ) from None


def _chosen_units(source: Mapping[str, str], values: Table) -> Units:
    """The units in the table, and the defaults for those that it leaves out."""
    table = as_table(source, "units", '{ length = "mm" }')
    chosen = {key.upper() if len(key) == 1 else key.lower(): text for key, text in table.items()}
    refuse_unknown(chosen, SCALES, "units")

    for species, parameter in (("T", "K"), ("E", "K"), ("A", "eta")):
        place = f"physical.{parameter}"
        if species not in chosen:
            chosen[species] = unit_of(values[parameter], place)
        if not chosen[species]:
            raise InputError(f"{place} has no unit. Give it one, or set units.{species}.")

    # A Greek mu is spelt out, which makes "mum" of a micrometre.
    texts = {key: spell(str(text)).replace("mum", "um") for key, text in chosen.items()}
    return Units(**({"length": "mm", "time": "day"} | texts))
