"""The closed forms for the paper's model, against brute force over many parameters."""

import numpy as np
import pytest
from pytest import approx
from theory import (
    BASE,
    BISTABLE,
    NEAR_ZERO,
    STATE,
    STATIONARY,
    TURING,
    growth,
    interval_modes,
    scanned_onset,
    scanned_states,
    typed_out,
)

import fem_tumour as ft
from fem_tumour import stability
from fem_tumour.stability.coexistence import coexistence_states
from fem_tumour.stability.hurwitz import largest_real_part


def random_parameters(count, seed, centre=BASE, decades=2):
    """Sets of parameters, each spread over so many decades around the centre."""
    random = np.random.default_rng(seed)

    def factor():
        return 10 ** (decades * random.uniform(-0.5, 0.5))

    return [{name: value * factor() for name, value in centre.items()} for _ in range(count)]


def test_equilibria_agree_with_a_fine_scan_over_two_decades():
    counts = set()
    for p in random_parameters(150, 1) + random_parameters(150, 2, BASE | NEAR_ZERO):
        expected = scanned_states(p)
        _tumour_free, *found = stability.equilibria(ft.TumourImmune(**p))
        assert np.ravel([one.vector for one in found]) == approx(np.ravel(expected), rel=1e-9), p
        counts.add(len(found))
    assert counts == {0, 1, 2, 3}


def test_the_closed_form_onset_agrees_with_a_scan_of_eigenvalues_over_two_decades():
    kinds = []
    for p in random_parameters(120, 3) + random_parameters(30, 7, BASE | TURING, decades=0.5):
        for index, state in enumerate(scanned_states(p), 1):
            onset = stability.onset(ft.TumourImmune(**p), ft.Interval(10), equilibrium=index)
            if growth(p, state, 0) > 0:
                assert onset is None
                continue
            expected = scanned_onset(p, state, interval_modes(10, 150))
            assert onset.value == approx(expected, rel=1e-9), p
            kinds.append(onset.kind)
    assert kinds.count("oscillatory") > 20
    assert kinds.count("stationary") > 5
    assert kinds.count("diffusion") > 5


def test_newton_finds_every_state_of_the_model_typed_out():
    for p in random_parameters(20, 4) + random_parameters(30, 5, BASE | NEAR_ZERO):
        found = [one.state["u"] for one in stability.equilibria(typed_out(**p))]
        assert found == approx([0, *(state[0] for state in scanned_states(p))], rel=1e-8), p


def test_two_states_about_to_merge_are_both_found():
    # Bisect for the largest sigma0 with a coexistence state.
    p = BASE | BISTABLE
    low, high = 0.054, 0.2
    for _ in range(36):
        middle = (low + high) / 2
        if np.isfinite(coexistence_states(p | {"sigma0": middle})).any():
            low = middle
        else:
            high = middle

    _, first, second = stability.equilibria(ft.TumourImmune(**p | {"sigma0": low}))
    assert 0 < second.state["u"] - first.state["u"] < 1e-5
    assert (first.stable_without_space, second.stable_without_space) == (False, True)


@pytest.mark.parametrize(
    "zeros", ["beta", "gamma", "beta gamma", "alpha gamma", "sigma1", "sigma0", "alpha sigma1"]
)
def test_a_polynomial_of_lower_degree_keeps_its_roots(zeros):
    p = BASE | dict.fromkeys(zeros.split(), 0)
    (expected,) = scanned_states(p)
    _tumour_free, found = stability.equilibria(ft.TumourImmune(**p))
    assert found.vector == approx(expected)


def test_the_immune_free_state_exists_only_without_a_supply_of_effectors():
    def kinds(**parameters):
        return [one.kind for one in stability.equilibria(ft.TumourImmune(**parameters))]

    assert kinds(sigma0=0, sigma1=0) == kinds(sigma0=0, alpha=0) == ["tumour-free", "immune-free"]
    assert kinds(sigma0=0, alpha=0, sigma1=5) == ["tumour-free", "coexistence", "immune-free"]
    assert kinds(sigma0=1e-30, sigma1=0) == ["tumour-free", "coexistence"]

    immune_free = stability.equilibria(ft.TumourImmune(sigma0=0, sigma1=0, ell=2))[1]
    assert immune_free.state == {"u": 1, "v": 0, "w": 0.25}


def test_the_tumour_free_state_is_marginal_where_supply_equals_loss():
    (free,) = stability.equilibria(ft.TumourImmune(sigma0=0.3))
    assert free.eigenvalues[0] == 0
    assert not free.stable_without_space


