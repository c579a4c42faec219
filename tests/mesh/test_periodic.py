"""Domains whose ends are joined, against sine waves and against the same start moved along."""

import numpy as np
import pytest
from running import ROOT, cli
from small_runs import decay, mesh_file

import fem_tumour as ft
from fem_tumour.errors import InputError

GMSH_FILE = ROOT / "tests" / "formats" / "mesh_faults" / "09-periodic.msh"
"""A rectangle of 2 by 1, with $Periodic along x."""


def run(domain, start, end=1, model=None, **solver):
    settings = {"end": end, "save_every": end, "solver": ft.Solver(**solver), "quiet": True}
    return ft.simulate(model or decay(0.2), domain, initial={"n": start}, **settings)


def wave_error(result):
    """At t = 1, from 1 + sin(pi x), which walls at x = 0 and 2 would not keep."""
    x = result.points[result.cells, 0]
    means = np.sin(np.pi * x.mean(axis=1)) * np.sinc(np.ptp(x, axis=1) / 2)
    exact = np.exp(-0.2) * (1 + np.exp(-0.1 * np.pi**2) * means)
    return np.sqrt(result.volumes @ (result["n"] - exact) ** 2 / (result.volumes @ exact**2))


def test_a_sine_wave_converges_at_order_2_and_the_verdict_knows_its_error():
    results = [run(ft.Interval(2, cells, periodic="x"), "1 + sin(pi*x)") for cells in (16, 32)]
    errors = list(map(wave_error, results))
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)
    for result, error in zip(results, errors):
        assert result.summary["resolution"]["error"] == pytest.approx(error, rel=0.2)
        assert result.diagnostics["wavelength"][-1] == pytest.approx(2)


def test_an_accuracy_is_met_on_a_ring():
    result = run(ft.Interval(2, 8, periodic="x"), "1 + sin(pi*x)", accuracy=1e-5)
    assert wave_error(result) < 1e-5


@pytest.mark.parametrize(
    "solver", [{"assembly": "ufl"}, {"method": "euler", "taxis_flux": "high-order"}]
)
def test_a_spot_on_the_seam_is_the_spot_in_the_middle_moved_along(solver):
    torus = ft.Rectangle((4, 3), (16, 9), periodic=["x", "y"])
    spot = "exp(2*cos(pi*(x - {})/2) + 2*cos(2*pi*(y - {})/3))"
    corner, middle = (run(torus, spot.format(*at), **solver) for at in ((0, 0), (2, 1)))
    moved = np.roll(corner["n"].reshape(16, 9), (8, 3), axis=(0, 1))
    assert moved.ravel() == pytest.approx(middle["n"], rel=1e-4)
    assert corner.diagnostics["foci_count"][-1] == ft.measure_pattern(corner)["foci_count"] == 1


def test_foci_are_spaced_across_the_seam():
    spots = "exp(9*cos(pi*x/5)) + exp(9*cos(pi*(x - 6)/5))"
    result = run(ft.Interval(10, 100, periodic="x"), spots, end=0.01)
    assert result.diagnostics["foci_spacing"][0] == pytest.approx(4, rel=0.01)
    assert ft.measure_pattern(result, 0)["foci_spacing"] == pytest.approx(4, rel=0.01)


def test_the_sides_of_a_gmsh_file_are_joined():
    results = [
        run(ft.MeshFile(GMSH_FILE, refine=refine, periodic=["x"]), "1 + sin(pi*x)")
        for refine in (2, 3)
    ]
    coarse, fine = map(wave_error, results)
    assert fine < coarse / 3 < 1e-3
    assert not results[1].summary["warnings"]
    assert ft.mesh_info(ft.MeshFile(GMSH_FILE, periodic="x"))["boundaries"] == {"boundary": 4}


def test_the_modes_are_whole_waves_on_shapes_and_files():
    expected = np.pi**2 * np.array([0, 1, 2, 4, 5, 8, 9, 10])
    assert ft.Rectangle((2, 1), periodic="x").eigenvalues(0)[:8] == pytest.approx(expected)
    assert ft.MeshFile(GMSH_FILE, periodic="x").eigenvalues(0)[:8] == pytest.approx(expected, 1e-3)


def test_a_sine_mode_grows_as_the_theory_says():
    seed = {name: f"{name}_eq * (1 + 1e-4*sin(6*pi*x/10))" for name in "uvw"}
    model, ring = ft.TumourImmune(xi=20), ft.Interval(10, 128, periodic="x")
    result = ft.simulate(model, ring, initial=seed, end=8, save_every=0.5, quiet=True)
    rates = ft.growth_rates(result)
    assert rates.orders[0].tolist() == [6]
    assert rates.measured[0] == pytest.approx(rates.predicted[0], rel=0.02)


@pytest.mark.parametrize("cells", ["cells = [24, 4]", "mesh_size = 0.1"])
def test_two_ranks_resume_a_run_of_one_unless_the_seam_has_gone(cells, tmp_path):
    case, out = tmp_path / "case.toml", tmp_path / "out"
    case.write_text(
        'parameters = { k = 0.2 }\nspecies.n = { diffusion = 0.1, reaction = "-k*n" }\n'
        f'domain = {{ shape = "rectangle", size = [2, 0.5], {cells}, periodic = ["x", "y"] }}\n'
        'initial = { n = "1 + sin(pi*x)" }\ntime = { end = 0.25, save_every = 0.25 }\n'
    )
    ft.run(case, out, quiet=True)
    with pytest.raises(InputError, match="periodic in x y and is now"):
        ft.run(ft.load_case(case, {"domain.periodic": []}), out, resume=True)

    done = cli("run", case, "--out", out, "--set", "time.end=1", "--resume", ranks=2)
    assert done.returncode == 0, done.stderr
    assert wave_error(ft.load_result(out)) < 3e-3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ft.Interval(1, periodic=True), "must list axes"),
        (lambda: ft.Interval(1, periodic=["y"]), "an axis that the domain lacks"),
        (lambda: ft.Interval(1, 2, periodic=["x"]), "3 or more along each axis"),
        (lambda: ft.Interval(1, symmetry="spherical", periodic="x"), "which is the radius"),
        (lambda: ft.Interval(1, mesh_size=0.5, periodic="x").tissue(), "less than half"),
        (
            lambda: run(ft.Interval(1, mesh_size=0.1, periodic="x"), 1, accuracy=0.01),
            "solver.accuracy with domain.periodic needs Cartesian cells",
        ),
        (
            lambda: run(
                ft.Interval(1, 8, periodic="x"),
                start=1,
                model=decay().extended(boundary={"left": {"n": {"value": 1}}}),
            ),
            "boundary.left lies on the sides that domain.periodic joins",
        ),
    ],
)
def test_what_cannot_be_periodic_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_sides_that_are_not_meshed_alike_are_refused(tmp_path):
    tissue = ft.MeshFile(GMSH_FILE).tissue()
    points = np.pad(tissue.points, [(0, 0), (0, 1)])
    points[(points == [2, 0.5, 0]).all(axis=1), 1] = 0.55
    uneven = mesh_file(tmp_path / "uneven.msh", points, "triangle", tissue.cells).file
    with pytest.raises(InputError, match="has no copy on the other side"):
        ft.MeshFile(uneven, periodic="x").tissue()
