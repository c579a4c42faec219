"""Refusing coefficients and boundary conditions that go wrong in some cell, or at some later time.

The model has checked what is constant. These checks need the mesh, and sample the run's times.
Each looks at this rank's cells, and none communicates.
"""

from functools import partial

import numpy as np

from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.discretisation.tensor_checks import check_tensor
from fem_tumour.errors import InputError
from fem_tumour.model.parts import Condition
from fem_tumour.model.rounding import guarded, with_exact_barriers
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.simulation.timeline import Sample, Timeline


def check_varying_parameters(scheme: Scheme, timeline: Timeline) -> None:
    """Work out each, also those of events alone. The paper's must have the signs it assumes."""
    model = scheme.model
    names = set().union(*(formula.names for _, formula in model.formulas()))
    for name in sorted(model.parameters_behind(names)):
        if name in model.constants:
            continue
        value = model.expanded[name]
        place = f"{model.table}.{name}"
        if isinstance(model, PaperModel):
            for t, middle in _samples(timeline, model.varies_in_time([name])):
                model.check_sign(name, scheme.values(value, place, t, middle), varies=True)
        else:
            scheme.values(value, place)


def check_later_times(scheme: Scheme, timeline: Timeline) -> None:
    """The coefficients are finite at t = 0. Check that they stay so."""
    coefficients = scheme.coefficients
    slots = scheme.terms.scalars + scheme.terms.fields
    varying = [i for i, slot in enumerate(slots) if scheme.model.varies_in_time(slot.formula.names)]

    if varying:
        for t, middle in timeline.samples():
            coefficients.hold(t, middle)
            values = [*coefficients.scalars, *coefficients.fields.T]
            for i in varying:
                if not np.isfinite(values[i]).all():
                    place = f"{slots[i].place}: at t = {t:g}, {slots[i].written}"
                    scheme.values.check(values[i], place)
    coefficients.hold(0.0, timeline.middle(0.0))


def largest_diffusivities(scheme: Scheme, timeline: Timeline, start: np.ndarray) -> list[float]:
    """That of each species in the initial state, which has ghost cells. None may be negative."""
    model = scheme.model
    fields = dict(zip(model.species, start.T))

    diffusivities = []
    for name, species in model.species.items():
        place = f"species.{name}.diffusion"
        # A start that is a run's own output may hold 1 + 1e-16 where 1 - n must not be negative.
        diffusion = guarded(with_exact_barriers(species.diffusion, model.species), model)
        largest = 0.0
        names = [
            each for entry in species.terms["diffusion"].formulas.values() for each in entry.names
        ]
        for t, middle in _samples(timeline, model.varies_in_time(names)):
            evaluate = partial(scheme.values, place=place, t=t, hold=middle, more=fields)
            check_tensor(model, name, scheme.mesh, evaluate)
            values = scheme.values(diffusion, place, t, middle, fields)
            scheme.values.check(values, f"{place} = {species.diffusion}", lowest=0)
            largest = max(largest, np.max(values, initial=0))
        diffusivities.append(largest)
    return diffusivities


def highest_dirichlet_values(scheme: Scheme, timeline: Timeline, start: np.ndarray) -> np.ndarray:
    """That of each species, or 0. Every boundary condition is checked on the way."""
    model = scheme.model
    highest = np.zeros(len(model.species))
    if not model.conditions:
        return highest

    names = set().union(*(condition.formula.names for condition in model.conditions))
    for t, middle in _samples(timeline, model.varies_in_time(names)):
        scheme.coefficients.hold(t, middle)
        for condition, values in scheme.boundary_values(start):
            _check_condition(condition, values, t, model.species[condition.species].signed)
            if condition.kind == "value":
                i = list(model.species).index(condition.species)
                highest[i] = values.max(initial=highest[i])
    return highest


def _check_condition(condition: Condition, values: np.ndarray, t: float, is_signed: bool) -> None:
    key = f"boundary.{condition.boundary}.{condition.species}.{condition.kind}"
    place = f"{key} = {condition.formula}"
    if not np.isfinite(values).all():
        raise InputError(
            f"{place} is not a finite number at t = {t:g}. Look for a division by zero."
        )
    if condition.kind == "value" and values.min(initial=0) < 0 and not is_signed:
        raise InputError(f"{place} falls to {values.min():g} at t = {t:g}. It cannot be negative.")


def _samples(timeline: Timeline, varies_in_time: bool) -> list[Sample]:
    return timeline.samples() if varies_in_time else [(0.0, 0.0)]
