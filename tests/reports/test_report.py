"""The whole report, on runs that ended in every way."""

import signal
import subprocess
import time

import meshio
import numpy as np
import pytest
from reports.parsed_page import MARKUP, ParsedPage
from running import cli, command, refused, succeeded
from small_runs import decay

import fem_tumour as ft
from fem_tumour.results.run_files import is_report

LONG_CASE = """
parameters.xi = 20
domain.file = "a<b>.msh"
time = { end = 5e4, save_every = 10 }
"""


def write_line_of_two_regions(path):
    points = np.column_stack([np.arange(5.0), np.zeros((5, 2))])
    tags = [np.array([1, 1, 2, 2])]
    mesh = meshio.Mesh(
        points,
        [("line", [[0, 1], [1, 2], [2, 3], [3, 4]])],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={MARKUP: np.array([1, 1]), "rest": np.array([2, 1])},
    )
    mesh.write(path, file_format="gmsh22", binary=False)


@pytest.fixture(scope="module")
def interrupted(tmp_path_factory):
    """The result and the page of an interrupted run, whose names hold markup and mesh is gone."""
    folder = tmp_path_factory.mktemp("interrupted")
    out = folder / "<img src=x onerror=y>"
    write_line_of_two_regions(folder / "a<b>.msh")
    (folder / "case.toml").write_text(LONG_CASE)

    words = command("run", folder / "case.toml", "--out", out, "--quiet")
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (out / "frames" / "frame_000002.vtu").exists():
            time.sleep(0.005)
        process.send_signal(signal.SIGINT)

    (folder / "a<b>.msh").unlink()
    return ft.load_result(out), ParsedPage(ft.report(out))


def test_an_interrupted_run_is_reported_as_such(interrupted):
    _, page = interrupted
    assert "was interrupted" in page.text
    assert "Space against time" in page.text
    assert len(page.images) == 7


def test_names_from_a_mesh_stay_text_and_its_file_may_move(interrupted):
    result, page = interrupted
    region, _ = result.regions
    assert region.startswith("<script>$")
    for name in (region, "a<b>.msh", result.folder.name):
        assert name in page.text
    assert not page.tags & {"script", "b"}


@pytest.mark.long
def test_a_3d_report_needs_no_display_no_opengl_and_no_dolfinx(runs, tmp_path):
    for name in ("dolfinx", "mpi4py", "petsc4py"):
        (tmp_path / f"{name}.py").write_text("raise ImportError")
    # With a window of this kind and no display, VTK could render nothing.
    bare = {
        "DISPLAY": "",
        "VTK_DEFAULT_OPENGL_WINDOW": "vtkXOpenGLRenderWindow",
        "PYTHONPATH": tmp_path,
    }
    folder = runs("tetrahedra").folder
    done = succeeded(cli("report", folder, env=bare))
    assert (done.stdout, done.stderr) == (f"{folder}/report.html\n", "")
    assert is_report(folder / "report.html")

    page = ParsedPage(folder / "report.html")
    assert [getattr(image, "n_frames", 1) for image in page.images] == [1, 1, 1, 1, 3, 1, 1]
    phrases = ("All four checks pass", "cut-away", "Slices", "radius = 1.5")
    places = [page.text.index(phrase) for phrase in phrases]
    assert places == sorted(places)


def test_a_run_that_failed_after_one_frame_says_why(tmp_path):
    blow_up = ft.Model({"n": {"diffusion": 1, "reaction": "n^2"}})
    line = ft.Interval(1, cells=4)
    with pytest.raises(ft.RunError) as failure:
        ft.simulate(blow_up, line, initial={"n": 1}, end=2, save_every=2, out=tmp_path, quiet=True)

    page = ParsedPage(ft.report(tmp_path))
    assert "The run failed" in page.text
    assert str(failure.value) in page.text
    assert len(page.images) == 1


def test_a_result_in_memory_needs_a_path_and_its_arrays_are_shortened(tmp_path):
    line = ft.Interval(1, cells=2000)
    start = {"n": np.linspace(1, 2, 2000)}
    result = ft.simulate(decay(), line, initial=start, end=1, save_every=1, quiet=True)
    with pytest.raises(ft.InputError, match="no folder"):
        ft.report(result)

    text = ParsedPage(ft.report(result, tmp_path / "run.html")).text
    assert "…" in text
    assert "[solver]" in text
    assert len(text) < 6000


def test_a_folder_without_a_result_is_refused(tmp_path):
    refused(cli("report", tmp_path), "holds no result")
