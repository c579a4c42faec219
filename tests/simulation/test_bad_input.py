"""Bad input to `fem-tumour run` gets one message and status 2, and leaves no folder."""

from subprocess import CompletedProcess

import pytest
from cases import saved
from running import cli, python, refused, succeeded

# A setting, and the words that its message must hold.
ON_TWO_RANKS = {
    "parameters.beta=x-1": ["parameters.beta", "positive"],
    "initial.u=3.8-x": ["initial.u", "negative", "x = 3.833"],
    'domain={file="absent.msh"}': ["absent.msh"],
    "domain.cells=[1,1]": ["1 cells for 2 ranks"],
    "solver.petsc.pc_type=nonsense": ["nonsense"],
}
# Runs the command with each setting. All ranks add their standard error and status to its files.
SCRIPT = """
import os, sys
from fem_tumour.cli import main

launchers_stderr = os.dup(2)
for number, setting in enumerate(sys.argv[1:]):
    with open(f"{number}.stderr", "a") as stderr, open(f"{number}.status", "a") as statuses:
        os.dup2(stderr.fileno(), 2)
        status = main(["run", "input.toml", "--out", f"new{number}/out", "--set", setting])
        os.dup2(launchers_stderr, 2)
        print(status, file=statuses)
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder in which one launch of two ranks has tried every setting."""
    home = tmp_path_factory.mktemp("refusals")
    saved(home)
    succeeded(python("-c", SCRIPT, *ON_TWO_RANKS, ranks=2, cwd=home))
    return home


@pytest.mark.parametrize(
    ("setting", "words", "ranks"),
    [
        ("solver.rtoll=1e-3", ["solver.rtoll", "rtol?"], 2),
        ("solver.dt=0.1", ["solver.dt does nothing"], 1),
        ("parameters.delta=0", ["parameters.delta", "positive"], 1),
    ],
)
def test_a_bad_case_gets_one_message_and_leaves_no_folder(tmp_path, setting, words, ranks):
    out = tmp_path / "new" / "out"
    refused(cli("run", saved(tmp_path), "--out", out, "--set", setting, ranks=ranks), *words)
    assert not out.parent.exists()


@pytest.mark.parametrize(("number", "setting"), list(enumerate(ON_TWO_RANKS)))
def test_so_does_one_that_two_ranks_refuse_during_the_set_up(home, number, setting):
    statuses = (home / f"{number}.status").read_text().split()
    stderr = (home / f"{number}.stderr").read_text()
    assert len(statuses) == 2
    for status in statuses:
        refused(CompletedProcess(setting, int(status), "", stderr), *ON_TWO_RANKS[setting])
    assert not (home / f"new{number}").exists()
