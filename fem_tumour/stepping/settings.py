"""The [solver] table."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from fem_tumour.errors import InputError, suggestion
from fem_tumour.model.parts import as_table
from fem_tumour.model.values import plain_number, positive_number

RTOL = 1e-5
_IMPLICIT = ("rtol", "atol", "newton_tolerance", "petsc")
# The keys that each method reads, beyond those that all do.
METHODS = {
    "bdf": _IMPLICIT,
    "backward-euler": ("dt", *_IMPLICIT),
    "bdf2": ("dt", *_IMPLICIT),
    "euler": ("euler_safety",),
    "auto": _IMPLICIT,
}
_SET_BY_THE_CASE = (
    *(
        "ts_type",
        "ts_dt",
        "ts_time_step",
        "ts_rtol",
        "ts_atol",
        "ts_init_time",
        "ts_max_time",
        "ts_final_time",
    ),
    *("ts_max_steps", "ts_run_steps", "ts_exact_final_time", "ts_time_span", "ts_eval_times"),
)
_CHOICES = {
    "method": tuple(METHODS),
    "taxis_flux": ("upwind", "exponential"),
    "assembly": ("compiled", "ufl"),
}


@dataclass(frozen=True, kw_only=True)
class Solver:
    """How to solve. A setting that would do nothing under the chosen method is refused."""

    method: str = "bdf"
    taxis_flux: str = "upwind"
    assembly: str = "compiled"
    dt: float | None = None
    rtol: float | None = None
    atol: float | None = None
    newton_tolerance: float | None = None
    positivity_tolerance: float = 1e-10
    euler_safety: float | None = None
    petsc: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {}
        for key, choices in _CHOICES.items():
            checked[key] = choice = str(getattr(self, key)).strip().lower().replace("_", "-")
            if choice not in choices:
                raise InputError(
                    f"solver.{key} = {getattr(self, key)!r} is no choice. {suggestion(choice, choices)}"
                )
        method = checked["method"]
        for key in ("dt", "euler_safety", *_IMPLICIT):
            if getattr(self, key) is None:
                continue
            if key not in METHODS[method]:
                users = ", ".join(name for name, keys in METHODS.items() if key in keys)
                raise InputError(
                    f"solver.{key} does nothing with method = {method!r}. Remove it, or use: {users}."
                )
            checked[key] = (_petsc_options if key == "petsc" else positive_number)(
                getattr(self, key), f"solver.{key}"
            )
        if "dt" in METHODS[method] and self.dt is None:
            raise InputError(f"method = {method!r} takes fixed steps, and needs solver.dt.")
        for key, lowest in (("rtol", 1e-14), ("newton_tolerance", 1e-16), ("euler_safety", 1e-6)):
            if not lowest <= checked.get(key, 1) <= 1:
                raise InputError(
                    f"solver.{key} = {checked[key]:g} must lie between {lowest:g} and 1."
                )
        checked["positivity_tolerance"] = plain_number(
            self.positivity_tolerance, "solver.positivity_tolerance"
        )
        if checked["positivity_tolerance"] < 0:
            raise InputError(
                f"solver.positivity_tolerance = {self.positivity_tolerance} cannot be negative."
            )
        vars(self).update(checked)

    @property
    def relative_tolerance(self) -> float:
        return self.rtol or RTOL

    @property
    def allows_negative_values(self) -> bool:
        """Whether `positivity_tolerance` is too wide for rounding alone, so that terms must see negative values."""
        return self.positivity_tolerance > 1e-6

    @property
    def safety(self) -> float:
        return self.euler_safety or 0.9

    def as_table(self) -> dict[str, Any]:
        """The settings with the defaults that apply. `atol` and `newton_tolerance` follow `rtol` unless set."""
        table = {field.name: getattr(self, field.name) for field in fields(self)}
        table |= (
            {"euler_safety": self.safety}
            if self.method == "euler"
            else {"rtol": self.relative_tolerance}
        )
        return {key: value for key, value in table.items() if value is not None}


def _petsc_options(source: Any, place: str) -> dict[str, Any]:
    options = {}
    for key, value in as_table(source, place, '{ ksp_type = "gmres" }').items():
        name = str(key).strip().lstrip("-").lower()
        if (
            not isinstance(value, str | int | float)
            or value != value
            or not name.replace("_", "").isalnum()
        ):
            raise InputError(
                f"{place}.{key} must be an option's name, with a word, a number, true or false."
            )
        if name in _SET_BY_THE_CASE:
            raise InputError(
                f"{place}.{name} is set by the case itself: use solver.method, rtol, atol or time.end."
            )
        options[name] = value
    return options
