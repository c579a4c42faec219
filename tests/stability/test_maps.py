"""Stability maps, against eigenvalues at each point and against known onset curves."""

import numpy as np
import pytest
from pytest import approx
from theory import (
    BASE,
    BISTABLE,
    growth,
    interval_modes,
    keller_segel,
    scanned_onset,
    scanned_states,
    typed_out,
)

import fem_tumour as ft
from fem_tumour import stability
from fem_tumour.plotting.map_picture import plot_stability_map


def by_hand(parameters, axes, mu):
    """The largest growth at each point, about the stable state with the most tumour if any is."""
    (x_name, xs), (y_name, ys) = axes.items()

    def largest_growth(x, y):
        p = BASE | parameters | {x_name: x, y_name: y}
        states = scanned_states(p)
        if not states:
            return np.nan
        stable = [state for state in states if growth(p, state, 0) < 0]
        return growth(p, (stable or states)[-1], mu).max()

    return np.array([[largest_growth(x, y) for y in ys] for x in xs])


@pytest.mark.parametrize(
    ("parameters", "axes", "length"),
    [
        ({}, {"xi": np.linspace(0, 40, 7), "sigma1": np.linspace(0, 2, 6)}, 10),
        ({"xi": 17}, {"delta": np.linspace(0.05, 0.6, 7), "beta": np.linspace(0, 4, 6)}, 10),
        (BISTABLE, {"sigma0": np.linspace(0, 0.1, 5), "xi": np.linspace(0, 30, 4)}, 10),
        ({}, {"d2": np.geomspace(1e-3, 1, 4), "xi": np.geomspace(1, 300, 4)}, 100),
    ],
)
def test_a_map_agrees_with_eigenvalues_at_each_point(parameters, axes, length):
    found = stability.stability_map(ft.TumourImmune(**parameters), ft.Interval(length), axes)
    expected = by_hand(parameters, axes, interval_modes(length, 15 * length)[1:])
    assert found.growth == approx(expected, abs=1e-9, nan_ok=True)


def test_another_model_follows_its_state_over_the_map():
    axes = {"sigma1": np.linspace(0, 2, 6), "delta": np.linspace(0.06, 0.6, 7)}
    found = stability.stability_map(typed_out(xi=17, beta=0.01), ft.Interval(10), axes)
    expected = by_hand({"xi": 17, "beta": 0.01}, axes, interval_modes(10, 60)[1:])
    assert np.isnan(expected[:, 0]).all()
    assert found.growth == approx(expected, abs=1e-9, nan_ok=True)


def test_the_onset_curve_is_where_xi_meets_its_onset():
    axes = {"xi": np.linspace(5, 40, 200), "sigma1": np.linspace(0, 2, 200)}
    curve = stability.stability_map(ft.TumourImmune(), ft.Interval(10), axes).onset_curve
    assert len(curve) >= 200
    for xi, sigma1 in curve[::25]:
        p = BASE | {"sigma1": sigma1}
        assert xi == approx(scanned_onset(p, *scanned_states(p), interval_modes(10, 30)), rel=1e-3)


def test_the_keller_segel_map_is_drawn_with_its_known_curve(tmp_path):
    axes = {"chi": np.linspace(1, 10, 50), "r": np.linspace(0.2, 3, 30)}
    found = stability.stability_map(keller_segel(D=1, r=1), ft.Interval(100), axes)
    chi, r = found.onset_curve.T
    assert chi == approx((1 + np.sqrt(r)) ** 2, rel=2e-3)
    drawn = plot_stability_map(found, tmp_path / "map.png").axes[0]
    assert (drawn.get_xlabel(), drawn.get_ylabel()) == ("chi", "r")
    chi, r = drawn.collections[1].get_paths()[0].vertices.T
    assert chi == approx((1 + np.sqrt(r)) ** 2, rel=2e-3)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("axes", "words"),
    [
        ({"xi": [0, 1]}, "two parameters"),
        ({"xi": [0, 1], "d4": [1, 2]}, "d4 is not a parameter"),
        ({"xi": [0, 1], "d2": [1, 3, 2]}, "rising or falling"),
        ({"xi": [0, 1], "d2": [-1, 1]}, "zero or positive"),
        ({"xi": np.arange(1e5), "d2": np.arange(1e5)}, "FEM_TUMOUR_MAX_MAP_POINTS"),
    ],
)
def test_wrong_axes_are_refused(axes, words):
    with pytest.raises(ft.InputError, match=words):
        stability.stability_map(ft.TumourImmune(), ft.Interval(10), axes)
