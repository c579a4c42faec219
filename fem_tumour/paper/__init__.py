"""The seven experiments of the paper, one file each, and the call that runs them."""

import importlib
import os
import sys
import time
from collections.abc import Iterable
from contextlib import closing
from functools import partial
from numbers import Integral
from typing import Any

from fem_tumour.errors import InputError
from fem_tumour.parallel import on_root, world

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
) -> list[dict[str, Any]]:
    """Collective. Run the experiments, or `only` some, and return the rows of results.json.

    `out` gets that file, report.html and the figures, brought up to date after each experiment. They replace those of
    an earlier call; any other file stays as it is.
    """
    numbers, comm = _chosen(only), world()
    from fem_tumour.paper.publication import Publication

    rows: list[dict[str, Any]] = []
    with closing(Publication(out, numbers)) as publication:
        on_root(comm, publication.open)
        for number in numbers:
            experiment = importlib.import_module(
                f"fem_tumour.paper.experiment_{number}_{EXPERIMENTS[number]}"
            )
            if not quiet and comm.rank == 0:
                print(f"Experiment {number}: {experiment.TITLE}", file=sys.stderr, flush=True)
            began = time.perf_counter()
            # Only the last has runs long enough for a progress bar.
            outcome = experiment.run(quiet=quiet) if number == 7 else experiment.run()
            seconds = time.perf_counter() - began
            rows = on_root(
                comm, partial(publication.add, number, experiment.TITLE, outcome, seconds)
            )
    return rows


def _chosen(only: int | Iterable[int] | None) -> list[int]:
    if only is None:
        return list(EXPERIMENTS)
    numbers = list(only) if isinstance(only, Iterable) and not isinstance(only, str) else [only]
    remedy = f"Choose from 1 to {len(EXPERIMENTS)}, or leave it out to run them all."
    if not numbers:
        raise InputError(f"only names no experiment. {remedy}")
    for number in numbers:
        if (
            not isinstance(number, Integral)
            or isinstance(number, bool)
            or number not in EXPERIMENTS
        ):
            raise InputError(f"only = {number!r} is not an experiment of the paper. {remedy}")
    return sorted({int(number) for number in numbers})
