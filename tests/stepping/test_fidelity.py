"""What an adaptive stepper may not lose: a tiny seed, mass, signs, and the benchmark's pattern."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from running import ROOT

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


@pytest.mark.parametrize(
    "solver",
    [{}, {"assembly": "ufl"}, {"method": "auto"}, {"method": "backward-euler", "dt": 0.1}],
    ids=str,
)
def test_a_step_on_slivers_stays_between_its_bounds(data, solver):
    domain = ft.MeshFile(data / "heart_slivers.vtu")
    step = f"x > {np.median(domain.tissue().points[:, 0])}"
    settings = {"end": 2, "save_every": 0.1, "solver": ft.Solver(**solver), "quiet": True}
    result = ft.simulate(PAPER, domain, initial=dict.fromkeys("uvw", step), **settings)
    assert min(species["lowest"] for species in result.summary["species"].values()) >= -1e-10
    assert result.diagnostics["u_max"].max() < 1 + 1e-6
    assert max(species["balance"] for species in result.summary["species"].values()) < 1e-4
    assert result.summary["method"] != "rkc"


def test_hopeless_explicit_steps_are_refused(data):
    with pytest.raises(ft.InputError, match=r"about .*e\+0\d in all"):
        ft.simulate(
            PAPER,
            ft.MeshFile(data / "heart_slivers.vtu"),
            end=100,
            solver=ft.Solver(method="euler"),
        )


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


@pytest.mark.parametrize(("overrides", "method"), [({}, "bdf"), ({"solver.method": "auto"}, "rkc")])
def test_the_benchmark_meets_its_reference_with_the_default_tolerance(data, overrides, method):
    reference = np.load(data.parent / "benchmark" / "foci_reference.npy").reshape(3, -1)
    result = ft.run(ft.load_case(ROOT / "benchmarks" / "foci.toml", overrides), quiet=True)
    errors = np.linalg.norm([result[name] for name in "uvw"] - reference, axis=1) / np.linalg.norm(
        reference, axis=1
    )
    assert errors.max() < 0.01
    assert result.summary["method"] == method


def test_a_steady_state_is_crossed_in_few_steps():
    # Its modes are weakly damped oscillations, for which long steps of a high order are unstable.
    result = ft.simulate(
        ft.TumourImmune(xi=5), ft.Interval(10, cells=48), end=1e5, save_every=1e5, quiet=True
    )
    assert result["u"] == pytest.approx(0.5310510646433911, abs=1e-11)
    assert result.summary["steps"] < 1000
