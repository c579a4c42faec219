"""The paper's model against figures from an independent computation, to the digits given."""

import numpy as np
import pytest
from pytest import approx
from theory import (
    BISTABLE,
    NEAR_ZERO,
    STATE,
    STATIONARY,
    THREE,
    TURING,
    XI_C,
    interval_modes,
    typed_out,
)

import fem_tumour as ft
from fem_tumour import stability

LINE = ft.Interval(10)
both_forms = pytest.mark.parametrize("build", [ft.TumourImmune, typed_out])


@both_forms
def test_the_baseline_has_a_tumour_free_and_one_stable_coexistence_state(build):
    free, mixed = stability.equilibria(build())
    assert free.vector == approx([0, 1 / 3, 0], abs=1e-15)
    assert not free.stable_without_space
    assert mixed.vector == approx(STATE, rel=1e-14)
    assert mixed.stable_without_space
    assert mixed.eigenvalues == approx(
        [-0.370653 + 0.211146j, -0.370653 - 0.211146j, -1.302166], abs=5e-7
    )


@pytest.mark.parametrize("domain", [LINE, ft.Rectangle((10, 10)), interval_modes(10, 30)])
def test_the_baseline_onset_is_oscillatory_in_the_fifth_mode(domain):
    onset = stability.onset(ft.TumourImmune(), domain)
    assert (onset.value, onset.kind) == (approx(XI_C, abs=5e-13), "oscillatory")
    assert (onset.mu, onset.wavelength) == approx(((5 * np.pi / 10) ** 2, 4))
    assert onset.frequency == approx(0.98939487, abs=5e-9)


def test_routh_hurwitz_coefficients_at_the_onset():
    matrix = stability.dispersion(ft.TumourImmune(xi=XI_C)).matrix(np.pi**2 / 4)
    assert stability.routh_hurwitz(matrix) == approx((4.78228671, 0.97890221, 4.68139102), abs=5e-9)


def test_the_onset_over_all_real_wavenumbers_and_on_the_disk():
    free = stability.onset(ft.TumourImmune())
    assert (free.value, free.mu) == (approx(12.473807886, abs=5e-10), approx(2.355592, abs=5e-7))
    assert stability.onset(ft.TumourImmune(), ft.Disk(5)).value == approx(12.4785135, abs=5e-8)


@pytest.mark.parametrize(
    ("cells", "value"), [(32, 12.47537), (64, 12.47768), (128, 12.47842), (256, 12.47861)]
)
def test_the_onset_of_the_discrete_scheme(cells, value):
    onset = stability.discrete_onset(ft.TumourImmune(), ft.Interval(10, cells))
    assert onset.value == approx(value, abs=5e-6)


def test_growth_rates_above_the_onset():
    relation = stability.dispersion(ft.TumourImmune(xi=1.6 * XI_C))
    mu = interval_modes(10, 14)
    up_to_the_fastest = [-0.3707, -0.2140, -0.0297, 0.1051, 0.1950, 0.2470, 0.2672]
    beyond_it = [0.2602, 0.2297, 0.1785, 0.1088, 0.0222, -0.08, -0.1968]
    assert relation.growth(mu) == approx(up_to_the_fastest + beyond_it, abs=5e-5)
    assert relation.fastest(LINE).mu == approx(mu[6])

    ((low, high),) = relation.bands
    assert mu[2] < low < mu[3]
    assert mu[11] < high < mu[12]
    assert relation.growth([low, high]) == approx([0, 0], abs=1e-11)


@both_forms
def test_a_stationary_onset(build):
    onset = stability.onset(build(**STATIONARY), LINE)
    assert onset.state[0] == approx(0.42934687, abs=5e-9)
    assert onset.value == approx(2.69577674, abs=5e-9)
    assert (onset.kind, onset.frequency) == ("stationary", 0)
    assert onset.mu == approx((6 * np.pi / 10) ** 2)


@both_forms
def test_diffusion_alone_destabilises(build):
    onset = stability.onset(build(**TURING, xi=3), LINE)
    assert onset.state[0] == approx(0.02909609, abs=5e-9)
    assert (onset.value, onset.kind, onset.growth) == (0, "diffusion", approx(0.0532, abs=5e-5))


@both_forms
def test_a_bistable_tissue(build):
    found = stability.equilibria(build(**BISTABLE))
    tumours = [one.state["u"] for one in found]
    assert tumours == [0, approx(0.0302887, abs=5e-8), approx(0.63482534, abs=5e-9)]
    assert [one.stable_without_space for one in found] == [True, False, True]
    assert stability.onset(build(**BISTABLE), LINE).value == approx(18.1224745, abs=5e-8)
    assert stability.onset(build(**BISTABLE), LINE, equilibrium=0) is None
    assert stability.onset(build(**BISTABLE), LINE, equilibrium=1) is None


@both_forms
@pytest.mark.parametrize(
    ("parameters", "tumours"),
    [
        (THREE, [0.0369296, 0.09445435, 0.63005732]),
        (NEAR_ZERO, [0.0003817, 0.35906372, 0.55939595]),
    ],
)
def test_three_coexistence_states(build, parameters, tumours):
    found = [one.state["u"] for one in stability.equilibria(build(**parameters))]
    assert found == approx([0, *tumours], abs=5e-9)


@pytest.mark.parametrize(
    ("name", "onsets"),
    [
        ("sigma1", {0: 35.714, 0.25: 18.499, 0.5: 12.479, 1: 9.452, 1.5: 10.048, 2: 11.140}),
        ("delta", {0.11: 12.472, 0.15: 7.814, 0.2: 9.126, 0.3: 12.479, 0.6: 23.164}),
        ("d2", {0.01: 9.741, 0.05: 11.162, 0.2: 14.783, 0.5: 20.732}),
    ],
)
def test_onset_curves(name, onsets):
    found = {
        value: stability.onset(ft.TumourImmune(**{name: value}), LINE).value for value in onsets
    }
    assert found == approx(onsets, abs=5e-4)
