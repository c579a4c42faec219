"""MSH files that are partitioned, parametric or periodic."""

import re
from pathlib import Path

import pytest
from pytest import approx
from specimens import cell_measures, gmsh_session, info, refusal, two_boxes

import fem_tumour as ft

FAULTS = Path(__file__).with_name("mesh_faults")
VERSIONS = [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)]


def assert_is_two_boxes(path):
    found = info(path)
    assert found["regions"] == approx({"core": 1, "stroma": 2})
    assert found["boundaries"] == approx({"inlet": 1})
    assert found["pieces"] == 1


def joined(parts, whole):
    whole.write_bytes(b"".join(part.read_bytes() for part in parts))
    return whole


def test_one_part_of_two_is_refused_and_its_remedy_works(tmp_path):
    parts = sorted(FAULTS.glob("09-split_*.msh"))
    assert "partition 1 of 2" in refusal(parts[0])
    assert "cat 09-split_*.msh" in refusal(parts[1])
    assert "only one part" in refusal(joined(parts[:1], tmp_path / "renamed.msh"))

    found = info(joined(parts, tmp_path / "whole.msh"))
    assert (found["measure"], found["cells"]) == (approx(2), 22)


@pytest.mark.parametrize("ghosts", [0, 1])
@pytest.mark.parametrize("version, binary", VERSIONS)
def test_each_part_is_refused_and_all_together_are_the_mesh(
    tmp_path, caplog, version, binary, ghosts
):
    options = {"MshFileVersion": version, "Binary": binary, "PartitionCreateGhostCells": ghosts}
    two_boxes(tmp_path / "a.msh", partitions=3, PartitionSplitMeshFiles=1, **options)
    parts = sorted(tmp_path.glob("a_*.msh"))
    assert len(parts) == 3
    for part in parts:
        assert "only one part" in refusal(part)
    assert_is_two_boxes(joined(parts, tmp_path / "whole.msh"))
    assert not caplog.text


def test_a_renamed_part_in_version_2_gets_a_warning(tmp_path, caplog):
    two_boxes(tmp_path / "a.msh", partitions=2, PartitionSplitMeshFiles=1, MshFileVersion=2.2)
    assert info((tmp_path / "a_2.msh").rename(tmp_path / "b.msh"))["measure"] < 3
    assert "may be only one part" in caplog.text


@pytest.mark.parametrize("version, old_style", [(2.2, 0), (2.2, 1), (4.1, 1)])
def test_the_partitions_of_one_file_are_no_regions(tmp_path, caplog, version, old_style):
    options = {"MshFileVersion": version, "PartitionOldStyleMsh2": old_style}
    assert_is_two_boxes(two_boxes(tmp_path / "a_1.msh", partitions=3, **options))
    assert not caplog.text


def test_an_array_is_joined_from_its_partitions_and_not_from_later_times(tmp_path):
    case = ft.load_case(FAULTS / "09-element-data.toml")
    start = ft.run(case, quiet=True)
    assert set(start.frames("n")[0]) == {1, 2}
    assert start.diagnostics["n_mass"][0] == approx(2.99406, abs=1e-5)

    # The second block becomes the next step in time.
    first, marker, second = case.domain.file.read_text().rpartition("$ElementData")
    later = re.sub(r"\n4\n0\n", "\n4\n1\n", second, count=1)
    (tmp_path / "a.msh").write_text(first + marker + later)
    tissue = ft.MeshFile(tmp_path / "a.msh").tissue()
    assert cell_measures(tissue)[tissue.arrays["density"] > 0].sum() == approx(1, abs=0.01)


def test_parametric_nodes_of_a_rectangle():
    found = info(FAULTS / "11-parametric.msh")
    assert (found["measure"], found["cells"]) == (approx(2), 22)


@pytest.mark.parametrize("version, binary", VERSIONS)
def test_parametric_nodes_in_every_version(tmp_path, version, binary):
    # The second order puts nodes inside the volumes too.
    options = {"MshFileVersion": version, "Binary": binary, "ElementOrder": 2}
    assert_is_two_boxes(two_boxes(tmp_path / "a.msh", SaveParametric=1, **options))


def test_a_run_on_a_periodic_mesh_says_that_its_sides_are_walls():
    result = ft.run(FAULTS / "09-periodic.toml", quiet=True)
    assert any("not joined" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize("version, binary", VERSIONS)
def test_periodicity_is_seen_in_every_version(tmp_path, caplog, version, binary):
    with gmsh_session(MshFileVersion=version, Binary=binary, MeshSizeMin=0.9) as gmsh:
        gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
        gmsh.model.occ.synchronize()
        shift = [1, 0, 0, 2, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]
        gmsh.model.mesh.setPeriodic(1, [2], [4], shift)
        gmsh.model.mesh.generate(2)
        gmsh.write(str(tmp_path / "a.msh"))
    assert info(tmp_path / "a.msh")["boundaries"] == approx({"boundary": 6})
    assert "not joined" in caplog.text


def test_an_empty_list_of_periodic_links_gets_no_warning(tmp_path, caplog):
    text = (FAULTS / "11-parametric.msh").read_text()
    (tmp_path / "a.msh").write_text(text + "$Periodic\n0\n$EndPeriodic\n")
    assert info(tmp_path / "a.msh")["measure"] == approx(2)
    assert not caplog.text


def test_two_different_meshes_in_one_file_are_not_supported(tmp_path):
    text = (FAULTS / "11-parametric.msh").read_text()
    (tmp_path / "a.msh").write_text(text + text.replace("\n3 2 1 0 0 3\n", "\n3 2 1.1 0 0 3\n"))
    assert "not supported" in refusal(tmp_path / "a.msh")
