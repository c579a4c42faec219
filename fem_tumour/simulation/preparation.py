"""From a case to an operator and an initial state on a mesh.

All that can be refused is refused here, before any work. Whatever depends on the mesh is built in
`prepare_on`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import Any

import numpy as np
from mpi4py import MPI

from fem_tumour.case import Case
from fem_tumour.diagnostics.bounds import Bounds
from fem_tumour.discretisation.cell_means import cell_means, jumps_in_space, means_across_jumps
from fem_tumour.discretisation.coupled_operator import CoupledOperator, is_coupled
from fem_tumour.discretisation.operator import Operator
from fem_tumour.discretisation.point_value import is_in_tissue
from fem_tumour.discretisation.regrowth import Regrowth
from fem_tumour.discretisation.scheme import Scheme, discretise
from fem_tumour.errors import InputError
from fem_tumour.mesh.distribute import distribute
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.model.algebra import Operand
from fem_tumour.model.expression import number
from fem_tumour.model.system import Model
from fem_tumour.model.unknowns import with_species_alone
from fem_tumour.model.values import FromArray, Value, formulas_of
from fem_tumour.parallel import on_root, together
from fem_tumour.prediction.expected_pattern import expected_pattern
from fem_tumour.simulation import coefficient_checks
from fem_tumour.simulation.doses import Doses, find_doses
from fem_tumour.simulation.events import lowest_allowed
from fem_tumour.simulation.timeline import Sample, Timeline

_MOST_DOSES_SAMPLED = 200


@dataclass(frozen=True, eq=False)
class Prepared:
    """A case on its mesh, checked and ready to be stepped.

    Attributes:
        case: With numbers in place of names such as `xi_c`, and with every unknown as a species.
        timeline: The times to land on.
        scheme: The model on the mesh.
        operator: The scheme's right-hand side, under the case's assembly.
        start: (own cells, species) values at t = 0, before any event.
        measure: The length, area or volume of the whole domain.
        diffusivities: The largest of each species.
        prediction: The pattern that linear theory expects, where it has an answer.
        regrowth: Which species can grow back from next to nothing.
        doses: When coefficients change fast.
        bounds: The paper's a priori bounds, where they hold.
    """

    case: Case
    timeline: Timeline
    scheme: Scheme
    operator: Operator
    start: np.ndarray
    measure: float
    diffusivities: list[float]
    prediction: dict[str, Any] | None
    regrowth: Regrowth
    doses: Doses
    bounds: Bounds | None

    @property
    def mesh(self) -> Mesh:
        return self.scheme.mesh


def prepare(case: Case, comm: MPI.Comm) -> Prepared:
    """Collective."""
    case = with_predicted_values(case, comm)
    # Before the mesh, which may take long to make: it refuses bad times.
    timeline = Timeline(case)
    mesh = mesh_of(case, comm)
    _check_probes(case, mesh)

    as_written = case
    case = in_species_alone(case, mesh)
    if case is not as_written:
        timeline = Timeline(case)

    # Under `accuracy` the start on the case's own cells is only checked.
    is_glance = case.solver.accuracy is not None
    return prepare_on(mesh, case, timeline, start_at_centroids=is_glance)


def in_species_alone(case: Case, mesh: Mesh) -> Case:
    """Collective. The case with every unknown as a species."""
    model = with_species_alone(case.model, mesh.measure())
    if model is case.model:
        return case
    # These are only first guesses. Unlike 0, they can be divided by.
    guesses: dict[str, Value] = dict.fromkeys(model.species, number(1))
    return replace(case, model=model, initial=guesses | case.start)


def prepare_on(
    mesh: Mesh, case: Case, timeline: Timeline, *, start_at_centroids: bool = False
) -> Prepared:
    """Collective. The timeline gains the jumps that depend on the cells."""
    scheme = scheme_of(case, mesh)
    prediction = on_root(mesh.comm, lambda: expected_pattern(case.model, case.search))
    return prepare_with(scheme, case, timeline, prediction, start_at_centroids=start_at_centroids)


def prepare_with(
    scheme: Scheme,
    case: Case,
    timeline: Timeline,
    prediction: dict[str, Any] | None,
    *,
    operator: Operator | None = None,
    start_at_centroids: bool = False,
) -> Prepared:
    """Collective. The same, given the case's scheme, and its operator if there is one already."""
    mesh = scheme.mesh
    comm = mesh.comm
    scheme.values.spread_cells(case.start, "initial")

    with together(comm):
        with_ghosts = _initial_state(case, scheme, scheme.takes_means and not start_at_centroids)
        coefficient_checks.check_varying_parameters(scheme, timeline)
        coefficient_checks.check_later_times(scheme, timeline)
        diffusivities = coefficient_checks.largest_diffusivities(scheme, timeline, with_ghosts)
        dirichlet = coefficient_checks.highest_dirichlet_values(scheme, timeline, with_ghosts)
    highest = np.maximum(with_ghosts.max(axis=0, initial=0), dirichlet)
    diffusivities, highest = np.max(comm.allgather([diffusivities, highest]), axis=0)
    scheme.coefficients.raise_ceilings(highest)

    start = scheme.state_with(with_ghosts[: mesh.owned])
    measure = mesh.measure()

    doses = find_doses(case, scheme, timeline)
    regrowth = _regrowth(scheme, timeline, doses)
    timeline.add_unheld_jumps(doses.jumps)

    operator = operator or operator_of(case, scheme)
    return Prepared(
        case=case,
        timeline=timeline,
        scheme=scheme,
        operator=operator,
        start=start,
        measure=measure,
        diffusivities=diffusivities.tolist(),
        prediction=prediction,
        regrowth=regrowth,
        doses=doses,
        bounds=_a_priori_bounds(scheme, operator, start, measure),
    )


