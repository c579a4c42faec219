import numpy as np
import pytest
from operators import paper_rate
from running import python, succeeded
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import fem_tumour as ft

MODEL, CELLS = ft.TumourImmune(xi=8.0), 16
X = (np.arange(CELLS) + 0.5) * 10 / CELLS
START = np.array(
    [0.5 + 0.2 * np.cos(np.pi * X / 5), 0.4 + 0.1 * np.cos(np.pi * X / 10), 0.4 + 0 * X]
)


def rate(fields):
    return paper_rate(fields.reshape(3, -1), [10 / CELLS], MODEL.constants).ravel()


def simulated(end=2, save_every=None, **solver):
    initial, domain = dict(zip("uvw", START)), ft.Interval(10, cells=CELLS)
    return ft.simulate(
        MODEL,
        domain,
        initial=initial,
        end=end,
        save_every=save_every or end,
        solver=ft.Solver(**solver),
        quiet=True,
    )


def fields(result, index=-1):
    return np.concatenate(list(result.frame(index).values()))


def error(result):
    exact = solve_ivp(
        lambda _, y: rate(y), (0, result.times[-1]), START.ravel(), rtol=1e-12, atol=1e-13
    ).y[:, -1]
    return np.abs(fields(result) - exact).max()


@pytest.mark.parametrize(("method", "order"), [("backward-euler", 1), ("bdf2", 2)])
def test_fixed_steps_have_their_order(method, order):
    coarse, fine = (simulated(method=method, dt=dt) for dt in (0.02, 0.01))
    assert (coarse.summary["steps"], fine.summary["steps"]) == (100, 200)
    assert np.log2(error(coarse) / error(fine)) == pytest.approx(order, abs=0.1)
    # The residual measures the error in time, so it falls at the same order.
    assert np.log2(
        coarse.diagnostics["residual"][-1] / fine.diagnostics["residual"][-1]
    ) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("assembly", ["compiled", "ufl"])
def test_bdf2_is_the_papers_with_a_backward_euler_start(assembly):
    dt, start = 0.1, START.ravel()
    first = fsolve(lambda y: (y - start) / dt - rate(y), start, xtol=1e-12)
    second = fsolve(lambda y: (3 * y - 4 * first + start) / (2 * dt) - rate(y), first, xtol=1e-12)
    result = simulated(end=2 * dt, save_every=dt, method="bdf2", dt=dt, assembly=assembly)
    assert fields(result, 1) == pytest.approx(first, abs=1e-8)
    assert fields(result, 2) == pytest.approx(second, abs=1e-8)


@pytest.mark.parametrize("assembly", ["compiled", "ufl"])
def test_explicit_euler_keeps_under_the_papers_bound(assembly):
    h, p, (_, v, w) = 10 / CELLS, MODEL.constants, START
    bound = 1 / (
        2 * p["d3"] / h**2
        + 2 * p["xi"] * np.abs(np.diff(w)).max() / h**2
        + max(1 + v.max(), p["ell"])
    )
    result = simulated(end=2, save_every=0.89 * bound, method="euler", assembly=assembly)
    assert fields(result, 1) == pytest.approx(START.ravel() + 0.89 * bound * rate(START), abs=1e-14)
    assert (
        simulated(end=2, save_every=0.91 * bound, method="euler").diagnostics["dt"][1] < 0.9 * bound
    )
    assert (
        error(simulated(method="euler", euler_safety=0.09)) < error(simulated(method="euler")) / 8
    )


@pytest.mark.parametrize("assembly", ["compiled", "ufl"])
@pytest.mark.parametrize("method", ["bdf", "auto"])
def test_adaptive_methods_follow_rtol(method, assembly):
    for rtol in (1e-4, 1e-8):
        result = simulated(method=method, rtol=rtol, assembly=assembly)
        assert error(result) < 100 * rtol
        assert max(species["balance"] for species in result.summary["species"].values()) < rtol


def test_steps_land_on_saved_times_that_are_no_multiple_of_dt():
    result = simulated(end=1, save_every=0.3, method="bdf2", dt=0.007)
    assert result.times.tolist() == [0, 0.3, 0.6, 0.9, 1]
    assert error(result) < 2 * error(simulated(end=1, method="bdf2", dt=0.007))