@pytest.mark.parametrize(
    "domain", [ft.Interval(1000), ft.Rectangle((3000, 7)), ft.Ball(40), ft.Box((1e5, 1e5, 1e5))]
)
def test_a_large_domain_has_its_onset_in_a_high_mode(domain):
    onset = stability.onset(ft.TumourImmune(), domain)
    assert (onset.value, onset.mu) == (approx(12.473807886, rel=2e-6), approx(2.355592, rel=3e-3))


def test_a_tiny_domain_has_its_onset_in_its_first_mode():
    onset = stability.onset(ft.TumourImmune(), ft.Interval(0.01))
    assert onset.value == approx(scanned_onset(BASE, STATE, interval_modes(0.01, 5)), rel=1e-7)


def test_each_mode_is_marginal_at_its_own_onset():
    p = BASE | STATIONARY
    mu = interval_modes(10, 30)[1:]
    (state,) = scanned_states(p)
    found = stability.mode_onsets(ft.TumourImmune(**p), mu)
    assert np.isfinite(found["oscillatory"]).all()
    assert 0 < np.isinf(found["stationary"]).sum() < len(mu)

    expected = [scanned_onset(p, state, one) for one in mu]
    assert np.minimum(*found.values()) == approx(expected, rel=1e-9)


def test_a_range_limits_the_search_and_gives_its_direction():
    model, line = ft.TumourImmune(), ft.Interval(10)
    assert stability.onset(model, line, range=(0, 12)) is None
    assert stability.onset(model, line, range=(12, 0)) is None
    assert stability.onset(model, line, range=(5, 20)).value == approx(12.478675518727)
    late = stability.onset(model, line, range=(20, 30))
    assert (late.value, late.at_start, late.kind) == (20, True, "oscillatory")


@pytest.mark.parametrize(
    ("name", "span"), [("sigma1", (0, 2)), ("d2", (1, 0.01)), ("delta", (0.6, 0.12))]
)
def test_the_onset_in_another_parameter_lies_on_the_onset_curve_of_xi(name, span):
    onset = stability.onset(ft.TumourImmune(xi=15), ft.Interval(10), parameter=name, range=span)
    p = BASE | {name: onset.value}
    assert scanned_onset(p, *scanned_states(p), interval_modes(10, 30)) == approx(15, rel=1e-8)


def test_sensitivities_agree_with_differences_of_scanned_onsets():
    def log_onset(name, factor):
        p = BASE | {name: BASE[name] * factor}
        return np.log(scanned_onset(p, *scanned_states(p), interval_modes(10, 30)))

    expected = {
        name: (log_onset(name, 1.0001) - log_onset(name, 0.9999)) / 2e-4
        for name in BASE
        if name != "xi"
    }
    assert stability.sensitivities(ft.TumourImmune(), ft.Interval(10)) == approx(expected, abs=1e-6)


def test_the_closed_form_root_of_a_cubic_keeps_its_digits_when_the_others_are_far_larger():
    draw = np.random.default_rng(6)
    a, b, c = draw.choice([-1, 1], (3, 20_000)) * 10 ** draw.uniform(-4, 4, (3, 20_000))

    # The roots a, b and c.
    real = largest_real_part(-(a + b + c), a * b + b * c + a * c, -a * b * c)
    assert np.quantile(abs(real / np.max([a, b, c], axis=0) - 1), 0.999) < 1e-11

    # The roots a and b +- i c.
    pair = largest_real_part(-(a + 2 * b), 2 * a * b + b * b + c * c, -a * (b * b + c * c))
    assert np.quantile(abs(pair - np.maximum(a, b)) / np.hypot(b, c).clip(abs(pair)), 0.999) < 1e-11

    # Triple roots, at -1 and at 0.
    assert largest_real_part(*np.array([[3.0, 0], [3, 0], [1, 0]])) == approx([-1, 0])


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"parameter": "d2"}, "needs stability.range"),
        ({"parameter": "sigma_1", "range": (0, 1)}, "Did you mean sigma1"),
        ({"parameter": "beta", "range": (-1, 1)}, "zero or positive"),
        ({"equilibrium": 2}, "1 is coexistence"),
        ({"guess": {"T": 1}}, "not a species"),
        ({"rang": (0, 1)}, "Did you mean range"),
        ({"domain": [0, -1, 2]}, "none negative"),
        ({"domain": "square"}, "neither a domain"),
    ],
)
def test_a_wrong_search_is_refused(keywords, words):
    with pytest.raises(ft.InputError, match=words):
        stability.onset(ft.TumourImmune(), **keywords)
