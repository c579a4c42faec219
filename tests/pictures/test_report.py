import base64
import csv
import io
import json
import shutil
import signal
import subprocess
import time
from html.parser import HTMLParser

import meshio
import numpy as np
import pytest
from PIL import Image
from running import cli, command, refused, succeeded

import fem_tumour as ft
from fem_tumour.reports import run_verdict as verdict
from fem_tumour.reports.page import Mark, Page

HOSTILE = "<script>$\\x{&$"


class Read(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.images = set(), "", []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        assert not {"href", "onerror"} & dict(attributes).keys()
        if source := dict(attributes).get("src"):
            assert source.startswith("data:image/")
            self.images.append(Image.open(io.BytesIO(base64.b64decode(source.split(",")[1]))))

    def handle_data(self, data):
        self.text += data


def outcomes(lines):
    return {title: getattr(mark, "text", "") for title, mark, *_ in lines}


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
    page = Read(folder / "report.html")
    assert [getattr(image, "n_frames", 1) for image in page.images] == [1, 1, 1, 3, 1, 1, 1]
    order = [
        page.text.index(words)
        for words in ("All three checks pass", "cut-away", "Slices", "radius = 1.5")
    ]
    assert order == sorted(order)


def test_the_observed_pattern_of_a_seeded_mode_agrees_with_the_prediction(runs):
    lines = verdict.comparison(runs("mode"))
    assert outcomes(lines) == dict.fromkeys(["Pattern", "Wavelength of v", "Period of v"], "agrees")
    assert lines[1][3].startswith("3.33")


def test_a_stable_state_is_seen_to_form_no_pattern(runs):
    ((_, mark, predicted, observed), *_) = verdict.comparison(runs("strip"))
    assert mark.good and predicted.startswith("none") and observed.startswith("dying away")


def test_a_tissue_too_small_for_the_predicted_pattern_differs():
    result = ft.simulate(ft.TumourImmune(xi=20), ft.Interval(0.5, cells=8), end=30, quiet=True)
    assert outcomes(verdict.comparison(result))["Pattern"] == "differs"


def test_steps_that_are_too_long_fail_the_residual_check():
    def checked(dt):
        model, solver = (
            ft.Model({"n": {"diffusion": 1, "reaction": "-5*n"}}),
            ft.Solver(method="backward-euler", dt=dt),
        )
        options = {
            "initial": {"n": 1},
            "end": 0.4,
            "save_every": 0.2,
            "solver": solver,
            "quiet": True,
        }
        return outcomes(verdict.checks(ft.simulate(model, ft.Interval(1, cells=4), **options)))[
            "Residual small"
        ]

    assert [checked(dt) for dt in (0.2, 0.02, 0.002)] == ["no", "doubtful", "yes"]


def test_lost_mass_and_a_negative_value_fail_their_checks(runs, tmp_path):
    folder = shutil.copytree(runs("grid").folder, tmp_path / "run")
    assert set(outcomes(verdict.checks(ft.load_result(folder))).values()) == {"yes"}
    summary = json.loads((folder / "summary.json").read_text())
    summary["species"]["n"]["lowest"] = -1e-6
    (folder / "summary.json").write_text(json.dumps(summary))
    header, *rows = csv.reader((folder / "diagnostics.csv").read_text().splitlines())
    rows[1][header.index("n_balance")] = "0.01"
    (folder / "diagnostics.csv").write_text(
        "".join(",".join(row) + "\n" for row in [header, *rows])
    )
    assert list(outcomes(verdict.checks(ft.load_result(folder))).values()) == ["no", "no", "yes"]


def test_a_run_that_failed_after_one_frame_says_why(tmp_path):
    model = ft.Model({"n": {"diffusion": 1, "reaction": "n^2"}})
    with pytest.raises(ft.RunError) as failure:
        ft.simulate(
            model,
            ft.Interval(1, cells=4),
            initial={"n": 1},
            end=2,
            save_every=2,
            out=tmp_path,
            quiet=True,
        )
    page = Read(ft.report(tmp_path))
    assert (
        "The run failed" in page.text and str(failure.value) in page.text and len(page.images) == 1
    )


def test_an_interrupted_run_is_reported_as_such(tmp_path):
    case, out = tmp_path / "case.toml", tmp_path / "out"
    case.write_text('parameters.xi = 20\ndomain = {shape = "interval", size = 10, cells = 64}\n')
    words = command(
        "run", case, "--out", out, "--set", "time.end=5e4", "--set", "time.save_every=10", "--quiet"
    )
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (out / "frames" / "frame_000002.vtu").exists():
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
    page = Read(ft.report(out))
    assert (
        "was interrupted" in page.text
        and "Space against time" in page.text
        and len(page.images) == 6
    )


def test_names_from_a_mesh_stay_text_and_its_file_may_move(tmp_path):
    points, out = (
        np.column_stack([np.arange(5.0), np.zeros((5, 2))]),
        tmp_path / "<img src=x onerror=y>",
    )
    tags = [np.array([1, 1, 2, 2])]
    lines = meshio.Mesh(
        points,
        [("line", [[0, 1], [1, 2], [2, 3], [3, 4]])],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={HOSTILE: np.array([1, 1]), "rest": np.array([2, 1])},
    )
    lines.write(tmp_path / "a<b>.msh", file_format="gmsh22", binary=False)
    result = ft.simulate(
        ft.TumourImmune(),
        ft.MeshFile(tmp_path / "a<b>.msh"),
        end=1,
        save_every=1,
        out=out,
        quiet=True,
    )
    assert len(result.regions) == 2 and (name := next(iter(result.regions))).startswith("<script>$")
    (tmp_path / "a<b>.msh").unlink()
    page = Read(ft.report(out))
    assert name in page.text and "a<b>.msh" in page.text and out.name in page.text
    assert not page.tags & {"script", "b"}


def test_everything_on_a_page_is_escaped(tmp_path):
    page, text = Page(HOSTILE), '"><script onerror=x>'
    page.heading(text)
    page.paragraph(Mark(text, True))
    page.bullets([text])
    page.table([text], [[text, Mark(text, None), 1 / 3, None, 12000]])
    page.code(text)
    Image.new("RGB", (1, 1)).save(tmp_path / "dot.png")
    page.image((tmp_path / "dot.png").read_bytes(), text)
    read = Read(page.write(tmp_path / "page.html"))
    assert "script" not in read.tags and read.text.count(text) == 8 and "0.3333–12,000" in read.text


def test_a_result_in_memory_needs_a_path_and_its_arrays_are_shortened(tmp_path):
    model, start = (
        ft.Model({"n": {"diffusion": 1, "reaction": "-n"}}),
        {"n": np.linspace(1, 2, 2000)},
    )
    result = ft.simulate(
        model, ft.Interval(1, cells=2000), initial=start, end=1, save_every=1, quiet=True
    )
    with pytest.raises(ft.InputError, match="no folder"):
        ft.report(result)
    text = Read(ft.report(result, tmp_path / "run.html")).text
    assert "…" in text and "[solver]" in text and len(text) < 6000


def test_a_folder_without_a_result_is_refused(tmp_path):
    refused(cli("report", tmp_path), "holds no result")