@pytest.mark.parametrize(
    "petsc",
    [
        {"ksp_type": "gmres"},
        {"ksp_type": "preonly", "pc_type": "lu"},
        {"ksp_type": "bcgs", "pc_type": "gamg"},
        {"pc_type": "asm", "sub_pc_type": "lu"},
        {
            "sub_pc_factor_levels": 1,
            "ts_bdf_order": 2,
            "snes_rtol": 1e-8,
            "snes_linesearch_type": "bt",
        },
    ],
)
@pytest.mark.parametrize("assembly", ["compiled", "ufl"])
def test_petsc_options_give_the_same_answer(petsc, assembly):
    assert error(simulated(petsc=petsc, assembly=assembly)) < 1e-3


def test_petsc_options_act_on_their_own_run_alone():
    steps = [
        simulated(petsc=petsc).summary["steps"]
        for petsc in (None, {"ts_adapt_dt_max": 0.005}, None)
    ]
    assert steps[0] == steps[2] < 400 <= steps[1]


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        ({"petsc": {"ksp_typ": "cg"}}, "ksp_typ does nothing"),
        ({"petsc": {"ksp_type": "gmers"}}, "gmers"),
        ({"petsc": {"ts_bdf_order": 9}}, "solver.petsc"),
        ({"method": "bdf2", "dt": 0.1, "petsc": {"ts_bdf_order": 3}}, "ts_bdf_order does nothing"),
    ],
)
def test_wrong_petsc_options_are_refused(solver, words):
    with pytest.raises(ft.InputError, match=words):
        simulated(**solver)


def test_a_step_that_fails_is_retried_shorter():
    # One step of 5 overshoots below zero under BDF2: the second is (4 c1 - c0) / (3 + 2 k dt).
    decay = ft.Model({"c": {"diffusion": 1, "reaction": "-c"}})
    solver = ft.Solver(method="bdf2", dt=5)
    result = ft.simulate(
        decay,
        ft.Interval(1, cells=4),
        initial={"c": 1},
        end=20,
        save_every=20,
        solver=solver,
        quiet=True,
    )
    assert result.summary["work"]["rejected_steps"] > 0
    assert result.summary["species"]["c"]["lowest"] >= 0
    assert result.summary["species"]["c"]["balance"] < 1e-9


def test_a_broken_a_priori_bound_gives_a_warning():
    # Backward Euler decays more slowly than the bound on the mass of v does.
    initial, solver = {"u": 0, "v": 50, "w": 0}, ft.Solver(method="backward-euler", dt=2)
    settings = {"initial": initial, "end": 4, "save_every": 2, "quiet": True}
    coarse = ft.simulate(MODEL, ft.Interval(1, cells=16), solver=solver, **settings)
    assert any(
        "a priori bound" in text and "mass of v" in text for text in coarse.summary["warnings"]
    )
    assert ft.simulate(MODEL, ft.Interval(1, cells=16), **settings).summary["warnings"] == []


@pytest.mark.long
@pytest.mark.parametrize(("ranks", "assembly"), [(1, "ufl"), (2, "compiled")])
def test_long_steps_on_a_fine_mesh_are_not_cut_short(ranks, assembly):
    # ILU alone stalls on these steps. The event's short steps then bring it back.
    script = f"""
import fem_tumour as ft
model = ft.TumourImmune(xi=5).extended(events=[{{"at": 10.001, "set": {{"u": "u"}}}}])
initial = {{"u": "0.5 + 0.3*cos(pi*x)*y", "v": "0.4 + 0.2*y*y", "w": "0.2 + 0.3*x"}}
solver = ft.Solver(method="backward-euler", dt=5, assembly="{assembly}")
domain = ft.Rectangle([1, 1], cells=[96, 96])
settings = dict(initial=initial, end=15, save_every=15, solver=solver, quiet=True)
summary = ft.simulate(model, domain, **settings).summary
assert summary["steps"] == 4 and summary["work"]["krylov_iterations"] < 600, summary["work"]
assert max(species["balance"] for species in summary["species"].values()) < 1e-7
"""
    succeeded(python("-c", script, ranks=ranks))
