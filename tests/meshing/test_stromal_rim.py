"""The demo that goes from a label image to immune exclusion."""

import math
import re
import runpy
import sys

import numpy as np
import pytest
from pytest import approx
from running import ROOT
from theory import XI_C

import fem_tumour as ft


def mean_in_nest(result, species):
    nest = result.regions["nest"]
    return np.average(result[species][nest], weights=result.volumes[nest])


@pytest.mark.long
@pytest.mark.usefixtures("meshers_in_this_process")
def test_a_dense_rim_keeps_immune_cells_out_of_the_nest(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["stromal_rim.py", "--small", "--out", str(tmp_path)])
    runpy.run_path(str(ROOT / "demos" / "stromal_rim.py"), run_name="__main__")
    loose = ft.load_result(tmp_path / "loose")
    dense = ft.load_result(tmp_path / "dense")

    nest_area = dense.volumes[dense.regions["nest"]].sum()
    assert nest_area == approx(math.pi * (1.8**2 + 0.25**2 / 2), rel=0.01)

    # The tissue is several wavelengths across, so its onset is near that of the paper's interval.
    printed_onset = re.search(r"xi = (\d+\.\d+)", capsys.readouterr().out)[1]
    assert float(printed_onset) == approx(XI_C, rel=0.01)

    assert mean_in_nest(dense, "v") < 0.01 * mean_in_nest(loose, "v")
    assert mean_in_nest(loose, "u") < 0.5
    # Shielded from immune cells, the tumour follows the logistic curve.
    logistic = 1 / (1 + (1 / 0.9 - 1) * math.exp(-5))
    assert mean_in_nest(dense, "u") == approx(logistic, rel=0.02)
    assert (tmp_path / "exclusion.png").stat().st_size > 10_000
