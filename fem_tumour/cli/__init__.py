"""The `fem-tumour` command.

Each subcommand is one thin file, with `add_arguments(parser)` and `execute(options)`. It imports
the rest of the package inside `execute`, so that `--help` and a mistyped option answer at once.
"""

import argparse
import importlib
import logging
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from fem_tumour import __version__
from fem_tumour.cli.terminal import is_rank_zero, print_error, silence
from fem_tumour.errors import InputError, describe
from fem_tumour.parallel import abort_if_alone, launched_as, world

# Only the chosen command's module is imported, which keeps --help instant.
COMMANDS = {
    "init": "write a starter case file, or one from the gallery",
    "run": "simulate a case",
    "stability": "predict whether a case forms a pattern, and at which wavelength",
    "mesh": "describe a mesh, or build one from a surface, a label image or a cell table",
    "cells": "describe a table of cell positions",
    "sweep": "run a case over a grid of values",
    "fit": "estimate a case's parameters from measurements, with intervals",
    "report": "write a page of pictures for a run",
    "reproduce": "repeat the seven experiments of the paper",
}
# Under mpirun, the other commands run on rank 0 alone.
_COLLECTIVE = ("run", "sweep", "fit", "reproduce")


class _Parser(argparse.ArgumentParser):
    """A parser whose complaints are reported as all other bad input is."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status: 0 done, 2 bad input, 1 the run failed."""
    # The cores are for ranks. This must be set before NumPy is imported.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")

    # Asked once, since a command may remove the launcher's variables.
    is_root = is_rank_zero()
    level = logging.WARNING if is_root else logging.CRITICAL
    logging.basicConfig(format="warning: %(message)s", level=level)
    logging.raiseExceptions = False

    try:
        _execute(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
        return 0
    except BrokenPipeError:
        silence(sys.stdout)
        return 1
    except (Exception, KeyboardInterrupt) as error:
        message = describe(error)
        status = 2 if isinstance(error, InputError) else 1

    if is_root:
        print_error(message)
    abort_if_alone(status, None if is_root else message)
    return status


def _execute(argv: list[str]) -> None:
    command = argv[0] if argv else None
    rank_count, rank = launched_as()
    if rank_count > 1 and command in _COLLECTIVE:
        # A rank that failed before it started MPI could not tell the others.
        world()

    options = _parser_for(command).parse_args(argv)
    if rank == 0 or command in _COLLECTIVE:
        options.execute(options)


def _parser_for(chosen: str | None) -> argparse.ArgumentParser:
    """A parser that lists every command, and knows the arguments of the chosen one."""
    parser = _Parser(
        prog="fem-tumour", description="Simulate and analyse tumour-immune patterns in tissue."
    )
    parser.add_argument("--version", action="version", version=f"fem-tumour {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        if name == chosen:
            module = importlib.import_module(f"fem_tumour.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(execute=module.execute)
    return parser
