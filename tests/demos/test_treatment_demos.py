"""The infusion demo at a small size, against theory."""

import numpy as np
import pytest

import fem_tumour as ft


def test_a_sustained_infusion_clears_the_tumour_and_a_short_one_relapses(run_demo, tmp_path):
    run_demo("infusion.py")

    # The tumour dies away at the rate sigma0 / delta - 1. Twenty frames are 10 units of time.
    sustained = ft.load_result(tmp_path / "sustained").diagnostics["tumour_burden"]
    assert sustained[-1] < 1e-15
    assert np.log(sustained[-1] / sustained[-21]) / 10 == pytest.approx(1 - 0.6 / 0.3, rel=1e-3)

    stopped = ft.load_result(tmp_path / "stopped").diagnostics["tumour_burden"]
    assert stopped.min() < 1e-3
    assert stopped[-1] == pytest.approx(0.53105, rel=0.01)
