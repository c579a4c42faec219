"""The warnings for a mesh whose size or cells do not suit the model's own lengths."""

import pytest
from running import ROOT

import fem_tumour as ft

SECTION = ROOT / "meshes" / "lobed_section.msh"


def warnings_on(domain):
    """They come before the first step, so the run can be very short."""
    result = ft.simulate(ft.TumourImmune(xi=17), domain, end=1e-9, save_every=1e-9, quiet=True)
    return " ".join(result.summary["warnings"])


def test_a_mesh_that_is_too_coarse_for_the_pattern_gets_a_warning():
    assert "too coarse" in warnings_on(ft.Interval(10, cells=16))
    assert warnings_on(ft.Interval(10, cells=64)) == ""


def test_a_mesh_file_at_the_right_scale_gets_no_warning():
    assert warnings_on(ft.MeshFile(SECTION)) == ""


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_a_forgotten_scale_gets_a_warning(scale):
    assert "domain.scale" in warnings_on(ft.MeshFile(SECTION, scale=scale))


@pytest.mark.parametrize("end, is_warned", [(1, True), (1e5, False)])
def test_an_own_model_has_the_whole_run_to_cross_a_cell(end, is_warned):
    model = ft.Model({"c": {"diffusion": 1e-5}})
    result = ft.simulate(model, ft.MeshFile(SECTION), initial={"c": 1}, end=end, quiet=True)
    assert ("domain.scale" in " ".join(result.summary["warnings"])) == is_warned
