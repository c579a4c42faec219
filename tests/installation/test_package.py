"""The wheel, the starter case, and the files that describe an installation."""

import importlib.util
import json
import re
import tomllib
import zipfile

import pytest
from cases import summary_of
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from running import ROOT, cli, python, refused, succeeded

import fem_tumour as ft

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
# The unpacked wheel, with neither the checkout nor the solver's packages in reach.
WITHOUT_SOLVER = """
import sys
sys.path.insert(0, sys.argv.pop(1))
sys.modules.update(dict.fromkeys(["dolfinx", "petsc4py", "slepc4py", "mpi4py", "ufl", "basix", "ffcx"]))
from fem_tumour import cli
assert cli.__file__.startswith(sys.path[0])
sys.exit(cli.main())
"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """The wheel, unpacked."""
    home = tmp_path_factory.mktemp("wheel")
    isolation = ["--no-build-isolation"] if importlib.util.find_spec("hatchling") else []
    succeeded(python("-m", "pip", "wheel", "--no-deps", *isolation, "--wheel-dir", home, ROOT))
    with zipfile.ZipFile(next(home.glob("*.whl"))) as archive:
        archive.extractall(home / "site")
    return home / "site"


def test_the_wheel_holds_every_file_of_the_package_and_nothing_else(wheel):
    def files(home):
        paths = (
            path
            for path in (home / "fem_tumour").rglob("*")
            if path.is_file() and path.suffix != ".pyc"
        )
        return {path.relative_to(home) for path in paths}

    assert files(wheel) == files(ROOT)
    assert {".py", ".c", ".h", ".toml"} <= {path.suffix for path in files(wheel)}
    assert {path.name for path in wheel.iterdir()} == {
        "fem_tumour",
        f"fem_tumour-{ft.__version__}.dist-info",
    }


def test_without_dolfinx_stability_works_and_run_says_what_to_install(wheel, tmp_path):
    def bare(*words):
        return python("-c", WITHOUT_SOLVER, wheel, *words, cwd=tmp_path)

    succeeded(bare("init"))
    document = json.loads(succeeded(bare("stability", "tumour.toml", "--json")).stdout)
    (onset,) = (
        entry["onset"]["value"]
        for entry in document["equilibria"]
        if entry["kind"] == "coexistence"
    )
    assert document["parameters"]["xi"] == pytest.approx(1.4 * onset)
    (solver,) = PROJECT["optional-dependencies"]["dolfinx"]
    refused(bare("run", "tumour.toml", "--out", "out"), f"pip install {solver}", "conda install")
    assert not (tmp_path / "out").exists()


def test_the_starter_case_runs_without_a_warning_and_is_never_overwritten(tmp_path):
    case = tmp_path / "new folder" / "mine.toml"
    succeeded(cli("init", case))
    ft.run(ft.load_case(case, {"time.end": 0.5}), tmp_path / "out", quiet=True)
    assert (
        summary_of(tmp_path / "out")["status"] == "finished"
        and not summary_of(tmp_path / "out")["warnings"]
    )
    case.write_text("mine")
    refused(cli("init", case), "exists already")
    refused(cli("init", case / "inside.toml"), "cannot write")
    assert case.read_text() == "mine"


def test_the_lock_pins_every_requirement_and_names_no_host():
    text = (ROOT / "requirements.lock").read_text()
    pins = dict(line.split("==") for line in text.splitlines() if not line.startswith("#"))
    for line in sum(PROJECT["optional-dependencies"].values(), PROJECT["dependencies"]):
        wanted = Requirement(line)
        assert pins[canonicalize_name(wanted.name)] in wanted.specifier, "run `make lock`"
    assert "://" not in text


def test_the_conda_environment_lists_every_dependency():
    listed = re.findall(r"^  - (\S+)$", (ROOT / "environment.yml").read_text(), re.MULTILINE)
    in_pips_names = {
        entry.replace("python-gmsh", "gmsh").replace("matplotlib-base", "matplotlib")
        for entry in listed
    }
    assert set(PROJECT["dependencies"]) <= in_pips_names


def test_the_version_is_the_same_everywhere():
    assert PROJECT["version"] == ft.__version__
    assert f"\nversion: {ft.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
