"""`solver.accuracy` on triangles and tetrahedra, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from running import cli, succeeded

import fem_tumour as ft
from fem_tumour.mesh.building import write_mesh
from fem_tumour.meshing.subdivision import subdivided
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.results.refined_frames import read_refined_frame

# A bump spreads in one corner, until an event takes it away and puts another in the far corner.
D, WIDTH, EVENT_TIME, ACCURACY = 0.01, 0.1, 1, 0.01
CASE = f"""
species.n.diffusion = {D}
events = [{{ at = {EVENT_TIME}, set.n = "exp(-((x - 2)^2 + (y - 2)^2)/(2*{WIDTH}^2))" }}]
domain = {{ shape = "rectangle", size = [2, 2], mesh_size = 0.25 }}
initial.n = "exp(-(x^2 + y^2)/(2*{WIDTH}^2))"
time = {{ end = 2, save_every = 0.5 }}
solver.accuracy = {ACCURACY}
output.refined = true
"""


def cell_means(field, result, levels):
    """By the midpoint rule on many small cells in each."""
    tissue = Tissue(result.points, result.cells, np.zeros(len(result.cells), int), {}, {})
    for _ in range(levels):
        tissue = subdivided(tissue)
    values = field(*tissue.points[tissue.cells].mean(axis=1).T)
    return values.reshape(len(result.cells), -1).mean(axis=1)


def relative_error(values, true, result):
    return np.sqrt((values - true) ** 2 @ result.volumes / (true**2 @ result.volumes))


def largest_error(result):
    def bump(t):
        corner, age = (0, t) if t < EVENT_TIME else (2, t - EVENT_TIME)
        variance = WIDTH**2 + 2 * D * age
        height = WIDTH**2 / variance
        return lambda x, y, _: (
            height * np.exp(-((x - corner) ** 2 + (y - corner) ** 2) / (2 * variance))
        )

    return max(
        relative_error(result.frame(index)["n"], cell_means(bump(t), result, 5), result)
        for index, t in enumerate(result.times)
    )


@pytest.fixture(scope="module")
def case_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("triangles") / "case.toml"
    path.write_text(CASE)
    return path


@pytest.fixture(scope="module")
def result(case_file):
    return ft.run(case_file, case_file.with_name("out"), quiet=True)


def test_the_accuracy_is_met_and_the_estimate_is_near_the_true_error(result):
    error = largest_error(result)
    assert error < ACCURACY
    assert result.summary["resolution"]["verdict"] == "resolved"
    assert 1 / 3 < result.summary["resolution"]["error"] / error < 3

    assert result.diagnostics["n_balance"].max() < 1e-6
    assert result.frames("n") @ result.volumes == approx(result.diagnostics["n_mass"], rel=1e-13)


def test_the_fine_cells_are_few_and_move_with_the_bump(result):
    for index, corner in ((1, 0), (-1, 2)):
        frame = read_refined_frame(result.folder, index)
        centroids = frame.part.points[frame.part.connectivity, :2].mean(axis=1)
        is_near = np.linalg.norm(centroids - corner, axis=1) < 2
        assert frame.levels[is_near].max() >= 2
        assert frame.levels[~is_near].max() == 1
        assert len(centroids) < 0.4 * len(result.cells) * 4 ** frame.levels.max()


def test_one_rank_resumes_the_refined_meshes_of_two(case_file, tmp_path):
    succeeded(cli("run", case_file, "--out", tmp_path, "--set", "time.end=0.5", ranks=2))
    assert read_refined_frame(tmp_path).levels.max() >= 2

    resumed = ft.run(ft.load_case(case_file, {"time.end": 0.75}), tmp_path, resume=True, quiet=True)
    assert list(resumed.times) == [0, 0.5, 0.75]
    assert largest_error(resumed) < ACCURACY


def test_max_cells_is_kept_with_a_warning(case_file):
    case = ft.load_case(
        case_file, {"solver.max_cells": 1000, "solver.accuracy": 1e-3, "time.end": 0.5}
    )
    summary = ft.run(case, quiet=True).summary
    assert summary["status"] == "finished"
    assert 4 * summary["cells"] < summary["resolution"]["cells"] <= 1000
    assert summary["resolution"]["verdict"] != "resolved"
    assert any("Raise solver.max_cells" in text for text in summary["warnings"])


def test_a_layer_at_a_wall_is_refined_in_a_file_of_tetrahedra_with_regions(tmp_path):
    """The steady state is exp(-5 x), of which next to nothing reaches the far region."""
    tissue = ft.Box((2, 0.5, 0.5), mesh_size=0.5).tissue()
    is_far = tissue.points[tissue.cells, 0].mean(axis=1) > 1.5
    regions = {"near": (1,), "far": (2,)}
    write_mesh(replace(tissue, cell_regions=1 + is_far, regions=regions), tmp_path / "bar.msh")
    model = ft.Model(
        {"c": {"diffusion": "D", "reaction": "-25*D*c"}},
        parameters={"D": {"near": 1, "far": 2}},
        boundary={"left": {"c": {"value": 1}}},
    )
    bar, solver = ft.MeshFile(tmp_path / "bar.msh"), ft.Solver(accuracy=0.015)
    result = ft.simulate(
        model, bar, initial={"c": 0}, end=1, save_every=1, solver=solver, quiet=True
    )

    true = cell_means(lambda x, y, z: np.exp(-5 * x), result, 3)
    assert relative_error(result["c"], true, result) < 0.015
    assert 8 < result.summary["resolution"]["cells"] / len(true) < 64
    far_mass = result["c"] @ (result.volumes * result.regions["far"])
    assert result.diagnostics["c_mass[far]"][-1] == approx(far_mass, rel=1e-12)


def test_refined_slivers_keep_the_flux_of_their_mesh(data):
    from fem_tumour.parallel import world

    comm = world()
    from fem_tumour.discretisation.aspect_ratio import aspect_ratios, needs_multipoint
    from fem_tumour.mesh.refinement import refined
    from fem_tumour.simulation.preparation import moved_to, prepare

    model = ft.Model({"c": {"diffusion": 1}})
    heart = ft.MeshFile(data / "heart_slivers.vtu")
    base = prepare(ft.Case(model, heart, initial={"c": 1}, end=1), comm)
    mesh = refined(base.mesh, np.ones(base.mesh.owned, int))
    assert needs_multipoint(mesh, aspect_ratios(mesh))
    assert base.scheme.multipoint is moved_to(base, mesh).scheme.multipoint is None
