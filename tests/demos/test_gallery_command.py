"""`fem-tumour init` tells an entry of the gallery from a file's name."""

import pytest
from command_in_process import cli_in_process
from running import ROOT, cli, refused, succeeded

CLI = ROOT / "fem_tumour" / "cli"
ENTRIES = sorted((CLI / "gallery").glob("*.toml"))
STARTER = (CLI / "starter.toml").read_text()
HAPTOTAXIS = (CLI / "gallery" / "haptotaxis.toml").read_text()


def files_in(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_text() for path in found}


def test_every_entry_is_listed_written_and_shown_in_the_manual(tmp_path):
    listing = succeeded(cli("init", "--help")).stdout
    page = (ROOT / "docs" / "gallery.md").read_text()
    assert len(ENTRIES) == 8
    for entry in ENTRIES:
        assert f"  {entry.stem} " in listing
        assert f"(images/{entry.stem}.webp)" in page
        succeeded(cli_in_process("init", entry.stem, cwd=tmp_path))
    assert files_in(tmp_path) == {entry.name: entry.read_text() for entry in ENTRIES}


@pytest.mark.parametrize(
    ("words", "written"),
    [
        ([], {"tumour.toml": STARTER}),
        (["mine"], {"mine": STARTER}),
        (["haptotaxis.toml"], {"haptotaxis.toml": STARTER}),
        (["./haptotaxis"], {"haptotaxis": STARTER}),
        (["haptotaxis/"], {"haptotaxis/tumour.toml": STARTER}),
        (["haptotaxis", "mine.toml"], {"mine.toml": HAPTOTAXIS}),
        (["haptotaxis", "cases/"], {"cases/haptotaxis.toml": HAPTOTAXIS}),
    ],
)
def test_only_an_exact_name_is_an_entry(words, written, tmp_path):
    succeeded(cli_in_process("init", *words, cwd=tmp_path))
    assert files_in(tmp_path) == written


def test_a_folder_with_an_entrys_name_still_gets_the_starter(tmp_path):
    (tmp_path / "haptotaxis").mkdir()
    done = succeeded(cli_in_process("init", "haptotaxis", cwd=tmp_path))
    assert files_in(tmp_path) == {"haptotaxis/tumour.toml": STARTER}
    assert "`fem-tumour init haptotaxis .`" in done.stdout


@pytest.mark.parametrize("word", ["turing", "Turing_spots", "turing-spots.toml"])
def test_a_near_miss_is_told_of_the_entry(word, tmp_path):
    assert "init turing-spots" in succeeded(cli_in_process("init", word, cwd=tmp_path)).stdout


def test_an_unknown_entry_and_a_taken_file_are_refused(tmp_path):
    (tmp_path / "haptotaxis.toml").write_text("mine")
    refused(cli_in_process("init", "turing", "new.toml", cwd=tmp_path), "no turing", "turing-spots")
    refused(cli_in_process("init", "haptotaxis", cwd=tmp_path), "exists already")
    assert files_in(tmp_path) == {"haptotaxis.toml": "mine"}
