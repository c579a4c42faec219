"""Diffusion on squeezed triangles and tetrahedra, against closed forms and linear finite elements."""

from functools import cache
from pathlib import Path

import meshio
import numpy as np
import pytest
import scipy.linalg
from operators import operator_of, rate_of
from running import cli, succeeded
from scipy.special import erf

import fem_tumour as ft

CASE = Path(__file__).parent / "faults" / "stretched-triangles.toml"
DIFFUSION = ft.Model({"c": {"diffusion": 1}})
AMPLITUDE = np.exp(-(np.pi**2) / 4 * 0.3)


@cache
def sheet():
    """gmsh triangles on [0, 2] x [0, 1]."""
    tissue = ft.load_case(CASE).domain.tissue()
    return tissue.points * [1, 10], tissue.cells


@cache
def block():
    tissue = ft.Box([2, 1, 1], mesh_size=0.4).tissue()
    return tissue.points, tissue.cells


def right_triangles(layers=4):
    points = np.stack(
        np.meshgrid(np.linspace(0, 2, 11), np.linspace(0, 1, layers + 1), indexing="ij"), axis=2
    )
    corner = np.arange(11 * (layers + 1)).reshape(11, -1)[:-1, :-1].reshape(-1, 1)
    return points.reshape(-1, 2), np.r_[
        corner + [0, layers + 1, layers + 2], corner + [0, layers + 2, 1]
    ]


def boundary_layer():
    points, cells = sheet()
    return np.c_[points[:, 0], np.expm1(3 * points[:, 1]) / np.expm1(3)], cells


def saved(folder, points, cells, tags=None):
    tags = np.ones(len(cells), int) if tags is None else tags
    blocks = [("triangle" if cells.shape[1] == 3 else "tetra", cells)]
    data = {"gmsh:physical": [tags], "gmsh:geometrical": [tags]}
    mesh = meshio.Mesh(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), blocks, cell_data=data)
    meshio.write(folder / "cells.msh", mesh, "gmsh22", binary=False)
    return ft.MeshFile(folder / "cells.msh")


