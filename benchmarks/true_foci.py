"""The time to 1 % of the solution of the equations themselves, beside two spectral scripts."""

import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from catalogue.equations import Equations
from catalogue.problem import stored
from ladder import TARGET, error_of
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


def race(out: Path, data: Path | None) -> None:
    """foci_true.toml at 1 % of the true solution, with fem_tumour's estimate of its error."""
    truth = true_means(data)
    case = ft.load_case(CASE)
    # Compile first.
    ft.run(replace(case, end=0.1, save_every=0.1), quiet=True)
    results = []

    def ours() -> np.ndarray:
        results.append(result := ft.run(case, quiet=True))
        frames = [result.frame(list(result.times).index(t)) for t in TIMES]
        return np.array([list(frame.values()) for frame in frames])

    contenders: dict[str, Callable[[], np.ndarray]] = {
        "fem_tumour": ours,
        "spectral, staged": partial(spectral_means, STAGED),
        "spectral, plain": partial(spectral_means, PLAIN),
    }
    times: dict[str, list[float]] = {name: [] for name in contenders}
    errors = {}
    # In turns, so that a drift in the machine's speed falls on all.
    for _ in range(ROUNDS):
        for name, solve in contenders.items():
            began = time.process_time()
            frames = solve()
            times[name].append(time.process_time() - began)
            errors[name] = [error_of(*pair) for pair in zip(frames, truth)]

    seconds = {name: statistics.median(each) for name, each in times.items()}
    print(f"{'contender':<20}{'CPU seconds':>12}" + "".join(f"{f't = {t}':>10}" for t in TIMES))
    for name in contenders:
        figures = "".join(f"{error:>10.3%}" for error in errors[name])
        remark = "" if max(errors[name]) <= TARGET else "  MISSES 1 %"
        print(f"{name:<20}{seconds[name]:>12.2f}{figures}{remark}")

    own = results[-1].summary["resolution"]
    print(f"fem_tumour estimates {own['error']:.2%}, and used {own['cells']} cells at most.")
    for name, target in {"spectral, staged": "1, goal 5", "spectral, plain": "10"}.items():
        ratio = seconds[name] / seconds["fem_tumour"]
        print(f"fem_tumour is {ratio:.1f} times as fast as {name} (target {target})")
