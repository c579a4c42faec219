"""`Experiment`: a case that is solved again and again, for other values of some parameters."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from fem_tumour.case import Case
from fem_tumour.discretisation.level_shares import LevelShares
from fem_tumour.discretisation.parameter_rates import ParameterRates
from fem_tumour.discretisation.rebinding import rebind
from fem_tumour.discretisation.semi_discrete import SemiDiscreteSystem
from fem_tumour.errors import InputError, RunError
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.parallel import on_root
from fem_tumour.prediction.expected_pattern import expected_pattern
from fem_tumour.simulation import preparation
from fem_tumour.simulation.sensitivity import refusals
from fem_tumour.simulation.sensitivity.follower import Follower
from fem_tumour.simulation.sensitivity.observations import Observation, Readings
from fem_tumour.simulation.sensitivity.trial import Trial, TrialWithDerivatives
from fem_tumour.simulation.sensitivity.trial_case import TrialCases, changed
from fem_tumour.simulation.timeline import Timeline, is_at_or_before

_MOST_STEPS = 20_000
_MORE_STEPS_FOR_A_JUMP = 200
# Under `solver.accuracy`, rtol is at most this share of it.
_SHARE_OF_ACCURACY = 0.01


@dataclass(frozen=True, eq=False)
class Prediction:
    """What a trial gives. It is the same on every rank.

    Attributes:
        values: (numbers,), those of each observation in turn.
        derivatives: (numbers, parameters), if they were asked for.
        steps: How many the run took.
    """

    values: np.ndarray
    derivatives: np.ndarray | None
    steps: int = 0


class _Kernels:
    """A scheme with its operators. They serve every trial that needs the same compiled code."""

    def __init__(self, case: Case, mesh: Mesh) -> None:
        self._case = case
        self.scheme = preparation.scheme_of(case, mesh)
        if self.scheme.multipoint:
            refusals.check_multipoint(case.model)
        self.operator = preparation.operator_of(case, self.scheme)

    @cached_property
    def for_derivatives(self) -> tuple[SemiDiscreteSystem, ParameterRates]:
        """On an operator of their own, since one keeps the state that it was last given."""
        case = self._case
        operator = preparation.operator_of(case, self.scheme)
        system = SemiDiscreteSystem(operator, case.solver.assembly, None, case.end)
        return system, ParameterRates(operator)


class Experiment:
    """The mesh, its geometry and the kernels are built once. Every method is collective.

    Under `solver.accuracy` the trials have the flux and the cell means of such a run, but stay on
    the case's own cells. The caller must check those against finer ones.

    Args:
        case: Its own values of the parameters must be valid.
        parameter_names: Those to vary. Each must be one number.
        observations: What to predict, at times up to the case's end.
        comm: The ranks that solve each trial together.

    Raises:
        InputError: If the case is wrong, or something in it has no derivative.
    """

    def __init__(
        self,
        case: Case,
        parameter_names: Sequence[str],
        observations: Sequence[Observation],
        comm: MPI.Comm,
    ) -> None:
        names = list(parameter_names)
        refusals.check_choice(case, names)
        if accuracy := case.solver.accuracy:
            rtol = min(case.solver.relative_tolerance, _SHARE_OF_ACCURACY * accuracy)
            case = changed(case, solver=replace(case.solver, rtol=rtol))
        self._end = case.end
        self._count = len(names)
        self._comm = comm
        self._mesh = mesh = preparation.mesh_of(case, comm)
        self._level_shares = cache(lambda: LevelShares(mesh))

        self._cases = TrialCases(case, names, mesh.measure(), comm)
        constants = case.model.constants
        if not constants.keys() >= set(names):
            constants = preparation.with_predicted_values(case, comm).model.constants
        first = self._cases([constants[name] for name in names])
        refusals.check_derivatives(first)

        first = preparation.in_species_alone(first, mesh)
        self._kernels = [_Kernels(first, mesh)]
        self._readings = Readings(first.model, mesh)
        self.observe(observations)
        # What is wrong with the case itself is no failure of a trial.
        self._prepare(first)

    @property
    def cells(self) -> int:
        """How many the mesh has."""
        return self._mesh.index_map.size_global

    @property
    def box(self) -> np.ndarray:
        """(2, 3): the lowest and the highest coordinates of the tissue."""
        points = self._mesh.native.geometry.x
        own = [points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)]
        lows, highs = zip(*self._comm.allgather(own))
        return np.array([np.min(lows, axis=0), np.max(highs, axis=0)])

    def inside(self, points: np.ndarray) -> np.ndarray:
        """For each of (n, 3) points, whether it lies in the tissue, and so can be observed."""
        return self._readings.is_inside(points)

    def observe(self, observations: Sequence[Observation]) -> None:
        """Predict these from now on.

        Raises:
            InputError: If one has an unknown name, or lies outside the tissue or the run.
        """
        for each in observations:
            if not (each.t >= 0 and is_at_or_before(each.t, self._end)):
                raise InputError(
                    f"{each.name} is observed at t = {each.t:g}, but the run goes from 0 to "
                    f"time.end = {self._end:g}."
                )
        self._observed = [(float(each.t), self._readings.of(each)) for each in observations]

    def predict(
        self, values: ArrayLike, derivatives: bool = True, most_steps: int | None = None
    ) -> Prediction:
        """Solve up to the last observation. No result depends on an earlier trial.

        Args:
            values: Those of the parameters, in the model's own units.
            derivatives: Whether to solve for those too. The values are the same either way.
            most_steps: Give up beyond so many. By default 20,000, and 200 for each jump.

        Raises:
            RunError: On all ranks, if the model cannot be solved with these values.
        """
        parameters = np.array(values, float).reshape(self._count)
        try:
            if not np.isfinite(parameters).all():
                raise RunError("a parameter is not a finite number.")
            case = preparation.in_species_alone(self._cases(parameters.tolist()), self._mesh)
            with ExitStack() as stack, np.errstate(all="ignore"):
                trial = self._trial(case, parameters, derivatives, most_steps, stack)
                rows = self._read(trial, 1 + self._count * derivatives)
        except InputError as error:
            raise RunError(str(error)) from None
        if not np.isfinite(rows).all():
            raise RunError("an observation or its derivative is not a finite number.")
        return Prediction(rows[0], rows[1:].T if derivatives else None, trial.steps)

    def close(self) -> None:
        """Let go of the mesh and the kernels."""
        vars(self).clear()

    def _prepare(self, case: Case) -> tuple[preparation.Prepared, _Kernels]:
        times = tuple(sorted({t for t, _ in self._observed}))
        case = changed(case, save_every=None, save_at=times)
        timeline = Timeline(case)

        signed = case.solver.allows_negative_values
        kernels = next((k for k in self._kernels if rebind(k.scheme, case.model, signed)), None)
        if kernels is None:
            kernels = _Kernels(case, self._mesh)
            self._kernels.append(kernels)

        # It limits the steps while a pattern grows, which takes two species.
        pattern = None
        if len(case.model.species) > 1:
            pattern = on_root(self._comm, lambda: expected_pattern(case.model, case.search))
        prepared = preparation.prepare_with(
            kernels.scheme, case, timeline, pattern, operator=kernels.operator
        )
        return prepared, kernels

    def _trial(
        self,
        case: Case,
        parameters: np.ndarray,
        derivatives: bool,
        most_steps: int | None,
        stack: ExitStack,
    ) -> Trial:
        prepared, kernels = self._prepare(case)
        if most_steps is None:
            most_steps = _MOST_STEPS + _MORE_STEPS_FOR_A_JUMP * len(prepared.timeline.edges[2:])
        arguments = prepared, self._level_shares, most_steps
        if not (derivatives and self._count):
            return stack.enter_context(closing(Trial(*arguments)))

        system, rates = kernels.for_derivatives
        tolerance = case.solver.relative_tolerance
        follower = Follower(system, rates, prepared.scheme.shape, parameters, tolerance, case.end)
        stack.callback(follower.close)
        return stack.enter_context(closing(TrialWithDerivatives(*arguments, rates, follower)))

    def _read(self, trial: Trial, rows: int) -> np.ndarray:
        """(rows, numbers): the values of all observations, and then their derivatives."""
        waiting = sorted(enumerate(self._observed), key=lambda each: -each[1][0])
        found = [np.empty((rows, 0))] * (1 + len(waiting))
        for state in trial.frames():
            while waiting and waiting[-1][1][0] <= state.t * (1 + 2e-12):
                number, (_, read) = waiting.pop()
                found[number] = read(state)
            if not waiting:
                return np.hstack(found)
        t, _ = waiting[-1][1]
        raise RunError(f"an event stops the run before the observations at t = {t:g}.")
