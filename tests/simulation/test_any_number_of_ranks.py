"""A run gives the same fields on any number of ranks, and every rank gets all of them."""

import json

import numpy as np
import pytest
from cases import BALL, GRID, saved, settings
from running import python, succeeded

import fem_tumour as ft

UFL = {"solver.assembly": "ufl", "solver.method": "bdf2", "solver.dt": 0.05, "time.end": 0.5}
# The case's text, its overrides, and the numbers of ranks.
RUNS = {
    "tetrahedra": (BALL, {}, (2, 3)),
    "ufl": (BALL, UFL, (2, 3)),
    "euler": (BALL, {"solver.method": "euler", "time.end": 0.5}, (2, 3)),
    "stencil": (GRID, {"solver.method": "auto"}, (2, 4)),
}
# Runs each command. On two ranks, each then saves what it gets of a run in memory.
SCRIPT = """
import json, sys
import numpy as np
import fem_tumour as ft
from fem_tumour.cli import main
from mpi4py import MPI

for words in json.loads(sys.argv[1]):
    assert main(words) == 0

if MPI.COMM_WORLD.size == 2:
    result = ft.run("stencil/input.toml", quiet=True)
    np.save(f"rank{MPI.COMM_WORLD.rank}.npy", np.vstack([result.frames("v"), result.centroids.T]))
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder with NAME/input.toml and NAME/RANKS. One launch serves each number of ranks."""
    home = tmp_path_factory.mktemp("ranks")
    commands = {2: [], 3: [], 4: []}
    for name, (text, overrides, rank_counts) in RUNS.items():
        (home / name).mkdir()
        case = saved(home / name, text)
        options = settings(*(f"{key}={value}" for key, value in overrides.items()))
        for ranks in rank_counts:
            commands[ranks].append(["run", str(case), "--out", f"{name}/{ranks}", *options])

    for ranks, lines in commands.items():
        succeeded(python("-c", SCRIPT, json.dumps(lines), ranks=ranks, cwd=home))
    return home


@pytest.mark.parametrize("name", RUNS)
def test_any_number_of_ranks_gives_the_same_fields(home, name):
    _, overrides, rank_counts = RUNS[name]
    serial = ft.run(ft.load_case(home / name / "input.toml", overrides), quiet=True)

    for ranks in rank_counts:
        parallel = ft.load_result(home / name / str(ranks))
        assert parallel.summary["ranks"] == ranks
        assert parallel.summary["method"] == serial.summary["method"]
        # These two start from random draws.
        for species in "uw":
            assert np.array_equal(parallel.frame(0)[species], serial.frame(0)[species])
        for species in "uvw":
            assert parallel.frames(species) == pytest.approx(serial.frames(species), abs=100 * 1e-5)


def test_a_script_under_mpirun_gets_the_whole_result_on_every_rank(home):
    serial = ft.run(home / "stencil" / "input.toml", quiet=True)
    expected = np.vstack([serial.frames("v"), serial.centroids.T])
    for rank in range(2):
        assert np.load(home / f"rank{rank}.npy") == pytest.approx(expected, abs=1e-3)
