"""Local refinement of the case's simplices."""

import numpy as np
import pytest
from pytest import approx
from refined_meshes import KINDS, base_mesh, in_order, levels_around, pass_on_two_ranks

from fem_tumour.parallel import alone, world

world()

from fem_tumour.discretisation.aspect_ratio import aspect_ratios, is_squeezed  # noqa: E402
from fem_tumour.mesh.boundary_facets import _nodes, exterior_facets  # noqa: E402
from fem_tumour.mesh.refinement import cell_levels, expected_cells, refined  # noqa: E402
from fem_tumour.meshing.simplices import measures, quality  # noqa: E402


def corners_of(mesh):
    geometry = mesh.native.geometry
    return in_order(mesh, geometry.x[geometry.dofmaps[0]])


def measure_of(mesh, facets):
    own = measures(mesh.native.geometry.x, _nodes(mesh.native, facets))
    return mesh.comm.allreduce(own.sum())


@pytest.mark.parametrize("kind", KINDS)
def test_the_new_cells_fill_their_ancestors_and_inherit_from_them(kind):
    base = base_mesh(kind, has_regions=True)
    levels = levels_around(base, 0.1)
    mesh = refined(base, levels)
    ancestors = in_order(mesh, mesh.ancestors)
    volumes = in_order(mesh, mesh.volumes)
    base_volumes = in_order(base, base.volumes)

    assert np.bincount(ancestors, volumes) == approx(base_volumes, rel=1e-12)
    moments = np.bincount(ancestors, volumes * in_order(mesh, mesh.centroids[:, 0]))
    assert moments / base_volumes == approx(in_order(base, base.centroids[:, 0]), rel=1e-12)

    # These hold for the ghosts too.
    assert np.array_equal(mesh.ancestors, ancestors[mesh.original])
    assert np.array_equal(mesh.cell_regions, in_order(base, base.cell_regions)[mesh.ancestors])
    start = in_order(base, base.arrays["start"])
    assert np.array_equal(mesh.arrays["start"], start[mesh.ancestors])

    actual_levels = in_order(mesh, cell_levels(mesh, base))
    assert np.all(actual_levels >= in_order(base, levels)[ancestors])
    assert (actual_levels.min(), actual_levels.max()) == (0, 2)
    assert len(volumes) <= expected_cells(base, levels) <= 2 * len(volumes)


@pytest.mark.parametrize("kind", KINDS)
def test_boundaries_keep_their_place_and_no_vertex_hangs(kind):
    base = base_mesh(kind)
    mesh = refined(base, levels_around(base, 0.1))
    for name, facets in base.boundaries.items():
        assert measure_of(mesh, mesh.boundaries[name]) == approx(measure_of(base, facets))
    assert not mesh.native.geometry.x[_nodes(mesh.native, mesh.boundaries["left"]), 0].any()

    # A facet at a hanging vertex, or beside a missing ghost, would count as exterior.
    exterior = exterior_facets(mesh.native)
    assert sorted(exterior.tolist()) == sorted(mesh.boundaries["boundary"].tolist())


@pytest.mark.parametrize("kind", KINDS)
def test_the_mesh_is_balanced_and_the_same_as_one_rank_makes(kind):
    bases = base_mesh(kind), base_mesh(kind, comm=alone())
    shared, whole = (refined(base, levels_around(base, 0.9, top=1) + 1) for base in bases)
    other = refined(bases[0], levels_around(bases[0], 0.1, top=1) + 1)

    assert np.array_equal(corners_of(shared), corners_of(whole))
    assert shared.fingerprint == whole.fingerprint != other.fingerprint
    assert max(world().allgather(shared.owned)) <= 1.15 * whole.owned / world().size


@pytest.mark.parametrize("kind", KINDS)
def test_one_more_level_halves_every_cell(kind):
    base = base_mesh(kind)
    levels = levels_around(base, 0.1, top=1)
    coarse, fine = (refined(base, levels + extra) for extra in (0, 1))
    coarse_counts, fine_counts = (np.bincount(in_order(m, m.ancestors)) for m in (coarse, fine))
    assert np.array_equal(fine_counts, 2**base.dimension * coarse_counts)


def test_tetrahedra_keep_their_quality_from_level_to_level():
    base = base_mesh("tetrahedra", comm=alone())

    def qualities(levels):
        mesh = refined(base, levels)
        assert not is_squeezed(mesh, aspect_ratios(mesh))
        return quality(mesh.native.geometry.x, mesh.native.geometry.dofmaps[0])

    uniform = [qualities(np.full(base.owned, level)) for level in (0, 1, 2)]
    assert uniform[2].min() > 0.99 * uniform[1].min() > 0.75 * uniform[0].min()
    assert uniform[2].mean() > 0.95 * uniform[0].mean()

    # Splitting by longest edges loses some quality in two levels, and little in the next two.
    local = [qualities(level * (base.original == 0)) for level in (2, 4)]
    assert local[1].min() > 0.85 * local[0].min() > 0.4 * uniform[0].min()
    assert local[1].mean() > 0.85 * local[0].mean() > 0.65 * uniform[0].mean()


@pytest.mark.long
def test_all_this_holds_on_two_ranks():
    pass_on_two_ranks(__file__, "intervals or (tetrahedra and not quality)")
