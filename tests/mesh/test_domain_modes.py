from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from running import ROOT, python, succeeded
from scipy.optimize import brentq
from scipy.special import jnp_zeros, spherical_jn

import fem_tumour as ft
from fem_tumour.mesh.modes_solver import lowest_modes
from fem_tumour.mesh.neumann_modes import computed_up_to, mesh_eigenvalues
from fem_tumour.meshing.subdivision import subdivided


def box_by_hand(size, count=25):
    squares = np.meshgrid(*((np.arange(count) * np.pi / side) ** 2 for side in size))
    return np.sort(sum(squares).ravel())


@pytest.mark.parametrize("domain", [ft.Interval(3), ft.Rectangle((3, 3)), ft.Box((1, 2, 3.3))])
def test_a_cuboid_lists_each_eigenvalue_once_and_one_past_the_limit(domain):
    found = domain.eigenvalues(500)
    assert found == approx(np.unique(box_by_hand(domain.size).round(8))[: len(found)])
    assert found[-2] <= 500 < found[-1] and len(domain.eigenvalues(0)) == 20


def test_the_disk_has_the_turning_points_of_bessel_functions():
    found = ft.Disk(2).eigenvalues(200)
    expected = np.sort([0, *np.ravel([jnp_zeros(order, 12) for order in range(35)])]) ** 2 / 4
    assert found == approx(expected[: len(found)], rel=1e-12) and found[-1] > 200


def test_the_ball_has_the_turning_points_of_spherical_bessel_functions():
    x, roots = np.linspace(0.5, 22, 400), [0]
    for order in range(22):
        slope = spherical_jn(order, x, derivative=True)
        for i in np.flatnonzero(slope[1:] * slope[:-1] < 0):
            roots.append(
                brentq(
                    lambda at, order=order: spherical_jn(order, at, derivative=True), x[i], x[i + 1]
                )
            )
    found = ft.Ball(2).eigenvalues(100)
    assert found == approx(np.sort(roots)[: len(found)] ** 2 / 4, rel=1e-10) and found[-1] > 100


@pytest.mark.parametrize(
    ("domain", "tolerance"),
    [
        (ft.Interval(7, mesh_size=3), 1e-4),
        (ft.Rectangle((3, 3), mesh_size=2), 1e-4),
        (ft.Box((1, 1.3, 1.9), mesh_size=0.5), 1e-3),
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
    own = ft.Rectangle((2, 1)).eigenvalues(0)
    assert mesh_eigenvalues(both, 0) * 1e-12 == approx(
        np.union1d(own, own / 1.27**2)[:20], rel=1e-4
    )


def test_a_large_mesh_is_solved_on_two_levels():
    tissue = subdivided(ft.Box((1, 1.3, 1.9), mesh_size=0.16).tissue())
    assert len(tissue.cells) > 20_000
    assert lowest_modes(tissue, 2, 8)[0] == approx(box_by_hand((1, 1.3, 1.9))[1:9], rel=5e-4)


def test_beyond_the_computed_modes_the_estimates_keep_the_true_density():
    size = (100, 100 * 0.5**0.25)
    tissue = ft.Rectangle(size, mesh_size=10).tissue()
    found = mesh_eigenvalues(tissue, 2.5)
    assert computed_up_to(tissue) < 0.1 and found[-2] <= 2.5 < found[-1]
    assert len(found) == approx(np.count_nonzero(box_by_hand(size, 60) <= 2.5), rel=0.02)
    assert ft.stability.onset(ft.TumourImmune(), found).value == approx(12.473807886, rel=1e-6)


def test_quadratic_elements_give_the_reference_modes_of_the_sliver_heart(data):
    heart = ft.MeshFile(data / "heart_slivers.vtu")
    quadratic = lowest_modes(heart.tissue(), 2, 3)[0]
    assert quadratic == approx([0.99565, 1.42196, 1.72542], abs=5e-6)
    # Elements bound each eigenvalue from above, so lower is nearer to the truth.
    assert (heart.eigenvalues(0)[1:4] < quadratic).all()


def test_the_onset_on_a_brain_needs_under_two_gigabytes(data):
    words = succeeded(
        python(ROOT / "benchmarks" / "stability_map.py", "--mesh", data / "ernie.xdmf")
    ).stdout.split()
    assert float(words[2]) == approx(12.473808, rel=1e-5) and float(words[-2]) < 2
