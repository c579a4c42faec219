"""The treatment demos at a small size, against theory and against a plain NumPy solver."""

import runpy
import sys

import numpy as np
import pytest
from running import ROOT
from scipy.integrate import solve_ivp
from scipy.ndimage import laplace

import fem_tumour as ft


@pytest.fixture
def demo(tmp_path, monkeypatch):
    def run(name):
        monkeypatch.setattr(sys, "argv", [name, "--small", "--out", str(tmp_path)])
        runpy.run_path(str(ROOT / "demos" / name), run_name="__main__")
        return tmp_path

    return run


def test_a_sustained_infusion_clears_the_tumour_and_a_short_one_relapses(demo):
    folder = demo("infusion.py")
    sustained, stopped = (
        ft.load_result(folder / name).diagnostics["tumour_burden"]
        for name in ("sustained", "stopped")
    )
    assert sustained[-1] < 1e-15
    assert np.log(sustained[-1] / sustained[-21]) / 10 == pytest.approx(1 - 0.6 / 0.3, rel=1e-3)
    assert stopped.min() < 1e-3
    assert stopped[-1] == pytest.approx(0.53105, rel=0.01)


def test_fractionated_radiotherapy_matches_a_plain_solver(demo):
    result = ft.load_result(demo("radiotherapy.py"))

    def rates(t, state):
        u, v, w = fields = state.reshape(3, 12, 12)
        reactions = [
            u * (1 - u - v),
            0.1 + 0.5 * w / (1 + w) - 0.3 * v - 0.4 * u * v,
            0.5 * u + 0.5 * u * v - w,
        ]
        spread = [
            d * laplace(field, mode="nearest") * 1.2**2 for d, field in zip((0.01, 0.1, 1), fields)
        ]
        return np.add(reactions, spread).ravel()

    squared = ((result.centroids[:, :2] - 5) ** 2).sum(axis=1)
    survival = np.exp(-np.outer([0.72, 0.96, 0], squared < 9)).ravel()
    state = np.concatenate([0.5 * (squared < 4), np.full(144, 0.35), np.zeros(144)])
    times = [0, 1.0, 1.2, 1.4, 1.6, 1.8, 2.4, 2.6, 2.8, 3.0, 3.2, 12]
    for span in zip(times, times[1:]):
        state = solve_ivp(
            rates, span, state * (survival if span[0] else 1), rtol=1e-9, atol=1e-12
        ).y[:, -1]
    assert np.concatenate([result[name] for name in "uvw"]) == pytest.approx(state, abs=2e-4)
    assert result.diagnostics["u_mass"].min() < 0.02 * result.diagnostics["u_mass"][0]
