"""The outcome of a resolution check, and its file."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any

from fem_tumour.errors import InputError
from fem_tumour.results.files import read_json, write_json
from fem_tumour.results.result import Result

FORMAT = 1
FOLDER, FILE = "resolution_check", "resolution.json"
HEADER = ("Quantity", "This run", "Refined", "Change", "Verdict")


@dataclass(frozen=True)
class Quantity:
    name: str
    coarse: float | None
    fine: float | None
    change: float | None
    """Relative. None where the quantity exists in one run alone."""
    converged: bool


@dataclass(frozen=True, repr=False)
class ResolutionCheck:
    """Print it for a table. `check["v_max"]` is one quantity."""

    quantities: tuple[Quantity, ...]
    tolerance: float
    refinement: str
    """What differs between the two runs, in words."""
    refined: Result | None = field(default=None, compare=False)

    @property
    def converged(self) -> bool:
        return all(quantity.converged for quantity in self.quantities)

    def __getitem__(self, name: str) -> Quantity:
        return {quantity.name: quantity for quantity in self.quantities}[name]

    @property
    def outcome(self) -> str:
        moved, within = [each.name for each in self.quantities if not each.converged], f"{100 * self.tolerance:g} %"
        if not moved:
            return f"All {len(self.quantities)} quantities have converged to {within}."
        return f"{len(moved)} of {len(self.quantities)} quantities have not converged to {within}: {', '.join(moved)}."

    @property
    def headline(self) -> str:
        return f"{self.refinement} {self.outcome}"

    def table(self) -> list[list[str]]:
        return [
            [
                each.name,
                *("none" if value is None else f"{value:.5g}" for value in (each.coarse, each.fine)),
                "" if each.change is None else f"{100 * each.change:.2f} %",
                "converged" if each.converged else "not converged",
            ]
            for each in self.quantities
        ]

    def __repr__(self) -> str:
        rows = [list(HEADER), *self.table()]
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = ("  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, "<>>><", widths)) for row in rows)
        return "\n".join([*map(str.rstrip, lines), self.headline])


def _ending(result: Result) -> list[Any]:
    """What tells this run from one that later overwrites or continues it."""
    last = [result.diagnostics[f"{name}_{key}"][-1] for name in result.species for key in ("min", "max", "mass")]
    return [result.summary["cells"], float(result.times[-1]), *map(float, last)]


def write_check(result: Result, check: ResolutionCheck) -> None:
    if result.folder is not None:
        document = {"format": FORMAT, "converged": check.converged, "tolerance": check.tolerance}
        details = {"refinement": check.refinement, "quantities": list(map(asdict, check.quantities))}
        write_json(result.folder / FILE, document | details | {"run": _ending(result)})


def read_check(result: Result) -> ResolutionCheck | None:
    """The check in the result's folder, if there is one and it belongs to this run."""
    if result.folder is None or not (path := result.folder / FILE).is_file():
        return None
    document = read_json(path, FORMAT)
    try:
        quantities = tuple(Quantity(**entry) for entry in document["quantities"])
        check = ResolutionCheck(quantities, document["tolerance"], document["refinement"])
        return check if document["run"] == _ending(result) else None
    except (KeyError, TypeError):
        raise InputError(f"{path} is damaged. Remove it, or check the resolution again.") from None
