"""The document that `fem-tumour stability --json` prints."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem_tumour.case import Case
from fem_tumour.model.physical import GROUP_OF
from fem_tumour.model.tumour_immune import EQUATIONS
from fem_tumour.prediction.analysis import Analysis, Finding, analyse
from fem_tumour.stability.branch import Branch
from fem_tumour.stability.hurwitz import routh_hurwitz
from fem_tumour.stability.linear import Mode, linearised
from fem_tumour.stability.paper_form import has_closed_form, paper_form
from fem_tumour.stability.threshold import Onset
from fem_tumour.stability.uniform import Uniform

type JsonObject = dict[str, Any]

# The keys of an equilibrium that have units. Its modes have `physical` keys of their own.
_KEYS_WITH_UNITS = ("state", "growth", "eigenvalues", "unstable_bands", "invasion_rate")


@dataclass(frozen=True)
class _Scales:
    """What counts as 1 in the document. The defaults leave the case's own names and units."""

    length: float = 1
    time: float = 1
    renamed: dict[str, tuple[str, float]] = field(default_factory=dict)
    """The nondimensional name and the scale of a species, or of the parameter of the onset."""

    def name_and_value(self, name: str, value: float) -> tuple[str, float]:
        new_name, scale = self.renamed.get(name, (name, 1))
        return new_name, value / scale


def stability_document(case: Case) -> dict[str, Any]:
    """All that linear theory says about a case, as `fem-tumour stability --json` prints it.

    In a physical case the values are nondimensional, and each `physical` key has the same in the
    case's units. The call is not collective: it uses the calling rank alone.

    Args:
        case: Its model, its domain and its [stability] table are used.

    Returns:
        Plain lists, dictionaries and numbers, with None for what does not exist. The main keys are
        `parameters` and `equilibria`, and the manual's page on stability lists them all.

    Raises:
        InputError: If the model varies in space or time, a species crosses the boundary, or the
            [stability] table does not fit the model.

    Example:
        >>> import fem_tumour as ft
        >>> document = ft.stability_document(ft.Case(ft.TumourImmune(), ft.Interval(10)))
        >>> state = document["equilibria"][document["chosen"]]
        >>> state["kind"], round(state["onset"]["value"], 4)
        ('coexistence', 12.4787)
    """
    return document_of(analyse(case))


def document_of(analysis: Analysis) -> JsonObject:
    """The document of an analysis that is already made."""
    model = analysis.model
    uniform = Uniform(model)
    parameters = {name: uniform.values[name] for name in model.parameters if name in uniform.values}
    in_own_units = _body(analysis, _Scales())
    if model.units is None:
        return _plain({"parameters": parameters, **in_own_units})

    body = _body(analysis, _nondimensional_scales(analysis))
    for entry, physical_entry in zip(body["equilibria"], in_own_units["equilibria"]):
        _attach_physical(entry, physical_entry)

    groups, scales = paper_form(uniform)
    physical = {"units": dict(vars(model.units)), "parameters": parameters, "scales": scales}
    return _plain({"parameters": groups, **body, "physical": physical})


def _nondimensional_scales(analysis: Analysis) -> _Scales:
    """The scales of the paper's Section 2.3."""
    uniform = Uniform(analysis.model)
    scales = paper_form(uniform).scales
    renamed = {
        species: (symbol, scales[species])
        for species, symbol in zip(analysis.model.species, EQUATIONS)
    }
    if analysis.path and analysis.path.parameter in GROUP_OF:
        # A group is proportional to its parameter.
        parameter = analysis.path.parameter
        group = GROUP_OF[parameter]
        group_at_one = paper_form(uniform.changed({parameter: 1.0})).groups[group]
        renamed[parameter] = (group, 1 / group_at_one)
    return _Scales(scales["length"], scales["time"], renamed)


def _attach_physical(entry: JsonObject, physical: JsonObject) -> None:
    """Give a nondimensional equilibrium, and each of its modes, the same in the case's units."""
    for key in ("onset", "dominant"):
        if entry[key]:
            entry[key]["physical"] = physical[key]
    for mode, physical_mode in zip(entry["modes"], physical["modes"]):
        mode["physical"] = physical_mode
    entry["physical"] = {key: physical[key] for key in _KEYS_WITH_UNITS if key in physical}


def _body(analysis: Analysis, scales: _Scales) -> JsonObject:
    estimated_above = analysis.estimated_above
    return {
        "equilibria": [_equilibrium(analysis, finding, scales) for finding in analysis.findings],
        "chosen": analysis.picked[0] if len(analysis.picked) == 1 else None,
        "complete": analysis.complete,
        "modes_estimated_above": estimated_above and estimated_above * scales.length**2,
        "notes": analysis.notes,
    }


