"""The files of a reproduction: results.json, the figures and report.html."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from fem_tumour import __version__
from fem_tumour.errors import InputError
from fem_tumour.paper.folder import Folder
from fem_tumour.paper.outcome import Outcome
from fem_tumour.plotting.figures import encoded
from fem_tumour.reports.page import Mark, Page

RESULTS, REPORT = "results.json", "report.html"
_PAPER = (
    "“Computational Oncology of Chemotaxis-Driven Tumour–Immune Spatial Patterning and Stability”, by Zonghao Liu, "
    "Jiguang Yu, Lei Su, Louis Shuo Wang, Yang Du and Jingfeng Liu"
)
_TITLES = {"paper": "In the paper's setting", "varied": "The same claims in other settings"}


@dataclass(frozen=True)
class _Section:
    number: int
    title: str
    outcome: Outcome
    seconds: float
    images: dict[str, bytes]
    """The paper's figure, and then that of its limits if there is one."""


class Publication:
    """Every rank makes one, and only the first opens it and adds to it."""

    def __init__(self, out: str | os.PathLike[str], numbers: list[int]) -> None:
        if not isinstance(out, str | os.PathLike) or not str(out) or "\0" in str(out):
            raise InputError(
                f'out = {out!r} must be the name of a folder, such as "results/paper".'
            )
        self._path, self._numbers = Path(os.path.expanduser(out)), numbers
        self._sections: list[_Section] = []
        self._folder: Folder | None = None

    def open(self) -> None:
        self._folder = Folder(
            self._path, [RESULTS, REPORT, *(name for n in self._numbers for name in _figures(n))]
        )

    def close(self) -> None:
        if self._folder:
            self._folder.close()

    def add(
        self, number: int, title: str, outcome: Outcome, seconds: float
    ) -> list[dict[str, Any]]:
        """Write the files with one more experiment, and return all rows so far."""
        assert self._folder
        pictures = zip(_figures(number), (outcome.picture, outcome.limits))
        images = {name: encoded(picture.draw()) for name, picture in pictures if picture}
        self._sections.append(_Section(number, title, outcome, seconds, images))
        rows = [
            {"experiment": one.number} | asdict(check)
            for one in self._sections
            for check in one.outcome.checks
        ]
        files = {name: image for one in self._sections for name, image in one.images.items()}
        files[RESULTS] = json.dumps(rows, indent=1, allow_nan=False).encode() + b"\n"
        files[REPORT] = self._page(rows).html().encode()
        self._folder.write(files)
        return rows

    def _page(self, rows: list[dict[str, Any]]) -> Page:
        page = Page("The paper's experiments, reproduced")
        page.paragraph(f"{_PAPER}. Computed by fem-tumour {__version__}.")
        if missing := self._numbers[len(self._sections) :]:
            page.paragraph(
                Mark(f"Unfinished. Still to run: experiment {', '.join(map(str, missing))}.", False)
            )
        page.paragraph(Mark(tally(rows), all(row["agrees"] for row in rows) or None))
        page.paragraph(
            "For most experiments the paper gives no grid, seed or tolerance, so the rules test its claims and not its "
            "last digits. Parameters are the paper's baseline, and every random start uses seed 0. Unless a method "
            "says otherwise, the flux is upwind and the steps are adaptive BDF with the default tolerance."
        )
        for setting, title in _TITLES.items():
            if chosen := [row for row in rows if row["setting"] == setting]:
                page.heading(title)
                page.table(
                    ["Experiment", "Quantity", "Paper", "Ours", "Verdict", "Rule"],
                    map(_cells, chosen),
                )
        for section in self._sections:
            _describe(page, section)
        return page


def tally(rows: list[dict[str, Any]]) -> str:
    own, varied = (
        [row["agrees"] for row in rows if row["setting"] == setting] for setting in _TITLES
    )
    text = f"In the paper's setting, {sum(own)} of {len(own)} checks agree with it."
    return text + (f" In other settings, {sum(varied)} of {len(varied)} do." if varied else "")


def _figures(number: int) -> list[str]:
    return [f"experiment_{number}.png", f"experiment_{number}_limits.png"]


def _cells(row: dict[str, Any]) -> list[object]:
    verdict = Mark("agrees", True) if row["agrees"] else Mark("differs", False)
    return [row["experiment"], row["quantity"], row["paper"], row["measured"], verdict, row["rule"]]


def _describe(page: Page, section: _Section) -> None:
    outcome, images = section.outcome, list(section.images.values())
    page.heading(f"Experiment {section.number}: {section.title}")
    page.paragraph(f"{outcome.method} It took {section.seconds:.1f} s.")
    page.image(images[0], outcome.picture.caption)
    page.paragraph(outcome.remark)
    if outcome.limits:
        page.image(images[1], outcome.limits.caption)
    if outcome.table:
        page.table(outcome.table.header, outcome.table.rows)
