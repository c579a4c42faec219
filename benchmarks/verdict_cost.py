"""What the estimate of the error adds to the solve time of a run that states no accuracy.

    python benchmarks/verdict_cost.py

Both are CPU times within one run, so a machine whose speed drifts changes little.
"""

import logging
import statistics
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from catalogue import PROBLEMS

import fem_tumour as ft
from fem_tumour.parallel import world

SECONDS: Counter[str] = Counter()


def timed(function: Callable[..., object], part: str) -> Callable[..., object]:
    def call(*arguments: object) -> object:
        began = time.process_time()
        result = function(*arguments)
        SECONDS[part] += time.process_time() - began
        return result

    return call


def added_share(name: str, case: ft.Case) -> float:
    SECONDS.clear()
    ft.run(case, quiet=True)
    share = SECONDS["estimate"] / SECONDS["steps"]
    print(f"{name:32} {SECONDS['steps']:6.2f} s  + {share:4.0%}", flush=True)
    return share


def main() -> None:
    world()
    from fem_tumour.simulation.observers import ErrorFollower
    from fem_tumour.stepping.method import Method

    logging.getLogger("fem_tumour").setLevel(logging.ERROR)
    Method.step = timed(Method.step, "steps")
    ErrorFollower.after_step = timed(ErrorFollower.after_step, "estimate")
    ErrorFollower.estimate = timed(ErrorFollower.estimate, "estimate")

    for method, cells in [("bdf", 128), ("auto", 128), ("auto", 256)]:
        changes = {"solver.method": method, "domain.cells": [cells, cells]}
        case = ft.load_case(Path(__file__).with_name("foci.toml"), changes)
        added_share(f"foci.toml, {cells}^2, {method}", case)

    shares = [added_share(name, problem.case()) for name, problem in PROBLEMS.items()]
    median = statistics.median(shares)
    print(f"catalogue: {min(shares):.0%} to {max(shares):.0%}, median {median:.0%}")


if __name__ == "__main__":
    main()
