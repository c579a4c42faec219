"""The analysis of a case as text: a verdict in plain words, then tables."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np

from fem_tumour.model.physical import DIMENSIONS
from fem_tumour.model.system import Model
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.prediction.analysis import Analysis, Finding
from fem_tumour.stability.linear import Mode
from fem_tumour.stability.states import Equilibrium, has_closed_form, paper_form
from fem_tumour.stability.threshold import Onset, thresholds_of
from fem_tumour.stability.uniform import Uniform

_WIDTH = 100
_MOST_ROWS = 16


def verdict_text(analysis: Analysis) -> str:
    blocks = [textwrap.fill(sentences, _WIDTH) for sentences in _verdicts(analysis)]
    if analysis.findings:
        blocks.append(_states_table(analysis))
    for index in analysis.picked:
        blocks += [_onset_table(analysis, index), _modes_table(analysis, index)]
    if analysis.model.units:
        blocks.append(_groups_table(analysis.model))
    blocks += [textwrap.fill(note, _WIDTH) for note in analysis.notes]
    return "\n\n".join(block for block in blocks if block)


def unit_label(model: Model, dimension: str) -> str:
    """The unit of a dimension, a parameter or a species, or nothing where the case gives it none."""
    known = DIMENSIONS.get(dimension, dimension)
    has_one = dimension in (*DIMENSIONS, "T", "E", "A", "length", "time", "1/time", "1/length^2")
    return model.units.label(known) if model.units and has_one else ""


def _amount(model: Model, value: float | None, dimension: str, digits: int = 4) -> str:
    if value is None:
        return "-"
    unit = unit_label(model, dimension)
    return f"{value:.{digits}g}" + (unit[1:] if unit.startswith("1/") else f" {unit}".rstrip())


def _heading(model: Model, title: str, dimension: str) -> str:
    return f"{title} ({unit})" if (unit := unit_label(model, dimension)) else title


def _verdicts(analysis: Analysis) -> list[str]:
    model, findings, picked = analysis.model, analysis.findings, analysis.picked
    what = "coexistence state" if isinstance(model, PaperModel) else "uniform state"
    if len(picked) > 1:
        opening = (
            f"There are {len(picked)} stable {what}s; stability.equilibrium picks one for a run."
        )
        verdicts = [opening, *(f"State {i}. {_verdict(analysis, findings[i])}" for i in picked)]
    elif picked:
        verdicts = [_verdict(analysis, findings[picked[0]])]
    elif not findings:
        verdicts = ["No uniform equilibrium was found, so there is no onset."]
    elif isinstance(model, PaperModel) and all(
        one.equilibrium.kind != "coexistence" for one in findings
    ):
        verdicts = [
            f"There is no coexistence state{'' if analysis.complete else ' among those found'}, and so no onset."
        ]
    else:
        verdicts = [f"No {what} is stable without space, so there is no onset."]
    if has_closed_form(model):
        groups, scales = paper_form(Uniform(model))
        index = groups["sigma0"] / groups["delta"]
        rate = _amount(model, abs(1 - index) / scales["time"], "1/time")
        fate = f"a small tumour {'grows' if index < 1 else 'shrinks'} at the rate {rate}"
        fate = "linear theory does not decide the fate of a small tumour" if index == 1 else fate
        verdicts.append(
            f"The control index sigma0/delta is {index:.4g}: in tumour-free tissue, {fate}."
        )
    return verdicts


def _verdict(analysis: Analysis, finding: Finding) -> str:
    model, path, onset, dominant = analysis.model, analysis.path, finding.onset, finding.dominant
    if not finding.equilibrium.attracts:
        return f"The state is {_stability(finding.equilibrium)} without space, so it has no onset."
    if dominant.growth > 0:
        rate = _amount(model, dominant.growth, "1/time")
        words = [
            f"A pattern forms. Its fastest mode grows at the rate {rate}, {_looks(model, dominant)}."
        ]
    else:
        words = ["No pattern forms: no small perturbation of the uniform state grows."]
        if finding.dispersion.bands:
            words.append("A band of wavelengths would grow, but this domain has no mode in it.")
    if path is None:
        return " ".join(words)
    name = path.parameter
    now = float(Uniform(model).values[name])
    if onset is None:
        span = "upward" if math.isinf(path.end) else f"to {path.end:g}"
        words.append(
            f"There is no onset: no {name} from {path.start:g} {span} destabilises the state."
        )
    elif onset.kind == "diffusion":
        words.append(
            f"Diffusion alone destabilises the state at {name} = {_amount(model, onset.value, name)}."
        )
    elif onset.at_start:
        words.append(
            f"Modes grow at the start of the range already, at {name} = {_amount(model, onset.value, name)}."
        )
    else:
        ratio = f", or {now / onset.value:.3g} times that" if now * onset.value > 0 else ""
        words.append(
            f"The onset is {onset.kind}, at {name}_c = {_amount(model, onset.value, name, 6)}, "
            f"{_looks(model, onset)}; the case has {name} = {_amount(model, now, name, 6)}{ratio}."
        )
    return " ".join(words)


def _looks(model: Model, mode: Mode) -> str:
    space = (
        f"with wavelength {_amount(model, mode.wavelength, 'length')}"
        if mode.mu
        else "in the uniform mode"
    )
    return space + (
        f" and {'' if mode.mu else 'with '}period {_amount(model, mode.period, 'time')}"
        * bool(mode.period)
    )


def _stability(one: Equilibrium) -> str:
    return (
        "stable"
        if one.stable_without_space
        else "unstable"
        if one.eigenvalues[0].real > 0
        else "marginal"
    )


def _table(title: str, rows: Sequence[Sequence[object]]) -> str:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows)]
    lines = (
        "  " + "  ".join(f"{cell!s:{width}}" for cell, width in zip(row, widths)).rstrip()
        for row in rows
    )
    return "\n".join([title, *lines])


def _states_table(analysis: Analysis) -> str:
    model, name = analysis.model, analysis.path.parameter if analysis.path else ""
    species = [_heading(model, species, species) for species in model.species]
    growth, onset = _heading(model, "growth", "1/time"), f"{name}_c" if name else "onset"
    rows: list[list[object]] = [["#", "kind", *species, "without space", growth, onset]]
    for index, finding in enumerate(analysis.findings):
        one, value = finding.equilibrium, f"{finding.onset.value:.7g}" if finding.onset else "-"
        state = [f"{amount:.7g}" for amount in one.state.values()]
        rows.append(
            [index, one.kind, *state, _stability(one), f"{finding.dominant.growth:.4g}", value]
        )
    return _table("Uniform states", rows)


def _onset_table(analysis: Analysis, index: int) -> str:
    model, finding = analysis.model, analysis.findings[index]

    def described(onset: Onset) -> str:
        mu = _amount(model, onset.mu, "1/length^2", 6)
        return f"{onset.parameter}_c = {_amount(model, onset.value, onset.parameter, 8)}, {onset.kind}, mu = {mu}"

    onsets = {
        "onset on this domain": finding.onset,
        "over all wavenumbers": finding.unbounded_onset,
        "on the case's cells": finding.grid_onset,
    }
    rows = [[title, described(onset)] for title, onset in onsets.items() if onset]
    for low, high in finding.dispersion.bands:
        rows.append(
            ["unstable band", f"mu from {low:.5g} to {_amount(model, high, '1/length^2', 5)}"]
        )
    if finding.sensitivities:
        strongest = sorted(finding.sensitivities.items(), key=lambda entry: -abs(entry[1]))
        entries = [f"{name} {value:+.2f}" for name, value in strongest]
        lines = [", ".join(entries[start : start + 5]) for start in range(0, len(entries), 5)]
        rows += [["" if i else "% of onset per 1 % of", line] for i, line in enumerate(lines)]
    return _table(f"State {index}", rows) if rows else ""


def _modes_table(analysis: Analysis, index: int) -> str:
    model, finding = analysis.model, analysis.findings[index]
    eigenvalues, marks = finding.eigenvalues, {}
    for mark, mode in (("fastest", finding.dominant), ("onset", finding.onset)):
        if mode and mode.mu <= eigenvalues[-1]:
            marks[mark] = int(abs(eigenvalues - mode.mu).argmin())
    last = max(
        _MOST_ROWS - 1,
        *marks.values(),
        *np.flatnonzero(finding.dispersion.growth(eigenvalues) > 0)[-1:] + 1,
        0,
    )
    shown = sorted(
        {
            *np.linspace(0, min(last, len(eigenvalues) - 1), _MOST_ROWS).astype(int).tolist(),
            *marks.values(),
        }
    )
    closed = None
    if (
        finding.onset
        and finding.equilibrium.attracts
        and math.isinf(analysis.path.end if analysis.path else 0)
    ):
        closed = thresholds_of(Uniform(model), finding.equilibrium.vector, eigenvalues[shown])
    titles = {"mu": "1/length^2", "wavelength": "length", "growth": "1/time", "frequency": "1/time"}
    heads = [_heading(model, title, dimension) for title, dimension in titles.items()]
    rows: list[list[object]] = [["#", *heads, *["own onset"] * bool(closed), ""]]
    for row, k in enumerate(shown):
        mode = finding.dispersion.mode(eigenvalues[k])
        numbers = [mode.mu, mode.wavelength or math.inf, mode.growth, mode.frequency]
        numbers += [min(values[row] for values in closed.values())] if closed else []
        cells = [f"{number:.5g}" if math.isfinite(number) else "-" for number in numbers]
        rows.append([k, *cells, ", ".join(mark for mark in marks if marks[mark] == k)])
    return _table(f"{'Modes' if shown[-1] < len(shown) else 'Some modes'} of state {index}", rows)


def _groups_table(model: Model) -> str:
    groups, scales = paper_form(Uniform(model))
    entries = [f"{name} = {value:.6g}" for name, value in groups.items()]
    entries += [""] * (-len(entries) % 4)
    units = ", ".join(f"{name} {_amount(model, value, name, 6)}" for name, value in scales.items())
    rows = [entries[start : start + 4] for start in range(0, len(entries), 4)]
    return f"{_table('Nondimensional groups', rows)}\n  scales: {units}"
