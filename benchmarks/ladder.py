"""Time at equal accuracy: each contender tightens its setting until its error is at most 1 %."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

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
    fields, reference = np.reshape(fields, (3, -1)), np.reshape(reference, (3, -1))
    error = float(
        np.max(np.linalg.norm(fields - reference, axis=1) / np.linalg.norm(reference, axis=1))
    )
    return error if math.isfinite(error) else math.inf


@dataclass
class Contender:
    name: str
    reference: np.ndarray
    runs: dict[str, list[tuple[float, float, float]]] = field(default_factory=dict)
    """For each method, the setting, seconds and error of its runs."""
    attempts: dict[str, Attempt] = field(default_factory=dict)

    def climb(self, method: str, attempt: Attempt, settings: Iterable[float]) -> None:
        runs, self.attempts[method] = self.runs.setdefault(method, []), attempt
        for setting in settings:
            seconds, fields = attempt(setting)
            error = error_of(fields, self.reference)
            if error <= TARGET and seconds < 10:
                seconds = min(seconds, attempt(setting)[0], attempt(setting)[0])
            runs.append((setting, seconds, error))
            print(
                f"  {self.name}, {method} at {setting:g}: {seconds:.3g} s, error {error:.2%}",
                flush=True,
            )
            if error <= TARGET or seconds > (1.5 * self.seconds if self.has_arrived else PATIENCE):
                return

    @property
    def best(self) -> tuple[str, float, float, float]:
        """The fastest run within the target, or else the most accurate."""
        runs = [(method, *run) for method, runs in self.runs.items() for run in runs]
        return min(runs, key=lambda run: (max(run[3], TARGET), run[2]))

    @property
    def seconds(self) -> float:
        return self.best[2]

    @property
    def has_arrived(self) -> bool:
        return self.best[3] <= TARGET


def rematch(contenders: Sequence[Contender], rounds: int) -> None:
    """Time the best runs again, in turns, so that a drift in the machine's speed falls on all alike."""
    finalists = [(contender, *contender.best) for contender in contenders if contender.has_arrived]
    times = [
        [each.attempts[method](setting)[0] for each, method, setting, *_ in finalists]
        for _ in range(rounds)
    ]
    for (contender, method, setting, _, error), seconds in zip(finalists, np.median(times, axis=0)):
        contender.runs = {method: [*contender.runs[method][:-1], (setting, float(seconds), error)]}


def print_table(contenders: Sequence[Contender]) -> None:
    print(f"\n{'contender':<22}{'best method':<22}{'setting':>9}{'seconds':>10}{'error':>9}")
    for contender in contenders:
        method, setting, seconds, error = contender.best
        print(f"{contender.name:<22}{method:<22}{setting:>9g}{seconds:>10.3g}{error:>9.2%}")


def print_ratio(ours: Contender, other: Contender, target: float) -> None:
    bound = "" if other.has_arrived else "more than "
    print(
        f"{ours.name} is {bound}{other.seconds / ours.seconds:.1f} times as fast as {other.name} (target {target:g})"
    )


def plot(contenders: Sequence[Contender], title: str, path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, NullFormatter

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    for contender in contenders:
        method = contender.best[0]
        _, seconds, errors = np.transpose(contender.runs[method])
        axes.loglog(seconds, 100 * errors, "o-", label=f"{contender.name} ({method})")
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
