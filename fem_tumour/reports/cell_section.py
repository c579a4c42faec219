"""What a run that starts from a cell table says of the slide itself."""

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.meshing.cell_positions import amount_of_one_cell, cell_positions, smoothing_of
from fem_tumour.model.table_values import FromCells
from fem_tumour.model.values import names_in
from fem_tumour.plotting.labels import Labels
from fem_tumour.plotting.measured_cells import MOST_DOTS, cells_figure
from fem_tumour.reports.page import Page
from fem_tumour.results.measures import followed_species
from fem_tumour.results.result import Result
from fem_tumour.results.result_columns import pattern_column


def add_measured_cells(page: Page, result: Result) -> None:
    """Nothing, unless a species starts from a cell table."""
    try:
        case = result.case
    except InputError:
        return
    starts = {name: _cells_behind(result, name) for name in result.species}
    tables = {name: value for name, value in starts.items() if value}
    if not tables:
        return

    page.heading("The measured cells")
    try:
        positions = {name: cell_positions(value, case.placement) for name, value in tables.items()}
        smoothings = {name: smoothing_of(value, case.placement) for name, value in tables.items()}
    except InputError as error:
        page.paragraph(f"The cells cannot be drawn: {error}")
    else:
        _add_cells(page, result, tables, positions, smoothings)
    _add_pattern(page, result)


def _cells_behind(result: Result, species: str) -> FromCells | None:
    """The start itself, or the one cell table among the parameters in its formula."""
    model = result.case.model
    start = result.case.start[species]
    behind = [model.parameters[name] for name in model.parameters_behind(names_in(start))]
    tables = [value for value in (start, *behind) if isinstance(value, FromCells)]
    return tables[0] if len(tables) == 1 else None


def _add_cells(
    page: Page,
    result: Result,
    tables: dict[str, FromCells],
    positions: dict[str, np.ndarray],
    smoothings: dict[str, float],
) -> None:
    labels = Labels.of(result)
    caption = "The first frame, with a dot for each chosen cell."
    if max(map(len, positions.values())) > MOST_DOTS:
        caption += f" No more than {MOST_DOTS:,} are drawn, picked at random."
    page.figure(cells_figure(result, positions), caption)

    rows = []
    for name, value in tables.items():
        count = result.diagnostics[f"{name}_mass"][0] / amount_of_one_cell(value)
        is_start = isinstance(result.case.start[name], FromCells)
        in_frame = f"{count:,.0f}" if is_start else "–"
        chosen = f"{len(positions[name]):,}"
        smoothing = labels.amount(smoothings[name], "length", 3)
        rows.append([labels.name(name), value.path.name, chosen, in_frame, smoothing])
    page.table(["Species", "Table", "Cells chosen", "In the first frame", "Smoothing"], rows)


def _add_pattern(page: Page, result: Result) -> None:
    hot_share, foci, wavelength = (
        pattern_column(result, name)[0] for name in ("hot_share", "foci_count", "wavelength")
    )
    species = followed_species(result)
    rows = [
        ("Hot share of the tumour", hot_share, f"{100 * hot_share:.3g} %"),
        (f"Foci of {species}", foci, f"{foci:.0f}"),
        (f"Wavelength of {species}", wavelength, Labels.of(result).amount(wavelength, "length", 3)),
    ]
    found = [(title, text) for title, number, text in rows if np.isfinite(number)]
    if not found:
        return
    page.table(["The slide's own pattern", "In the first frame"], found)
    text = "These depend on the smoothing: with little of it, single cells count as foci."
    if np.isfinite(hot_share):
        text += " What counts as hot follows from the model's rates, and not from the slide."
    page.paragraph(text)
