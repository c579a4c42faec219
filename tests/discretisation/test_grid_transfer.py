"""Means on Cartesian cells: to the centroids and back, and from one grid to another."""

import numpy as np
import pytest
from pytest import approx

import fem_tumour as ft
from fem_tumour.parallel import world


def blocks_of(*cells):
    comm = world()
    from fem_tumour.mesh.distribute import distribute
    from fem_tumour.mesh.grid_blocks import GridBlocks

    return GridBlocks(distribute(ft.Rectangle([1, 1], cells=cells), comm))


def wave(cells, *, mean):
    """2 + cos(3 pi x) cos(2 pi y), as its exact means or at the centroids."""
    along = [
        np.cos(k * np.pi * (np.arange(n) + 0.5) / n) * (np.sinc(k / (2 * n)) if mean else 1)
        for k, n in zip((3, 2), cells)
    ]
    return 2 + np.outer(*along)[..., None]


def test_means_and_centroid_values_turn_into_each_other_at_order_eight():
    def errors(n):
        blocks = blocks_of(n, n)
        from fem_tumour.discretisation.grid_values import to_centroids, to_means

        means, values = (wave((n, n), mean=mean) for mean in (True, False))
        found = to_means(blocks, values, {}) - means, to_centroids(blocks, means, {}) - values
        return np.array([abs(each).max() for each in found])

    assert np.log2(errors(16) / errors(32)) == approx(8, abs=0.3)


@pytest.mark.parametrize("target", [(45, 31), (13, 9), (64, 11)])
def test_a_smooth_field_reaches_another_grid_almost_exactly(target):
    source = blocks_of(32, 22)
    from fem_tumour.discretisation.grid_transfer import transferred

    found = transferred(wave((32, 22), mean=True), source, blocks_of(*target), {})
    assert found == approx(wave(target, mean=True), abs=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_any_field_keeps_its_mass_its_sign_its_ceiling_and_its_empty_tissue(seed):
    random = np.random.default_rng(seed)
    old, new = random.integers(1, 40, (2, 2)).tolist()
    source, target = blocks_of(*old), blocks_of(*new)
    from fem_tumour.discretisation.grid_transfer import transferred
    from fem_tumour.discretisation.grid_values import to_centroids, to_means

    x, y = np.meshgrid(*((np.arange(n) + 0.5) / n for n in old), indexing="ij")
    plateau = np.clip(3 - 5 * x - y, 0, 1) * (x < 0.6)
    tail = 1e-100 * np.exp(-200 * x * y)
    field = np.stack([plateau, tail, random.random(old)], axis=-1)

    ceilings = {0: 1.0}
    for found in (
        transferred(field, source, target, ceilings),
        to_means(source, field, ceilings),
        to_centroids(source, field, ceilings),
    ):
        assert found.mean(axis=(0, 1)) == approx(field.mean(axis=(0, 1)), rel=1e-13, abs=0)
        assert found[..., 0].min() >= 0
        assert found[..., 0].max() <= 1 + 1e-15
        assert found[..., 1].min() > 0
        first_empty = np.ceil(np.sum(x[:, 0] < 0.6) * len(found) / old[0])
        assert not found[int(first_empty) :, :, 0].any()


def test_a_slope_runs_on_to_an_open_wall():
    source = blocks_of(32, 22)
    from fem_tumour.discretisation.grid_transfer import transferred

    def plane(*cells):
        x, y = ((np.arange(n) + 0.5) / n for n in cells)
        return 1 + np.add.outer(x, 2 * y)[..., None]

    found = transferred(plane(32, 22), source, blocks_of(45, 13), {}, has_open_walls=True)
    assert found == approx(plane(45, 13), abs=1e-12)


def test_noise_stays_constant_over_its_cells():
    source = blocks_of(12, 10)
    from fem_tumour.discretisation.grid_transfer import transferred

    noise = np.random.default_rng(0).random((12, 10, 1))
    found = transferred(noise, source, blocks_of(36, 20), {})
    assert found == approx(noise.repeat(3, axis=0).repeat(2, axis=1), rel=1e-14)
