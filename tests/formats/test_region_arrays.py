"""Which cell array gives the regions: by default, and by `domain.region_array`."""

import json
from pathlib import Path

import meshio
import numpy as np
import pytest
from pytest import approx
from specimens import info, refusal, two_boxes, without_child_processes

import fem_tumour as ft
from fem_tumour.cli import main

TWO_ARRAYS = Path(__file__).with_name("mesh_faults") / "04-two-arrays.vtu"
PARTITION = [0, 0, 1, 1]
MATERIALS = [10, 20, 20, 20]


@pytest.fixture(autouse=True)
def in_this_process():
    with without_child_processes():
        yield


def strip(folder, arrays):
    """Four unit squares in a row."""
    points = [[x, y, 0.0] for x in range(5) for y in range(2)]
    squares = [[2 * x, 2 * x + 2, 2 * x + 3, 2 * x + 1] for x in range(4)]
    cell_data = {name: [np.array(values)] for name, values in arrays.items()}
    meshio.Mesh(points, [("quad", squares)], cell_data=cell_data).write(folder / "a.vtu")
    return folder / "a.vtu"


def test_materials_are_preferred_to_a_partition_without_a_word(caplog):
    assert info(TWO_ARRAYS)["regions"] == approx({"10": 2, "20": 6})
    assert not caplog.text


@pytest.mark.parametrize(
    "name", ["domain.parallel", "MPI_domain", "ProcId", "cellProc", "owner", "metis_region", "cpu"]
)
def test_a_partition_is_no_material_even_where_it_is_the_only_array(tmp_path, name):
    assert info(strip(tmp_path, {name: PARTITION}))["regions"] == approx({"domain": 4})


def test_a_word_that_only_begins_like_a_partition_is_none(tmp_path):
    assert list(info(strip(tmp_path, {"procollagen": MATERIALS}))["regions"]) == ["10", "20"]


@pytest.mark.parametrize(
    "other, expected",
    [
        ({"tissue": MATERIALS}, {"10": 1, "20": 3}),
        ({"material_id": [7, 7, 7, 7]}, {"7": 4}),
    ],
)
def test_a_name_that_may_be_a_partition_yields_with_a_warning(tmp_path, caplog, other, expected):
    assert info(strip(tmp_path, {"subdomain": PARTITION} | other))["regions"] == approx(expected)
    assert "not from subdomain" in caplog.text and "domain.region_array" in caplog.text


def test_the_key_picks_any_array_in_a_case_and_in_the_command(tmp_path, capsys):
    (tmp_path / "a.toml").write_text(
        f'[domain]\nfile = "{TWO_ARRAYS}"\nregion_array = "domain.parallel"'
    )
    domain = ft.load_case(tmp_path / "a.toml").domain
    assert domain.as_table()["region_array"] == "domain.parallel"
    assert ft.mesh_info(domain.refined())["regions"] == approx({"0": 4, "1": 4})

    assert main(["mesh", "info", str(TWO_ARRAYS), "--json", "--region-array=domain.parallel"]) == 0
    assert json.loads(capsys.readouterr().out)["regions"] == approx({"0": 4, "1": 4})


def test_the_key_replaces_the_regions_of_a_file_with_groups_and_keeps_its_boundaries(tmp_path):
    mesh = meshio.read(two_boxes(tmp_path / "a.msh", MshFileVersion=2.2), "gmsh")
    mesh.cell_data["grade"] = [tags + 100.0 for tags in mesh.cell_data["gmsh:physical"]]
    mesh.write(tmp_path / "b.msh", "gmsh22")
    found = info(tmp_path / "b.msh", region_array="grade")
    assert found["regions"] == approx({"104": 1, "109": 2})
    assert found["boundaries"] == approx({"inlet": 1})


def test_an_array_that_is_missing_or_holds_fractions_is_refused(tmp_path):
    path = strip(tmp_path, {"material": MATERIALS, "density": [0.5, 1, 1, 1]})
    assert "Did you mean material?" in refusal(path, region_array="Materials")
    assert "whole numbers" in refusal(path, region_array="density")
    assert "does nothing" in refusal(path, region_array="material", fill=True)
