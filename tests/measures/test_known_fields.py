import json
from pathlib import Path

import numpy as np
import pytest
from running import python, succeeded
from scipy import ndimage, special

from fem_tumour.diagnostics.foci import components, spacing

BOXES = {"interval": [10], "quadrilaterals": [10, 4], "triangles": [10, 4]}
BOXES |= {"hexahedra": [10, 3, 2], "tetrahedra": [10, 3, 2]}
boxes = pytest.mark.parametrize("box", BOXES)


@pytest.fixture(scope="module")
def by_ranks(tmp_path_factory):
    script, folder = (
        Path(__file__).with_name("known_fields.py"),
        tmp_path_factory.mktemp("measures"),
    )
    return {
        ranks: json.loads(succeeded(python(script, folder, ranks=ranks)).stdout) for ranks in (1, 2)
    }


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
    size = BOXES[box]
    assert found[box][field]["wavelength"] == pytest.approx(
        2 / np.linalg.norm(np.divide([4, 2, 1][: len(size)], size))
    )


@pytest.mark.parametrize(
    ("mesh", "wavenumber"),
    [
        ("disk", special.jnp_zeros(3, 2)[1] / 5),
        ("ball", 5.940370 / 2),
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
    assert [measures[key] for key in ("wavelength", "period", "foci_size", "foci_spacing")] == [
        None
    ] * 4
    assert measures["foci_count"] == found[box]["mode"]["foci_count"] == 0


@boxes
def test_three_balls_are_counted_sized_and_spaced(found, box):
    measures, ball = (
        found[box]["foci"],
        [2 * 0.9, np.pi * 0.9**2, 4 / 3 * np.pi * 0.9**3][len(BOXES[box]) - 1],
    )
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
    down, across = inside[1:] & inside[:-1], inside[:, 1:] & inside[:, :-1]
    left, right = (
        np.r_[index[1:][down], index[:, 1:][across]],
        np.r_[index[:-1][down], index[:, :-1][across]],
    )
    ours, (labels, count) = (
        components(inside.size, left, right)[index][inside],
        ndimage.label(inside),
    )
    assert len(set(ours)) == len(set(zip(ours, labels[inside]))) == count


@pytest.mark.parametrize("side", [3, 40])
def test_the_spacing_of_few_or_many_foci_on_a_lattice_is_its_shorter_step(side):
    assert spacing(np.indices((side, side, 1)).reshape(3, -1).T * [0.7, 0.3, 1]) == pytest.approx(
        0.3
    )
