"""Checkpoints: each rank's cells in a file of its own, and checkpoint.json, which names a whole set of them."""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.results.files import read_json, replace_file, write_json
from fem_tumour.parallel import on_root, together

FORMAT = 1
INDEX, FOLDER = "checkpoint.json", "checkpoint"
PIECE = re.compile(r"state_\d+_\d+\.npy")
_ENTRIES: dict[str, Any] = {
    **dict.fromkeys(("serial", "ranks", "columns", "steps", "frames", "table_size"), int),
    **dict.fromkeys(("identity", "ledger", "seconds"), dict),
    **dict.fromkeys(("ceilings", "warnings"), list),
    "t": int | float,
}


def _piece(folder: Path, serial: int, rank: int) -> Path:
    return folder / FOLDER / f"state_{serial}_{rank}.npy"


def _layout(columns: int) -> np.dtype:
    return np.dtype([("cell", "<i8"), ("state", "<f8", (columns,))])


def write_checkpoint(
    folder: Path, comm: Any, serial: int, cells: np.ndarray, state: np.ndarray, record: Mapping[str, Any]
) -> None:
    """Collective. The last checkpoint stays whole until the index names this one."""
    with together(comm):
        table = np.empty(len(state), _layout(state.shape[1]))
        table["cell"], table["state"] = cells, state
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(header, np.lib.format.header_data_from_array_1_0(table))
        replace_file(_piece(folder, serial, comm.rank), header.getvalue(), table)

    def switch() -> None:
        layout = {"format": FORMAT, "serial": serial, "ranks": comm.size, "columns": state.shape[1]}
        write_json(folder / INDEX, {**layout, **record})
        for path in (folder / FOLDER).iterdir():
            if PIECE.fullmatch(path.name) and not path.name.startswith(f"state_{serial}_"):
                path.unlink()

    on_root(comm, switch)


def read_index(folder: Path) -> dict[str, Any] | None:
    if not (folder / INDEX).exists():
        return None
    index = read_json(folder / INDEX, FORMAT)
    if not all(isinstance(index.get(key), kind) for key, kind in _ENTRIES.items()):
        raise InputError(f"{folder / INDEX} is damaged. Start again with --overwrite.")
    return index


def read_state(folder: Path, index: Mapping[str, Any], cells: np.ndarray, rank: int) -> np.ndarray:
    """The state of these cells, whichever ranks wrote them. One piece is held at a time, this rank's own first."""
    columns = index["columns"]
    state, order, missing = np.empty((len(cells), columns)), np.argsort(cells), len(cells)
    ordered = cells[order]
    for turn in range(index["ranks"]):
        if not missing:
            break
        path = _piece(folder, index["serial"], (rank + turn) % index["ranks"])
        try:
            table = np.load(path, allow_pickle=False).astype(_layout(columns), casting="equiv", copy=False)
        except (OSError, ValueError, EOFError, TypeError):
            raise InputError(f"the checkpoint {path} is missing or damaged. Start again with --overwrite.") from None
        places = np.searchsorted(ordered, table["cell"]).clip(max=len(cells) - 1)
        mine = ordered[places] == table["cell"]
        state[order[places[mine]]] = table["state"][mine]
        missing -= int(mine.sum())
    if missing:
        raise InputError(f"the checkpoint in {folder} lacks {missing} cells. Start again with --overwrite.")
    return state
