"""Time at equal accuracy: each contender tightens its setting until its error is at most 1 %."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from bench import figure, percent

TARGET = 0.01
# A contender stops once a run has taken this long without meeting the target.
PATIENCE = 60.0
# A longer run is timed once.
SHORT = 10.0

HEADER = ("Contender", "Method", "Setting", "Error", "Seconds", "Against `bdf`", "Against `auto`")

type Attempt = Callable[[float], tuple[float, np.ndarray]]
"""From a setting to the seconds and the final fields."""


def tolerances(loosest: float) -> list[float]:
    """Three to a decade."""
    return [float(f"{loosest * 10 ** (-k / 3):.1e}") for k in range(16)]


def timed(run: Callable[[], np.ndarray]) -> tuple[float, np.ndarray]:
    began = time.perf_counter()
    fields = run()
    return time.perf_counter() - began, fields


def error_of(fields: np.ndarray, reference: np.ndarray, volumes: np.ndarray | float = 1) -> float:
    """The largest relative L2 error of a species."""
    fields = np.reshape(fields, (3, -1)) * np.sqrt(volumes)
    reference = np.reshape(reference, (3, -1)) * np.sqrt(volumes)
    errors = np.linalg.norm(fields - reference, axis=1) / np.linalg.norm(reference, axis=1)
    largest = float(errors.max())
    return largest if math.isfinite(largest) else math.inf


class Run(NamedTuple):
    method: str
    setting: float
    """A tolerance, or the length of the steps."""
    seconds: float
    error: float
    fields: np.ndarray


@dataclass
class Contender:
    """One tool, with its runs by each of its methods."""

    name: str
    reference: np.ndarray
    volumes: np.ndarray | float = 1
    runs: list[Run] = field(default_factory=list)
    attempts: dict[str, Attempt] = field(default_factory=dict)

    def climb(
        self, method: str, attempt: Attempt, settings: Sequence[float], known: float | None = None
    ) -> "Contender":
        """Find the loosest of ever tighter settings that meets the target.

        The search begins at the `known` one, and loosens it for as long as the target is met.
        """
        self.attempts[method] = attempt
        first = settings.index(known) if known else 0
        if self._meets_target_at(method, settings[first]):
            for setting in reversed(settings[:first]):
                if not self._meets_target_at(method, setting):
                    break
            return self

        for setting in settings[first + 1 :]:
            # There is no use in going on with a method that has lost to the contender's best.
            patience = self.best.seconds if self.meets_target else PATIENCE
            if self.runs[-1].seconds > patience or self._meets_target_at(method, setting):
                break
        return self

    def _meets_target_at(self, method: str, setting: float) -> bool:
        seconds, fields = self.attempts[method](setting)
        error = error_of(fields, self.reference, self.volumes)
        self.runs.append(Run(method, setting, seconds, error, fields))
        print(f"  {self.name}, {method} at {setting:g}: {seconds:.3g} s, {error:.2%}", flush=True)
        return error <= TARGET

    @property
    def best(self) -> Run:
        """The fastest run within the target, or else the most accurate."""
        return min(self.runs, key=lambda run: (max(run.error, TARGET), run.seconds))

    @property
    def meets_target(self) -> bool:
        return self.best.error <= TARGET

    def runs_by(self, method: str) -> list[Run]:
        """From the loosest setting to the tightest."""
        runs = [run for run in self.runs if run.method == method]
        return sorted(runs, key=lambda run: -run.setting)


def rematch(contenders: Sequence[Contender], rounds: int) -> None:
    """Time the best runs again, in turns, so that a drift in the machine's speed falls on all."""
    finalists = [contender for contender in contenders if contender.best.seconds < SHORT]
    times = np.empty((rounds, len(finalists)))
    for row in times:
        for column, contender in enumerate(finalists):
            best = contender.best
            row[column], _ = contender.attempts[best.method](best.setting)

    for contender, median in zip(finalists, np.median(times, axis=0)):
        best = contender.best
        looser = [run for run in contender.runs_by(best.method) if run.setting > best.setting]
        contender.runs = [*looser, best._replace(seconds=float(median))]


def standings(contenders: Sequence[Contender], bdf: Contender, auto: Contender) -> list[list[str]]:
    """The rows under `HEADER`, the fastest first."""
    rows = []
    for contender in sorted(
        contenders, key=lambda each: (not each.meets_target, each.best.seconds)
    ):
        method, setting, seconds, error, _ = contender.best
        bound = "" if contender.meets_target else "Over "
        ratios = [bound + figure(seconds / ours.best.seconds) for ours in (bdf, auto)]
        rows.append(
            [contender.name, method, f"{setting:.2g}", percent(error), figure(seconds), *ratios]
        )
    return rows


def plot(contenders: Sequence[Contender], title: str, path: Path) -> None:
    """The work-precision diagram of each contender's best method."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, NullFormatter

    diagram = Figure(figsize=(10, 4.5), layout="constrained")
    axes = diagram.subplots()
    for contender in contenders:
        method = contender.best.method
        runs = contender.runs_by(method)
        seconds = [run.seconds for run in runs]
        errors = [100 * run.error for run in runs]
        axes.loglog(seconds, errors, "o-", label=f"{contender.name} ({method})".replace("`", ""))

    for axis in (axes.xaxis, axes.yaxis):
        axis.set(
            major_locator=LogLocator(subs=(1, 2, 5)),
            major_formatter="{x:g}",
            minor_formatter=NullFormatter(),
        )
    axes.axhline(100 * TARGET, color="grey", linestyle=":")
    axes.set(xlabel="solve time on one core (s)", ylabel="error (%)", title=title)
    diagram.legend(loc="outside right upper", frameon=False)
    diagram.savefig(path, dpi=110)
