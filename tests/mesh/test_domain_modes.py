"""The Neumann eigenvalues of the shapes and of meshes, against closed forms."""

import runpy
import sys
from dataclasses import replace

import numpy as np
import pytest
from meshing import stand_ins
from pytest import approx
from running import ROOT, python, succeeded
from scipy.optimize import brentq
from scipy.special import jnp_zeros, spherical_jn

import fem_tumour as ft
from fem_tumour.mesh.building import write_mesh
from fem_tumour.mesh.modes_solver import lowest_modes
from fem_tumour.mesh.neumann_modes import computed_up_to, mesh_eigenvalues
from fem_tumour.meshing.subdivision import subdivided

ONSET_BENCHMARK = ROOT / "benchmarks" / "stability_map.py"
BOX = (1, 1.3, 1.9)


def box_by_hand(size, count=25):
    """The eigenvalues of `count` cosines along each axis, rising, with repeats."""
    by_axis = [(np.arange(count) * np.pi / side) ** 2 for side in size]
    return np.sort(sum(np.meshgrid(*by_axis)).ravel())


@pytest.fixture(scope="module")
def large_box():
    """Too large for its quadratic elements to be factorised."""
    return subdivided(ft.Box(BOX, mesh_size=0.16).tissue())


@pytest.mark.parametrize("domain", [ft.Interval(3), ft.Rectangle((3, 3)), ft.Box((1, 2, 3.3))])
def test_a_cuboid_lists_each_eigenvalue_once_and_one_past_the_limit(domain):
    found = domain.eigenvalues(500)
    expected = np.unique(box_by_hand(domain.size).round(8))
    assert found == approx(expected[: len(found)])
    assert found[-2] <= 500 < found[-1]
    assert len(domain.eigenvalues(0)) == 20


def test_the_disk_has_the_turning_points_of_bessel_functions():
    turning_points = np.ravel([jnp_zeros(order, 12) for order in range(35)])
    expected = np.sort([0, *turning_points]) ** 2 / 4
    found = ft.Disk(2).eigenvalues(200)
    assert found == approx(expected[: len(found)], rel=1e-12)
    assert found[-1] > 200


def test_the_ball_has_the_turning_points_of_spherical_bessel_functions():
    def slope(x, order):
        return spherical_jn(order, x, derivative=True)

    x = np.linspace(0.5, 22, 400)
    turning_points = [0]
    for order in range(22):
        slopes = slope(x, order)
        for i in np.flatnonzero(slopes[1:] * slopes[:-1] < 0):
            turning_points.append(brentq(slope, x[i], x[i + 1], args=(order,)))

    expected = np.sort(turning_points) ** 2 / 4
    found = ft.Ball(2).eigenvalues(100)
    assert found == approx(expected[: len(found)], rel=1e-10)
    assert found[-1] > 100


@pytest.mark.parametrize(
    ("domain", "tolerance"),
    [
        (ft.Interval(7, mesh_size=3), 1e-4),
        (ft.Rectangle((3, 3), mesh_size=2), 1e-4),
        (ft.Box(BOX, mesh_size=0.5), 1e-3),
    ],
)
def test_a_coarse_mesh_gives_the_modes_of_the_continuous_domain(domain, tolerance):
    assert mesh_eigenvalues(domain.tissue(), 0) == approx(domain.eigenvalues(0), rel=tolerance)


def test_a_mesh_of_a_disk_has_the_onset_of_the_disk():
    eigenvalues = mesh_eigenvalues(ft.Disk(5, 0.3).tissue(), 3)
    assert eigenvalues == approx(ft.Disk(5).eigenvalues(3), rel=1e-3)
    assert ft.stability.onset(ft.TumourImmune(), eigenvalues).value == approx(12.4785135, rel=2e-5)


def test_separate_pieces_share_one_zero_wherever_they_lie_and_whatever_their_size():
    one = ft.Rectangle((2, 1), mesh_size=0.3).tissue()
    points = np.vstack([one.points, 1.27 * one.points + 5]) * 1e-6 + 1
    cells = np.vstack([one.cells, one.cells + len(one.points)])
    both = replace(one, points=points, cells=cells, cell_regions=np.zeros(len(cells), int))

    of_one = ft.Rectangle((2, 1)).eigenvalues(0)
    expected = np.union1d(of_one, of_one / 1.27**2)[:20]
    assert mesh_eigenvalues(both, 0) * 1e-12 == approx(expected, rel=1e-4)


def test_a_large_mesh_is_solved_on_two_levels(large_box):
    assert len(large_box.cells) > 20_000
    found, _ = lowest_modes(large_box, degree=2, count=8)
    assert found == approx(box_by_hand(BOX)[1:9], rel=5e-4)


def test_beyond_the_computed_modes_the_estimates_keep_the_true_density():
    size = (100, 100 * 0.5**0.25)
    tissue = ft.Rectangle(size, mesh_size=10).tissue()
    found = mesh_eigenvalues(tissue, 2.5)
    assert computed_up_to(tissue) < 0.1
    assert found[-2] <= 2.5 < found[-1]
    assert len(found) == approx(np.count_nonzero(box_by_hand(size, 60) <= 2.5), rel=0.02)
    assert ft.stability.onset(ft.TumourImmune(), found).value == approx(12.473807886, rel=1e-6)


def test_quadratic_elements_give_the_reference_modes_of_the_sliver_heart(data):
    heart = ft.MeshFile(data / "heart_slivers.vtu")
    quadratic, _ = lowest_modes(heart.tissue(), degree=2, count=3)
    assert quadratic == approx([0.99565, 1.42196, 1.72542], abs=5e-6)
    # Elements bound each eigenvalue from above, so lower is nearer to the truth.
    assert (heart.eigenvalues(0)[1:4] < quadratic).all()


def test_the_modes_of_a_box_of_slivers_are_nearer_the_truth_than_quadratic_elements(tmp_path):
    stand_ins.slivers(tmp_path / "slivers.vtu")
    box = ft.MeshFile(tmp_path / "slivers.vtu")
    exact = box_by_hand(stand_ins.BOX)[1:3]
    quadratic, _ = lowest_modes(box.tissue(), degree=2, count=2)
    assert quadratic == approx(exact, rel=1e-3)

    found = box.eigenvalues(0, at_least=3)[1:3]
    assert found == approx(exact, rel=1e-5)
    assert (found < quadratic).all()


@pytest.mark.long
def test_the_onset_on_a_brain_needs_under_two_gigabytes(data):
    # It prints "xi_c = VALUE at mu = ...: ... s, MEMORY GB".
    words = succeeded(python(ONSET_BENCHMARK, "--mesh", data / "ernie.xdmf")).stdout.split()
    assert float(words[2]) == approx(12.473808, rel=1e-5)
    assert float(words[-2]) < 2


def test_the_onset_on_a_large_mesh_of_a_wide_box_is_that_of_unbounded_tissue(
    large_box, tmp_path, monkeypatch, capsys
):
    write_mesh(large_box, tmp_path / "box.msh")
    arguments = ["--mesh", str(tmp_path / "box.msh"), "--scale", "60"]
    monkeypatch.setattr(sys, "argv", [ONSET_BENCHMARK.name, *arguments])
    runpy.run_path(str(ONSET_BENCHMARK), run_name="__main__")
    words = capsys.readouterr().out.split()
    assert float(words[2]) == approx(12.473808, rel=1e-5)
