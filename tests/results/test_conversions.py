"""A result in xarray, pandas and PyVista, in a pickle, and in a notebook."""

import pickle
import shutil
import sys

import numpy as np
import pandas
import pytest
import pyvista
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager
from running import ROOT, python, succeeded
from small_runs import decay

import fem_tumour as ft

DOMAINS = {
    "line": ft.Interval(2, 5),
    "boxes": ft.Box((2, 1, 3), (4, 3, 2)),
    "triangles": ft.MeshFile(ROOT / "meshes" / "two_layers.msh"),
}


def simulate(domain, out=None):
    start = {"n": lambda x, y, z: 50 + x + 2 * y + 4 * z}
    return ft.simulate(
        decay(), domain, initial=start, end=0.05, save_every=0.03, out=out, quiet=True
    )


@pytest.fixture(scope="module", params=DOMAINS)
def result(request, tmp_path_factory):
    return simulate(DOMAINS[request.param], tmp_path_factory.mktemp("out"))


def test_xarray_has_each_value_at_its_coordinates(result):
    data = result.to_xarray()
    assert data["n"].dims == {3: ("t", "x"), 12: ("t", *"xyz"), 5: ("t", "cell")}[result.cell_type]
    assert data["t"].values.tolist() == [0, 0.03, 0.05]
    start = 50 + data["x"] + 2 * data.coords.get("y", 0) + 4 * data.coords.get("z", 0)
    assert abs(data["n"].sel(t=0) - start).max() < 1e-12

    masses = (data["n"] * data["cell_volume"]).sum(data["n"].dims[1:])
    assert masses.values == pytest.approx(result.diagnostics["n_mass"], rel=1e-12)
    assert data.attrs["verdict"] == result.summary["resolution"]["verdict"]


def test_the_dataframe_is_the_table_in_the_folder(result):
    stored = pandas.read_csv(result.folder / "diagnostics.csv", dtype=float)
    pandas.testing.assert_frame_equal(result.to_dataframe(), stored)


def test_pyvista_integrates_a_frame_to_its_mass(result):
    grid = result.to_pyvista(1)
    assert isinstance(grid, pyvista.UnstructuredGrid)
    assert grid.field_data["TimeValue"].tolist() == [0.03]
    assert grid.integrate_data()["n"][0] == pytest.approx(result.diagnostics["n_mass"][1])

    before = result.points.copy()
    grid.translate([1, 0, 0], inplace=True)
    assert np.array_equal(result.points, before)


def test_further_fields_in_the_frames_are_passed_on_but_start_nothing():
    plain = simulate(DOMAINS["line"])
    result = ft.Result(
        plain.summary,
        plain.to_dataframe().to_dict("records"),
        case=lambda: plain.case,
        mesh=lambda: plain._mesh,
        frame=lambda index: {**plain.frame(index), "p": -plain.frame(index)["n"]},
    )
    assert np.array_equal(result.to_xarray()["p"], -plain.frames("n"))
    assert np.array_equal(result.to_pyvista()["p"], -plain["n"])
    assert np.array_equal(result.probe("p", 0.3), -plain.probe("n", 0.3))
    assert list(ft.Case(decay(), DOMAINS["line"], initial=result).start) == ["n"]


@pytest.mark.parametrize(("name", "method"), [("pandas", "to_dataframe"), ("xarray", "to_xarray")])
def test_a_missing_library_names_the_extra(name, method, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=rf"{method} needs {name}.*fem-tumour\[tables\]"):
        getattr(simulate(DOMAINS["line"]), method)()


@pytest.mark.parametrize("has_folder", [False, True])
def test_a_pickle_holds_the_whole_result(has_folder, tmp_path):
    result = simulate(DOMAINS["triangles"], tmp_path / "out" if has_folder else None)
    frames, content = result.frames("n"), pickle.dumps(result)
    assert type(pickle.loads(pickle.dumps(result.frame()))) is dict
    shutil.rmtree(tmp_path / "out", ignore_errors=True)

    copy = pickle.loads(pickle.dumps(pickle.loads(content)))
    copy["n"][:] = 0
    assert np.array_equal(copy.frames("n"), frames)
    assert np.array_equal(copy.centroids, result.centroids)
    assert (copy.summary, list(copy.regions)) == (result.summary, list(result.regions))
    assert np.array_equal(ft.run(copy.case, quiet=True).frames("n"), frames)


UNPICKLE = """
import pickle, sys
print(pickle.load(open(sys.argv[1], "rb")))
print([name for name in ("pandas", "xarray", "pyvista", "dolfinx") if name in sys.modules])
"""


def test_another_process_opens_a_pickle_without_heavy_imports(tmp_path):
    result = simulate(DOMAINS["line"])
    (tmp_path / "pickle").write_bytes(pickle.dumps(result))
    assert succeeded(python("-c", UNPICKLE, tmp_path / "pickle")).stdout == f"{result}\n[]\n"


NOTEBOOK = {
    """
import numpy as np
import fem_tumour as ft
events = [{"at": [0.5, 0.7], "set": {"n": "n*(x < 1)"}}]
species = {"n": {"diffusion": 0.1, "reaction": "-k*n"}}
model = ft.Model(species, parameters={"k": 1.25}, events=events)
model
""": ["Model of n", "reaction", "1.25", "0.5, 0.7", "x &lt; 1"],
    """
case = ft.Case(model, ft.Interval(2, 500), initial={"n": np.linspace(1, 3, 500)}, end=0.1)
case
""": ["domain.cells", "[500]", "500 values from 1 to 3", "Model of n"],
    "ft.run(case)": ["finished at t = 0.1", "resolved", "mass", "Warning: the run ends"],
    "ft.stability.onset(ft.TumourImmune(), ft.Interval(10))": ["xi = 12.4787", "oscillatory"],
}


def test_a_jupyter_kernel_shows_models_cases_results_and_onsets(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    # With no folders to search, the kernel is this Python's own.
    manager = KernelManager(
        kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
        connection_file=str(tmp_path / "kernel.json"),
    )
    manager.start_kernel()
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(timeout=120)
        for cell, words in NOTEBOOK.items():
            messages = []
            reply = client.execute_interactive(cell, output_hook=messages.append, timeout=300)
            assert reply["content"]["status"] == "ok", reply["content"]
            (shown,) = (each for each in messages if each["msg_type"] == "execute_result")
            html = shown["content"]["data"]["text/html"]
            assert [word for word in words if word not in html] == [], html
            assert len(html) < 10_000
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
