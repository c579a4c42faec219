"""Whole fits, to data from closed forms. One model of diffusion and decay serves nearly all."""

import json
from dataclasses import replace

import nibabel
import numpy as np
import pytest
from command_in_process import cli_in_process
from running import cli, refused, succeeded
from scipy.optimize import curve_fit

import fem_tumour as ft
from fem_tumour.results.folder_lock import FolderLock

CASE = """
[parameters]
D = 1
k = 1

[species.n]
diffusion = "D"
reaction = "-k*n"

[domain]
shape = "interval"
size = "pi"
cells = 48

[initial]
n = { table = "wave.csv", columns = { t = "Day" } }

[time]
end = 3
save_every = 3

[fit]
parameters = { D = [0.02, 5], k = [0.01, 2] }
starts = 2

[[fit.data]]
file = "wave.csv"
columns = { t = "Day" }
"""


def wave(where, D, k):
    t, x = where
    return np.exp(-k * t) * (2 + np.exp(-D * t) * np.cos(x))


WHERE = np.array([[t, x] for t in (0.5, 1, 2) for x in np.linspace(0, np.pi, 12)]).T
MEASURED = wave(WHERE, 0.4, 0.2) + 0.03 * np.random.default_rng(0).standard_normal(36)


def write_case(folder, extra_rows=""):
    start = [(0, x, wave((0, x), 0, 0)) for x in np.linspace(0, np.pi, 200)]
    rows = [",".join(map(str, row)) for row in [*start, *zip(*WHERE, MEASURED)]]
    (folder / "wave.csv").write_text("\n".join(["Day,x,n", *rows, extra_rows]))
    (folder / "case.toml").write_text(CASE)
    return folder / "case.toml"


def found_in(folder):
    document = json.loads((folder / "fit.json").read_text())
    return {key: entry for key, entry in document.items() if key != "seconds"}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wave")
    return ft.fit(write_case(folder, "1,1,#N/A"), folder / "fit", jobs=2, quiet=True)


def test_a_fit_gives_the_estimates_of_the_closed_form(fitted):
    values, covariance = curve_fit(wave, WHERE, MEASURED, [1, 1])
    squares = np.sum((wave(WHERE, *values) - MEASURED) ** 2)
    assert fitted.summary["observations"] == 36
    assert fitted.summary["sum_of_squares"] == pytest.approx(squares, rel=0.01)

    for entry, value, error in zip(fitted.parameters.values(), values, np.diag(covariance) ** 0.5):
        assert entry["identifiable"]
        assert entry["value"] == pytest.approx(value, abs=0.1 * error)
        assert np.ptp(entry["interval"]) == pytest.approx(2 * 1.96 * error, rel=0.03)
    assert fitted.summary["warnings"] == [
        "wave.csv: n is not fitted in row 238, where a number is missing."
    ]


def test_the_forecast_has_the_band_of_the_closed_form(fitted):
    mass = fitted.summary["forecast"][0]
    k = fitted.parameters["k"]
    expected = 2 * np.pi * np.exp(-3 * np.array([k["value"], *k["interval"]]))
    assert (mass["quantity"], mass["t"][-1]) == ("n_mass", 3)
    assert [mass[key][-1] for key in ("value", "high", "low")] == pytest.approx(expected, rel=1e-3)
    assert fitted.best.summary["species"]["n"]["mass"] == pytest.approx(expected[0], rel=1e-3)


def test_the_best_run_keeps_the_fit_table_and_the_page_can_be_drawn_again(fitted, tmp_path):
    case = fitted.best.case
    assert case.model.constants == fitted.values
    assert case.fit == ft.load_case(fitted.folder.parent / "case.toml").fit
    succeeded(cli_in_process("report", fitted.folder, "--out", tmp_path / "page.html"))
    assert (tmp_path / "page.html").read_text() == (fitted.folder / "report.html").read_text()


def test_a_fit_that_was_cut_short_resumes_on_ranks_to_the_numbers_of_workers(fitted, tmp_path):
    # What a kill leaves: a few trials, and half a line.
    (tmp_path / "fit.json").write_text(json.dumps(fitted.summary | {"status": "running"}))
    (tmp_path / "trials").mkdir()
    journal = max(fitted.folder.glob("trials/*"), key=lambda file: file.stat().st_size)
    kept = journal.read_text().splitlines(keepends=True)[:3]
    (tmp_path / "trials" / journal.name).write_text("".join(kept) + "[[0.5, 0.")
    refused(cli_in_process("report", tmp_path), "--resume")

    case = fitted.folder.parent / "case.toml"
    succeeded(cli("fit", case, "--out", tmp_path, "--resume", ranks=2))
    for key in ("parameters", "sum_of_squares", "starts", "runs"):
        assert found_in(tmp_path)[key] == fitted.summary[key]
    journals = "".join(file.read_text() for file in tmp_path.glob("trials/*"))
    assert journals.count(kept[-1]) == 1


