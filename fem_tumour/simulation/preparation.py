"""From a case to an operator and a first state. All that can be refused is refused here, before any work."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_tumour.case import Case
from fem_tumour.discretisation.operator import Operator
from fem_tumour.discretisation.regrowth import Regrowth
from fem_tumour.discretisation.scheme import Scheme, discretise
from fem_tumour.errors import InputError
from fem_tumour.mesh.distribute import distribute
from fem_tumour.model.parts import Condition
from fem_tumour.model.rounding import guarded, with_exact_barriers
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.model.values import FromArray
from fem_tumour.parallel import on_root, together
from fem_tumour.prediction.expected_pattern import expected_pattern
from fem_tumour.simulation.doses import Doses, find_doses
from fem_tumour.simulation.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Prepared:
    case: Case
    """With numbers in place of names such as `xi_c`."""
    timeline: Timeline
    operator: Operator
    start: np.ndarray
    measure: float
    diffusivities: list[float]
    """The largest of each species."""
    prediction: dict[str, Any] | None
    regrowth: Regrowth
    doses: Doses


def prepare(case: Case, comm: Any) -> Prepared:
    """Collective."""
    case = _resolved(case, comm)
    model, timeline = case.model, Timeline(case)
    arrays = {
        value.name
        for value in (*model.parameters.values(), *case.start.values())
        if isinstance(value, FromArray)
    }
    mesh = distribute(
        case.domain,
        comm,
        sorted({condition.boundary for condition in model.conditions}),
        sorted(arrays),
    )
    exponential, scale = case.solver.taxis_flux == "exponential", getattr(case.domain, "scale", 1.0)
    scheme = discretise(
        model,
        mesh,
        exponential=exponential,
        signed=case.solver.allows_negative_values,
        seed=case.seed,
        scale=scale,
    )
    with together(comm):
        start = _initial_state(case, scheme)
        _check_assumptions(scheme, timeline)
        _check_later_times(scheme, timeline)
        diffusivities = _diffusivities(scheme, timeline, start)
        levels = np.maximum(start.max(axis=0, initial=0), _boundary_levels(scheme, timeline, start))
    diffusivities, levels = np.max(comm.allgather([diffusivities, levels]), axis=0)
    scheme.coefficients.raise_ceilings(levels)
    measure = comm.allreduce(float(mesh.volumes[: mesh.owned].sum()))
    prediction = on_root(comm, lambda: expected_pattern(model, case.search))
    own = np.ascontiguousarray(start[: mesh.owned])
    doses = find_doses(case, scheme, timeline)
    regrowth = _regrowth(scheme, timeline, doses)
    timeline.add_unheld_jumps(doses.jumps)
    operator = _operator(case, scheme)
    return Prepared(
        case, timeline, operator, own, measure, diffusivities.tolist(), prediction, regrowth, doses
    )


def _resolved(case: Case, comm: Any) -> Case:
    if not (names := case.predicted_names):
        return case
    from fem_tumour.prediction.resolve import predicted_values

    try:
        return case.resolved(
            on_root(comm, lambda: predicted_values(case.model, case.domain, case.search, names))
        )
    except InputError as error:
        if case.initial or names != {f"{name}_eq" for name in case.model.species}:
            raise
        raise InputError(
            f"[initial] is left out, so the run would start from a uniform state. {error}"
        ) from None


def _operator(case: Case, scheme: Scheme) -> Operator:
    if case.solver.assembly == "ufl":
        from fem_tumour.discretisation.ufl_operator import UflOperator

        return UflOperator(scheme)
    from fem_tumour.discretisation.compiled.compiled_operator import CompiledOperator

    return CompiledOperator(scheme)


def _initial_state(case: Case, scheme: Scheme) -> np.ndarray:
    """With ghost cells."""
    state = np.empty((len(scheme.mesh.original), len(case.start)))
    for column, (name, value) in zip(state.T, case.start.items()):
        values = scheme.values(value, f"initial.{name}")
        # A run accepts values this far below 0, so its frames hold them. In a start they stand for 0.
        lowest = -case.solver.positivity_tolerance * scheme.model.size_of(name)
        scheme.values.check(values, f"initial.{name}", lowest=lowest)
        column[:] = values if case.solver.allows_negative_values else np.maximum(values, 0)
    return state


def _times(varies: bool, timeline: Timeline) -> list[tuple[float, float]]:
    return timeline.samples() if varies else [(0.0, 0.0)]


def _check_assumptions(scheme: Scheme, timeline: Timeline) -> None:
    """The model has checked its constant parameters. These are the ones that vary, also those of events alone."""
    model = scheme.model
    for name in sorted(
        model.parameters_behind(n for _, formula in model.formulas() for n in formula.names)
    ):
        if name not in model.constants:
            for t, middle in _times(
                isinstance(model, PaperModel) and model.varies_in_time([name]), timeline
            ):
                values = scheme.values(model.expanded[name], f"{model.table}.{name}", t, middle)
                if isinstance(model, PaperModel):
                    model.check_sign(name, values, varies=True)


def _regrowth(scheme: Scheme, timeline: Timeline, doses: Doses) -> Regrowth:
    """Collective. It needs the range of each slot over all cells and times."""
    coefficients = scheme.coefficients
    in_doses = [
        (t, timeline.middle(t)) for t in doses.times[:: 1 + len(doses.times) // 200].tolist()
    ]
    varies = scheme.model.varies_in_time(
        name for _, formula in scheme.model.formulas() for name in formula.names
    )
    least, greatest = np.inf, -np.inf
    for t, middle in [
        *(timeline.samples() + in_doses if varies else ()),
        (0.0, timeline.middle(0.0)),
    ]:
        coefficients.hold(t, middle)
        least = np.fmin(
            least, np.concatenate([coefficients.scalars, coefficients.fields.min(axis=0)])
        )
        greatest = np.fmax(
            greatest, np.concatenate([coefficients.scalars, coefficients.fields.max(axis=0)])
        )
    comm = scheme.mesh.comm
    return Regrowth(
        scheme.model,
        scheme.terms,
        np.min(comm.allgather(least), 0),
        np.max(comm.allgather(greatest), 0),
    )


def _check_later_times(scheme: Scheme, timeline: Timeline) -> None:
    """The coefficients have been checked at t = 0."""
    coefficients, slots = scheme.coefficients, scheme.terms.scalars + scheme.terms.fields
    varying = [i for i, slot in enumerate(slots) if scheme.model.varies_in_time(slot.formula.names)]
    for t, middle in timeline.samples() if varying else ():
        coefficients.hold(t, middle)
        values = [*coefficients.scalars, *coefficients.fields.T]
        for i in varying:
            if not np.isfinite(values[i]).all():
                scheme.values.check(
                    values[i], f"{slots[i].place}: at t = {t:g}, {slots[i].written}"
                )
    coefficients.hold(0.0, timeline.middle(0.0))


def _diffusivities(scheme: Scheme, timeline: Timeline, start: np.ndarray) -> list[float]:
    model, largest = scheme.model, []
    for name, species in model.species.items():
        place, most = f"species.{name}.diffusion", 0.0
        # A start that is a run's own output may hold 1 + 1e-16 where 1 - n must not be negative.
        diffusion = guarded(with_exact_barriers(species.diffusion, model.species), model)
        for t, middle in _times(model.varies_in_time(species.diffusion.names), timeline):
            values = scheme.values(diffusion, place, t, middle, dict(zip(model.species, start.T)))
            scheme.values.check(values, f"{place} = {species.diffusion}", lowest=0)
            most = max(most, np.max(values, initial=0))
        largest.append(most)
    return largest


def _boundary_levels(scheme: Scheme, timeline: Timeline, start: np.ndarray) -> np.ndarray:
    """The highest fixed value of each species on this rank, once all conditions have been checked."""
    model, levels = scheme.model, np.zeros(start.shape[1])
    varies = model.varies_in_time(
        name for condition in model.conditions for name in condition.formula.names
    )
    for t, middle in _times(varies, timeline) if model.conditions else ():
        scheme.coefficients.hold(t, middle)
        for condition, values in scheme.boundary_values(start):
            _check_condition(condition, values, t)
            if condition.kind == "value":
                i = list(model.species).index(condition.species)
                levels[i] = values.max(initial=levels[i])
    return levels


def _check_condition(condition: Condition, values: np.ndarray, t: float) -> None:
    place = (
        f"boundary.{condition.boundary}.{condition.species}.{condition.kind} = {condition.formula}"
    )
    if not np.isfinite(values).all():
        raise InputError(
            f"{place} is not a finite number at t = {t:g}. Look for a division by zero."
        )
    if condition.kind == "value" and values.min(initial=0) < 0:
        raise InputError(f"{place} falls to {values.min():g} at t = {t:g}. It cannot be negative.")
