"""The manual's fenced blocks, run page by page in an empty folder, and its links."""

import os
import re

import pytest
from running import BIN, ROOT, execute, python, succeeded

import fem_tumour as ft

PAGES = [ROOT / "README.md", ROOT / "demos" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(toml|python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=name_of
)
def test_what_a_page_shows_runs(page, tmp_path):
    for name in ("meshes", "demos"):
        (tmp_path / name).symlink_to(ROOT / name)
    text, script = page.read_text(), []
    if '"results/foci"' in text:
        # What `make demo` leaves, at a small size.
        small = {"domain.cells": [24, 24], "time.end": 2, "time.save_every": 0.2}
        ft.run(
            ft.load_case(ROOT / "demos" / "foci_2d.toml", small),
            tmp_path / "results" / "foci",
            quiet=True,
        )
    for language, block in BLOCK.findall(text):
        if language == "python":
            script.append(block)
        elif language == "sh":
            succeeded(
                execute(
                    ["bash", "-ec", block],
                    cwd=tmp_path,
                    env={"PATH": f"{BIN}:{os.environ['PATH']}"},
                )
            )
        elif file := re.match(r"# (\S+\.toml)\n", block):
            (tmp_path / file[1]).write_text(block)
    succeeded(python("-c", "\n".join(script), cwd=tmp_path))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ], anchor


def test_the_readme_lists_every_page_and_the_api_page_every_name():
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[2:])
    assert [
        name for name in ft.__all__ if name not in (ROOT / "docs" / "python.md").read_text()
    ] == []
