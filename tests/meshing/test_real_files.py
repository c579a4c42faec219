"""Meshes, surfaces and scans from other projects, against the measures that their sources give."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from specimens import cell_measures, centre_of_mass, gmsh_session, info, refusal
from pytest import approx
from running import python, succeeded

import fem_tumour as ft
from fem_tumour.mesh.building import write_mesh
from fem_tumour.mesh.description import mesh_info

MESH, SURFACE, IMAGE = 1e-6, 0.03, 0.05
MEASURES = {
    "ernie.xdmf": (537287.1006, MESH),
    "heart_slivers.vtu": (6.404469918, MESH),
    "mixed_tri_quad.msh": (0.3864440765, MESH),
    "disk_second_order.msh": (0.7756657, MESH),
    "ball_second_order.msh": (0.5053971, MESH),
    "two_regions_crlf.msh": (1, MESH),
    "box_with_sphere_v22_binary.msh": (1, MESH),
    "cube_v41_binary.msh": (1, MESH),
    "sphere_surface.msh": (12.35275596, MESH),
    "lung_lobe.stl": (747165.08, SURFACE),
    "liver_tumour_surface.vtk": (96680.387, SURFACE),
    "brain_tumour_label.nrrd": (16412.6587, IMAGE),
    "breast_tumour_label.nrrd": (132.42580, IMAGE),
}
DEFECTIVE = "tumour_surface_defective.ply"

domain = cache(ft.MeshFile)


@pytest.mark.parametrize("name", MEASURES)
def test_a_real_file_has_its_measure(data, name):
    measure, tolerance = MEASURES[name]
    assert mesh_info(domain(data / name))["measure"] == approx(measure, rel=tolerance)
    if tolerance > MESH:
        assert mesh_info(domain(data / name))["quality"]["min"] > 0.1


def test_real_regions_and_boundaries_keep_their_names(data):
    assert info(data / "two_regions_crlf.msh")["regions"] == approx(
        {"poly_box": 0.04, "background": 0.96}
    )
    # This group holds only four of the six unit faces of the cube.
    with gmsh_session() as gmsh:
        gmsh.open(str(data / "cube_v41_binary.msh"))
        faces = len(gmsh.model.getEntitiesForPhysicalGroup(2, 1))
    assert info(data / "cube_v41_binary.msh")["boundaries"] == approx({"boundary": faces})
    assert len(info(data / "box_with_sphere_v22_binary.msh")["regions"]) == 2


def test_the_brain_keeps_its_coordinates(data):
    tissue = domain(data / "ernie.xdmf").tissue()
    corners = tissue.points[tissue.cells] - [-23, -23, 13]
    weights = np.linalg.solve(
        (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1), -corners[:, 0, :, None]
    )[..., 0]
    assert ((weights.min(axis=1) >= 0) & (weights.sum(axis=1) <= 1)).sum() == 1


@pytest.mark.parametrize("name", ["brain_tumour_label.nrrd", "breast_tumour_label.nrrd"])
def test_a_real_label_overlays_its_scan(data, name):
    import nrrd

    voxels, header = nrrd.read(str(data / name))
    centre = (
        header["space origin"] + np.argwhere(voxels == 1).mean(axis=0) @ header["space directions"]
    )
    voxel = np.linalg.norm(header["space directions"], axis=1).min()
    assert centre_of_mass(domain(data / name).tissue()) == approx(centre, abs=voxel / 2)


def test_the_branching_airways_are_refused(data):
    assert "branch points" in refusal(data / "airways_branching.vtu")


def test_the_defective_surface_is_repaired_with_a_warning(data, caplog):
    import pyvista

    volume = cell_measures(ft.MeshFile(data / DEFECTIVE, mesh_size=3).tissue()).sum()
    assert "repaired" in caplog.text
    assert volume == approx(pyvista.read(data / DEFECTIVE).volume, rel=SURFACE)


RUN_ALL = """
import json, sys
import fem_tumour as ft
from fem_tumour.parallel import world
found = {}
for name in sys.argv[1:]:
    result = ft.simulate(ft.TumourImmune(xi=20), ft.MeshFile(name), end=0.1, save_every=0.1, quiet=True)
    found[name] = result.summary
if world().rank == 0:
    print(json.dumps(found))
"""


def test_the_papers_model_runs_on_every_real_file_on_one_and_two_ranks(data, tmp_path):
    for name in MEASURES:
        tissue = domain(data / name).tissue()
        scale = 8 / cell_measures(tissue).sum() ** (1 / tissue.dimension)
        write_mesh(replace(tissue, points=tissue.points * scale), tmp_path / f"{name}.msh")
    names = [f"{name}.msh" for name in MEASURES]
    one, two = (
        json.loads(succeeded(python("-c", RUN_ALL, *names, ranks=n, cwd=tmp_path)).stdout)
        for n in (1, 2)
    )
    for name in names:
        for species in "uvw":
            serial, parallel = (run[name]["species"][species] for run in (one, two))
            assert min(serial["lowest"], parallel["lowest"]) >= 0, name
            assert max(serial["balance"], parallel["balance"]) < 1e-6, name
            assert parallel["mass"] == approx(serial["mass"], rel=1e-5), name


@pytest.mark.parametrize(
    "name, eigenvalue", [("heart_slivers.vtu", 0.99565), ("sphere_surface.msh", 2)]
)
def test_pure_diffusion_decays_at_the_first_eigenvalue(data, name, eigenvalue):
    model = ft.Model({"c": {"diffusion": 1}})
    end = 12 / eigenvalue if name.startswith("heart") else 3
    start = {"c": "10 + x + y + z"}
    result = ft.simulate(
        model,
        domain(data / name),
        initial=start,
        end=end,
        save_every=end / 6,
        solver=ft.Solver(rtol=1e-7),
        quiet=True,
    )
    frames = result.frames("c")[-2:]
    norms = np.sqrt(
        (frames - np.average(frames, axis=1, weights=result.volumes)[:, None]) ** 2 @ result.volumes
    )
    assert np.log(norms[0] / norms[1]) / (end / 6) == approx(eigenvalue, rel=0.05)
