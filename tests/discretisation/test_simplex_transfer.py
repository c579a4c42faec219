"""Values between refinements of one mesh, their means over its cells, and the indicator."""

import numpy as np
import pytest
from pytest import approx
from refined_meshes import KINDS, base_mesh, in_order, levels_around, pass_on_two_ranks

from fem_tumour.parallel import world

world()

from fem_tumour.discretisation.case_means import CaseMeans  # noqa: E402
from fem_tumour.discretisation.interpolation_error import InterpolationErrors  # noqa: E402
from fem_tumour.discretisation.simplex_transfer import transferred  # noqa: E402
from fem_tumour.mesh.refinement import refined  # noqa: E402


def two_meshes(base, extra=0, top=2):
    """Each is the finer one somewhere."""
    return (refined(base, levels_around(base, x, top) + extra) for x in (0.25, 0.7))


def quadratic_means(mesh):
    """The exact means of 1 + (x - 0.4)² + x y, as one column."""
    geometry = mesh.native.geometry
    x, y, _ = np.moveaxis(geometry.x[geometry.dofmaps[0][: mesh.owned]], 2, 0)
    corners = x.shape[1]

    def mean_of_product(a, b):
        return (a.sum(axis=1) * b.sum(axis=1) + np.vecdot(a, b)) / (corners * (corners + 1))

    return 1 + (mean_of_product(x - 0.4, x - 0.4) + mean_of_product(x, y))[:, None]


def interpolation_errors(values, mesh, base):
    return InterpolationErrors(mesh, CaseMeans(mesh, base), values.shape[1])(values)


def norm(mesh, values):
    return np.sqrt(mesh.comm.allreduce(mesh.volumes[: mesh.owned] @ values**2))


@pytest.mark.parametrize("kind", KINDS)
def test_case_means_and_maxima_are_those_of_the_descendants(kind):
    base = base_mesh(kind)
    mesh = refined(base, levels_around(base, 0.3))
    means = CaseMeans(mesh, base)
    assert means(quadratic_means(mesh)) == approx(quadratic_means(base), rel=1e-13)

    ancestors = mesh.ancestors[: mesh.owned]
    assert np.array_equal(means.spread(base.original[: base.owned]), ancestors)
    last_descendants = np.cumsum(np.bincount(in_order(mesh, ancestors))) - 1
    maxima = means.maximum(mesh.original[: mesh.owned])
    assert np.array_equal(in_order(base, maxima), last_descendants)


@pytest.mark.parametrize("kind", KINDS)
def test_rough_values_keep_their_mass_their_sign_and_their_ceiling(kind):
    base = base_mesh(kind)
    source, target = two_meshes(base)
    x = source.centroids[: source.owned, 0]
    noise = np.random.default_rng(0).random(source.index_map.size_global)
    noise = noise[source.original[: source.owned]]
    columns = [noise**8, np.minimum(3 * noise, 2), np.exp(-600 * x**2), (noise > 0.97), 0 * x]
    values = np.column_stack(columns)

    moved = transferred(values, source, target, {1: 2.0})
    before = CaseMeans(source, base)(values)
    assert CaseMeans(target, base)(moved) == approx(before, rel=1e-12, abs=0)
    assert moved.min() >= 0
    assert moved[:, 1].max() <= 2
    assert transferred(1e-200 * values, source, target, {})[:, 0] == approx(
        1e-200 * moved[:, 0], rel=1e-9, abs=0
    )


@pytest.mark.parametrize("kind", KINDS)
def test_an_equal_mesh_gets_the_same_values(kind):
    base = base_mesh(kind)
    source, target = (refined(base, levels_around(base, 0.3)) for _ in range(2))
    values = np.exp(-200 * np.random.default_rng(0).random((source.owned, 1)))
    moved = transferred(values, source, target, {})
    assert in_order(target, moved) == approx(in_order(source, values), rel=1e-12, abs=0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_step_between_case_cells_stays_sharp(kind):
    base = base_mesh(kind)
    source, target = (refined(base, levels_around(base, x, top=1) + 1) for x in (0.1, 0.6))

    def step(mesh):
        return 1.0 + (mesh.arrays["start"][: mesh.owned, None] > 0.5)

    assert transferred(step(source), source, target, {}) == approx(step(target), rel=1e-12)


@pytest.mark.parametrize("kind", ["intervals", "triangles", "tetrahedra"])
def test_a_linear_field_is_carried_exactly(kind):
    source, target = two_meshes(base_mesh(kind))

    def linear(mesh):
        return 4 + mesh.centroids[: mesh.owned] @ [[1], [-2], [3]]

    assert transferred(linear(source), source, target, {}) == approx(linear(target), rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_the_transfer_and_the_indicator_are_of_second_order(kind):
    base = base_mesh(kind)
    errors, indicators = [], []
    for extra in (0, 1) if kind == "tetrahedra" else (1, 2):
        source, target = two_meshes(base, extra, top=1 if kind == "tetrahedra" else 2)
        values = quadratic_means(source)
        moved = transferred(values, source, target, {})
        errors.append(norm(target, moved - quadratic_means(target)))
        indicators.append(norm(base, interpolation_errors(values, source, base)))

    assert errors[0] / errors[1] > 3.3
    assert indicators[0] / indicators[1] == approx(4, rel=0.2)


def test_the_indicator_is_half_the_curvature_times_the_width_squared():
    base = base_mesh("intervals")
    mesh = refined(base, np.full(base.owned, 2))
    errors = in_order(base, interpolation_errors(quadratic_means(mesh), mesh, base))
    assert np.median(errors) == approx(0.025**2)


def test_a_jump_between_regions_asks_for_no_refinement():
    base = base_mesh("triangles", has_regions=True)
    mesh = refined(base, np.ones(base.owned, int))
    values = (mesh.cell_regions * (1 + mesh.centroids[:, 1]))[: mesh.owned, None]
    assert interpolation_errors(values, mesh, base).max() < 1e-12


@pytest.mark.long
def test_all_this_holds_on_two_ranks():
    pass_on_two_ranks(__file__, "triangles and not second_order")
