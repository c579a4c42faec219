import shutil

import numpy as np
import pytest
import pyvista
from cases import BALL, GRID, rows_of, saved, settings, summary_of
from running import ROOT, cli, execute, python, refused, succeeded

import fem_tumour as ft

PARAVIEW = """
import sys
from paraview import servermanager, simple
reader = simple.OpenDataFile(sys.argv[1])
for t in reader.TimestepValues:
    reader.UpdatePipeline(t)
    print("frame", t, reader.GetDataInformation().GetNumberOfCells(), *reader.CellData["v"].GetRange())
"""


@pytest.fixture(scope="module", params=[(GRID, 1), (BALL, 2)], ids=["serial grid", "parallel ball"])
def folder(request, tmp_path_factory):
    (text, ranks), home = request.param, tmp_path_factory.mktemp("run")
    succeeded(cli("run", saved(home, text), "--out", home / "out", ranks=ranks))
    return home / "out"


def test_pyvista_reads_every_frame_and_it_matches_the_tables(folder):
    reader, rows, summary = (
        pyvista.get_reader(folder / "fields.pvd"),
        rows_of(folder),
        summary_of(folder),
    )
    assert reader.time_values == [float(row["t"]) for row in rows] == [0, 0.5, 1, 1.5, 2]
    for row in rows:
        reader.set_active_time_value(float(row["t"]))
        frame = reader.read()[0].compute_cell_sizes()
        sizes = frame["Volume" if summary["dimension"] == 3 else "Area"]
        assert sorted(frame["cell_index"]) == list(range(summary["cells"]))
        assert sizes.min() > 0 and sizes.sum() == pytest.approx(summary["measure"])
        for name in "uvw":
            values = frame.cell_data[name]
            assert values.dtype == np.float64
            expected = [float(row[f"{name}_{key}"]) for key in ("min", "max", "mass")]
            assert [values.min(), values.max(), values @ sizes] == pytest.approx(
                expected, rel=1e-12
            )
    assert rows[0]["residual"] == rows[0]["dt"] == rows[0]["u_residual"] == ""
    assert 0 < float(rows[-1]["residual"]) < 1e-3
    assert summary["status"] == "finished" and summary["t"] == 2 and summary["format"] == 1
    assert (
        summary["seconds"].keys() == {"setup", "solve", "output"}
        and "dolfinx" in summary["versions"]
    )
    assert summary["species"]["v"]["mass"] == float(rows[-1]["v_mass"])
    assert summary["species"]["w"]["lowest"] <= float(rows[0]["w_min"])


@pytest.mark.skipif(not shutil.which("pvpython"), reason="ParaView is not installed")
def test_paraview_opens_the_series(folder, tmp_path):
    (tmp_path / "look.py").write_text(PARAVIEW)
    done = succeeded(
        execute(
            ["pvpython", tmp_path / "look.py", folder / "fields.pvd"], env={"PATH": "/usr/bin:/bin"}
        )
    )
    seen = [line.split()[1:] for line in done.stdout.splitlines() if line.startswith("frame")]
    expected = [
        [row["t"], summary_of(folder)["cells"], row["v_min"], row["v_max"]]
        for row in rows_of(folder)
    ]
    assert np.array(seen, float) == pytest.approx(np.array(expected, float))


def test_the_saved_case_gives_the_same_result_in_memory(folder):
    stored, again = ft.load_result(folder), ft.run(folder / "case.toml", quiet=True)
    assert again.centroids == pytest.approx(stored.centroids)
    assert again.frames("v") == pytest.approx(stored.frames("v"), abs=1e-3)
    assert stored.frames("v")[0] == pytest.approx(
        0.5 + 0.2 * np.cos(np.pi * stored.centroids[:, 0] / 4)
    )


