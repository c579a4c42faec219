"""A case in physical units, against its nondimensional twin."""

import numpy as np
import pytest
from pytest import approx
from running import ROOT
from theory import BASE, PHYSICAL, STATE, XI_C

import fem_tumour as ft
from fem_tumour import stability_document
from fem_tumour.case.reading import read_case
from fem_tumour.case.writing import case_tables

LINE = {"shape": "interval", "size": "2 cm", "cells": 64}
SIZES = {"T": 1e8, "E": 1e7, "A": 10}
SI = {"length": "m", "time": "s", "T": "cells / m^3", "E": "cells / mm^3", "A": "kg / m^3"}
SIZES_IN_SI = {"T": 1e14, "E": 1e4, "A": 1e-5}


def case_of(changes=None, **tables):
    return read_case({"physical": PHYSICAL | (changes or {}), "domain": LINE} | tables, ROOT)


@pytest.mark.parametrize("units", [{}, SI, {"length": "µm", "time": "hour"}])
def test_the_standard_keys_are_those_of_the_nondimensional_twin(units):
    document = stability_document(case_of(units=units))
    twin = stability_document(ft.Case(ft.TumourImmune(xi=17.5), ft.Interval(10, 64)))
    assert document["parameters"] == approx(BASE | {"xi": 17.5}, rel=1e-12)
    for found, expected in zip(document["equilibria"], twin["equilibria"], strict=True):
        assert found["state"] == approx(expected["state"])
        assert found["growth"] == approx(expected["growth"])
        for mode, twin_mode in zip(found["modes"], expected["modes"], strict=True):
            assert {key: mode[key] for key in twin_mode} == approx(twin_mode)

    onset, twin_onset = (one["equilibria"][-1]["onset"] for one in (document, twin))
    for key in ("parameter", "value", "kind", "mu", "frequency", "routh_hurwitz", "discrete"):
        assert onset[key] == approx(twin_onset[key])


def test_the_physical_keys_are_in_the_stated_units():
    document = stability_document(case_of({"chi": "2 * chi_c"}))
    free, mixed = document["equilibria"]
    assert document["physical"]["units"] == {
        "length": "mm",
        "time": "day",
        "T": "cells/cm^3",
        "E": "cells/cm^3",
        "A": "ng/mL",
    }
    assert document["physical"]["scales"] == approx({"length": 2, "time": 5, **SIZES})
    assert document["parameters"]["xi"] == approx(2 * XI_C)
    assert free["physical"]["invasion_rate"] == approx(0.2 * 2 / 3)
    state = list(mixed["physical"]["state"].values())
    assert state == approx(np.multiply(STATE, list(SIZES.values())))

    onset = mixed["onset"]["physical"]
    assert (onset["parameter"], onset["value"]) == ("chi", approx(XI_C * 0.2 * 2**2 / 10))
    assert (onset["wavelength"], onset["frequency"]) == approx((8, 0.98939487 / 5))


def test_the_onset_in_a_dimensional_parameter_is_given_as_its_group():
    search = {"parameter": "d_E", "range": [1, 0.001]}
    onset = stability_document(case_of(stability=search))["equilibria"][1]["onset"]
    twin = ft.stability.onset(
        ft.TumourImmune(xi=17.5), ft.Interval(10), parameter="d2", range=(1, 0.001)
    )
    assert (onset["parameter"], onset["value"]) == ("d2", approx(twin.value))
    assert onset["physical"]["value"] == approx(0.8 * twin.value)


def test_the_reference_length_changes_the_groups_and_nothing_physical():
    first, second = (stability_document(case_of({"L": length})) for length in ("2 mm", "6.5 mm"))
    assert second["parameters"]["d3"] == approx((2 / 6.5) ** 2)

    onset, other = (one["equilibria"][1]["onset"]["physical"] for one in (first, second))
    for key in ("value", "wavelength", "period"):
        assert round(onset[key], 10) == round(other[key], 10)


@pytest.mark.parametrize("units", [{}, SI])
def test_an_added_species_leaves_the_state_and_the_onset_in_any_units(units):
    drug = {"drug": {"diffusion": "d_A", "reaction": "-r*drug"}}
    case = case_of(units=units, model="tumour-immune", species=drug)
    mixed = stability_document(case)["equilibria"][1]
    assert list(mixed["state"].values()) == approx([*STATE, 0])
    assert mixed["onset"]["value"] == approx(XI_C)


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("d_A", "10 µm²/s", 0.864),
        ("d_A", "1e-7 cm**2 / s", 0.864),
        ("d_A", 0.864, 0.864),
        ("lambda", "1 / hour", 24),
        ("lambda", "0.5 min^-1", 720),
        ("r", "log(2) / (1 week)", np.log(2) / 7),
        ("r", "1 / 5 days", 0.2),
        ("s0", "3 cells / (mm^3 h)", 72_000),
        ("d_E", "20 * d_T", 0.16),
        ("s0", "0.1 * r^2 / kappa", 2e5),
        ("L", "0.1 inch", 2.54),
        ("L", "500 micron", 0.5),
    ],
)
def test_a_value_may_come_in_any_unit(key, text, value):
    model = ft.PhysicalTumourImmune(PHYSICAL | {key: text})
    assert model.constants[key] == approx(value, rel=1e-12)


