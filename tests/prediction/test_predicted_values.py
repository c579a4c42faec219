"""The values of `u_eq` and `xi_c` in a case, and the pattern that a run is expected to form."""

import numpy as np
import pytest
from pytest import approx
from running import python, succeeded
from theory import (
    BASE,
    NEAR_ZERO,
    STATE,
    TURING,
    XI_C,
    growth,
    keller_segel,
    scanned_onset,
    scanned_states,
)

import fem_tumour as ft
from fem_tumour.prediction.expected_pattern import expected_pattern
from fem_tumour.prediction.resolve import predicted_values
from fem_tumour.stability.search import Search


def predicted(model, *names, **search):
    return predicted_values(model, ft.Interval(10), Search(**search), names)


def test_the_state_and_the_onset_of_the_baseline():
    found = predicted(ft.TumourImmune(xi="1.4*xi_c"), "xi_c", "u_eq", "v_eq", "w_eq")
    assert found == approx({"xi_c": XI_C, **dict(zip(("u_eq", "v_eq", "w_eq"), STATE))}, rel=1e-12)


def test_the_state_needs_only_the_reactions_to_be_uniform():
    model = ft.TumourImmune(d2={"default": 0.1, "stroma": 0.01}, xi="20*(t > 3)")
    assert predicted(model, "u_eq") == approx({"u_eq": STATE[0]})
    assert predicted(ft.TumourImmune(xi="2*xi_c*(x < 5)"), "xi_c") == approx({"xi_c": XI_C})


def test_an_onset_may_depend_on_a_predicted_state():
    expected = scanned_onset(BASE | {"d2": STATE[0]}, STATE, (np.arange(30) * np.pi / 10) ** 2)
    found = predicted(ft.TumourImmune(d2="u_eq", xi="xi_c"), "xi_c", "u_eq")
    assert found["xi_c"] == approx(expected)


def test_the_state_is_the_one_at_the_resolved_parameter():
    model = ft.TumourImmune(xi=15, sigma1="1.1*sigma1_c")
    found = predicted(model, "sigma1_c", "u_eq", parameter="sigma1", range=(0, 2))
    assert found["u_eq"] == approx(scanned_states(BASE | {"sigma1": 1.1 * found["sigma1_c"]})[0][0])


def test_an_index_picks_among_several_states():
    found = predicted(ft.TumourImmune(**NEAR_ZERO), "u_eq", equilibrium=3)
    assert found == approx({"u_eq": 0.55939595})


@pytest.mark.parametrize(
    ("parameters", "name", "search", "words"),
    [
        (
            NEAR_ZERO,
            "u_eq",
            {},
            "several stable coexistence states.*stability.equilibrium: 1 is.*3 is",
        ),
        (
            {"sigma0": 0.6},
            "u_eq",
            {},
            r"no stable coexistence state.*0 is tumour-free.*\[initial\]",
        ),
        ({"sigma0": 0.6}, "xi_c", {}, "no stable coexistence state.*write a number"),
        (TURING, "xi_c", {}, "diffusion alone.*xi_c is 0"),
        ({}, "xi_c", {"equilibrium": 0}, "not stable without space"),
        ({}, "xi_c", {"range": (0, 5)}, "no xi from 0 to 5"),
        ({}, "xi_c", {"range": (20, 30)}, "grow at xi = 20 already"),
        ({}, "d2_c", {}, 'stability.parameter = "d2"'),
        ({"sigma0": "0.2*u_eq"}, "u_eq", {}, "circular.*parameters.sigma0"),
        ({"d2": "xi_c/100"}, "xi_c", {}, "circular.*parameters.d2"),
        ({"sigma0": "0.1*(1 + x)"}, "u_eq", {}, "parameters.sigma0 varies in space"),
    ],
)
def test_a_name_without_a_value_says_why_and_how_to_go_on(parameters, name, search, words):
    with pytest.raises(ft.InputError, match=words):
        predicted(ft.TumourImmune(**parameters), name, **search)


def test_the_expected_pattern_is_the_peak_of_the_dispersion_relation():
    mu = np.linspace(3, 4.5, 3001)
    rates = growth(BASE | {"xi": 20}, STATE, mu)
    pattern = expected_pattern(ft.TumourImmune(xi=20), Search())
    assert pattern["growth"] == approx(rates.max())
    assert pattern["wavelength"] == approx(2 * np.pi / np.sqrt(mu[rates.argmax()]), rel=1e-4)
    assert pattern["state"] == approx(dict(zip("uvw", STATE)))

    at_the_onset = expected_pattern(ft.TumourImmune(xi=12.473807886), Search())
    assert at_the_onset["period"] == approx(6.417, abs=1e-3)
    assert expected_pattern(keller_segel(D=1, r=1, chi=9), Search())["period"] is None


@pytest.mark.parametrize(
    "model",
    [
        ft.TumourImmune(sigma0=0.6),
        ft.TumourImmune(**NEAR_ZERO),
        ft.TumourImmune(xi="x"),
        ft.TumourImmune(xi=1e300, gamma=1e300),
        ft.Model({"n": {"diffusion": 1}}),
        ft.Model({"n": {"reaction": "exp(exp(n))"}}),
        ft.Model({"n": {"diffusion": "1/(n - 1)", "reaction": "1 - n"}}),
        ft.Model({"n": {"reaction": "log(-1 - n)"}}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_no_pattern_is_expected_where_there_is_no_state_to_analyse(model):
    assert expected_pattern(model, Search()) is None


def test_the_analysis_of_the_papers_model_imports_nothing_heavy():
    script = """
import sys, fem_tumour as ft
from fem_tumour.prediction.expected_pattern import expected_pattern, Search
expected_pattern(ft.TumourImmune(xi=20), Search())
ft.stability.onset(ft.TumourImmune(), ft.Interval(10))
heavy = {"numpy", "scipy", "sympy", "pint", "dolfinx", "mpi4py", "petsc4py"}
print(*sorted(heavy & sys.modules.keys()))
"""
    assert succeeded(python("-c", script)).stdout.split() == ["numpy"]
