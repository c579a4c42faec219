"""`fem-tumour stability`: its document, its verdicts, its picture and its refusals."""

import json
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from command_in_process import cli_in_process
from pytest import approx
from running import ROOT, cli, execute, refused, succeeded
from theory import (
    BASE,
    BISTABLE,
    NEAR_ZERO,
    PHYSICAL,
    STATE,
    TURING,
    XI_C,
    growth,
    interval_modes,
    scanned_onset,
)

import fem_tumour as ft
from fem_tumour import stability_document
from fem_tumour.case.reading import read_case
from fem_tumour.plotting.dispersion import plot_dispersion
from fem_tumour.prediction.analysis import analyse
from fem_tumour.prediction.document import document_of
from fem_tumour.prediction.wording import verdict_text

LINE = {"shape": "interval", "size": 10}
FISHER = {"n": {"diffusion": 1, "reaction": "n*(1 - n)"}}


def case_of(**tables):
    return read_case({"domain": LINE} | tables, ROOT)


@pytest.fixture
def write(tmp_path):
    """Writes a case file, on the paper's interval unless it is given a domain."""

    def written(**tables):
        (tmp_path / "case.toml").write_text(tomli_w.dumps({"domain": LINE} | tables))
        return tmp_path / "case.toml"

    return written


def test_the_json_document_of_the_baseline(write):
    file = write(domain=LINE | {"cells": 32}, time={"end": 1}, solver={"rtol": 1e-4})
    done = cli_in_process("stability", file, "--json", "--set", "parameters.xi=1.6*xi_c")
    document = json.loads(succeeded(done).stdout)
    assert document["parameters"] == approx(BASE | {"xi": 1.6 * XI_C})
    free, mixed = document["equilibria"]

    assert (free["kind"], free["stable_without_space"]) == ("tumour-free", False)
    assert free["onset"] is None
    assert free["control_index"] == approx(1 / 3)
    assert (free["invasion_rate"], free["growth"]) == approx((2 / 3, 2 / 3))
    assert free["modes"][-1]["growth"] < 0 < free["modes"][-2]["growth"]

    assert (mixed["kind"], mixed["stable_without_space"]) == ("coexistence", True)
    assert mixed["state"] == approx(dict(zip("uvw", STATE)))
    assert mixed["dominant"]["index"] == 6

    onset = mixed["onset"]
    assert onset["value"] == approx(XI_C)
    assert (onset["mu"], onset["frequency"]) == approx((np.pi**2 / 4, 0.98939487))
    assert (onset["kind"], onset["index"]) == ("oscillatory", 5)
    assert onset["discrete"]["value"] == approx(12.47537)
    assert onset["all_wavenumbers"]["value"] == approx(12.473807886)
    assert onset["routh_hurwitz"] == approx({"a1": 4.78228671, "a2": 0.97890221, "a3": 4.68139102})

    rates = growth(document["parameters"], STATE, interval_modes(10, 20))
    assert [mode["mu"] for mode in mixed["modes"]] == approx(interval_modes(10, 20))
    assert [mode["growth"] for mode in mixed["modes"]] == approx(rates)
    assert mixed["growth"] == approx(rates.max())


@pytest.mark.parametrize("xi", [0, 40])
def test_the_modes_of_a_large_domain_pass_the_onset_and_the_band(xi):
    mixed = stability_document(ft.Case(ft.TumourImmune(xi=xi), ft.Interval(500)))["equilibria"][1]
    mu = [mode["mu"] for mode in mixed["modes"]]
    assert mu == approx(interval_modes(500, len(mu)))
    assert mu[-1] > mixed["onset"]["mu"] > 2.3

    p = BASE | {"xi": xi}
    assert growth(p, STATE, mu[-1]) < 0
    assert mixed["growth"] == approx(growth(p, STATE, interval_modes(500, 2000)).max())


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            {"parameters": {"xi": 20}},
            ["A pattern forms", "wavelength 3.333", "xi_c = 12.4787", "1.6 times"],
        ),
        ({}, ["No pattern forms", "oscillatory", "grows at the rate 0.6667"]),
        ({"parameters": {"sigma0": 0.6}}, ["no coexistence state", "shrinks at the rate 1."]),
        ({"parameters": {"sigma0": 0.3}}, ["does not decide", "marginal"]),
        ({"parameters": {"alpha": 0, "gamma": 0}}, ["no onset", "no xi from 0 upward"]),
        ({"parameters": TURING}, ["A pattern forms", "Diffusion alone"]),
        ({"parameters": TURING, "domain": LINE | {"size": 0.1}}, ["this domain has no mode in it"]),
        ({"parameters": NEAR_ZERO}, ["2 stable coexistence states", "State 1.", "State 3."]),
        ({"parameters": BISTABLE, "stability": {"equilibrium": 1}}, ["unstable without space"]),
        ({"stability": {"range": [0, 5]}}, ["no xi from 0 to 5"]),
        (
            {"physical": PHYSICAL, "domain": LINE | {"size": 20}},
            ["chi_c = 0.998294 mm^2", "8 mm", "xi = 17.5"],
        ),
        ({"species": FISHER}, ["No pattern forms", "may be incomplete", "stability.parameter"]),
        (
            {"species": {"n": {"diffusion": 1}}},
            ["No uniform equilibrium was found", "stability.guess = { n = 1 }"],
        ),
        ({"species": {"n": {"reaction": "n*(1 - n)"}}}, ["however short"]),
        ({"events": [{"at": 1, "set": {"u": "u/2"}}]}, ["events are left out"]),
    ],
)
def test_every_outcome_has_a_verdict_a_document_and_a_picture(tables, words):
    analysis = analyse(case_of(**tables))
    text = " ".join(verdict_text(analysis).split())
    assert all(word in text for word in words), text
    document = json.loads(json.dumps(document_of(analysis), allow_nan=False))
    assert bool(plot_dispersion(analysis).axes) == bool(document["equilibria"])


