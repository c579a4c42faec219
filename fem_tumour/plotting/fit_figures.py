"""The figures of a fit: measurements over the model, residuals, profiles and the forecast."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from fem_tumour.plotting.figures import literal, new_figure
from fem_tumour.results.fit_result import Fit

type Rows = Mapping[str, np.ndarray]
type Curve = Mapping[str, Any]

_THRESHOLD = 3.8415
_MODEL = "#1f5fa8"
_MEASURED = "#1c2126"
_MOST_DOTS = 20_000
_MOST_MAPS = 3
_MOST_COLUMNS = 3


def series_figure(fit: Fit, index: int) -> Figure:
    """One quantity of one file, with its residuals, in the form that suits its data."""
    series = fit.summary["series"][index]
    is_own = fit.observations["series"] == index
    rows = {name: column[is_own] for name, column in fit.observations.items()}
    curves = [each for each in fit.summary["forecast"] if each["quantity"] == series["quantity"]]
    label = "cells in a box" if series["data"] == "cells" else _label(fit, series["quantity"])

    spread = [] if series["data"] == "tissue" else [axis for axis in "xyz" if np.ptp(rows[axis])]
    if len(spread) > 1:
        return _maps(fit, rows, spread, label)

    figure = new_figure(11, 4)
    values, residuals = figure.subplots(1, 2, width_ratios=[3, 2])
    along = spread[0] if spread else "t"
    if spread:
        _along_a_line(values, residuals, rows, along, curves if along == "x" else [])
    else:
        _over_time(values, rows, curves if series["data"] == "tissue" else [])
        residuals.plot(rows["t"], rows["residual"], ".", color=_MEASURED, alpha=0.6)
    values.set(xlabel=_label(fit, along), ylabel=label)
    _frame_residuals(residuals, _label(fit, along))
    return figure


def profiles_figure(fit: Fit) -> Figure:
    figure, panels = _panels(len(fit.parameters))
    for axes, (name, entry) in zip(panels, fit.parameters.items()):
        values, excess = np.array(entry["profile"]).T
        is_wide = entry["bounds"][0] > 0 and values[-1] > 10 * values[0]

        # A profile is nearly a parabola, so its signed root is nearly straight.
        roots = np.sign(values - entry["value"]) * np.sqrt(np.maximum(excess, 0))
        scale = np.log if entry["bounds"][0] > 0 else np.asarray
        fine = (np.geomspace if is_wide else np.linspace)(values[0], values[-1], 200)
        axes.plot(fine, np.interp(scale(fine), scale(values), roots) ** 2, color=_MODEL)
        axes.plot(values, excess, "o", color=_MODEL, markersize=4)
        axes.plot(entry["value"], 0, "D", color=_MEASURED)
        axes.axhline(_THRESHOLD, color="#8a1c14", linestyle="--", linewidth=1)

        if is_wide:
            axes.set_xscale("log")
            axes.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(0, 0)))
        else:
            axes.locator_params(axis="x", nbins=3)
        unit = f" ({entry['unit']})" if entry["unit"] else ""
        axes.set(xlabel=literal(name + unit), ylim=(-0.3, 6), ylabel="deviance above the best")
    return figure


def forecast_figure(fit: Fit) -> Figure | None:
    """The numbers of the whole tissue over time. None for a steady model."""
    curves = [each for each in fit.summary["forecast"] if each["x"] is None and len(each["t"]) > 1]
    if not curves:
        return None
    last = fit.observations["t"].max()
    figure, panels = _panels(len(curves), width=5.5 if len(curves) < _MOST_COLUMNS else 3.7)
    for axes, curve in zip(panels, curves):
        _with_band(axes, curve["t"], curve, _MODEL)
        if last < curve["t"][-1]:
            axes.axvline(last, color=_MEASURED, linestyle=":", label="last measurement")
            axes.legend(frameon=False)
        axes.set(xlabel=_label(fit, "t"), ylabel=_label(fit, curve["quantity"]))
    return figure


def _label(fit: Fit, name: str) -> str:
    kind = {"t": "time", "x": "length", "y": "length", "z": "length"}.get(name, name)
    unit = (fit.summary["units"] or {}).get(kind)
    return literal(f"{name} ({unit})" if unit else name)


def _panels(count: int, width: float = 3.7) -> tuple[Figure, list[Axes]]:
    columns = min(count, _MOST_COLUMNS)
    rows = -(-count // columns)
    figure = new_figure(width * columns, 3.3 * rows)
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def _with_band(axes: Axes, along: list[float], curve: Curve, colour: Any, **style: Any) -> None:
    axes.fill_between(along, curve["low"], curve["high"], color=colour, alpha=0.25, linewidth=0)
    axes.plot(along, curve["value"], color=colour, **style)


def _over_time(axes: Axes, rows: Rows, curves: list[Curve]) -> None:
    axes.plot(rows["t"], rows["measured"], ".", color=_MEASURED, alpha=0.6, label="measured")
    if curves and len(curves[0]["t"]) > 1:
        _with_band(axes, curves[0]["t"], curves[0], _MODEL, label="fitted")
    else:
        order = np.argsort(rows["t"])
        axes.plot(rows["t"][order], rows["fitted"][order], "_-", color=_MODEL, label="fitted")
    axes.legend(frameon=False)


def _along_a_line(axes: Axes, residuals: Axes, rows: Rows, along: str, curves: list[Curve]) -> None:
    at_time = {curve["t"]: curve for curve in curves}
    times = sorted({*rows["t"].tolist(), *at_time})
    named = {times[round(index)] for index in np.linspace(0, len(times) - 1, 7)}
    for t, colour in zip(times, colormaps["viridis"](np.linspace(0, 0.85, len(times)))):
        now = np.flatnonzero(rows["t"] == t)
        now = now[np.argsort(rows[along][now])]
        style: dict[str, Any] = {"label": f"t = {t:g}" if t in named else None}
        if t in at_time:
            style["linestyle"] = "-" if len(now) else "--"
            _with_band(axes, at_time[t]["x"], at_time[t], colour, **style)
        else:
            axes.plot(rows[along][now], rows["fitted"][now], color=colour, **style)
        axes.plot(rows[along][now], rows["measured"][now], ".", color=colour)
        residuals.plot(rows[along][now], rows["residual"][now], ".", color=colour)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


def _frame_residuals(axes: Axes, along: str) -> None:
    axes.axhspan(-2, 2, color="#e4e8ec", zorder=0)
    axes.axhline(0, color=_MEASURED, linewidth=0.8)
    axes.set(xlabel=along, ylabel="residual, in units of the noise")


def _maps(fit: Fit, rows: Rows, spread: list[str], label: str) -> Figure:
    """Measured, fitted and residual at some times. In 3D, in a slab through the fitted peak."""
    times = np.unique(rows["t"])
    times = np.unique(times[np.linspace(0, len(times) - 1, _MOST_MAPS).round().astype(int)])
    figure = new_figure(12, 3.6 * len(times))
    for t, panels in zip(times, figure.subplots(len(times), 3, squeeze=False)):
        shown = np.flatnonzero(rows["t"] == t)
        moment = f"t = {t:g}"
        if len(spread) == 3:
            height = rows["z"][shown[rows["fitted"][shown].argmax()]]
            distance = np.abs(rows["z"][shown] - height)
            count = min(len(shown), max(200, round(len(shown) ** (2 / 3) / 2)))
            shown = shown[distance <= np.sort(distance)[count - 1]]
            moment += f", z ≈ {height:.4g}"
        shown = np.random.default_rng(0).permutation(shown)[:_MOST_DOTS]

        both = np.concatenate([rows["measured"][shown], rows["fitted"][shown]])
        for axes, name in zip(panels, ("measured", "fitted", "residual")):
            is_residual = name == "residual"
            dots = axes.scatter(
                *(rows[axis][shown] for axis in spread[:2]),
                c=rows[name][shown],
                s=np.clip(36_000 / len(shown), 1, 150),
                marker="s",
                linewidths=0,
                cmap="RdBu_r" if is_residual else "viridis",
                vmin=-4 if is_residual else both.min(),
                vmax=4 if is_residual else both.max(),
            )
            figure.colorbar(dots, label="in units of the noise" if is_residual else label)
            axes.set(title=f"{name}, {moment}", aspect="equal")
            axes.set(xlabel=_label(fit, spread[0]), ylabel=_label(fit, spread[1]))
    return figure
