"""Where a run keeps its frames: in a folder, or in memory."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fem_tumour.case import Case
from fem_tumour.case.writing import case_text
from fem_tumour.errors import InputError
from fem_tumour.results import checkpoint, vtk_files
from fem_tumour.results.folder_lock import FRAMES, MARK, Claim
from fem_tumour.results.files import amend_json, replace_file, write_json
from fem_tumour.results.mesh_part import MeshPart, in_original_order
from fem_tumour.results.result import CASE, SERIES, SUMMARY, TABLE, Result, load_result
from fem_tumour.results.diagnostics_table import Row, append_row, read_rows
from fem_tumour.parallel import on_root, together


class Memory:
    """Each rank keeps its own cells' frames until the run is over. Collective, but for `summarise` and `mark`."""

    folder: Path | None = None
    resumed: dict[str, Any] | None = None
    """The record of the checkpoint that the run goes on from."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self.rows: list[Row] = []
        self._frames: list[np.ndarray] = []

    def begin(self, case: Case, piece: MeshPart) -> None:
        self._case, self._piece = case, piece

    def save_frame(self, state: np.ndarray, row: Row) -> None:
        self._frames.append(state.copy())
        self.rows.append(row)

    def save_checkpoint(self, state: np.ndarray, record: Mapping[str, Any]) -> None:
        pass

    def summarise(self, summary: Mapping[str, Any]) -> None:
        self._summary = summary

    def mark(self, status: str, message: str) -> None:
        """Note a failure in the last summary, when no new one can be written."""

    def close(self) -> None:
        pass

    def result(self) -> Result:
        def everyone[T](own: T) -> list[T]:
            return self._comm.allgather(own) if self._comm.size > 1 else [own]

        case, pieces, frames = self._case, everyone(self._piece), self._frames
        for i, frame in enumerate(frames):
            frames[i] = in_original_order([piece.cell_index for piece in pieces], everyone(frame))

        def fields(index: int) -> dict[str, np.ndarray]:
            return dict(zip(case.model.species, frames[index].T.copy()))

        return Result(self._comm.bcast(self._summary), self.rows, lambda: case, lambda: MeshPart.joined(pieces), fields)


class Folder(Memory):
    """Files are written in an order that is whole after a kill: the frame, its row, the series, the checkpoint."""

    folder: Path

    def __init__(self, comm: Any, folder: str | os.PathLike[str], *, overwrite: bool, resume: bool) -> None:
        """It locks the folder, and changes nothing in it before `begin`."""
        super().__init__(comm)
        self.folder = comm.bcast(Path(os.path.expanduser(folder)).absolute())
        self._claim: Claim | None = None
        self._series: list[tuple[float, str]] = []
        self._listed = self._table_size = 0
        try:
            self.resumed = on_root(comm, lambda: self._inspect(overwrite, resume))
        except BaseException:
            self.close()
            raise
        self._serial = self.resumed["serial"] if self.resumed else 0

    def _inspect(self, overwrite: bool, resume: bool) -> dict[str, Any] | None:
        self._claim = Claim(self.folder)
        if not self._claim.holds_run() or overwrite:
            return None
        if not resume:
            raise InputError(f"{self.folder} holds a result. Add --overwrite to replace it, or --resume to go on.")
        index = checkpoint.read_index(self.folder)
        # A run that was killed before its first checkpoint has at most its first frame, and starts again.
        if index is None and (self.folder / SERIES).exists() and len(vtk_files.read_series(self.folder / SERIES)) > 1:
            raise InputError(f"{self.folder} has no {checkpoint.INDEX} to resume from. Start again with --overwrite.")
        return index

    def begin(self, case: Case, piece: MeshPart) -> None:
        super().begin(case, piece)
        self.rows = on_root(self._comm, self._prepare)

    def _prepare(self) -> list[Row]:
        assert self._claim
        rows = self._rewind(self.resumed) if self.resumed else []
        if not self.resumed:
            self._claim.clear()
        replace_file(self.folder / CASE, MARK.encode(), case_text(self._case).encode())
        for name in (FRAMES, checkpoint.FOLDER):
            (self.folder / name).mkdir(exist_ok=True)
        return rows

    def _rewind(self, index: Mapping[str, Any]) -> list[Row]:
        """Drop what was written after the checkpoint."""
        assert self._claim
        table, self._table_size = self.folder / TABLE, index["table_size"]
        kept = table.read_bytes()[: self._table_size] if table.exists() else b""
        if len(kept) < self._table_size or not kept.endswith(b"\n") or kept.count(b"\n") <= index["frames"]:
            raise InputError(f"{table} has been changed or removed, so the run cannot go on. Use --overwrite.")
        os.truncate(table, self._table_size)
        rows = read_rows(table)
        for number, row in enumerate(rows):
            joint = f"{FRAMES}/frame_{number:06d}.pvtu"
            self._series.append((row["t"] or 0.0, joint if (self.folder / joint).exists() else joint[:-4] + "vtu"))
        if lost := [name for _, name in self._series if not (self.folder / name).exists()]:
            text = f"{len(lost)} earlier frames have been removed, from {lost[0]} on. The run goes on without them."
            logging.getLogger("fem_tumour").warning(text)
        self._list_frames()
        self._claim.drop_frames(len(rows))
        return rows

    def save_frame(self, state: np.ndarray, row: Row) -> None:
        comm, stem = self._comm, f"frame_{len(self.rows):06d}"
        fields = dict(zip(self._case.model.species, state.T))
        with together(comm):
            name = f"{stem}.vtu" if comm.size == 1 else f"{stem}_{comm.rank}.vtu"
            vtk_files.write_piece(self.folder / FRAMES / name, self._piece, fields)
        on_root(comm, lambda: self._enter(stem, fields, row))
        self.rows.append(row)

    def _enter(self, stem: str, fields: Mapping[str, np.ndarray], row: Row) -> None:
        name = f"{FRAMES}/{stem}.{'vtu' if self._comm.size == 1 else 'pvtu'}"
        if self._comm.size > 1:
            sources = [f"{stem}_{rank}.vtu" for rank in range(self._comm.size)]
            vtk_files.write_joint(self.folder / name, sources, self._piece, fields)
        self._table_size = append_row(self.folder / TABLE, row)
        self._series.append((row["t"] or 0.0, name))
        # The series is rewritten whole, so a very long one is listed in batches.
        if len(self._series) - self._listed > len(self._series) // 500:
            self._list_frames()

    def _list_frames(self) -> None:
        vtk_files.write_series(self.folder / SERIES, self._series)
        self._listed = len(self._series)

    def load_state(self, cells: np.ndarray) -> np.ndarray:
        assert self.resumed
        with together(self._comm):
            state = checkpoint.read_state(self.folder, self.resumed, cells, self._comm.rank)
        return state

    def save_checkpoint(self, state: np.ndarray, record: Mapping[str, Any]) -> None:
        self._serial += 1
        record = {**record, "frames": len(self.rows), "table_size": self._table_size}
        checkpoint.write_checkpoint(self.folder, self._comm, self._serial, self._piece.cell_index, state, record)

    def summarise(self, summary: Mapping[str, Any]) -> None:
        if self._comm.rank == 0:
            if summary["status"] != "running" and self._listed < len(self._series):
                self._list_frames()
            write_json(self.folder / SUMMARY, summary)

    def mark(self, status: str, message: str) -> None:
        with suppress(OSError, ValueError):
            amend_json(self.folder / SUMMARY, {"status": status, "message": message})

    def close(self) -> None:
        if self._claim:
            self._claim.release()
            self._claim = None

    def result(self) -> Result:
        return load_result(self.folder)
