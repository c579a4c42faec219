"""Each mesh format, as gmsh, meshio, VTK and DOLFINx write it."""

import json

import meshio
import numpy as np
import pytest
from pytest import approx
from running import python, succeeded
from specimens import SQUARE, centroids, gmsh_session, info, refusal, two_boxes

import fem_tumour as ft

# The measures of the regions and boundaries of `two_boxes`, by what a format keeps of its groups.
NAMED = {"core": 1, "stroma": 2}, {"inlet": 1}
NUMBERED = {"4": 1, "9": 2}, {"3": 1}
BY_ENTITY = {"1": 1, "2": 2}, {"1": 1}


def assert_groups(found, expected):
    regions, boundaries = expected
    assert found["regions"] == approx(regions)
    assert found["boundaries"] == approx(boundaries)
    assert found["dimension"] == 3
    assert found["pieces"] == 1


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "version, binary", [(1, 0), (2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)]
)
def test_every_msh_version_keeps_its_groups(tmp_path, caplog, version, binary, order):
    path = two_boxes(tmp_path / "a.msh", MshFileVersion=version, Binary=binary, ElementOrder=order)
    assert_groups(info(path), NUMBERED if version == 1 else NAMED)
    assert ("second-order" in caplog.text) == (order == 2)


@pytest.mark.parametrize("version", [1, 2.2, 4.1])
def test_a_mesh_without_groups_is_one_region_with_one_boundary(tmp_path, version):
    path = two_boxes(tmp_path / "a.msh", groups=False, MshFileVersion=version)
    assert_groups(info(path), ({"domain": 3}, {"boundary": 14}))


@pytest.mark.parametrize(
    "options", [{"SaveAll": 1}, {"SaveParametric": 1}, {"partitions": 3}, {"FirstNodeTag": 900}]
)
def test_gmsh_options_do_not_change_the_tissue(tmp_path, options):
    assert_groups(info(two_boxes(tmp_path / "a.msh", **options)), NAMED)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("suffix, expected", [("inp", NAMED), ("mesh", BY_ENTITY)])
def test_abaqus_and_medit_from_gmsh_keep_their_groups(tmp_path, suffix, expected, order):
    assert_groups(info(two_boxes(tmp_path / f"a.{suffix}", ElementOrder=order)), expected)


@pytest.mark.parametrize(
    "name, version", [("a.msh", 1), ("a.msh", 2.2), ("a.msh", 4.1), ("a.inp", 2.2), ("a.mesh", 2.2)]
)
def test_windows_line_ends_change_nothing(tmp_path, name, version):
    path = two_boxes(tmp_path / name, MshFileVersion=version)
    before = info(path)
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert info(path) == before


def test_a_mesh_saved_without_a_group_for_its_cells_gets_a_warning(tmp_path, caplog):
    with gmsh_session() as gmsh:
        gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(1, [1, 2], name="wall")
        gmsh.model.mesh.generate(2)
        gmsh.write(str(tmp_path / "a.msh"))
    assert info(tmp_path / "a.msh")["regions"] == approx({"wall": 3})
    assert "is the tissue's group missing" in caplog.text


def test_second_order_legacy_vtk_keeps_its_tags(tmp_path):
    assert_groups(info(two_boxes(tmp_path / "a.vtk", ElementOrder=2)), NUMBERED)


@pytest.mark.parametrize("suffix", ["vtu", "meshb"])
def test_files_converted_by_meshio_keep_their_tags(tmp_path, suffix):
    original = two_boxes(tmp_path / "a.msh", MshFileVersion=2.2)
    meshio.read(original, "gmsh").write(tmp_path / f"a.{suffix}")
    assert_groups(info(tmp_path / f"a.{suffix}"), NUMBERED)


READ_AFTER_DOLFINX = """
import json
from mpi4py import MPI
import dolfinx.io.gmsh
import fem_tumour as ft

data = dolfinx.io.gmsh.read_from_msh("a.msh", MPI.COMM_WORLD)
with dolfinx.io.XDMFFile(MPI.COMM_WORLD, "a.xdmf", "w") as file:
    file.write_mesh(data.mesh)
    for tags in (data.cell_tags, data.facet_tags):
        file.write_meshtags(tags, data.mesh.geometry)

with open("found.json", "w") as file:
    json.dump([ft.mesh_info(ft.MeshFile(name)) for name in ("a.xdmf", "a.med")], file)
"""


