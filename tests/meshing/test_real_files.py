"""Meshes, surfaces and scans from other projects, against the measures that their sources give.

Those files are not in the repository, so each test has a sibling on generated stand-ins.
"""

import inspect
import json
from dataclasses import replace
from functools import cache

import nrrd
import numpy as np
import pytest
import pyvista
from meshing import stand_ins
from pytest import approx
from running import python, succeeded
from specimens import cell_measures, centre_of_mass, gmsh_session, info, refusal

import fem_tumour as ft
from fem_tumour.mesh.building import write_mesh

# The relative tolerance of the measure, by the kind of file.
MESH = 1e-6
SURFACE = 0.03
IMAGE = 0.05

REAL_FILES = {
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
STAND_INS = {
    "far.xdmf": (stand_ins.box_far_from_the_origin, MESH),
    "slivers.vtu": (stand_ins.slivers, MESH),
    "mixed.msh": (stand_ins.triangles_and_quadrilaterals, MESH),
    "disk.msh": (stand_ins.second_order_disk, MESH),
    "ball.msh": (stand_ins.second_order_ball, MESH),
    "crlf.msh": (stand_ins.regions_with_windows_line_ends, MESH),
    "binary_2.msh": (stand_ins.regions_in_binary_msh_2, MESH),
    "binary_4.msh": (stand_ins.regions_in_binary_msh_4, MESH),
    "sphere.msh": (stand_ins.unit_sphere_as_tissue, MESH),
    "ellipsoid.stl": (stand_ins.closed_surface, SURFACE),
    "label.nrrd": (stand_ins.label_in_thick_slices, IMAGE),
}
# The other surfaces and images get the default size, which takes seconds.
MESH_SIZES = {
    "lung_lobe.stl": 12,
    "brain_tumour_label.nrrd": 4,
    "ellipsoid.stl": 8,
    "label.nrrd": 3,
}


@cache
def domain(path):
    """Each file is read and meshed once."""
    return ft.MeshFile(path, mesh_size=MESH_SIZES.get(path.name))


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    """The folder of the stand-ins."""
    return tmp_path_factory.mktemp("stand_ins")


@pytest.fixture(scope="module", autouse=True)
def stand_in_measures(generated):
    return {name: write(generated / name) for name, (write, _) in STAND_INS.items()}


def check_measure(path, measure, tolerance):
    found = ft.mesh_info(domain(path))
    assert found["measure"] == approx(measure, rel=tolerance)
    is_new_mesh = tolerance > MESH
    if is_new_mesh:
        assert found["quality"]["min"] > 0.1


@pytest.mark.usefixtures("meshers_in_this_process")
@pytest.mark.parametrize("name", REAL_FILES)
def test_a_real_file_has_its_measure(data, name):
    check_measure(data / name, *REAL_FILES[name])


@pytest.mark.parametrize("name", STAND_INS)
def test_a_generated_file_has_its_measure(generated, stand_in_measures, name):
    _, tolerance = STAND_INS[name]
    check_measure(generated / name, stand_in_measures[name], tolerance)


def test_real_regions_and_boundaries_keep_their_names(data):
    regions = info(data / "two_regions_crlf.msh")["regions"]
    assert regions == approx({"poly_box": 0.04, "background": 0.96})
    assert len(info(data / "box_with_sphere_v22_binary.msh")["regions"]) == 2

    # This group holds only four of the six unit faces of the cube.
    with gmsh_session() as gmsh:
        gmsh.open(str(data / "cube_v41_binary.msh"))
        faces = len(gmsh.model.getEntitiesForPhysicalGroup(2, 1))
    assert info(data / "cube_v41_binary.msh")["boundaries"] == approx({"boundary": faces})


@pytest.mark.parametrize("name", ["crlf.msh", "binary_2.msh", "binary_4.msh"])
def test_generated_regions_and_boundaries_keep_their_names(generated, name):
    found = info(generated / name)
    assert found["regions"] == approx({"core": 1, "stroma": 2})
    assert found["boundaries"] == approx({"inlet": 1})


def count_tetrahedra_around(point, tissue):
    corners = tissue.points[tissue.cells] - point
    edges = corners[:, 1:] - corners[:, :1]
    barycentric = np.linalg.solve(edges.transpose(0, 2, 1), -corners[:, 0, :, None])[..., 0]
    return ((barycentric.min(axis=1) >= 0) & (barycentric.sum(axis=1) <= 1)).sum()


def test_the_brain_keeps_its_coordinates(data):
    assert count_tetrahedra_around([-23, -23, 13], domain(data / "ernie.xdmf").tissue()) == 1


def test_a_mesh_far_from_the_origin_keeps_its_coordinates(generated):
    assert count_tetrahedra_around([-23, -23, 13], domain(generated / "far.xdmf").tissue()) == 1


def check_label_overlays_scan(path):
    voxels, header = nrrd.read(str(path))
    directions = header["space directions"]
    centre = header["space origin"] + np.argwhere(voxels == 1).mean(axis=0) @ directions
    voxel_width = np.linalg.norm(directions, axis=1).min()
    assert centre_of_mass(domain(path).tissue()) == approx(centre, abs=voxel_width / 2)


@pytest.mark.parametrize("name", ["brain_tumour_label.nrrd", "breast_tumour_label.nrrd"])
def test_a_real_label_overlays_its_scan(data, name):
    check_label_overlays_scan(data / name)


def test_a_generated_label_overlays_its_scan(generated):
    check_label_overlays_scan(generated / "label.nrrd")


def test_the_branching_airways_are_refused(data):
    assert "branch points" in refusal(data / "airways_branching.vtu")


def test_a_generated_tree_is_refused(tmp_path):
    stand_ins.branching_lines(tmp_path / "tree.vtu")
    assert "branch points" in refusal(tmp_path / "tree.vtu")


@pytest.mark.usefixtures("meshers_in_this_process")
def test_the_defective_surface_is_repaired_with_a_warning(data, caplog):
    path = data / "tumour_surface_defective.ply"
    volume = cell_measures(ft.MeshFile(path, mesh_size=3).tissue()).sum()
    assert "repaired" in caplog.text
    assert volume == approx(pyvista.read(path).volume, rel=SURFACE)


@pytest.mark.usefixtures("meshers_in_this_process", "fewer_voxels")
def test_a_generated_defective_surface_is_repaired_with_a_warning(tmp_path, caplog):
    true_volume = stand_ins.defective_surface(tmp_path / "cubes.stl")
    volume = cell_measures(ft.MeshFile(tmp_path / "cubes.stl", mesh_size=0.4).tissue()).sum()
    assert "repaired by patching" in caplog.text
    assert volume == approx(true_volume, rel=SURFACE)


def species_summaries(files):
    """Of a short run of the paper's model on each mesh."""
    summaries = []
    for file in files:
        # The brain has more cells than all the others together, and this halves its steps.
        solver = ft.Solver(rtol=1e-3) if str(file).endswith("ernie.xdmf.msh") else ft.Solver()
        model = ft.TumourImmune(xi=20)
        mesh = ft.MeshFile(file)
        result = ft.simulate(model, mesh, end=0.1, save_every=0.1, solver=solver, quiet=True)
        summaries.append(result.summary["species"])
    return summaries


PRINT_SUMMARIES = f"""
import json, sys
import fem_tumour as ft
from fem_tumour.parallel import world
{inspect.getsource(species_summaries)}
summaries = species_summaries(sys.argv[1:])
if world().rank == 0:
    print(json.dumps(summaries))
"""


def check_runs_on_one_and_two_ranks(paths, folder):
    files = [folder / f"{path.name}.msh" for path in paths]
    for path, file in zip(paths, files):
        # Every tissue becomes about 8 across, whatever its unit.
        tissue = domain(path).tissue()
        scale = 8 / cell_measures(tissue).sum() ** (1 / tissue.dimension)
        write_mesh(replace(tissue, points=tissue.points * scale), file)

    on_one = species_summaries(files)
    on_two = json.loads(succeeded(python("-c", PRINT_SUMMARIES, *files, ranks=2)).stdout)
    for path, serial, parallel in zip(paths, on_one, on_two, strict=True):
        for name in "uvw":
            assert min(serial[name]["lowest"], parallel[name]["lowest"]) >= 0, path.name
            assert max(serial[name]["balance"], parallel[name]["balance"]) < 1e-6, path.name
            assert parallel[name]["mass"] == approx(serial[name]["mass"], rel=1e-5), path.name


@pytest.mark.long
def test_the_papers_model_runs_on_every_real_file_on_one_and_two_ranks(data, tmp_path):
    check_runs_on_one_and_two_ranks([data / name for name in REAL_FILES], tmp_path)


def test_the_papers_model_runs_on_every_generated_file_on_one_and_two_ranks(generated, tmp_path):
    check_runs_on_one_and_two_ranks([generated / name for name in STAND_INS], tmp_path)


def check_diffusion_decays_at(eigenvalue, path, end):
    """By the last of six intervals, only the slowest mode is left."""
    interval = end / 6
    result = ft.simulate(
        ft.Model({"c": {"diffusion": 1}}),
        domain(path),
        initial={"c": "10 + x + y + z"},
        end=end,
        save_every=interval,
        solver=ft.Solver(rtol=1e-7),
        quiet=True,
    )
    frames = result.frames("c")[-2:]
    departures = frames - np.average(frames, axis=1, weights=result.volumes)[:, None]
    before, after = np.sqrt(departures**2 @ result.volumes)
    assert np.log(before / after) / interval == approx(eigenvalue, rel=0.05)


@pytest.mark.parametrize(
    "name, eigenvalue, end",
    [("heart_slivers.vtu", 0.99565, 12 / 0.99565), ("sphere_surface.msh", 2, 3)],
    ids=["heart", "sphere"],
)
def test_pure_diffusion_decays_at_the_first_eigenvalue(data, name, eigenvalue, end):
    check_diffusion_decays_at(eigenvalue, data / name, end)


@pytest.mark.parametrize(
    "name, eigenvalue", [("slivers.vtu", (np.pi / stand_ins.BOX.max()) ** 2), ("sphere.msh", 2)]
)
def test_pure_diffusion_decays_at_the_first_eigenvalue_of_a_stand_in(generated, name, eigenvalue):
    check_diffusion_decays_at(eigenvalue, generated / name, end=3)
