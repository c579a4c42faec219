"""`fem-tumour init`: write a commented case, the starter or one from the gallery."""

import argparse
import difflib
import os
import shlex
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path

from fem_tumour.errors import InputError

_DEFAULT_NAME = "tumour.toml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        nargs="?",
        metavar="NAME",
        help="an entry of the gallery, as listed below (default: the tumour-immune starter)",
    )
    parser.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help=f"the file to write, or its folder (default: NAME.toml, or {_DEFAULT_NAME})",
    )
    lines = [f"  {name:<21}{_title(entry)}" for name, entry in _gallery().items()]
    rule = "A lone word is a FILE, unless it is exactly one of these and no folder has its name."
    parser.epilog = "\n".join(["the gallery:", *lines, "", rule])
    parser.formatter_class = argparse.RawDescriptionHelpFormatter


def execute(options: argparse.Namespace) -> None:
    name, file = _name_and_file(options.name, options.file)
    source = _gallery()[name] if name else files("fem_tumour.cli") / "starter.toml"
    path = _path_of(file, f"{name}.toml" if name else _DEFAULT_NAME)
    if os.path.lexists(path):
        again = f"fem-tumour init {name} FILE" if name else "fem-tumour init FILE"
        raise InputError(
            f"{path} exists already, and is left as it is. Give another name: `{again}`."
        )

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _create(path, source.read_bytes())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place.") from None

    next_command = f"fem-tumour run {shlex.quote(str(path))} --out results"
    print(f"Wrote {path}. Edit it, or run it as it is: {next_command}")
    if not name and (meant := _nearest_entry(file)):
        print(
            "That is the tumour-immune starter. "
            f"For the gallery's entry, use `fem-tumour init {meant} .`"
        )


def _gallery() -> dict[str, Traversable]:
    """Each entry's case file, by its name."""
    entries = sorted((files("fem_tumour.cli") / "gallery").iterdir(), key=lambda entry: entry.name)
    return {
        entry.name.removesuffix(".toml"): entry for entry in entries if entry.name.endswith(".toml")
    }


def _title(entry: Traversable) -> str:
    return entry.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")


def _name_and_file(first: str | None, second: str | None) -> tuple[str | None, str]:
    """Which entry is wanted, or None for the starter, and where it goes."""
    if first is None:
        return None, os.curdir
    if second is not None:
        if first not in _gallery():
            raise InputError(f"the gallery has no {first}. It has {', '.join(_gallery())}.")
        return first, second
    if first in _gallery() and not os.path.isdir(first):
        return first, os.curdir
    return None, first


def _path_of(file: str, name_in_a_folder: str) -> Path:
    path = Path(os.path.expanduser(file))
    is_folder = os.path.isdir(path) or file.endswith(os.sep)
    return path / name_in_a_folder if is_folder else path


def _nearest_entry(file: str) -> str | None:
    """The entry that a word may have been meant for, as `turing` for `turing-spots`."""
    word = file.lower().removesuffix(".toml")
    if os.sep in word:
        return None
    names = list(_gallery())
    having_it = [name for name in names if word in name.split("-")]
    return next(iter(having_it + difflib.get_close_matches(word, names, cutoff=0.75)), None)


def _create(path: Path, content: bytes) -> None:
    """Write a new file, whole or not at all."""
    path.touch(exist_ok=False)
    try:
        path.write_bytes(content)
    except OSError:
        path.unlink()
        raise
