"""What `make install` says on a system that lacks something.

It runs in a copy, and gets no further than its checks.
"""

import shutil
import sys

import pytest
from running import ROOT, execute, refused

TOOLS = ("bash", "cat", "cut", "dirname", "getconf", "grep", "id", "paste", "sed", "uname")


@pytest.fixture
def install(tmp_path):
    """The script on a PATH with no Python, no compiler and no apt-get."""
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    tools = tmp_path / "bin"
    tools.mkdir()
    for name in TOOLS:
        (tools / name).symlink_to(shutil.which(name))
    bare = {
        "PATH": tools,
        "HOME": tmp_path,
        "PYENV_ROOT": tmp_path / "pyenv",
        "PYTHON": "",
        "CC": "",
    }
    command = [tools / "bash", tmp_path / "scripts" / "install.sh", "dolfinx"]
    yield lambda **variables: execute(command, env=bare | variables)
    assert not (tmp_path / ".venv").exists()


def test_without_a_recent_python_it_says_how_to_get_one(install):
    refused(install(), "no Python 3.12", "uv python install 3.12", status=1)
    refused(install(PYTHON="/absent/python"), "PYTHON=/absent/python", status=1)


def test_it_finds_a_python_in_pyenv_and_names_the_missing_compiler(install, tmp_path):
    home = tmp_path / "pyenv" / "versions" / "3.12.1" / "bin"
    home.mkdir(parents=True)
    (home / "python3").symlink_to(sys.executable)
    refused(install(), "a C compiler", "sudo apt install gcc libc6-dev", status=1)
    refused(install(CC="absent-cc"), "CC=absent-cc", status=1)
