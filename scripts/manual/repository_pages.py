"""An MkDocs hook that brings what lies outside docs/ into the site.

The manual is written to be read in the repository, so its links are paths between files there.
Here README.md becomes the home page, every other file or folder that a page links to gets a page
of its own, and the links are turned to those pages.
"""

import os
import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
README = ROOT / "README.md"
DEMOS = ROOT / "demos" / "README.md"

# The path in `[text](path#anchor)`, unless it is a URL.
LINKED_PATH = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+(?=[)#])")
# A row of the README's table of pages.
LISTED_PAGE = re.compile(r"^\| \[(?P<title>.+?)\]\(docs/(?P<name>[^)#]+)\)", re.MULTILINE)
LANGUAGES = {".py": "python", ".toml": "toml", ".c": "c", ".h": "c", ".sh": "sh", ".cff": "yaml"}

_path_of_page: dict[str, Path] = {}


def on_config(config: MkDocsConfig) -> None:
    """Make the navigation: the pages in the README's order, and then any that it leaves out."""
    rows = LISTED_PAGE.finditer(README.read_text(encoding="utf-8"))
    titles = {row["name"]: row["title"] for row in rows}
    unlisted = sorted(page.name for page in DOCS.glob("*.md") if page.name not in titles)

    config.nav = [
        {"Home": _address(README)},
        *({title: name} for name, title in titles.items()),
        *unlisted,
        {"Demos": _address(DEMOS)},
    ]


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add a page for everything outside docs/ that can be reached by links."""
    _path_of_page.clear()
    waiting = [README, DEMOS, *DOCS.rglob("*.md")]
    while waiting:
        path = waiting.pop()
        address = _address(path)
        if address in _path_of_page:
            continue
        _path_of_page[address] = path

        text = _as_markdown(path)
        if not path.is_relative_to(DOCS):
            files.append(File.generated(config, address, content=text))
        if path.suffix == ".md" or path.is_dir():
            targets = (_target(link, path) for link in LINKED_PATH.findall(text))
            waiting += [each for each in targets if each and not each.is_relative_to(DOCS)]


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Turn each link from a path in the repository into an address in the site."""
    address = page.file.src_uri
    path = _path_of_page.get(address)
    if path is None or not (path.suffix == ".md" or path.is_dir()):
        return markdown

    def in_site(link: re.Match[str]) -> str:
        target = _target(link[0], path)
        if target is None:
            # MkDocs reports it as broken.
            return link[0]
        return posixpath.relpath(_address(target), posixpath.dirname(address) or ".")

    return LINKED_PATH.sub(in_site, markdown)


def _target(link: str, origin: Path) -> Path | None:
    """What a link on the page of `origin` leads to, if the repository holds it."""
    folder = origin if origin.is_dir() else origin.parent
    target = Path(os.path.normpath(folder / link))
    return target if target.exists() and target.is_relative_to(ROOT) else None


def _address(path: Path) -> str:
    """Where a file or folder of the repository lies among the site's sources."""
    if path == README:
        return "index.md"
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    # MkDocs leaves out whatever has a name that starts with a dot.
    parts = [part.lstrip(".") for part in path.relative_to(ROOT).parts]
    return "/".join(["repository", *parts]).removesuffix(".md") + ".md"


def _as_markdown(path: Path) -> str:
    """A page as it is, a folder as a list of its source files, and any other file as a listing."""
    title = f"# `{path.relative_to(ROOT).as_posix()}`"
    if path.is_dir():
        sources = [file for file in sorted(path.rglob("*")) if file.suffix in LANGUAGES]
        names = [file.relative_to(path).as_posix() for file in sources]
        return "\n".join([title, "", *(f"- [`{name}`]({name})" for name in names)])

    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return text
    return f"{title}\n\n````{LANGUAGES.get(path.suffix, 'text')}\n{text}\n````\n"