def moved_to(prepared: Prepared, mesh: Mesh) -> Prepared:
    """Collective. The case on another mesh in the middle of a run. Its `start` is the old one."""
    case = prepared.case
    scheme = scheme_of(case, mesh)
    prepared = replace(prepared, scheme=scheme, operator=operator_of(case, scheme))
    if not len(prepared.doses.jumps):
        return prepared

    timeline = Timeline(case)
    doses = find_doses(case, scheme, timeline)
    timeline.add_unheld_jumps(doses.jumps)
    return replace(prepared, timeline=timeline, doses=doses)


def scheme_of(case: Case, mesh: Mesh) -> Scheme:
    """Collective."""
    return discretise(
        case.model,
        mesh,
        flux=case.solver.taxis_flux,
        takes_means=case.solver.taxis_flux == "high-order" or case.solver.accuracy is not None,
        signed=case.solver.allows_negative_values,
        seed=case.seed,
        placement=on_root(mesh.comm, lambda: case.placement),
    )


def with_predicted_values(case: Case, comm: MPI.Comm) -> Case:
    """Collective. The case with numbers in place of names such as `xi_c` and `u_eq`."""
    names = case.predicted_names
    if not names:
        return case
    from fem_tumour.prediction.resolve import predicted_values

    try:
        values = on_root(
            comm, lambda: predicted_values(case.model, case.domain, case.search, names)
        )
        return case.resolved(values)
    except InputError as error:
        names_in_default_start = {f"{name}_eq" for name in case.model.species}
        if case.initial or names != names_in_default_start:
            raise
        raise InputError(
            f"[initial] is left out, so the run would start from a uniform state. {error}"
        ) from None


def mesh_of(case: Case, comm: MPI.Comm) -> Mesh:
    """Collective. With the boundaries and the cell arrays that the case names."""
    boundaries = {condition.boundary for condition in case.model.conditions}
    values = [*case.model.parameters.values(), *case.start.values()]
    arrays = {value.name for value in values if isinstance(value, FromArray)}
    return distribute(case.domain, comm, sorted(boundaries), sorted(arrays))


