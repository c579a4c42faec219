"""The `fem-tumour` command. Each subcommand is one thin file with `arguments(parser)` and `execute(options)`."""

import argparse
import importlib
import logging
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from fem_tumour import __version__
from fem_tumour.errors import InputError, describe
from fem_tumour.parallel import abort_if_alone, launched_as, world

# Only the chosen command's module is imported, which keeps --help instant.
COMMANDS = {
    "init": "write a starter case file",
    "run": "simulate a case",
    "stability": "predict whether a case forms a pattern, and at which wavelength",
    "mesh": "describe a mesh, or build one from a surface or a label image",
    "sweep": "run a case over a grid of values",
    "report": "write a page of pictures for a run",
    "reproduce": "repeat the seven experiments of the paper",
}
# Under mpirun, the other commands run on rank 0 alone.
_COLLECTIVE = ("run", "sweep", "reproduce")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status: 0 done, 2 bad input, 1 the run failed."""
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    speaks = launched_as()[1] == 0
    logging.basicConfig(
        format="warning: %(message)s", level=logging.WARNING if speaks else logging.CRITICAL
    )
    logging.raiseExceptions = False
    try:
        _dispatch(list(sys.argv[1:] if argv is None else argv), speaks)
        sys.stdout.flush()
        return 0
    except BrokenPipeError:
        _silence(sys.stdout.fileno())
        return 1
    except (Exception, KeyboardInterrupt) as error:
        message, status = describe(error), 2 if isinstance(error, InputError) else 1
    if speaks:
        _say(message)
    abort_if_alone(status, None if speaks else message)
    return status


def _dispatch(argv: list[str], speaks: bool) -> None:
    if launched_as()[0] > 1 and argv and argv[0] in _COLLECTIVE:
        # A rank that failed before it started MPI could not tell the others.
        world()
    parser = _Parser(
        prog="fem-tumour", description="Simulate and analyse tumour-immune patterns in tissue."
    )
    parser.add_argument("--version", action="version", version=f"fem-tumour {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        if argv[:1] == [name]:
            module = importlib.import_module(f"fem_tumour.cli.{name}")
            module.arguments(command)
    options = parser.parse_args(argv)
    if speaks or argv[0] in _COLLECTIVE:
        module.execute(options)


def _say(message: str) -> None:
    try:
        print(f"error: {message}", file=sys.stderr, flush=True)
    except OSError:
        _silence(sys.stderr.fileno())


def _silence(descriptor: int) -> None:
    """Python flushes again at exit, and would complain of the closed pipe."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
