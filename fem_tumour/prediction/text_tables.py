"""The tables that `fem-tumour stability` prints: states, onsets, modes and groups."""

import math
from collections.abc import Iterable, Sequence
from itertools import batched

import numpy as np

from fem_tumour.model.system import Model
from fem_tumour.prediction.analysis import Analysis, Finding
from fem_tumour.prediction.unit_labels import heading, with_unit
from fem_tumour.stability.closed_form_onset import mode_thresholds
from fem_tumour.stability.paper_form import paper_form
from fem_tumour.stability.states import Equilibrium
from fem_tumour.stability.uniform import Uniform

_MODE_ROWS = 16
_SENSITIVITIES_PER_ROW = 5
_GROUPS_PER_ROW = 4


def tables_of(analysis: Analysis) -> list[str]:
    """Each table as text. One without rows is empty."""
    tables = []
    if analysis.findings:
        tables.append(_states_table(analysis))
    for index in analysis.picked:
        tables += [_onset_table(analysis, index), _modes_table(analysis, index)]
    if analysis.model.units:
        tables.append(_groups_table(analysis.model))
    return tables


def stability_word(equilibrium: Equilibrium) -> str:
    """What a state is without space: `stable`, `unstable` or `marginal`."""
    if equilibrium.stable_without_space:
        return "stable"
    return "unstable" if equilibrium.eigenvalues[0].real > 0 else "marginal"


def _states_table(analysis: Analysis) -> str:
    model = analysis.model
    header = [
        "#",
        "kind",
        *(heading(model, species, species) for species in model.species),
        "without space",
        heading(model, "growth", "1/time"),
        f"{analysis.path.parameter}_c" if analysis.path else "onset",
    ]
    rows = [header]
    for index, finding in enumerate(analysis.findings):
        equilibrium = finding.equilibrium
        rows.append(
            [
                str(index),
                equilibrium.kind,
                *(f"{value:.7g}" for value in equilibrium.state.values()),
                stability_word(equilibrium),
                f"{finding.dominant.growth:.4g}",
                f"{finding.onset.value:.7g}" if finding.onset else "-",
            ]
        )
    return _aligned("Uniform states", rows)


def _onset_table(analysis: Analysis, index: int) -> str:
    model = analysis.model
    finding = analysis.findings[index]
    rows = []

    onsets = {
        "onset on this domain": finding.onset,
        "over all wavenumbers": finding.unbounded_onset,
        "on the case's cells": finding.grid_onset,
    }
    for title, onset in onsets.items():
        if onset:
            value = with_unit(model, onset.value, onset.parameter, 8)
            mu = with_unit(model, onset.mu, "1/length^2", 6)
            rows.append([title, f"{onset.parameter}_c = {value}, {onset.kind}, mu = {mu}"])

    for low, high in finding.dispersion.bands:
        end = with_unit(model, high, "1/length^2", 5)
        rows.append(["unstable band", f"mu from {low:.5g} to {end}"])

    sensitivities = finding.sensitivities or {}
    strongest_first = sorted(sensitivities, key=lambda name: -abs(sensitivities[name]))
    entries = [f"{name} {sensitivities[name]:+.2f}" for name in strongest_first]
    for row, batch in enumerate(batched(entries, _SENSITIVITIES_PER_ROW)):
        rows.append(["% of onset per 1 % of" if row == 0 else "", ", ".join(batch)])

    return _aligned(f"State {index}", rows) if rows else ""


def _modes_table(analysis: Analysis, index: int) -> str:
    model = analysis.model
    finding = analysis.findings[index]
    marks = _marked_modes(finding)
    shown = _shown_modes(finding, marks.values())
    own_onsets = _own_onsets(analysis, finding, finding.eigenvalues[shown])

    header = [
        heading(model, "mu", "1/length^2"),
        heading(model, "wavelength", "length"),
        heading(model, "growth", "1/time"),
        heading(model, "frequency", "1/time"),
    ]
    if own_onsets is not None:
        header.append("own onset")

    rows = [["#", *header, ""]]
    for row, k in enumerate(shown):
        mode = finding.dispersion.mode(finding.eigenvalues[k])
        numbers = [mode.mu, mode.wavelength or math.inf, mode.growth, mode.frequency]
        if own_onsets is not None:
            numbers.append(own_onsets[row])
        cells = [f"{number:.5g}" if math.isfinite(number) else "-" for number in numbers]
        remark = ", ".join(mark for mark, marked in marks.items() if marked == k)
        rows.append([str(k), *cells, remark])

    has_gaps = shown[-1] >= len(shown)
    return _aligned(f"{'Some modes' if has_gaps else 'Modes'} of state {index}", rows)


def _marked_modes(finding: Finding) -> dict[str, int]:
    """The k of the `fastest` mode and of the `onset`, as far as they are listed."""
    marks = {}
    for mark, mode in (("fastest", finding.dominant), ("onset", finding.onset)):
        if mode and (k := finding.index_of(mode)) is not None:
            marks[mark] = k
    return marks


def _shown_modes(finding: Finding, marked: Iterable[int]) -> list[int]:
    """The k of the marked modes, and of an even spread that passes them and the unstable band."""
    marked = set(marked)
    growing = np.flatnonzero(finding.dispersion.growth(finding.eigenvalues) > 0)
    past_the_band = int(growing[-1]) + 1 if len(growing) else 0
    wanted = max(_MODE_ROWS - 1, past_the_band, *marked)
    last = min(wanted, len(finding.eigenvalues) - 1)
    spread = np.linspace(0, last, _MODE_ROWS).astype(int).tolist()
    return sorted(marked.union(spread))


def _own_onsets(analysis: Analysis, finding: Finding, mu: np.ndarray) -> list[float] | None:
    """The xi at which each mode starts to grow, if the path is xi's own and has a closed form."""
    is_from_zero_upward = analysis.path and math.isinf(analysis.path.end)
    if not (is_from_zero_upward and finding.onset and finding.equilibrium.attracts):
        return None
    thresholds = mode_thresholds(Uniform(analysis.model), finding.equilibrium.vector, mu)
    if thresholds is None:
        return None
    return list(map(min, thresholds["oscillatory"], thresholds["stationary"]))


def _groups_table(model: Model) -> str:
    groups, scales = paper_form(Uniform(model))
    entries = [f"{name} = {value:.6g}" for name, value in groups.items()]
    entries += [""] * (-len(entries) % _GROUPS_PER_ROW)
    table = _aligned("Nondimensional groups", list(batched(entries, _GROUPS_PER_ROW)))

    listed_scales = [f"{name} {with_unit(model, value, name, 6)}" for name, value in scales.items()]
    return f"{table}\n  scales: {', '.join(listed_scales)}"


def _aligned(title: str, rows: Sequence[Sequence[str]]) -> str:
    """A title, and under it the rows in indented columns."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    lines = [title]
    for row in rows:
        cells = [cell.ljust(width) for cell, width in zip(row, widths)]
        lines.append("  " + "  ".join(cells).rstrip())
    return "\n".join(lines)
