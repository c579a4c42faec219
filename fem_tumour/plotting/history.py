"""The columns of diagnostics.csv against time: species, checks, compartments and measures."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fem_tumour.diagnostics.verdict import mode_grows
from fem_tumour.plotting.colour_scales import axis_limits
from fem_tumour.plotting.labels import Labels
from fem_tumour.plotting.time_panels import (
    add_legend,
    draw_curves,
    mark_schedule,
    time_panels,
    with_jumps,
)
from fem_tumour.results.measures import followed_species
from fem_tumour.results.result import Result
from fem_tumour.results.result_columns import pattern_column
from fem_tumour.results.schedule import Schedule

_MOST_REGIONS = 8


def species_figure(result: Result) -> Figure:
    """Each species' range and mean, with its mean in each region."""
    columns, times = result.diagnostics, result.times
    labels = Labels.of(result)
    regions = _region_measures(result)

    figure, panels = time_panels(result, len(result.species))
    for axes, name in zip(panels, result.species):
        lowest, highest = columns[f"{name}_min"], columns[f"{name}_max"]
        axes.fill_between(
            times, lowest, highest, color="C0", alpha=0.2, linewidth=0, label="lowest to highest"
        )
        means = {"mean": columns[f"{name}_mass"] / result.summary["measure"]}
        for region, measure in regions.items():
            means[f"in {region:.24}"] = columns[f"{name}_mass[{region}]"] / measure
        draw_curves(axes, times, labels.species(name), means, legend=False)
        axes.set_ylim(axis_limits(result, name, range(len(times))))

    mark_schedule(panels, Schedule.of(result))
    add_legend(figure, panels[0])
    return figure


def columns_figure(result: Result, schedule: Schedule, columns: Mapping[str, np.ndarray]) -> Figure:
    """A panel for each of these columns, such as the compartments or the case's own measures."""
    figure, panels = time_panels(result, len(columns))
    for axes, (name, values) in zip(panels, columns.items()):
        times, points = with_jumps(result.times, values, schedule)
        draw_curves(axes, times, name, {"": points})
    mark_schedule(panels, schedule)
    add_legend(figure, panels[0])
    return figure


def _region_measures(result: Result) -> dict[str, float]:
    """The size of each region that gets a curve: none if there is only one, or too many."""
    first = result.species[0]
    recorded = [
        region
        for region in result.summary["regions"]
        if f"{first}_mass[{region}]" in result.diagnostics
    ]
    if not 1 < len(recorded) <= _MOST_REGIONS:
        return {}
    measures = {region: result.volumes[cells].sum() for region, cells in result.regions.items()}
    return {region: measure for region, measure in measures.items() if measure > 0}


def checks_figure(result: Result) -> Figure:
    """Mass balance, residual and step length."""
    columns, times = result.diagnostics, result.times
    labels = Labels.of(result)
    figure, (balance_axes, residual_axes, step_axes) = time_panels(result, 3)

    balances = {name: columns[f"{name}_balance"] for name in result.species}
    title = "mass unaccounted for, as a share"
    draw_curves(balance_axes, times, title, balances, log=True, if_empty="exactly zero")

    title = labels.with_unit("residual", "1/time")
    draw_curves(residual_axes, times, title, {"": columns["residual"]}, log=True)

    title = labels.with_unit("last time step", "time")
    draw_curves(step_axes, times, title, {"": columns["dt"]}, log=True)
    return figure


def measures_figure(result: Result) -> Figure:
    """The pattern measures. Those that the run never had are left out."""
    columns = result.diagnostics
    titles = {
        column: title
        for column, title in _measure_titles(result).items()
        if np.isfinite(pattern_column(result, column)).any()
    }
    figure, panels = time_panels(result, len(titles))
    for axes, (column, title) in zip(panels, titles.items()):
        if column.endswith("_amplitude"):
            curves = {"observed": columns[column]}
            draw_curves(axes, result.times, title, curves, log=True, if_empty="zero")
        else:
            _draw_measure(axes, result, column, title)
    return figure


def _measure_titles(result: Result) -> dict[str, str]:
    """By column, in the order of the panels."""
    labels = Labels.of(result)
    name = followed_species(result)
    return {
        f"{name}_amplitude": labels.with_unit(f"amplitude of {name}", name),
        "wavelength": labels.with_unit(f"wavelength of {name}", "length"),
        "period": labels.with_unit(f"period of {name}", "time"),
        "foci_count": f"number of foci of {name}",
        "foci_size": labels.with_unit(f"mean {labels.size} of a focus", "measure"),
        "foci_spacing": labels.with_unit("spacing of foci", "length"),
        "tumour_burden": labels.with_unit("tumour burden", result.species[0]),
        "hot_share": "share of the tumour",
    }


def _draw_measure(axes: Axes, result: Result, column: str, title: str) -> None:
    """One measure on an axis from zero, with its predicted value if it has one."""
    columns = result.diagnostics
    prediction = result.summary.get("prediction") or {}
    predicted = prediction.get(column) if mode_grows(prediction.get("growth")) else None
    if predicted:
        axes.axhline(predicted, color="0.3", linestyle="--", label="predicted")

    if column == "hot_share":
        curves = {"hot": columns["hot_share"], "cold": columns["cold_share"]}
        highest = 1.0
    else:
        curves = {"observed": columns[column]}
        highest = max(np.nanmax(columns[column]), predicted or 0)
    draw_curves(axes, result.times, title, curves, joined=column not in ("wavelength", "period"))

    top = 1.08 * (highest if highest > 0 else 1)
    axes.set_ylim(-0.03 * top, top)
    if column == "foci_count":
        axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
