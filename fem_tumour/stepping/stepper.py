"""What a run sees of any way of stepping through time."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fem_tumour.stepping.problem import Problem
from fem_tumour.stepping.statistics import Statistics


@dataclass(frozen=True)
class LastStep:
    """With this, a two-step formula goes on from a checkpoint as if it had never stopped.

    Attributes:
        change: That of the state in the step.
        dt: The step's length.
        supplied: What the step added to each mass.
    """

    change: np.ndarray
    dt: float
    supplied: list[float]


class Stepper(ABC):
    """Every method is collective.

    Attributes:
        method: The name of the formula in use.
        t: The time reached.
        dt: The length of the last step.
        steps: The number accepted so far.
        statistics: Those of the state at `t`.
        supplied: What reactions and boundaries have added to each mass since the last restart.
        switches: Each time at which the method changed, with the new one.
        announce: Is given a sentence on each such change.
    """

    method: str
    statistics: Statistics

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.system = problem.system
        self.t = 0.0
        self.dt = 0.0
        self.steps = 0
        self.supplied = [0.0] * len(self.system.layout.components)
        self.switches: list[tuple[float, str]] = []
        self.announce: Callable[[str], None] = lambda _: None

    @property
    @abstractmethod
    def state(self) -> np.ndarray:
        """This rank's part of y at `t`. It is valid until the next step."""

    @property
    @abstractmethod
    def work(self) -> dict[str, int]:
        """Counts of what the steps have cost."""

    @abstractmethod
    def restart(self, t: float, state: np.ndarray) -> None:
        """Begin at t, as is needed after any jump in the state or in a coefficient."""

    @abstractmethod
    def may_reach(self, until: float) -> bool:
        """Whether the next step may end on `until`."""

    @abstractmethod
    def step(self, until: float) -> None:
        """Take one accepted step, which ends on `until` or before.

        Raises:
            RunError: If no step is short enough.
        """

    def close(self) -> None:  # noqa: B027 - only PETSc's objects need it
        """Free what the garbage collector cannot free on all ranks at once."""

    @property
    def last_step(self) -> LastStep | None:
        """None where error control makes up for a restart, or a step needs no earlier one."""
        return None

    def recall(self, last: LastStep) -> None:  # noqa: B027 - only BDF2 has a use for it
        """Just after a restart, take this as the step that led here."""
