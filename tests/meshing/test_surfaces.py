"""Closed surfaces become volume meshes."""

import meshio
import numpy as np
import pytest
import pyvista
from pytest import approx
from specimens import centre_of_mass, info, refusal

import fem_tumour as ft

pytestmark = pytest.mark.usefixtures("meshers_in_this_process")


def ball(radius=1, centre=(0, 0, 0)):
    return pyvista.Sphere(radius=radius, center=centre, theta_resolution=16, phi_resolution=16)


def saved(path, *bodies, **options):
    pyvista.PolyData().append_polydata(*bodies).save(path, **options)
    return path


def with_faces(surface, faces):
    return pyvista.PolyData.from_regular_faces(surface.points, faces)


def test_a_box_of_quadrilaterals_keeps_its_edges(tmp_path):
    box = pyvista.Box(bounds=(1, 3, 0, 1, 5, 6))
    found = info(saved(tmp_path / "a.obj", box), mesh_size=0.3)
    assert found["measure"] == approx(2)
    assert found["boundaries"]["boundary"] == approx(10)
    assert np.ravel(found["bounds"]) == approx([1, 3, 0, 1, 5, 6], abs=1e-6)
    assert found["edge_length"]["median"] == approx(0.3, rel=0.35)
    assert found["quality"]["min"] > 0.2


def test_triangles_may_be_flipped_or_repeated_and_in_metres(tmp_path):
    surface = ball(1e-3, (0.02, 0, 0))
    faces = surface.regular_faces.copy()
    faces[::2] = faces[::2, ::-1]
    faces = np.vstack([faces, faces[:9]])
    path = saved(tmp_path / "a.stl", with_faces(surface, faces), binary=False)

    domain = ft.MeshFile(path, scale=1000, mesh_size=0.4)
    assert ft.mesh_info(domain)["measure"] == approx(1e9 * surface.volume, rel=1e-3)
    assert centre_of_mass(domain.tissue()) == approx([20, 0, 0], abs=0.02)


@pytest.mark.parametrize("name", ["a.stl", "a.ply"])
def test_double_precision_survives_far_from_the_origin(tmp_path, name):
    cells = [("triangle", ball().regular_faces.astype(np.int32))]
    meshio.Mesh(ball().points.astype(float) + 5e6, cells).write(tmp_path / name)
    assert info(tmp_path / name, fill=False)["measure"] == approx(ball().area, rel=1e-6)


def test_a_binary_stl_may_begin_like_a_text_one(tmp_path):
    path = saved(tmp_path / "a.stl", ball()).rename(tmp_path / "é b.STL")
    path.write_bytes(b"solid exported".ljust(80) + path.read_bytes()[80:])
    assert info(path, fill=False)["measure"] == approx(ball().area)


def test_bodies_far_apart_are_all_filled(tmp_path):
    bodies = ball(), ball(0.5, (300, 300, 300))
    found = info(saved(tmp_path / "a.vtk", *bodies), mesh_size=0.4)
    assert found["pieces"] == 2
    assert found["measure"] == approx(sum(body.volume for body in bodies), rel=1e-3)


@pytest.mark.usefixtures("fewer_voxels")
def test_overlapping_bodies_unite_and_an_inner_one_is_a_cavity(tmp_path, caplog):
    first = pyvista.Box(bounds=(0, 3, 0, 3, 0, 3)).triangulate()
    second = pyvista.Box(bounds=(2, 5, 1, 4, 1, 4)).triangulate()
    cavity = ball(0.8, (1.1, 1.5, 1.5))
    found = info(saved(tmp_path / "a.ply", first, second, cavity), mesh_size=0.8)
    assert found["pieces"] == 1
    assert found["measure"] == approx(27 + 27 - 4 - cavity.volume, rel=0.01)
    assert "union" in caplog.text
    assert "cavities" in caplog.text


def test_a_pinhole_is_repaired_with_a_warning(tmp_path, caplog):
    surface = pyvista.Sphere(radius=1)
    pierced = with_faces(surface, surface.regular_faces[1:])
    found = info(saved(tmp_path / "a.stl", pierced), mesh_size=5)
    assert found["measure"] == approx(surface.volume, rel=1e-3)
    assert "repaired" in caplog.text
    assert "too thin for the mesh size" in caplog.text


def test_an_open_surface_is_refused_unless_it_is_the_tissue(tmp_path):
    bowl = ball().clip("z")
    path = saved(tmp_path / "a.stl", bowl)
    message = refusal(path)
    assert "not closed" in message
    assert "fill = false" in message

    found = info(path, fill=False)
    assert found["dimension"] == 2
    assert found["measure"] == approx(bowl.area)


@pytest.mark.parametrize(
    "name, binary", [("a.stl", True), ("a.stl", False), ("a.ply", True), ("a.vtk", False)]
)
def test_a_surface_that_is_cut_short_is_refused(tmp_path, name, binary):
    options = {} if name == "a.vtk" else {"recompute_normals": False}
    path = saved(tmp_path / name, ball(), binary=binary, **options)
    content = path.read_bytes()
    path.write_bytes(content[: len(content) // 3])
    assert "cut short" in refusal(path)
