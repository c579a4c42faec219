"""Diffusion on squeezed triangles and tetrahedra, against closed forms and linear elements."""

from functools import cache
from pathlib import Path

import meshio
import numpy as np
import pytest
import scipy.linalg
from operators import operator_of, rate_of
from running import python, succeeded
from scipy.spatial import Delaunay
from scipy.special import erf

import fem_tumour as ft

CASE = Path(__file__).parent / "faults" / "stretched-triangles.toml"
DIFFUSION = ft.Model({"c": {"diffusion": 1}})
ASSEMBLIES = ("compiled", "ufl")
# That of cos(pi x/2) at t = 0.3.
AMPLITUDE = np.exp(-(np.pi**2) / 4 * 0.3)


@cache
def sheet():
    """The points and cells of gmsh triangles on [0, 2] x [0, 1]."""
    tissue = ft.load_case(CASE).domain.tissue()
    return tissue.points * [1, 10], tissue.cells


@cache
def block():
    """gmsh tetrahedra on [0, 2] x [0, 1] x [0, 1]."""
    tissue = ft.Box([2, 1, 1], mesh_size=0.4).tissue()
    return tissue.points, tissue.cells


def right_triangles(layers=4):
    """Split rectangles on [0, 2] x [0, 1], ten in each layer."""
    x, y = np.meshgrid(np.linspace(0, 2, 11), np.linspace(0, 1, layers + 1), indexing="ij")
    lower_left = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1)
    below_diagonal = lower_left + [0, layers + 1, layers + 2]
    above_diagonal = lower_left + [0, layers + 2, 1]
    return np.column_stack([x.ravel(), y.ravel()]), np.vstack([below_diagonal, above_diagonal])


def boundary_layer():
    """The sheet, with cells that get thinner towards y = 0."""
    points, cells = sheet()
    x, y = points.T
    return np.column_stack([x, np.expm1(3 * y) / np.expm1(3)]), cells


def slivers(size):
    """Delaunay tetrahedra between the shaken points of a lattice, which fill a box."""
    intervals = np.array([6, 5, 4])
    lattice = np.array(list(np.ndindex(*intervals + 1)))
    is_free = (lattice > 0) & (lattice < intervals)
    shifts = np.random.default_rng(0).uniform(-0.45, 0.45, lattice.shape)
    points = (lattice + is_free * shifts) / intervals * size
    return points, Delaunay(points).simplices


def saved(folder, points, cells, tags=None):
    """The cells as a mesh file."""
    tags = np.ones(len(cells), int) if tags is None else tags
    blocks = [("triangle" if cells.shape[1] == 3 else "tetra", cells)]
    data = {"gmsh:physical": [tags], "gmsh:geometrical": [tags]}
    in_space = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    mesh = meshio.Mesh(in_space, blocks, cell_data=data)
    meshio.write(folder / "cells.msh", mesh, "gmsh22", binary=False)
    return ft.MeshFile(folder / "cells.msh")


def two_layers(folder, ratio):
    """The sheet and its mirror image, squeezed, as regions 1 and 2 that meet at y = 1/ratio."""
    points, cells = sheet()
    mirrored = points * [1, -1] + [0, 2]
    both = np.vstack([cells, cells + len(points)])
    points, merged = np.unique(np.vstack([points, mirrored]).round(9), axis=0, return_inverse=True)
    tags = np.repeat([1, 2], len(cells))
    return saved(folder, points / [1, ratio], merged.ravel()[both], tags)


def amplitude(result, along):
    """That of cos(pi along/2) in the result."""
    mode = np.cos(np.pi * along / 2)
    weighted = result.volumes * mode
    return weighted @ (result["c"] - 1) / (weighted @ mode)


def amplitude_of_linear_elements(points, cells):
    """The same by P1 finite elements, with no error in time."""
    corners = cells.shape[1]
    affine = np.concatenate([np.ones((*cells.shape, 1)), points[cells]], axis=2)
    gradients = np.linalg.inv(affine)[:, 1:]
    sizes = np.abs(np.linalg.det(affine))[:, None, None]

    stiffness, mass = np.zeros((2, len(points), len(points)))
    pairs = cells[:, :, None], cells[:, None, :]
    np.add.at(stiffness, pairs, sizes * gradients.mT @ gradients)
    np.add.at(mass, pairs, sizes * (1 + np.eye(corners)) / (corners * (corners + 1)))

    rates, modes = scipy.linalg.eigh(stiffness, mass)
    parts = modes.T @ mass @ np.cos(np.pi * points[:, 0] / 2)
    return parts**2 @ np.exp(-0.3 * rates) / (parts @ parts)


