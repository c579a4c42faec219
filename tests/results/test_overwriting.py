"""`--overwrite` removes what was written on the old run, and nothing of the user's."""

import shutil

import pytest

import fem_tumour as ft
from fem_tumour.reports.page import Page

RUN_FILES = {
    *("case.toml", "summary.json", "diagnostics.csv", "fields.pvd", "frames"),
    *("checkpoint.json", "checkpoint"),
}


@pytest.fixture(scope="module")
def case():
    return ft.Case(ft.TumourImmune(), ft.Interval(1, cells=8), end=0.1, save_every=0.1)


@pytest.fixture(scope="module")
def checked(tmp_path_factory, case):
    folder = tmp_path_factory.mktemp("checked")
    ft.check_resolution(ft.run(case, folder, quiet=True), quiet=True)
    # Without the pictures, which take long.
    Page("Report on checked").write(folder / "report.html")
    return folder


@pytest.fixture
def out(checked, tmp_path):
    return shutil.copytree(checked, tmp_path / "out")


def extras(folder):
    return {path.name for path in folder.iterdir()} - RUN_FILES


def test_the_report_and_the_resolution_check_go_with_their_run(case, out):
    assert extras(out) == {"report.html", "resolution.json", "resolution_check"}
    ft.run(case, out, resume=True, quiet=True)
    assert len(extras(out)) == 3
    ft.run(case, out, overwrite=True, quiet=True)
    assert not extras(out)


def test_files_of_the_user_stay_even_under_those_names(case, out):
    shutil.copy(out / "report.html", out / "kept.html")
    mine = {
        "report.html": "<!DOCTYPE html><title>Report on my thesis</title></body>\n</html>\n",
        "resolution.json": '{"format": 1, "dpi": 300}',
        "resolution_check/notes.txt": "Looks fine.",
    }
    for name, text in mine.items():
        (out / name).write_text(text)

    ft.run(case, out, overwrite=True, quiet=True)
    assert {name: (out / name).read_text() for name in mine} == mine
    assert (out / "kept.html").exists()
    assert [path.name for path in (out / "resolution_check").iterdir()] == ["notes.txt"]


def test_a_link_to_another_run_is_not_followed(case, out, tmp_path):
    elsewhere = (out / "resolution_check").rename(tmp_path / "elsewhere")
    (out / "resolution_check").symlink_to(elsewhere)
    ft.run(case, out, overwrite=True, quiet=True)
    assert ft.load_result(elsewhere).summary["cells"] == 16
