"""The PETSc options that the stepper reads too take every value that PETSc does."""

from pathlib import Path

import pytest
from pytest import approx

import fem_tumour as ft

FAULTS = Path(__file__).with_name("faults")


def run(name, **options):
    overrides = {f"solver.petsc.{key}": value for key, value in options.items()}
    return ft.run(ft.load_case(FAULTS / name, overrides), quiet=True)


def test_order_1_agrees_with_order_2_in_more_steps_and_keeps_the_balance():
    first = run("12-order-1.toml")
    second = run("12-order-1.toml", ts_bdf_order=2)
    assert first.summary["steps"] > second.summary["steps"]
    for name, figures in first.summary["species"].items():
        assert first[name] == approx(second[name], abs=2e-4)
        assert figures["balance"] < 1e-5


def test_unlimited_is_minus_1():
    expected = run("12-unlimited.toml", ts_max_snes_failures=-1)["u"].tolist()
    assert run("12-unlimited.toml")["u"].tolist() == expected
    assert run("12-unlimited.toml", ts_max_snes_failures="PETSC_DECIDE")["u"].tolist() == expected


@pytest.mark.parametrize("option", ["ts_bdf_order", "ts_max_snes_failures"])
@pytest.mark.parametrize("value", ["many", "", 2.5])
def test_a_value_that_is_no_whole_number_is_bad_input(option, value):
    with pytest.raises(ft.InputError, match="solver.petsc"):
        run("12-order-1.toml", **{option: value})
