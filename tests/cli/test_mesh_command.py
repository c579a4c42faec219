"""`fem-tumour mesh`, and a bad file under `run`."""

import json
import math

import numpy as np
import PIL.Image
import pytest
from specimens import SQUARE, gmsh_session, info, msh, refusal, two_boxes
from pytest import approx
from running import ROOT, cli, refused, succeeded


def test_info_gives_one_json_document_and_warns_apart_from_it(tmp_path):
    done = succeeded(
        cli("mesh", "info", two_boxes(tmp_path / "a.msh", ElementOrder=2), "--json", "--scale", 2)
    )
    found = json.loads(done.stdout)
    assert (found["dimension"], found["measure"]) == (3, approx(24))
    assert (found["regions"], found["boundaries"]) == (
        approx({"core": 8, "stroma": 16}),
        approx({"inlet": 4}),
    )
    assert found["bounds"] == [[0, 6], [0, 2], [0, 2]]
    assert "second-order" in done.stderr


def test_build_writes_a_mesh_that_gmsh_reads_with_the_same_regions(tmp_path):
    labels = np.zeros((30, 30), dtype=np.uint8)
    labels[3:27, 3:15], labels[3:27, 15:21], labels[0, 0] = 4, 9, 1
    PIL.Image.fromarray(labels).save(tmp_path / "a.png")
    options = "--pixel-size", 0.5, "--size", 1, "--label", 4, "--label", 9
    done = succeeded(cli("mesh", "build", "a.png", "--out", "new/a.msh", *options, cwd=tmp_path))
    assert "4: area 72" in done.stdout
    assert info(tmp_path / "new/a.msh")["regions"] == approx({"4": 72, "9": 36}, rel=1e-5)
    with gmsh_session() as gmsh:
        gmsh.open(str(tmp_path / "new/a.msh"))
        for tag, area in ((4, 72), (9, 36)):
            (entity,) = gmsh.model.getEntitiesForPhysicalGroup(2, tag)
            cells, _ = gmsh.model.mesh.getElementsByType(2, entity)
            assert gmsh.model.mesh.getElementQualities(cells, "volume").sum() == approx(
                area, rel=1e-5
            )


def test_quality_is_one_for_a_regular_cell_and_refining_keeps_it(tmp_path):
    path = msh(tmp_path / "a.msh", [(0, 0, 0), (2, 0, 0), (1, math.sqrt(3), 0)], [(2, 0, range(3))])
    found = info(path, refine=2)
    assert (found["cells"], found["quality"]["min"], found["edge_length"]["max"]) == approx(
        (16, 1, 0.5)
    )
    assert (found["measure"], found["boundaries"]["boundary"]) == approx((math.sqrt(3), 6))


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
    assert (found["regions"], found["boundaries"]) == (
        approx(regions, rel=0.02),
        approx(boundaries, rel=0.02),
    )


@pytest.mark.parametrize("option", [{"mesh_size": 1}, {"label": 1}, {"pixel_size": 1}])
def test_a_key_that_does_nothing_for_the_file_is_refused(option):
    assert f"{next(iter(option))} does nothing" in refusal(
        ROOT / "meshes" / "two_layers.msh", **option
    )


def test_an_empty_file_is_refused(tmp_path):
    (tmp_path / "a.vtu").touch()
    refused(cli("mesh", "info", tmp_path / "a.vtu"), "a.vtu is empty")


def test_a_bad_mesh_stops_every_rank_with_one_message(tmp_path):
    msh(tmp_path / "a.msh", SQUARE, [(4, 0, range(4))])
    (tmp_path / "case.toml").write_text('domain.file = "a.msh"\ntime.end = 1\n')
    refused(
        cli("run", "case.toml", "--out", "out", cwd=tmp_path, ranks=2, timeout=60),
        "a.msh",
        "zero volume",
    )
