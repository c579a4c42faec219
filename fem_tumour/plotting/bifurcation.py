"""The bifurcation diagram of a followed sweep: its amplitudes beside the predicted branch."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_tumour.plotting.figures import Destination, literal, new_figure, saved
from fem_tumour.plotting.sweeps import CROSS, VariedKey
from fem_tumour.stability.threshold import Onset

# The name, marker, colour and marker size of each leg. The first shows behind the second.
_LEGS = (("up", "^", "tab:blue", 9), ("down", "v", "tab:orange", 7))


@dataclass(frozen=True)
class FollowedRuns:
    """The runs of a followed sweep. Arrays are (up and down, values), or else over the values."""

    label: str
    values: np.ndarray
    amplitudes: Mapping[str, np.ndarray]
    """For each species, with NaN where a run did not finish."""
    units: Mapping[str, str | None]
    is_settled: np.ndarray
    is_resolved: np.ndarray
    has_hysteresis: np.ndarray


def plot_bifurcation(
    runs: FollowedRuns, onset: Onset | None, path: Destination | None = None
) -> Figure:
    """A panel for each species."""
    count = len(runs.amplitudes)
    figure = new_figure(max(4.0 * count, 7.0), 4.4)
    for place, name in enumerate(runs.amplitudes, 1):
        axes = figure.add_subplot(1, count, place)
        _draw_runs(axes, runs, runs.amplitudes[name])
        # The runs set the limits, and a branch may leave them.
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        if onset:
            _draw_prediction(axes, onset, name)

        unit = f" ({runs.units[name]})" if runs.units.get(name) else ""
        axes.set(xlabel=literal(runs.label), ylabel=literal(f"amplitude of {name}{unit}"))
        axes.grid(alpha=0.3)

    handles, labels = figure.axes[0].get_legend_handles_labels()
    entries = dict(zip(labels, handles))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(_title(onset), fontsize="medium")
    return saved(figure, path)


def _title(onset: Onset | None) -> str:
    if onset is None:
        return "No onset is predicted for these runs"
    where = f"onset at {literal(onset.parameter)} = {onset.value:.5g}"
    if onset.branch is None:
        return f"Predicted: an {where}, with no branch"
    caveat = ", which other modes share" if onset.branch.shared else ""
    return f"Predicted: a {onset.branch.direction} {where}{caveat}"


def _draw_runs(axes: Axes, runs: FollowedRuns, amplitudes: np.ndarray) -> None:
    x = np.broadcast_to(runs.values, amplitudes.shape)
    is_finished = np.isfinite(amplitudes)

    for leg, (name, marker, colour, size) in enumerate(_LEGS):
        axes.plot(x[leg], amplitudes[leg], color=colour, linewidth=0.8)
        for chosen, fill, label in (
            (runs.is_settled[leg], colour, name),
            (~runs.is_settled[leg] & is_finished[leg], "white", f"{name}, not settled"),
        ):
            if chosen.any():
                at = (x[leg, chosen], amplitudes[leg, chosen])
                axes.plot(*at, marker, color=colour, mfc=fill, ms=size, label=label, zorder=3)

    if (doubted := is_finished & ~runs.is_resolved).any():
        at = (x[doubted], amplitudes[doubted])
        axes.plot(*at, "o", color="crimson", mfc="none", ms=15, mew=0.7, label="not resolved")
    if not is_finished.all():
        at = (x[~is_finished], np.zeros(np.count_nonzero(~is_finished)))
        axes.plot(*at, label="did not finish", **CROSS)

    edges = VariedKey(runs.label, runs.values.tolist()).edges
    for index in np.flatnonzero(runs.has_hysteresis):
        axes.axvspan(*edges[index : index + 2], color="gold", alpha=0.3, lw=0, label="hysteresis")
    axes.update_datalim([(runs.values[0], 0)])
    axes.autoscale_view()


def _draw_prediction(axes: Axes, onset: Onset, species: str) -> None:
    """The square-root law: bold within its range, and dashed if the branch is unstable."""
    axes.axvline(onset.value, color="0.4", linestyle=":", label="predicted onset")
    branch = onset.branch
    # A uniform mode has no amplitude in space.
    if branch is None or onset.mu == 0 or species not in (branch.amplitude or {}):
        return
    assert branch.amplitude

    sign = 1 if branch.side == "above" else -1
    farthest = max(abs(end / branch.value - 1) for end in axes.get_xlim())
    is_unstable = branch.direction == "subcritical"
    name = "predicted unstable branch" if is_unstable else "predicted branch"
    for reach, colour, width, label in (
        (farthest, "0.55", 1.0, f"{name}, extrapolated"),
        (branch.valid_within or 0, "black", 2.2, f"{name}, within 10 %"),
    ):
        root = np.linspace(0, np.sqrt(reach), 100)
        x = branch.value + sign * abs(branch.value) * root**2
        dashes = "--" if is_unstable else "-"
        axes.plot(x, branch.amplitude[species] * root, dashes, color=colour, lw=width, label=label)
