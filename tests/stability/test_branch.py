"""The branch at an onset, against reference figures, closed forms and solutions on a grid."""

import dataclasses
import json
import math
import pickle

import numpy as np
import pytest
from drift import Drift
from pytest import approx
from scipy.optimize import root
from theory import PHYSICAL, STATIONARY, keller_segel, typed_out

import fem_tumour as ft
from fem_tumour.case.reading import read_case
from fem_tumour.model.algebra import sympy_algebra
from fem_tumour.model.parser import parse
from fem_tumour.model.terms import TERMS
from fem_tumour.prediction.analysis import analyse
from fem_tumour.prediction.wording import verdict_text
from fem_tumour.stability.power_series import Series, series_algebra
from fem_tumour.stability.search import Search

LINE = ft.Interval(10)
IN_CHI = {"parameter": "chi", "range": (0, 30)}
IN_B = {"parameter": "b", "range": (0.1, 30)}
BASELINE = {"u": 1.42030, "v": 3.03499, "w": 0.265176}


def brusselator(a, dp, dq):
    species = {
        "p": {"diffusion": dp, "reaction": "a - (b + 1)*p + p^2*q"},
        "q": {"diffusion": dq, "reaction": "b*p - p^2*q"},
    }
    return ft.Model(species, parameters={"a": a, "b": 0.5})


def text_of(model, domain, **search):
    return " ".join(verdict_text(analyse(ft.Case(model, domain, search=Search(**search)))).split())


def test_a_series_has_the_taylor_coefficients_of_every_function():
    import sympy

    smooth = "sin(n)*cos(2*n) + tan(n)/(1 + n^2) - tanh(3 - 7*n) + log(n)*sqrt(n) + exp(-n)"
    smooth += " + 2^n - n^n + (n - 0.7)^3"
    formula = parse(f"{smooth} + abs(0.2 - n)*max(n, 0.5)", "formula")
    kinks = []
    series = formula.evaluate({"n": Series(np.array([0.7, 1, 0, 0, 0, 0]))}, series_algebra(kinks))
    n = sympy.Symbol("n")
    derivative = parse(f"{smooth} + (n - 0.2)*n", "formula").evaluate({"n": n}, sympy_algebra())
    for order in range(4):
        expected = float(derivative.subs(n, 0.7)) / math.factorial(order)
        assert series.terms[order] == approx(expected, rel=1e-11)
        derivative = derivative.diff(n)
    assert sorted(kinks) == approx([0.2, 0.5])


@pytest.mark.parametrize("model", [ft.TumourImmune, typed_out])
@pytest.mark.parametrize(
    ("parameters", "mode", "amplitude"),
    [({}, 5, BASELINE), (STATIONARY, 6, {"u": 0.295797, "v": 1.519730, "w": 0.209222})],
)
def test_the_reference_amplitudes(model, parameters, mode, amplitude):
    onset = ft.stability.onset(model(**parameters), LINE)
    branch = onset.branch
    assert branch.amplitude == approx(amplitude, rel=5e-6)
    assert (branch.direction, branch.side, branch.mode) == ("supercritical", "above", (mode,))
    assert not branch.shared
    assert onset.branch_note is None


@pytest.mark.parametrize(("D", "r"), [(1, 1), (0.5, 3), (10, 0.02)])
def test_keller_segel_with_growth_has_its_closed_form(D, r):
    # n = 1 + A cos(k x) + A^2 (n0 + n2 cos(2 k x)), and c has each harmonic over 1 + its mu.
    chi, mu = (D**0.5 + r**0.5) ** 2, (r / D) ** 0.5
    c1, damping = 1 / (1 + mu), 1 / (1 + 4 * mu)
    n0 = -1 / 2
    n2 = (chi * mu * c1 - r / 2) / (r + 4 * mu * (D - chi * damping))
    cubic = chi * mu * (c1 * (n0 - n2 / 2) + damping * n2) - r * (2 * n0 + n2)
    height = math.sqrt(chi * mu * c1 / abs(cubic))

    onset = ft.stability.onset(keller_segel(D=D, r=r), ft.Interval(math.pi / mu**0.5), **IN_CHI)
    assert onset.branch.amplitude == approx({"n": height, "c": height * c1}, rel=1e-8)
    expected = ("subcritical", "below") if r < 0.1 else ("supercritical", "above")
    assert (onset.branch.direction, onset.branch.side) == expected
    assert (cubic > 0) == (r < 0.1)


