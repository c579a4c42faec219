"""A line or a section that stands for a ball, a disk or a cylinder, against closed forms."""

import json

import numpy as np
import pytest
from running import cli
from scipy.special import j0, jn_zeros
from small_runs import decay, mesh_file

import fem_tumour as ft
from fem_tumour.errors import InputError

POWERS = {"spherical": 2, "cylindrical": 1}
# Where J_0 and sin(x) / x are first flat.
BESSEL_ROOT, SINC_ROOT = 3.8317059702, 4.4934094579


def run(domain, start, end=3, model=None, **solver):
    settings = {"end": end, "save_every": end, "solver": ft.Solver(**solver), "quiet": True}
    return ft.simulate(model or decay(0.2), domain, initial={"n": start}, **settings)


def true_error(result, exact):
    return np.sqrt(result.volumes @ (result["n"] - exact) ** 2 / (result.volumes @ exact**2))


def shell_means(result, function, power):
    nodes, weights = np.polynomial.legendre.leggauss(6)
    radii = result.points[result.cells, 0]
    r = radii.mean(axis=1, keepdims=True) + np.ptp(radii, axis=1, keepdims=True) / 2 * nodes
    return (function(r) * r**power) @ weights / (r**power @ weights)


def heat_kernel_error(result, symmetry):
    """At t = 3, from exp(-x^2)."""
    power, spread = POWERS[symmetry], 1 + 4 * 0.1 * 3
    height = np.exp(-0.2 * 3) / spread ** ((power + 1) / 2)
    return true_error(
        result, shell_means(result, lambda r: height * np.exp(-(r**2) / spread), power)
    )


@pytest.mark.parametrize(("symmetry", "measure"), [("spherical", 288), ("cylindrical", 36)])
def test_the_heat_kernel_converges_at_order_2_and_the_verdict_knows_its_error(symmetry, measure):
    results = [run(ft.Interval(6, cells, symmetry=symmetry), "exp(-x^2)") for cells in (32, 64)]
    errors = [heat_kernel_error(result, symmetry) for result in results]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)
    for result, error in zip(results, errors):
        assert result.summary["resolution"]["error"] == pytest.approx(error, rel=0.2)
        assert result.summary["measure"] == pytest.approx(measure * np.pi)
        assert result.summary["species"]["n"]["balance"] < 1e-7


@pytest.mark.parametrize("resolution", [{"cells": 24}, {"mesh_size": 0.25}])
def test_an_accuracy_is_met_in_a_ball(resolution):
    result = run(ft.Interval(6, symmetry="spherical", **resolution), "exp(-x^2)", accuracy=1e-3)
    assert heat_kernel_error(result, "spherical") < 1e-3
    assert result.summary["species"]["n"]["mass"] == pytest.approx(np.pi**1.5 * np.exp(-0.6), 1e-4)


def test_both_assemblies_give_the_steady_profile_of_a_ball_that_is_fed_at_its_wall():
    model = decay(0.4).extended(boundary={"boundary": {"n": {"value": 1}}})
    ball = ft.Interval(1.5, 60, symmetry="spherical")
    compiled, weak = (run(ball, 1, 60, model, assembly=each) for each in ("compiled", "ufl"))
    exact = shell_means(compiled, lambda r: 1.5 * np.sinh(2 * r) / (r * np.sinh(3)), 2)
    assert true_error(compiled, exact) < 5e-4
    assert weak["n"] == pytest.approx(compiled["n"], rel=1e-7)


@pytest.mark.parametrize("resolution", [{"cells": (24, 16)}, {"mesh_size": 0.1}])
def test_a_bessel_mode_of_a_cylinder_decays_at_its_rate(resolution):
    cylinder = ft.Rectangle((2, 1.5), symmetry="axial", **resolution)
    mu = (BESSEL_ROOT / 2) ** 2 + (np.pi / 1.5) ** 2
    x, y, _ = run(cylinder, 1, end=1e-3).centroids.T
    mode = j0(BESSEL_ROOT * x / 2) * np.cos(np.pi * y / 1.5)

    result = run(cylinder, 1 + mode, end=1)
    amplitude = result.volumes @ (result["n"] * mode) / (result.volumes @ mode**2)
    assert -np.log(amplitude) == pytest.approx(0.2 + 0.1 * mu, rel=0.01)
    assert result.summary["measure"] == pytest.approx(ft.mesh_info(cylinder)["measure"])
    assert result.summary["measure"] == pytest.approx(6 * np.pi)

    wavelength = result.diagnostics["wavelength"][-1]
    assert wavelength == pytest.approx(2 * np.pi / np.sqrt(mu), rel=0.02)
    assert ft.measure_pattern(result)["wavelength"] == pytest.approx(wavelength)


