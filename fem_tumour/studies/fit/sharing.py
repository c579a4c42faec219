"""Who does the pieces of a fit: this process, workers on the other cores, or the ranks."""

from __future__ import annotations

import pickle
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from fem_tumour.errors import RunError
from fem_tumour.simulation.signals import Signals
from fem_tumour.studies.fit.descent import Descent
from fem_tumour.studies.fit.estimation import Piece
from fem_tumour.studies.fit.journal import Journal
from fem_tumour.studies.fit.objective import Problem, Runs
from fem_tumour.studies.fit.profiles import End
from fem_tumour.studies.fit.worker import in_worker, result_of
from fem_tumour.studies.sweep.on_cores import WorkerPool
from fem_tumour.studies.sweep.on_ranks import RankPool
from fem_tumour.studies.sweep.point_runs import Outcome

_SECONDS_BETWEEN_COUNTS = 15.0


@dataclass(frozen=True)
class SharedStage:
    """The `Stage` of a fit. Without a pool, all ranks of `runs` do each piece together."""

    runs: Runs
    pool: WorkerPool | RankPool | None
    signals: Signals
    quiet: bool

    def __call__(self, pieces: Sequence[Piece]) -> list[Any]:
        if self.pool is None or (len(pieces) == 1 and isinstance(self.pool, WorkerPool)):
            return [self._do_here(piece) for piece in pieces]

        if isinstance(self.pool, RankPool):
            task = partial(result_of, self.runs)
        else:
            task = partial(in_worker, self.runs.problem.level, pickle.dumps(self.runs.problem))
        with self.signals:
            results = self.pool.map(task, pieces, lambda i, result: self._show(pieces[i], result))
        if self.signals.arrived:
            raise KeyboardInterrupt
        for index, result in results.items():
            if isinstance(result, Outcome):
                raise RunError(f"{pieces[index].label}: {result.message}")
        return [results[index] for index in range(len(pieces))]

    def _do_here(self, piece: Piece) -> Any:
        self.runs.catch_up()
        result = piece.work(self.runs)
        self._show(piece, result)
        return result

    def _show(self, piece: Piece, result: object) -> None:
        if self.quiet or self.runs.comm.rank > 0:
            return
        bounds = self.runs.problem.bounds
        if isinstance(result, Descent) and result.best:
            values = zip(bounds.names, bounds.values(result.best.point))
            say(f"{piece.label}: {', '.join(f'{name} = {value:.5g}' for name, value in values)}")
        elif isinstance(result, Descent):
            say(f"{piece.label}: the model cannot be solved there")
        elif isinstance(result, End):
            words = {"closed": "found", "better": "met a better fit"}
            say(f"{piece.label}: {words.get(result.outcome, 'open')}")


def say(text: str) -> None:
    # In one write, so that the lines of several ranks do not mix.
    with suppress(OSError):
        print(f"{text}\n", end="", file=sys.stderr, flush=True)


@contextmanager
def counting_aloud(problem: Problem, is_shown: bool) -> Iterator[None]:
    """Show that a long stage is alive, whichever processes do its runs."""
    has_ended = threading.Event()

    def count() -> None:
        while not has_ended.wait(_SECONDS_BETWEEN_COUNTS):
            with suppress(OSError):
                say(f"  {len(Journal(problem.out, problem.level).read())} runs so far")

    if is_shown:
        threading.Thread(target=count, daemon=True).start()
    try:
        yield
    finally:
        has_ended.set()
