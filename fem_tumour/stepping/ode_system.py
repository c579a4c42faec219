"""The seam between space and time: the equations M y' = R(t, y), as every stepper sees them.

M is diagonal, and `Layout` declares it. The parameters p of R(t, y, p) are the system's own affair.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from petsc4py import PETSc

from fem_tumour.stepping.explicit.stages import ArrayStages, Stages
from fem_tumour.stepping.layout import Layout


class Regrowth(Protocol):
    """What a system knows of how its components can return from next to nothing."""

    @property
    def can_grow(self) -> list[bool]:
        """For each component, whether a small amount can multiply, or seed one that does."""

    def rate(self, levels: list[float]) -> float:
        """The fastest rate at which scarce components multiply, while none passes its level."""

    def loss(self, levels: list[float]) -> float:
        """The fastest rate at which they die, likewise."""


class WorkCosts(NamedTuple):
    """Nanoseconds on one rank, for `method = "auto"`. Only their ratio matters.

    Attributes:
        stage: One stage of an explicit step.
        implicit_step: One Newton iteration with a few Krylov iterations, and the rest of a step.
    """

    stage: float
    implicit_step: float


class System(ABC):
    """States are flat arrays, as `layout` says. Methods are collective unless they say otherwise.

    Newton's method sees the equations w (M y' - R) = 0, with a weight w for each entry. Their
    Jacobian is w (shift M - ∂R/∂y), where the shift is the derivative of y' by y in the stepper's
    formula.

    Attributes:
        layout: What the entries of a state stand for.
        sources: What R adds to each component's mass on this rank, per unit of time, in the state
            that was given last. Transport between places is not part of it.
        costs: What explicit and implicit work cost.
        regrowth: None if small values never matter.
        varies_smoothly: Whether R depends on t between the jumps that the stepper is told of.
        is_chain: Whether each place is coupled only to the two beside it, as in 1D.
        has_partial_matrix: Whether `fill` leaves out a part of the Jacobian.
        has_rough_matrix: Whether it leaves out so much that a solve takes many iterations.
    """

    layout: Layout
    sources: np.ndarray
    costs: WorkCosts
    regrowth: Regrowth | None = None
    varies_smoothly = False
    is_chain = False
    has_partial_matrix = False
    has_rough_matrix = False

    # What every method needs.

    @abstractmethod
    def rate(self, t: float, state: np.ndarray, out: np.ndarray) -> None:
        """out = R(t, state)."""

    @abstractmethod
    def local_statistics(self, state: np.ndarray) -> np.ndarray:
        """Not collective. Rows over the components: minus the lowest, the highest, the mass."""

    @abstractmethod
    def describe_place(self, component: int, row: int) -> str:
        """Not collective. Where one of this rank's values lies, for a message."""

    @property
    def ceilings(self) -> Mapping[int, float]:
        """Not collective. The level that an error in time may not lift a component over."""
        return {}

    def note_unseen(self, share: float, highest: list[float]) -> None:  # noqa: B027 - optional
        """Not collective. Newton's method sees no value under this share of its highest."""

    def gross_sizes(self, t: float, state: np.ndarray) -> list[float] | None:
        """For each component, a size that it may lack only because its terms cancel, or else 0."""
        return None

    # What the explicit methods need.

    @abstractmethod
    def rate_bounds(self, t: float, state: np.ndarray) -> np.ndarray:
        """Three rows over the components: how fast a value can change.

        The rows are for diffusion, for advection, and for local terms such as reactions.
        """

    def spectral_radius(self, rate_bounds: np.ndarray) -> float:
        """Not collective. A bound on the eigenvalues of ∂R/∂y, by Gershgorin's theorem."""
        diffusion, advection, local = rate_bounds
        return float(np.max(2 * diffusion + advection + local))

    def create_stages(self) -> Stages:
        """A system may have a faster way to run the stages of an explicit step."""
        return ArrayStages(self)

    # What the implicit methods need.

    @cached_property
    def relaxation_rates(self) -> np.ndarray:
        """For each component whose M is 0, about the slowest rate at which R would restore it.

        The implicit methods set them in place, at each restart.
        """
        return np.ones(len(self.layout.components))

    @abstractmethod
    def residual(
        self, t: float, state: PETSc.Vec, slope: PETSc.Vec, weights: np.ndarray, out: PETSc.Vec
    ) -> None:
        """out = w (M slope - R(t, state))."""

    @abstractmethod
    def linearise(self, shift: float, weights: np.ndarray) -> None:
        """Prepare the Jacobian and `fill`, in the state that was given last."""

    @abstractmethod
    def create_jacobian(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """A matrix that multiplies by the exact Jacobian, with the sizes of `matrix`."""

    @abstractmethod
    def create_matrix(self, blocked: bool) -> PETSc.Mat:
        """An empty matrix for `fill`. If `blocked`, it is BAIJ with a block for each place."""

    @abstractmethod
    def fill(self, matrix: PETSc.Mat, weighted: bool) -> None:
        """Put a sparse approximation of the Jacobian in the matrix, with w only if `weighted`."""
