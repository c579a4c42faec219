"""`method = "auto"`: explicit Chebyshev steps or BDF, whichever is the cheaper at the time.

The price of the method in use is measured over a few steps at a time, and that of the other is predicted. Predictions
can be wrong, so a new method is on trial until its own price is known. Each trial that fails delays the next.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from fem_tumour.discretisation.compiled.stencil import StencilStages
from fem_tumour.errors import RunError
from fem_tumour.stepping.costs import Costs
from fem_tumour.stepping.explicit.chebyshev import Chebyshev
from fem_tumour.stepping.explicit.stages import Stages
from fem_tumour.stepping.implicit.bdf import AdaptiveBdf
from fem_tumour.stepping.step_control.tolerances import Accuracy
from fem_tumour.stepping.stepper import Method, Problem, Stepper

# The steps over which a price is measured. A new method also needs about so many to reach its pace.
_WINDOW = 20
# The other method must promise to be this many times cheaper.
_ADVANTAGE = 1.3
# A method on trial is given up to so many windows while its steps still grow.
_LONGEST_TRIAL = 4


@dataclass(frozen=True)
class _Tally:
    """Where a stepper stood at some time."""

    t: float
    steps: int
    work: dict[str, int]


class Automatic(Stepper):
    def __init__(self, problem: Problem, start: np.ndarray) -> None:
        """Collective. The first method is chosen for the state `start`."""
        super().__init__(problem)
        self._costs, self._accuracy = Costs(problem), Accuracy(problem, self.watch.sizes)
        self._steppers: dict[str, Method] = {}
        self.method, self.choice = self._first_choice(start)
        self._current = self._stepper(self.method)
        self._supplied_before = self.supplied
        """By the methods that were in use earlier, since the last restart."""
        self._spent = 0.0
        """The cost of the steps since the last change of method."""
        self._patience = 1.0
        """What must be spent before a trial, in the cost of a trial."""
        self._price_to_beat = math.inf
        self._trial_windows = 0
        """Those that are left to the method on trial."""
        self._last_dt = 0.0
        """The mean step of the window before."""

    @property
    def state(self) -> np.ndarray:
        return self._current.state

    @property
    def work(self) -> dict[str, int]:
        total: Counter[str] = Counter()
        for stepper in self._steppers.values():
            total.update(stepper.work)
        return dict(total)

    def close(self) -> None:
        for stepper in self._steppers.values():
            stepper.close()

    def restart(self, t: float, state: np.ndarray) -> None:
        self._supplied_before = [0.0] * len(self.supplied)
        self._current.restart(t, state)
        self._catch_up()
        if not self._current.steps:
            self._window = self._tally()

    def may_reach(self, until: float) -> bool:
        return self._current.may_reach(until)

    def step(self, until: float) -> None:
        """One step. If the explicit method fails, none: BDF then takes over from the last good state."""
        current, steps, failed = self._current, self._current.steps, False
        try:
            current.step(until)
        except RunError:
            if current.method != "rkc":
                raise
            failed = True
        finally:
            if current.steps > steps:
                self.steps, self.dt = self.steps + 1, current.dt
            self._catch_up()
        if failed:
            self._patience, self._trial_windows, self._price_to_beat = (
                16 * self._patience,
                0,
                math.inf,
            )
            self._switch("the explicit method could not go on")
        elif current.steps >= self._window.steps + _WINDOW:
            self._reconsider()

    def _first_choice(self, start: np.ndarray) -> tuple[str, str]:
        problem, costs = self.problem, self._costs
        bounds = problem.operator.rate_bounds(0.0, start)
        # Without fast reactions, the solution is taken to change over a tenth of the run.
        duration = 1 / max(float(bounds[2].min()), 10 / problem.end)
        explicit = min(duration * problem.solver.relative_tolerance ** (1 / 3), problem.longest)
        implicit = min(explicit * costs.step_ratio, problem.longest)
        stages = costs.stages(bounds, explicit)
        if costs.implicit_price(implicit) < costs.explicit_price(bounds, explicit):
            return (
                "bdf",
                f"auto chose bdf: an explicit method would take {stages} stages a step, and longer.",
            )
        return (
            "rkc",
            f"auto chose rkc (explicit Runge-Kutta-Chebyshev), with about {stages} stages a step.",
        )

    def _reconsider(self) -> None:
        """At the end of a window."""
        before, now = self._window, self._tally()
        self._window, steps = now, now.steps - before.steps
        work = {name: count - before.work[name] for name, count in now.work.items()}
        cost = self._costs.of(work, steps)
        # Just after a late jump, the steps can be too short to change t.
        dt = (now.t - before.t) / steps or self.dt
        price = cost / (steps * dt)
        still_grows, self._last_dt = dt > 1.5 * self._last_dt, dt
        self._spent += cost

        if self._trial_windows:
            self._judge_trial(price, still_grows)
        elif self.method == "bdf" and still_grows:
            # BDF is leaving a transient, and its price is about to fall.
            return
        elif reason := self._reason_to_switch(price, dt, work["rejected_steps"] / steps):
            self._price_to_beat, self._trial_windows = price, _LONGEST_TRIAL
            self._switch(reason)

    def _judge_trial(self, price: float, still_grows: bool) -> None:
        self._trial_windows -= 1
        if price <= self._price_to_beat:
            self._trial_windows, self._patience = 0, max(self._patience / 2, 1)
        elif not (still_grows and self._trial_windows):
            self._trial_windows, self._patience = 0, 4 * self._patience
            self._switch(f"{self.method} proved the slower")

    def _reason_to_switch(self, price: float, dt: float, rejected_share: float) -> str | None:
        """From the price and the mean step of the last window, and the rejected steps for each accepted one."""
        problem, costs = self.problem, self._costs
        trial = 2 * _WINDOW * costs.implicit_step
        # A price far above that at the last trial means that the equations have changed since.
        patience = 1 if price > 4 * self._price_to_beat else self._patience
        if self._spent < patience * trial or price * (problem.end - self.t) < 2 * trial:
            return None
        bounds = problem.operator.rate_bounds(self.t, np.ascontiguousarray(self.state))
        longest = min(problem.longest, problem.save_every)
        if self.method == "bdf":
            # Steps that something else holds short would be no shorter under the explicit method.
            explicit = min(max(dt, self._current.proposal) / costs.step_ratio, dt)
            is_cheaper = _ADVANTAGE * costs.explicit_price(bounds, explicit) < price
            return "explicit steps have become the cheaper" if is_cheaper else None
        if _ADVANTAGE * costs.implicit_price(min(costs.step_ratio * dt, longest)) < price:
            return "explicit steps have come to need many stages"
        # Stiff reactions shorten explicit steps far below what accuracy needs, so those say little of BDF's.
        is_stiff = bounds[2].max() * dt > 0.5 or rejected_share > 0.15
        could_pay = _ADVANTAGE * costs.implicit_price(longest) < price
        return "the equations have become stiff" if is_stiff and could_pay else None

    def _switch(self, reason: str) -> None:
        state = np.array(self.state)
        self.method = "bdf" if self.method == "rkc" else "rkc"
        self.announce(f"auto switches to {self.method} at t = {self.t:.6g}: {reason}.")
        self.switches.append((self.t, self.method))
        self._current, self._supplied_before = self._stepper(self.method), self.supplied
        self._current.restart(self.t, state)
        self._window, self._spent, self._last_dt = self._tally(), 0.0, 0.0

    def _stepper(self, method: str) -> Method:
        """Each is built when it is first needed, since BDF takes three times the memory."""
        if method not in self._steppers:
            if method == "bdf":
                self._steppers[method] = AdaptiveBdf(self.problem, self._accuracy)
            else:
                stages = (StencilStages if self._costs.has_stencil else Stages)(self.operator)
                self._steppers[method] = Chebyshev(self.problem, stages, self._accuracy)
        return self._steppers[method]

    def _tally(self) -> _Tally:
        return _Tally(self.t, self._current.steps, self._current.work)

    def _catch_up(self) -> None:
        current = self._current
        self.t, self.statistics = current.t, current.statistics
        self.supplied = [
            earlier + since for earlier, since in zip(self._supplied_before, current.supplied)
        ]