def test_a_folder_is_not_taken_by_accident(fitted):
    case = fitted.folder.parent / "case.toml"
    before = found_in(fitted.folder)
    words = ["fit", case, "--out", fitted.folder]
    refused(cli_in_process(*words), "--overwrite")
    refused(
        cli_in_process(*words, "--resume", "--set", "fit.data[0].sigma=1"), "another in its data"
    )
    refused(cli_in_process("fit", case, "--out", fitted.folder / "best"), "not written by a fit")
    lock = FolderLock(fitted.folder)
    refused(cli_in_process(*words, "--overwrite"), "another run is writing")
    lock.release()
    assert found_in(fitted.folder) == before


@pytest.mark.parametrize(
    ("changes", "row", "words"),
    [
        ({"fit": None}, "", r"\[fit\] is missing"),
        ({"fit.parameters.d": [1, 2]}, "", "Did you mean D"),
        ({"fit.parameters.D": [2, 1]}, "", "lower bound first"),
        ({"parameters.D": 9}, "", "first guess, and lies outside"),
        ({"parameters.D": "1 + x"}, "", "not one number"),
        ({"fit.data[0].noise": "relativ"}, "", "Did you mean relative"),
        ({"fit.data[0].columns.t": "Hour"}, "", "no column Hour"),
        ({"fit.data[0].sigma": {"m": 1}}, "", "sigma.m"),
        ({"fit.data[0].where": {"Day": 0}}, "", "no value of n"),
        ({"fit.data[0].noise": "relative"}, "1,1,0", "n <= 0.*row 238"),
        ({}, "4,1,1", "after time.end = 3, in row 238"),
        ({}, "1,4,1", "outside the tissue.*row 238"),
    ],
)
def test_bad_input_is_refused_before_any_file_is_written(tmp_path, changes, row, words):
    with pytest.raises(ft.InputError, match=words):
        ft.fit(ft.load_case(write_case(tmp_path, row), changes), tmp_path / "fit")
    assert not (tmp_path / "fit").exists()


def test_coarse_cells_and_a_wrong_model_are_flagged(tmp_path):
    changes = {"domain.cells": 3, "fit.starts": 1, "fit.parameters.k": None, "parameters.k": 0.3}
    fit = ft.fit(ft.load_case(write_case(tmp_path), changes), tmp_path / "fit", jobs=1, quiet=True)
    warnings = " ".join(fit.summary["warnings"])
    assert "the numerical error is not small" in warnings
    assert "the model does not fit n" in warnings


def test_an_image_and_a_cell_table_are_fitted_together(tmp_path):
    random = np.random.default_rng(0)
    # The scan reaches beyond the tissue, where it holds nonsense.
    x, y = np.meshgrid(np.arange(-2, 22) * 0.15 + 0.1, np.arange(8) * 0.15 + 0.05, indexing="ij")
    is_inside = (x > 0) & (x < np.pi) & (y < 1)
    voxels = np.where(is_inside, 300 * wave((1, x), 0.4, 0.2) + random.normal(0, 40, x.shape), 1e6)
    affine = np.diag([0.15, 0.15, 1, 1])
    affine[:2, 3] = x[0, 0], y[0, 0]
    nibabel.save(nibabel.Nifti1Image(voxels[..., None], affine), tmp_path / "scan.nii")

    cells = random.random((random.poisson(900 * np.pi), 2)) * [np.pi, 1]
    cells = cells[3 * random.random(len(cells)) < wave((2, cells[:, 0]), 0.4, 0.2)]
    np.savetxt(tmp_path / "cells.csv", cells, delimiter=",", header="x,y", comments="")

    data = [
        {"t": 1, "n": {"image": tmp_path / "scan.nii"}},
        {"t": 2, "n": {"cells": tmp_path / "cells.csv"}},
    ]
    line = ft.load_case(write_case(tmp_path))
    case = replace(
        line,
        domain=ft.Rectangle([np.pi, 1], [24, 2]),
        initial={"n": "300*(2 + cos(x))"},
        fit={"parameters": line.fit.bounds, "data": data, "starts": 1},
    )
    fit = ft.fit(case, tmp_path / "fit", jobs=1, quiet=True)

    scan, _ = fit.summary["noise"]
    assert scan["observations"] == is_inside.sum()
    assert scan["sigma"] == pytest.approx(40, rel=0.15)
    assert fit.observations["measured"][fit.observations["series"] == 1].sum() == len(cells)
    assert fit.summary["warnings"] == []
    for name, truth in {"D": 0.4, "k": 0.2}.items():
        low, high = fit.parameters[name]["interval"]
        assert 0.7 * truth < low < truth < high < 1.3 * truth
