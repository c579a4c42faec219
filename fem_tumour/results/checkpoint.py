"""The files of a checkpoint.

Each rank writes the state of its own cells to checkpoint/state_SERIAL_RANK.npy. The index,
checkpoint.json, then names that whole set by its serial number, and holds the rest of the run.

A run that refines its mesh also has *tracks*: solutions on meshes of their own. Their values are in
checkpoint/state_SERIAL_RANK_trackNUMBER.npy, and the index lists them.

So that a crash of the machine leaves one whole checkpoint, each of these is on disk before the next
begins: the states, their names, the new index, its name, and the removal of the old states.
"""

from __future__ import annotations

import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, NotRequired, TypedDict, cast

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.parallel import on_root, together
from fem_tumour.results.files import force_to_disk, read_json, replace_file, write_json

if TYPE_CHECKING:
    from types import UnionType

    from mpi4py import MPI

    from fem_tumour.mesh.distributed_mesh import Mesh

FORMAT = 1
TRACK_FORMAT = 1
INDEX = "checkpoint.json"
FOLDER = "checkpoint"
STATE_FILE = re.compile(r"state_\d+_\d+(_track\d+)?\.npy")

_START_AGAIN = "Start again with --overwrite."


class RunRecord(TypedDict):
    """What a run needs to go on, beyond the state."""

    t: float
    steps: int
    seconds: dict[str, float]
    warnings: list[str]
    ledger: dict[str, list[float]]
    """The fields of the mass balance."""
    ceilings: list[float]
    """One for each species, and 0 where it has none."""
    identity: dict[str, str]
    """What must stay the same, by dotted key."""
    broken_bounds: NotRequired[dict[str, str]]
    actions: NotRequired[list[tuple[int, float]]]
    """Each time that an event with a condition has acted, after the event's number."""
    last_step: NotRequired[dict[str, Any]]
    """For a two-step formula. What that step changed is in the state's further columns."""
    resolution: NotRequired[dict[str, Any]]
    """The verdict so far, and how many of the state's last columns are its estimator's."""


class Track(NamedTuple):
    """A solution on a mesh of its own."""

    record: Mapping[str, Any]
    """What it needs beyond its values, such as how to make the mesh again. It is stored as JSON."""
    mesh: Mesh
    values: np.ndarray
    """(own cells, columns)."""


class _TrackEntry(TypedDict):
    format: int
    record: dict[str, Any]
    mesh: str
    """Its fingerprint."""
    columns: int


class Index(RunRecord):
    """All of checkpoint.json."""

    format: int
    serial: int
    ranks: int
    columns: int
    frames: int
    table_size: int
    """That of diagnostics.csv, in bytes."""
    tracks: NotRequired[list[_TrackEntry]]


_REQUIRED_ENTRIES: dict[type | UnionType, tuple[str, ...]] = {
    int: ("serial", "ranks", "columns", "steps", "frames", "table_size"),
    dict: ("identity", "ledger", "seconds"),
    list: ("ceilings", "warnings"),
    int | float: ("t",),
}
_TRACK_ENTRIES = {"format": int, "record": dict, "mesh": str, "columns": int}


def write_checkpoint(
    folder: Path,
    comm: MPI.Comm,
    serial: int,
    cells: np.ndarray,
    state: np.ndarray,
    record: Mapping[str, object],
    tracks: Sequence[Track] = (),
) -> None:
    """Collective. The last checkpoint stays whole until the index names this one.

    Args:
        folder: The run's output folder.
        comm: The ranks of the run.
        serial: Higher than that of the last checkpoint.
        cells: The index in the original mesh of each of this rank's cells.
        state: (cells, columns).
        record: The entries of the index that do not describe the state's files.
        tracks: Those of a run that refines its mesh.
    """
    layout: dict[str, object] = {
        "format": FORMAT,
        "serial": serial,
        "ranks": comm.size,
        "columns": state.shape[1],
    }
    if tracks:
        layout["tracks"] = [
            _TrackEntry(
                format=TRACK_FORMAT,
                record=dict(entries),
                mesh=mesh.fingerprint,
                columns=values.shape[1],
            )
            for entries, mesh, values in tracks
        ]

    def switch_to_it() -> None:
        force_to_disk(folder / FOLDER)
        write_json(folder / INDEX, {**layout, **record}, forced=True)
        force_to_disk(folder)
        for path in (folder / FOLDER).iterdir():
            if STATE_FILE.fullmatch(path.name) and not path.name.startswith(f"state_{serial}_"):
                path.unlink()

    with together(comm):
        _write_state_file(_state_file(folder, serial, comm.rank), cells, state)
        for number, (_, mesh, values) in enumerate(tracks):
            path = _state_file(folder, serial, comm.rank, number)
            _write_state_file(path, mesh.original[: mesh.owned], values)
    on_root(comm, switch_to_it)