@pytest.mark.parametrize("length", [2, 6])
def test_a_conserved_total_stays_on_the_branch(length):
    species = {
        "n": {"diffusion": 1, "taxis": {"c": "chi"}},
        "c": {"diffusion": 1, "reaction": "n - c"},
    }
    model = ft.Model(species, parameters={"chi": 1})
    onset = ft.stability.onset(model, ft.Interval(length), guess={"n": 1.7}, **IN_CHI)

    # n = 1.7 exp(chi c) / mean(exp(chi c)), with chi c = A cos(k x) + ...
    mu = (math.pi / length) ** 2
    second_harmonic = (1 + mu) / (12 * mu)
    shift = 1 / 8 - second_harmonic / 2
    assert onset.branch.amplitude["n"] == approx(1.7 / abs(shift) ** 0.5, rel=1e-8)
    assert onset.branch.direction == ("supercritical" if length == 2 else "subcritical")


@pytest.mark.parametrize(
    ("z", "direction", "hexagons", "selected"),
    [
        (0.15, "subcritical", "spots", None),
        (0.9, "supercritical", "spots", "hexagons"),
        (1, "supercritical", None, "stripes"),
        (1.2, "supercritical", "holes", "hexagons"),
        (2.6, "subcritical", "holes", None),
    ],
)
def test_the_turing_patterns_of_the_brusselator(z, direction, hexagons, selected):
    # With z = a sqrt(dp / dq), stripes p = a + 2 A cos(k x) have b / b_c - 1 = g A^2.
    a = 4.5
    g = (-8 + 38 * z + 5 * z**2 - 8 * z**3) / (9 * a**2 * z * (1 + z))
    onset = ft.stability.onset(brusselator(a, 2, 2 * (a / z) ** 2), **IN_B)
    assert onset.value == approx((1 + z) ** 2)
    assert onset.branch.direction == direction
    assert onset.branch.amplitude["p"] == approx(2 / abs(g) ** 0.5, rel=1e-5)

    planforms = onset.planforms
    assert planforms.selected == selected
    assert (planforms.hexagons or {}).get("p") == hexagons
    if hexagons:
        assert planforms.branches["hexagons"].direction == "transcritical"
    else:
        # Each wave then damps the other two twice as much as itself.
        assert planforms.branches["hexagons"].amplitude["p"] == approx(6 / (5 * g) ** 0.5, rel=1e-5)


def test_stripes_of_the_brusselator_turn_stable_past_weak_hexagons():
    # Near z = 1, the waves have g = 3 / (2 a^2), h = 2 g and the quadratic term (1 - z) / a.
    z = 1.002
    planforms = ft.stability.onset(brusselator(4.5, 1, (4.5 / z) ** 2), **IN_B).planforms
    assert planforms.stripes_beyond == approx((1 - z) ** 2 * 2 / 3, rel=0.02)


def test_the_uniform_oscillation_of_the_brusselator():
    a = 1.5
    onset = ft.stability.onset(brusselator(a, 1, 1), ft.Interval(1), **IN_B)
    assert (onset.value, onset.mu) == approx((1 + a**2, 0))

    # p = a + 2 Re(A), with dA/dt = (i a + (b - b_c) / 2) A - g |A|^2 A.
    g = ((2 + a**2) / a**2 + 1j * (4 - 7 * a**2 + 4 * a**4) / (3 * a**3)) / 2
    square = onset.value / 2 / g.real
    assert onset.branch.amplitude["p"] == approx(2 * square**0.5, rel=1e-8)
    assert onset.branch.frequency_shift == approx(-g.imag * square, rel=1e-8)