def test_a_treatment_with_units_and_a_parameter_of_its_own_survives_saving():
    case = case_of({"s0": "200 cells / (mm^3 day) * (1 + boost*pulse(t, 1, 2))", "boost": 3})
    for model in (case.model, read_case(case_tables(case), ROOT).model):
        assert model.expanded["s0"].evaluate({"t": np.array([0, 1.5])}) == approx([2e5, 8e5])


def test_a_chemokine_may_be_molar():
    molar = {"eta": "1 nM", "chi": "14 mm^2 / (day nmol/L)", "alpha_T": "1e-12 nmol / (cell day)"}
    document = stability_document(case_of(molar | {"alpha_C": "1e-19 nmol mL / (cells^2 day)"}))
    assert document["parameters"] == approx(BASE | {"xi": 17.5})


@pytest.mark.parametrize(
    ("changes", "tables", "words"),
    [
        ({"r": "0.2 mm"}, {}, r"physical.r.*needs 1 / \[time\], as in 1/day"),
        ({"d_T": "1 mm / day"}, {}, r"physical.d_T.*needs \[length\] \*\* 2 / \[time\]"),
        ({"kappa": "1 / day"}, {}, r"physical.kappa.*needs.*\[cell\]"),
        ({"mu": "1 / fortnite"}, {}, "physical.mu.*fortnite is not a known unit"),
        ({"mu": "1/day + 1 mm"}, {}, "physical.mu.*do not fit together"),
        ({"K": 1e8}, {}, "physical.K has no unit"),
        ({"r": "-1 / day"}, {}, "physical.r = -1.*positive"),
        ({"mu": "0.3 * d_T"}, {}, r"physical.mu.*needs 1 / \[time\]"),
        ({"mu": "r + 0.1 / day"}, {}, "physical.mu.*mixes units with parameters"),
        ({"dose": "3 mg"}, {}, "physical.dose.*bare numbers"),
        ({"sigma0": 1}, {}, "physical.sigma0 is not a parameter"),
        ({"chi": "1.4 * xi_c"}, {}, "physical.chi.*chi_c"),
        ({}, {"units": {"length": "day"}}, r"units.length.*\[length\]"),
        ({}, {"units": {"E": "mg / mL"}}, "physical.kappa.*needs"),
        ({}, {"domain": LINE | {"size": "3 day"}}, r"domain.size.*needs \[length\]"),
        ({}, {"time": {"end": "3 mm"}}, r"time.end.*needs \[time\]"),
    ],
)
def test_a_wrong_dimension_is_refused_with_the_key_and_what_it_needs(changes, tables, words):
    with pytest.raises(ft.InputError, match=words):
        case_of(changes, **tables)


def test_a_mesh_file_is_scaled_from_its_unit():
    file = ROOT / "meshes" / "two_layers.msh"
    tissue = case_of(domain={"file": str(file), "unit": "cm"}).domain.tissue()
    assert tissue.points == approx(10 * ft.MeshFile(file).tissue().points)


@pytest.mark.parametrize(
    ("units", "length", "sizes"), [({}, 20, SIZES), (SI, 0.02, SIZES_IN_SI)], ids=["mm", "SI"]
)
@pytest.mark.parametrize(
    ("solver", "tolerance"),
    [({"method": "bdf2", "dt": 0.05, "newton_tolerance": 1e-12}, 1e-9), ({"rtol": 1e-7}, 1e-5)],
    ids=["bdf2", "adaptive"],
)
def test_a_physical_run_is_its_nondimensional_twin_after_scaling(
    units, length, sizes, solver, tolerance
):
    def start(names, size):
        return {name: f"{name}_eq * (1 + 0.1*cos(5*pi*x/{size}))" for name in names}

    twin = ft.simulate(
        ft.TumourImmune(xi=17.5),
        ft.Interval(10, 64),
        initial=start("uvw", 10),
        end=8,
        save_every=4,
        solver=ft.Solver(**solver),
        quiet=True,
    )
    case = case_of(
        units=units,
        initial=start("TEA", length),
        time={"end": "40 day", "save_every": "480 h"},
        solver=solver | ({"dt": "6 hour"} if "dt" in solver else {}),
    )
    result = ft.run(case, quiet=True)

    assert np.ptp(twin["v"]) > 0.5
    for name, short in zip("TEA", "uvw"):
        assert result[name] / sizes[name] == approx(twin[short], rel=tolerance)
