"""`fem-tumour mesh`, and a bad file under `run`."""

import json
import math

import numpy as np
import PIL.Image
import pytest
from pytest import approx
from running import ROOT, cli, refused, succeeded
from specimens import SQUARE, gmsh_session, info, msh, refusal, two_boxes, without_child_processes

from fem_tumour.cli import main

# gmsh's codes.
TRIANGLE = 2
TETRAHEDRON = 4


def test_info_gives_one_json_document_and_warns_apart_from_it(tmp_path):
    path = two_boxes(tmp_path / "a.msh", ElementOrder=2)
    done = succeeded(cli("mesh", "info", path, "--json", "--scale", 2))

    found = json.loads(done.stdout)
    assert found["dimension"] == 3
    assert found["measure"] == approx(24)
    assert found["regions"] == approx({"core": 8, "stroma": 16})
    assert found["boundaries"] == approx({"inlet": 4})
    assert found["bounds"] == [[0, 6], [0, 2], [0, 2]]
    assert "second-order" in done.stderr


@without_child_processes()
def test_build_writes_a_mesh_that_gmsh_reads_with_the_same_regions(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    labels = np.zeros((30, 30), dtype=np.uint8)
    labels[3:27, 3:15] = 4
    labels[3:27, 15:21] = 9
    labels[0, 0] = 1
    PIL.Image.fromarray(labels).save("a.png")

    command = "mesh build a.png --out new/a.msh --pixel-size 0.5 --size 1 --label 4 --label 9"
    assert main(command.split()) == 0
    assert "4: area 72" in capsys.readouterr().out
    assert info(tmp_path / "new/a.msh")["regions"] == approx({"4": 72, "9": 36}, rel=1e-5)

    with gmsh_session() as gmsh:
        gmsh.open(str(tmp_path / "new/a.msh"))
        for tag, area in ((4, 72), (9, 36)):
            (entity,) = gmsh.model.getEntitiesForPhysicalGroup(2, tag)
            cells, _ = gmsh.model.mesh.getElementsByType(TRIANGLE, entity)
            cell_areas = gmsh.model.mesh.getElementQualities(cells, "volume")
            assert cell_areas.sum() == approx(area, rel=1e-5)


def test_quality_is_one_for_a_regular_cell_and_refining_keeps_it(tmp_path):
    corners = [(0, 0, 0), (2, 0, 0), (1, math.sqrt(3), 0)]
    found = info(msh(tmp_path / "a.msh", corners, [(TRIANGLE, 0, range(3))]), refine=2)

    assert found["cells"] == 16
    assert found["quality"]["min"] == approx(1)
    assert found["edge_length"]["max"] == approx(0.5)
    assert found["measure"] == approx(math.sqrt(3))
    assert found["boundaries"]["boundary"] == approx(6)


@pytest.mark.parametrize(
    "name, regions, boundaries",
    [
        ("two_layers", {"near": 0.5, "far": 0.5}, {"left": 1, "right": 1}),
        (
            "spheroid",
            {"core": 4.189 * 3.5**3, "rim": 4.189 * (5**3 - 3.5**3)},
            {"outer": 100 * math.pi},
        ),
        (
            "lobed_section",
            {"tissue": math.pi * (4.5**2 + 0.2 - 0.7**2)},
            {"outer": 31.3, "vessel": 1.4 * math.pi},
        ),
    ],
)
def test_the_projects_meshes_have_the_measures_of_their_shapes(name, regions, boundaries):
    found = info(ROOT / "meshes" / f"{name}.msh")
    assert found["regions"] == approx(regions, rel=0.02)
    assert found["boundaries"] == approx(boundaries, rel=0.02)


@pytest.mark.parametrize("key", ["mesh_size", "label", "pixel_size"])
def test_a_key_that_does_nothing_for_the_file_is_refused(key):
    assert f"{key} does nothing" in refusal(ROOT / "meshes" / "two_layers.msh", **{key: 1})


def test_an_empty_file_is_refused(tmp_path):
    (tmp_path / "a.vtu").touch()
    refused(cli("mesh", "info", tmp_path / "a.vtu"), "a.vtu is empty")


def test_a_bad_mesh_stops_every_rank_with_one_message(tmp_path):
    msh(tmp_path / "a.msh", SQUARE, [(TETRAHEDRON, 0, range(4))])
    (tmp_path / "case.toml").write_text('domain.file = "a.msh"\ntime.end = 1\n')
    done = cli("run", "case.toml", "--out", "out", cwd=tmp_path, ranks=2, timeout=60)
    refused(done, "a.msh", "zero volume")
