"""The pattern measures of fields whose answers are known, on one rank and on two."""

import json

import numpy as np
import pytest
from diagnostics import known_fields
from running import python, succeeded
from scipy import ndimage
from small_runs import mesh_file

from fem_tumour.diagnostics.foci import components, spacing

SIZES = {name: box.size for name, box in known_fields.BOXES.items()}
boxes = pytest.mark.parametrize("box", SIZES)


def write_sphere(path):
    """The surface of the ball: the facets that belong to one tetrahedron alone."""
    ball = known_fields.BALL.tissue()
    local_facets = [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]
    facets = np.sort(ball.cells, axis=1)[:, local_facets].reshape(-1, 3)
    facets, counts = np.unique(facets, axis=0, return_counts=True)
    mesh_file(path, ball.points, "triangle", facets[counts == 1])


@pytest.fixture(scope="module")
def by_ranks(tmp_path_factory):
    sphere = tmp_path_factory.mktemp("measures") / "sphere.msh"
    write_sphere(sphere)
    # As for two ranks, a NaN is refused: a measure that does not exist must be None.
    one = json.dumps(known_fields.measure_all(sphere), allow_nan=False)
    two = succeeded(python(known_fields.__file__, sphere, ranks=2)).stdout
    return {1: json.loads(one), 2: json.loads(two)}


@pytest.fixture(scope="module")
def found(by_ranks):
    return {mesh: ways["spread"] for mesh, ways in by_ranks[1].items()}


@pytest.mark.parametrize(("ranks", "way"), [(2, "spread"), (1, "whole"), (2, "whole")])
def test_two_ranks_and_a_result_give_the_values_of_one_rank(by_ranks, found, ranks, way):
    for mesh, fields in found.items():
        for field, measures in fields.items():
            other = by_ranks[ranks][mesh][way][field]
            assert list(other) == list(measures)
            values = [np.array(list(each.values()), float) for each in (other, measures)]
            np.testing.assert_allclose(*values, rtol=1e-9, atol=1e-14, err_msg=f"{mesh}, {field}")


def test_every_field_gives_the_same_columns(found):
    assert len({tuple(measures) for fields in found.values() for measures in fields.values()}) == 1


@boxes
@pytest.mark.parametrize("field", ["mode", "mixture"])
def test_the_wavelength_on_a_box_is_exactly_that_of_the_strongest_mode(found, box, field):
    size = SIZES[box]
    wave_vector = np.pi * np.divide(known_fields.HALF_WAVES[: len(size)], size)
    assert found[box][field]["wavelength"] == pytest.approx(2 * np.pi / np.linalg.norm(wave_vector))


@pytest.mark.parametrize(
    ("mesh", "wavenumber"),
    [
        ("disk", known_fields.DISK_WAVENUMBER),
        ("ball", known_fields.BALL_WAVENUMBER),
        ("sphere", np.sqrt(4 * 5) / 2),
    ],
)
def test_the_wavelength_of_a_mode_of_a_round_or_curved_tissue_is_that_of_its_eigenvalue(
    found, mesh, wavenumber
):
    assert found[mesh]["mode"]["wavelength"] == pytest.approx(2 * np.pi / wavenumber, rel=0.02)


def test_the_wavelength_of_sharp_spots_is_the_distance_between_their_rows(found):
    assert found["disk"]["spots"]["wavelength"] == pytest.approx(2.5 * np.sqrt(3) / 2, rel=0.03)


@boxes
def test_the_amplitude_of_a_cosine_is_its_factor(found, box):
    assert found[box]["mode"]["v_amplitude"] == pytest.approx(0.25, rel=0.03)
    assert found[box]["mode"]["u_amplitude"] == 0
    assert found[box]["mode"]["v_probe"] == pytest.approx(1.25, rel=0.02)


@boxes
def test_a_uniform_field_has_no_wavelength_and_no_foci(found, box):
    measures = found[box]["uniform"]
    for key in ("wavelength", "period", "foci_size", "foci_spacing"):
        assert measures[key] is None
    assert measures["foci_count"] == found[box]["mode"]["foci_count"] == 0


@boxes
def test_three_balls_are_counted_sized_and_spaced(found, box):
    measures = found[box]["foci"]
    dimension = len(SIZES[box])
    ball = {1: 2 * 0.9, 2: np.pi * 0.9**2, 3: 4 / 3 * np.pi * 0.9**3}[dimension]
    if box == "interval":
        # They cover more than half of it, so only their tips exceed twice the mean of 8.2.
        ball *= 2 - (2 * 8.2 - 0.1) / 10
    assert measures["foci_count"] == 3
    assert measures["foci_size"] == pytest.approx(ball, rel=0.06)
    assert measures["foci_spacing"] == pytest.approx((2.5 + 2.5 + 3.5) / 3, rel=0.01)


def test_a_ring_is_one_focus(found):
    measures = found["disk"]["ring"]
    assert (measures["foci_count"], measures["foci_spacing"]) == (1, None)
    assert measures["foci_size"] == pytest.approx(6 * np.pi, rel=0.02)


def test_crests_are_separate_foci_only_where_the_valleys_between_them_are_deep(found):
    assert [found["disk"][field]["foci_count"] for field in ("ridge", "crests")] == [1, 3]


@boxes
def test_the_hot_share_weighs_by_tumour(found, box):
    measures = found[box]["half hot"]
    assert measures["tumour_burden"] == pytest.approx(0.5)
    assert (measures["hot_share"], measures["cold_share"]) == pytest.approx((0.75, 0.25), abs=0.005)
    assert found[box]["no tumour"]["hot_share"] is found[box]["no tumour"]["cold_share"] is None


@pytest.mark.parametrize("filled", [0.3, 0.6, 0.9])
def test_components_are_those_of_scipy(filled):
    inside = np.random.default_rng(0).random((80, 90)) < filled
    index = np.random.default_rng(1).permutation(inside.size).reshape(inside.shape)
    down = inside[1:] & inside[:-1]
    across = inside[:, 1:] & inside[:, :-1]
    left = np.r_[index[1:][down], index[:, 1:][across]]
    right = np.r_[index[:-1][down], index[:, :-1][across]]

    ours = components(inside.size, left, right)[index][inside]
    labels, count = ndimage.label(inside)
    assert len(set(ours)) == len(set(zip(ours, labels[inside]))) == count


@pytest.mark.parametrize("side", [3, 40])
def test_the_spacing_of_few_or_many_foci_on_a_lattice_is_its_shorter_step(side):
    centres = np.indices((side, side, 1)).reshape(3, -1).T * [0.7, 0.3, 1]
    assert spacing(centres) == pytest.approx(0.3)
