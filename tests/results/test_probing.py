"""`Result.probe`, against fields that are known everywhere."""

import numpy as np
import pytest
import pyvista
from small_runs import decay, mesh_file

import fem_tumour as ft
from fem_tumour.results.mesh_part import MeshPart
from fem_tumour.results.probing import interpolation_matrix

SHAPES = {
    "line": lambda n: ft.Interval(2, n),
    "stretched grid": lambda n: ft.Rectangle((2, 0.1), (n, n)),
    "boxes": lambda n: ft.Box((2, 1, 1), (n, n // 2, n // 2)),
    "triangles": lambda n: ft.Rectangle((2, 1), mesh_size=2 / n),
    "tetrahedra": lambda n: ft.Box((2, 1, 1), mesh_size=2 / n),
}


def started(domain, start):
    return ft.simulate(decay(), domain, initial={"n": start}, end=1e-6, save_every=1, quiet=True)


def plane(x, y=0, z=0):
    return 9 + x - 2 * y + 3 * z


def wave(x, y=0, z=0):
    return 2 + np.sin(x + 0.3) * np.cos(y - 0.7 * z)


def simplices(points, cells, kind, region=None):
    """With the centroids."""
    region = np.zeros(len(cells)) if region is None else region
    indices, unused = np.arange(len(cells)), np.ones(len(cells))
    part = MeshPart(kind, points, np.arange(len(points)), cells, indices, unused, region)
    return part, points[cells].mean(axis=1)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_error_is_of_second_order_up_to_the_corners(shape):
    size = SHAPES[shape](8).size
    corners = list(np.ndindex(*[2] * len(size)))
    points = np.vstack([np.random.default_rng(0).random((1000, len(size))), corners]) * size

    widths, errors = [], []
    for count in (8, 16):
        result = started(SHAPES[shape](count), wave)
        widths.append(len(result.volumes) ** (-1 / len(size)))
        errors.append(abs(result.probe("n", points, frame=0) - wave(*points.T)))
    coarse, fine = map(np.linalg.norm, errors)
    assert np.log(coarse / fine) / np.log(widths[0] / widths[1]) > 1.8

    exact = started(SHAPES[shape](8), plane).probe("n", points, frame=0)
    assert exact == pytest.approx(plane(*points.T), rel=1e-11)


def test_a_probe_follows_the_closed_form_in_time():
    line, start = ft.Interval(1, 64), {"n": "1 + cos(pi*x)"}
    result = ft.simulate(decay(), line, initial=start, end=1, save_every=0.25, quiet=True)
    t, x = result.times[:, None], np.array([0.123, 0.5, 0.77])
    exact = np.exp(-t) * (1 + np.exp(-0.1 * np.pi**2 * t) * np.cos(np.pi * x))
    assert result.probe("n", x) == pytest.approx(exact, abs=1e-3)


def test_a_kink_between_regions_is_exact():
    grid = pyvista.Plane(i_resolution=6, j_resolution=6).triangulate()
    points, cells = np.array(grid.points, float), grid.regular_faces
    mesh, centroids = simplices(points, cells, 5, region=points[cells, 0].mean(axis=1) > 0)
    places = np.random.default_rng(0).uniform([-0.2, -0.3], [0.2, 0.3], (100, 2))
    found = interpolation_matrix(mesh, places) @ abs(centroids[:, 0])
    assert found == pytest.approx(abs(places[:, 0]), abs=1e-12)


def test_points_of_a_true_sphere_are_found_on_its_flat_cells():
    places = np.random.default_rng(0).normal(size=(300, 3))
    places /= np.linalg.norm(places, axis=1, keepdims=True)
    errors = []
    for level in (2, 3):
        sphere = pyvista.Icosphere(nsub=level)
        mesh, centroids = simplices(np.array(sphere.points, float), sphere.regular_faces, 5)
        found = interpolation_matrix(mesh, places) @ wave(*centroids.T)
        errors.append(np.linalg.norm(found - wave(*places.T)))
    assert errors[0] / errors[1] > 3.5
    with pytest.raises(ft.InputError, match="outside"):
        interpolation_matrix(mesh, [0, 0, 0.9])


def test_a_large_cell_is_found_beside_small_ones_and_a_gap_is_outside(tmp_path):
    x = np.array([*np.linspace(0, 0.1, 21), 5, 6, 7])
    cells = [[i, i + 1] for i in range(len(x) - 1) if x[i] != 5]
    domain = mesh_file(tmp_path / "line.msh", x[:, None] * [1, 0, 0], "line", cells)
    result = started(domain, plane)
    assert result.probe("n", 0.2, frame=0) == pytest.approx([9.2])
    with pytest.raises(ft.InputError, match=r"points\[1\] = \(5.5\) lies outside the tissue"):
        result.probe("n", [1, 5.5])


def test_a_density_is_not_negative_beside_a_step():
    result = started(ft.Rectangle((2, 1), (8, 1)), "x < 1")
    values = result.probe("n", [[x, 0.9] for x in np.linspace(0, 2, 99)])
    assert values.min() == 0 and values[:, 0] == pytest.approx(1)


def test_wrong_points_and_names_are_refused():
    result = started(ft.Rectangle((2, 1), (8, 4)), 1)
    for points, words in [
        ([2.0001, 0.5], r"\(2.0001, 0.5\) lies outside"),
        ([1, 0.5, 0.1], r"\(1, 0.5, 0.1\) lies outside"),
        ([[1], [0.5]], r"\(points, 2\) array.*shape \(2, 1\)"),
        ([1, np.nan], "NaN"),
        ("centre", "array of finite numbers"),
    ]:
        with pytest.raises(ft.InputError, match=words):
            result.probe("n", points)
    with pytest.raises(KeyError, match="Did you mean n"):
        result.probe("N", [1, 0.5])
    assert result.probe("n", np.empty((0, 2))).shape == (2, 0)
