"""Each demo runs at a small size, and gives a number that is known by another way."""

import re
import tomllib

import numpy as np
import pytest
from command_in_process import cli_in_process
from PIL import Image
from running import ROOT, python, succeeded
from scipy.integrate import simpson
from theory import BASE, STATE, XI_C, growth, interval_modes
from true_solutions import true_frames

import fem_tumour as ft
from fem_tumour.diagnostics import verdict

from .cartesian_scheme import evolved, reactions

DEMOS = ROOT / "demos"


@pytest.fixture
def script(run_demo, tmp_path):
    """Runs a script, and gives its result and what it printed."""

    def run(name):
        printed = run_demo(name)
        return ft.load_result(tmp_path), printed

    return run


def case_file(name, overrides):
    return ft.run(ft.load_case(DEMOS / name, overrides), quiet=True)


def numbers(text):
    return [float(word) for word in re.findall(r"-?\d+(?:\.\d+)?(?:e[+-]\d+)?", text)]


def fields_of(result, frame=-1):
    return np.array(list(result.frame(frame).values()))


def pattern_error(found, expected):
    """Relative to the pattern's own size, so that a uniform answer would be wholly wrong."""
    return max(
        np.linalg.norm(field - reference) / np.linalg.norm(reference - reference.mean())
        for field, reference in zip(found, np.reshape(expected, (3, -1)))
    )


def true_error(found, expected):
    return max(np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1))


def is_a_picture(path):
    return np.asarray(Image.open(path).convert("L")).std() > 20


def test_waves_follow_the_equations():
    result = case_file("waves_1d.toml", {"domain.cells": 64, "time.end": 25, "time.save_every": 25})
    assert np.ptp(result["v"]) > 0.5

    u, v, w = STATE
    start = {"u": f"{u}*(1 + 0.001*cos(6*pi*x/10))", "v": v, "w": w}
    _, truth = true_frames(start, 1.6 * XI_C, [10], [64], 25, 25, modes=256, dt=0.01)
    assert true_error(fields_of(result), truth) < 0.02


def test_growth_demo_prints_the_rate_of_linear_theory(script):
    result, printed = script("growth_1d.py")
    assert numbers(printed)[:2] == pytest.approx([XI_C, 4], abs=1e-4)

    (mode_6,) = (numbers(line) for line in printed.splitlines() if line.split()[0] == "6")
    eigenvalue_on_the_grid = (2 * 64 / 10 * np.sin(6 * np.pi / 128)) ** 2
    expected = growth(BASE | {"xi": 1.6 * XI_C}, STATE, eigenvalue_on_the_grid)
    assert mode_6[2] == pytest.approx(expected, rel=0.01)
    assert is_a_picture(result.folder / "evolution.png")


def test_foci_demo_follows_the_equations_and_ends_with_foci(script):
    result, printed = script("foci_2d.py")
    u, v, w = STATE
    start = {"u": u, "v": f"{v}*(1 + 0.5*cos(1.3*x + cos(y))*cos(0.9*y + cos(0.7*x)))", "w": w}
    _, truth = true_frames(start, 1.4 * XI_C, [10, 10], [32, 32], 7, 7, modes=96, dt=0.04)
    assert true_error(fields_of(result), truth) < 0.02

    hot_share = result["u"][result["v"] >= 0.5].sum() / result["u"].sum()
    count, percent = numbers(printed)
    assert count >= 3
    assert percent == round(100 * hot_share)
    assert is_a_picture(result.folder / "foci.webp")


@pytest.mark.long
def test_the_demo_and_the_starter_pass_every_check_with_clear_foci(tmp_path):
    demo, starter = DEMOS / "foci_2d.toml", ROOT / "fem_tumour" / "cli" / "starter.toml"
    assert tomllib.loads(starter.read_text()) == tomllib.loads(demo.read_text())

    succeeded(cli_in_process("run", demo, "--out", tmp_path))
    result = ft.load_result(tmp_path)
    assert not result.summary["warnings"]
    assert result.summary["resolution"]["verdict"] == "resolved"
    assert result.diagnostics["foci_count"][-1] >= 8
    assert result["v"].max() > 20 * result["v"].mean()

    columns = result.diagnostics
    checks = [
        verdict.check_balance({name: columns[f"{name}_balance"] for name in "uvw"}),
        verdict.check_residual(columns["residual"]),
    ]
    assert [check.grade for check in checks] == [verdict.Grade.PASSED] * 2
    assert min(species["lowest"] for species in result.summary["species"].values()) > 0


def test_box_on_two_ranks_follows_the_numpy_scheme(tmp_path):
    done = succeeded(python(DEMOS / "parallel_box.py", "--small", "--out", tmp_path, ranks=2))
    result = ft.load_result(tmp_path)
    expected = [2, result["v"].min(), result["v"].max()]
    assert numbers(done.stdout) == pytest.approx(expected, abs=1e-6)
    start = fields_of(result, 0).reshape(3, 10, 10, 3)
    scheme = evolved(start, [0.4, 0.4, 1 / 3], 1.6 * XI_C, end=10)
    assert pattern_error(fields_of(result), scheme) < 0.01


def test_lobed_tissue_has_the_area_and_the_onset_of_theory(script):
    result, printed = script("mesh_file.py")
    area = np.pi * (4.5**2 + 0.6**2 / 2 + 0.2**2 / 2 - 0.7**2)
    assert result.summary["measure"] == pytest.approx(area, rel=2e-3)
    # No domain lies below the onset over all wavenumbers, and one this large comes close to it.
    assert 12.4738 <= numbers(printed)[0] < 12.5
    assert is_a_picture(result.folder / "fields.png")


def test_vessel_supplies_its_influx_times_its_perimeter():
    brief = {"time.end": 0.5, "time.save_every": 0.05, "solver.accuracy": None}
    result = case_file("lobed_section.toml", brief)
    u, v, w = map(result.frames, "uvw")
    gained = (v[-1] - v[0]) @ result.volumes
    from_reactions = simpson(reactions(u, v, w)[1] @ result.volumes, x=result.times)

    perimeter = 2 * np.pi * 0.7
    assert gained - from_reactions == pytest.approx(0.05 * perimeter * 0.5, rel=0.01)


def test_physical_demo_is_the_baseline_in_millimetres_and_days(script):
    result, printed = script("physical_units.py")
    mode = growth(BASE | {"xi": 20}, STATE, interval_modes(10, 20)).argmax()
    assert numbers(printed)[0] == pytest.approx(2 * 20.78461 / mode, abs=0.005)

    scales = np.array([[1e8], [1e7], [10]])
    _, truth = true_frames(
        fields_of(result, 0) / scales, 20, [10], [64], 12, 12, modes=256, dt=0.02
    )
    assert pattern_error(fields_of(result) / scales, truth) < 0.03
    assert is_a_picture(result.folder / "evolution.png")
