"""Whether a step may end in a state: finite, not negative, and under its ceilings."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fem_tumour.stepping.ode_system import System
from fem_tumour.stepping.statistics import Statistics, over_all_ranks

# The share by which an error in time may lift a component over its ceiling.
_OVERSHOOT = 1e-7
# Beyond this, squares overflow.
HUGE = 1e150
# A ratio whose divisor is absent is worked out with a trace of it, and gives a rate beyond this.
_OVER_NOTHING = 1e80


@dataclass(frozen=True)
class Rejection:
    """Why a step was rejected, in words for the user."""

    cause: str
    remedy: str


@dataclass(frozen=True)
class NegativeValue(Rejection):
    """A component fell below zero in a step to the time t.

    Attributes:
        row: Its lowest place, on the rank that holds it. None on the others.
    """

    t: float
    component: int
    row: int | None


class Admissibility:
    """Every method is collective.

    Attributes:
        floors: The lowest value that each component may have.
    """

    def __init__(self, system: System, positivity_tolerance: float) -> None:
        self._system = system
        self._layout = system.layout
        self._comm = system.layout.comm
        self._names = system.layout.names
        self.floors = [
            -math.inf if component.is_signed else -positivity_tolerance * component.unit
            for component in system.layout.components
        ]
        self._ceilings: list[tuple[int, float]] = []

    def statistics(self, state: np.ndarray) -> Statistics:
        """The sources are those of the state that the system saw last."""
        system = self._system
        return over_all_ranks(system.local_statistics(state), system.sources, self._comm)

    def read_ceilings(self) -> None:
        """An event can raise them."""
        self._ceilings = [
            (component, level + _OVERSHOOT * abs(level))
            for component, level in self._system.ceilings.items()
        ]

    def rejection(
        self, t: float, before: Statistics, after: Statistics, state: Callable[[], np.ndarray]
    ) -> Rejection | None:
        """What is wrong with the state after a step to t, if anything. It is fetched only then."""
        for component, (lowest, highest, mass, _) in enumerate(zip(*after)):
            if not (highest < HUGE and lowest > -HUGE and math.isfinite(mass)):
                return self.blow_up(state(), component)
            if lowest < self.floors[component]:
                return self.negative(t, state(), component)

        for component, ceiling in self._ceilings:
            has_crossed = before.highest[component] <= ceiling < after.highest[component]
            if has_crossed and not self._is_driven_up(t, state(), component):
                place = self._place_of_largest(state(), component)
                cause = f"{self._names[component]} overshoots its ceiling at {place}"
                return Rejection(cause, "Tighten solver.rtol")
        return None

    def negative(self, t: float, state: np.ndarray, component: int) -> NegativeValue:
        """The solver is blamed, until `with_blame` has looked at the model."""
        own_rank = self._comm.rank

        def locate(row: int) -> tuple[int, int, str]:
            return own_rank, row, self._system.describe_place(component, row)

        rank, row, place = self._at_largest(-state, component, locate)
        name = self._names[component]
        remedy = (
            f"The model's own rate at {name} = 0 is not negative there, so this is an error of "
            "the solver. Tighten solver.rtol, or raise solver.positivity_tolerance"
        )
        own_row = row if rank == own_rank else None
        return NegativeValue(f"{name} goes negative at {place}", remedy, t, component, own_row)

    def with_blame(self, rejection: Rejection, accepted: np.ndarray) -> Rejection:
        """Blame the model for a negative value if, in the last good state, it takes from 0."""
        if not isinstance(rejection, NegativeValue):
            return rejection
        component, row = rejection.component, rejection.row
        emptied = np.maximum(accepted, 0)
        if row is not None:
            self._layout.columns(emptied)[component][row] = 0

        rate = np.empty_like(accepted)
        self._system.rate(rejection.t, emptied, rate)
        own = 0.0 if row is None else float(self._layout.columns(rate)[component][row])
        rate_at_zero = self._comm.allreduce(own)
        if not rate_at_zero < 0:
            return rejection

        name = self._names[component]
        remedy = (
            f"The model's own rate at {name} = 0 is {rate_at_zero:.3g} there. Look for a reaction "
            f"or boundary that takes {name} from where there is none, or a negative diffusivity"
        )
        return Rejection(rejection.cause, remedy)

    def blow_up(self, state: np.ndarray, component: int) -> Rejection:
        name = self._names[component]
        return Rejection(
            f"{name} blows up at {self._place_of_largest(state, component)}",
            f"Check the reaction of {name}, and that its taxis has a limit",
        )

    def too_abrupt(self, rate: np.ndarray, component: int) -> Rejection:
        place = self._place_of_largest(rate, component)
        return Rejection(
            f"{self._names[component]} changes too abruptly at {place}",
            "Check its terms for a jump or a pole",
        )

    def undefined(self, rate: np.ndarray) -> Rejection | None:
        """None if every rate is a finite number."""
        is_undefined = ~(np.abs(rate) < _OVER_NOTHING)
        counts = self._layout.counts(is_undefined)
        if not counts.any():
            return None
        component = int(np.argmax(counts > 0))
        place = self._place_of_largest(is_undefined.astype(float), component)
        return Rejection(
            f"the rate of change of {self._names[component]} is not a finite number at {place}",
            "Look for a division by zero or a logarithm of zero in its terms",
        )

    def _is_driven_up(self, t: float, state: np.ndarray, component: int) -> bool:
        """Whether the highest value still rises. Then a reaction lifts it, which is allowed."""
        rate = np.empty_like(state)
        self._system.rate(t, state, rate)
        rates = self._layout.columns(rate)[component]
        return self._at_largest(state, component, lambda row: rates[row] > 0)

    def _place_of_largest(self, values: np.ndarray, component: int) -> str:
        describe = self._system.describe_place
        return self._at_largest(values, component, lambda row: describe(component, row))

    def _at_largest[T](self, values: np.ndarray, component: int, read: Callable[[int], T]) -> T:
        """What `read` gives for the row of a component's largest value, on the rank that has it."""
        column = self._layout.columns(values)[component]
        found = []
        if len(column):
            row = int(np.argmax(column))
            found.append((np.nan_to_num(column[row], nan=np.inf), read(row)))
        return max(self._comm.allreduce(found), key=lambda entry: entry[0])[1]