def _check_probes(case: Case, mesh: Mesh) -> None:
    """Collective."""
    for name, measure in case.model.measures.items():
        if not measure.at:
            continue
        point = measure.point(case.model.expand)
        if len(measure.at) < mesh.dimension or not is_in_tissue(mesh, point):
            raise InputError(
                f"measures.{name}.at = [{', '.join(map(str, measure.at))}] is no point of the "
                f"tissue, which has {mesh.dimension} dimensions. Give one that lies in it."
            )


def _initial_state(case: Case, scheme: Scheme, takes_means: bool) -> np.ndarray:
    """(cells, species), with ghost cells."""
    state = np.empty((len(scheme.mesh.original), len(case.start)))
    for field, (name, value) in zip(state.T, case.start.items()):
        values = _start_of_species(scheme, value, f"initial.{name}", takes_means)
        # A run accepts values this far below 0, so its frames hold them. In a start they stand
        # for 0.
        is_signed = case.model.species[name].signed
        lowest = lowest_allowed(case.model, case.solver, name)
        scheme.values.check(values, f"initial.{name}", lowest=lowest)
        field[:] = (
            values if is_signed or case.solver.allows_negative_values else np.maximum(values, 0)
        )
    return state


def _start_of_species(scheme: Scheme, value: Value, place: str, takes_means: bool) -> Operand:
    evaluate = methodcaller("__call__", value, place)
    if not takes_means:
        return evaluate(scheme.values)
    return mean_for_start(scheme.model, value)(scheme.values, evaluate)


def mean_for_start(model: Model, value: Value) -> Callable[..., Operand]:
    """The function of cell_means.py that suits an initial value."""
    jumps = any(jumps_in_space(model.expand(each)) for each in formulas_of(value))
    return means_across_jumps if jumps else cell_means


def operator_of(case: Case, scheme: Scheme) -> Operator:
    """Collective."""
    local = _local_operator(case, scheme)
    return CoupledOperator(local) if is_coupled(case.model) else local


def _local_operator(case: Case, scheme: Scheme) -> Operator:
    if case.solver.assembly == "ufl":
        from fem_tumour.discretisation.ufl_operator import UflOperator

        return UflOperator(scheme)
    from fem_tumour.discretisation.compiled.compiled_operator import CompiledOperator

    return CompiledOperator(scheme)


def _regrowth(scheme: Scheme, timeline: Timeline, doses: Doses) -> Regrowth:
    """Collective. It needs the range of each coefficient over all cells and times."""
    model = scheme.model
    coefficients = scheme.coefficients

    samples: list[Sample] = []
    names = set().union(*(formula.names for _, formula in model.formulas()))
    if model.varies_in_time(names):
        stride = 1 + len(doses.times) // _MOST_DOSES_SAMPLED
        samples += timeline.samples()
        samples += [(t, timeline.middle(t)) for t in doses.times[::stride].tolist()]
    # This one comes last, so that the coefficients are left at the start.
    samples.append((0.0, timeline.middle(0.0)))

    least, greatest = np.inf, -np.inf
    for t, middle in samples:
        coefficients.hold(t, middle)
        least_now = np.concatenate([coefficients.scalars, coefficients.fields.min(axis=0)])
        greatest_now = np.concatenate([coefficients.scalars, coefficients.fields.max(axis=0)])
        least = np.fmin(least, least_now)
        greatest = np.fmax(greatest, greatest_now)

    comm = scheme.mesh.comm
    least_of_all = np.min(comm.allgather(least), axis=0)
    greatest_of_all = np.max(comm.allgather(greatest), axis=0)
    return Regrowth(model, scheme.terms, least_of_all, greatest_of_all)


def _a_priori_bounds(
    scheme: Scheme, operator: Operator, start: np.ndarray, measure: float
) -> Bounds | None:
    """Collective."""
    if not Bounds.apply_to(scheme.model):
        return None
    _, own_highest, own_masses = operator.statistics(start)
    comm = scheme.mesh.comm
    highest_tumour = max(comm.allgather(own_highest[0]))
    masses = np.sum(comm.allgather(own_masses), axis=0)
    return Bounds(scheme.model, measure, highest_tumour, masses.tolist())
