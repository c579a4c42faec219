"""Steady species, derived signals, integrals and compartments, against their closed forms."""

import numpy as np
import pytest

import fem_tumour as ft

MU = np.array([0.0, 0.3, 2.0, 50.0])
KELLER_SEGEL = ft.Model(
    {
        "n": {"diffusion": 1, "taxis": {"c": "chi"}, "reaction": "r*n*(1 - n)"},
        "c": {"steady": True, "diffusion": 1, "reaction": "n - c"},
    },
    parameters={"chi": 5, "r": 2},
)


def test_a_steady_signal_is_eliminated():
    relation = ft.stability.dispersion(KELLER_SEGEL)
    assert relation.rates(MU)[:, 0] == pytest.approx(5 * MU / (1 + MU) - MU - 2)

    onset = ft.stability.onset(KELLER_SEGEL, parameter="chi", range=(0, 20))
    assert (onset.value, onset.mu) == pytest.approx(((1 + 2**0.5) ** 2, 2**0.5), rel=1e-5)
    assert onset.branch is None and "species.c.steady" in onset.branch_note


def test_a_map_eliminates_it_too():
    chi, r = np.array([2, 9]), np.array([1, 2, 3])
    plane = ft.stability.stability_map(KELLER_SEGEL, [0, 2], {"chi": chi, "r": r})
    assert plane.growth == pytest.approx(chi[:, None] * 2 / 3 - 2 - r)
    assert plane.stable_without_space.all()


def test_a_derived_signal_acts_through_its_slope():
    species = {"n": {"taxis": {"p": -1}, "reaction": "n*(8 - p)"}}
    relation = ft.stability.dispersion(ft.Model(species, derived={"p": "n^3"}))
    assert relation.growth(MU) == pytest.approx(-24 * (1 + MU))


def test_a_total_holds_back_the_uniform_mode_alone():
    species = {"n": {"diffusion": "D", "reaction": "n*(1 + n - total(n))"}}
    model = ft.Model(species, parameters={"D": 1})
    line = ft.Interval(3, 30)

    # The state is n = 1/2. A wave of it grows at n - D mu.
    onset = ft.stability.onset(model, line, parameter="D", range=(2, 0.01))
    assert onset.value == pytest.approx(0.5 / (np.pi / 3) ** 2)

    document = ft.stability_document(ft.Case(model, line))
    state = document["equilibria"][-1]
    assert state["state"] == pytest.approx({"n": 0.5, "mean(n)": 0.5})
    assert state["stable_without_space"]
    with pytest.raises(ft.InputError, match="Give a domain"):
        ft.stability.dispersion(model)


def test_a_compartment_has_a_rate_in_the_uniform_mode_alone():
    model = ft.Model(
        {"n": {"diffusion": 1, "reaction": "-n*b"}},
        compartments={"b": {"rate": "mean(n) - 2 - b"}},
    )
    relation = ft.stability.dispersion(model, guess={"n": 2})
    assert relation.rates(0) == pytest.approx(-0.5 + np.array([1j, -1j]) * 7**0.5 / 2)
    assert relation.rates(3.0).tolist() == [-3, -np.inf]
    assert {"n": 0, "b": -2} in [each.state for each in ft.stability.equilibria(model)]