def test_hdf5_formats_are_read_after_dolfinx_has_loaded_its_own_hdf5(tmp_path):
    two_boxes(tmp_path / "a.msh")
    two_boxes(tmp_path / "a.med")
    succeeded(python("-c", READ_AFTER_DOLFINX, cwd=tmp_path))

    xdmf, med = json.loads((tmp_path / "found.json").read_text())
    assert_groups(xdmf, NUMBERED)
    assert_groups(med, NAMED)

    (tmp_path / "a.h5").unlink()
    assert "a.h5, which is missing. Copy" in refusal(tmp_path / "a.xdmf")


@pytest.mark.parametrize("name, options", [("a.vtu", {}), ("a.xdmf", {"data_format": "XML"})])
def test_a_cell_array_follows_its_cells_through_splitting(tmp_path, name, options):
    points = np.vstack([SQUARE, [2, 0.5, 0]])
    cells = [("line", [[0, 1]]), ("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]])]
    mesh = meshio.Mesh(points, cells, cell_data={"density": [[9.5], [0.25], [0.75]]})
    mesh.write(tmp_path / name, **options)

    tissue = ft.MeshFile(tmp_path / name).tissue()
    assert len(tissue.cells) == 3
    assert tissue.arrays["density"] == approx(np.where(centroids(tissue)[:, 0] < 1, 0.25, 0.75))


ASSEMBLY = """*Heading
** Two unit cubes: the second is moved by 2 along x, then turned a quarter about the z axis.
*Part, name=Cube
*Include, input=nodes.inp
*Element, type=DC3D8
7, 1, 2, 3, 4,
   5, 6, 7, 8
*End Part
*Assembly, name=Assembly
*Instance, name=Cube-1, part=Cube
*End Instance
*Instance, name=Cube-2, part=CUBE
 2., 0., 0.
 0., 0., 0., 0., 0., 1., 90.
*End Instance
*Elset, elset="Tumour, core", instance=Cube-1, generate
 7, 7, 1
*Elset, elset=Rim
 Cube-2.7,
*Elset, elset=_Top_S2, internal, instance=Cube-2
 7,
*Surface, type=ELEMENT,
 name=Top
_Top_S2, S2
*End Assembly
*Material, name=Soft
*Elastic
1., 0.3
"""


def test_an_abaqus_assembly_places_its_instances_and_keeps_sets_and_surfaces(tmp_path):
    (tmp_path / "a.inp").write_text(ASSEMBLY)
    assert "nodes.inp, which is missing" in refusal(tmp_path / "a.inp")

    corners = np.vstack([SQUARE, SQUARE + [0, 0, 1]])
    node_lines = [f"{n}, {x}, {y}, {z}\n" for n, (x, y, z) in enumerate(corners, 1)]
    (tmp_path / "nodes.inp").write_text("*Node\n" + "".join(node_lines))

    tissue = ft.MeshFile(tmp_path / "a.inp").tissue()
    found = info(tmp_path / "a.inp")
    assert found["regions"] == approx({"Tumour, core": 1, "Rim": 1})
    assert found["boundaries"] == approx({"Top": 1})
    assert np.array(found["bounds"]) == approx(np.array([[-1, 1], [0, 3], [0, 1]]))
    assert tissue.points[tissue.boundaries["Top"]].min(axis=(0, 1)) == approx([-1, 2, 1])


MEDIT_SQUARE = """MeshVersionFormatted 2
# A square
Dimension 2
Vertices 4
0 0 0
2e0 0 0
2 1 0
0 1 0
RequiredVertices
1
1
Edges
1
1 2 5
Ridges
1
1
Quadrilaterals
1
1 2 3 4 7
End
"""


def test_medit_may_hold_comments_and_other_keywords(tmp_path):
    (tmp_path / "a.mesh").write_text(MEDIT_SQUARE)
    found = info(tmp_path / "a.mesh")
    assert found["regions"] == approx({"7": 2})
    assert found["boundaries"] == approx({"5": 2})
