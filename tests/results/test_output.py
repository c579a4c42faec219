"""The output folder: what other programs read in it, and what a new run may replace."""

import shutil

import numpy as np
import pytest
import pyvista
from cases import BALL, GRID, rows_of, saved, summary_of
from jobs import snapshot
from running import cli, execute, succeeded

import fem_tumour as ft

PARAVIEW = """
import sys
from paraview import servermanager, simple
reader = simple.OpenDataFile(sys.argv[1])
for t in reader.TimestepValues:
    reader.UpdatePipeline(t)
    cells = reader.GetDataInformation().GetNumberOfCells()
    print("frame", t, cells, *reader.CellData["v"].GetRange())
"""


@pytest.fixture(scope="module", params=[(GRID, 1), (BALL, 2)], ids=["serial grid", "parallel ball"])
def folder(request, tmp_path_factory):
    text, ranks = request.param
    home = tmp_path_factory.mktemp("run")
    succeeded(cli("run", saved(home, text), "--out", home / "out", ranks=ranks))
    return home / "out"


def test_pyvista_reads_every_frame_and_it_matches_the_tables(folder):
    reader = pyvista.get_reader(folder / "fields.pvd")
    rows = rows_of(folder)
    summary = summary_of(folder)
    assert reader.time_values == [float(row["t"]) for row in rows] == [0, 0.5, 1, 1.5, 2]

    for row in rows:
        reader.set_active_time_value(float(row["t"]))
        frame = reader.read()[0].compute_cell_sizes()
        sizes = frame["Volume" if summary["dimension"] == 3 else "Area"]
        assert sorted(frame["cell_index"]) == list(range(summary["cells"]))
        assert sizes.min() > 0
        assert sizes.sum() == pytest.approx(summary["measure"])

        for name in "uvw":
            values = frame.cell_data[name]
            in_frame = [values.min(), values.max(), values @ sizes]
            in_table = [float(row[f"{name}_{key}"]) for key in ("min", "max", "mass")]
            assert values.dtype == np.float64
            assert in_frame == pytest.approx(in_table, rel=1e-12)


def test_the_table_and_the_summary_describe_the_finished_run(folder):
    first, *_, last = rows_of(folder)
    assert first["residual"] == first["dt"] == first["u_residual"] == ""
    assert 0 < float(last["residual"]) < 1e-3

    summary = summary_of(folder)
    assert (summary["status"], summary["t"], summary["format"]) == ("finished", 2, 1)
    assert summary["seconds"].keys() == {"setup", "solve", "output"}
    assert "dolfinx" in summary["versions"]
    assert summary["species"]["v"]["mass"] == float(last["v_mass"])
    assert summary["species"]["w"]["lowest"] <= float(first["w_min"])


@pytest.mark.skipif(not shutil.which("pvpython"), reason="ParaView is not installed")
def test_paraview_opens_the_series(folder, tmp_path):
    (tmp_path / "look.py").write_text(PARAVIEW)
    words = ["pvpython", tmp_path / "look.py", folder / "fields.pvd"]
    lines = succeeded(execute(words, env={"PATH": "/usr/bin:/bin"})).stdout.splitlines()

    seen = [line.split()[1:] for line in lines if line.startswith("frame")]
    cells = summary_of(folder)["cells"]
    expected = [[row["t"], cells, row["v_min"], row["v_max"]] for row in rows_of(folder)]
    assert np.array(seen, float) == pytest.approx(np.array(expected, float))


def test_the_saved_case_gives_the_same_result_in_memory(folder):
    stored = ft.load_result(folder)
    again = ft.run(folder / "case.toml", quiet=True)
    assert again.centroids == pytest.approx(stored.centroids)
    assert again.frames("v") == pytest.approx(stored.frames("v"), abs=1e-3)

    x = stored.centroids[:, 0]
    assert stored.frames("v")[0] == pytest.approx(0.5 + 0.2 * np.cos(np.pi * x / 4))


def test_a_result_is_replaced_only_on_request_and_nothing_else_with_it(tmp_path):
    case = saved(tmp_path)
    out = tmp_path / "out"
    ft.run(case, out, quiet=True)
    mine = [out / "notes.txt", out / "frames" / "frame_000001.png"]
    for path in mine:
        path.write_text("mine")

    before = snapshot(out)
    with pytest.raises(ft.InputError, match="--overwrite"):
        ft.run(case, out)
    with pytest.raises(ft.InputError, match="negative"):
        ft.run(ft.load_case(case, {"initial.u": -1}), out, overwrite=True)
    assert snapshot(out) == before

    ft.run(ft.load_case(case, {"time.end": 0.5}), out, overwrite=True, quiet=True)
    assert len(list(out.glob("frames/*.vtu"))) == len(rows_of(out)) == 2
    assert [path.read_text() for path in mine] == ["mine", "mine"]


def test_the_users_own_case_toml_is_never_overwritten(tmp_path):
    (tmp_path / "case.toml").write_text(GRID)
    with pytest.raises(ft.InputError, match="case.toml was not written by a run"):
        ft.run(tmp_path / "case.toml", tmp_path, overwrite=True)
    assert (tmp_path / "case.toml").read_text() == GRID
