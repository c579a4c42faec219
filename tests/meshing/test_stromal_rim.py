"""The demo that goes from a label image to immune exclusion."""

import math
import re
import runpy
import sys

import numpy as np
from pytest import approx
from running import ROOT
from theory import XI_C

import fem_tumour as ft


def test_a_dense_rim_keeps_immune_cells_out_of_the_nest(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["stromal_rim.py", "--small", "--out", str(tmp_path)])
    runpy.run_path(str(ROOT / "demos" / "stromal_rim.py"), run_name="__main__")
    loose, dense = (ft.load_result(tmp_path / name) for name in ("loose", "dense"))
    nest = dense.regions["nest"]

    def mean(result, species):
        return np.average(result[species][nest], weights=result.volumes[nest])

    assert dense.volumes[nest].sum() == approx(math.pi * (1.8**2 + 0.25**2 / 2), rel=0.01)
    # The tissue is several wavelengths across, so its onset is near that of the paper's interval.
    assert float(re.search(r"xi = (\d+\.\d+)", capsys.readouterr().out)[1]) == approx(
        XI_C, rel=0.01
    )
    assert mean(dense, "v") < 0.01 * mean(loose, "v") and mean(loose, "u") < 0.5
    # Shielded from immune cells, the tumour follows the logistic curve.
    assert mean(dense, "u") == approx(1 / (1 + (1 / 0.9 - 1) * math.exp(-5)), rel=0.02)
    assert (tmp_path / "exclusion.png").stat().st_size > 10_000
