"""What is read between the cells: level sets, boxes, and points beside a periodic seam."""

import numpy as np
import pytest

import fem_tumour as ft
from fem_tumour.parallel import world

COMM = world()

from fem_tumour.discretisation.box_overlaps import box_overlaps  # noqa: E402
from fem_tumour.discretisation.level_shares import LevelShares  # noqa: E402
from fem_tumour.discretisation.point_value import interpolator_of, value_at  # noqa: E402
from fem_tumour.mesh.distribute import distribute  # noqa: E402
from fem_tumour.results.mesh_part import MeshPart  # noqa: E402
from fem_tumour.results.probing import interpolation_matrix  # noqa: E402


def mesh_of(domain):
    return distribute(domain, COMM, [], [])


@pytest.mark.parametrize(
    ("domain", "dimension"),
    [
        (lambda n: ft.Rectangle((1, 1), mesh_size=1 / n), 2),
        (lambda n: ft.Box((1, 1, 1), cells=(n, n, n)), 3),
    ],
)
def test_the_size_of_a_level_set_and_its_derivative_converge(domain, dimension):
    """R^2 - r^2 is positive in a ball, which grows with R by its surface."""
    radius = 0.37
    volume = {2: np.pi, 3: 4 * np.pi / 3}[dimension] * radius**dimension
    errors = []
    for count in (10, 20):
        mesh = mesh_of(domain(count))
        squares = np.sum((mesh.centroids[:, :dimension] - 0.5) ** 2, axis=1)
        field = np.array([radius**2 - squares, np.full_like(squares, 2 * radius)])
        found = LevelShares(mesh)(field) @ mesh.volumes
        errors.append(abs(found / [volume, dimension * volume / radius] - 1))
    assert errors[1][0] < errors[0][0] / 3.3
    assert errors[1].max() < 0.04


@pytest.mark.parametrize(
    ("cells", "error"), [({"cells": (7, 5)}, 1e-12), ({"mesh_size": 0.2}, 1e-3)]
)
def test_boxes_hold_their_share_of_the_tissue(cells, error):
    mesh = mesh_of(ft.Rectangle((1, 1), **cells))
    overlaps = box_overlaps(mesh, [np.array([-1, 0.33, 0.9]), np.array([0.25, 0.5, 4])])
    assert overlaps.sum(axis=1) == pytest.approx(np.kron([0.33, 0.57], [0.25, 0.5]), abs=error)


def test_a_seam_is_like_any_other_place_for_measures_and_results_alike():
    mesh = mesh_of(ft.Rectangle((1, 1), cells=(8, 5), periodic=["x"]))
    x, y, _ = mesh.centroids.T
    points = np.array([[0, 0.4, 0], [0.02, 0.33, 0], [0.97, 1, 0]])

    def wave(shift):
        return np.sin(2 * np.pi * (x - shift) + 1) + y

    at_seam = [value_at(mesh, wave(0), point) for point in points]
    moved = np.column_stack([(points[:, 0] + 0.5) % 1, points[:, 1:]])
    assert at_seam == pytest.approx(interpolator_of(mesh).at(moved, 0) @ wave(0.5), abs=1e-12)
    in_result = interpolation_matrix(MeshPart.of(mesh), points, ["x"]) @ wave(0)
    assert at_seam == pytest.approx(in_result, abs=1e-12)