def oscillator():
    """z = p + i q turns, and is damped by |z|^2 z. Inhibitors select a wavelength."""

    def parts(own, other, sign):
        cubic = f"((p - 1)^2 + (q - 1)^2)*({own} - 1)"
        reaction = f"s*({own} - 1) {sign} 2*({other} - 1) - 4*({own}_far - 1) - {cubic}"
        return {
            own: {"diffusion": 0.1, "reaction": reaction},
            f"{own}_far": {"diffusion": 2000, "reaction": f"2000*({own} - {own}_far)"},
        }

    return ft.Model(parts("p", "q", "-") | parts("q", "p", "+"), parameters={"s": 0.1})


def test_the_waves_of_a_cubic_oscillator():
    search = {"parameter": "s", "range": (0.1, 3), "guess": {"p": 1, "q": 1}}
    onset = ft.stability.onset(oscillator(), **search)
    waves = onset.planforms.branches
    assert onset.planforms.selected == "travelling"

    # The cube of a cosine holds 3/4 of that cosine, along each axis.
    assert waves["travelling"].amplitude["p"] ** 2 == approx(onset.value)
    assert waves["standing"].amplitude["p"] ** 2 == approx(onset.value * 4 / 3)
    assert onset.branch.amplitude == approx(waves["standing"].amplitude)

    box = ft.Box([math.pi / math.sqrt(share * onset.mu) for share in (0.3, 0.33, 0.37)])
    branch = ft.stability.onset(oscillator(), box, **search).branch
    assert branch.mode == (1, 1, 1)
    assert branch.amplitude["p"] ** 2 == approx(onset.value * (4 / 3) ** 3)


CROWDED = {
    "n": {"diffusion": "0.3 + n^2", "taxis": {"c": "chi*exp(-n)/c"}, "reaction": "r*n*(1 - n)"},
    "c": {"diffusion": 1, "reaction": "n^2/(1 + n) - c*(1 + chi/40)/2"},
}


def crowded_pattern(size, chi, heights):
    """The cosine coefficients of a steady n - 1 of CROWDED, by collocation on 8 x 8 points."""
    k = np.arange(8)
    angles = np.outer(k + 0.5, k) * np.pi / 8
    to_modes = np.linalg.inv(np.cos(angles))
    dx, dy = (-np.sin(angles) * (k * np.pi / side) @ to_modes for side in size)

    def spreading(coefficient, field):
        return -dx.T @ (coefficient * (dx @ field)) - (coefficient * (field @ dy.T)) @ dy

    def rates(values):
        n, c = values.reshape(2, 8, 8)
        dn = spreading(0.3 + n**2, n) - spreading(chi * n * np.exp(-n) / c, c) + 2 * n * (1 - n)
        dc = spreading(1, c) + n**2 / (1 + n) - c * (1 + chi / 40) / 2
        return np.ravel([dn, dc])

    mode = np.outer(np.cos(angles[:, 1]), np.cos(angles[:, 1]))
    start = [1 + heights["n"] * mode, 1 / (1 + chi / 40) + heights["c"] * mode]
    found = root(rates, np.ravel(start), tol=1e-12)
    assert abs(rates(found.x)).max() < 1e-11
    return to_modes @ (found.x[:64].reshape(8, 8) - 1) @ to_modes.T


def test_a_mode_of_a_rectangle_with_nonlinear_fluxes_is_that_of_a_grid():
    size = (4.2, 4.8)
    model = ft.Model(CROWDED, parameters={"chi": 1, "r": 2})
    branch = ft.stability.onset(model, ft.Rectangle(size), **IN_CHI).branch
    assert branch.mode == (1, 1)

    def pattern(distance):
        chi = branch.value * (1 + (distance if branch.side == "above" else -distance))
        heights = {name: one * distance**0.5 for name, one in branch.amplitude.items()}
        return crowded_pattern(size, chi, heights) / heights["n"]

    assert pattern(1e-6)[1, 1] == approx(1, rel=1e-3)

    at_end_of_range = pattern(branch.valid_within)
    cosines = np.cos(np.outer(np.linspace(0, np.pi, 41), np.arange(8)))
    largest = abs(cosines @ at_end_of_range @ cosines.T).max()
    assert 0.02 < abs(largest - 1) < 0.12


