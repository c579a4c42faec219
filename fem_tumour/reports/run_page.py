"""The page of one run."""

import os
import re
from pathlib import Path

from PIL import features

from fem_tumour.errors import InputError
from fem_tumour.plotting import history
from fem_tumour.plotting.animation import animation
from fem_tumour.plotting.figures import Destination, checked_destination
from fem_tumour.plotting.labels import Labels
from fem_tumour.plotting.scenes import Stage
from fem_tumour.reports import run_verdict as verdict
from fem_tumour.reports.page import Mark, Page
from fem_tumour.results.measures import followed_species
from fem_tumour.results.resolution_file import HEADER, read_check
from fem_tumour.results.result import CASE, Result, load_result

REPORT = "report.html"
# Such as one with a value for each cell. Its first entries are kept.
_LONG_ARRAY = re.compile(r"^((?:    .*\n){4})(?:    .*\n){100,}+", re.MULTILINE)


def report(result: Result | str | os.PathLike[str], path: Destination | None = None) -> Path:
    """Write one self-contained page for a result or its folder, and return its path: by default DIR/report.html."""
    result = result if isinstance(result, Result) else load_result(result)
    if path is None:
        if result.folder is None:
            raise InputError(
                'this result has no folder. Say where the page goes, as in report(result, "run.html").'
            )
        path = result.folder / REPORT
    file = checked_destination(path, (".html", ".htm"))
    page = Page(f"Report on {result.folder.name}" if result.folder else "Report on a run")
    for section in (_verdict, _fields, _over_time, _resolution, _case):
        section(page, result)
    return page.write(file)


def _verdict(page: Page, result: Result) -> None:
    summary, labels, checks = result.summary, Labels.of(result), verdict.checks(result)
    size = f"{summary['cells']:,} cells in {labels.dimension}D, {summary['steps']:,} steps of {summary['method']}"
    units = " All quantities are dimensionless." if labels.roles and not labels.units else ""
    page.paragraph(f"Species: {', '.join(map(labels.name, result.species))}. {size}.{units}")
    page.heading("Verdict")
    open_checks = {
        title.lower(): mark.good
        for title, mark, *_ in checks
        if isinstance(mark, Mark) and not mark.good
    }
    status, moment = summary["status"], labels.moment(summary["t"])
    state = {"finished": "finished at", "interrupted": "was interrupted at", "failed": "failed at"}
    text = (
        f"The run {state.get(status, 'is still going, or was killed. It had reached')} {moment}. "
    )
    passed = (
        "All three checks pass." if status == "finished" else "Up to there, all three checks pass."
    )
    text += f"Not confirmed: {', '.join(open_checks)}." if open_checks else passed
    is_bad = status == "failed" or False in open_checks.values()
    page.paragraph(
        Mark(text, False if is_bad else True if status == "finished" and not open_checks else None)
    )
    if status == "failed" and summary.get("message"):
        page.paragraph(f"Why it failed: {summary['message']}")
    page.table(["Check", "", "Found", "Rule"], checks)
    if open_checks.keys() & {"mass balanced", "residual small"} and len(result.times) > 1:
        key = (
            "dt"
            if "dt" in summary["solver"]
            else "euler_safety"
            if summary["method"] == "euler"
            else "rtol"
        )
        page.paragraph(
            f"Mass balance and residual measure the error in time. A smaller solver.{key} reduces both."
        )
    if check := read_check(result):
        page.paragraph(Mark(f"Resolution check: {check.outcome}", check.converged or None))
    if summary.get("warnings"):
        page.heading("Warnings", 3)
        page.bullets(summary["warnings"])
    page.heading("Predicted and observed", 3)
    page.table(["", "", "Predicted", "Observed"], verdict.comparison(result))
    if summary.get("prediction"):
        page.paragraph(
            "The prediction is the fastest mode of linear theory, in a tissue without bounds. A wavelength or a period "
            f"agrees if its first value above lies within {100 * verdict.AGREEMENT:g} % of it. A small tissue, or a "
            "pattern that has grown large, may rightly differ."
        )


def _resolution(page: Page, result: Result) -> None:
    if check := read_check(result):
        page.heading("Resolution check")
        page.paragraph(
            f"{check.refinement} The values are those at the end, but for the peaks over all saved times."
        )
        marked = zip(check.table(), check.quantities)
        page.table(
            HEADER,
            [[*cells[:-1], Mark(cells[-1], quantity.converged)] for cells, quantity in marked],
        )


def _fields(page: Page, result: Result) -> None:
    stage, names, last = Stage(result), result.species, len(result.times) - 1
    dimension, followed = stage.labels.dimension, followed_species(result)
    page.heading("Fields")
    captions = ["Profiles", "The fields", "A cut-away"]
    shading = (
        " Shading darkens the outer surface." if dimension > 1 and stage.views[0].camera else ""
    )
    page.figure(
        stage.fields(names, [last]).figure,
        f"{captions[dimension - 1]} at the last saved time.{shading}",
    )
    if dimension == 3:
        page.figure(
            stage.slices(names, last), "Slices along the three cuts, at the last saved time."
        )
    if last == 0:
        return
    if dimension == 1:
        page.figure(stage.evolution(names), "Space against time.")
    else:
        caption = f"Snapshots of {stage.labels.name(followed)}, each on its own colour scale."
        page.figure(stage.evolution([followed]), caption)
    kind = "webp" if features.check("webp") else "gif"
    page.image(
        animation(stage, names, kind), "An animation of the run, on one scale for all times.", kind
    )


def _over_time(page: Page, result: Result) -> None:
    page.heading("Over time")
    if len(result.times) > 1:
        page.figure(history.species_figure(result), "The range and the mean of each species.")
        page.figure(
            history.measures_figure(result),
            "The pattern measures. Where one has a gap, it does not exist.",
        )
        page.figure(history.checks_figure(result), "The numerical checks at each saved time.")
    labels, keys = Labels.of(result), ("min", "max", "mass", "lowest")
    page.table(
        [
            f"At {labels.moment(result.summary['t'])}",
            "Minimum",
            "Maximum",
            "Mass",
            "Lowest in the run",
        ],
        [
            [labels.species(name), *(entry[key] for key in keys)]
            for name, entry in result.summary["species"].items()
        ],
    )
    if labels.units:
        page.paragraph(
            f"A mass is the integral over the tissue, in the species' unit times {labels.unit('measure')}."
        )


def _case(page: Page, result: Result) -> None:
    summary, text = result.summary, _case_text(result)
    page.heading("The case")
    page.code(_LONG_ARRAY.sub(r"\1    # …\n", text))
    facts = {
        "Constant parameters": ", ".join(
            f"{name} = {value:.6g}" for name, value in summary["parameters"].items()
        ),
        "Regions": ", ".join(summary["regions"]),
        "Ranks": summary["ranks"],
        "Seconds": ", ".join(
            f"{part} {seconds:.3g}" for part, seconds in summary["seconds"].items()
        ),
        "Versions": ", ".join(f"{name} {version}" for name, version in summary["versions"].items()),
    }
    page.table([], [row for row in facts.items() if row[1]])


def _case_text(result: Result) -> str:
    """The file itself where there is one: its mesh may have moved, and the case would then not load."""
    if result.folder is None:
        from fem_tumour.case.writing import case_text

        return case_text(result.case)
    try:
        return (result.folder / CASE).read_text(encoding="utf-8", errors="replace")
    except FileNotFoundError:
        return f"{CASE} is no longer in the folder."
