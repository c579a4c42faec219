"""What every time stepper does: it lands on given times, retries a flawed step shorter, and gives up with a reason."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from fem_tumour.discretisation.operator import Operator
from fem_tumour.discretisation.regrowth import Regrowth
from fem_tumour.errors import RunError
from fem_tumour.limits import limit
from fem_tumour.stepping.settings import Solver
from fem_tumour.stepping.step_control.admissibility import Flaw, Statistics, Watch

_MOST_RETRIES = 40
# A step shorter than this share of the time since the last restart is lost in rounding.
_SHORTEST = 1e-13
_STALL_WINDOW = 5000


@dataclass(frozen=True)
class Problem:
    operator: Operator
    solver: Solver
    end: float
    longest: float = math.inf
    """No adaptive step is longer."""
    reaction_bound: Callable[[list[float]], float] | None = None
    """A rate that explicit Euler must respect, from each species' highest value."""
    regrowth: Regrowth | None = None
    save_every: float = math.inf
    jumps: Sequence[float] = ()
    """The times, rising, at which the state or a coefficient may jump."""
    near_doses: Callable[[float, float], float] = lambda t, wanted: wanted
    """The step to take from time t in place of the one wanted: shorter where that would miss a brief dose."""


@dataclass(frozen=True)
class LastStep:
    """What a step changed. With it, a two-step formula goes on from a checkpoint as if it had never stopped."""

    change: np.ndarray
    dt: float
    supplied: list[float]


class Stepper(ABC):
    """What a run sees of any way of stepping. Every method is collective."""

    method: str
    statistics: Statistics

    def __init__(self, problem: Problem) -> None:
        self.problem, self.operator = problem, problem.operator
        self.watch = Watch(problem.operator, problem.solver.positivity_tolerance)
        self.t = self.dt = 0.0
        self.steps = 0
        self.supplied = [0.0] * len(self.watch.sizes)
        """What reactions and boundaries have added to each mass since the last restart."""
        self.switches: list[tuple[float, str]] = []
        """Each time at which the method changed, with the new one."""
        self.announce: Callable[[str], None] = lambda _: None
        """Is given a sentence on each such change."""

    @property
    @abstractmethod
    def state(self) -> np.ndarray:
        """(own cells, species) at `t`. It is valid until the next step."""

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
        """One accepted step, which ends on `until` or before."""

    def close(self) -> None:  # noqa: B027 - only PETSc's objects need it
        """Free what the garbage collector cannot free on all ranks at once."""

    @property
    def last_step(self) -> LastStep | None:
        """None where error control makes up for a restart, or the next step needs no earlier one."""
        return None

    def recall(self, last: LastStep) -> None:  # noqa: B027 - only BDF2 has a use for it
        """Just after a restart, take this as the step that led here."""


class Method(Stepper):
    """A stepper with one formula. Time is counted from the last restart, so a short pulse late in a run is resolved."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._origin = self._clock = 0.0
        self.rejected = 0
        self.proposal = math.inf
        """The length of the next step, were there no time to land on."""
        self.flaw: Flaw | None = None
        self._window_start = 0.0

    @abstractmethod
    def _begin(self, state: np.ndarray, rate: np.ndarray) -> None:
        """Take this state, forget all history, and set `proposal`."""

    @abstractmethod
    def _attempt(self, dt: float) -> float:
        """Take a step of at most dt and return its length. Or set `flaw`, shorten `proposal` and return 0."""

    @property
    def work(self) -> dict[str, int]:
        return {"rejected_steps": self.rejected}

    def restart(self, t: float, state: np.ndarray) -> None:
        self.t = self._origin = t
        self._clock, self.supplied, self.flaw = 0.0, [0.0] * len(self.supplied), None
        rate = np.empty_like(state)
        self.operator.rate(t, state, rate)
        self.watch.note_ceilings()
        self.statistics = self.watch.statistics(state)
        if flaw := self.watch.undefined(rate):
            self._give_up(flaw)
        self._begin(state, rate)

    def may_reach(self, until: float) -> bool:
        return (
            self._length(until - self._origin - self._clock) >= until - self._origin - self._clock
        )

    def step(self, until: float) -> None:
        remaining = until - self._origin - self._clock
        for retry in range(_MOST_RETRIES):
            if self.proposal < _SHORTEST * self._clock:
                break
            if taken := self._attempt(self._length(remaining)):
                self._clock, self.dt = self._clock + taken, taken
                self.t = (
                    until
                    if taken >= remaining * (1 - 1e-12)
                    else min(self._origin + self._clock, until)
                )
                self.steps += 1
                self.rejected += retry
                if self.steps % _STALL_WINDOW == 0:
                    self._check_progress()
                return
        self._give_up(self._diagnosis())

    def _length(self, remaining: float) -> float:
        """Equal steps to the landing time, so that none is tiny."""
        longest = self.problem.near_doses(self.t, min(self.proposal, self.problem.longest))
        return remaining / max(1, math.ceil(remaining / longest - 1e-9))

    def _check_progress(self) -> None:
        needed = (
            _STALL_WINDOW * (self.problem.end - self.t) / max(self.t - self._window_start, 1e-300)
        )
        # The short steps within a brief dose say nothing of the rest of the run.
        usual = min(self.problem.longest, self.problem.end / 500)
        is_in_dose = self.problem.near_doses(self.t, usual) < min(usual, 1e4 * self.dt)
        if needed > limit("STEPS") and not is_in_dose:
            flaw = self._diagnosis()
            cause = f"{flaw.cause}, and {needed:.1e} more steps of {self.dt:.1e} would be needed"
            self._give_up(
                Flaw(cause, f"{flaw.remedy}, or raise the limit with FEM_TUMOUR_MAX_STEPS")
            )
        self._window_start, self.flaw = self.t, None

    def _diagnosis(self) -> Flaw:
        """The reason why steps shrink without end."""
        state = np.ascontiguousarray(self.state)
        rate = np.empty_like(state)
        self.operator.rate(self.t, state, rate)
        growth = np.array(
            self.operator.scheme.mesh.comm.allgather(rate.max(axis=0, initial=0))
        ).max(axis=0)
        soaring = np.where(
            np.array(self.statistics.highest) > 1e3 * np.array(self.watch.sizes), growth, 0
        )
        if np.any(soaring * 1e4 * self.dt > self.statistics.highest):
            return self.watch.blow_up(state, int(np.argmax(soaring / self.watch.sizes)))
        if flaw := self.flaw or self.watch.undefined(rate):
            return self.watch.explained(flaw, state)
        # Explicit steps shrink with what a cell has left, and so never get to overdraw it.
        ahead = state + 1e4 * self.dt * rate
        if (
            self.method == "euler"
            and (emptied := self.operator.scheme.mesh.comm.allreduce((ahead < 0).sum(0))).any()
        ):
            return self.watch.explained(
                self.watch.negative(self.t, ahead, int(np.argmax(emptied))), state
            )
        species = int(np.argmax(growth / self.watch.sizes))
        name, place = (
            list(self.operator.scheme.model.species)[species],
            self.watch.place_of_largest(rate[:, species]),
        )
        return Flaw(
            f"{name} changes too abruptly at {place}", "Check its terms for a jump or a pole"
        )

    def _give_up(self, flaw: Flaw) -> NoReturn:
        raise RunError(f"the run cannot go past t = {self.t:.9g}: {flaw.cause}. {flaw.remedy}.")
