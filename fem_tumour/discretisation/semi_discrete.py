"""A model on a mesh, as the system M y' = R(t, y) that the steppers integrate.

This is the only place where the two meet. The state y is a (cells, species) array, laid flat.
"""

from collections.abc import Mapping

import numpy as np
from petsc4py import PETSc

from fem_tumour.discretisation.compiled.stencil import StencilStages, fits_stencil
from fem_tumour.discretisation.coupled_operator import is_coupled
from fem_tumour.discretisation.gross_sizes import GrossSizes
from fem_tumour.discretisation.operator import Operator
from fem_tumour.stepping.explicit.stages import Stages
from fem_tumour.stepping.layout import Block, Component, Layout
from fem_tumour.stepping.ode_system import Regrowth, System, WorkCosts

# Measured nanoseconds: for each cell of a rank, and for the call itself.
_STENCIL_STAGE = 3, 1e3
_STAGE = {"compiled": (30, 15e3), "ufl": (420, 1e5)}
_IMPLICIT_STEP = {"compiled": (400, 1.2e5), "ufl": (1700, 1e6)}
# A cell costs so many times as much with the non-orthogonal correction.
_CORRECTION = 2.5
# And with the high-order flux on Cartesian cells.
_LINES = 2.5

# The level of a trace is set again once it is off by this factor.
_STALE = 4

# The Laplacian of order 8 has 1.63 times the largest eigenvalue of that of order 2.
_STIFFER_BY_HIGH_ORDER = 1.65


class SemiDiscreteSystem(System):
    def __init__(
        self, operator: Operator, assembly: str, regrowth: Regrowth | None, end: float
    ) -> None:
        """Collective.

        Args:
            operator: It gives R and its Jacobian.
            assembly: That of the operator, as `solver.assembly` names it.
            regrowth: How the species can return from next to nothing.
            end: The run's last time.
        """
        scheme = operator.scheme
        mesh, model = scheme.mesh, scheme.model
        self._operator = operator
        self._gross_sizes = GrossSizes(operator, end)
        self._mesh = mesh
        self._shape = scheme.shape
        self._traces = [-1.0] * len(scheme.terms.traces)
        self._uses_stencil = (
            assembly == "compiled" and fits_stencil(scheme) and not is_coupled(model)
        )
        self.relaxation_rates = operator.relaxation_rates
        self._flat_weights = self._weights = np.zeros(0)

        species = tuple(
            Component(name, model.size_of(name), not each.steady, each.signed)
            for name, each in model.species.items()
        )
        self.layout = Layout([Block(species, mesh.owned, mesh.measure())], mesh.comm)
        self.sources = operator.sources
        self.costs = self._work_costs(assembly)
        self.regrowth = regrowth
        self.varies_smoothly = not scheme.coefficients.are_steady

        long_axes = sum(count > 1 for count in mesh.grid.cells) if mesh.grid else mesh.dimension
        self.is_chain = long_axes == 1
        # The matrix knows only the two-point flux.
        self.has_partial_matrix = not mesh.is_orthogonal
        self.has_rough_matrix = scheme.multipoint is not None

    def rate(self, t: float, state: np.ndarray, out: np.ndarray) -> None:
        self._operator.rate(t, state.reshape(self._shape), out.reshape(self._shape))

    def local_statistics(self, state: np.ndarray) -> np.ndarray:
        return self._operator.statistics(state.reshape(self._shape))

    def describe_place(self, component: int, row: int) -> str:
        return self._mesh.describe(row)

    @property
    def ceilings(self) -> Mapping[int, float]:
        return self._operator.scheme.coefficients.ceilings

    def note_unseen(self, share: float, highest: list[float]) -> None:
        if not self._traces:
            return
        levels = [share * max(level, 0) for level in highest]
        pairs = zip(levels, self._traces)
        if not all(old / _STALE <= new <= old * _STALE for new, old in pairs):
            self._traces = levels
            self._operator.scheme.coefficients.set_traces(levels)

    def gross_sizes(self, t: float, state: np.ndarray) -> list[float] | None:
        return self._gross_sizes(t, state.reshape(self._shape)) if self._gross_sizes else None

    def rate_bounds(self, t: float, state: np.ndarray) -> np.ndarray:
        return self._operator.rate_bounds(t, state.reshape(self._shape))

    def spectral_radius(self, rate_bounds: np.ndarray) -> float:
        scheme = self._operator.scheme
        if scheme.lines:
            # Both bounds allow for a limiter that doubles the flux.
            diffusion, advection, local = rate_bounds
            return float(np.max(_STIFFER_BY_HIGH_ORDER * diffusion + advection + local))
        if self._mesh.is_orthogonal:
            return super().spectral_radius(rate_bounds)
        # The bound on diffusion already allows for a correction that doubles the flux.
        diffusion, advection, local = rate_bounds
        return float(np.max(1.2 * diffusion + advection + local))

    def create_stages(self) -> Stages:
        return StencilStages(self._operator) if self._uses_stencil else super().create_stages()

    def residual(
        self, t: float, state: PETSc.Vec, slope: PETSc.Vec, weights: np.ndarray, out: PETSc.Vec
    ) -> None:
        self._operator.residual(t, state, slope, self._shaped(weights), out)

    def linearise(self, shift: float, weights: np.ndarray) -> None:
        self._operator.linearise(shift, self._shaped(weights))

    def create_jacobian(self, matrix: PETSc.Mat) -> PETSc.Mat:
        return self._operator.create_shell(matrix.sizes)

    def create_matrix(self, blocked: bool) -> PETSc.Mat:
        return self._operator.create_matrix(blocked)

    def fill(self, matrix: PETSc.Mat, weighted: bool) -> None:
        self._operator.fill(matrix, weighted)

    def _shaped(self, weights: np.ndarray) -> np.ndarray:
        """The same view each time, which spares the operator a new pointer."""
        if weights is not self._flat_weights:
            self._flat_weights = weights
            self._weights = weights.reshape(self._shape)
        return self._weights

    def _work_costs(self, assembly: str) -> WorkCosts:
        mesh = self._mesh
        cells = mesh.index_map.size_global / mesh.comm.size
        if not mesh.is_orthogonal:
            cells *= _CORRECTION
        elif self._operator.scheme.lines:
            cells *= _LINES
        stage = _STENCIL_STAGE if self._uses_stencil else _STAGE[assembly]
        return WorkCosts(*(each * cells + once for each, once in (stage, _IMPLICIT_STEP[assembly])))