def test_no_coexistence_state_is_an_answer_and_no_error(write, tmp_path):
    file = write(parameters={"sigma0": 0.6})
    done = succeeded(cli("stability", file, "--plot", tmp_path / "rates.png"))
    assert "no coexistence state" in done.stdout
    assert not done.stderr
    assert (tmp_path / "rates.png").read_bytes().startswith(b"\x89PNG")


def test_the_picture_shows_the_growth_of_each_wavenumber():
    k, rates = plot_dispersion(case_of(parameters={"xi": 20})).axes[0].lines[0].get_data()
    assert rates == approx(growth(BASE | {"xi": 20}, STATE, k**2))
    assert rates[-1] < 0 < rates.max()


def test_another_model_gets_its_onset_in_the_named_parameter():
    species = {
        "n": FISHER["n"] | {"taxis": {"c": "chi"}},
        "c": {"diffusion": 1, "reaction": "n - c"},
    }
    case = case_of(
        species=species,
        parameters={"chi": "2*chi_c"},
        stability={"parameter": "chi", "range": [0, 20]},
        domain=LINE | {"size": "2*pi"},
    )
    document = stability_document(case)
    assert document["parameters"] == approx({"chi": 8})
    assert not document["complete"]

    empty, positive = document["equilibria"]
    assert empty["onset"] is None
    assert positive["onset"]["value"] == approx(4, rel=1e-10)


def test_a_mesh_file_is_analysed_once_under_mpirun(write):
    domain = {"file": str(ROOT / "meshes" / "lobed_section.msh"), "scale": 0.2}
    file = write(domain=domain, parameters={"d1": 1})
    done = succeeded(cli("stability", file, "--json", ranks=2, timeout=120))

    mixed = json.loads(done.stdout)["equilibria"][1]
    mu = [mode["mu"] for mode in mixed["modes"]]
    assert len(mu) == 20
    assert mixed["onset"]["value"] == approx(scanned_onset(BASE | {"d1": 1}, STATE, mu))


def test_bad_input_gets_one_message(write):
    done = cli_in_process("stability", write(parameters={"d2": "0.1 + t"}))
    refused(done, "case.toml", "parameters.d2 varies in time")

    done = cli_in_process("stability", write(stability={"equilibrium": 7}))
    refused(done, "stability.equilibrium = 7", "1 is coexistence")

    done = cli_in_process("stability", write(), "--plot", "rates.txt")
    refused(done, "rates.txt", ".png")


def test_the_command_works_without_dolfinx_and_says_what_a_mesh_needs(write, tmp_path):
    solver_stack = ("dolfinx", "petsc", "slepc", "mpi4py", "basix", "ufl", "ffcx")
    packages = tmp_path / "packages"
    packages.mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if not any(word in entry.name for word in solver_stack):
            (packages / entry.name).symlink_to(entry)

    def bare(*words):
        """Python with only those packages."""
        command = [sys.executable, "-S", *map(str, words)]
        return execute(command, env={"PYTHONPATH": f"{ROOT}:{packages}"})

    assert "No module named" in bare("-c", "import mpi4py").stderr
    disk = write(domain={"shape": "disk", "radius": 5})
    assert "12.478513" in succeeded(bare("-m", "fem_tumour", "stability", disk)).stdout
    mesh = write(domain={"file": str(ROOT / "meshes" / "two_layers.msh")})
    refused(bare("-m", "fem_tumour", "stability", mesh), "modes of a mesh", "pip install")
