"""What a worker process does with a piece of a fit. Importing this module loads no DOLFINx."""

from __future__ import annotations

import pickle
from typing import TYPE_CHECKING

from fem_tumour.errors import describe
from fem_tumour.parallel import alone
from fem_tumour.studies.fit.estimation import Piece
from fem_tumour.studies.sweep.point_runs import Outcome

if TYPE_CHECKING:
    from fem_tumour.studies.fit.objective import Runs

# A worker keeps its mesh and its kernels from one piece to the next.
_runs_of_level: dict[int, Runs] = {}


def result_of(runs: Runs, piece: Piece) -> object:
    """A failure is passed on as a result, so that no other process waits for this one."""
    try:
        runs.catch_up()
        return piece.work(runs)
    except Exception as error:
        return Outcome("failed", describe(error))


def in_worker(level: int, problem: bytes, piece: Piece) -> object:
    """The problem comes pickled, since MPI must have started before its classes are imported."""
    comm = alone()
    from fem_tumour.studies.fit.objective import Runs

    if level not in _runs_of_level:
        while _runs_of_level:
            _runs_of_level.popitem()[1].close()
        _runs_of_level[level] = Runs(pickle.loads(problem), comm)
    return result_of(_runs_of_level[level], piece)
