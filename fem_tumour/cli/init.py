"""`fem-tumour init`: write a commented starter case."""

import argparse
import os
import shlex
from importlib.resources import files
from pathlib import Path

from fem_tumour.errors import InputError

_DEFAULT_NAME = "tumour.toml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="?",
        default=_DEFAULT_NAME,
        metavar="FILE",
        help=f"the file to write (default: {_DEFAULT_NAME})",
    )


def execute(options: argparse.Namespace) -> None:
    path = Path(os.path.expanduser(options.file))
    if os.path.isdir(path) or options.file.endswith(os.sep):
        path /= _DEFAULT_NAME
    if os.path.lexists(path):
        raise InputError(
            f"{path} exists already, and is left as it is. "
            "Give another name: `fem-tumour init FILE`."
        )

    starter = files("fem_tumour.cli") / "starter.toml"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _create(path, starter.read_bytes())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place.") from None

    next_command = f"fem-tumour run {shlex.quote(str(path))} --out results"
    print(f"Wrote {path}. Edit it, or run it as it is: {next_command}")


def _create(path: Path, content: bytes) -> None:
    """Write a new file, whole or not at all."""
    path.touch(exist_ok=False)
    try:
        path.write_bytes(content)
    except OSError:
        path.unlink()
        raise
