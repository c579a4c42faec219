"""Each demo runs at a small size, and gives a number that is known by another way."""

import re
import runpy
import sys

import numpy as np
import pytest
from PIL import Image
from running import ROOT, cli, python, succeeded
from scipy.integrate import simpson, solve_ivp
from theory import BASE, STATE, XI_C, growth, interval_modes

import fem_tumour as ft

from .cartesian_scheme import evolved

DEMOS = ROOT / "demos"


@pytest.fixture
def script(tmp_path, monkeypatch, capsys):
    def run(name):
        monkeypatch.setattr(sys, "argv", [name, "--small", "--out", str(tmp_path)])
        runpy.run_path(str(DEMOS / name), run_name="__main__")
        return ft.load_result(tmp_path), capsys.readouterr().out

    return run


def case_file(name, changes):
    return ft.run(ft.load_case(DEMOS / name, changes), quiet=True)


def numbers(text):
    return [float(word) for word in re.findall(r"-?\d+(?:\.\d+)?(?:e[+-]\d+)?", text)]


def error_against_numpy(result, size, cells, xi, frame=-1, scales=(1, 1, 1), time_scale=1):
    """Relative to the pattern's own size, so that a uniform answer would be wholly wrong."""
    first, last = (
        np.array(
            [
                field.reshape(cells) / scale
                for field, scale in zip(map(fields.get, result.species), scales)
            ]
        )
        for fields in (result.frame(0), result.frame(frame))
    )
    expected = evolved(first, np.divide(size, cells), xi, result.times[frame] / time_scale)
    return max(np.linalg.norm(a - b) / np.linalg.norm(b - b.mean()) for a, b in zip(last, expected))


def is_a_picture(path):
    return np.asarray(Image.open(path).convert("L")).std() > 20


def test_waves_follow_the_numpy_scheme():
    result = case_file("waves_1d.toml", {"domain.cells": 64, "time.end": 25})
    assert np.ptp(result["v"]) > 0.5
    assert error_against_numpy(result, [10], [64], 1.6 * XI_C) < 0.01


def test_growth_demo_prints_the_rate_of_linear_theory(script):
    result, printed = script("growth_1d.py")
    assert numbers(printed)[:2] == pytest.approx([XI_C, 4], abs=1e-4)
    (row,) = (numbers(line) for line in printed.splitlines() if line.split()[0] == "6")
    on_the_grid = (2 * 64 / 10 * np.sin(6 * np.pi / 128)) ** 2
    assert row[2] == pytest.approx(growth(BASE | {"xi": 1.6 * XI_C}, STATE, on_the_grid), rel=0.01)
    assert is_a_picture(result.folder / "evolution.png")


def test_foci_demo_follows_the_numpy_scheme_and_ends_with_foci(script):
    result, printed = script("foci_2d.py")
    assert error_against_numpy(result, [10, 10], [32, 32], 1.4 * XI_C, frame=20) < 0.01
    hot = result["u"][result["v"] >= 0.5].sum() / result["u"].sum()
    count, percent = numbers(printed)
    assert count >= 3 and percent == round(100 * hot)
    assert is_a_picture(result.folder / "foci.webp")


def test_foci_case_runs_from_the_command_line(tmp_path):
    succeeded(
        cli(
            "run",
            DEMOS / "foci_2d.toml",
            "--out",
            tmp_path,
            "--set=domain.cells=[24,24]",
            "--set=time.end=2",
        )
    )
    assert error_against_numpy(ft.load_result(tmp_path), [10, 10], [24, 24], 1.4 * XI_C) < 0.01


def test_box_on_two_ranks_follows_the_numpy_scheme(tmp_path):
    printed = succeeded(
        python(DEMOS / "parallel_box.py", "--small", "--out", tmp_path, ranks=2)
    ).stdout
    result = ft.load_result(tmp_path)
    assert numbers(printed) == pytest.approx([2, result["v"].min(), result["v"].max()], abs=1e-6)
    assert error_against_numpy(result, [4, 4, 1], [10, 10, 3], 1.6 * XI_C) < 0.01


def tumour_in_shells(result, count=60):
    """The mean of u against time in the spheroid, solved in the radius alone from the run's initial mass of v."""
    edges = np.linspace(0, 3, count + 1)
    volumes, areas = np.diff(edges**3) / 3, edges[1:-1] ** 2

    def rate(_, flat):
        u, v, w = fields = flat.reshape(3, -1)
        du, dv, dw = np.diff(fields) * count / 3
        flux = areas * np.array([-0.01 * du, -0.1 * dv + 10 * (v[1:] + v[:-1]) / 2 * dw, -dw])
        reaction = np.array(
            [
                u * (1 - u - v),
                0.1 + 0.5 * w / (1 + w) - 0.3 * v - 0.4 * u * v,
                0.5 * u * (1 + v) - w,
            ]
        )
        return (reaction - np.diff(flux, prepend=0, append=0) / volumes).ravel()

    rim = edges[:-1] > 2.499
    excess = (
        (result.diagnostics["v_mass"][0] / result.summary["measure"] - 0.05)
        * volumes.sum()
        / volumes[rim].sum()
    )
    start = np.concatenate([np.full(count, 0.8), 0.05 + excess * rim, np.zeros(count)])
    solution = solve_ivp(
        rate, (0, result.times[-1]), start, "LSODA", result.times, rtol=1e-7, atol=1e-9
    )
    return volumes @ solution.y[:count] / volumes.sum()


def test_spheroid_follows_the_radial_solution(script):
    from_script, printed = script("spheroid_3d.py")
    for result in (from_script, case_file("spheroid_3d.toml", {"domain.mesh_size": 0.7})):
        assert result.summary["measure"] == pytest.approx(36 * np.pi, rel=0.03)
        assert result.diagnostics["tumour_burden"] == pytest.approx(
            tumour_in_shells(result), rel=0.03
        )
    assert numbers(printed)[0] > 10 * 0.05
    assert is_a_picture(from_script.folder / "cut_away.png")


def test_lobed_tissue_has_the_area_and_the_onset_of_theory(script):
    result, printed = script("mesh_file.py")
    assert result.summary["measure"] == pytest.approx(
        np.pi * (4.5**2 + 0.6**2 / 2 + 0.2**2 / 2 - 0.7**2), rel=2e-3
    )
    # No domain lies below the onset over all wavenumbers, and one this large comes close to it.
    assert 12.4738 <= numbers(printed)[0] < 12.5
    assert is_a_picture(result.folder / "fields.png")


def test_vessel_supplies_its_influx_times_its_perimeter():
    result = case_file("lobed_section.toml", {"time.end": 0.5, "time.save_every": 0.05})
    u, v, w = map(result.frames, "uvw")
    made = simpson(
        (0.1 + 0.5 * w / (1 + w) - 0.3 * v - 0.4 * u * v) @ result.volumes, x=result.times
    )
    assert (v[-1] - v[0]) @ result.volumes - made == pytest.approx(
        0.05 * 2 * np.pi * 0.7 * 0.5, rel=0.01
    )


def test_physical_demo_is_the_baseline_in_millimetres_and_days(script):
    result, printed = script("physical_units.py")
    mode = growth(BASE | {"xi": 20}, STATE, interval_modes(10, 20)).argmax()
    assert numbers(printed)[0] == pytest.approx(2 * 20.78461 / mode, abs=0.005)
    assert error_against_numpy(result, [10], [64], 20, scales=(1e8, 1e7, 10), time_scale=5) < 0.01
    assert is_a_picture(result.folder / "evolution.png")
