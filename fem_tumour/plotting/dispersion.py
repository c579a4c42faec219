"""The dispersion relation of a case: growth and frequency against wavenumber, with the domain's modes on it."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fem_tumour.case import Case
from fem_tumour.plotting.figures import Destination, literal, new_figure, saved
from fem_tumour.prediction.analysis import Analysis, Finding, analyse
from fem_tumour.prediction.wording import unit_label
from fem_tumour.stability.linear import linearised
from fem_tumour.stability.uniform import Uniform

_MOST_DOTS = 150
_MOST_STATES = 4


def plot_dispersion(case: Case | Analysis, path: Destination | None = None) -> Figure:
    """A column for the state that the case picks; else for each stable coexistence state; else for each state."""
    analysis = analyse(case) if isinstance(case, Case) else case
    shown = (analysis.picked or list(range(len(analysis.findings))))[:_MOST_STATES]
    figure = new_figure(1.5 + 5 * max(len(shown), 1), 5.6)
    if not shown:
        figure.text(
            0.5,
            0.5,
            "No uniform equilibrium was found, so there is no dispersion relation.",
            ha="center",
        )
        return saved(figure, path)
    columns = figure.subplots(2, len(shown), sharex="col", squeeze=False, height_ratios=(5, 2)).T
    for index, (upper, lower) in zip(shown, columns):
        finding = analysis.findings[index]
        _draw(analysis, finding, upper, lower)
        state = ", ".join(
            f"{name} = {value:.3g}" for name, value in list(finding.equilibrium.state.items())[:4]
        )
        upper.set_title(
            literal(f"State {index}, {finding.equilibrium.kind}: {state}"), fontsize="medium"
        )
    return saved(figure, path)


def _draw(analysis: Analysis, finding: Finding, upper: Any, lower: Any) -> None:
    model, onset, dominant, relation = (
        analysis.model,
        finding.onset,
        finding.dominant,
        finding.dispersion,
    )
    marked = [mode.mu for mode in (onset, dominant) if mode and mode.mu <= finding.eigenvalues[-1]]
    widest = max([1.5 * relation.band_end, *(4 * mu for mu in marked)]) or finding.eigenvalues[-1]
    k = np.linspace(
        0, np.sqrt(np.clip(widest, 1.1 * finding.eigenvalues[1], finding.eigenvalues[-1])), 600
    )
    modes = finding.eigenvalues[np.sqrt(finding.eigenvalues) <= k[-1]]

    label = "this case"
    if analysis.path:
        label = f"{analysis.path.parameter} = {Uniform(model).values[analysis.path.parameter]:.5g}"
    curves = [(relation, label, {"color": "C0"})]
    if onset and onset.value != Uniform(model).values[onset.parameter]:
        critical = linearised(Uniform(model, {onset.parameter: onset.value}), np.array(onset.state))
        curves.append(
            (
                critical,
                f"onset, {onset.parameter} = {onset.value:.5g}",
                {"color": "0.45", "linestyle": "--"},
            )
        )
    for curve, label, style in curves:
        rates = curve.rates(k**2)[:, 0]
        upper.plot(k, rates.real, label=literal(label), **style)
        lower.plot(k, _broken(abs(rates.imag)), **style)
    if len(modes) <= _MOST_DOTS:
        rates = relation.rates(modes)[:, 0]
        upper.plot(
            np.sqrt(modes), rates.real, "o", color="C0", markersize=4, label="modes of the domain"
        )
        lower.plot(np.sqrt(modes), abs(rates.imag), "o", color="C0", markersize=4)
    if dominant.wavelength and dominant.mu <= k[-1] ** 2:
        label = f"fastest, wavelength {dominant.wavelength:.3g} {unit_label(model, 'length')}"
        upper.plot(
            np.sqrt(dominant.mu), dominant.growth, "*", color="C3", markersize=13, label=label
        )
    growth = relation.growth(k**2)
    upper.fill_between(k, 0, growth, where=growth > 0, color="C3", alpha=0.12, linewidth=0)
    upper.axhline(0, color="black", linewidth=0.7)
    upper.legend(fontsize="small")

    rate = f" ({unit_label(model, '1/time')})" if model.units else ""
    upper.set_ylabel(f"growth rate{rate}")
    lower.set_ylabel(f"frequency{rate}")
    lower.set_xlabel(
        r"wavenumber $\sqrt{\mu}$" + (f" (1/{model.units.length})" if model.units else "")
    )
    lower.set_xlim(0, k[-1])


def _broken(frequencies: np.ndarray) -> np.ndarray:
    """With a gap wherever another rate takes the lead, since the frequency jumps there."""
    jumps = abs(np.diff(frequencies, prepend=frequencies[0])) > 0.2 * frequencies.max()
    return np.where(jumps, np.nan, frequencies)
