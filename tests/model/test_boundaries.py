"""Dirichlet, Neumann and Robin conditions, on every kind of cell and on two ranks."""

from functools import cache

import numpy as np
import pytest
from pytest import approx
from running import ROOT, cli, succeeded

import fem_tumour as ft

D, DECAY, VALUE, INFLUX = 0.5, 2.0, 3.0, 0.4
SPECIES = {"n": {"diffusion": "D", "reaction": "-k*n"}}
CONDITIONS = {"left": {"n": {"value": VALUE}}, "right": {"n": {"influx": "q"}}}
SOLVERS = [
    ft.Solver(assembly="ufl"),
    ft.Solver(method="auto"),
    ft.Solver(method="backward-euler", dt=0.25),
    ft.Solver(method="bdf2", dt=0.25),
    ft.Solver(method="euler"),
]


def steady_error(domain, solver=None, influx=INFLUX):
    """The L2 error against the closed form, and the number of cells."""
    model = ft.Model(SPECIES, parameters={"D": D, "k": DECAY, "q": influx}, boundary=CONDITIONS)
    result = ft.simulate(
        model, domain, initial={"n": 0}, end=12, save_every=6, solver=solver, quiet=True
    )
    assert result.summary["species"]["n"]["balance"] < 1e-4
    assert result.summary["species"]["n"]["lowest"] >= -1e-10

    x = result.centroids[:, 0]
    k = np.sqrt(DECAY / D)
    exact = (VALUE * np.cosh(k * (1 - x)) + influx / (D * k) * np.sinh(k * x)) / np.cosh(k)
    return np.sqrt(np.average((result["n"] - exact) ** 2, weights=result.volumes)), len(x)


@cache
def error_on_interval(cells, influx):
    return steady_error(ft.Interval(1, cells), influx=influx)[0]


@pytest.mark.parametrize("influx", [0, INFLUX])
def test_a_fixed_value_with_decay_gives_the_closed_form_at_second_order(influx):
    errors = [error_on_interval(cells, influx) for cells in (16, 32, 64)]
    assert -np.diff(np.log2(errors)) == approx(2, abs=0.02)


@pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: f"{solver.method}-{solver.assembly}")
def test_every_method_reaches_the_same_profile(solver):
    error, _ = steady_error(ft.Interval(1, 16), solver)
    assert error == approx(error_on_interval(16, INFLUX), rel=1e-3)


@pytest.mark.parametrize(
    ("shape", "size", "widths"),
    [(ft.Rectangle, (1, 0.5), (0.05, 0.025)), (ft.Box, (1, 0.5, 0.5), (0.25, 0.0625))],
)
def test_the_profile_is_of_second_order_on_triangles_and_tetrahedra(shape, size, widths):
    solver = ft.Solver(method="backward-euler", dt=1)
    coarse_mesh, fine_mesh = (shape(size, mesh_size=width) for width in widths)
    coarse_error, coarse_cells = steady_error(coarse_mesh, solver)
    fine_error, fine_cells = steady_error(fine_mesh, solver)
    refinement = (fine_cells / coarse_cells) ** (1 / len(size))
    assert np.log(coarse_error / fine_error) / np.log(refinement) > 1.8


def test_an_influx_that_varies_along_the_boundary_and_in_time_is_counted_whole():
    conditions = CONDITIONS | {"left": {"n": {"influx": "8000*y*pulse(t, 2, 2.001)"}}}
    model = ft.Model(SPECIES, parameters={"D": D, "k": 0, "q": "0.2*t"}, boundary=conditions)
    strip = ft.Rectangle((1, 0.5), mesh_size=0.1)
    result = ft.simulate(model, strip, initial={"n": 0}, end=4, save_every=1, quiet=True)

    supplied = 0.05 * result.times**2 + (result.times > 2)
    assert result.diagnostics["n_mass"] == approx(supplied, rel=1e-4)
    assert result.summary["species"]["n"]["balance"] < 1e-6


@pytest.mark.long
def test_all_methods_agree_on_a_treated_tissue_with_taxis_through_its_boundary():
    model = ft.TumourImmune(xi=8, d2="0.1*(1 + x)").extended(
        {
            "drug": {"diffusion": "0.3/(1 + u)", "reaction": "-drug*u"},
            "u": {"reaction": "u*(1 - u - v) - drug^1.5*u"},
        },
        boundary={
            "left": {"v": {"influx": "0.2*(1 + sin(t))"}, "drug": {"value": "pulse(t, 0.5, 1)"}},
            "right": {"v": {"value": 0.2}, "w": {"influx": "-0.5*w"}},
        },
        events=[{"at": 1.5, "set": {"u": "u*(x < 0.5)"}}],
    )
    initial = {"u": "0.5*(x > 0.2)", "v": 0, "w": 0, "drug": 0}
    strip = ft.Rectangle((1, 0.5), mesh_size=0.15)

    def run(**settings):
        solver = ft.Solver(**settings)
        return ft.simulate(model, strip, initial=initial, end=2, save_every=2, solver=solver)

    expected = run()
    for result in (run(method="auto"), run(method="euler"), run(method="bdf2", dt=0.01)):
        for name, summary in result.summary["species"].items():
            assert result[name] == approx(expected[name], abs=2e-3 * summary["max"])
            assert summary["balance"] < 1e-4
            assert summary["lowest"] >= -1e-10


def test_two_ranks_agree_with_one_on_boundaries_regions_pulses_and_events(tmp_path):
    (tmp_path / "case.toml").write_text(f"""
        parameters = {{ D = {{ near = 1, far = 0.1 }}, k = "50*pulse(t, 0.5, 0.51)" }}
        domain.file = "{ROOT}/meshes/two_layers.msh"
        species.n = {{ diffusion = "D", reaction = "-k*n" }}
        boundary = {{ left.n.value = 3, right.n.influx = 0.02 }}
        events = [{{ at = 1, set.n = "n*random()" }}]
        initial.n = 0
        time = {{ end = 20, save_every = 1 }}
        solver = {{ method = "bdf2", dt = 0.5 }}
    """)
    # One rank goes first, so that no second one waits for the compiler.
    one = ft.run(tmp_path / "case.toml", quiet=True)
    succeeded(cli("run", "case.toml", "--out", "two", cwd=tmp_path, ranks=2))
    two = ft.load_result(tmp_path / "two")

    assert np.ptp(one.frame(1)["n"]) > 2
    assert two.frames("n") == approx(one.frames("n"), abs=1e-3)
    x = two.centroids[:, 0]
    resistance = np.where(x < 0.5, x, 0.5 + 10 * (x - 0.5))
    assert two["n"] == approx(3 + 0.02 * resistance, abs=1e-4)
    assert two.summary["species"]["n"]["balance"] < 1e-4
