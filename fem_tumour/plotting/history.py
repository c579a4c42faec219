"""The columns of diagnostics.csv against time: species, numerical checks and pattern measures."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fem_tumour.diagnostics.verdict import mode_grows
from fem_tumour.plotting.colour_scales import axis_limits
from fem_tumour.plotting.figures import literal, new_figure
from fem_tumour.plotting.labels import Labels
from fem_tumour.plotting.panel_layout import PAGE_WIDTH, add_panels, rows_and_columns
from fem_tumour.results.measures import followed_species
from fem_tumour.results.result import Result

type _Curves = Mapping[str, np.ndarray]
"""A value for each saved time, by the curve's name in the legend."""

_MOST_REGIONS = 8
_MEASURE_NAMES = {1: "length", 2: "area", 3: "volume"}


def species_figure(result: Result) -> Figure:
    """Each species' range and mean, with its mean in each region."""
    columns, times = result.diagnostics, result.times
    labels = Labels.of(result)
    regions = _region_measures(result)

    figure, panels = _time_panels(result, len(result.species))
    for axes, name in zip(panels, result.species):
        lowest, highest = columns[f"{name}_min"], columns[f"{name}_max"]
        axes.fill_between(
            times, lowest, highest, color="C0", alpha=0.2, linewidth=0, label="lowest to highest"
        )
        means = {"mean": columns[f"{name}_mass"] / result.summary["measure"]}
        for region, measure in regions.items():
            means[f"in {region:.24}"] = columns[f"{name}_mass[{region}]"] / measure
        _draw_curves(axes, times, labels.species(name), means, legend=False)
        axes.set_ylim(axis_limits(result, name, range(len(times))))

    handles, names = panels[0].get_legend_handles_labels()
    figure.legend(handles, names, loc="outside upper center", ncols=4, frameon=False)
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
    figure, (balance_axes, residual_axes, step_axes) = _time_panels(result, 3)

    balances = {name: columns[f"{name}_balance"] for name in result.species}
    title = "mass unaccounted for, as a share"
    _draw_curves(balance_axes, times, title, balances, log=True, if_empty="exactly zero")

    title = labels.with_unit("residual", "1/time")
    _draw_curves(residual_axes, times, title, {"": columns["residual"]}, log=True)

    title = labels.with_unit("last time step", "time")
    _draw_curves(step_axes, times, title, {"": columns["dt"]}, log=True)
    return figure


def measures_figure(result: Result) -> Figure:
    """The pattern measures. Those that the run never had are left out."""
    columns = result.diagnostics
    titles = {
        column: title
        for column, title in _measure_titles(result).items()
        if column in columns and np.isfinite(columns[column]).any()
    }
    figure, panels = _time_panels(result, len(titles))
    for axes, (column, title) in zip(panels, titles.items()):
        if column.endswith("_amplitude"):
            curves = {"observed": columns[column]}
            _draw_curves(axes, result.times, title, curves, log=True, if_empty="zero")
        else:
            _draw_measure(axes, result, column, title)
    return figure


def _measure_titles(result: Result) -> dict[str, str]:
    """By column, in the order of the panels."""
    labels = Labels.of(result)
    name = followed_species(result)
    size = _MEASURE_NAMES[labels.body_dimension]
    return {
        f"{name}_amplitude": labels.with_unit(f"amplitude of {name}", name),
        "wavelength": labels.with_unit(f"wavelength of {name}", "length"),
        "period": labels.with_unit(f"period of {name}", "time"),
        "foci_count": f"number of foci of {name}",
        "foci_size": labels.with_unit(f"mean {size} of a focus", "measure"),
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
    _draw_curves(axes, result.times, title, curves, joined=column not in ("wavelength", "period"))

    top = 1.08 * (highest if highest > 0 else 1)
    axes.set_ylim(-0.03 * top, top)
    if column == "foci_count":
        axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))


def _time_panels(result: Result, count: int) -> tuple[Figure, list[Axes]]:
    """A figure of `count` empty panels that span the run's time."""
    rows, columns = rows_and_columns(count)
    figure = new_figure(max(PAGE_WIDTH * columns / 3, 6.5), 3.0 * rows + 0.2)
    panels = add_panels(figure, count, rows, columns)

    start, end = result.times[0], result.times[-1]
    margin = 0.02 * (end - start) or 1
    for axes in panels:
        axes.set(xlabel=literal(Labels.of(result).time), xlim=(start - margin, end + margin))
        axes.grid(True, color="0.9")
        axes.set_axisbelow(True)
    return figure, panels


def _draw_curves(
    axes: Axes,
    times: np.ndarray,
    title: str,
    curves: _Curves,
    *,
    log: bool = False,
    joined: bool = True,
    legend: bool = True,
    if_empty: str = "no value",
) -> None:
    """Curves, or dots if not `joined`. A panel with nothing to show says `if_empty`."""
    axes.set_ylabel(literal(title))
    if log:
        curves = {name: np.where(values > 0, values, np.nan) for name, values in curves.items()}
    all_values = np.array(list(curves.values()))
    if not np.isfinite(all_values).any():
        axes.text(
            0.5, 0.5, if_empty, transform=axes.transAxes, ha="center", va="center", color="0.4"
        )
        axes.set_yticks([])
        return

    for name, values in curves.items():
        style = _line_style(values) if joined else "."
        axes.plot(times, values, style, label=literal(name), linewidth=1.3, markersize=4)
    if log:
        _span_whole_decades(axes, all_values)
    if legend and len(axes.lines) > 1:
        _add_legend_above(axes)


def _line_style(values: np.ndarray) -> str:
    # A value between two gaps would be a line of no length.
    has_gaps = np.isnan(values[1:]).any()
    return ".-" if has_gaps or len(values) < 30 else "-"


def _span_whole_decades(axes: Axes, values: np.ndarray) -> None:
    low, high = np.log10([np.nanmin(values), np.nanmax(values)])
    exponents = np.clip([np.floor(low - 0.02), np.ceil(high + 0.02)], -307, 307)
    # Limits first, or the scale looks for its own, and warns of a single value.
    axes.set_ylim(*10**exponents)
    axes.set_yscale("log")


def _add_legend_above(axes: Axes) -> None:
    # Labels are passed outright, or one that begins with an underscore would be dropped.
    names = [str(line.get_label()) for line in axes.lines]
    axes.legend(
        axes.lines,
        names,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=4,
        frameon=False,
        borderpad=0,
    )
