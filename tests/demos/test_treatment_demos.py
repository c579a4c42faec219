"""The treatment demos at a small size, against theory and against a plain NumPy solver."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.ndimage import laplace

import fem_tumour as ft

from .cartesian_scheme import reactions

FRACTION_TIMES = [1.0, 1.2, 1.4, 1.6, 1.8, 2.4, 2.6, 2.8, 3.0, 3.2]


def test_a_sustained_infusion_clears_the_tumour_and_a_short_one_relapses(run_demo, tmp_path):
    run_demo("infusion.py")

    # The tumour dies away at the rate sigma0 / delta - 1. Twenty frames are 10 units of time.
    sustained = ft.load_result(tmp_path / "sustained").diagnostics["tumour_burden"]
    assert sustained[-1] < 1e-15
    assert np.log(sustained[-1] / sustained[-21]) / 10 == pytest.approx(1 - 0.6 / 0.3, rel=1e-3)

    stopped = ft.load_result(tmp_path / "stopped").diagnostics["tumour_burden"]
    assert stopped.min() < 1e-3
    assert stopped[-1] == pytest.approx(0.53105, rel=0.01)


def rates_without_taxis(_, state):
    """On 12 x 12 cells of the square (0, 10)^2."""
    fields = state.reshape(3, 12, 12)
    laplacians = [laplace(field, mode="nearest") * 1.2**2 for field in fields]
    diffusion = np.reshape([0.01, 0.1, 1], (3, 1, 1)) * laplacians
    return (reactions(*fields) + diffusion).ravel()


def test_fractionated_radiotherapy_matches_a_plain_solver(run_demo, tmp_path):
    run_demo("radiotherapy.py")
    result = ft.load_result(tmp_path)

    squared_radius = ((result.centroids[:, :2] - 5) ** 2).sum(axis=1)
    survival = np.exp(-np.outer([0.72, 0.96, 0], squared_radius < 9)).ravel()
    state = np.concatenate([0.5 * (squared_radius < 4), np.full(144, 0.35), np.zeros(144)])
    for begin, end in pairwise([0, *FRACTION_TIMES, 12]):
        if begin in FRACTION_TIMES:
            state = state * survival
        state = solve_ivp(rates_without_taxis, (begin, end), state, rtol=1e-9, atol=1e-12).y[:, -1]

    assert np.concatenate([result[name] for name in "uvw"]) == pytest.approx(state, abs=2e-4)
    assert result.diagnostics["u_mass"].min() < 0.02 * result.diagnostics["u_mass"][0]
