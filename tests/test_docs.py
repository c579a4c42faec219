"""The manual's fenced blocks, run page by page in an empty folder, and its links."""

import os
import re
import shlex
import shutil
from pathlib import Path

import pytest
from command_in_process import cli_in_process
from running import BIN, ROOT, execute, python, succeeded

import fem_tumour as ft

README = ROOT / "README.md"
MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [README, ROOT / "demos" / "README.md", *MANUAL]

BLOCK = re.compile(r"^```(toml|python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)
LINK = re.compile(r"\]\((?!https?:)(?P<file>[^)#]*)#?(?P<anchor>[^)]*)\)")
HEADING = re.compile(r"^#+ (.*)", re.MULTILINE)
SHELL_SYNTAX = re.compile(r"[$`|&;<>]")
INTERNAL_IMPORT = re.compile(r"^(from|import) fem_tumour\.", re.MULTILINE)


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.fixture(scope="module")
def demo_result(tmp_path_factory):
    """What `make demo` leaves, at a small size."""
    small = {"domain.cells": [24, 24], "time.end": 2, "time.save_every": 0.2}
    case = ft.load_case(ROOT / "demos" / "foci_2d.toml", small)
    return ft.run(case, tmp_path_factory.mktemp("foci"), quiet=True).folder


def run_in_bash(commands):
    path = f"{BIN}:{os.environ['PATH']}"
    succeeded(execute(["bash", "-ec", commands], env={"PATH": path}))


def run_commands(block):
    """A plain call of `fem-tumour` needs no process of its own."""
    lines = block.replace("\\\n", "").splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.strip()]
    is_plain = all(words[:1] in (["fem-tumour"], ["mpirun"]) for words in commands)
    if not is_plain or any(SHELL_SYNTAX.search(" ".join(words)) for words in commands):
        run_in_bash(block)
        return

    for words in commands:
        if words[0] == "fem-tumour":
            succeeded(cli_in_process(*words[1:]))
        else:
            run_in_bash(shlex.join(words))

        if words[:2] == ["fem-tumour", "init"] and (starter := Path("tumour.toml")).exists():
            # tests/demos runs the whole of this case.
            starter.write_text(re.sub(r"(?m)^end = .*", "end = 1", starter.read_text()))


def run_script(script, page):
    if INTERNAL_IMPORT.search(script):
        # It may change the package for the tests that follow.
        succeeded(python("-c", script))
    else:
        exec(compile(script, f"the Python of {page.name}", "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=name_of
)
def test_what_a_page_shows_runs(page, tmp_path, monkeypatch, request):
    text = page.read_text()
    monkeypatch.chdir(tmp_path)
    for name in ("meshes", "demos"):
        (tmp_path / name).symlink_to(ROOT / name)
    if '"results/foci"' in text:
        shutil.copytree(request.getfixturevalue("demo_result"), tmp_path / "results" / "foci")

    # A page's Python blocks are one script, which runs last.
    script = []
    for language, block in BLOCK.findall(text):
        if language == "python":
            script.append(block)
        elif language == "sh":
            run_commands(block)
        elif file_name := re.match(r"# (\S+\.toml)\n", block):
            (tmp_path / file_name[1]).write_text(block)
    run_script("\n".join(script), page)


def anchors_of(page):
    headings = HEADING.findall(page.read_text())
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for file, anchor in LINK.findall(page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            assert anchor in anchors_of(target), anchor


def test_the_readme_lists_every_page():
    text = README.read_text()
    assert [page.name for page in MANUAL if f"docs/{page.name}" not in text] == []


def test_the_api_page_mentions_every_name():
    text = (ROOT / "docs" / "python.md").read_text()
    assert [name for name in ft.__all__ if name not in text] == []