@pytest.mark.parametrize(
    ("text", "overrides"),
    [
        (BALL, {}),
        (BALL, {"solver.assembly": "ufl", "solver.method": "bdf2", "solver.dt": 0.05}),
        (BALL, {"solver.method": "euler", "time.end": 0.5}),
        (GRID, {"solver.method": "auto"}),
    ],
    ids=["tetrahedra", "ufl", "euler", "stencil"],
)
def test_any_number_of_ranks_gives_the_same_fields(tmp_path, text, overrides):
    case = saved(tmp_path, text)
    serial = ft.run(ft.load_case(case, overrides), quiet=True)
    for ranks in (2, 3) if text is BALL else (2, 4):
        pairs = settings(*(f"{key}={value}" for key, value in overrides.items()))
        succeeded(cli("run", case, "--out", tmp_path / str(ranks), *pairs, ranks=ranks))
        parallel = ft.load_result(tmp_path / str(ranks))
        assert (parallel.summary["ranks"], parallel.summary["method"]) == (
            ranks,
            serial.summary["method"],
        )
        for name in "uvw":
            assert np.array_equal(parallel.frame(0)[name], serial.frame(0)[name]) or name == "v"
            assert parallel.frames(name) == pytest.approx(serial.frames(name), abs=100 * 1e-5)


def test_a_script_under_mpirun_gets_the_whole_result_on_every_rank(tmp_path):
    script = f"""
import numpy as np, fem_tumour as ft
from mpi4py import MPI
result = ft.run({str(saved(tmp_path))!r}, quiet=True)
np.save(f"{tmp_path}/rank{{MPI.COMM_WORLD.rank}}.npy", np.vstack([result.frames("v"), result.centroids.T]))
"""
    succeeded(python("-c", script, ranks=2))
    serial = ft.run(tmp_path / "input.toml", quiet=True)
    for rank in range(2):
        expected = np.vstack([serial.frames("v"), serial.centroids.T])
        assert np.load(tmp_path / f"rank{rank}.npy") == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("setting", "words", "ranks"),
    [
        ("solver.rtoll=1e-3", ["solver.rtoll", "rtol?"], 2),
        ("solver.dt=0.1", ["solver.dt does nothing"], 1),
        ("parameters.delta=0", ["parameters.delta", "positive"], 1),
        ("parameters.beta=x-1", ["parameters.beta", "positive"], 2),
        ("initial.u=3.8-x", ["initial.u", "negative", "x = 3.833"], 2),
        ('domain={file="absent.msh"}', ["absent.msh"], 2),
        ("domain.cells=[1,1]", ["1 cells for 2 ranks"], 2),
        ("solver.petsc.pc_type=nonsense", ["nonsense"], 2),
    ],
)
def test_bad_input_gets_one_message_and_leaves_no_folder(tmp_path, setting, words, ranks):
    refused(
        cli(
            "run", saved(tmp_path), "--out", tmp_path / "new" / "out", "--set", setting, ranks=ranks
        ),
        *words,
    )
    assert not (tmp_path / "new").exists()


def test_a_result_is_replaced_only_on_request_and_nothing_else_with_it(tmp_path):
    case, out = ft.load_case(saved(tmp_path)), tmp_path / "out"
    ft.run(case, out, quiet=True)
    mine = [out / "notes.txt", out / "frames" / "frame_000001.png"]
    for path in mine:
        path.write_text("mine")
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    with pytest.raises(ft.InputError, match="--overwrite"):
        ft.run(case, out)
    with pytest.raises(ft.InputError, match="negative"):
        ft.run(ft.load_case(tmp_path / "input.toml", {"initial.u": -1}), out, overwrite=True)
    assert before == {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}

    ft.run(
        ft.load_case(tmp_path / "input.toml", {"time.end": 0.5}), out, overwrite=True, quiet=True
    )
    assert len(list(out.glob("frames/*.vtu"))) == len(rows_of(out)) == 2
    assert [path.read_text() for path in mine] == ["mine", "mine"]


def test_the_users_own_case_toml_is_never_overwritten(tmp_path):
    (tmp_path / "case.toml").write_text(GRID)
    with pytest.raises(ft.InputError, match="case.toml was not written by a run"):
        ft.run(tmp_path / "case.toml", tmp_path, overwrite=True)
    assert (tmp_path / "case.toml").read_text() == GRID


def test_a_coarse_mesh_and_a_forgotten_scale_get_warnings(tmp_path):
    def warnings(domain):
        return " ".join(
            ft.simulate(ft.TumourImmune(xi=17), domain, end=0.01, quiet=True).summary["warnings"]
        )

    assert "too coarse" in warnings(ft.Interval(10, cells=16))
    assert warnings(ft.Interval(10, cells=64)) == ""
    section = ROOT / "meshes" / "lobed_section.msh"
    assert warnings(ft.MeshFile(section)) == ""
    assert all(
        "domain.scale" in warnings(ft.MeshFile(section, scale=scale)) for scale in (1e-3, 1e3)
    )
