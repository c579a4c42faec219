"""The borders between regions lie where the mesh has them."""

from pathlib import Path

import numpy as np
import pytest
from reports.test_report import write_line_of_two_regions
from small_runs import decay

import fem_tumour as ft

MESHES = Path(__file__).parents[2] / "meshes"


def on(file):
    settings = {"initial": {"n": 1}, "end": 0.01, "save_every": 0.01, "quiet": True}
    return ft.simulate(decay(), ft.MeshFile(file), **settings)


def outline(axes):
    points = axes.lines[-1].get_xydata()
    return points[np.isfinite(points[:, 0])].T


def test_the_border_between_two_layers_runs_from_wall_to_wall():
    x, y = outline(ft.plot(on(MESHES / "two_layers.msh")).axes[0])
    assert x == pytest.approx(0.5, abs=0.002)
    assert (y.min(), y.max()) == pytest.approx((0, 1))


def test_a_line_has_a_mark_at_its_border(tmp_path):
    write_line_of_two_regions(tmp_path / "line.msh")
    result = on(tmp_path / "line.msh")
    for figure in (ft.plot(result), ft.plotting.plot_evolution(result)):
        assert list(figure.axes[0].lines[-1].get_xdata()) == [2, 2]


def test_a_tissue_of_one_region_has_no_outline(runs):
    assert not ft.plot(runs("triangles")).axes[0].lines