def test_the_paper_square_names_the_modes_that_share_its_onset():
    onset = ft.stability.onset(ft.TumourImmune(), ft.Rectangle((10, 10)))
    branch = onset.branch
    assert (branch.mode, branch.shared) == ((5, 0), True)
    assert branch.amplitude == approx(BASELINE, rel=5e-6)
    assert "(5, 0), (0, 5), (4, 3) and (3, 4) share the onset" in onset.branch_note
    assert [rival.mode for rival in branch.rivals[:4]] == [(0, 5), (4, 3), (3, 4), (5, 1)]

    near = branch.rivals[3]
    alone = ft.stability.mode_onsets(ft.TumourImmune(), [26 * (math.pi / 10) ** 2])
    assert near.value == approx(alone["oscillatory"][0], rel=1e-9)


def test_a_nearly_shared_onset_gives_the_rival_its_own_branch():
    model = ft.TumourImmune(sigma1=1.5)
    onset = ft.stability.onset(model, LINE)
    (rival,) = onset.branch.rivals
    assert "The mode 4 starts within 1 % of the onset" in onset.branch_note
    alone = ft.stability.onset(model, ft.Interval(10 / 4))
    assert rival.value == approx(alone.value)
    assert rival.amplitude == approx(alone.branch.amplitude)


@pytest.mark.parametrize(
    "domain", [ft.Rectangle(("2*pi", "2*pi/sqrt(3)")), ft.Box(["pi*sqrt(2)"] * 3)], ids=str
)
def test_three_modes_that_drive_each_other_are_transcritical(domain):
    onset = ft.stability.onset(keller_segel(D=0.25, r=0.26), domain, **IN_CHI)
    assert (onset.branch.direction, onset.branch.amplitude) == ("transcritical", None)
    assert "a quadratic term couples them" in onset.branch_note


def test_the_invasion_of_a_tumour_free_tissue_is_transcritical():
    search = {"parameter": "sigma0", "range": (0.6, 0.1), "equilibrium": 0}
    onset = ft.stability.onset(ft.TumourImmune(sigma0=0.6), LINE, **search)
    assert (onset.value, onset.branch.direction) == (approx(0.3), "transcritical")


def test_a_falling_parameter_has_its_pattern_below_the_onset():
    model = keller_segel(D=1, r=1).extended(parameters={"chi": "8/s", "s": 10})
    line = ft.Interval(math.pi)
    falling = ft.stability.onset(model, line, parameter="s", range=(10, 1)).branch
    rising = ft.stability.onset(keller_segel(D=1, r=1), line, **IN_CHI).branch
    assert (falling.direction, falling.side) == ("supercritical", "below")
    assert falling.amplitude == approx(rising.amplitude)


def with_growth(reaction):
    return keller_segel(D=1, r=1).extended({"n": {"reaction": reaction}})


def test_a_switch_near_the_state_ends_the_range():
    line = ft.Interval(math.pi)
    branch = ft.stability.onset(
        with_growth("r*n*(1 - n) - max(n - 1.001, 0)"), line, **IN_CHI
    ).branch
    assert branch.amplitude["n"] * branch.valid_within**0.5 == approx(0.001)


FOLD = ft.Model({"n": {"diffusion": 1, "reaction": "s - (n - 2)^2"}}, parameters={"s": 1})
NO_GROWTH = with_growth("0*r")


