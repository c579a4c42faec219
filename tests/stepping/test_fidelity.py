"""What an adaptive stepper may not lose: a tiny seed, mass, signs, and the benchmark's pattern."""

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from operators import paper_rate
from running import ROOT
from scipy.integrate import solve_ivp
from scipy.spatial import Delaunay

import fem_tumour as ft

PAPER = ft.TumourImmune(xi=17.0)
TRANSPORT = ft.Model({"n": {"diffusion": 0.1, "taxis": {"c": 2}}, "c": {"diffusion": 1}})
METHODS = [
    {"method": "bdf"},
    {"method": "auto"},
    {"method": "euler"},
    {"method": "bdf2", "dt": 0.02},
]


@pytest.mark.parametrize("method", ["bdf", "auto"])
def test_a_tiny_seed_grows_at_the_predicted_rate(method):
    initial = {name: f"{name}_eq * (1 + 1e-8*cos(6*pi*x/10))" for name in "uvw"}
    result = ft.simulate(
        ft.TumourImmune(xi=19.966),
        ft.Interval(10, cells=128),
        **{
            "initial": initial,
            "end": 80,
            "save_every": 0.5,
            "solver": ft.Solver(method=method),
            "quiet": True,
        },
    )
    mode = (result.frames("v") @ np.cos(0.6 * np.pi * result.centroids[:, 0]))[20:81]
    # A damped oscillation obeys a two-term recurrence, whose roots give its rate.
    _, product = np.linalg.lstsq(np.column_stack([mode[1:-1], -mode[:-2]]), mode[2:])[0]
    assert np.log(product) / 2 / 0.5 == pytest.approx(0.267, rel=0.05)
    assert np.ptp(result["v"]) > 1


@pytest.mark.parametrize("solver", METHODS, ids=str)
@pytest.mark.parametrize(
    "domain", [ft.Rectangle([2, 1], cells=[12, 8]), ft.Disk(1, mesh_size=0.3)], ids=["grid", "disk"]
)
def test_without_reactions_mass_is_conserved(domain, solver):
    initial = {"n": "x > 0.3", "c": "1 + random()"}
    result = ft.simulate(
        TRANSPORT, domain, initial=initial, end=2, solver=ft.Solver(**solver), quiet=True
    )
    for name in "nc":
        masses = result.frames(name) @ result.volumes
        assert np.ptp(masses) < 1e-10 * masses[0]
        assert result.summary["species"][name]["lowest"] >= -1e-10


@pytest.fixture(params=["generated", "heart"])
def slivers(request, tmp_path):
    """A real mesh, or Delaunay tetrahedra between shaken points, of which some are all but flat."""
    if request.param == "heart":
        return ft.MeshFile(request.getfixturevalue("data") / "heart_slivers.vtu")
    lattice = np.array(list(np.ndindex(5, 4, 4)))
    is_inside = (lattice > 0) & (lattice < [4, 3, 3])
    random = np.random.default_rng(0)
    shaking = random.choice([0.003, 0.4], (len(lattice), 1))
    points = 0.5 * (lattice + is_inside * shaking * random.uniform(-1, 1, lattice.shape))
    cells = Delaunay(points).simplices
    volumes = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    assert volumes.min() > 0
    meshio.write_points_cells(tmp_path / "slivers.vtu", points, [("tetra", cells)])
    return ft.MeshFile(tmp_path / "slivers.vtu")


@pytest.mark.long
@pytest.mark.parametrize(
    "solver",
    [{}, {"assembly": "ufl"}, {"method": "auto"}, {"method": "backward-euler", "dt": 0.1}],
    ids=str,
)
def test_a_step_on_slivers_stays_between_its_bounds(slivers, solver):
    step = f"x > {np.median(slivers.tissue().points[:, 0])}"
    settings = {"end": 2, "save_every": 0.1, "solver": ft.Solver(**solver), "quiet": True}
    result = ft.simulate(PAPER, slivers, initial=dict.fromkeys("uvw", step), **settings)
    assert min(species["lowest"] for species in result.summary["species"].values()) >= -1e-10
    assert result.diagnostics["u_max"].max() < 1 + 1e-6
    assert max(species["balance"] for species in result.summary["species"].values()) < 1e-4
    assert result.summary["method"] != "rkc"


def test_hopeless_explicit_steps_are_refused(slivers):
    with pytest.raises(ft.InputError, match=r"about .*e\+0\d in all"):
        ft.simulate(PAPER, slivers, end=2000, solver=ft.Solver(method="euler"))


@settings(max_examples=12)
@given(
    xi=st.floats(0, 40),
    d2=st.floats(0.01, 1),
    share=st.floats(0.05, 0.95),
    seed=st.integers(0, 99),
    solver=st.sampled_from(METHODS),
)
def test_rough_data_stay_positive_bounded_and_balanced(xi, d2, share, seed, solver):
    initial = dict.fromkeys("uvw", f"random() < {share}")
    model, domain = ft.TumourImmune(xi=xi, d2=d2), ft.Interval(5, cells=24)
    result = ft.simulate(
        model, domain, initial=initial, seed=seed, end=1, solver=ft.Solver(**solver), quiet=True
    )
    assert result.diagnostics["u_max"].max() < 1 + 1e-6
    for species in result.summary["species"].values():
        assert species["lowest"] >= -1e-10 and species["balance"] < 1e-4


@pytest.mark.long
@pytest.mark.parametrize(("overrides", "method"), [({}, "bdf"), ({"solver.method": "auto"}, "rkc")])
def test_the_benchmark_meets_its_reference_with_the_default_tolerance(data, overrides, method):
    reference = np.load(data.parent / "benchmark" / "foci_reference.npy").reshape(3, -1)
    result = ft.run(ft.load_case(ROOT / "benchmarks" / "foci.toml", overrides), quiet=True)
    errors = np.linalg.norm([result[name] for name in "uvw"] - reference, axis=1) / np.linalg.norm(
        reference, axis=1
    )
    assert errors.max() < 0.01
    assert result.summary["method"] == method


@pytest.mark.parametrize("method", ["bdf", "auto"])
def test_a_small_copy_of_the_benchmark_meets_scipys_solution(method):
    overrides = {"domain.cells": [24, 24], "solver.method": method}
    case = ft.load_case(ROOT / "benchmarks" / "foci.toml", overrides)
    result = ft.run(case, quiet=True)

    def rate(_, fields):
        return paper_rate(fields.reshape(3, 24, 24), [10 / 24] * 2, case.model.constants).ravel()

    start, end = (np.ravel(list(result.frame(index).values())) for index in (0, -1))
    exact = solve_ivp(rate, (0, case.end), start, rtol=1e-8, atol=1e-10).y[:, -1]
    assert np.linalg.norm(end - exact) < 0.01 * np.linalg.norm(exact - exact.mean())


def test_a_steady_state_is_crossed_in_few_steps():
    # Its modes are weakly damped oscillations, for which long steps of a high order are unstable.
    result = ft.simulate(
        ft.TumourImmune(xi=5), ft.Interval(10, cells=48), end=1e5, save_every=1e5, quiet=True
    )
    assert result["u"] == pytest.approx(0.5310510646433911, abs=1e-11)
    assert result.summary["steps"] < 1000
