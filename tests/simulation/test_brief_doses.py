"""Smooth doses that are far shorter than a step, against their integrals in closed form."""

import math
from pathlib import Path

import numpy as np
import pytest
from running import python, succeeded

import fem_tumour as ft
from fem_tumour.parallel import world

CASE = Path(__file__).parent / "faults" / "brief-smooth-dose.toml"
SPECIES = {"n": {"diffusion": "D", "reaction": "s + a*n + b*n^2"}}
SOLVERS = {
    "bdf": ft.Solver(),
    "auto": ft.Solver(method="auto"),
    "backward-euler": ft.Solver(method="backward-euler", dt=5),
    "bdf2": ft.Solver(method="bdf2", dt=5),
    "euler": ft.Solver(method="euler"),
}
# Nothing is uniform, so that the tolerances are the plain ones, and the steps are few.
UNEVEN = {"initial.c": "2*x", "species.c.diffusion": 1e-5}
METHODS = [
    UNEVEN | {"solver.method": method, "solver.assembly": assembly}
    for method in ("bdf", "auto")
    for assembly in ("compiled", "ufl")
]


def gaussian(time, width):
    """Its integral is 1."""
    return f"exp(-((t - {time})/{width})^2)/({width}*sqrt(pi))"


def simulated(solver="bdf", start="2*x", cells=4, end=365, boundary=None, **parameters):
    """A unit length, with a mass of 1 at the start."""
    parameters = {"D": 1e-5, "s": 0, "a": 0, "b": 0} | parameters
    return ft.simulate(
        ft.Model(SPECIES, parameters=parameters, boundary=boundary),
        ft.Interval(1, cells),
        initial={"n": start},
        end=end,
        save_every=end,
        solver=SOLVERS[solver],
        quiet=True,
    )


def gained(result):
    return result.diagnostics["n_mass"][-1] - 1


@pytest.mark.parametrize("changes", METHODS)
def test_an_hour_long_dose_arrives_in_a_year_long_run(changes):
    result = ft.run(ft.load_case(CASE, changes), quiet=True)
    assert result.diagnostics["c_mass"][-1] == pytest.approx(2, abs=1e-3)
    assert result.summary["warnings"] == []


@pytest.mark.long
def test_it_arrives_on_two_ranks_and_so_do_doses_that_each_reach_only_one_of_them():
    travelling = UNEVEN | {"species.c.reaction": gaussian("37 - 100*x", 0.002)}
    script = f"""
import fem_tumour as ft
for changes in {[*METHODS, travelling]!r}:
    case = ft.load_case({str(CASE)!r}, changes | {{"time.save_every": 365}})
    result = ft.run(case, quiet=True)
    assert abs(result.diagnostics["c_mass"][-1] - 2) < 1e-3, changes
"""
    succeeded(python("-c", script, ranks=2))


def test_a_run_that_is_resumed_within_the_dose_gets_the_rest(tmp_path):
    until_the_peak = ft.load_case(CASE, {"time.end": 37.3, "time.save_every": 37.3})
    half = ft.run(until_the_peak, tmp_path, quiet=True)
    assert half["c"] == pytest.approx(1.5, abs=1e-4)

    whole = ft.run(ft.load_case(CASE, {"time.save_every": 37.3}), tmp_path, resume=True, quiet=True)
    assert whole["c"] == pytest.approx(2, abs=1e-4)


@pytest.mark.parametrize(
    "rate",
    [
        gaussian(237.3, 3.65e-7),
        "(tanh((t - 37.3)/0.001) - tanh((t - 37.31)/0.001))/0.02",
        "max(0, 1 - abs(t - 37.3)/0.01)/0.01",
        "(abs(t - 37.29) - 2*abs(t - 37.3) + abs(t - 37.31))/2e-4",
        "6e6*max(0, t - 37)*max(0, 37.01 - t)",
        "1e-3/pi/(1e-6 + (t - 37.3)^2)",
        "t*exp(-t/0.001)/1e-6",
        "(t > 50)*(exp(-abs(t - 50)/0.002) - exp(-abs(t - 50)/0.001))/0.001",
        f"sin(pi*t/73)^2000/{365 * math.comb(2000, 1000) / 2**2000}",
        f"2*x*{gaussian(37.3, 0.002)}",
        gaussian("37 - 100*x", 0.002),
        gaussian("37 - 100*random()", 0.002),
        "100*(abs(t - 37 - x) < 0.005)",
        "1e4*(37 + x < t < 37.0001 + x)",
    ],
)
def test_a_dose_arrives_whatever_its_shape(rate):
    assert gained(simulated(s=rate)) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_dose_that_starts_at_its_peak_arrives_under_every_method(solver):
    result = simulated(solver, s="(t > 50)*exp(-abs(t - 50)/0.001)/0.001")
    assert gained(result) == pytest.approx(1, abs=1e-2 if "euler" in solver else 1e-3)


