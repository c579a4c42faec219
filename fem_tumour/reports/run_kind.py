"""What a run is: an invasion, a treatment, a pattern, several of these, or none."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fem_tumour.diagnostics import verdict
from fem_tumour.diagnostics.response import Response, response
from fem_tumour.model.system import Model
from fem_tumour.plotting.labels import Labels
from fem_tumour.prediction.proliferation import multiplying_species
from fem_tumour.results.fronts import Front, find_fronts
from fem_tumour.results.result import Result
from fem_tumour.results.result_columns import (
    compartments,
    followed_contrast,
    measures,
    pattern_column,
)
from fem_tumour.results.schedule import Schedule, model_of

BURDEN = "burden"
"""A measure of this name takes the place of the species' masses."""


@dataclass(frozen=True, eq=False)
class RunKind:
    """What the report has to speak of."""

    model: Model | None
    """None where the case no longer loads."""
    schedule: Schedule
    growing: list[str]
    """The species that stand for the tumour: those that multiply, or else all."""
    fronts: list[Front]
    burdens: Mapping[str, np.ndarray]
    """At each saved time, by name. Only a treatment has any."""
    responses: Mapping[str, Response]
    is_pattern: bool

    @classmethod
    def of(cls, result: Result) -> RunKind:
        model = model_of(result)
        schedule = Schedule.of(result)
        multiplying = _multiplying_species(result, model)
        fronts = find_fronts(result, multiplying)
        growing = multiplying or list(result.species)

        burdens = _burdens(result, growing)
        start = schedule.start or 0.0
        responses = {
            name: response(result.times, burden, start, schedule.changes)
            for name, burden in burdens.items()
        }
        # A single dose may be no more than a compartment's start.
        responds = bool(compartments(result)) and any(each.nadir for each in responses.values())
        is_treatment = len(result.times) > 1 and (schedule.start is not None or responds)
        if not is_treatment:
            burdens, responses = {}, {}

        is_pattern = _is_pattern(result, is_explained=is_treatment or bool(fronts))
        return cls(model, schedule, growing, fronts, burdens, responses, is_pattern)


def _multiplying_species(result: Result, model: Model | None) -> list[str]:
    """The tumour of a built-in model, and otherwise the species that multiply."""
    if Labels.of(result).roles:
        return [result.species[0]]
    if model is None:
        return list(result.species)
    columns = result.diagnostics
    sizes = {name: columns[f"{name}_max"].max() for name in result.species}
    sizes |= {name: values.max() for name, values in compartments(result).items()}
    sizes |= dict.fromkeys("xyz", abs(result.points).max()) | {"t": result.times[-1]}
    return multiplying_species(model, sizes)


def _burdens(result: Result, species: list[str]) -> dict[str, np.ndarray]:
    own = measures(result).get(BURDEN)
    if own is not None and np.isfinite(own).all():
        return {BURDEN: own}
    masses = {f"mass of {name}": result.diagnostics[f"{name}_mass"] for name in species}
    if len(species) == 1:
        return masses
    return {f"mass of {' + '.join(species)}": np.sum(list(masses.values()), axis=0), **masses}


def _is_pattern(result: Result, *, is_explained: bool) -> bool:
    """`is_explained` says whether a front or a treatment accounts for what the run shows."""
    prediction = result.summary.get("prediction") or {}
    expected = verdict.expected_pattern(prediction.get("growth") or 0, prediction.get("wavelength"))
    is_built_in = bool(Labels.of(result).roles)
    if expected is verdict.ExpectedPattern.FORMS or (is_built_in and not is_explained):
        return True
    # One species that only diffuses and reacts forms no pattern of its own accord.
    if len(result.species) == 1:
        return False

    foci = pattern_column(result, "foci_count")
    if foci[-1] >= max(foci[0] + 2, 3):
        return True
    if is_explained:
        return False

    contrasts = followed_contrast(result)
    starts_uniform = contrasts[0] < verdict.FORMED_CONTRAST
    is_stability_test = bool(prediction) and starts_uniform and contrasts[0] > 0
    # A gradient from a wall or a source does not repeat within the tissue.
    repeats = pattern_column(result, "wavelength")[-1] < 0.6 * np.ptp(result.points, axis=0).max()
    has_formed = starts_uniform and contrasts[-1] >= verdict.FORMED_CONTRAST and repeats
    oscillates = np.isfinite(pattern_column(result, "period")[-1])
    return bool(is_stability_test or has_formed or oscillates)
