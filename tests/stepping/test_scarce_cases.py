"""Small tumour models with empty tissue, sharp fronts and deep nadirs, against known answers.

Run as a script, this checks the named cases, or all, under each method and on any number of ranks.
"""

import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from running import ROOT, python, succeeded
from verdicts import other_warnings

import fem_tumour as ft

CASES = Path(__file__).with_name("faults")


def mass(species):
    return lambda result: result.diagnostics[f"{species}_mass"][-1]


def front_speed(species):
    """Over the second half of the run."""

    def measure(result):
        masses = result.diagnostics[f"{species}_mass"]
        return (masses[-1] - masses[len(masses) // 2]) / (result.times[-1] / 2)

    return measure


def in_first_cell(species):
    return lambda result: result[species][np.argmin(result.centroids[:, 0])]


def beyond_the_wall(result):
    return np.abs(result.frames("n")[:, result.centroids[:, 0] > 1.5]).max()


# Closed forms. Those of the invasion, the lymphocytes and the infusion are from other solvers.
ANSWERS = {
    "phantom-tumour": [(lambda result: np.abs(result.frames("n")).max(), 0)],
    "phantom-behind-wall": [(mass("n"), approx(1.5, rel=1e-6)), (beyond_the_wall, 0)],
    "acid-invasion": [
        (front_speed("n2"), approx(0.01236, rel=1e-3)),
        (mass("n2"), approx(0.5546, rel=1e-3)),
    ],
    "tumour-ctl": [(mass("T"), approx(0.092, rel=0.02))],
    "pressure-front": [(front_speed("n"), approx(np.sqrt(40 / 41), rel=1e-3))],
    "gompertz": [(mass("n"), approx(2 * 0.05 ** np.exp(-2), rel=1e-4))],
    "regrowth-after-local-kill": [(in_first_cell("c"), approx(3 / 7, rel=3e-3))],
    "relapse-after-local-infusion": [(in_first_cell("u"), approx(0.2502, rel=3e-3))],
    "auto-monod": [(mass("c"), approx(0, abs=1e-30))],
}


def check(name, method):
    result = ft.run(ft.load_case(CASES / f"{name}.toml", {"solver.method": method}), quiet=True)
    for measure, answer in ANSWERS[name]:
        assert measure(result) == answer, (name, method)
    assert other_warnings(result.summary) == []
    return result


def check_restart(method):
    model = ft.Model(
        {"n": {"reaction": "n*(1 - n) - 20*c*n"}, "c": {"diffusion": 0.1, "reaction": "-c"}},
        boundary={"left": {"c": {"value": 1}}},
    )
    tissue, settings = (
        ft.Interval(2, cells=100),
        {"end": 5, "solver": ft.Solver(method=method), "quiet": True},
    )
    first = ft.simulate(model, tissue, initial={"n": 1, "c": 0}, **settings)
    second = ft.simulate(model, tissue, initial=first.frame(-1), **settings)
    # SciPy's LSODA on the same cells, unbroken to t = 10.
    assert mass("n")(second) == approx(0.75036, rel=1e-4)
    return second


@pytest.mark.parametrize("name", ANSWERS)
def test_the_default_settings_give_the_known_answer(name):
    check(name, "bdf")


@pytest.mark.parametrize("name", sorted(ANSWERS.keys() - {"pressure-front"}))
def test_auto_gives_the_known_answer(name):
    check(name, "auto")


@pytest.mark.long
def test_two_ranks_give_the_known_answer():
    names = ["phantom-behind-wall", "acid-invasion", "regrowth-after-local-kill"]
    done = succeeded(python(__file__, *names, ranks=2, env={"PYTHONPATH": ROOT / "tests"}))
    assert done.stdout.count("is right") == 2 * 2 * len(names)


def test_a_run_goes_on_from_the_last_frame_of_another():
    check_restart("bdf")


def test_a_start_may_hold_what_a_run_accepts_below_zero():
    logistic = ft.Model({"n": {"diffusion": 0, "reaction": "n*(1 - n)"}})
    tissue = ft.Interval(1, cells=2)
    result = ft.simulate(
        logistic, tissue, initial={"n": np.array([-9e-11, 1.0])}, end=50, quiet=True
    )
    assert result["n"].tolist() == [0, approx(1)]
    with pytest.raises(
        ft.InputError, match=r"initial.n is -2e-10 at x = 0.25. It cannot be negative"
    ):
        ft.simulate(logistic, tissue, initial={"n": np.array([-2e-10, 1.0])}, end=50)


if __name__ == "__main__":
    for name in sys.argv[1:] or [*ANSWERS, "restart"]:
        for method in ("bdf", "auto"):
            result = check_restart(method) if name == "restart" else check(name, method)
            values = [
                float(measure(result)) for measure, _ in ANSWERS.get(name, [(mass("n"), None)])
            ]
            sys.stdout.write(f"{name} is right under {method}: {values}\n")