def about_cells(warnings):
    return [text for text in warnings if "squeezed" in text]


def warnings_of_a_run(model, domain):
    result = ft.simulate(model, domain, initial={"c": 1}, end=1e-9, save_every=1e-9, quiet=True)
    return about_cells(result.summary["warnings"])


def test_a_cosine_decays_at_its_true_rate_along_a_thin_strip():
    result = ft.run(ft.load_case(CASE), quiet=True)
    assert amplitude(result, result.centroids[:, 0]) == pytest.approx(AMPLITUDE, abs=5e-4)
    assert not about_cells(result.summary["warnings"])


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
    assert error < 2e-3
    assert error < abs(amplitude_of_linear_elements(points, cells) - AMPLITUDE)


def test_a_profile_across_the_cells_leaves_no_roughness_behind(tmp_path):
    points, cells = sheet()
    domain = saved(tmp_path, points / [1, 100], cells)
    initial = {"c": "1 + cos(pi*x/2)*cos(100*pi*y)"}
    result = ft.simulate(DIFFUSION, domain, initial=initial, end=3e-5, save_every=3e-5, quiet=True)

    x, y, _ = result.centroids.T
    decay = np.exp(-3e-5 * np.pi**2 * (1e4 + 0.25))
    exact = 1 + np.cos(np.pi * x / 2) * np.cos(100 * np.pi * y) * decay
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
    initial = {"c": "x < 1", "absent": 0}
    result = ft.simulate(model, domain, initial=initial, end=0.04, save_every=0.002, quiet=True)

    exact = (1 - erf((result.centroids[:, 0] - 1) / 0.4)) / 2
    assert result["c"] == pytest.approx(exact, abs=0.04)
    assert result.summary["species"]["c"]["lowest"] >= -1e-10
    assert result.frames("c").max() <= 1 + 1e-7
    assert result.frames("c") @ result.volumes == pytest.approx(1 / 30, rel=1e-12)
    assert not result.frames("absent").any()


def test_a_broken_linear_profile_is_steady_across_a_jump_under_either_condition(tmp_path):
    value = "1 + x + min(100*y, 1 + (100*y - 1)/50)"
    influx = "D*((x > 1.999999) - (x < 1e-6)) + 100*((y > 0.0199999) - (y < 1e-7))"
    model = ft.Model(
        {"fixed": {"diffusion": "D"}, "fed": {"diffusion": "D"}},
        parameters={"D": {"1": 1, "2": 50}},
        boundary={"boundary": {"fixed": {"value": value}, "fed": {"influx": influx}}},
    )
    operator = operator_of(model, two_layers(tmp_path, 100))

    x, y, _ = operator.scheme.mesh.centroids.T
    profile = 1 + x + np.minimum(100 * y, 1 + (100 * y - 1) / 50)
    state = np.column_stack([profile, profile])
    # Neighbours that differ by 1 exchange at a rate of some 1e7.
    assert np.abs(rate_of(operator, state)).max() < 1e-4


# Every kind of term and of boundary condition, on squeezed triangles.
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


RUN_BOTH_ASSEMBLIES = """
import fem_tumour as ft

for assembly in ("compiled", "ufl"):
    ft.run(ft.load_case("mixed.toml", {"solver.assembly": assembly}), assembly, quiet=True)
"""


@pytest.fixture
def mixed(tmp_path):
    points, cells = sheet()
    saved(tmp_path, points / [1, 10], cells)
    (tmp_path / "mixed.toml").write_text(MIXED)
    return tmp_path / "mixed.toml"


