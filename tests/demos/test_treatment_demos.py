"""The treatment demos at a small size, against theory and against a radial solution."""

import tomllib

import numpy as np
import pytest
from running import ROOT
from true_solutions import Cells, Equations, FineLine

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


def test_fractionated_radiotherapy_matches_the_radial_solution(run_demo, tmp_path):
    run_demo("radiotherapy.py")
    result = ft.load_result(tmp_path)

    # The same case about the origin, which the reference takes for the centre.
    tables = tomllib.loads((ROOT / "demos" / "radiotherapy.toml").read_text())
    tables["parameters"] |= {"r": "x", "xi": 0}
    tables["time"]["save_every"] = 12
    equations = Equations.of(tables)
    line = FineLine(7.1, cells=400, dimension=2)
    corners = result.points[result.cells][..., :2] - 5
    _, truth = line.means(equations, line.solve(equations, None, 1), Cells(corners, (12, 12)), 1)

    # The square's walls hold some chemokine back, so the tumour alone is compared.
    assert np.linalg.norm(result["u"] - truth[0]) < 0.02 * np.linalg.norm(truth[0])
    assert result.diagnostics["u_mass"].min() < 0.02 * result.diagnostics["u_mass"][0]
