"""Where a run begins: at the case's start, or at the checkpoint that it resumes."""

from collections.abc import Mapping

from fem_tumour.errors import InputError
from fem_tumour.results.folder_store import FolderStore
from fem_tumour.results.stores import Store
from fem_tumour.simulation.identity import check_same
from fem_tumour.simulation.solution import Solution
from fem_tumour.simulation.timeline import Stop, is_at_or_before


def load_first_state(
    solution: Solution, store: Store, identity: Mapping[str, str], end: float
) -> None:
    """Collective. A checkpoint of another case is refused. The output folder stays untouched."""
    if not (isinstance(store, FolderStore) and store.resumed):
        solution.begin()
        return

    record = store.resumed
    check_same(record["identity"], identity)
    if not is_at_or_before(record["t"], end):
        raise InputError(
            f"cannot resume to time.end = {end:g}: the run has already reached "
            f"t = {record['t']:.15g}. Give a later end, or use --overwrite."
        )
    solution.resume(store)


def stops_ahead(solution: Solution, store: Store) -> list[Stop]:
    """The stops that a run has yet to reach, from its first state."""
    if not store.resumed:
        return solution.stops

    if solution.has_stopped:
        return []
    t = solution.stepper.t
    if later := [stop for stop in solution.stops if not is_at_or_before(stop.t, t)]:
        return later
    # The checkpoint is at the new end. If it lay between frames, the last frame is still to save.
    has_last_frame = store.rows[-1]["t"] == t
    return [] if has_last_frame else [Stop(t, saves=True)]