def test_the_assemblies_agree_and_their_jacobians_match_finite_differences(mixed):
    case = ft.load_case(mixed)
    compiled, ufl = (
        operator_of(case.model, case.domain, assembly=assembly, taxis_flux="exponential")
        for assembly in ASSEMBLIES
    )
    state, change = 0.2 + 1.6 * np.random.default_rng(0).random((2, *compiled.scheme.shape))
    rate = rate_of(ufl, state)
    assert np.abs(rate_of(compiled, state) - rate).max() < 1e-11 * np.abs(rate).max()

    slope = (rate_of(ufl, state + 1e-7 * change) - rate_of(ufl, state - 1e-7 * change)) / 2e-7
    for operator in (compiled, ufl):
        rate_of(operator, state)
        operator.linearise(0.0, np.ones(state.shape))
        matrix = operator.create_matrix()
        given, out = matrix.createVecs()
        given.array[:] = change.ravel()
        operator.create_shell(matrix.sizes).mult(given, out)
        assert np.abs(out.array + slope.ravel()).max() < 1e-6 * np.abs(slope).max()


def test_two_ranks_give_what_one_does_under_both_assemblies(mixed):
    alone = ft.run(ft.load_case(mixed), quiet=True)
    succeeded(python("-c", RUN_BOTH_ASSEMBLIES, cwd=mixed.parent, ranks=2))

    for assembly in ASSEMBLIES:
        shared = ft.load_result(mixed.parent / assembly)
        assert shared.summary["ranks"] == 2
        for name in ("n", "c"):
            assert shared[name] == pytest.approx(alone[name], abs=1e-9), assembly


def test_extreme_cells_are_counted_and_placed(tmp_path):
    points, cells = sheet()
    (warning,) = warnings_of_a_run(DIFFUSION, saved(tmp_path, points / [1, 1000], cells))
    assert "128 of 128 cells" in warning
    assert "at x = " in warning
    assert "Make them shorter" in warning


@pytest.mark.parametrize(("ratio", "count"), [(10, 0), (30, 1)])
def test_flat_tetrahedra_get_a_warning_about_profiles_across_them(tmp_path, ratio, count):
    points, cells = block()
    warnings = warnings_of_a_run(DIFFUSION, saved(tmp_path, points / [1, 1, ratio], cells))
    assert len(warnings) == count
    assert all("a profile across" in text for text in warnings)


def model_with_a_jump(diffusion):
    return ft.Model({"c": {"diffusion": diffusion}}, parameters={"D": {"1": 1, "2": 50}})


def test_a_jump_whose_ratio_changes_gets_a_warning_on_squeezed_cells(tmp_path):
    (warning,) = warnings_of_a_run(model_with_a_jump("D + c"), two_layers(tmp_path, 10))
    assert "256 of 256 cells" in warning
    assert "species.c.diffusion" in warning


@pytest.mark.parametrize(("diffusion", "ratio"), [("D + c", 1), ("D*(1 + c)", 10)])
def test_a_jump_gets_no_warning_on_fair_cells_or_with_a_fixed_ratio(tmp_path, diffusion, ratio):
    from fem_tumour.discretisation.scheme import discretise
    from fem_tumour.mesh.distribute import distribute
    from fem_tumour.parallel import world
    from fem_tumour.simulation.advice.squeezed_cells import on_squeezed_cells

    # The warnings need only the scheme, which saves compiling a kernel for each model.
    mesh = distribute(two_layers(tmp_path, ratio), world())
    scheme = discretise(model_with_a_jump(diffusion), mesh)
    assert not list(on_squeezed_cells(scheme))


def slowest_decay_rates(domain):
    """The three lowest eigenvalues of the scheme's Laplacian, after 0."""
    operator = operator_of(DIFFUSION, domain)
    assert operator.scheme.multipoint is None

    nudges = 1e-6 * np.eye(operator.scheme.shape[0])[:, :, None]
    changes = [rate_of(operator, 1 + nudge) - rate_of(operator, 1 - nudge) for nudge in nudges]
    jacobian = np.array(changes)[..., 0] / 2e-6
    return np.sort(-np.linalg.eigvals(jacobian).real)[1:4]


def test_slivers_that_point_every_way_keep_the_slowest_modes_of_a_box(tmp_path):
    size = np.array([3.0, 2.7, 2.4])
    domain = saved(tmp_path, *slivers(size))
    assert slowest_decay_rates(domain) == pytest.approx((np.pi / size) ** 2, rel=0.02)


def test_slivers_that_point_every_way_keep_the_slowest_modes_of_a_heart(data):
    by_quadratic_elements = [0.99565, 1.42196, 1.72542]
    rates = slowest_decay_rates(ft.MeshFile(data / "heart_slivers.vtu"))
    assert rates == pytest.approx(by_quadratic_elements, rel=0.02)
