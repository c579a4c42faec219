"""The [solver] table."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from fem_tumour.errors import InputError, suggestion
from fem_tumour.model.parts import as_table
from fem_tumour.model.plain_entries import plain_number, positive_number, whole_number

type PetscValue = str | int | float | bool

RTOL = 1e-5


class _UnlessAccurate(str):
    """A default flux. It gives way to the best one under `accuracy`, also in a changed copy."""


_IMPLICIT = ("rtol", "atol", "newton_tolerance", "petsc")
# The keys that each method reads, beyond those that all do.
METHODS = {
    "bdf": _IMPLICIT,
    "backward-euler": ("dt", *_IMPLICIT),
    "bdf2": ("dt", *_IMPLICIT),
    "euler": ("euler_safety",),
    "auto": _IMPLICIT,
}
_CHOICES = {
    "method": tuple(METHODS),
    "taxis_flux": ("upwind", "exponential", "high-order"),
    "assembly": ("compiled", "ufl"),
}
# These lie between this value and 1.
_LEAST = {"rtol": 1e-14, "newton_tolerance": 1e-16, "euler_safety": 1e-6}
_FINEST_ACCURACY = 1e-8

_SET_BY_THE_CASE = (
    *("ts_type", "ts_dt", "ts_time_step", "ts_rtol", "ts_atol", "ts_max_steps", "ts_run_steps"),
    *("ts_init_time", "ts_max_time", "ts_final_time", "ts_exact_final_time"),
    *("ts_time_span", "ts_eval_times"),
)


@dataclass(frozen=True, kw_only=True)
class Solver:
    """How to solve: the `[solver]` table of a case. Making one is not collective.

    Args:
        method: `"bdf"` (adaptive and implicit), `"auto"` (that or an explicit method, whichever is
            the cheaper), `"backward-euler"`, `"bdf2"` or `"euler"`.
        taxis_flux: `"upwind"`, the paper's, or `"exponential"` (Scharfetter-Gummel), which is of
            second order, or `"high-order"`: order 8 on Cartesian cells, and 2 on others. If left
            out it is `"upwind"`, or `"high-order"` with `accuracy`.
        assembly: `"compiled"`, a C kernel, or `"ufl"`, in which DOLFINx assembles the weak form.
        dt: The step of `"backward-euler"` and `"bdf2"`, which need it.
        rtol: The relative error that one step may make. It is 1e-5 if left out.
        atol: The absolute error that never matters. If left out it follows `rtol` and the
            solution, so that a relapse from any depth is accurate.
        newton_tolerance: The relative error that Newton's method may leave. If left out it is
            `rtol / 10`, or `rtol / 10000` with fixed steps.
        positivity_tolerance: A step that takes a species further below zero is retried shorter.
        euler_safety: The share of the longest step that keeps the sign, for `"euler"`. It is 0.9
            if left out.
        petsc: Options for PETSc's TS, SNES, KSP and PC, such as `{"pc_type": "lu"}`.
        accuracy: The error to allow in any frame, against the solution of the equations
            themselves: 0.01 for 1 %. The run then chooses its cells and its tolerances in time.
            An `rtol` beside it is the loosest that the result is stepped with.
        max_cells: The most cells that `accuracy` may refine the mesh to. If left out it is 20,000
            in 1D, 300,000 in 2D and 1,000,000 in 3D, or what the case's own cells need.

    Raises:
        InputError: If a setting is out of range, or would do nothing under the chosen method.

    Example:
        >>> import fem_tumour as ft
        >>> ft.Solver(method="auto", rtol=1e-7).relative_tolerance
        1e-07
    """

    method: str = "bdf"
    taxis_flux: str = _UnlessAccurate("upwind")
    assembly: str = "compiled"
    dt: float | None = None
    rtol: float | None = None
    atol: float | None = None
    newton_tolerance: float | None = None
    positivity_tolerance: float = 1e-10
    euler_safety: float | None = None
    petsc: Mapping[str, PetscValue] | None = None
    accuracy: float | None = None
    max_cells: int | None = None

    def __post_init__(self) -> None:
        # The class is frozen, so the checked values go straight into its dictionary.
        settings = vars(self)
        has_default_flux = isinstance(self.taxis_flux, _UnlessAccurate)
        for key, choices in _CHOICES.items():
            settings[key] = _choice(key, settings[key], choices)
        self._read_accuracy()
        if has_default_flux:
            settings["taxis_flux"] = _UnlessAccurate("high-order" if self.accuracy else "upwind")

        for key in ("dt", "euler_safety", *_IMPLICIT):
            if settings[key] is not None:
                _refuse_if_idle(key, self.method)
                read = _petsc_options if key == "petsc" else positive_number
                settings[key] = read(settings[key], f"solver.{key}")
        if "dt" in METHODS[self.method] and self.dt is None:
            raise InputError(f"method = {self.method!r} takes fixed steps, and needs solver.dt.")

        for key, least in _LEAST.items():
            value = settings[key]
            if value is not None and not least <= value <= 1:
                raise InputError(f"solver.{key} = {value:g} must lie between {least:g} and 1.")

        written = self.positivity_tolerance
        settings["positivity_tolerance"] = plain_number(written, "solver.positivity_tolerance")
        if self.positivity_tolerance < 0:
            raise InputError(f"solver.positivity_tolerance = {written} cannot be negative.")

    def _read_accuracy(self) -> None:
        settings = vars(self)
        if self.accuracy is None:
            if self.max_cells is not None:
                raise InputError("solver.max_cells does nothing without solver.accuracy.")
            return

        settings["accuracy"] = accuracy = positive_number(self.accuracy, "solver.accuracy")
        if not _FINEST_ACCURACY <= accuracy < 1:
            raise InputError(
                f"solver.accuracy = {accuracy:g} must be at least {_FINEST_ACCURACY:g}, "
                "and under 1. It is a share: write 0.01 for 1 %."
            )
        if self.method not in ("bdf", "auto"):
            raise InputError(
                f"solver.accuracy chooses the steps in time, which method = {self.method!r} fixes. "
                'Use "bdf" or "auto".'
            )
        if self.max_cells is not None:
            settings["max_cells"] = whole_number(self.max_cells, "solver.max_cells", 1)

    @property
    def relative_tolerance(self) -> float:
        """`rtol`, or its default."""
        return self.rtol or RTOL

    @property
    def allows_negative_values(self) -> bool:
        """Whether `positivity_tolerance` is too wide for rounding, so that terms see the sign."""
        return self.positivity_tolerance > 1e-6

    @property
    def safety(self) -> float:
        """`euler_safety`, or its default."""
        return self.euler_safety or 0.9

    def as_table(self) -> dict[str, Any]:
        """The settings as a case file holds them.

        Returns:
            Those that are set, and the defaults that apply. `atol` and `newton_tolerance` are left
            out unless set, since they follow `rtol`.
        """
        table = {field.name: getattr(self, field.name) for field in fields(self)}
        table["taxis_flux"] = str(self.taxis_flux)
        if self.method == "euler":
            table["euler_safety"] = self.safety
        elif self.accuracy is None:
            table["rtol"] = self.relative_tolerance
        return {key: value for key, value in table.items() if value is not None}


def given_settings(solver: Solver) -> dict[str, Any]:
    """The arguments that make this solver again, without those that follow from others."""
    return {
        key: value
        for key, value in vars(solver).items()
        if value is not None and not isinstance(value, _UnlessAccurate)
    }


def _choice(key: str, written: object, choices: tuple[str, ...]) -> str:
    choice = str(written).strip().lower().replace("_", "-")
    if choice not in choices:
        raise InputError(f"solver.{key} = {written!r} is no choice. {suggestion(choice, choices)}")
    return choice


def _refuse_if_idle(key: str, method: str) -> None:
    if key not in METHODS[method]:
        users = ", ".join(name for name, keys in METHODS.items() if key in keys)
        raise InputError(
            f"solver.{key} does nothing with method = {method!r}. Remove it, or use: {users}."
        )


def _petsc_options(source: object, place: str) -> dict[str, PetscValue]:
    options: dict[str, PetscValue] = {}
    for key, value in as_table(source, place, '{ ksp_type = "gmres" }').items():
        name = str(key).strip().lstrip("-").lower()
        is_name = name.replace("_", "").isalnum()
        # NaN differs from itself.
        if not (is_name and isinstance(value, str | int | float) and value == value):
            raise InputError(
                f"{place}.{key} must be an option's name, with a word, a number, true or false."
            )
        if name in _SET_BY_THE_CASE:
            raise InputError(
                f"{place}.{name} is set by the case itself: "
                "use solver.method, rtol, atol or time.end."
            )
        options[name] = value
    return options
