import pytest
from cases import saved, settings
from running import cli, python, refused, succeeded

import fem_tumour as ft

WRITE = """
from mpi4py import MPI
import dolfinx, numpy as np
mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 4, 3, 3)
mesh.topology.create_connectivity(2, 3)
cells = np.arange(mesh.topology.index_map(3).size_local, dtype=np.int32)
sides = (dolfinx.mesh.compute_midpoints(mesh, 3, cells)[:, 0] > 0.5).astype(np.int32) + 1
wall = dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x: x[0] == 0)
with dolfinx.io.XDMFFile(mesh.comm, "cube.xdmf", "w") as file:
    file.write_mesh(mesh)
    for name, tags in (("cells", (3, cells, sides)), ("facets", (2, wall, np.full_like(wall, 7)))):
        tags = dolfinx.mesh.meshtags(mesh, *tags)
        tags.name = name
        file.write_meshtags(tags, mesh.geometry)
"""
CASE = """
[species.c]
diffusion = "D"
[parameters]
D = { 1 = 1, 2 = 0.1 }
[boundary.7]
c = { influx = 0.5 }
[domain]
file = "cube.xdmf"
scale = 2
parallel = true
[initial]
c = "random()"
[time]
end = 1
save_every = 1
"""


def test_a_mesh_read_by_all_ranks_gives_the_same_run_and_resumes_on_another_number(tmp_path):
    succeeded(python("-c", WRITE, cwd=tmp_path))
    case, out = saved(tmp_path, CASE), tmp_path / "out"
    succeeded(cli("run", case, "--out", out, ranks=3))
    succeeded(cli("run", case, "--out", out, "--resume", *settings("time.end=2"), ranks=2))
    shared, whole = (
        ft.load_result(out),
        ft.run(ft.load_case(case, {"domain.parallel": False, "time.end": 2}), quiet=True),
    )
    assert shared.frames("c") == pytest.approx(whole.frames("c"), abs=1e-3)
    assert shared.diagnostics["c_mass"][-1] - shared.diagnostics["c_mass"][0] == pytest.approx(
        0.5 * 4 * 2, rel=1e-4
    )
    assert shared.regions["2"].tolist() == (shared.centroids[:, 0] > 1).tolist()

    (tmp_path / "cube.h5").write_bytes((tmp_path / "cube.h5").read_bytes()[:3000])
    refused(cli("run", case, "--out", tmp_path / "damaged", ranks=2), "cube.xdmf", "damaged")
    (tmp_path / "cube.h5").unlink()
    refused(cli("run", case, "--out", tmp_path / "missing", ranks=2), "cube.h5", "missing")


def test_a_compressed_file_is_refused(data):
    with pytest.raises(ft.InputError, match="compressed"):
        ft.simulate(ft.TumourImmune(), ft.MeshFile(data / "ernie.xdmf", parallel=True), end=1)
