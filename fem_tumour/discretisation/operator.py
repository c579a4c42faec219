"""The right-hand side R of dc/dt = R(t, c), as the steppers see it under either assembly."""

from abc import ABC, abstractmethod

import numpy as np
from petsc4py import PETSc

from fem_tumour.discretisation.scheme import Scheme

type MatrixSizes = tuple[tuple[int, int], tuple[int, int]]
"""The local and the global size of a PETSc matrix, for its rows and then for its columns."""


class Operator(ABC):
    """The paper's R_h. Every method is collective, but for `statistics`.

    States are C-ordered (own cells, species) arrays. The implicit methods see the equations
    w (dc/dt - R) = 0, with weights w in the shape of a state.

    Attributes:
        scheme: The model on its mesh.
        sources: What reactions and boundaries add to each species' mass on this rank, per unit of
            time, in the last state given.
        relaxation_rates: Those of `System`. Only an operator with steady species reads them.
    """

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme
        self.sources = np.zeros(scheme.shape[1])
        self.relaxation_rates = np.ones(scheme.shape[1])

    @abstractmethod
    def rate(self, t: float, state: np.ndarray, out: np.ndarray) -> None:
        """out = R(t, state)."""

    @abstractmethod
    def residual(
        self, t: float, state: PETSc.Vec, slope: PETSc.Vec, weights: np.ndarray, out: PETSc.Vec
    ) -> None:
        """out = w (slope - R(t, state))."""

    @abstractmethod
    def linearise(self, shift: float, weights: np.ndarray) -> None:
        """Prepare the shell and `fill` for w (shift - J), with J = dR/dc in the last state."""

    @abstractmethod
    def create_shell(self, sizes: MatrixSizes) -> PETSc.Mat:
        """A matrix that multiplies by the whole of w (shift - J), and stores nothing."""

    @abstractmethod
    def fill(self, matrix: PETSc.Mat, weighted: bool = True) -> None:
        """matrix = w (shift - J), or without w if not `weighted`.

        The non-orthogonal corrections are held fixed, which leaves one block for each neighbour.
        """

    @abstractmethod
    def rate_bounds(self, t: float, state: np.ndarray) -> np.ndarray:
        """(3, species): how fast any one cell can change, as in the three terms of (3.19).

        The rows are diffusive, advective and local. Reactions and boundaries count as local.
        """

    def statistics(self, state: np.ndarray) -> np.ndarray:
        """(3, species): minus the lowest value, the highest value and the mass, on this rank."""
        lowest = state.min(axis=0, initial=np.inf)
        highest = state.max(axis=0, initial=-np.inf)
        mass = self.scheme.mesh.volumes[: len(state)] @ state
        return np.array([-lowest, highest, mass])

    def create_matrix(self, blocked: bool = True) -> PETSc.Mat:
        """An empty matrix for `fill`, stored by blocks or by entries."""
        comm = self.scheme.mesh.comm
        index_map = self.scheme.mesh.index_map
        owned, species = self.scheme.shape
        size = (owned * species, index_map.size_global * species)

        blocks = self._blocks_in_rows()
        if blocked:
            matrix = PETSc.Mat().createBAIJ((size, size), species, nnz=blocks, comm=comm)
        else:
            entries = tuple(np.repeat(count * species, species) for count in blocks)
            matrix = PETSc.Mat().createAIJ((size, size), species, nnz=entries, comm=comm)

        cells = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
        numbering = PETSc.LGMap().create(cells.astype(PETSc.IntType), bsize=species, comm=comm)
        matrix.setLGMap(numbering, numbering)
        return matrix

    def _blocks_in_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """For each own cell, how many blocks lie in this rank's columns, and how many in others."""
        facets = self.scheme.facets
        owned = self.scheme.mesh.owned
        both_owned = facets.right < owned
        neighbours = np.concatenate([facets.left[both_owned], facets.right[both_owned]])
        on_rank = 1 + np.bincount(neighbours, minlength=owned)
        off_rank = np.bincount(facets.left[~both_owned], minlength=owned)
        return on_rank.astype(PETSc.IntType), off_rank.astype(PETSc.IntType)
