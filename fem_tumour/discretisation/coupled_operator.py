"""The right-hand side of a model with steady or well-mixed species, under either assembly.

An assembly gives the local rates L(c), with one value of every species in each cell. Let P replace
each well-mixed species by its mean over the tissue, and let M be 0 for steady species and else 1.
Then the equations are

    M dc/dt = R(c) = P L(P c) + (1 - M) (P c - c).

The last term makes a steady, well-mixed species the same in every cell. The Jacobian follows by
the chain rule. It is exact, and is only ever multiplied with, since P would make its matrix dense.
The preconditioner's matrix leaves P out.
"""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fem_tumour.discretisation.operator import MatrixSizes, Operator
from fem_tumour.model.expression import COORDINATES
from fem_tumour.model.system import Model


def is_coupled(model: Model) -> bool:
    """Whether the local rates alone would be wrong.

    A compartment that sees only the time and other compartments stays uniform by itself.
    """
    well_mixed = [name for name, species in model.species.items() if species.well_mixed]
    seen = set().union(*(model.expand(model.species[name].reaction).names for name in well_mixed))
    sees_cells = not seen.isdisjoint({*model.shown_species, *model.parameters, *COORDINATES})
    return sees_cells or any(species.steady for species in model.species.values())


class CoupledOperator(Operator):
    """Its `residual` and its Jacobian have M before the time derivative.

    Attributes:
        relaxation_rates: For each steady species, about the slowest rate at which it would return
            to its steady state. The stepper keeps them up to date. A steady species' entry in
            `sources` is divided by its rate, and so is the mass by which it is out of balance.
    """

    def __init__(self, local: Operator) -> None:
        """Collective."""
        super().__init__(local.scheme)
        mesh = local.scheme.mesh
        species = list(local.scheme.model.species.values())
        self._local = local
        self._shape = local.scheme.shape
        self._mass = np.array([float(not each.steady) for each in species])
        self._well_mixed = [i for i, each in enumerate(species) if each.well_mixed]
        self._means = [i for i in self._well_mixed if species[i].steady]
        self.relaxation_rates = np.ones(len(species))

        volumes = mesh.volumes[: mesh.owned]
        self._shares = volumes / mesh.comm.allreduce(volumes.sum())
        self._unweighted = np.ones(self._shape)
        self._mixed, self._rate = np.empty((2, *self._shape))
        self._shift: float | np.ndarray = 0.0
        self._weights = self._unweighted

    def rate(self, t: float, state: np.ndarray, out: np.ndarray) -> None:
        self._mixed[:] = state
        self.mix(self._mixed)
        self._local.rate(t, self._mixed, out)
        self.mix(out)
        out[:, self._means] += self._mixed[:, self._means] - state[:, self._means]
        self.sources[:] = self._local.sources / self.relaxation_rates

    def residual(
        self, t: float, state: PETSc.Vec, slope: PETSc.Vec, weights: np.ndarray, out: PETSc.Vec
    ) -> None:
        self.rate(t, self._by_cell(state.array_r), self._rate)
        inertia = self._mass * self._by_cell(slope.array_r)
        self._by_cell(out.array_w)[:] = weights * (inertia - self._rate)

    def linearise(self, shift: float | np.ndarray, weights: np.ndarray) -> None:
        """The shift may differ from value to value, in the shape of a state."""
        self._shift = shift
        self._weights = weights
        self._local.linearise(0.0, self._unweighted)

    def create_shell(self, sizes: MatrixSizes) -> PETSc.Mat:
        product = _JacobianProduct(self, self._local.create_shell(sizes))
        return PETSc.Mat().createPython(sizes, product, self.scheme.mesh.comm).setUp()

    def multiply(self, local_shell: PETSc.Mat, change: PETSc.Vec, out: PETSc.Vec) -> None:
        """out = w (shift M - J) change, where `local_shell` multiplies by -dL/dc."""
        given = self._by_cell(change.array_r)
        mixed_change = change.copy()
        self.mix(self._by_cell(mixed_change.array))
        local_shell.mult(mixed_change, out)

        mixed = self._by_cell(mixed_change.array_r)
        product = self._by_cell(out.array)
        self.mix(product)
        product[:, self._means] += given[:, self._means] - mixed[:, self._means]
        product += self._shift * self._mass * given
        product *= self._weights
        mixed_change.destroy()

    def fill(self, matrix: PETSc.Mat, weighted: bool = True) -> None:
        self._local.fill(matrix, weighted=False)
        by_row = matrix.createVecLeft()
        self._by_cell(by_row.array_w)[:] = self._shift * self._mass
        matrix.setDiagonal(by_row, PETSc.InsertMode.ADD_VALUES)
        if weighted:
            self._by_cell(by_row.array_w)[:] = self._weights
            matrix.diagonalScale(by_row)
        by_row.destroy()

    def rate_bounds(self, t: float, state: np.ndarray) -> np.ndarray:
        return self._local.rate_bounds(t, state)

    def statistics(self, state: np.ndarray) -> np.ndarray:
        return self._local.statistics(state)

    def mix(self, table: np.ndarray) -> None:
        """Collective. P, in place."""
        if self._well_mixed:
            means = (self._shares @ table)[self._well_mixed]
            self.scheme.mesh.comm.Allreduce(MPI.IN_PLACE, means, MPI.SUM)
            table[:, self._well_mixed] = means

    def _by_cell(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(self._shape)


class _JacobianProduct:
    """The context of a PETSc matrix whose methods are Python's."""

    def __init__(self, operator: CoupledOperator, local_shell: PETSc.Mat) -> None:
        self._operator = operator
        self._local_shell = local_shell

    def mult(self, _: PETSc.Mat, change: PETSc.Vec, out: PETSc.Vec) -> None:
        self._operator.multiply(self._local_shell, change, out)

    def destroy(self, _: PETSc.Mat) -> None:
        self._local_shell.destroy()
