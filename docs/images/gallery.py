"""Run entries of the gallery as they are written, and draw their pictures for the manual.

python docs/images/gallery.py [NAME ...]
"""

import argparse
from importlib.resources import files
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import fem_tumour as ft


def profiles(axes: Axes, result: ft.Result, names: list[str], xlabel: str = "x") -> None:
    """The last frame, with the first one dotted."""
    x = result.centroids[:, 0]
    for name in names:
        (line,) = axes.plot(x, result[name], label=name)
        axes.plot(x, result.frames(name)[0], ":", color=line.get_color(), linewidth=1)
    axes.set(xlabel=xlabel, title=f"t = {result.times[-1]:g}, and t = 0 dotted")
    axes.legend()


def history(axes: Axes, result: ft.Result, name: str, xlabel: str = "x") -> None:
    """Five frames of one field."""
    frames = result.frames(name)
    for share in np.linspace(0, 1, 5):
        index = round(share * (len(frames) - 1))
        colour, label = colormaps["viridis"](0.9 * share), f"t = {result.times[index]:g}"
        axes.plot(result.centroids[:, 0], frames[index], color=colour, label=label)
    axes.set(xlabel=xlabel, title=name)
    axes.legend()


def plane(axes: Axes, result: ft.Result, name: str, frame: int = -1) -> None:
    x, y = (np.unique(result.centroids[:, axis].round(9)) for axis in (0, 1))
    field = result.frames(name)[frame].reshape(len(x), len(y))
    axes.figure.colorbar(axes.pcolormesh(x, y, field.T), ax=axes)
    axes.set(aspect=1, xlabel="x", ylabel="y", title=f"{name} at t = {result.times[frame]:g}")


def acid_invasion(left: Axes, right: Axes, result: ft.Result) -> None:
    profiles(left, result, ["tumour", "normal", "acid"])
    history(right, result, "tumour")


def adaptive_therapy(left: Axes, right: Axes, result: ft.Result) -> None:
    columns, length = result.diagnostics, result.summary["measure"]
    for name in ("sensitive", "resistant"):
        left.plot(result.times, columns[f"{name}_mass"] / length, label=name)
    left.plot(result.times, columns["burden"], "k", label="burden")
    left.fill_between(result.times, 0.7 * columns["dose"], step="mid", color="0.9", linewidth=0)
    left.set(xlabel="t", ylim=(0, 0.7), title="means, with dosing in grey")
    left.legend(loc="upper left", ncols=3, columnspacing=1, handlelength=1)
    history(right, result, "resistant")


def avascular_spheroid(left: Axes, right: Axes, result: ft.Result) -> None:
    profiles(left, result, ["live", "dead", "oxygen"], xlabel="r")
    for name in ("radius", "core_oxygen"):
        right.plot(result.times, result.diagnostics[name], label=name)
    right.set(xlabel="t", title="measures")
    right.legend()


def glioma_radiotherapy(left: Axes, right: Axes, result: ft.Result) -> None:
    plane(left, result, "n")
    right.semilogy(result.times, result.diagnostics["n_mass"])
    for event in result.summary["events"]:
        right.axvline(event["t"], color="0.8", linewidth=0.7, zorder=0)
    right.set(xlabel="day", title="mass, with the fractions in grey")


def haptotaxis(left: Axes, right: Axes, result: ft.Result) -> None:
    profiles(left, result, ["cells", "matrix", "enzyme"])
    history(right, result, "cells")


def keller_segel(left: Axes, right: Axes, result: ft.Result) -> None:
    history(left, result, "n", xlabel="r")
    left.set(xlim=(0, 3))
    mass, moment = result.diagnostics["n_mass"][0], result.diagnostics["second_moment"]
    rate = 4 * mass * (1 - mass / (8 * np.pi))
    right.plot(result.times, moment[0] + rate * result.times, "k", label="virial identity")
    right.plot(result.times, moment, "o", label="run")
    right.set(xlabel="t", title="second moment")
    right.legend()


def pressure_growth(left: Axes, right: Axes, result: ft.Result) -> None:
    profiles(left, result, ["host", "mutant"])
    history(right, result, "pressure")


def turing_spots(left: Axes, right: Axes, result: ft.Result) -> None:
    plane(left, result, "activator", frame=0)
    plane(right, result, "activator")


DRAWINGS = {
    "acid-invasion": acid_invasion,
    "adaptive-therapy": adaptive_therapy,
    "avascular-spheroid": avascular_spheroid,
    "glioma-radiotherapy": glioma_radiotherapy,
    "haptotaxis": haptotaxis,
    "keller-segel": keller_segel,
    "pressure-growth": pressure_growth,
    "turing-spots": turing_spots,
}


def draw(name: str, result: ft.Result) -> None:
    figure = Figure(figsize=(9, 3.3), dpi=90, layout="constrained")
    DRAWINGS[name](*figure.subplots(1, 2), result)
    figure.savefig(Path(__file__).with_name(f"{name}.webp"), pil_kwargs={"quality": 80})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(DRAWINGS), metavar="NAME")
    for name in parser.parse_args().names:
        case = ft.load_case(files("fem_tumour.cli") / "gallery" / f"{name}.toml")
        result = ft.run(case, quiet=True)
        print(name, result.summary["resolution"], result.summary["seconds"])
        draw(name, result)
