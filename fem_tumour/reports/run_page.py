"""The report on one run: its sections, from top to bottom."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from PIL import features

from fem_tumour.errors import InputError
from fem_tumour.plotting import history
from fem_tumour.plotting.animation import animation
from fem_tumour.plotting.field_plotter import FieldPlotter
from fem_tumour.plotting.figures import Destination, checked_destination
from fem_tumour.plotting.labels import Labels
from fem_tumour.plotting.resolution_figures import error_figure, refinement_figure
from fem_tumour.reports.cell_section import add_measured_cells
from fem_tumour.reports.fit_page import fit_report
from fem_tumour.reports.front_section import add_fronts
from fem_tumour.reports.page import PAGE_SUFFIXES, Mark, Page
from fem_tumour.reports.pattern_sentence import add_pattern_name
from fem_tumour.reports.run_comparison import add_comparison
from fem_tumour.reports.run_kind import RunKind
from fem_tumour.reports.run_verdict import add_verdict
from fem_tumour.reports.treatment_section import add_events, add_treatment
from fem_tumour.results.fit_result import holds_fit, load_fit
from fem_tumour.results.measures import followed_species
from fem_tumour.results.refined_frames import read_refined_frame
from fem_tumour.results.resolution_file import HEADER, read_check
from fem_tumour.results.result import CASE, Result, load_result
from fem_tumour.results.result_columns import compartments, measures

REPORT = "report.html"
_FIELD_PICTURES = {1: "Profiles", 2: "The fields", 3: "A cut-away"}
# An array in a case file, such as one with a value for each cell. Its first four entries are kept.
_LONG_ARRAY = re.compile(r"^((?:    .*\n){4})(?:    .*\n){100,}+", re.MULTILINE)


def report(result: Result | str | os.PathLike[str], path: Destination | None = None) -> Path:
    """Write one self-contained HTML page on a run, as `fem-tumour report` does.

    The page holds the verdict, the estimated error, the fields, an animation, the diagnostics over
    time, any resolution check, and the case. It has a section on a treatment, a front or a pattern
    where the run is one. The run may be finished, interrupted, failed or still going.

    Not collective: one rank may call it alone, and several may write the same file.

    Args:
        result: A result, or the folder of a run or of a finished fit.
        path: The `.html` file to write. By default, `report.html` in the run's folder.

    Returns:
        The path of the page.

    Raises:
        InputError: If the folder holds no result, if `path` cannot be written, or if it is left
            out for a result that has no folder.

    Example:
        >>> import fem_tumour as ft
        >>> line = ft.Interval(10, cells=16)
        >>> result = ft.simulate(ft.TumourImmune(), line, end=1, save_every=1, quiet=True)
        >>> ft.report(result, "run.html").name
        'run.html'
    """
    if not isinstance(result, Result):
        if holds_fit(result):
            return fit_report(load_fit(result), path)
        result = load_result(result)
    if path is None:
        if result.folder is None:
            raise InputError(
                "this result has no folder. "
                'Say where the page goes, as in report(result, "run.html").'
            )
        path = result.folder / REPORT
    file = checked_destination(path, PAGE_SUFFIXES)

    page = Page(f"Report on {result.folder.name}" if result.folder else "Report on a run")
    kind = RunKind.of(result)
    _add_introduction(page, result, kind)
    add_verdict(page, result)
    _add_error(page, result)
    add_measured_cells(page, result)
    add_treatment(page, result, kind)
    add_events(page, result, kind)
    add_fronts(page, result, kind)
    if kind.is_pattern:
        add_comparison(page, result)
    _add_fields(page, result, kind)
    _add_history(page, result, kind)
    _add_resolution_check(page, result)
    _add_case(page, result)
    return page.write(file)


def _add_introduction(page: Page, result: Result, kind: RunKind) -> None:
    summary = result.summary
    labels = Labels.of(result)
    text = (
        f"Species: {', '.join(map(labels.name, result.species))}. "
        f"{summary['cells']:,} cells in {labels.dimension}D, "
        f"{summary['steps']:,} steps of {summary['method']}."
    )
    # A user's own model may have units that the case does not state.
    is_built_in = bool(labels.roles)
    if is_built_in and not labels.units:
        text += " All quantities are dimensionless."
    if kind.model is None:
        text += (
            f" {CASE} no longer loads, as when a file that it names has moved. "
            "So this page may lack doses, events and the linear spreading speed."
        )
    page.paragraph(text)
    add_pattern_name(page, result)


def _add_error(page: Page, result: Result) -> None:
    if figure := error_figure(result):
        caption = "The estimated error of each frame, against the solution of the equations."
        page.figure(figure, caption)
    if result.folder and (frame := read_refined_frame(result.folder)):
        caption = "Where the cells were refined, at the last saved time. At 0 they are the case's."
        page.figure(refinement_figure(result, frame), caption)


def _add_fields(page: Page, result: Result, kind: RunKind) -> None:
    plotter = FieldPlotter(result)
    dimension = plotter.labels.dimension
    names = result.species
    last = len(result.times) - 1

    page.heading("Fields")
    caption = f"{_FIELD_PICTURES[dimension]} at the last saved time."
    if dimension > 1 and plotter.views[0].camera:
        caption += " Shading darkens the outer surface."
    if plotter.regions is not None:
        caption += " Lines mark the borders between regions."
    page.figure(plotter.fields(names, [last]).figure, caption)
    if dimension == 3:
        caption = "Slices along the three cuts, at the last saved time."
        page.figure(plotter.slices(names, last), caption)
    if last == 0:
        return

    if dimension == 1:
        page.figure(plotter.evolution(names), "Space against time.")
    else:
        followed = followed_species(result) if kind.is_pattern else kind.growing[0]
        caption = f"Snapshots of {plotter.labels.name(followed)}, each on its own colour scale."
        page.figure(plotter.evolution([followed]), caption)

    suffix = "webp" if features.check("webp") else "gif"
    caption = "An animation of the run, on one scale for all times."
    page.image(animation(plotter, names, suffix), caption, suffix)


def _add_history(page: Page, result: Result, kind: RunKind) -> None:
    own_columns = {"Compartment": compartments(result), "Measure": measures(result)}
    page.heading("Over time")
    if len(result.times) > 1:
        page.figure(history.species_figure(result), "The range and the mean of each species.")
        for title, columns in own_columns.items():
            if columns:
                figure = history.columns_figure(result, kind.schedule, columns)
                page.figure(figure, f"Each {title.lower()} at the saved times.")
        if kind.is_pattern:
            page.figure(
                history.measures_figure(result),
                "The pattern measures. Where one has a gap, it does not exist.",
            )
        page.figure(history.checks_figure(result), "The numerical checks at each saved time.")

    labels = Labels.of(result)
    moment = labels.moment(result.summary["t"])
    page.table(
        [f"At {moment}", "Minimum", "Maximum", "Mass", "Lowest in the run"],
        [
            [labels.species(name), latest["min"], latest["max"], latest["mass"], latest["lowest"]]
            for name, latest in result.summary["species"].items()
        ],
    )
    if labels.units:
        page.paragraph(
            "A mass is the integral over the tissue, "
            f"in the species' unit times {labels.unit('measure')}."
        )
    for title, columns in own_columns.items():
        if columns:
            rows = [[name, values[-1]] for name, values in columns.items()]
            page.table([title, f"At {labels.moment(result.times[-1])}"], rows)


def _add_resolution_check(page: Page, result: Result) -> None:
    check = read_check(result)
    if check is None:
        return

    page.heading("Resolution check")
    page.paragraph(
        f"{check.refinement} "
        "The values are those at the end, but for the peaks over all saved times."
    )
    rows = [
        [*values, Mark(outcome, quantity.converged)]
        for (*values, outcome), quantity in zip(check.table(), check.quantities)
    ]
    page.table(HEADER, rows)


def _add_case(page: Page, result: Result) -> None:
    page.heading("The case")
    page.code(_LONG_ARRAY.sub(r"\1    # …\n", _case_text(result)))

    summary = result.summary
    facts = {
        "Constant parameters": _listed(summary["parameters"], "{} = {:.6g}"),
        "Regions": ", ".join(summary["regions"]),
        "Ranks": summary["ranks"],
        "Seconds": _listed(summary["seconds"], "{} {:.3g}"),
        "Versions": _listed(summary["versions"], "{} {}"),
    }
    page.table([], [(title, fact) for title, fact in facts.items() if fact])


def _listed(values: Mapping[str, object], template: str) -> str:
    return ", ".join(template.format(name, value) for name, value in values.items())


def _case_text(result: Result) -> str:
    """The file itself where there is one: if its mesh has moved, the case would not load."""
    if result.folder is None:
        from fem_tumour.case.writing import case_text

        return case_text(result.case)
    try:
        return (result.folder / CASE).read_text(encoding="utf-8", errors="replace")
    except FileNotFoundError:
        return f"{CASE} is no longer in the folder."
