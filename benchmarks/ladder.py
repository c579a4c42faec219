"""Time at equal accuracy: each contender tightens its setting until its error is at most 1 %."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

TARGET = 0.01
# A contender stops once a run has taken this long, or would clearly lose to its own best.
PATIENCE = 60.0

type Attempt = Callable[[float], tuple[float, np.ndarray]]
"""From a setting to the seconds and the final fields."""


def tolerances(loosest: float) -> list[float]:
    """Three to a decade."""
    return [float(f"{loosest * 10 ** (-k / 3):.1e}") for k in range(16)]


def timed(run: Callable[[], np.ndarray]) -> tuple[float, np.ndarray]:
    began = time.perf_counter()
    fields = run()
    return time.perf_counter() - began, fields


def error_of(fields: np.ndarray, reference: np.ndarray) -> float:
    """The largest relative L2 error of a species."""
    fields = np.reshape(fields, (3, -1))
    reference = np.reshape(reference, (3, -1))
    errors = np.linalg.norm(fields - reference, axis=1) / np.linalg.norm(reference, axis=1)
    largest = float(errors.max())
    return largest if math.isfinite(largest) else math.inf


class Run(NamedTuple):
    method: str
    setting: float
    """A tolerance, or the length of the steps."""
    seconds: float
    error: float


@dataclass
class Contender:
    """One tool, with its runs by each of its methods."""

    name: str
    reference: np.ndarray
    runs: list[Run] = field(default_factory=list)
    attempts: dict[str, Attempt] = field(default_factory=dict)

    def climb(self, method: str, attempt: Attempt, settings: Iterable[float]) -> None:
        """Try ever tighter settings, until one meets the target or takes too long."""
        self.attempts[method] = attempt
        for setting in settings:
            seconds, fields = attempt(setting)
            error = error_of(fields, self.reference)
            if error <= TARGET and seconds < 10:
                # A short run is noisy, so it gets the best of three.
                seconds = min(seconds, attempt(setting)[0], attempt(setting)[0])
            self.runs.append(Run(method, setting, seconds, error))
            figures = f"{seconds:.3g} s, error {error:.2%}"
            print(f"  {self.name}, {method} at {setting:g}: {figures}", flush=True)

            patience = 1.5 * self.best.seconds if self.meets_target else PATIENCE
            if error <= TARGET or seconds > patience:
                return

    @property
    def best(self) -> Run:
        """The fastest run within the target, or else the most accurate."""
        return min(self.runs, key=lambda run: (max(run.error, TARGET), run.seconds))

    @property
    def meets_target(self) -> bool:
        return self.best.error <= TARGET

    def runs_by(self, method: str) -> list[Run]:
        return [run for run in self.runs if run.method == method]


def rematch(contenders: Sequence[Contender], rounds: int) -> None:
    """Time the best runs again, in turns, so that a drift in the machine's speed falls on all."""
    finalists = [contender for contender in contenders if contender.meets_target]
    times = np.empty((rounds, len(finalists)))
    for row in times:
        for column, contender in enumerate(finalists):
            best = contender.best
            row[column], _ = contender.attempts[best.method](best.setting)

    for contender, median in zip(finalists, np.median(times, axis=0)):
        *looser, best = contender.runs_by(contender.best.method)
        contender.runs = [*looser, best._replace(seconds=float(median))]


def print_table(contenders: Sequence[Contender]) -> None:
    print(f"\n{'contender':<22}{'best method':<22}{'setting':>9}{'seconds':>10}{'error':>9}")
    for contender in contenders:
        method, setting, seconds, error = contender.best
        print(f"{contender.name:<22}{method:<22}{setting:>9g}{seconds:>10.3g}{error:>9.2%}")


def print_ratio(ours: Contender, other: Contender, target: float) -> None:
    bound = "" if other.meets_target else "more than "
    ratio = other.best.seconds / ours.best.seconds
    print(f"{ours.name} is {bound}{ratio:.1f} times as fast as {other.name} (target {target:g})")


def plot(contenders: Sequence[Contender], title: str, path: Path) -> None:
    """The work-precision diagram of each contender's best method."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, NullFormatter

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    for contender in contenders:
        method = contender.best.method
        runs = contender.runs_by(method)
        seconds = [run.seconds for run in runs]
        percent = [100 * run.error for run in runs]
        axes.loglog(seconds, percent, "o-", label=f"{contender.name} ({method})")

    for axis in (axes.xaxis, axes.yaxis):
        axis.set(
            major_locator=LogLocator(subs=(1, 2, 5)),
            major_formatter="{x:g}",
            minor_formatter=NullFormatter(),
        )
    axes.axhline(100 * TARGET, color="grey", linestyle=":")
    axes.set(xlabel="solve time on one core (s)", ylabel="error (%)", title=title)
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=110)
