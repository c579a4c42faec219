"""The names of patterns: on known fields, and in real runs."""

import json
import shutil
from pathlib import Path

import numpy as np
import true_solutions  # noqa: F401 - it puts the benchmarks on the path
from pattern_names import mesh, trials
from running import cli, succeeded

import fem_tumour as ft
from fem_tumour.diagnostics.motion_name import name_motion
from fem_tumour.diagnostics.shape_name import Shape, name_shape
from fem_tumour.reports import page, pattern_sentence

X = np.linspace(0, 1, 200)
TIMES = np.linspace(0, 1, 41)

# Spots so wide, in a run so short, that they cannot change.
SPOTS = """
[parameters]
xi = 0

[domain]
shape = "rectangle"
size = [600, 600]
cells = [30, 30]

[initial]
u = 0.53105
v = "0.46895 + 0.1*(cos(pi*x/200)*cos(pi*y/200))^6"
w = 0.39004

[time]
end = 0.003
save_every = 0.0005
"""


def motion(values, times=TIMES):
    return name_motion(times, values, np.ones(len(X)), Shape("peaks", 3))


def test_known_fields_are_named_right_95_times_in_100():
    results = list(trials(seed=7, count=81))
    assert np.mean([name == found for _, name, found in results]) >= 0.95


def test_a_chequerboard_and_strong_noise_are_mixed():
    cells = mesh(2, False)
    x, y, _ = cells.centroids.T
    assert name_shape(cells, 2 + np.cos(6 * np.pi * x) * np.cos(6 * np.pi * y)).name == "mixed"
    assert name_shape(cells, np.random.default_rng(0).random(len(x))).name == "mixed"


def test_a_field_that_has_died_out_is_uniform():
    cells = mesh(1, False)
    remnant = 1e-9 * (1 + np.cos(8 * np.pi * cells.centroids[:, 0]))
    assert name_shape(cells, remnant).name == "peaks"
    assert name_shape(cells, remnant, largest=1).name == "uniform"


def test_a_peak_that_runs_between_walls_is_travelling():
    place = abs(4 * TIMES[:, None] % 2 - 1)
    assert motion(0.1 + np.exp(-(((X - place) / 0.08) ** 2))) == "travelling"


def test_frames_that_cannot_tell_give_no_motion():
    wave = 2 + np.cos(6 * np.pi * (X - TIMES[:, None]))
    assert motion(wave) == "travelling"
    assert motion(wave[:2], TIMES[:2]) is None
    assert motion(wave[::5], TIMES[::5]) is None
    assert motion(2 + np.cos(6 * np.pi * X) * (0.2 + TIMES[:, None])) is None


def test_a_resumed_run_on_two_ranks_has_the_name_of_a_serial_one(tmp_path):
    case = tmp_path / "case.toml"
    case.write_text(SPOTS)
    name = {"shape": "spots", "motion": "steady"}
    result = ft.run(ft.load_case(case), quiet=True)
    assert result.summary["pattern"] == name

    sentence = page.Page("")
    pattern_sentence.add_pattern_name(sentence, result)
    text = sentence.write(tmp_path / "page.html").read_text()
    assert "forms spots" in text and "it is steady" in text

    # The motion needs three frames, and two of them come from the first leg.
    out = tmp_path / "out"
    ft.run(ft.load_case(case, {"time.end": 0.0025}), out=out, quiet=True)
    succeeded(cli("run", case, "--out", out, "--resume", ranks=2))
    assert json.loads((out / "summary.json").read_text())["pattern"] == name

    (lost,) = sorted((out / "frames").glob("*4.vtu"))
    lost.unlink()
    again = ft.run(ft.load_case(case), out=out, resume=True, quiet=True)
    assert again.summary["pattern"] == {"shape": "spots", "motion": None}


def test_a_run_from_an_old_checkpoint_is_named(tmp_path):
    out = shutil.copytree(Path(__file__).parents[1] / "failures" / "format_1", tmp_path / "out")
    case = ft.load_case(out / "case.toml", {"time.end": 1.5})
    resumed = ft.run(case, out=out, resume=True, quiet=True).summary["pattern"]
    assert resumed["shape"] is not None
    assert resumed == ft.run(case, quiet=True).summary["pattern"]
