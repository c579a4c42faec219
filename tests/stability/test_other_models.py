"""Equilibria and onsets of models other than the paper's, against closed forms."""

import numpy as np
import pytest
from pytest import approx
from theory import STATE, XI_C, keller_segel, schnakenberg, schnakenberg_onset

import fem_tumour as ft
from fem_tumour import stability


def one_species(reaction, **parameters):
    return ft.Model({"n": {"diffusion": 1, "reaction": reaction}}, parameters=parameters)


@pytest.mark.parametrize(("D", "r"), [(1, 1), (0.3, 2.5), (4, 0.01)])
def test_the_keller_segel_onset(D, r):
    holds_the_mode = ft.Interval(3 * np.pi * (D / r) ** 0.25)
    for domain in (holds_the_mode, None):
        onset = stability.onset(keller_segel(D=D, r=r), domain, parameter="chi", range=(0, 100))
        assert onset.value == approx((D**0.5 + r**0.5) ** 2, rel=1e-10)
        assert onset.kind == "stationary"
        assert onset.mu == approx((r / D) ** 0.5, rel=1e-6)


def test_the_schnakenberg_onset():
    d, mu = schnakenberg_onset()
    onset = stability.onset(schnakenberg(), parameter="d", range=(1, 100))
    assert onset.value == approx(d, rel=1e-10)
    assert onset.mu == approx(mu, rel=1e-6)
    assert onset.kind == "stationary"
    assert onset.state == approx((1, 0.9))


def test_the_state_follows_a_parameter_of_the_reactions():
    onset = stability.onset(schnakenberg(b=2, d=20), parameter="b", range=(3, 0.9))
    assert schnakenberg_onset(b=onset.value)[0] == approx(20, rel=1e-9)
    assert onset.state[0] == approx(0.1 + onset.value)


def test_a_uniform_oscillation_can_come_first():
    species = {
        "p": {"diffusion": 1, "reaction": "2 - (b + 1)*p + p^2*q"},
        "q": {"reaction": "b*p - p^2*q"},
    }
    brusselator = ft.Model(species, parameters={"b": 1})
    onset = stability.onset(brusselator, ft.Interval(10), parameter="b", range=(1, 10))
    assert (onset.value, onset.frequency) == (approx(5), approx(2))
    assert (onset.mu, onset.wavelength) == (0, None)


def test_a_state_that_meets_another_ends_in_a_uniform_onset():
    harvested = one_species("n*(1 - n) - h", h=0.1)
    onset = stability.onset(harvested, ft.Interval(1), parameter="h", range=(0, 1))
    assert (onset.value, onset.mu, onset.kind) == (approx(0.25, rel=1e-6), 0, "stationary")


def test_a_state_that_runs_off_to_infinity_has_no_onset():
    model = one_species("1/k - n", k=1)
    assert stability.onset(model, ft.Interval(1), parameter="k", range=(1, 0)) is None


def test_a_conserved_total_comes_from_the_guess():
    model = keller_segel(D=1, r=0)
    with pytest.raises(ft.InputError, match="conserve a total of n.*stability.guess"):
        stability.dispersion(model)

    (state,) = stability.equilibria(model, guess={"n": 2})
    assert state.vector == approx([2, 2])
    assert not state.stable_without_space

    search = {"parameter": "chi", "range": (0, 10), "guess": {"n": 2}}
    onset = stability.onset(model, ft.Interval(2), **search)
    assert onset.value == approx((1 + np.pi**2 / 4) / 2, rel=1e-10)
    assert stability.onset(model, **search).value == approx(0.5, rel=1e-6)
    assert stability.dispersion(model, guess={"n": 2}).bands == [(0, approx(1))]


def test_species_that_exchange_share_their_total():
    model = ft.Model({"a": {"reaction": "3*b - a"}, "b": {"reaction": "a - 3*b"}})
    (equilibrium,) = stability.equilibria(model, guess={"a": 1, "b": 7})
    assert equilibrium.vector == approx([6, 2])


@pytest.mark.parametrize(
    ("reaction", "states", "stable"),
    [
        ("n*(1 - n)*(n - 0.2)", [0, 0.2, 1], [True, False, True]),
        ("0.3*n*(1 - n/4e11)", [0, 4e11], [False, True]),
        ("1e-12 - 3*n", [1e-12 / 3], [True]),
        ("n*(1 - n)^2", [0, 1], [False, False]),
        ("-n^2", [0], [False]),
        ("n*log(5/n)", [5], [True]),
        ("min(n, 2) - n/2", [0, 4], [False, True]),
        ("1 + n^2", [], []),
    ],
)
def test_the_states_of_one_species(reaction, states, stable):
    found = stability.equilibria(one_species(reaction))
    assert [one.state["n"] for one in found] == approx(states, rel=1e-7, abs=0)
    assert [one.stable_without_space for one in found] == stable


def test_a_guess_picks_among_stable_states():
    model = one_species("-(n - 1)*(n - 2)*(n - 4)")
    with pytest.raises(ft.InputError, match="several stable"):
        stability.dispersion(model)
    assert stability.dispersion(model, guess={"n": 3.7}).growth(1) == approx(-7)


def test_a_line_of_states_is_listed_once():
    model = ft.Model({"S": {"reaction": "-S*I"}, "I": {"reaction": "S*I - I"}})
    (equilibrium,) = stability.equilibria(model, guess={"S": 3, "I": 0})
    assert equilibrium.state == {"S": approx(3), "I": 0}


def test_a_fourth_species_that_decays_leaves_the_onset_alone():
    model = ft.TumourImmune().extended(
        {"drug": {"diffusion": 1, "reaction": "-drug"}, "u": {"reaction": "u*(1 - u - v - drug)"}}
    )
    onset = stability.onset(model, ft.Interval(10))
    assert (onset.value, onset.state) == (approx(XI_C, rel=1e-10), approx((*STATE, 0)))


def test_a_saturating_sensitivity_scales_the_onset():
    model = ft.TumourImmune().extended({"v": {"taxis": {"w": "xi*(1 - v/2)/(1 + w)^2"}}})
    factor = (1 + STATE[2]) ** 2 / (1 - STATE[1] / 2)
    assert stability.onset(model, ft.Interval(10)).value == approx(XI_C * factor, rel=1e-10)


def test_a_parameter_that_is_defined_by_the_searched_one_follows_it():
    model = keller_segel(D=1, r=1, chi="2*half", half=1)
    assert stability.onset(model, parameter="half", range=(0, 9)).value == approx(2)


def test_an_immobile_activator_has_a_band_without_end():
    ((low, high),) = stability.dispersion(schnakenberg().extended({"p": {"diffusion": 0}})).bands
    assert (low, high) == (approx(1 / 0.8), np.inf)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"parameters": {"sigma0": "0.1 + pulse(t, 1, 2)"}}, "parameters.sigma0 varies in time"),
        ({"parameters": {"d2": "0.1 + x"}}, "parameters.d2 varies in space"),
        ({"parameters": {"d2": {"default": 0.1, "stroma": 1}}}, "parameters.d2 varies in space"),
        ({"species": {"w": {"reaction": "u*y - w"}}}, "species.w.reaction varies in space"),
        ({"boundary": {"left": {"v": {"influx": 1}}}}, "boundary.left.v"),
    ],
)
def test_a_model_that_varies_has_no_uniform_equilibrium(change, words):
    with pytest.raises(ft.InputError, match=f"{words}.*no uniform equilibrium"):
        stability.onset(ft.TumourImmune().extended(**change))
