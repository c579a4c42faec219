"""An MkDocs hook that writes the API reference, for mkdocstrings to fill from the docstrings.

It has a page for each public package, with every name in its `__all__`, and one for the classes
that the calls return. The source is only read, so the build needs no DOLFINx.
"""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("fem_tumour", "fem_tumour.stability", "fem_tumour.plotting")
RETURNED = "Returned objects"

# A name such as `ft.stability.onset` in the text of a page, unless it is a link already.
MENTION = re.compile(r"(?<!\[)`ft\.(?P<name>[\w.]+)`")
CODE_BLOCK = re.compile(r"(^`{3,}.*?^`{3,}$)", re.DOTALL | re.MULTILINE)

type Documented = griffe.Object | griffe.Alias


def on_config(config: MkDocsConfig) -> None:
    """Add the reference to the navigation."""
    _source.cache_clear()
    pages = [{title: _address(title)} for title in (*PACKAGES, RETURNED)]
    config.nav = [*(config.nav or []), {"API reference": pages}]


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the pages of the reference."""

    def add(title: str, introduction: str, members: list[Documented]) -> None:
        entries = [f"::: {member.path}" for member in members]
        text = "\n\n".join([f"# {title}", introduction, *entries])
        files.append(File.generated(config, _address(title), content=text))

    for package in PACKAGES:
        prefix = package.replace("fem_tumour", "ft")
        introduction = f"After `import fem_tumour as ft`, each of these is `{prefix}.NAME`."
        add(package, introduction, _exports(package))

    introduction = "The calls return these. Their modules are internal, so do not import them."
    add(RETURNED, introduction, _returned_classes())


def on_page_markdown(markdown: str, **_: object) -> str:
    """Link each mention of a public name to its entry."""
    public = {member.path for package in PACKAGES for member in _exports(package)}

    def linked(mention: re.Match[str]) -> str:
        path = f"fem_tumour.{mention['name']}"
        return f"[{mention[0]}][{path}]" if path in public else mention[0]

    # The even pieces are text, and the odd ones are code.
    pieces = CODE_BLOCK.split(markdown)
    pieces[::2] = [MENTION.sub(linked, text) for text in pieces[::2]]
    return "".join(pieces)


def _address(title: str) -> str:
    return f"reference/{title.lower().replace(' ', '-')}.md"


@cache
def _source() -> griffe.ModulesCollection:
    package = griffe.load("fem_tumour", search_paths=[ROOT], allow_inspection=False)
    return package.modules_collection


def _exports(package: str) -> list[Documented]:
    module = _source()[package]
    members = [module[str(name)] for name in module.exports]
    return [member for member in members if not member.is_module]


def _returned_classes() -> list[Documented]:
    """Those that the public functions return, and those that they in turn hold or return."""
    exports = [member for package in PACKAGES for member in _exports(package)]
    exported = {member.canonical_path for member in exports}

    returned: dict[str, Documented] = {}
    waiting = [member for member in exports if member.is_function]
    while waiting:
        for found in _classes_given_by(waiting.pop()):
            path = found.canonical_path
            if path not in exported and path not in returned:
                returned[path] = _source()[path]
                waiting += _documented_members(found)
    return sorted(returned.values(), key=lambda found: found.name)


def _documented_members(owner: Documented) -> list[Documented]:
    members = owner.all_members.values()
    return [member for member in members if not member.name.startswith("_")]


def _classes_given_by(member: Documented) -> Iterator[Documented]:
    """This package's classes in the type of an attribute, or of a function's result."""
    annotation = member.annotation if member.is_function or member.is_attribute else None
    if not isinstance(annotation, griffe.Expr):
        return
    for part in annotation.iterate(flat=True):
        if isinstance(part, griffe.ExprName) and part.canonical_path.startswith("fem_tumour."):
            found = _source()[part.canonical_path]
            if found.is_class:
                yield found
