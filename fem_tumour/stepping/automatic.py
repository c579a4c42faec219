"""`method = "auto"`: explicit Chebyshev steps or BDF, whichever is the cheaper at the time.

The price of the method in use is measured over a window of steps, and that of the other is
predicted. Predictions can be wrong, so a new method is on trial until its own price is known. Each
trial that fails delays the next.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from fem_tumour.errors import RunError
from fem_tumour.stepping.costs import Costs
from fem_tumour.stepping.explicit.chebyshev import Chebyshev
from fem_tumour.stepping.implicit.bdf import AdaptiveBdf
from fem_tumour.stepping.method import Method
from fem_tumour.stepping.problem import Problem
from fem_tumour.stepping.step_control.tolerances import Tolerances
from fem_tumour.stepping.stepper import Stepper

# The steps over which a price is measured. A new method needs about so many to reach its pace.
_WINDOW = 20
# The other method must promise to be this many times cheaper.
_ADVANTAGE = 1.3
# A method on trial is given up to so many windows while its steps still grow.
_LONGEST_TRIAL = 4


@dataclass(frozen=True)
class _WindowStart:
    t: float
    steps: int
    work: dict[str, int]


class Automatic(Stepper):
    """It hands each step to one of the two methods.

    Attributes:
        first_choice: A sentence on the method that it begins with.
    """

    def __init__(self, problem: Problem, start: np.ndarray) -> None:
        """Collective. The first method is chosen for the state `start`."""
        super().__init__(problem)
        self._costs = Costs(problem)
        self._tolerances = Tolerances(problem)
        self._methods: dict[str, Method] = {}
        self.method, self.first_choice = self._choose_first(start)
        self._current = self._built(self.method)
        # What the methods that were in use earlier have supplied, since the last restart.
        self._supplied_before = self.supplied

        # The cost of the steps since the last change of method, and the mean step of a window ago.
        self._spent = 0.0
        self._earlier_dt = 0.0
        # What must be spent before a trial, in the cost of a trial.
        self._patience = 1.0
        self._price_to_beat = math.inf
        self._windows_of_trial_left = 0

    @property
    def state(self) -> np.ndarray:
        return self._current.state

    @property
    def work(self) -> dict[str, int]:
        total: Counter[str] = Counter()
        for method in self._methods.values():
            total.update(method.work)
        return dict(total)

    def close(self) -> None:
        for method in self._methods.values():
            method.close()

    def restart(self, t: float, state: np.ndarray) -> None:
        self._supplied_before = [0.0] * len(self.supplied)
        self._current.restart(t, state)
        self._catch_up()
        if not self._current.steps:
            self._open_window()

    def may_reach(self, until: float) -> bool:
        return self._current.may_reach(until)

    def step(self, until: float) -> None:
        """One step. If the explicit method fails, none: BDF takes over from the last good state."""
        current = self._current
        steps_before = current.steps
        has_failed = False
        try:
            current.step(until)
        except RunError:
            if current.method != "rkc":
                raise
            has_failed = True
        finally:
            if current.steps > steps_before:
                self.steps += 1
                self.dt = current.dt
            self._catch_up()

        if has_failed:
            self._patience *= 16
            self._windows_of_trial_left = 0
            self._price_to_beat = math.inf
            self._switch("the explicit method could not go on")
        elif current.steps >= self._window.steps + _WINDOW:
            self._reconsider()

    def _choose_first(self, start: np.ndarray) -> tuple[str, str]:
        problem, costs = self.problem, self._costs
        bounds = self.system.rate_bounds(0.0, start)
        # Without fast reactions, the solution is taken to change over a tenth of the run.
        time_scale = 1 / max(float(bounds[2].min()), 10 / problem.end)
        accurate_step = time_scale * problem.solver.relative_tolerance ** (1 / 3)
        explicit_step = min(accurate_step, problem.longest_step)
        implicit_step = min(explicit_step * costs.step_ratio, problem.longest_step)

        stages = f"{costs.stages(bounds, explicit_step)} stages a step"
        if costs.implicit_price(implicit_step) < costs.explicit_price(bounds, explicit_step):
            return "bdf", f"auto chose bdf: an explicit method would take {stages}, and longer."
        return "rkc", f"auto chose rkc (explicit Runge-Kutta-Chebyshev), with about {stages}."

    def _reconsider(self) -> None:
        """At the end of a window."""
        before = self._window
        self._open_window()
        steps = self._window.steps - before.steps
        work = {name: count - before.work[name] for name, count in self._window.work.items()}
        cost = self._costs.of(work, steps)
        self._spent += cost

        # Just after a late jump, the steps can be too short to change t.
        dt = (self.t - before.t) / steps or self.dt
        price = cost / (steps * dt)
        steps_still_grow = dt > 1.5 * self._earlier_dt
        self._earlier_dt = dt

        if self._windows_of_trial_left:
            self._judge_trial(price, steps_still_grow)
        elif self.method == "bdf" and steps_still_grow:
            # BDF is leaving a transient, and its price is about to fall.
            return
        elif reason := self._reason_to_switch(price, dt, work["rejected_steps"] / steps):
            self._price_to_beat = price
            self._windows_of_trial_left = _LONGEST_TRIAL
            self._switch(reason)

    def _judge_trial(self, price: float, steps_still_grow: bool) -> None:
        self._windows_of_trial_left -= 1
        if price <= self._price_to_beat:
            self._windows_of_trial_left = 0
            self._patience = max(self._patience / 2, 1)
        elif not (steps_still_grow and self._windows_of_trial_left):
            self._windows_of_trial_left = 0
            self._patience *= 4
            self._switch(f"{self.method} proved the slower")

    def _reason_to_switch(self, price: float, dt: float, rejected_share: float) -> str | None:
        """From the last window's price, its mean step, and its rejected steps for each accepted."""
        problem, costs = self.problem, self._costs
        trial_cost = 2 * _WINDOW * costs.implicit_step
        # A price far above that at the last trial means that the equations have changed since.
        patience = 1 if price > 4 * self._price_to_beat else self._patience
        cost_to_come = price * (problem.end - self.t)
        if self._spent < patience * trial_cost or cost_to_come < 2 * trial_cost:
            return None

        bounds = self.system.rate_bounds(self.t, np.ascontiguousarray(self.state))
        if self.method == "bdf":
            # Steps that something else holds short would be no shorter under the explicit method.
            explicit_step = min(max(dt, self._current.proposal) / costs.step_ratio, dt)
            is_cheaper = _ADVANTAGE * costs.explicit_price(bounds, explicit_step) < price
            return "explicit steps have become the cheaper" if is_cheaper else None

        longest = min(problem.longest_step, problem.save_every)
        if _ADVANTAGE * costs.implicit_price(min(costs.step_ratio * dt, longest)) < price:
            return "explicit steps have come to need many stages"
        # Stiff reactions cut explicit steps far below what accuracy needs, so BDF's may be long.
        is_stiff = bounds[2].max() * dt > 0.5 or rejected_share > 0.15
        could_pay = _ADVANTAGE * costs.implicit_price(longest) < price
        return "the equations have become stiff" if is_stiff and could_pay else None

    def _switch(self, reason: str) -> None:
        state = np.array(self.state)
        self.method = "bdf" if self.method == "rkc" else "rkc"
        self.announce(f"auto switches to {self.method} at t = {self.t:.6g}: {reason}.")
        self.switches.append((self.t, self.method))

        self._supplied_before = self.supplied
        self._current = self._built(self.method)
        self._current.restart(self.t, state)
        self._open_window()
        self._spent = 0.0
        self._earlier_dt = 0.0

    def _built(self, method: str) -> Method:
        """Each is built when it is first needed, since BDF takes three times the memory."""
        if method not in self._methods:
            kind = AdaptiveBdf if method == "bdf" else Chebyshev
            self._methods[method] = kind(self.problem, self._tolerances)
        return self._methods[method]

    def _open_window(self) -> None:
        self._window = _WindowStart(self.t, self._current.steps, self._current.work)

    def _catch_up(self) -> None:
        current = self._current
        self.t = current.t
        self.statistics = current.statistics
        self.supplied = current.supplied
        if self.switches:
            self.supplied = [a + b for a, b in zip(self._supplied_before, current.supplied)]
