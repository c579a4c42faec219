"""Measure true errors over the catalogue: of plain runs, of runs with `accuracy`, or of references.

Seconds are this process's CPU time. The exit status is 1 if any line fails.
"""

import argparse
import fnmatch
import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from bench import Bench
from catalogue import PROBLEMS
from catalogue.problem import Problem, true_errors

import fem_tumour as ft

RESOLUTIONS = (0.5, 1, 2)
ACCURACIES = (0.03, 0.01)

NEVER_RESOLVED_ABOVE = 0.1
ALWAYS_RESOLVED_BELOW = 0.005
LARGEST_EXCESS = 1.5
"""Of the true error over `accuracy`."""
ESTIMATE_FACTOR = 3
REFERENCE_ERROR = 3e-4


class Measured(NamedTuple):
    """A run's true error, beside what the run says of itself."""

    error: float
    verdict: str
    estimate: float
    """NaN if there is none."""
    cells: int
    seconds: float

    @property
    def has_right_verdict(self) -> bool:
        if self.verdict == "resolved":
            return self.error <= NEVER_RESOLVED_ABOVE
        return self.error >= ALWAYS_RESOLVED_BELOW

    def faults(self, accuracy: float) -> list[str]:
        """Those of a run that was asked for this accuracy."""
        holds = {
            "error": self.error <= LARGEST_EXCESS * accuracy,
            "estimate": 1 / ESTIMATE_FACTOR <= self.estimate / self.error <= ESTIMATE_FACTOR,
            "verdict": self.has_right_verdict,
        }
        return [name for name, is_kept in holds.items() if not is_kept]


def measure(problem: Problem, resolution: float = 1, **solver: object) -> Measured:
    case = problem.case(resolution, **solver)
    began = time.process_time()
    result = ft.run(case, quiet=True)
    seconds = time.process_time() - began

    own = result.summary.get("resolution", {})
    return Measured(
        error=float(problem.errors(result).max()),
        verdict=own.get("verdict", "not measured"),
        estimate=math.nan if own.get("error") is None else own["error"],
        cells=own.get("cells", result.summary["cells"]),
        seconds=seconds,
    )


def plain(names: Iterable[str], resolutions: Sequence[float], solver: Mapping[str, object]) -> int:
    """Print each run's true error beside its verdict, and count the wrong verdicts."""
    print(
        f"{'case':<24}{'scale':>6}{'cells':>9}{'error':>9}{'estimate':>10}{'seconds':>9}  verdict"
    )
    wrong = []
    for name in names:
        for resolution in resolutions:
            try:
                run = measure(PROBLEMS[name], resolution, **solver)
            except (ft.InputError, ft.RunError) as error:
                print(f"{name:<24}{resolution:>6g}  FAILS: {error}", flush=True)
                wrong.append(True)
                continue
            wrong.append(not run.has_right_verdict)
            print(
                f"{name:<24}{resolution:>6g}{run.cells:>9}{run.error:>9.2%}{run.estimate:>10.2%}"
                f"{run.seconds:>9.2f}  {run.verdict}{'  WRONG' * wrong[-1]}",
                flush=True,
            )
    print(f"The verdict is right in {len(wrong) - sum(wrong)} of {len(wrong)} runs.")
    return sum(wrong)


