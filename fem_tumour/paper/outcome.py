"""What an experiment finds, and the rules by which it is compared with the paper.

Each rule takes the name of a quantity, the paper's value and ours, and returns a `Check`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.figure import Figure

AGREES = "agrees"
DIFFERS = "differs"
DEPENDS_ON_GRID = "depends on the grid"

GRID_SHARE = 0.1
"""A value depends on the grid if it is further than this share from the equations' own."""


@dataclass(frozen=True)
class Check:
    """One row of the verification table."""

    quantity: str
    paper: float | str
    measured: float | str | None
    agrees: bool
    rule: str
    setting: str = "paper"
    """`paper`; `varied` where the paper's claim is tried away from its own setting; or `equations`
    where the paper's scheme is compared with the equations themselves."""
    equations: float | None = None
    """What the equations themselves give, in that last setting."""
    depends_on_grid: bool = False

    @property
    def verdict(self) -> str:
        if self.depends_on_grid:
            return DEPENDS_ON_GRID
        return AGREES if self.agrees else DIFFERS

    def unless_grid_decides(self, evidence: "Check") -> "Check":
        """The same check, unless `evidence` shows that its quantity depends on the grid.

        Such a value can neither confirm the paper's nor refute it.
        """
        if not evidence.depends_on_grid:
            return self
        rule = (
            f"none applies, since the {evidence.quantity} is {evidence.measured:.3g} on this grid "
            f"and {evidence.equations:.3g} in the equations"
        )
        return replace(self, agrees=False, depends_on_grid=True, rule=rule)

    def varied(self) -> "Check":
        """The same check, marked as made away from the paper's setting."""
        return replace(self, setting="varied")


@dataclass(frozen=True)
class Picture:
    """A figure that is not drawn yet."""

    caption: str
    draw: Callable[[], Figure]
    """Called on one rank only."""


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True)
class Outcome:
    """An experiment's section of the report."""

    method: str
    checks: Sequence[Check]
    picture: Picture
    """The paper's figure."""
    remark: str
    limits: Picture | None = None
    """Where the paper's claim stops holding."""
    table: Table | None = None


def equal(quantity: str, paper: int | str, measured: int | str) -> Check:
    return Check(quantity, paper, measured, bool(measured == paper), "equal")


def close(quantity: str, paper: float, measured: float, share: float) -> Check:
    agrees = bool(abs(measured - paper) <= share * abs(paper))
    rule = f"within {100 * share:g} % of the paper's"
    return Check(quantity, paper, float(measured), agrees, rule)


def below(quantity: str, paper: float | str, measured: float, limit: float) -> Check:
    return Check(quantity, paper, float(measured), bool(measured < limit), f"below {limit:g}")


def above(quantity: str, paper: float | str, measured: float, limit: float) -> Check:
    return Check(quantity, paper, float(measured), bool(measured > limit), f"above {limit:g}")


def between(quantity: str, paper: float | str, measured: float, low: float, high: float) -> Check:
    agrees = bool(low <= measured <= high)
    return Check(quantity, paper, float(measured), agrees, f"between {low:g} and {high:g}")


def passed_through(quantity: str, paper: float, times: np.ndarray, series: np.ndarray) -> Check:
    """For a snapshot of a quantity that keeps changing. The last value is the measured one."""
    low, high = series.min(), series.max()
    rule = (
        f"the paper's lies within ours over t = {times[0]:g} to {times[-1]:g}: "
        f"{low:.3g} to {high:.3g}"
    )
    return Check(quantity, paper, float(series[-1]), bool(low <= paper <= high), rule)


def against_equations(quantity: str, measured: float, equations: float) -> Check:
    """For a value of the paper's scheme, beside that of the equations themselves."""
    agrees = bool(abs(measured - equations) <= GRID_SHARE * abs(equations))
    return Check(
        quantity,
        paper="not given",
        measured=float(measured),
        agrees=agrees,
        rule=f"within {100 * GRID_SHARE:g} % of the equations'",
        setting="equations",
        equations=float(equations),
        depends_on_grid=not agrees,
    )


def trend(values: np.ndarray) -> str:
    """The course of a series in words, as in "falls", or "falls, then rises"."""
    signs = np.sign(np.diff(values))
    starts_a_stretch = np.append(True, signs[1:] != signs[:-1])
    verbs = {1: "rises", -1: "falls", 0: "stays"}
    stretches = [verbs[sign] for sign in signs[starts_a_stretch]]
    return ", then ".join(stretches) if len(stretches) <= 3 else "rises and falls"