def two_layers(folder, ratio):
    """Regions 1 and 2 meet at y = 1/ratio."""
    points, cells = sheet()
    points = np.r_[points, points * [1, -1] + [0, 2]]
    points, merged = np.unique(points.round(9), axis=0, return_inverse=True)
    both = merged.ravel()[np.r_[cells, cells + len(merged) // 2]]
    return saved(folder, points / [1, ratio], both, np.repeat([1, 2], len(cells)))


def amplitude(result, along):
    mode = np.cos(np.pi * along / 2)
    return (result.volumes * mode) @ (result["c"] - 1) / ((result.volumes * mode) @ mode)


def amplitude_of_linear_elements(points, cells):
    corners = cells.shape[1]
    affine = np.concatenate([np.ones((*cells.shape, 1)), points[cells]], axis=2)
    gradients, sizes = np.linalg.inv(affine)[:, 1:], np.abs(np.linalg.det(affine))[:, None, None]
    stiffness, mass = np.zeros((2, len(points), len(points)))
    pairs = cells[:, :, None], cells[:, None, :]
    np.add.at(stiffness, pairs, sizes * gradients.transpose(0, 2, 1) @ gradients)
    np.add.at(mass, pairs, sizes * (1 + np.eye(corners)) / (corners * (corners + 1)))
    rates, modes = scipy.linalg.eigh(stiffness, mass)
    parts = modes.T @ mass @ np.cos(np.pi * points[:, 0] / 2)
    return parts**2 @ np.exp(-0.3 * rates) / (parts @ parts)


def warnings_on_cells(result):
    return [text for text in result.summary["warnings"] if "squeezed" in text]


def test_a_cosine_decays_at_its_true_rate_along_a_thin_strip():
    result = ft.run(ft.load_case(CASE), quiet=True)
    assert amplitude(result, result.centroids[:, 0]) == pytest.approx(AMPLITUDE, abs=5e-4)
    assert not warnings_on_cells(result)


@pytest.mark.parametrize(
    ("mesh", "ratios"),
    [
        (sheet, [1, 3]),
        (sheet, [1, 100]),
        (right_triangles, [1, 30]),
        (boundary_layer, [1, 3]),
        (block, [1, 1, 10]),
        (block, [1, 10, 10]),
    ],
)
def test_a_turned_thin_tissue_is_closer_than_with_linear_elements(tmp_path, mesh, ratios):
    points, cells = mesh()
    points = points / ratios
    turned = points.copy()
    turned[:, :2] = points[:, :2] @ [[0.8, 0.6], [-0.6, 0.8]]
    initial = {"c": "1 + cos(pi*(0.8*x + 0.6*y)/2)"}
    domain = saved(tmp_path, turned, cells)
    result = ft.simulate(DIFFUSION, domain, initial=initial, end=0.3, save_every=0.3, quiet=True)
    error = abs(amplitude(result, result.centroids @ [0.8, 0.6, 0]) - AMPLITUDE)
    assert error < min(2e-3, abs(amplitude_of_linear_elements(points, cells) - AMPLITUDE))


def test_a_profile_across_the_cells_leaves_no_roughness_behind(tmp_path):
    points, cells = sheet()
    domain = saved(tmp_path, points / [1, 100], cells)
    initial = {"c": "1 + cos(pi*x/2)*cos(100*pi*y)"}
    result = ft.simulate(DIFFUSION, domain, initial=initial, end=3e-5, save_every=3e-5, quiet=True)
    x, y, _ = result.centroids.T
    exact = 1 + np.cos(np.pi * x / 2) * np.cos(100 * np.pi * y) * np.exp(
        -3e-5 * np.pi**2 * (1e4 + 0.25)
    )
    assert np.sqrt(np.average((result["c"] - exact) ** 2, weights=result.volumes)) < 0.007


def test_a_source_that_varies_across_layers_drives_nothing_along_them(tmp_path):
    points, cells = right_triangles(layers=16)
    model = ft.Model({"c": {"diffusion": 1, "reaction": "2 + (1 + (30*pi)^2)*cos(30*pi*y) - c"}})
    domain = saved(tmp_path, points / [1, 30], cells)
    result = ft.simulate(model, domain, initial={"c": 2}, end=5, save_every=5, quiet=True)
    assert result["c"] == pytest.approx(2 + np.cos(30 * np.pi * result.centroids[:, 1]), abs=0.1)


def test_a_step_spreads_at_its_true_rate_within_its_bounds_and_seeds_nothing(tmp_path):
    points, cells = right_triangles()
    # The step lies on facets, and the other vertices are moved off the grid.
    points[:, 0] += 0.05 * np.sin(40 * points[:, 1]) * np.sin(np.pi * points[:, 0])
    model = ft.Model({"c": {"diffusion": 1, "ceiling": 1}, "absent": {"diffusion": 2}})
    domain = saved(tmp_path, points / [1, 30], cells)
    result = ft.simulate(
        model, domain, initial={"c": "x < 1", "absent": 0}, end=0.04, save_every=0.002, quiet=True
    )
    assert result["c"] == pytest.approx((1 - erf((result.centroids[:, 0] - 1) / 0.4)) / 2, abs=0.04)
    assert result.summary["species"]["c"]["lowest"] >= -1e-10
    assert result.frames("c").max() <= 1 + 1e-7
    assert result.frames("c") @ result.volumes == pytest.approx(1 / 30, rel=1e-12)
    assert not result.frames("absent").any()


def test_a_broken_linear_profile_is_steady_across_a_jump_under_either_condition(tmp_path):
    def profile(x, y):
        return 1 + x + np.minimum(100 * y, 1 + (100 * y - 1) / 50)

    value = "1 + x + min(100*y, 1 + (100*y - 1)/50)"
    influx = "D*((x > 1.999999) - (x < 1e-6)) + 100*((y > 0.0199999) - (y < 1e-7))"
    model = ft.Model(
        {"fixed": {"diffusion": "D"}, "fed": {"diffusion": "D"}},
        parameters={"D": {"1": 1, "2": 50}},
        boundary={"boundary": {"fixed": {"value": value}, "fed": {"influx": influx}}},
    )
    operator = operator_of(model, two_layers(tmp_path, 100))
    state = np.repeat(profile(*operator.scheme.mesh.centroids.T[:2])[:, None], 2, axis=1)
    # Neighbours that differ by 1 exchange at a rate of some 1e7.
    assert np.abs(rate_of(operator, state)).max() < 1e-4


MIXED = """
[species.n]
diffusion = "0.1*(1 + x)*(1 + n)"
taxis = { c = 0.3 }
ceiling = 2
[species.c]
diffusion = 1
[boundary.boundary]
n = { value = "1 + x/4" }
c = { influx = "0.2*n - c^2" }
[domain]
file = "cells.msh"
[initial]
n = "1 + sin(3*x)*cos(9*y)/2"
c = "1 + x^2/4"
[time]
end = 0.002
save_every = 0.002
[solver]
method = "backward-euler"
dt = 0.001
taxis_flux = "exponential"
newton_tolerance = 1e-12
"""


@pytest.fixture
def mixed(tmp_path):
    points, cells = sheet()
    saved(tmp_path, points / [1, 10], cells)
    (tmp_path / "mixed.toml").write_text(MIXED)
    return tmp_path / "mixed.toml"


def test_the_assemblies_agree_and_their_jacobians_match_finite_differences(mixed):
    case = ft.load_case(mixed)
    operators = [
        operator_of(case.model, case.domain, assembly=a, taxis_flux="exponential")
        for a in ("compiled", "ufl")
    ]
    state, change = 0.2 + 1.6 * np.random.default_rng(0).random((2, *operators[0].scheme.shape))
    compiled, ufl = (rate_of(operator, state) for operator in operators)
    assert np.abs(compiled - ufl).max() < 1e-11 * np.abs(ufl).max()

    slope = (
        rate_of(operators[1], state + 1e-7 * change) - rate_of(operators[1], state - 1e-7 * change)
    ) / 2e-7
    for operator in operators:
        rate_of(operator, state)
        operator.linearise(0.0, np.ones(state.shape))
        matrix = operator.create_matrix()
        given, out = matrix.createVecs()
        given.array[:] = change.ravel()
        operator.create_shell(matrix.sizes).mult(given, out)
        assert np.abs(out.array + slope.ravel()).max() < 1e-6 * np.abs(slope).max()


@pytest.mark.parametrize("assembly", ["compiled", "ufl"])
def test_two_ranks_give_what_one_does(mixed, assembly):
    alone = ft.run(ft.load_case(mixed), quiet=True)
    out = mixed.parent / "out"
    succeeded(cli("run", mixed, "--out", out, "--set", f"solver.assembly={assembly}", ranks=2))
    for name in "nc":
        assert ft.load_result(out)[name] == pytest.approx(alone[name], abs=1e-9)


def test_extreme_cells_are_counted_and_placed(tmp_path):
    points, cells = sheet()
    domain = saved(tmp_path, points / [1, 1000], cells)
    (warning,) = warnings_on_cells(
        ft.simulate(DIFFUSION, domain, initial={"c": 1}, end=1e-9, quiet=True)
    )
    assert "128 of 128 cells" in warning and "at x = " in warning and "Make them shorter" in warning


@pytest.mark.parametrize(("ratio", "warns"), [(10, False), (30, True)])
def test_flat_tetrahedra_get_a_warning_about_profiles_across_them(tmp_path, ratio, warns):
    points, cells = block()
    domain = saved(tmp_path, points / [1, 1, ratio], cells)
    found = warnings_on_cells(
        ft.simulate(DIFFUSION, domain, initial={"c": 1}, end=1e-9, quiet=True)
    )
    assert ["a profile across" in text for text in found] == [True] * warns


@pytest.mark.parametrize(
    ("diffusion", "ratio", "warns"),
    [("D + c", 10, True), ("D + c", 1, False), ("D*(1 + c)", 10, False)],
)
def test_a_jump_whose_ratio_changes_gets_a_warning_on_squeezed_cells(
    tmp_path, diffusion, ratio, warns
):
    model = ft.Model({"c": {"diffusion": diffusion}}, parameters={"D": {"1": 1, "2": 50}})
    result = ft.simulate(model, two_layers(tmp_path, ratio), initial={"c": 1}, end=1e-9, quiet=True)
    found = warnings_on_cells(result)
    assert len(found) == warns
    assert all("256 of 256 cells" in text and "species.c.diffusion" in text for text in found)


def test_slivers_that_point_every_way_keep_their_slowest_modes(data):
    operator = operator_of(DIFFUSION, ft.MeshFile(data / "heart_slivers.vtu"))
    nudges = 1e-6 * np.eye(operator.scheme.shape[0])[:, :, None]
    jacobian = np.array(
        [rate_of(operator, 1 + nudge) - rate_of(operator, 1 - nudge) for nudge in nudges]
    )[..., 0]
    rates = np.sort(-np.linalg.eigvals(jacobian / 2e-6).real)
    # These are from quadratic elements.
    assert rates[1:4] == pytest.approx([0.99565, 1.42196, 1.72542], rel=0.02)