def controlled(
    names: Iterable[str],
    accuracies: Sequence[float],
    resolution: float,
    solver: Mapping[str, object],
    conclude: Callable[[str], None] = print,
) -> int:
    """Print how each run with `accuracy` kept its word, and count those that did not."""
    print(
        f"{'case':<24}{'accuracy':>9}{'error':>9}{'/accuracy':>10}{'estimate/error':>15}"
        f"{'cells':>9}{'seconds':>9}  verdict"
    )
    failed = []
    # Of the true error to the accuracy, and of the estimate to the true error.
    shares, factors = [], []
    for name in names:
        for accuracy in accuracies:
            try:
                run = measure(PROBLEMS[name], resolution, accuracy=accuracy, **solver)
            except (ft.InputError, ft.RunError) as error:
                print(f"{name:<24}{accuracy:>9g}  FAILS: {error}", flush=True)
                failed.append(True)
                continue
            faults = run.faults(accuracy)
            failed.append(bool(faults))
            shares.append(run.error / accuracy)
            factors.append(run.estimate / run.error)
            print(
                f"{name:<24}{accuracy:>9g}{run.error:>9.3%}{run.error / accuracy:>10.2f}"
                f"{run.estimate / run.error:>15.2f}{run.cells:>9}{run.seconds:>9.2f}  {run.verdict}"
                + "".join(f"  WRONG {fault}" for fault in faults),
                flush=True,
            )
    conclude(f"{len(failed) - sum(failed)} of {len(failed)} runs keep their word.")
    if shares:
        conclude(
            f"The true error is at most {max(shares):.2f} of the accuracy. The estimate is "
            f"{min(factors):.2f} to {max(factors):.1f} times the true error, and over "
            f"{ESTIMATE_FACTOR} times in {sum(each > ESTIMATE_FACTOR for each in factors)} runs."
        )
    return sum(failed)


def references(names: Iterable[str]) -> int:
    """Print how far each reference moves when it is made finer, and count those that move far."""
    print(f"{'case':<24}{'change':>9}{'seconds':>9}")
    failures = 0
    for name in names:
        problem = PROBLEMS[name]
        result = ft.run(problem.case(), quiet=True)
        began = time.process_time()
        usual = problem.true_means(result)
        seconds = time.process_time() - began
        change = true_errors(usual, problem.true_means(result, fineness=2), result.volumes).max()
        is_rough = not change <= REFERENCE_ERROR
        failures += is_rough
        print(f"{name:<24}{change:>9.1e}{seconds:>9.2f}{'  NOT CONVERGED' * is_rough}", flush=True)
    return failures


def verdicts(bench: Bench) -> None:
    """The verdicts of plain runs over the catalogue."""
    names = bench.size(list(PROBLEMS), ["bistable-1d"])
    resolutions = RESOLUTIONS if bench.is_thorough else RESOLUTIONS[:2]
    runs = len(names) * len(resolutions)
    bench.note(f"The verdict is wrong in {plain(names, resolutions, {})} of {runs} runs.")


def promises(bench: Bench) -> None:
    """Runs with `accuracy` over the catalogue."""
    names = bench.size(list(PROBLEMS), ["bistable-1d"])
    controlled(names, ACCURACIES[:1], 1, {"method": "auto"}, bench.note)
    if bench.is_thorough:
        controlled(names, ACCURACIES, 1, {}, bench.note)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("plain", "controlled", "references"))
    parser.add_argument("cases", nargs="*", default=["*"], help="names, or patterns such as '*-1d'")
    parser.add_argument(
        "--scale", nargs="+", type=float, help="multiplies the case's cells along each axis"
    )
    parser.add_argument("--accuracy", nargs="+", type=float, default=ACCURACIES)
    parser.add_argument(
        "--solver", nargs="+", default=[], metavar="KEY=VALUE", help="such as method=auto"
    )
    options = parser.parse_args()

    names = []
    for pattern in options.cases:
        if not (matches := fnmatch.filter(PROBLEMS, pattern)):
            parser.error(f"no case matches {pattern}. The cases are {', '.join(PROBLEMS)}.")
        names += matches
    solver = dict(setting.partition("=")[::2] for setting in options.solver)

    logging.getLogger("fem_tumour").setLevel(logging.ERROR)
    if options.study == "references":
        return references(names)
    if options.study == "plain":
        return plain(names, options.scale or RESOLUTIONS, solver)
    return sum(controlled(names, options.accuracy, scale, solver) for scale in options.scale or [1])


if __name__ == "__main__":
    raise SystemExit(main() > 0)
