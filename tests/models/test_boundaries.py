"""Fixed values and influxes, on every kind of cell and on two ranks."""

import numpy as np
import pytest
from running import ROOT, cli, succeeded

import fem_tumour as ft

D, DECAY, VALUE, INFLUX = 0.5, 2.0, 3.0, 0.4
SPECIES = {"n": {"diffusion": "D", "reaction": "-k*n"}}
WALLS = {"left": {"n": {"value": VALUE}}, "right": {"n": {"influx": "q"}}}
SOLVERS = [
    ft.Solver(assembly="ufl"),
    ft.Solver(method="auto"),
    ft.Solver(method="backward-euler", dt=0.25),
    ft.Solver(method="bdf2", dt=0.25),
    ft.Solver(method="euler"),
]


def steady_error(domain, solver=None, influx=INFLUX):
    model = ft.Model(SPECIES, parameters={"D": D, "k": DECAY, "q": influx}, boundary=WALLS)
    result = ft.simulate(
        model, domain, initial={"n": 0}, end=12, save_every=6, solver=solver, quiet=True
    )
    assert result.summary["species"]["n"]["balance"] < 1e-4
    assert result.summary["species"]["n"]["lowest"] >= -1e-10
    x, k = result.centroids[:, 0], np.sqrt(DECAY / D)
    exact = (VALUE * np.cosh(k * (1 - x)) + influx / (D * k) * np.sinh(k * x)) / np.cosh(k)
    return np.sqrt(np.average((result["n"] - exact) ** 2, weights=result.volumes))


@pytest.mark.parametrize("influx", [0, INFLUX])
def test_a_fixed_value_with_decay_gives_the_closed_form_at_second_order(influx):
    errors = [steady_error(ft.Interval(1, cells), influx=influx) for cells in (16, 32, 64)]
    assert -np.diff(np.log2(errors)) == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: f"{solver.method}-{solver.assembly}")
def test_every_method_reaches_the_same_profile(solver):
    assert steady_error(ft.Interval(1, 16), solver) == pytest.approx(
        steady_error(ft.Interval(1, 16)), rel=1e-3
    )


@pytest.mark.parametrize(
    ("shape", "size", "widths"),
    [(ft.Rectangle, (1, 0.5), (0.05, 0.025)), (ft.Box, (1, 0.5, 0.5), (0.25, 0.0625))],
)
def test_the_profile_is_of_second_order_on_triangles_and_tetrahedra(shape, size, widths):
    coarse, fine = (shape(size, mesh_size=width) for width in widths)
    refinement = (len(fine.tissue().cells) / len(coarse.tissue().cells)) ** (1 / len(size))
    solver = ft.Solver(method="backward-euler", dt=1)
    assert (
        np.log(steady_error(coarse, solver) / steady_error(fine, solver)) / np.log(refinement) > 1.8
    )


def test_an_influx_that_varies_along_the_wall_and_in_time_is_counted_whole():
    walls = WALLS | {"left": {"n": {"influx": "8000*y*pulse(t, 2, 2.001)"}}}
    model = ft.Model(SPECIES, parameters={"D": D, "k": 0, "q": "0.2*t"}, boundary=walls)
    result = ft.simulate(
        model,
        ft.Rectangle((1, 0.5), mesh_size=0.1),
        initial={"n": 0},
        end=4,
        save_every=1,
        quiet=True,
    )
    assert result.diagnostics["n_mass"] == pytest.approx(
        0.05 * result.times**2 + (result.times > 2), rel=1e-4
    )
    assert result.summary["species"]["n"]["balance"] < 1e-6


def test_all_methods_agree_on_a_treated_tissue_with_taxis_through_its_walls():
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
    initial, strip = (
        {"u": "0.5*(x > 0.2)", "v": 0, "w": 0, "drug": 0},
        ft.Rectangle((1, 0.5), mesh_size=0.15),
    )
    solvers = [
        ft.Solver(),
        ft.Solver(method="auto"),
        ft.Solver(method="euler"),
        ft.Solver(method="bdf2", dt=0.01),
    ]
    first, *others = (
        ft.simulate(model, strip, initial=initial, end=2, save_every=2, solver=s) for s in solvers
    )
    for result in others:
        for name, summary in result.summary["species"].items():
            assert result[name] == pytest.approx(first[name], abs=2e-3 * summary["max"])
            assert summary["balance"] < 1e-4 and summary["lowest"] >= -1e-10


def test_two_ranks_agree_with_one_on_walls_regions_pulses_and_events(tmp_path):
    (tmp_path / "case.toml").write_text(f"""
        parameters = {{ D = {{ near = 1, far = 0.1 }}, k = "50*pulse(t, 0.5, 0.51)" }}
        domain.file = "{ROOT}/meshes/two_layers.msh"
        species.n = {{ diffusion = "D", reaction = "-k*n" }}
        boundary = {{ left.n.value = 3, right.n.influx = 0.02 }}
        events = [{{ at = 1, set.n = "n*random()" }}]
        initial.n = 0
        time = {{ end = 40, save_every = 1 }}
        solver = {{ method = "bdf2", dt = 0.5 }}
    """)
    succeeded(cli("run", "case.toml", "--out", "two", cwd=tmp_path, ranks=2))
    one, two = ft.run(tmp_path / "case.toml", quiet=True), ft.load_result(tmp_path / "two")
    assert np.ptp(one.frame(1)["n"]) > 2
    assert two.frames("n") == pytest.approx(one.frames("n"), abs=1e-3)
    x = two.centroids[:, 0]
    assert two["n"] == pytest.approx(
        3 + 0.02 * np.where(x < 0.5, x, 0.5 + 10 * (x - 0.5)), abs=1e-4
    )
    assert two.summary["species"]["n"]["balance"] < 1e-4
