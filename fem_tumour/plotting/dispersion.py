"""The dispersion relation (6.2) of a case: growth and frequency against the wavenumber k = √μ."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_tumour.case import Case
from fem_tumour.model.system import Model
from fem_tumour.plotting.figures import Destination, literal, new_figure, saved
from fem_tumour.prediction.analysis import Analysis, Finding, analyse
from fem_tumour.prediction.unit_labels import unit_label
from fem_tumour.stability.linear import Dispersion, linearised
from fem_tumour.stability.uniform import Uniform

_MOST_MODES = 150
_MOST_STATES = 4
_MOST_SPECIES_IN_A_TITLE = 4


def plot_dispersion(case: Case | Analysis, path: Destination | None = None) -> Figure:
    """Draw the growth rate and the frequency against the wavenumber, with the domain's modes.

    There is a column for the uniform state that the case picks; else for each stable coexistence
    state; else for each state, up to four. A dashed curve shows the relation at the onset.

    Not collective: one rank may call it alone, and several may write the same file.

    Args:
        case: The model and the domain, or an analysis of them that is already made.
        path: A file to write, such as a `.png`, `.pdf` or `.svg`.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If the case cannot be analysed, or `path` cannot be written.

    Example:
        >>> import fem_tumour as ft
        >>> case = ft.Case(ft.TumourImmune(xi=20), ft.Interval(10))
        >>> figure = ft.plotting.plot_dispersion(case)
        >>> [axes.get_ylabel() for axes in figure.axes]
        ['growth rate', 'frequency']
    """
    analysis = analyse(case) if isinstance(case, Case) else case
    states = (analysis.picked or range(len(analysis.findings)))[:_MOST_STATES]
    figure = new_figure(1.5 + 5 * max(len(states), 1), 5.6)
    if not states:
        text = "No uniform equilibrium was found, so there is no dispersion relation."
        figure.text(0.5, 0.5, text, ha="center")
        return saved(figure, path)

    panels = figure.subplots(2, len(states), sharex="col", squeeze=False, height_ratios=(5, 2))
    for index, (growth_axes, frequency_axes) in zip(states, panels.T):
        finding = analysis.findings[index]
        k = _wavenumbers(finding)
        _draw_relations(growth_axes, frequency_axes, analysis, finding, k)
        _draw_modes(growth_axes, frequency_axes, analysis.model, finding, k[-1])
        _shade_unstable_bands(growth_axes, finding.dispersion, k)

        _label_axes(growth_axes, frequency_axes, analysis.model)
        frequency_axes.set_xlim(0, k[-1])
        growth_axes.legend(fontsize="small")
        growth_axes.set_title(_title(index, finding), fontsize="medium")
    return saved(figure, path)


def _wavenumbers(finding: Finding) -> np.ndarray:
    """From 0 to well past the unstable band, the onset and the fastest mode."""
    first_mu, last_mu = finding.eigenvalues[1], finding.eigenvalues[-1]
    marked = [mode.mu for mode in (finding.onset, finding.dominant) if mode and mode.mu <= last_mu]
    wanted_mu = max(1.5 * finding.dispersion.band_end, 4 * max(marked, default=0))
    highest_mu = np.clip(wanted_mu or last_mu, 1.1 * first_mu, last_mu)
    return np.linspace(0, np.sqrt(highest_mu), 600)


def _draw_relations(
    growth_axes: Axes, frequency_axes: Axes, analysis: Analysis, finding: Finding, k: np.ndarray
) -> None:
    """The relation at the case's parameters, and dashed at the onset if that is elsewhere."""

    def draw(relation: Dispersion, label: str, colour: str, dashes: str) -> None:
        leading = relation.rates(k**2)[:, 0]
        growth_axes.plot(k, leading.real, label=literal(label), color=colour, linestyle=dashes)
        frequency_axes.plot(k, _with_gaps(abs(leading.imag)), color=colour, linestyle=dashes)

    values = Uniform(analysis.model).values
    label = "this case"
    if analysis.path:
        parameter = analysis.path.parameter
        label = f"{parameter} = {values[parameter]:.5g}"
    draw(finding.dispersion, label, "C0", "-")

    onset = finding.onset
    if onset and onset.value != values[onset.parameter]:
        at_onset = Uniform(analysis.model, {onset.parameter: onset.value})
        label = f"onset, {onset.parameter} = {onset.value:.5g}"
        draw(linearised(at_onset, np.array(onset.state)), label, "0.45", "--")


def _with_gaps(frequencies: np.ndarray) -> np.ndarray:
    """With a gap wherever another rate takes the lead, since the frequency jumps there."""
    jumps = abs(np.diff(frequencies, prepend=frequencies[0])) > 0.2 * frequencies.max()
    return np.where(jumps, np.nan, frequencies)


def _draw_modes(
    growth_axes: Axes, frequency_axes: Axes, model: Model, finding: Finding, highest_k: float
) -> None:
    """A dot for each mode of the domain, and a star for the fastest."""
    mu = finding.eigenvalues[np.sqrt(finding.eigenvalues) <= highest_k]
    if len(mu) <= _MOST_MODES:
        k = np.sqrt(mu)
        leading = finding.dispersion.rates(mu)[:, 0]
        label = "modes of the domain"
        growth_axes.plot(k, leading.real, "o", color="C0", markersize=4, label=label)
        frequency_axes.plot(k, abs(leading.imag), "o", color="C0", markersize=4)

    fastest = finding.dominant
    if fastest.wavelength and fastest.mu <= highest_k**2:
        label = f"fastest, wavelength {fastest.wavelength:.3g} {unit_label(model, 'length')}"
        growth_axes.plot(
            np.sqrt(fastest.mu), fastest.growth, "*", color="C3", markersize=13, label=label
        )


def _shade_unstable_bands(axes: Axes, relation: Dispersion, k: np.ndarray) -> None:
    growth = relation.growth(k**2)
    axes.fill_between(k, 0, growth, where=growth > 0, color="C3", alpha=0.12, linewidth=0)
    axes.axhline(0, color="black", linewidth=0.7)


def _label_axes(growth_axes: Axes, frequency_axes: Axes, model: Model) -> None:
    per_time = f" ({unit_label(model, '1/time')})" if model.units else ""
    per_length = f" (1/{model.units.length})" if model.units else ""
    growth_axes.set_ylabel(f"growth rate{per_time}")
    frequency_axes.set_ylabel(f"frequency{per_time}")
    frequency_axes.set_xlabel(r"wavenumber $\sqrt{\mu}$" + per_length)


def _title(index: int, finding: Finding) -> str:
    equilibrium = finding.equilibrium
    values = [f"{name} = {value:.3g}" for name, value in equilibrium.state.items()]
    state = ", ".join(values[:_MOST_SPECIES_IN_A_TITLE])
    return literal(f"State {index}, {equilibrium.kind}: {state}")
