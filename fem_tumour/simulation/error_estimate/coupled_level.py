"""The error equation of a model with steady or well-mixed species, on the run's own cells.

With the M and P of coupled_operator.py it is

    M e' = J e + P tau.

So the error of a steady species has no history: it follows at once from tau and the other errors.
The compiled code still gives tau and the formula in time. `CoupledSolver` solves for the new e.
"""

import numpy as np
from mpi4py import MPI

from fem_tumour.discretisation.coupled_operator import CoupledOperator
from fem_tumour.simulation.error_estimate.cell_graph import CellGraph
from fem_tumour.simulation.error_estimate.compiled_code import CompiledCode
from fem_tumour.simulation.error_estimate.coupled_solver import CoupledSolver
from fem_tumour.simulation.error_estimate.level import Level
from fem_tumour.simulation.error_estimate.run_operator import RunOperator
from fem_tumour.simulation.preparation import Prepared

# One over the length of a step that changes steady species alone, over the fastest rate.
_INSTANT = 1e18
# A value counts against its own size, but a scarce one against this share of its species'.
_SCARCE = 0.01
# A species' size is at least this share of its unit. The mean of a signed one may be rounding.
_LEAST, _LEAST_IF_SIGNED = 1e-20, 1e-6
# Multigrid would seed an error in tails, so it corrects only what is over this share of the size.
_PLENTIFUL = 1e-6
# The share of the run over which the coefficients are differenced in time.
_MOMENT = 1e-7


class CoupledLevel(Level):
    """`begin`, `advance` and `slope_of` raise `UnsolvedError` if they fail."""

    def __init__(
        self, graph: CellGraph, prepared: Prepared, run: RunOperator, code: CompiledCode
    ) -> None:
        super().__init__(graph, prepared, run, code)
        assert isinstance(prepared.operator, CoupledOperator)
        self._operator = prepared.operator
        self._solver = CoupledSolver(prepared, prepared.operator)
        self._moment = _MOMENT * prepared.case.end
        self._volumes = prepared.mesh.volumes[: self._owned, None]

        model = prepared.scheme.model
        self._is_steady = np.array([each.steady for each in model.species.values()])
        self._least_sizes = [
            (_LEAST_IF_SIGNED if each.signed else _LEAST) * model.size_of(name)
            for name, each in model.species.items()
        ]
        self._right_side, self._rest = self._arrays["vectors"][-2:, : self._owned]
        self.found.is_exact = True

    def choose_jacobian(self, *, is_exact: bool) -> None:
        """It is always the run's own."""

    def load(self, name: str, values: np.ndarray | None) -> None:
        super().load(name, values)
        if name == "defect":
            self._own(name)[:, self._is_steady] = 0

    def begin(self) -> None:
        """The loaded error of a steady species is ignored."""
        error = self._own("error")
        error[:, self._is_steady] = 0
        super().begin()
        if self._is_steady.any():
            self._functions.find_truncation(self.found)
            error[:] = self._with_steady_rows(error, self._mixed(self._own("truncation")))

    def advance(self, dt: float, ratio: float, *, shifts: bool, fits: bool) -> None:
        shift = self._functions.set_up_step(self.found, dt, ratio, shifts, fits)
        truncation = self._mixed(self._own("truncation"))
        right_side = np.where(self._is_steady, truncation, self._mixed(self._right_side))
        leading = np.where(self._is_steady, 0, self._mixed(self._own("leading")))
        self._rest[:] = self._solve(leading, right_side, self._rest, 1 / dt)
        self._functions.finish_step(self.found, shift)

        # A steady row can be scaled at will, so its tau cannot be set against the defect in time.
        made = (self._volumes * abs(truncation)).sum(axis=0) / list(self.found.highest)
        self.found.in_space = self._comm.allreduce(float(made[~self._is_steady].sum()))

    def slope_of(self, t: float, state: np.ndarray) -> np.ndarray:
        """A steady species moves so that its equation goes on holding."""
        if not self._is_steady.any():
            return super().slope_of(t, state)
        later = super().slope_of(t + self._moment, state)
        rate = super().slope_of(t, state)
        drift = (later - rate) / self._moment
        return self._with_steady_rows(np.where(self._is_steady, 0, rate), drift)

    def close(self) -> None:
        self._solver.close()

    def _own(self, name: str) -> np.ndarray:
        return self._arrays[name][: self._owned]

    def _mixed(self, times_volume: np.ndarray) -> np.ndarray:
        """P, of an array that the compiled code has multiplied by the cells' volumes."""
        values = times_volume / self._volumes
        self._operator.mix(values)
        return values

    def _with_steady_rows(self, values: np.ndarray, source: np.ndarray) -> np.ndarray:
        """A copy x of the values, whose steady species make J x + source vanish in their rows."""
        rate = _INSTANT * max(float(self._operator.relaxation_rates.max()), 1.0)
        leading = np.full_like(values, rate)
        right_side = np.where(self._is_steady, source, rate * values)
        return np.where(self._is_steady, self._solve(leading, right_side, values, rate), values)

    def _solve(
        self, leading: np.ndarray, right_side: np.ndarray, guess: np.ndarray, rate: float
    ) -> np.ndarray:
        """`rate` is one over the step's length."""
        rates = np.where(self._is_steady, self._operator.relaxation_rates, rate)
        # A species that is all but absent counts against its error, which may be far larger.
        errors = abs(guess) + np.where(self._is_steady, 0, abs(right_side) / rate)
        sizes = np.maximum(errors.max(axis=0, initial=0), self._least_sizes)
        self._comm.Allreduce(MPI.IN_PLACE, sizes, MPI.MAX)
        sizes = np.maximum(sizes, list(self.found.highest))

        values = abs(self._own("size"))
        weights = 1 / (rates * (values + _SCARCE * sizes))
        is_plentiful = self._is_steady | (values > _PLENTIFUL * sizes)
        return self._solver.solve(leading, right_side, guess, weights, is_plentiful)
