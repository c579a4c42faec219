"""How often the 95 % intervals hold the truth, over synthetic data sets in 1D.

The truth is the Fisher equation solved by SciPy on a fine grid, so it shares no code with the fit.
"""

import argparse
import logging
import os
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.integrate import solve_ivp

import fem_tumour as ft
from fem_tumour.case.fit_table import read_fit
from fem_tumour.parallel import alone
from fem_tumour.studies.fit.estimation import search, with_profiles
from fem_tumour.studies.fit.journal import TRIALS

TRUTH = {"D": 0.3, "r": 0.8}
LENGTH = 10
TIMES = [1.0, 2.0, 3.0, 4.0]
PLACES = np.linspace(0.25, 7.75, 16)
NOISE = 0.03


def true_rows() -> np.ndarray:
    """t, x and n."""
    x = np.linspace(0, LENGTH, 1001)

    def rate(_: float, n: np.ndarray) -> np.ndarray:
        curvature = np.diff(np.pad(n, 1, "reflect"), 2) / x[1] ** 2
        return TRUTH["D"] * curvature + TRUTH["r"] * n * (1 - n)

    start = 0.5 * np.exp(-(x**2))
    solved = solve_ivp(
        rate, (0, TIMES[-1]), start, "LSODA", TIMES, rtol=1e-9, atol=1e-12, lband=1, uband=1
    )
    frames = zip(TIMES, solved.y.T)
    return np.array([[t, place, np.interp(place, x, n)] for t, n in frames for place in PLACES])


def coverage(_out: Path | None = None, _data: Path | None = None, sets: int = 100) -> None:
    """Synthetic data sets in 1D: how many 95 % intervals hold the truth."""
    # MPI must have started before these imports load DOLFINx.
    comm = alone()
    from fem_tumour.studies.fit.measurements import Measurements
    from fem_tumour.studies.fit.objective import Runs
    from fem_tumour.studies.fit.set_up import set_up
    from fem_tumour.studies.fit.verdicts import findings

    model = ft.Model(
        {"n": {"diffusion": "D", "reaction": "r*n*(1 - n)"}}, parameters={"D": 1, "r": 0.3}
    )
    rows = true_rows()
    held = dict.fromkeys(TRUTH, 0)
    alarms = 0
    with tempfile.TemporaryDirectory() as folder, ExitStack() as cleanup:
        file = Path(folder, "synthetic.csv")
        np.savetxt(file, rows, delimiter=",", header="t,x,n", comments="")
        case = ft.Case(model, ft.Interval(LENGTH, 200), initial={"n": "0.5*exp(-x^2)"}, end=4)
        bounds = {"D": [0.01, 10], "r": [0.05, 5]}
        settings = read_fit({"parameters": bounds, "data": [{"file": file}]}, model)
        setup = set_up(case, settings, comm, Path(folder), cleanup)
        Path(folder, TRIALS).mkdir()
        (exact,) = setup.runs.problem.measurements.series

        # These are the stages of `ft.fit`, without a report and a best run for each set.
        for seed in range(sets):
            noise = NOISE * np.random.default_rng(seed).standard_normal(len(rows))
            noisy = Measurements([replace(exact, measured=exact.measured + noise)])
            problem = replace(setup.runs.problem, measurements=noisy)
            runs = Runs(problem, comm, setup.runs.experiment)

            def stage(pieces: list, runs: Runs = runs) -> list:
                return [piece.work(runs) for piece in pieces]

            estimate = with_profiles(stage, search(stage, [setup.guess]), list(TRUTH))
            found = findings(problem, estimate, runs.fitted(estimate.best.point))
            for name, truth in TRUTH.items():
                low, high = found["parameters"][name]["interval"]
                held[name] += None not in (low, high) and low <= truth <= high
            alarms += bool(found["noise"][0]["misfit"])

    for name, count in held.items():
        print(f"{name}: {count} of {sets} intervals hold the truth")
    print(f"False warnings of misfit: {alarms}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=100)
    logging.getLogger("fem_tumour").setLevel(logging.ERROR)
    coverage(sets=parser.parse_args().sets)
