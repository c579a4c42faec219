"""The masses that sources have supplied, integrated by the stepper's own backward differences.

With any other formula, the mass balance would show the error in time, and hide a leak. PETSc does
not tell which earlier steps its BDF uses, so `History` keeps its own list of them, and
`check_against_petsc` makes sure that the two agree.
"""

import math
from collections.abc import Sequence
from functools import cache

from petsc4py import PETSc

from fem_tumour.errors import InputError


class History:
    """Earlier times, each with the masses that had been supplied by then.

    Attributes:
        times: In the order in which the formula takes them up: the latest step's end is first.
    """

    def __init__(self, time: float, supplied: list[float]) -> None:
        self.times = [time]
        self._supplied = [supplied]

    def supplied_at(self, time: float, sources: Sequence[float], order: int) -> list[float]:
        """Solve the formula of at most this order, for masses whose slope at `time` is `sources`.

        The slope is that of the polynomial through the new and the earlier masses.
        """
        times = self.times[:order]
        weights = []
        for node in times:
            weight = 1 / (time - node)
            for other in times:
                if other != node:
                    weight *= (time - other) / (node - other)
            weights.append(weight)
        shift = sum(weights)
        earlier = zip(*self._supplied[:order])
        return [
            (source + math.sumprod(weights, masses)) / shift
            for source, masses in zip(sources, earlier)
        ]

    def add(self, time: float, supplied: list[float], order: int) -> None:
        """The end of a step of this order. The next may be one order higher."""
        self.times = [time, *self.times[:order]]
        self._supplied = [supplied, *self._supplied[:order]]

    def add_earlier(self, time: float, supplied: list[float]) -> None:
        """A time that the formula takes up after all the others."""
        self.times.append(time)
        self._supplied.append(supplied)

    def add_half_step(self, time: float, sources: Sequence[float]) -> None:
        """After a restart, TS takes half a step of backward Euler, which it lists second."""
        self.add_earlier(time, self.supplied_at(time, sources, order=1))


@cache
def check_against_petsc() -> None:
    """Integrate y' = cos(t) by TS BDF and by `History`, through a restart and changes of order.

    Raises:
        InputError: If they differ, as they could under another version of PETSc.
    """
    steps = [(0.3, 5), (0.5, 5), (0.4, 5), (0.6, 5), (0.3, 5), (0.5, 2), (0.4, 5), (0.6, 5)]
    trial = _TrialBdf()
    difference = 0.0
    for first, last in ((0, 7), (6, 8)):
        trial.ts.restartStep()
        history = History(trial.ts.getTime(), [trial.value])
        for dt, order in steps[first:last]:
            if len(history.times) == 1:
                half = history.times[0] + dt / 2
                history.add_half_step(half, [math.cos(half)])
            time = trial.step(dt, order)
            expected = history.supplied_at(time, [math.cos(time)], order)
            history.add(time, expected, order)
            difference = max(difference, abs(trial.value - expected[0]))
    trial.close()

    if not difference < 1e-10:
        version = ".".join(map(str, PETSc.Sys.getVersion()))
        raise InputError(
            f"the BDF of PETSc {version} uses other earlier steps than fem-tumour expects, so the "
            'mass balance would be wrong. Use PETSc 3.25, or solver.method = "bdf2".'
        )


class _TrialBdf:
    """TS BDF on y' = cos(t), on this rank alone, with steps that are chosen from outside."""

    _PREFIX = "fem_tumour_trial_"

    def __init__(self) -> None:
        self._options = PETSc.Options(self._PREFIX)
        self._settings = {"ts_adapt_type": "none", "snes_type": "ksponly", "ksp_type": "preonly"}
        for name, value in self._settings.items():
            self._options[name] = value
        self._matrix = PETSc.Mat().createDense(1, comm=PETSc.COMM_SELF).setUp()
        self._solution, self._residual = self._matrix.createVecs()
        self._order = 0

        self.ts = ts = PETSc.TS().create(PETSc.COMM_SELF)
        ts.setOptionsPrefix(self._PREFIX)
        ts.setType("bdf")
        ts.setIFunction(self._evaluate, self._residual)
        ts.setIJacobian(self._linearise, self._matrix)
        ts.setSolution(self._solution)
        ts.setMaxTime(1e300)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)

    @property
    def value(self) -> float:
        return float(self._solution.array_r[0])

    def step(self, dt: float, order: int) -> float:
        """Returns the time reached."""
        if order != self._order:
            self._options["ts_bdf_order"] = self._order = order
            self.ts.setFromOptions()
        self.ts.setTimeStep(dt)
        self.ts.step()
        return float(self.ts.getTime())

    def close(self) -> None:
        for item in (self.ts, self._matrix, self._solution, self._residual):
            item.destroy()
        for name in (*self._settings, "ts_bdf_order"):
            del self._options[name]

    def _evaluate(
        self, _: PETSc.TS, t: float, state: PETSc.Vec, slope: PETSc.Vec, out: PETSc.Vec
    ) -> None:
        out.array_w[0] = slope.array_r[0] - math.cos(t)

    def _linearise(
        self, _: PETSc.TS, t: float, state: PETSc.Vec, slope: PETSc.Vec, shift: float, *_s: object
    ) -> None:
        self._matrix.setValue(0, 0, shift)
        self._matrix.assemble()
