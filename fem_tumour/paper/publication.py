"""The files of a reproduction: results.json, the figures and report.html."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

from fem_tumour import __version__
from fem_tumour.errors import InputError
from fem_tumour.paper.outcome import AGREES, DEPENDS_ON_GRID, DIFFERS, Check, Outcome
from fem_tumour.paper.owned_files import OwnedFiles
from fem_tumour.plotting.figures import encoded
from fem_tumour.reports.page import Mark, Page

RESULTS = "results.json"
REPORT = "report.html"

_CITATION = (
    "“Computational Oncology of Chemotaxis-Driven Tumour–Immune Spatial Patterning and Stability”, "
    "by Zonghao Liu, Jiguang Yu, Lei Su, Louis Shuo Wang, Yang Du and Jingfeng Liu"
)
_SETTING_TITLES = {
    "paper": "In the paper's setting",
    "varied": "The same claims in other settings",
    "equations": "What the equations themselves give",
}
_IS_GOOD = {AGREES: True, DIFFERS: False, DEPENDS_ON_GRID: None}


class ResultRow(TypedDict):
    """One row of results.json.

    Attributes:
        experiment: Its number, from 1 to 7.
        quantity: What is compared.
        paper: The paper's value, or its claim in words.
        measured: Ours, by the paper's scheme.
        equations: What the equations themselves give, in the setting `equations`, or else None.
        agrees: Whether the verdict is `agrees`.
        verdict: `agrees`, `differs`, or `depends on the grid`.
        rule: What decides the verdict, in words.
        setting: `paper`; `varied` where the claim is tried away from the paper's own setting; or
            `equations` where the paper's scheme is compared with the equations themselves.
    """

    experiment: int
    quantity: str
    paper: float | str
    measured: float | str | None
    equations: float | None
    agrees: bool
    verdict: str
    rule: str
    setting: str


@dataclass(frozen=True)
class _Section:
    """A finished experiment."""

    number: int
    title: str
    outcome: Outcome
    seconds: float
    images: dict[str, bytes]
    """By file name: the paper's figure, and then that of its limits if there is one."""


class Publication:
    """The files of the experiments with these `numbers`, in the folder `out`.

    Every rank makes one, and only the first opens it and adds to it.
    """

    def __init__(self, out: str | os.PathLike[str], numbers: list[int]) -> None:
        if not isinstance(out, str | os.PathLike) or not str(out) or "\0" in str(out):
            raise InputError(
                f'out = {out!r} must be the name of a folder, such as "results/paper".'
            )
        self._folder = Path(os.path.expanduser(out))
        self._numbers = numbers
        self._sections: list[_Section] = []
        self._files: OwnedFiles | None = None

    def open(self) -> None:
        """Lock the folder, and refuse it if a file of the user's would be lost."""
        figures = [name for number in self._numbers for name in _figure_names(number)]
        self._files = OwnedFiles(self._folder, [RESULTS, REPORT, *figures])

    def close(self) -> None:
        if self._files:
            self._files.close()

    def add(self, number: int, title: str, outcome: Outcome, seconds: float) -> list[ResultRow]:
        """Write the files with one more experiment, and return all rows so far."""
        assert self._files
        pictures = zip(_figure_names(number), (outcome.picture, outcome.limits))
        images = {name: encoded(picture.draw()) for name, picture in pictures if picture}
        self._sections.append(_Section(number, title, outcome, seconds, images))

        rows: list[ResultRow] = []
        files: dict[str, bytes] = {}
        for section in self._sections:
            rows += [_row(section.number, check) for check in section.outcome.checks]
            files |= section.images
        files[RESULTS] = json.dumps(rows, indent=1, allow_nan=False).encode() + b"\n"
        files[REPORT] = self._page(rows).html().encode()
        self._files.write(files)
        return rows

    def _page(self, rows: list[ResultRow]) -> Page:
        page = Page("The paper's experiments, reproduced")
        page.paragraph(f"{_CITATION}. Computed by fem-tumour {__version__}.")
        if missing := self._numbers[len(self._sections) :]:
            listed = ", ".join(map(str, missing))
            page.paragraph(Mark(f"Unfinished. Still to run: experiment {listed}.", False))

        all_agree = all(row["agrees"] for row in rows)
        page.paragraph(Mark(tally(rows), True if all_agree else None))
        page.paragraph(
            "For most experiments the paper gives no grid, seed or tolerance, so the rules test "
            "its claims and not its last digits. Parameters are the paper's baseline, and every "
            "random start uses seed 0. Unless a method says otherwise, the flux is upwind and the "
            "steps are adaptive BDF with the default tolerance."
        )

        for setting, title in _SETTING_TITLES.items():
            if in_setting := [row for row in rows if row["setting"] == setting]:
                page.heading(title)
                other = "Equations" if setting == "equations" else "Paper"
                header = ["Experiment", "Quantity", other, "Ours", "Verdict", "Rule"]
                page.table(header, map(_table_cells, in_setting))
        for section in self._sections:
            _add_section(page, section)
        return page


def tally(rows: list[ResultRow]) -> str:
    """How many checks agree with the paper, and how many values depend on the grid."""
    own = [row["agrees"] for row in rows if row["setting"] == "paper"]
    varied = [row["agrees"] for row in rows if row["setting"] == "varied"]
    text = f"In the paper's setting, {sum(own)} of {len(own)} checks agree with it."
    if varied:
        text += f" In other settings, {sum(varied)} of {len(varied)} do."
    if on_grid := sum(row["verdict"] == DEPENDS_ON_GRID for row in rows):
        text += f" Values that depend on the grid: {on_grid}."
    return text


def _figure_names(number: int) -> list[str]:
    return [f"experiment_{number}.png", f"experiment_{number}_limits.png"]


def _row(experiment: int, check: Check) -> ResultRow:
    return {
        "experiment": experiment,
        "quantity": check.quantity,
        "paper": check.paper,
        "measured": check.measured,
        "equations": check.equations,
        "agrees": check.agrees,
        "verdict": check.verdict,
        "rule": check.rule,
        "setting": check.setting,
    }


def _table_cells(row: ResultRow) -> list[object]:
    other = row["equations"] if row["setting"] == "equations" else row["paper"]
    verdict = Mark(row["verdict"], _IS_GOOD[row["verdict"]])
    return [row["experiment"], row["quantity"], other, row["measured"], verdict, row["rule"]]


def _add_section(page: Page, section: _Section) -> None:
    outcome = section.outcome
    figure_name, limits_name = _figure_names(section.number)

    page.heading(f"Experiment {section.number}: {section.title}")
    page.paragraph(f"{outcome.method} It took {section.seconds:.1f} s.")
    page.image(section.images[figure_name], outcome.picture.caption)
    page.paragraph(outcome.remark)
    if outcome.limits:
        page.image(section.images[limits_name], outcome.limits.caption)
    if outcome.table:
        page.table(outcome.table.header, outcome.table.rows)
