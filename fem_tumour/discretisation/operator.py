"""The right-hand side R of dc/dt = R(t, c), as the steppers see it under either assembly."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_tumour.discretisation.scheme import Scheme


class Operator(ABC):
    """States are C-ordered (own cells, species) arrays. Every method is collective, but for `statistics`.

    The implicit methods see the equations w (dc/dt - R) = 0, with weights w in the shape of a state.
    """

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme
        self.sources = np.zeros(scheme.shape[1])
        """What reactions and boundaries add to each mass on this rank, per unit of time, in the last state given."""

    @abstractmethod
    def rate(self, t: float, state: np.ndarray, out: np.ndarray) -> None:
        """out = R(t, state)."""

    @abstractmethod
    def residual(self, t: float, state: Any, slope: Any, weights: np.ndarray, out: Any) -> None:
        """out = w (slope - R(t, state)), for three PETSc vectors."""

    @abstractmethod
    def linearise(self, shift: float, weights: np.ndarray) -> None:
        """Prepare the shell and `fill` for w (shift - J), with the Jacobian J in the last state given."""

    @abstractmethod
    def create_shell(self, sizes: Any) -> Any:
        """A PETSc matrix that multiplies by the whole of w (shift - J), and stores nothing."""

    @abstractmethod
    def fill(self, matrix: Any, weighted: bool = True) -> None:
        """matrix = w (shift - J), with the reconstructed gradients held fixed: one block for each neighbour.

        If not `weighted`, w is left out.
        """

    @abstractmethod
    def rate_bounds(self, t: float, state: np.ndarray) -> np.ndarray:
        """(3, species): how fast diffusion, taxis, and reactions with boundaries can each change any one cell."""

    def statistics(self, state: np.ndarray) -> np.ndarray:
        """(3, species): minus the lowest value, the highest value and the mass, on this rank."""
        volumes = self.scheme.mesh.volumes[: len(state)]
        return np.array(
            [
                -state.min(axis=0, initial=np.inf),
                state.max(axis=0, initial=-np.inf),
                volumes @ state,
            ]
        )

    def create_matrix(self, blocked: bool = True) -> Any:
        """An empty matrix for `fill`, stored by blocks or by entries."""
        mesh, facets, (owned, species) = self.scheme.mesh, self.scheme.facets, self.scheme.shape
        inside = facets.right < owned
        near = 1 + np.bincount(
            np.concatenate([facets.left[inside], facets.right[inside]]), minlength=owned
        )
        far = np.bincount(facets.left[~inside], minlength=owned)
        size = (owned * species, mesh.index_map.size_global * species)
        counts = near.astype(PETSc.IntType), far.astype(PETSc.IntType)
        if blocked:
            matrix = PETSc.Mat().createBAIJ((size, size), species, nnz=counts, comm=mesh.comm)
        else:
            entries = tuple(np.repeat(count * species, species) for count in counts)
            matrix = PETSc.Mat().createAIJ((size, size), species, nnz=entries, comm=mesh.comm)
        numbers = np.concatenate([np.arange(*mesh.index_map.local_range), mesh.index_map.ghosts])
        numbering = PETSc.LGMap().create(
            numbers.astype(PETSc.IntType), bsize=species, comm=mesh.comm
        )
        matrix.setLGMap(numbering, numbering)
        return matrix