def _equilibrium(analysis: Analysis, finding: Finding, scales: _Scales) -> JsonObject:
    equilibrium = finding.equilibrium
    time = scales.time
    area = scales.length**2

    entry: JsonObject = {
        "kind": equilibrium.kind,
        "state": dict(scales.name_and_value(*item) for item in equilibrium.state.items()),
        "stable_without_space": equilibrium.stable_without_space,
        "eigenvalues": [[rate.real * time, rate.imag * time] for rate in equilibrium.eigenvalues],
    }
    if equilibrium.conserved:
        entry["conserved_totals"] = equilibrium.conserved
    if equilibrium.kind == "tumour-free" and has_closed_form(analysis.model):
        form = paper_form(Uniform(analysis.model))
        entry["control_index"] = form.control_index
        entry["invasion_rate"] = form.invasion_rate * time

    growth = finding.dominant.growth * time
    return entry | {
        "growth": growth,
        "dominant": _mode(finding.dominant, finding, scales) | {"growth": growth},
        "unstable_bands": [[low * area, high * area] for low, high in finding.dispersion.bands],
        "onset": _onset(analysis, finding, finding.onset, scales) if finding.onset else None,
        "modes": _listed_modes(finding, scales),
    }


def _listed_modes(finding: Finding, scales: _Scales) -> list[JsonObject]:
    eigenvalues = finding.eigenvalues * scales.length**2
    leading_rates = finding.dispersion.rates(finding.eigenvalues)[:, 0] * scales.time
    return [
        {"mu": mu, "growth": rate.real, "frequency": abs(rate.imag)}
        for mu, rate in zip(eigenvalues.tolist(), leading_rates.tolist())
    ]


def _mode(mode: Mode, finding: Finding, scales: _Scales) -> JsonObject:
    scaled = Mode(
        mu=mode.mu * scales.length**2,
        growth=mode.growth * scales.time,
        frequency=mode.frequency * scales.time,
    )
    return {
        "mu": scaled.mu,
        "frequency": scaled.frequency,
        "wavelength": scaled.wavelength,
        "period": scaled.period,
        "index": finding.index_of(mode),
    }


def _onset(analysis: Analysis, finding: Finding, onset: Onset, scales: _Scales) -> JsonObject:
    parameter, value = scales.name_and_value(onset.parameter, onset.value)
    entry = {
        "parameter": parameter,
        "value": value,
        "kind": onset.kind,
        **_mode(onset, finding, scales),
        "at_start": onset.at_start,
        "all_wavenumbers": _brief_onset(finding.unbounded_onset, scales),
        "discrete": _brief_onset(finding.grid_onset, scales),
        "sensitivities": finding.sensitivities,
        "branch": _branch(onset.branch, onset, scales) if onset.branch else None,
        "branch_note": onset.branch_note,
        "planforms": _planforms(finding.unbounded_onset, scales),
    }
    if len(onset.state) == 3 and finding.dispersion.unknowns.are_plain:
        critical = Uniform(analysis.model, {onset.parameter: onset.value})
        matrix = linearised(critical, np.array(onset.state)).matrix(onset.mu)
        a1, a2, a3 = routh_hurwitz(matrix * scales.time)
        entry["routh_hurwitz"] = {"a1": a1, "a2": a2, "a3": a3}
    return entry


def _branch(branch: Branch, onset: Onset, scales: _Scales) -> JsonObject:
    amplitude = branch.amplitude
    return vars(branch) | {
        "value": scales.name_and_value(onset.parameter, branch.value)[1],
        "amplitude": amplitude and dict(scales.name_and_value(*item) for item in amplitude.items()),
        "frequency_shift": branch.frequency_shift and branch.frequency_shift * scales.time,
        "mode": branch.mode and list(branch.mode),
        "rivals": [_branch(rival, onset, scales) for rival in branch.rivals],
    }


def _planforms(unbounded: Onset | None, scales: _Scales) -> JsonObject | None:
    if unbounded is None or unbounded.planforms is None:
        return None
    branches = unbounded.planforms.branches
    return vars(unbounded.planforms) | {
        "branches": {name: _branch(one, unbounded, scales) for name, one in branches.items()}
    }


def _brief_onset(onset: Onset | None, scales: _Scales) -> JsonObject | None:
    if onset is None:
        return None
    _, value = scales.name_and_value(onset.parameter, onset.value)
    return {"value": value, "kind": onset.kind, "mu": onset.mu * scales.length**2}


def _plain(entries: JsonObject) -> JsonObject:
    """The same without NumPy's types, and with None in place of infinity and NaN."""
    return {key: _plain_value(value) for key, value in entries.items()}


def _plain_value(value: object) -> object:
    if isinstance(value, dict):
        return _plain(value)
    if isinstance(value, list):
        return [_plain_value(entry) for entry in value]
    if isinstance(value, float | np.ndarray):
        # The sum turns -0 into 0.
        return float(value) + 0.0 if math.isfinite(value) else None
    return value
