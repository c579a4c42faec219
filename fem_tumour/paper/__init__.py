"""The seven experiments of the paper's Section 7, one file each, and the call that runs them.

Each file has a `TITLE` and a `run()`, which uses the public API and returns an `Outcome`.
"""

import importlib
import os
import sys
import time
from collections.abc import Iterable
from contextlib import ExitStack, closing
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING

from fem_tumour.errors import InputError
from fem_tumour.parallel import on_root, world
from fem_tumour.parallel.sudden_exit import sharing_chores

if TYPE_CHECKING:
    from fem_tumour.paper.publication import ResultRow

EXPERIMENTS = {
    1: "tumour_free",
    2: "coexistence",
    3: "dispersion",
    4: "patterns",
    5: "maps",
    6: "convergence",
    7: "foci",
}


def reproduce(
    out: str | os.PathLike[str], only: int | Iterable[int] | None = None, *, quiet: bool = False
) -> "list[ResultRow]":
    """Run the paper's numerical experiments, and compare each of its claims with the result.

    The call is collective: every rank runs the experiments, and rank 0 writes the files.

    Args:
        out: The folder for results.json, report.html and the figures. They are brought up to date
            after each experiment, and replace those of an earlier call. Other files stay.
        only: The number of one experiment, from 1 to 7, or several. By default all are run.
        quiet: Whether to print no progress.

    Returns:
        The rows of results.json: a dictionary for each check, with the keys `experiment`,
        `quantity`, `paper`, `measured`, `equations`, `agrees`, `verdict`, `rule` and `setting`.

    Raises:
        InputError: If `only` names no experiment, or `out` cannot be written or holds a file that
            would be lost.
        RunError: If a run fails.

    Example:
        >>> import fem_tumour as ft
        >>> rows = ft.reproduce("paper", only=2, quiet=True)
        >>> rows[0]["quantity"], rows[0]["paper"], rows[0]["agrees"]
        ('mean of u at t = 200', 0.5311, True)
    """
    numbers = _checked_numbers(only)
    comm = world()
    from fem_tumour.paper.publication import Publication

    rows = []
    with closing(Publication(out, numbers)) as publication, ExitStack() as stack:
        on_root(comm, publication.open)
        stack.enter_context(sharing_chores(comm))
        for number in numbers:
            name = f"experiment_{number}_{EXPERIMENTS[number]}"
            experiment = importlib.import_module(f"fem_tumour.paper.{name}")
            if not quiet and comm.rank == 0:
                print(f"Experiment {number}: {experiment.TITLE}", file=sys.stderr, flush=True)

            began = time.perf_counter()
            # Only the last has runs long enough for a progress bar.
            outcome = experiment.run(quiet=quiet) if number == 7 else experiment.run()
            seconds = time.perf_counter() - began

            publish = partial(publication.add, number, experiment.TITLE, outcome, seconds)
            rows = on_root(comm, publish)
    return rows


def _checked_numbers(only: int | Iterable[int] | None) -> list[int]:
    if only is None:
        return list(EXPERIMENTS)

    numbers = list(only) if isinstance(only, Iterable) and not isinstance(only, str) else [only]
    remedy = f"Choose from 1 to {len(EXPERIMENTS)}, or leave it out to run them all."
    if not numbers:
        raise InputError(f"only names no experiment. {remedy}")
    for number in numbers:
        is_whole = isinstance(number, Integral) and not isinstance(number, bool)
        if not (is_whole and number in EXPERIMENTS):
            raise InputError(f"only = {number!r} is not an experiment of the paper. {remedy}")
    return sorted({int(number) for number in numbers})
