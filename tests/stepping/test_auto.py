"""`auto` changes its method as the equations change."""

import numpy as np
import pytest
from running import cli, succeeded
from scipy.integrate import solve_ivp

import fem_tumour as ft

# c is held near n^(2/3), a million times as tightly while t is between 10 and 20.
CASE = """
[species.n]
diffusion = 0.1
reaction = "n*(1 - n)*cos(t)"
[species.c]
diffusion = 0.1
reaction = "(1 + 1e6*pulse(t, 10, 20))*(n^2 - c^3)"
[domain]
shape = "rectangle"
size = [10, 10]
cells = [48, 48]
[initial]
n = "0.5 + 0.3*cos(x)"
c = 0.5
[time]
end = 60
save_every = 20
[solver]
method = "auto"
"""


@pytest.mark.long
@pytest.mark.parametrize("ranks", [1, 2])
def test_it_turns_to_bdf_while_the_kinetics_are_stiff_and_back_after(tmp_path, ranks):
    (tmp_path / "case.toml").write_text(CASE)
    done = succeeded(cli("run", "case.toml", "--out", "out", cwd=tmp_path, ranks=ranks))
    assert done.stderr.count("auto switches to bdf at t = 10.") == 1

    result = ft.load_result(tmp_path / "out")
    there, back = result.summary["switches"][:2]
    assert (there["method"], back["method"]) == ("bdf", "rkc")
    assert 10 < there["t"] < 11 and 20 <= back["t"] < 30
    assert max(species["balance"] for species in result.summary["species"].values()) < 1e-4
    implicit = ft.run(ft.load_case(tmp_path / "case.toml", {"solver.method": "bdf"}), quiet=True)
    assert result["c"] == pytest.approx(implicit["c"], rel=1e-3)


def test_robertsons_kinetics_take_few_explicit_steps():
    reactions = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    model = ft.Model({name: {"reaction": reaction} for name, reaction in reactions.items()})
    settings = {
        "initial": {"a": 1, "b": 0, "c": 0},
        "end": 400,
        "solver": ft.Solver(method="auto"),
        "quiet": True,
    }
    result = ft.simulate(model, ft.Rectangle([1, 1], cells=[48, 48]), **settings)

    def rate(_, y):
        flows = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return -flows[0], flows[0] - flows[1], flows[1]

    exact = solve_ivp(rate, (0, 400), [1, 0, 0], method="Radau", rtol=1e-9, atol=1e-14).y[:, -1]
    assert np.array([result[name][0] for name in "abc"]) == pytest.approx(exact, rel=1e-3)
    assert (
        result.summary["method"] == "bdf" and result.summary["work"].get("evaluations", 0) < 10_000
    )


def test_bdf_takes_over_where_the_explicit_method_fails():
    # The uptake stops within 1e-12 of 0, and every cell gets there at once.
    model = ft.Model({"c": {"diffusion": 1e-3, "reaction": "-100*c/(1e-12 + c)"}})
    settings = {"initial": {"c": 1}, "end": 0.05, "solver": ft.Solver(method="auto"), "quiet": True}
    result = ft.simulate(model, ft.Rectangle([1, 1], cells=[48, 48]), **settings)
    assert result.summary["switches"][0] == {"t": pytest.approx(0.01), "method": "bdf"}
    assert np.abs(result["c"]).max() < 1e-10