@pytest.mark.parametrize("solver", ["bdf", "auto"])
def test_a_travelling_window_arrives_in_a_uniform_tissue_where_tolerances_are_tightest(solver):
    result = simulated(solver, start=1, s="100*(37 + x < t < 37.01 + x)")
    assert gained(result) == pytest.approx(1, abs=1e-6)

    # This one opens in the first cell just as the run ends.
    result = simulated(solver, start=1, s="100*(37 + x <= t)", end=37.125)
    assert gained(result) == pytest.approx(0, abs=1e-9)


def test_steps_stay_short_while_a_dose_travels_through_more_cells_than_are_searched():
    comm = world()
    from fem_tumour.simulation.preparation import prepare

    model = ft.Model(SPECIES, parameters={"D": 0, "s": gaussian("37 - x", 1e-4), "a": 0, "b": 0})
    doses = prepare(ft.Case(model, ft.Interval(1, 2000), initial={"n": 1}, end=365), comm).doses
    assert max(doses.longest_step(t, 0.5) for t in np.linspace(37.001, 37.999, 777)) < 2e-4
    assert doses.longest_step(30, 0.5) == doses.longest_step(45, 0.5) == 0.5


def test_thirty_doses_of_unlike_heights_each_arrive():
    heights = 10.0 ** -(np.arange(30) % 3)
    doses = [f"{height}*{gaussian(5 + 12 * i, 0.001)}" for i, height in enumerate(heights)]
    assert gained(simulated(s=" + ".join(doses))) == pytest.approx(heights.sum(), abs=0.005)


def test_a_brief_kill_rate_leaves_the_surviving_fraction():
    result = simulated(a=f"-2*{gaussian(37.3, 0.002)}")
    assert result.diagnostics["n_mass"][-1] == pytest.approx(math.exp(-2), rel=2e-3)


def test_a_dose_arrives_from_a_table_by_region():
    time_in_each_cell = np.array([30.0, 80.0, 80.0, 200.0])
    result = simulated(s={"domain": gaussian("when", 0.002)}, when=time_in_each_cell)
    assert gained(result) == pytest.approx(1, abs=1e-3)


def test_a_dose_arrives_through_a_wall():
    result = simulated(boundary={"right": {"n": {"influx": gaussian("37 - 100*x", 0.002)}}})
    assert gained(result) == pytest.approx(1, abs=1e-3)


def test_a_brief_diffusivity_damps_a_mode_by_its_integral():
    result = simulated(start="1 + cos(pi*x)", D=f"0.1*{gaussian(37.3, 0.002)}")
    eigenvalue = (8 * math.sin(math.pi / 8)) ** 2
    mode = np.cos(np.pi * result.centroids[:, 0])
    assert result["n"] == pytest.approx(1 + math.exp(-0.1 * eigenvalue) * mode, abs=1e-3)


@pytest.mark.parametrize(
    "rate",
    [
        "1 + sin(t/10)",
        gaussian(100, 20),
        "1/(1 + exp(-(t - 50)/4))",
        "sqrt(t)",
        f"0*{gaussian(9, 0.1)}",
    ],
)
def test_fixed_steps_that_resolve_a_rate_stay_as_they_are(rate):
    assert simulated("bdf2", s=rate).summary["steps"] == 365 / 5


def test_a_cycle_too_fast_to_follow_runs_with_a_warning():
    result = simulated("bdf2", s="1 + sin(1000*t)")
    assert result.summary["steps"] == 365 / 5
    assert "species.n.reaction changes fast so many times" in result.summary["warnings"][0]
