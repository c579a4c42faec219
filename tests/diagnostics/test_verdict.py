"""The verdict's decisions, on plain numbers."""

import numpy as np
import pytest
from running import python, succeeded

from fem_tumour.diagnostics import verdict
from fem_tumour.diagnostics.verdict import ExpectedPattern, Grade

IMPORT_WITHOUT_A_SOLVER = """
import importlib, pkgutil, sys

sys.modules.update(dolfinx=None, petsc4py=None, mpi4py=None)
from fem_tumour import diagnostics

for module in pkgutil.iter_modules(diagnostics.__path__):
    importlib.import_module(f"fem_tumour.diagnostics.{module.name}")
"""


def test_no_module_of_diagnostics_needs_a_solver_to_be_imported():
    succeeded(python("-c", IMPORT_WITHOUT_A_SOLVER))


@pytest.mark.parametrize(
    ("balance", "grade"), [(1e-4, "yes"), (9e-4, "doubtful"), (2e-3, "no"), (np.nan, "no")]
)
def test_the_worst_balance_of_any_species_is_graded(balance, grade):
    check = verdict.check_balance({"a": np.array([0, 1e-9]), "b": np.array([0, balance, 0])})
    assert (check.grade, check.species) == (grade, "b")


@pytest.mark.parametrize(
    ("lowest", "peak", "grade"), [(-1e-10, 0.01, "yes"), (-1e-9, 1, "no"), (-1e-9, 100, "yes")]
)
def test_rounding_below_zero_is_relative_to_a_large_peak(lowest, peak, grade):
    assert verdict.check_sign({"n": lowest}, {"n": np.array([0, peak])}) == grade


def test_the_residual_is_graded_by_its_mean_against_a_rate():
    residuals = np.array([np.nan, 0.001, 0.015])
    assert verdict.check_residual(residuals) == ("yes", 0.01, pytest.approx(0.008), 2)
    assert verdict.check_residual(residuals, reference_rate=0.2).grade == "doubtful"
    assert verdict.check_residual(residuals[:1]).grade == "unknown"


@pytest.mark.parametrize(
    ("status", "other_check", "overall"),
    [
        ("finished", Grade.PASSED, Grade.PASSED),
        ("finished", Grade.UNKNOWN, Grade.DOUBTFUL),
        ("finished", Grade.FAILED, Grade.FAILED),
        ("interrupted", Grade.PASSED, Grade.DOUBTFUL),
        ("failed", Grade.PASSED, Grade.FAILED),
    ],
)
def test_only_a_finished_run_that_passes_every_check_passes(status, other_check, overall):
    assert verdict.overall_grade(status, [Grade.PASSED, other_check]) is overall


@pytest.mark.parametrize(
    ("contrast", "trend", "is_present"),
    [
        ([0.5], "only the start was saved", None),
        ([0, 1e-13, 0], "uniform throughout", False),
        ([0.01, 0.3, 0.2], "present", True),
        ([0.01, 0.5, 0.2], "present but fading", None),
        ([0.001, 0.002, 0.004], "small and growing", True),
        ([0.01, 0.01, 0.011], "small and steady", None),
        ([0.01, 0.008, 0.005], "dying away", None),
        ([0.01, 0.001, 0.0001], "dying away", False),
    ],
)
def test_the_trend_of_a_pattern_follows_its_last_two_thirds(contrast, trend, is_present):
    assert verdict.observed_pattern(np.array(contrast)) == (trend, is_present)


@pytest.mark.parametrize(("start", "agreement"), [(0.01, "differs"), (0.5, "undecided")])
def test_a_pattern_that_was_there_from_the_start_contradicts_no_stable_state(start, agreement):
    contrast = np.array([start, 0.5, 0.5])
    assert verdict.pattern_agreement(ExpectedPattern.NONE, contrast) == agreement


def test_a_measure_is_compared_when_the_pattern_has_just_formed():
    contrast = np.array([0.01, 0.05, 0.2, 0.6, 0.9])
    wavelengths = np.array([1, 2, np.nan, 3, 9])
    typical = verdict.typical_values(np.arange(5.0), wavelengths, contrast)
    assert typical == {3: 3, 4: 9}
    assert verdict.value_agreement(typical, predicted=2.5) == "agrees"
    assert verdict.value_agreement(typical, predicted=9) == "differs"
