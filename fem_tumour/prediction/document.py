"""The document that `fem-tumour stability --json` prints."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_tumour.case import Case
from fem_tumour.model.physical import GROUP_OF
from fem_tumour.model.tumour_immune import EQUATIONS
from fem_tumour.prediction.analysis import Analysis, Finding, analyse
from fem_tumour.stability.hurwitz import routh_hurwitz
from fem_tumour.stability.linear import Mode, linearised
from fem_tumour.stability.states import has_closed_form, paper_form
from fem_tumour.stability.threshold import Onset
from fem_tumour.stability.uniform import Uniform


@dataclass(frozen=True)
class _Scales:
    """What counts as 1 in one form of the document."""

    length: float
    time: float
    species: dict[str, tuple[str, float]]
    """For each species, its name in this form and its unit."""
    parameter: tuple[str, float]
    """The same for the parameter of the onset."""


def stability_document(case: Case) -> dict[str, Any]:
    """Plain lists, dictionaries and numbers, with None for what does not exist. It uses the calling rank alone."""
    return document_of(analyse(case))


def document_of(analysis: Analysis) -> dict[str, Any]:
    """In a physical case the keys are nondimensional, and each `physical` key has the same in the case's units."""
    model, uniform = analysis.model, Uniform(analysis.model)
    searched = analysis.path.parameter if analysis.path else ""
    values = {name: uniform.values[name] for name in model.parameters if name in uniform.values}
    own = _Scales(1, 1, {name: (name, 1) for name in model.species}, (searched, 1))
    if model.units is None:
        return _plain({"parameters": values, **_body(analysis, own)})

    groups, sizes = paper_form(uniform)
    renamed = {name: (short, sizes[name]) for name, short in zip(model.species, EQUATIONS)}
    parameter = own.parameter
    if searched in GROUP_OF:
        parameter = (
            GROUP_OF[searched],
            1 / paper_form(uniform.changed({searched: 1.0}))[0][GROUP_OF[searched]],
        )
    body = _body(
        analysis, _Scales(sizes["length"], sizes["time"], own.species | renamed, parameter)
    )
    physical = _body(analysis, own)
    for entry, twin in zip(body["equilibria"], physical.pop("equilibria")):
        for part, twin_part in [(entry[key], twin[key]) for key in ("onset", "dominant")]:
            if part:
                part["physical"] = twin_part
        for part, twin_part in zip(entry["modes"], twin["modes"]):
            part["physical"] = twin_part
        keys = ("state", "growth", "eigenvalues", "unstable_bands", "invasion_rate")
        entry["physical"] = {key: twin[key] for key in keys if key in twin}
    stated = {"units": dict(vars(model.units)), "parameters": values, "scales": sizes}
    return _plain({"parameters": groups, **body, "physical": stated})


def _body(analysis: Analysis, scales: _Scales) -> dict[str, Any]:
    above = analysis.estimated_above
    return {
        "equilibria": [_equilibrium(analysis, finding, scales) for finding in analysis.findings],
        "chosen": analysis.picked[0] if len(analysis.picked) == 1 else None,
        "complete": analysis.complete,
        "modes_estimated_above": above and above * scales.length**2,
        "notes": analysis.notes,
    }


def _equilibrium(analysis: Analysis, finding: Finding, scales: _Scales) -> dict[str, Any]:
    one, area, time = finding.equilibrium, scales.length**2, scales.time
    entry: dict[str, Any] = {
        "kind": one.kind,
        "state": {
            scales.species[name][0]: value / scales.species[name][1]
            for name, value in one.state.items()
        },
        "stable_without_space": one.stable_without_space,
        "eigenvalues": [[rate.real * time, rate.imag * time] for rate in one.eigenvalues],
    }
    if one.conserved:
        entry["conserved_totals"] = one.conserved
    if one.kind == "tumour-free" and has_closed_form(analysis.model):
        groups, sizes = paper_form(Uniform(analysis.model))
        index = groups["sigma0"] / groups["delta"]
        entry |= {"control_index": index, "invasion_rate": (1 - index) / sizes["time"] * time}
    rates = finding.dispersion.rates(finding.eigenvalues)[:, 0] * time
    columns = (finding.eigenvalues * area).tolist(), rates.real.tolist(), abs(rates.imag).tolist()
    return entry | {
        "growth": finding.dominant.growth * time,
        "dominant": _mode(finding.dominant, finding, scales)
        | {"growth": finding.dominant.growth * time},
        "unstable_bands": [[low * area, high * area] for low, high in finding.dispersion.bands],
        "onset": finding.onset and _onset(analysis, finding, finding.onset, scales),
        "modes": [
            {"mu": mu, "growth": growth, "frequency": frequency}
            for mu, growth, frequency in zip(*columns)
        ],
    }


def _mode(mode: Mode, finding: Finding, scales: _Scales) -> dict[str, Any]:
    scaled = Mode(
        mode.mu * scales.length**2, mode.growth * scales.time, mode.frequency * scales.time
    )
    listed = mode.mu <= finding.eigenvalues[-1]
    return {
        "mu": scaled.mu,
        "frequency": scaled.frequency,
        "wavelength": scaled.wavelength,
        "period": scaled.period,
        "index": int(abs(finding.eigenvalues - mode.mu).argmin()) if listed else None,
    }


def _onset(analysis: Analysis, finding: Finding, onset: Onset, scales: _Scales) -> dict[str, Any]:
    name, unit = scales.parameter

    def brief(other: Onset | None) -> dict[str, Any] | None:
        return (
            {"value": other.value / unit, "kind": other.kind, "mu": other.mu * scales.length**2}
            if other
            else None
        )

    entry = {
        "parameter": name,
        "value": onset.value / unit,
        "kind": onset.kind,
        **_mode(onset, finding, scales),
    }
    entry |= {"at_start": onset.at_start, "all_wavenumbers": brief(finding.unbounded_onset)}
    entry |= {"discrete": brief(finding.grid_onset), "sensitivities": finding.sensitivities}
    if len(onset.state) == 3:
        critical = linearised(
            Uniform(analysis.model, {onset.parameter: onset.value}), np.array(onset.state)
        )
        entry["routh_hurwitz"] = dict(
            zip(("a1", "a2", "a3"), routh_hurwitz(critical.matrix(onset.mu) * scales.time))
        )
    return entry


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    if isinstance(value, float | np.ndarray):
        return float(value) + 0.0 if math.isfinite(value) else None
    return value
