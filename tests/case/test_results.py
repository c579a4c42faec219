"""What a case leaves in its folder: names that break nothing, and a case.toml that runs again."""

import csv
from xml.etree import ElementTree

import numpy as np
import pytest
import pyvista
from running import ROOT, cli, succeeded

import fem_tumour as ft

# Names with signs that mean something in XML, CSV, TOML or C.
REGION = "<b>a, b & 'c' */ $é]]>"
WALL = "a.b; #\\n%s"


@pytest.mark.parametrize("species", ["double", "細胞", "p0"])
def test_no_name_from_a_case_or_a_mesh_breaks_the_code_or_the_files(tmp_path, species):
    mesh = (ROOT / "meshes/two_layers.msh").read_text()
    mesh = mesh.replace('"near"', f'"{REGION}"').replace('"left"', f'"{WALL}"')
    (tmp_path / "a&b.msh").write_text(mesh, encoding="utf-8")
    model = ft.Model(
        {species: {"diffusion": "c0", "reaction": f"-return*{species}"}},
        parameters={"c0": {REGION: 1, "far": 0.1}, "return": 0},
        boundary={WALL: {species: {"value": 3}}, "right": {species: {"influx": 0.02}}},
    )
    out = tmp_path / "o<u>t é"
    domain = ft.MeshFile(tmp_path / "a&b.msh")
    result = ft.simulate(model, domain, initial={species: 3}, end=40, save_every=40, out=out)

    with open(out / "diagnostics.csv", newline="", encoding="utf-8") as file:
        last_row = list(csv.DictReader(file))[-1]
    assert float(last_row[f"{species}_mass[{REGION}]"]) == pytest.approx(0.5 * 3.005, rel=1e-4)

    last_entry = ElementTree.parse(out / "fields.pvd").findall(".//DataSet")[-1]
    last_frame = pyvista.read(out / last_entry.get("file"))
    assert np.sort(last_frame.cell_data[species]) == pytest.approx(np.sort(result[species]))

    assert result.case.model.parameters == model.parameters
    assert result.case.model.conditions == model.conditions


def test_the_case_in_a_result_gives_the_same_run_from_elsewhere(tmp_path):
    (tmp_path / "case.toml").write_text("""
        parameters = { "ξ" = "1.3*xi_c", d1 = "0.01", shift = "-(1 - 2)/3" }
        domain = { shape = "interval", size = "3*pi", cells = 32 }
        events = [{ at = "1 + shift", set.u = "u*(1 - random()/2)" }]
        initial.seed = 5
        time.end = 3
    """)
    override = "parameters.d2=0.2/3"
    succeeded(cli("run", "case.toml", "--set", override, "--out", "first", cwd=tmp_path))
    first = ft.load_result(tmp_path / "first")
    second = ft.run(tmp_path / "first/case.toml", tmp_path / "second", quiet=True)

    assert second.summary["parameters"]["d2"] == 0.2 / 3
    assert np.ptp(second["u"]) > 0.01
    assert all(np.array_equal(first.frames(name), second.frames(name)) for name in "uvw")
    assert (tmp_path / "first/case.toml").read_text() == (tmp_path / "second/case.toml").read_text()


def test_a_case_made_in_python_with_arrays_runs_again_from_its_result(tmp_path):
    draws = np.random.default_rng(1).random((2, 16))
    model = ft.TumourImmune(xi=np.float64(9))
    initial = {"u": draws[0], "v": draws[1], "w": np.float32(0.3)}
    first = ft.simulate(model, ft.Interval(5, 16), initial=initial, end=1, out=tmp_path, quiet=True)
    second = ft.run(tmp_path / "case.toml", quiet=True)

    assert np.array_equal(second.frame(0)["u"], draws[0])
    assert np.array_equal(first["v"], second["v"])