@pytest.mark.parametrize(
    ("model", "domain", "search", "reason"),
    [
        (ft.TumourImmune(), ft.Disk(5), {}, "only on an interval"),
        (ft.TumourImmune(), [0, 2.5], {}, "eigenvalues alone"),
        (ft.TumourImmune(), LINE, {"range": (20, 30)}, "start of the range"),
        (ft.TumourImmune(), ft.Box((900, 900, 900)), {}, "countless modes"),
        (with_growth("r*n*(1 - n) + (n - 1)*abs(n - 1)"), LINE, IN_CHI, "kink"),
        (FOLD, LINE, {"parameter": "s", "range": (1, -1)}, "state ends here"),
        (NO_GROWTH, None, IN_CHI | {"guess": {"n": 1}}, "selects no wavelength"),
    ],
)
def test_a_branch_that_is_not_defined_is_none_with_a_note(model, domain, search, reason):
    onset = ft.stability.onset(model, domain, **search)
    assert onset.branch is onset.planforms is None
    assert reason in onset.branch_note


def test_an_unknown_term_gives_no_branch():
    TERMS.append(Drift)
    try:
        model = keller_segel(D=1, r=1).extended({"c": {"drift": 0.01}})
    finally:
        TERMS.remove(Drift)
    onset = ft.stability.onset(model, **IN_CHI)
    assert onset.branch is onset.planforms is None
    assert "species.c.drift" in onset.branch_note


def test_an_onset_still_converts_and_pickles_as_plain_numbers():
    onset = ft.stability.onset(ft.TumourImmune(), LINE)
    copy = pickle.loads(pickle.dumps(onset))
    assert copy == onset
    assert copy.branch == onset.branch
    assert json.loads(json.dumps(dataclasses.asdict(onset)))["value"] == onset.value


def test_the_document_has_the_branch_in_both_kinds_of_units(tmp_path):
    case = read_case({"physical": PHYSICAL, "domain": {"shape": "interval", "size": 20}}, tmp_path)
    onset = json.loads(json.dumps(ft.stability_document(case)))["equilibria"][1]["onset"]
    branch, physical = onset["branch"], onset["physical"]["branch"]
    assert branch["amplitude"] == approx(BASELINE, rel=5e-6)
    assert branch["value"] == approx(onset["value"])
    assert physical["amplitude"] == approx({"T": 1.4203e8, "E": 3.03499e7, "A": 2.65176}, rel=5e-6)
    assert physical["frequency_shift"] == approx(branch["frequency_shift"] / 5)
    assert onset["planforms"]["branches"].keys() == {"standing", "travelling"}


def test_the_verdict_says_what_lies_beyond_the_onset():
    assert "supercritical: the pattern grows gently above xi_c" in text_of(ft.TumourImmune(), LINE)
    assert "can persist below xi_c" in text_of(ft.TumourImmune(sigma1=0.1), LINE)
    assert "No branch is given" in text_of(ft.TumourImmune(), ft.Disk(5))
    assert "hexagons form first, with holes of p" in text_of(brusselator(4.5, 1, 14), LINE, **IN_B)


def test_a_map_marks_where_the_onset_is_subcritical():
    axes = {"xi": [5, 20, 40], "sigma1": [0.05, 0.1, 0.5, 0.8]}
    plane = ft.stability.stability_map(ft.TumourImmune(), LINE, axes)
    points = plane.onset_directions
    assert not len(points["undefined"])
    for direction in ("subcritical", "supercritical"):
        assert len(points[direction]) >= 2
        for xi, sigma1 in points[direction]:
            onset = ft.stability.onset(ft.TumourImmune(sigma1=sigma1), LINE)
            assert (onset.value, onset.branch.direction) == (approx(xi), direction)

    dots = ft.plotting.plot_stability_map(plane).axes[0].collections[-1]
    assert np.asarray(dots.get_offsets()) == approx(points["subcritical"])

    on_disk = ft.stability.stability_map(ft.TumourImmune(), ft.Disk(5), axes)
    assert len(on_disk.onset_directions["undefined"]) == len(on_disk.onset_curve)
