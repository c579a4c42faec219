"""The time to 1 % of the solution of the equations themselves, beside two spectral scripts."""

import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from bench import Bench, figure, percent
from catalogue.equations import Equations
from catalogue.problem import stored
from ladder import SHORT, TARGET, error_of
from peers import cosine_series, with_cosines
from peers.with_cosines import Stage

import fem_tumour as ft

CASE = Path(__file__).with_name("foci_true.toml")
TIMES = (14, 16, 18)
"""Those at which runs are compared. Before them the pattern is faint, and errors are smaller."""

# The scripts' modes and steps were found by trial against the answer, which is not counted.
PLAIN = (Stage(14, 256, 0.01), Stage(16, 256, 0.01), Stage(18, 256, 0.01))
STAGED = (Stage(14, 64, 0.05), Stage(16, 128, 0.02), Stage(17, 160, 0.0125), Stage(18, 240, 0.01))
CONVERGED = (
    Stage(14, 128, 0.0125),
    Stage(16, 256, 0.005),
    Stage(17, 384, 0.005),
    Stage(18, 640, 0.0025),
)
ROUNDS = 3


def spectral_means(stages: Sequence[Stage]) -> np.ndarray:
    """[time, species, x, y]: a spectral run's means over the case's cells, at `TIMES`."""
    equations = Equations.read(CASE, {})
    domain = equations.tables["domain"]
    frames = with_cosines.solve(
        start=lambda x, y: equations.start(x=x, y=y),
        side=domain["size"][0],
        xi=equations.tables["parameters"]["xi"],
        stages=stages,
    )
    return np.array(
        [cosine_series.cell_means(series, domain["cells"]) for t, series in frames if t in TIMES]
    )


def true_means(data: Path | None) -> np.ndarray:
    """From benchmark/foci_true.npy beside the folder `data`, or else computed once, in minutes."""
    if data and (published := data.parent / "benchmark" / "foci_true.npy").exists():
        return np.load(published)
    return stored(CASE.stem, [CASE.read_text(), CONVERGED], partial(spectral_means, CONVERGED))


def race(bench: Bench) -> None:
    """foci_true.toml at 1 % of the true solution, with fem_tumour's estimate of its error."""
    truth = true_means(bench.data)
    resolutions = {}

    def ours(method: str) -> np.ndarray:
        changes = {"solver.method": method}
        result = ft.run(ft.load_case(CASE, changes), quiet=True)
        resolutions[method] = result.summary["resolution"]
        frames = [result.frame(list(result.times).index(t)) for t in TIMES]
        return np.array([list(frame.values()) for frame in frames])

    methods = ("bdf", "auto") if bench.is_thorough else ("auto",)
    for method in methods:
        # Compile first.
        case = ft.load_case(CASE, {"solver.method": method})
        ft.run(replace(case, end=0.1, save_every=0.1), quiet=True)

    names = [f"fem_tumour, `{method}`" for method in methods]
    contenders: dict[str, Callable[[], np.ndarray]] = {
        name: partial(ours, method) for name, method in zip(names, methods)
    }
    contenders["A cosine series with 64² to 240² modes in stages"] = partial(spectral_means, STAGED)
    if not bench.is_tiny:
        contenders["A cosine series with 256² modes throughout"] = partial(spectral_means, PLAIN)

    times: dict[str, list[float]] = {name: [] for name in contenders}
    errors = {}
    # In turns, so that a drift in the machine's speed falls on all.
    for _ in range(bench.size(ROUNDS, 1)):
        for name, solve in contenders.items():
            if times[name] and times[name][0] > SHORT:
                continue
            began = time.process_time()
            frames = solve()
            times[name].append(time.process_time() - began)
            errors[name] = max(error_of(*pair) for pair in zip(frames, truth))
            print(f"  {name}: {times[name][-1]:.3g} s, {errors[name]:.2%}", flush=True)

    seconds = {name: statistics.median(each) for name, each in times.items()}
    rows = [
        [
            name,
            percent(errors[name]) + ", a miss" * (errors[name] > TARGET),
            *(figure(seconds[name] / unit) for unit in (1, *map(seconds.get, names))),
        ]
        for name in sorted(contenders, key=seconds.get)
    ]
    against = [f"Against `{method}`" for method in methods]
    bench.table(["Contender", "Error", "Seconds", *against], rows)
    for method, own in resolutions.items():
        bench.note(
            f"`{method}` estimates {percent(own['error'])}, on {own['cells']:,} cells at most."
        )
