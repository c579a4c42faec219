"""The columns of diagnostics.csv against time."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fem_tumour.plotting.figures import literal, new_figure
from fem_tumour.plotting.labels import Labels
from fem_tumour.plotting.panels import WIDTH, value_range
from fem_tumour.results.measures import followed_species
from fem_tumour.results.result import Result

_MOST_REGIONS = 8


def species_figure(result: Result) -> Figure:
    """Each species' range and mean, with its mean in each region."""
    columns, labels, regions = result.diagnostics, Labels.of(result), _region_measures(result)
    figure, panels = _grid(result, len(result.species))
    for axes, name in zip(panels, result.species):
        lowest, highest = columns[f"{name}_min"], columns[f"{name}_max"]
        axes.fill_between(
            result.times,
            lowest,
            highest,
            color="C0",
            alpha=0.2,
            linewidth=0,
            label="lowest to highest",
        )
        curves = {"mean": columns[f"{name}_mass"] / result.summary["measure"]}
        curves |= {
            f"in {key:.24}": columns[f"{name}_mass[{key}]"] / size for key, size in regions.items()
        }
        _draw(axes, result, labels.species(name), curves, legend=False)
        low, high = value_range(lowest, highest)
        axes.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    return figure


def _region_measures(result: Result) -> dict[str, float]:
    names = [
        key
        for key in result.summary["regions"]
        if f"{result.species[0]}_mass[{key}]" in result.diagnostics
    ]
    if not 1 < len(names) <= _MOST_REGIONS:
        return {}
    return {
        key: size
        for key, inside in result.regions.items()
        if (size := result.volumes[inside].sum()) > 0
    }


def checks_figure(result: Result) -> Figure:
    """Mass balance, residual and step length."""
    columns, labels = result.diagnostics, Labels.of(result)
    figure, (balance, residual, step) = _grid(result, 3)
    errors = {name: columns[f"{name}_balance"] for name in result.species}
    _draw(
        balance, result, "mass unaccounted for, as a share", errors, log=True, absent="exactly zero"
    )
    _draw(
        residual, result, labels.titled("residual", "1/time"), {"": columns["residual"]}, log=True
    )
    _draw(step, result, labels.titled("last time step", "time"), {"": columns["dt"]}, log=True)
    return figure


def measures_figure(result: Result) -> Figure:
    """The pattern measures. Those that the run never had are left out."""
    columns, labels, name = result.diagnostics, Labels.of(result), followed_species(result)
    prediction = result.summary.get("prediction") or {}
    prediction = prediction if (prediction.get("growth") or 0) > 0 else {}
    titles = {
        f"{name}_amplitude": labels.titled(f"amplitude of {name}", name),
        "wavelength": labels.titled(f"wavelength of {name}", "length"),
        "period": labels.titled(f"period of {name}", "time"),
        "foci_count": f"number of foci of {name}",
        "foci_size": labels.titled(
            f"mean {['length', 'area', 'volume'][labels.dimension - 1]} of a focus", "measure"
        ),
        "foci_spacing": labels.titled("spacing of foci", "length"),
        "tumour_burden": labels.titled("tumour burden", result.species[0]),
        "hot_share": "share of the tumour",
    }
    shown = [key for key in titles if key in columns and np.isfinite(columns[key]).any()]
    figure, panels = _grid(result, len(shown))
    for axes, key in zip(panels, shown):
        curves = {"observed": columns[key]}
        if key == "hot_share":
            curves = {"hot": columns[key], "cold": columns["cold_share"]}
        if prediction.get(key):
            axes.axhline(prediction[key], color="0.3", linestyle="--", label="predicted")
        is_amplitude = key == f"{name}_amplitude"
        _draw(
            axes,
            result,
            titles[key],
            curves,
            log=is_amplitude,
            dots=key in ("wavelength", "period"),
            absent="zero",
        )
        if not is_amplitude:
            highest = max(np.nanmax(list(curves.values())), prediction.get(key) or 0)
            top = 1.08 * (1 if key == "hot_share" or highest <= 0 else highest)
            axes.set_ylim(-0.03 * top, top)
        if key == "foci_count":
            axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return figure


def _grid(result: Result, count: int) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = new_figure(max(WIDTH * columns / 3, 6.5), 3.0 * rows + 0.2)
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    span = result.times[-1] - result.times[0] or 50
    for axes in panels:
        axes.set(
            xlabel=literal(Labels.of(result).time),
            xlim=result.times[[0, -1]] + np.array([-0.02, 0.02]) * span,
        )
        axes.grid(True, color="0.9")
        axes.set_axisbelow(True)
    return figure, panels


def _draw(
    axes: Axes,
    result: Result,
    title: str,
    curves: Mapping[str, np.ndarray],
    *,
    log: bool = False,
    dots: bool = False,
    legend: bool = True,
    absent: str = "no value",
) -> None:
    axes.set_ylabel(literal(title))
    if log:
        curves = {key: np.where(values > 0, values, np.nan) for key, values in curves.items()}
    values = np.array(list(curves.values()))
    if not np.isfinite(values).any():
        axes.text(0.5, 0.5, absent, transform=axes.transAxes, ha="center", va="center", color="0.4")
        axes.set_yticks([])
        return
    for key, curve in curves.items():
        # A value between two gaps would be a line of no length.
        has_dots = dots or len(curve) < 30 or np.isnan(curve[1:]).any()
        style = "." * bool(has_dots) + "-" * (not dots)
        axes.plot(result.times, curve, style, label=literal(key), linewidth=1.3, markersize=4)
    if log:
        low, high = np.log10([np.nanmin(values), np.nanmax(values)])
        # Limits first, or the scale looks for its own, and warns of a single value.
        axes.set_ylim(*10 ** np.clip([np.floor(low - 0.02), np.ceil(high + 0.02)], -307, 307))
        axes.set_yscale("log")
    if legend and len(axes.lines) > 1:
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
