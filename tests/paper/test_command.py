"""`fem-tumour reproduce`: its ranks, its refusals, and the files that it must leave alone."""

import json
from contextlib import closing

import pytest
from command_in_process import cli_in_process
from running import python, refused

import fem_tumour as ft
from fem_tumour.paper.owned_files import OwnedFiles

# Each frame makes the ranks wait for each other, and few are needed for the rates.
REPRODUCE_IN_TWO_FOLDERS = """
import sys
from fem_tumour.cli import main
from fem_tumour.paper import experiment_1_tumour_free

experiment_1_tumour_free.SAVE_EVERY = 1.5
assert main(["reproduce", "--out", sys.argv[1], "--only", "1"]) == 0
sys.exit(main(["reproduce", "--out", sys.argv[2]]))
"""


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.long
def test_two_ranks_write_one_report_and_refuse_someone_elses_together(tmp_path):
    new, taken = tmp_path / "new", tmp_path / "taken"
    taken.mkdir()
    (taken / "report.html").write_text("mine")

    done = python("-c", REPRODUCE_IN_TWO_FOLDERS, new, taken, ranks=2)

    refused(done, "report.html", "another output folder")
    assert contents(taken) == {"report.html": b"mine"}

    # The first call announces its experiment once, and the refused call starts none.
    assert done.stderr.count("Experiment") == done.stderr.count("Experiment 1") == 1
    assert done.stdout.count("4 of 4 checks agree") == 1
    rates = [row["measured"] for row in json.loads((new / "results.json").read_text())[:2]]
    assert rates == pytest.approx([-2 / 3, 2 / 3], rel=0.01)


def test_someone_elses_report_is_refused_before_any_work(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    done = cli_in_process("reproduce", "--out", tmp_path)
    refused(done, "report.html", "another output folder")
    assert "Experiment" not in done.stderr
    assert contents(tmp_path) == {"report.html": b"mine"}


@pytest.mark.parametrize("only", ["8", "0", "three"])
def test_unknown_experiment_is_refused(tmp_path, only):
    refused(cli_in_process("reproduce", "--out", tmp_path / "new", "--only", only), only)
    assert not contents(tmp_path)


@pytest.mark.parametrize("only", [[], "3", 2.0, [True], [[1]]])
def test_only_takes_whole_numbers(tmp_path, only):
    with pytest.raises(ft.InputError, match="1 to 7"):
        ft.reproduce(tmp_path, only)


def test_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(ft.InputError, match="in its way"):
        ft.reproduce(tmp_path / "file", 1)


def write(path, files):
    with closing(OwnedFiles(path, files)) as folder:
        folder.write(files)


def test_second_reproduction_replaces_only_the_untouched_files_of_the_first(tmp_path):
    write(tmp_path, {"results.json": b"old", "experiment_1.png": b"1", "experiment_2.png": b"2"})
    (tmp_path / "experiment_2.png").write_text("annotated")
    (tmp_path / "notes.txt").write_text("mine")
    write(tmp_path, {"results.json": b"new"})
    found = contents(tmp_path)
    del found[".reproduce.json"]
    assert found == {"results.json": b"new", "experiment_2.png": b"annotated", "notes.txt": b"mine"}


def test_edited_file_is_not_replaced(tmp_path):
    write(tmp_path, {"results.json": b"old"})
    (tmp_path / "results.json").write_text("edited")
    with pytest.raises(ft.InputError, match="changed since"):
        ft.reproduce(tmp_path, 1)
    assert (tmp_path / "results.json").read_text() == "edited"


def test_file_that_appears_during_the_work_is_kept(tmp_path):
    with closing(OwnedFiles(tmp_path, ["report.html"])) as folder:
        (tmp_path / "report.html").write_text("mine")
        with pytest.raises(ft.InputError, match="would be lost"):
            folder.write({"report.html": b"new"})
    assert contents(tmp_path) == {"report.html": b"mine"}
