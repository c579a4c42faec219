"""`domain.parallel`: every rank reads its own part of an XDMF file."""

import json
import shutil
from subprocess import CompletedProcess

import numpy as np
import pytest
from cases import saved
from meshing import stand_ins
from pytest import approx
from running import cli, python, refused, succeeded

import fem_tumour as ft
from fem_tumour.parallel import alone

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
# Several commands for one start of the ranks. For each, it prints every rank's status and errors.
RUN_COMMANDS = """
import contextlib, io, json, sys
from fem_tumour.cli import main
from fem_tumour.parallel import world

for command in sys.argv[1:]:
    with contextlib.redirect_stderr(io.StringIO()) as errors:
        with contextlib.redirect_stdout(io.StringIO()):
            status = main(command.split())
    outcomes = world().gather([status, errors.getvalue()])
    if world().rank == 0:
        print(json.dumps(outcomes))
"""


def write_tagged_cube(path):
    """The unit cube, with the regions 1 and 2 beside x = 0.5, and the boundary 7 at x = 0."""
    comm = alone()
    import dolfinx

    mesh = dolfinx.mesh.create_unit_cube(comm, 4, 3, 3)
    mesh.topology.create_connectivity(2, 3)
    cells = np.arange(mesh.topology.index_map(3).size_local, dtype=np.int32)
    is_far = dolfinx.mesh.compute_midpoints(mesh, 3, cells)[:, 0] > 0.5
    wall = dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x: x[0] == 0)
    all_tags = {
        "cells": dolfinx.mesh.meshtags(mesh, 3, cells, is_far.astype(np.int32) + 1),
        "facets": dolfinx.mesh.meshtags(mesh, 2, wall, np.full_like(wall, 7)),
    }
    with dolfinx.io.XDMFFile(comm, path, "w") as file:
        file.write_mesh(mesh)
        for name, tags in all_tags.items():
            tags.name = name
            file.write_meshtags(tags, mesh.geometry)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The same case in three folders, with an HDF5 file that is whole, cut short and absent."""
    folder = tmp_path_factory.mktemp("parallel_reading")
    (folder / "whole").mkdir()
    write_tagged_cube(folder / "whole/cube.xdmf")
    saved(folder / "whole", CASE)

    cut = shutil.copytree(folder / "whole", folder / "cut") / "cube.h5"
    cut.write_bytes(cut.read_bytes()[:3000])
    absent = shutil.copytree(folder / "whole", folder / "absent") / "cube.h5"
    absent.unlink()
    return folder


@pytest.fixture(scope="module")
def serial(folder):
    """The run on one rank, from the file read as a whole."""
    case = ft.load_case(folder / "whole/input.toml", {"domain.parallel": False, "time.end": 2})
    return ft.run(case, quiet=True)


@pytest.fixture(scope="module")
def on_two_ranks(folder, serial):
    """The outcome in each folder. In `whole`, it resumes a run of three ranks.

    The serial run goes first, so that no rank spins while another compiles.
    """
    succeeded(cli("run", "whole/input.toml", "--out", "whole/out", ranks=3, cwd=folder))
    commands = {
        "whole": "run whole/input.toml --out whole/out --resume --set time.end=2",
        "cut": "run cut/input.toml --out cut/out",
        "absent": "run absent/input.toml --out absent/out",
    }
    job = succeeded(python("-c", RUN_COMMANDS, *commands.values(), ranks=2, cwd=folder))

    outcomes = {}
    for name, line in zip(commands, job.stdout.splitlines(), strict=True):
        (status, errors), (other_status, other_errors) = json.loads(line)
        assert status == other_status
        outcomes[name] = CompletedProcess(commands[name], status, stderr=errors + other_errors)
    return outcomes


def test_a_mesh_read_by_all_ranks_gives_the_same_run_and_resumes_on_another_number(
    folder, serial, on_two_ranks
):
    succeeded(on_two_ranks["whole"])
    parallel = ft.load_result(folder / "whole/out")
    assert parallel.frames("c") == approx(serial.frames("c"), abs=1e-3)

    # An influx of 0.5 through an area of 4, for a time of 2.
    masses = parallel.diagnostics["c_mass"]
    assert masses[-1] - masses[0] == approx(0.5 * 4 * 2, rel=1e-4)
    assert parallel.regions["2"].tolist() == (parallel.centroids[:, 0] > 1).tolist()


def test_a_damaged_hdf5_file_is_refused_by_all_ranks(on_two_ranks):
    refused(on_two_ranks["cut"], "cube.xdmf", "damaged")


def test_a_missing_hdf5_file_is_refused_by_all_ranks(on_two_ranks):
    refused(on_two_ranks["absent"], "cube.h5", "missing")


def check_refused_as_compressed(path):
    with pytest.raises(ft.InputError, match="is compressed"):
        ft.simulate(ft.TumourImmune(), ft.MeshFile(path, parallel=True), end=1)


def test_a_compressed_file_is_refused(data):
    check_refused_as_compressed(data / "ernie.xdmf")


def test_a_generated_compressed_file_is_refused(tmp_path):
    stand_ins.box_far_from_the_origin(tmp_path / "box.xdmf")
    check_refused_as_compressed(tmp_path / "box.xdmf")
