"""The outcome of a resolution check, and its file, resolution.json."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field

from fem_tumour.errors import InputError
from fem_tumour.results.files import read_json, write_json
from fem_tumour.results.result import Result

FORMAT = 1
FILE = "resolution.json"
FOLDER = "resolution_check"
"""That of the refined run, within the folder of the run that is checked."""
HEADER = ("Quantity", "This run", "Refined", "Change", "Verdict")
_ALIGNMENTS = "<>>><"


@dataclass(frozen=True)
class Quantity:
    """One quantity of a resolution check, in both runs.

    Args:
        name: Such as `v_max`.
        coarse: Its value in the run that is checked, or None where it does not exist.
        fine: The same in the refined run.
        change: The relative change. None where the quantity exists in one run alone.
        converged: Whether the change is within the check's tolerance.
    """

    name: str
    coarse: float | None
    fine: float | None
    change: float | None
    converged: bool


@dataclass(frozen=True, repr=False)
class ResolutionCheck:
    """How a run compares with a refined one. `check_resolution` makes it.

    Print it for a table. `check["v_max"]` is one quantity. Nothing here is collective.

    Args:
        quantities: All that were compared.
        tolerance: The largest relative change that counts as converged.
        refinement: What differs between the two runs, in words.
        refined: The result of the refined run. None if the check was read from its file.

    Example:
        >>> import fem_tumour as ft
        >>> start = {"u": 0.5, "v": 0.5, "w": 0.4}
        >>> line = ft.Interval(1, 8)
        >>> result = ft.simulate(ft.TumourImmune(), line, initial=start, end=0.1, quiet=True)
        >>> check = ft.check_resolution(result, quiet=True)
        >>> check.converged, check["v_max"].converged
        (True, True)
    """

    quantities: tuple[Quantity, ...]
    tolerance: float
    refinement: str
    refined: Result | None = field(default=None, compare=False)

    def __getitem__(self, name: str) -> Quantity:
        """The quantity of this name."""
        by_name = {quantity.name: quantity for quantity in self.quantities}
        return by_name[name]

    def __repr__(self) -> str:
        rows = [list(HEADER), *self.table()]
        widths = [max(map(len, column)) for column in zip(*rows)]
        formats = [f"{alignment}{width}" for alignment, width in zip(_ALIGNMENTS, widths)]
        lines = ["  ".join(map(format, row, formats)).rstrip() for row in rows]
        return "\n".join([*lines, self.headline])

    @property
    def converged(self) -> bool:
        """Whether every quantity has converged."""
        return all(quantity.converged for quantity in self.quantities)

    @property
    def outcome(self) -> str:
        """A sentence on which quantities have not converged."""
        count = len(self.quantities)
        tolerance = f"{100 * self.tolerance:g} %"
        moved = [quantity.name for quantity in self.quantities if not quantity.converged]
        if not moved:
            return f"All {count} quantities have converged to {tolerance}."
        return (
            f"{len(moved)} of {count} quantities have not converged to {tolerance}: "
            f"{', '.join(moved)}."
        )

    @property
    def headline(self) -> str:
        """What was refined, and the outcome."""
        return f"{self.refinement} {self.outcome}"

    def table(self) -> list[list[str]]:
        """The comparison as text.

        Returns:
            A row for each quantity: its name, both values, the change and the verdict.
        """
        return [_table_row(quantity) for quantity in self.quantities]


def write_check(result: Result, check: ResolutionCheck) -> None:
    """Put the check in the result's folder, if it has one."""
    if result.folder is None:
        return
    document = {
        "format": FORMAT,
        "converged": check.converged,
        "tolerance": check.tolerance,
        "refinement": check.refinement,
        "quantities": [asdict(quantity) for quantity in check.quantities],
        "run": _fingerprint(result),
    }
    write_json(result.folder / FILE, document)


def read_check(result: Result) -> ResolutionCheck | None:
    """The check in the result's folder, if there is one and it belongs to this run."""
    if result.folder is None:
        return None
    path = result.folder / FILE
    if not path.is_file():
        return None

    document = read_json(path, FORMAT)
    try:
        quantities = tuple(Quantity(**entry) for entry in document["quantities"])
        check = ResolutionCheck(quantities, document["tolerance"], document["refinement"])
        return check if document["run"] == _fingerprint(result) else None
    except (KeyError, TypeError):
        raise InputError(f"{path} is damaged. Remove it, or check the resolution again.") from None


def _table_row(quantity: Quantity) -> list[str]:
    def shown(value: float | None) -> str:
        return "none" if value is None else f"{value:.5g}"

    change = "" if quantity.change is None else f"{100 * quantity.change:.2f} %"
    verdict = "converged" if quantity.converged else "not converged"
    return [quantity.name, shown(quantity.coarse), shown(quantity.fine), change, verdict]


def _fingerprint(result: Result) -> list[float]:
    """What tells this run from one that later overwrites or continues it."""
    numbers = [result.summary["cells"], float(result.times[-1])]
    for name in result.species:
        for statistic in ("min", "max", "mass"):
            numbers.append(float(result.diagnostics[f"{name}_{statistic}"][-1]))
    return numbers
