"""The wheel, the starter case, and the files that describe an installation."""

import importlib.util
import json
import os
import re
import tomllib
import venv
import zipfile

import pytest
from cases import summary_of
from command_in_process import cli_in_process
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from running import ROOT, python, refused, succeeded

import fem_tumour as ft

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
# The unpacked wheel, with neither the checkout nor the solver's packages in reach.
WITHOUT_SOLVER = """
import sys
sys.path.insert(0, sys.argv.pop(1))
for name in ("dolfinx", "petsc4py", "slepc4py", "mpi4py", "ufl", "basix", "ffcx"):
    sys.modules[name] = None
from fem_tumour import cli
assert cli.__file__.startswith(sys.path[0])
sys.exit(cli.main())
"""
USERS_SCRIPT = """\
import fem_tumour as ft
result = ft.simulate(ft.TumourImmune(), ft.Interval(10, cells=8), end=1)
reveal_type(result)
ft.simulate(ft.TumourImmune(), ft.Interval(10, cells=8), end=1, save_evry=1)
ft.simulat
ft.stability.onsett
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


def package_files(home):
    paths = (home / "fem_tumour").rglob("*")
    return {path.relative_to(home) for path in paths if path.is_file() and path.suffix != ".pyc"}


def test_the_wheel_holds_every_file_of_the_package_and_nothing_else(wheel):
    assert package_files(wheel) == package_files(ROOT)
    assert {".py", ".c", ".h", ".toml"} <= {path.suffix for path in package_files(wheel)}
    assert (wheel / "fem_tumour" / "py.typed").is_file()

    top_level = {path.name for path in wheel.iterdir()}
    assert top_level == {"fem_tumour", f"fem_tumour-{ft.__version__}.dist-info"}


def test_mypy_sees_the_real_signatures_and_rejects_misspelt_names(wheel, tmp_path, monkeypatch):
    # In an environment with the wheel alone, mypy spends no time on NumPy and the rest.
    venv.create(tmp_path / "bare", symlinks=True)
    (site_packages,) = tmp_path.glob("bare/lib/*/site-packages")
    (site_packages / "wheel.pth").write_text(str(wheel))
    monkeypatch.delenv("PYTHONPATH", raising=False)
    (tmp_path / "script.py").write_text(USERS_SCRIPT)

    options = ["--python-executable", tmp_path / "bare/bin/python", "--cache-dir", os.devnull]
    done = python("-m", "mypy", *options, "script.py", cwd=tmp_path)

    assert re.search(r'script.py:3: note: Revealed type is "fem_tumour\..*\.Result"', done.stdout)
    assert 'script.py:4: error: Unexpected keyword argument "save_evry"' in done.stdout
    assert 'script.py:5: error: Module has no attribute "simulat"' in done.stdout
    assert 'script.py:6: error: Module has no attribute "onsett"' in done.stdout
    assert done.stdout.count("error:") == 3, done.stdout


def test_without_dolfinx_stability_works_and_run_says_what_to_install(wheel, tmp_path):
    def bare(*words):
        return python("-c", WITHOUT_SOLVER, wheel, *words, cwd=tmp_path)

    succeeded(bare("init", "turing-spots"))
    assert "onset" in succeeded(bare("stability", "turing-spots.toml")).stdout

    succeeded(bare("init"))
    document = json.loads(succeeded(bare("stability", "tumour.toml", "--json")).stdout)
    (state,) = (entry for entry in document["equilibria"] if entry["kind"] == "coexistence")
    assert document["parameters"]["xi"] == pytest.approx(1.4 * state["onset"]["value"])

    (solver,) = PROJECT["optional-dependencies"]["dolfinx"]
    refused(bare("run", "tumour.toml", "--out", "out"), f"pip install {solver}", "conda install")
    assert not (tmp_path / "out").exists()


def test_the_starter_case_runs_without_a_warning_and_is_never_overwritten(tmp_path):
    case = tmp_path / "new folder" / "mine.toml"
    succeeded(cli_in_process("init", case))
    ft.run(ft.load_case(case, {"time.end": 0.5}), tmp_path / "out", quiet=True)
    summary = summary_of(tmp_path / "out")
    assert summary["status"] == "finished"
    assert not summary["warnings"]

    case.write_text("mine")
    refused(cli_in_process("init", case), "exists already")
    refused(cli_in_process("init", case / "inside.toml"), "cannot write")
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
    without_markers = {line.partition(";")[0] for line in PROJECT["dependencies"]}
    assert without_markers <= in_pips_names


def test_the_version_is_the_same_everywhere():
    assert PROJECT["version"] == ft.__version__
    assert f"\nversion: {ft.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