def read_index(folder: Path) -> Index | None:
    """None if the folder has no checkpoint."""
    path = folder / INDEX
    if not path.exists():
        return None
    index = read_json(path, FORMAT)
    for kind, keys in _REQUIRED_ENTRIES.items():
        if not all(isinstance(index.get(key), kind) for key in keys):
            raise InputError(f"{path} is damaged. {_START_AGAIN}")
    if not _are_track_entries(index.get("tracks", [])):
        raise InputError(f"{path} is damaged. {_START_AGAIN}")
    if any(entry["format"] > TRACK_FORMAT for entry in index.get("tracks", [])):
        raise InputError(f"{path} is newer than this release. Upgrade fem-tumour.")
    return cast(Index, index)


def read_track(folder: Path, index: Index, number: int, mesh: Mesh) -> np.ndarray:
    """A track's values on the own cells of its mesh, which has been made again."""
    saved_on = index["tracks"][number]["mesh"]
    if saved_on != mesh.fingerprint:
        raise InputError(
            f"the checkpoint in {folder} is of {saved_on}, but refining again gave "
            f"{mesh.fingerprint}. Resume with the DOLFINx that wrote it, or use --overwrite."
        )
    return read_state(folder, index, mesh.original[: mesh.owned], mesh.comm.rank, number)


def read_state(
    folder: Path, index: Index, cells: np.ndarray, rank: int, track: int | None = None
) -> np.ndarray:
    """The state of these cells, or a track's values on them, whichever ranks wrote them.

    One file is held at a time. This rank's own comes first: on the same number of ranks as before,
    it is the only one needed.
    """
    columns = index["columns"] if track is None else index["tracks"][track]["columns"]
    state = np.empty((len(cells), columns))
    order = np.argsort(cells)
    sorted_cells = cells[order]

    missing = len(cells)
    for turn in range(index["ranks"]):
        if not missing:
            break
        writer = (rank + turn) % index["ranks"]
        table = _read_state_file(_state_file(folder, index["serial"], writer, track), columns)
        places = np.searchsorted(sorted_cells, table["cell"]).clip(max=len(cells) - 1)
        is_wanted = sorted_cells[places] == table["cell"]
        state[order[places[is_wanted]]] = table["state"][is_wanted]
        missing -= int(is_wanted.sum())

    if missing:
        raise InputError(f"the checkpoint in {folder} lacks {missing} cells. {_START_AGAIN}")
    return state


def _are_track_entries(entries: object) -> bool:
    return isinstance(entries, list) and all(
        isinstance(entry, dict) and isinstance(entry.get(key), kind)
        for entry in entries
        for key, kind in _TRACK_ENTRIES.items()
    )


def _state_file(folder: Path, serial: int, rank: int, track: int | None = None) -> Path:
    ending = "" if track is None else f"_track{track}"
    return folder / FOLDER / f"state_{serial}_{rank}{ending}.npy"


def _row_type(columns: int) -> np.dtype:
    return np.dtype([("cell", "<i8"), ("state", "<f8", (columns,))])


def _write_state_file(path: Path, cells: np.ndarray, state: np.ndarray) -> None:
    table = np.empty(len(state), _row_type(state.shape[1]))
    table["cell"] = cells
    table["state"] = state
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, np.lib.format.header_data_from_array_1_0(table))
    replace_file(path, header.getvalue(), table, forced=True)


def _read_state_file(path: Path, columns: int) -> np.ndarray:
    try:
        table = np.load(path, allow_pickle=False)
        return table.astype(_row_type(columns), casting="equiv", copy=False)
    except (OSError, ValueError, EOFError, TypeError):
        raise InputError(f"the checkpoint {path} is missing or damaged. {_START_AGAIN}") from None
