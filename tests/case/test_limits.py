"""Inputs of absurd size are refused at once, in little memory. Large but sensible ones are read."""

import resource
from subprocess import CompletedProcess

import pytest
from running import python, refused, succeeded

import fem_tumour as ft

DOMAIN = 'domain = { shape = "box", size = [1, 1, 1], cells = [2, 2, 2] }\n'
TIME = "time.end = 1\n"
DOUBLING = "\n".join(f'parameters.p{i} = "p{i + 1} + p{i + 1}"' for i in range(200))
CHAIN = "\n".join(f'parameters.p{i} = "sin(p{i + 1})"' for i in range(5000))
# Each case file, and words that its refusal must hold.
ABSURD = {
    "mesh_size": (
        TIME + 'domain = { shape = "ball", radius = 1, mesh_size = 1e-9 }',
        "1.99e+28 cells",
    ),
    "cells": (TIME + DOMAIN.replace("2", "100000"), "1e+15 cells"),
    "frames": (DOMAIN + TIME + "time.save_every = 1e-12", "1e+12 frames"),
    "steps": (DOMAIN + TIME + 'solver = { method = "bdf2", dt = 1e-15 }', "1e+15 steps"),
    "power": (DOMAIN + TIME + 'parameters.xi = "9**9**9"', "10^3.697e+08"),
    "brackets": (
        DOMAIN + TIME + f'parameters.xi = "{"(" * 100_000}1{")" * 100_000}"',
        "EXPRESSION_DEPTH",
    ),
    "terms": (DOMAIN + TIME + f'parameters.xi = "{"x+" * 2_000_000}1"', "EXPRESSION_SIZE"),
    "doubling": (
        DOMAIN + TIME + f'parameters.xi = "p0"\n{DOUBLING}\nparameters.p200 = "x"',
        "EXPRESSION_SIZE",
    ),
    "chain": (
        DOMAIN + TIME + f'parameters.xi = "p0"\n{CHAIN}\nparameters.p5000 = "x"',
        "EXPRESSION_DEPTH",
    ),
    "nested lists": (DOMAIN + TIME + f"parameters.xi = {'[' * 100_000}", "too large"),
    "nested tables": (DOMAIN + TIME + f"parameters.xi{'.a' * 3000} = 1", "too large"),
    "long key": (DOMAIN + TIME + f"parameters.xi{'.a' * 300_000} = 1", "too large"),
    "digits": (DOMAIN + TIME + f"parameters.xi = {'9' * 100_000}", "too large"),
    "open quotes": (DOMAIN + TIME + "“a" * 300_000, "line 3"),
    "jumps": (
        DOMAIN + TIME + 'parameters.sigma0 = "sin(1e12*t) > 0"\ninitial = { u = 1, v = 1, w = 1 }',
        "switches",
    ),
}


# `fem-tumour run` in each of the folders. Each run is a process of its own, with its own allowance
# of memory and processor time, but they are forked from one that has done the imports.
RUN_IN_EACH_FOLDER = """
import os, pathlib, sys
import fem_tumour.simulation
from fem_tumour.cli import main

for folder in map(pathlib.Path, sys.argv[1:]):
    if os.fork() == 0:
        os.chdir(folder)
        os.dup2(os.open("stderr", os.O_WRONLY | os.O_CREAT), sys.stderr.fileno())
        os._exit(main(["run", "case.toml", "--out", "out"]))
    _, status = os.wait()
    (folder / "status").write_text(str(os.waitstatus_to_exitcode(status)))
"""


def cap_memory_and_time():
    resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (15, 15))


@pytest.fixture(scope="module")
def absurd_runs(tmp_path_factory):
    """For each absurd case, the folder in which the command has been run on it."""
    folders = {kind: tmp_path_factory.mktemp("absurd") for kind in ABSURD}
    for kind, (text, _) in ABSURD.items():
        (folders[kind] / "case.toml").write_text(text)
    succeeded(python("-c", RUN_IN_EACH_FOLDER, *folders.values(), preexec_fn=cap_memory_and_time))
    return folders


@pytest.mark.parametrize("kind", ABSURD)
def test_an_absurd_size_is_refused_under_a_memory_cap(absurd_runs, kind):
    _, estimate = ABSURD[kind]
    folder = absurd_runs[kind]
    status = int((folder / "status").read_text())
    stderr = (folder / "stderr").read_text()

    refused(CompletedProcess("fem-tumour run", status, stderr=stderr), estimate)
    assert len(stderr) < 1000
    assert not (folder / "out").exists()


def test_a_year_of_daily_doses_is_within_the_limits():
    doses = " + ".join(f"0.1*pulse(t, {day}, {day}.05)" for day in range(365))
    formula = ft.TumourImmune(sigma0=doses).parameters["sigma0"]
    assert formula.evaluate({"t": 200.01}) == 0.1
    assert formula.evaluate({"t": 200.1}) == 0


def test_a_limit_can_be_raised(monkeypatch):
    def case():
        return ft.Case(ft.TumourImmune(), ft.Interval(1, 4), end=1, save_every=5e-6)

    with pytest.raises(ft.InputError, match="FEM_TUMOUR_MAX_FRAMES"):
        case()
    monkeypatch.setenv("FEM_TUMOUR_MAX_FRAMES", "1e6")
    assert len(case().saved_times) == 200_001