def test_only_the_modes_with_the_symmetry_are_listed():
    disk = ft.Interval(2, symmetry="cylindrical").eigenvalues(1e4)
    assert disk[1:] == pytest.approx((jn_zeros(1, len(disk) - 1) / 2) ** 2, rel=1e-12)
    assert disk[0] == 0 and disk[-1] > 1e4

    roots = 2 * np.sqrt(ft.Interval(2, symmetry="spherical").eigenvalues(10))
    assert roots[1] == pytest.approx(SINC_ROOT)
    assert np.tan(roots) == pytest.approx(roots)


@pytest.mark.parametrize(
    "shape",
    [
        ft.Interval(2, mesh_size=0.2, symmetry="spherical"),
        ft.Rectangle((2, 1.3), mesh_size=0.4, symmetry="axial"),
    ],
)
def test_a_file_has_the_modes_and_measures_of_its_body(shape, tmp_path):
    saved = ft.build_mesh(shape, tmp_path / "section.msh")
    assert saved.eigenvalues(0, 8)[:8] == pytest.approx(shape.eigenvalues(0, 8)[:8], rel=1e-3)
    wall = 16 * np.pi if shape.symmetry == "spherical" else 4 * np.pi * 1.3
    assert ft.mesh_info(saved)["boundaries"]["right"] == pytest.approx(wall)
    assert saved.refined().symmetry == shape.refined().symmetry == shape.symmetry


def test_a_radial_mode_grows_as_the_theory_says():
    mode = f"sin({SINC_ROOT}*x/3) / x"
    seed = {name: f"{name}_eq * (1 + 1e-4*{mode})" for name in "uvw"}
    ball = ft.Interval(3, 64, symmetry="spherical")
    model = ft.TumourImmune(xi=20)
    rates = ft.growth_rates(
        ft.simulate(model, ball, initial=seed, end=8, save_every=0.5, quiet=True)
    )
    (first,) = np.flatnonzero(rates.orders == 1)
    assert rates.mu[first] == pytest.approx((SINC_ROOT / 3) ** 2)
    assert rates.measured[first] == pytest.approx(rates.predicted[first], rel=0.01)


def test_a_source_between_the_centroids_is_weighed_as_a_shell():
    result = run(ft.Interval(4, 8, symmetry="spherical"), "100*(abs(x - 2) < 0.01)")
    (warning,) = (text for text in result.summary["warnings"] if "too fine" in text)
    integral = float(warning.split("about ")[1].split(",")[0])
    assert integral == pytest.approx(100 * 0.02 * 16 * np.pi, rel=0.05)


def test_two_ranks_resume_a_run_of_one_unless_the_symmetry_has_changed(tmp_path):
    case, out = tmp_path / "case.toml", tmp_path / "out"
    case.write_text(
        'parameters = { k = 0.2 }\nspecies.n = { diffusion = 0.1, reaction = "-k*n" }\n'
        'domain = { shape = "interval", size = 6, cells = 64, symmetry = "Spherical" }\n'
        'initial = { n = "exp(-x^2)" }\ntime = { end = 1, save_every = 1 }\n'
    )
    ft.run(case, out, quiet=True)
    with pytest.raises(InputError, match="spherical symmetry and is now .* cylindrical"):
        ft.run(ft.load_case(case, {"domain.symmetry": "cylindrical"}), out, resume=True)

    done = cli("run", case, "--out", out, "--set", "time.end=3", "--resume", ranks=2)
    assert done.returncode == 0, done.stderr
    assert json.loads((out / "summary.json").read_text())["ranks"] == 2
    assert heat_kernel_error(ft.load_result(out), "spherical") < 4e-3


def test_what_cannot_have_the_symmetry_is_refused(tmp_path):
    with pytest.raises(InputError, match="Did you mean spherical"):
        ft.Interval(1, symmetry="sperical")
    with pytest.raises(InputError, match='for a 1D domain, and this one is 2D. Use "axial"'):
        ft.Rectangle((1, 1), symmetry="cylindrical")

    points = [[-1, 0, 0], [1, 0, 0], [0, 1, 0]]
    across_axis = mesh_file(tmp_path / "a.msh", points, "triangle", [[0, 1, 2]]).file
    with pytest.raises(InputError, match="the mesh reaches x = -1"):
        ft.MeshFile(across_axis, symmetry="axial").tissue()

    held_at_centre = decay().extended(boundary={"left": {"n": {"value": 1}}})
    with pytest.raises(InputError, match="boundary.left lies at the radius 0"):
        run(ft.Interval(1, 8, symmetry="spherical"), 1, model=held_at_centre)
