"""The store that writes a run to its output folder.

Files are written in an order that leaves the folder whole after a kill at any moment: the frame,
its row in the table, the series that lists it, and then the checkpoint. A resumed run drops
whatever came after its checkpoint. All that a checkpoint counts on is forced to disk before it.
"""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_tumour.case.writing import case_text
from fem_tumour.errors import InputError
from fem_tumour.parallel import on_root, together
from fem_tumour.parallel.sudden_exit import sharing_chores
from fem_tumour.results import checkpoint, run_files, vtk_files
from fem_tumour.results.checkpoint_pace import CheckpointPace
from fem_tumour.results.diagnostics_table import Row, append_row, read_rows
from fem_tumour.results.files import amend_json, force_to_disk, replace_file, write_json
from fem_tumour.results.folder_lock import FolderLock
from fem_tumour.results.mesh_part import MeshPart
from fem_tumour.results.refined_frames import REFINED_SERIES, refined_fields
from fem_tumour.results.result import CASE, SERIES, SUMMARY, TABLE, Result, load_result
from fem_tumour.results.run_files import CASE_HEADER, FRAMES, frame_stem, refined_stem
from fem_tumour.results.stores import Store
from fem_tumour.results.vtk_files import SeriesEntry

if TYPE_CHECKING:
    from mpi4py import MPI

    from fem_tumour.case import Case
    from fem_tumour.mesh.distributed_mesh import Mesh

# The series is rewritten whole, so a very long one is written only when it has grown by one part
# in this many.
_SERIES_BATCHES = 500


class FolderStore(Store):
    """Each rank writes its own cells. Rank 0 holds the lock, and writes all other files."""

    folder: Path

    def __init__(
        self, comm: MPI.Comm, folder: str | os.PathLike[str], *, overwrite: bool, resume: bool
    ) -> None:
        """Collective. Lock the folder. Nothing in it changes before `begin`."""
        super().__init__(comm)
        self.folder = comm.bcast(Path(os.path.expanduser(folder)).absolute())

        # The files of frames that this rank has written since the last checkpoint.
        self._unforced: list[Path] = []
        self._has_new_frame = False

        # The other ranks know of the lock, since any of them may be the one to abort the job.
        self._sharing = ExitStack()

        # Only rank 0 keeps these up to date.
        self._lock: FolderLock | None = None
        self._series: list[SeriesEntry] = []
        self._refined_series: list[SeriesEntry] = []
        self._frames_listed = 0
        self._table_size = 0
        self._pace = CheckpointPace()

        try:
            self.resumed = on_root(comm, lambda: self._lock_and_inspect(overwrite, resume))
            self._sharing.enter_context(sharing_chores(comm))
        except BaseException:
            self.close()
            raise
        self._checkpoint_serial = self.resumed["serial"] if self.resumed else 0

    def begin(self, case: Case, part: MeshPart) -> None:
        super().begin(case, part)
        self.rows = on_root(self._comm, self._prepare_folder)

    def save_frame(self, state: np.ndarray, row: Row) -> None:
        stem = frame_stem(len(self.rows))
        fields = dict(zip(self._case.model.field_names, state.T))
        with together(self._comm):
            path = self.folder / FRAMES / self._piece_name(stem, self._comm.rank)
            vtk_files.write_piece(path, self._part, fields)
        self._unforced.append(path)
        self._has_new_frame = True
        on_root(self._comm, lambda: self._register_frame(stem, fields, row))
        self.rows.append(row)

    def save_refined_frame(self, mesh: Mesh, state: np.ndarray, levels: np.ndarray) -> None:
        stem = refined_stem(len(self.rows) - 1)
        fields = refined_fields(self._case.model.field_names, state, levels)
        part = MeshPart.of(mesh)
        with together(self._comm):
            path = self.folder / FRAMES / self._piece_name(stem, self._comm.rank)
            vtk_files.write_piece(path, part, fields)
        self._unforced.append(path)
        on_root(self._comm, lambda: self._register_refined_frame(stem, part, fields))

    def pieces(self, number: int, name: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        files = vtk_files.piece_files(self.folder / self._earlier_file(frame_stem(number)))
        for file in files[self._comm.rank :: self._comm.size]:
            (piece,) = vtk_files.read_frame(file)
            yield piece.part.cell_index, piece.fields[name]

    def save_checkpoint(
        self,
        state: np.ndarray,
        record: checkpoint.RunRecord,
        tracks: Sequence[checkpoint.Track] = (),
    ) -> None:
        """Collective. `state` has a row for each own cell."""
        if self._passes_over(record["t"]):
            return
        self._checkpoint_serial += 1
        with self._pace.saving():
            self._force_frames()
            checkpoint.write_checkpoint(
                self.folder,
                self._comm,
                serial=self._checkpoint_serial,
                cells=self._part.cell_index,
                state=state,
                record={**record, "frames": len(self.rows), "table_size": self._table_size},
                tracks=tracks,
            )

    def load_state(self, cells: np.ndarray) -> np.ndarray:
        """Collective. The checkpoint's rows for these cells of the original mesh."""
        assert self.resumed
        with together(self._comm):
            state = checkpoint.read_state(self.folder, self.resumed, cells, self._comm.rank)
        return state

    @property
    def track_records(self) -> list[dict[str, Any]]:
        """The record of each track in the checkpoint that the run goes on from."""
        entries = self.resumed.get("tracks", []) if self.resumed else []
        return [entry["record"] for entry in entries]

    def load_track(self, number: int, mesh: Mesh) -> np.ndarray:
        """Collective. A track's values on the own cells of its mesh, which has been made again."""
        assert self.resumed
        with together(self._comm):
            values = checkpoint.read_track(self.folder, self.resumed, number, mesh)
        return values

    def save_summary(self, summary: Mapping[str, object]) -> None:
        if self._comm.rank != 0:
            return
        has_ended = summary["status"] != "running"
        if has_ended and self._frames_listed < len(self._series):
            self._write_series()
        if has_ended:
            force_to_disk(self.folder / SERIES, self.folder / REFINED_SERIES)
        write_json(self.folder / SUMMARY, summary, forced=has_ended)
        if has_ended:
            force_to_disk(self.folder)

    def amend_summary(self, status: str, message: str) -> None:
        with suppress(OSError, ValueError):
            amend_json(self.folder / SUMMARY, {"status": status, "message": message})

    def result(self) -> Result:
        return load_result(self.folder)

    def close(self) -> None:
        self._sharing.close()
        if self._lock:
            self._lock.release()
            self._lock = None

    def _passes_over(self, t: float) -> bool:
        """Collective. Only the checkpoint of a frame between the first and the last may wait."""
        is_at_new_frame = self._has_new_frame and t == self.rows[-1]["t"]
        self._has_new_frame = False
        may_wait = is_at_new_frame and self._checkpoint_serial > 0 and t < self._case.end
        return may_wait and not on_root(self._comm, self._pace.allows_one)

    def _force_frames(self) -> None:
        """Collective."""
        with together(self._comm):
            force_to_disk(*self._unforced)
        self._unforced.clear()
        shared = [self.folder / FRAMES, self.folder / TABLE]
        if self._checkpoint_serial == 1:
            # The table's name is new.
            shared.append(self.folder)
        on_root(self._comm, lambda: force_to_disk(*shared))

    def _piece_name(self, stem: str, rank: int) -> str:
        return f"{stem}.vtu" if self._comm.size == 1 else f"{stem}_{rank}.vtu"

    # The methods below run on rank 0 alone.

    def _lock_and_inspect(self, overwrite: bool, resume: bool) -> checkpoint.Index | None:
        """The checkpoint to go on from, or None for a new run."""
        self._lock = FolderLock(self.folder)
        if not run_files.holds_run(self.folder) or overwrite:
            return None
        if not resume:
            raise InputError(
                f"{self.folder} holds a result. "
                "Add --overwrite to replace it, or --resume to go on."
            )

        index = checkpoint.read_index(self.folder)
        # A run that was killed before its first checkpoint has at most its first frame, and
        # starts again.
        series = self.folder / SERIES
        if index is None and series.exists() and len(vtk_files.read_series(series)) > 1:
            raise InputError(
                f"{self.folder} has no {checkpoint.INDEX} to resume from. "
                "Start again with --overwrite."
            )
        return index

    def _prepare_folder(self) -> list[Row]:
        """Make way for the run, and return the rows that stay."""
        if self.resumed:
            rows = self._rewind_table(self.resumed)
            self._rewind_frames(rows)
        else:
            rows = []
            run_files.remove_run(self.folder)

        text = CASE_HEADER + case_text(self._case)
        replace_file(self.folder / CASE, text.encode(), forced=True)
        for name in (FRAMES, checkpoint.FOLDER):
            (self.folder / name).mkdir(exist_ok=True)
        # An earlier run's index must be gone for good before states of the same names appear.
        force_to_disk(self.folder, self.folder.parent)
        return rows

    def _rewind_table(self, index: checkpoint.Index) -> list[Row]:
        """Drop the rows that were written after the checkpoint, and return the others."""
        table = self.folder / TABLE
        self._table_size = index["table_size"]
        kept = table.read_bytes()[: self._table_size] if table.exists() else b""

        is_whole = len(kept) >= self._table_size and kept.endswith(b"\n")
        row_count = kept.count(b"\n") - 1
        if not is_whole or row_count < index["frames"]:
            raise InputError(
                f"{table} has been changed or removed, so the run cannot go on. Use --overwrite."
            )
        os.truncate(table, self._table_size)
        return read_rows(table)

    def _rewind_frames(self, rows: list[Row]) -> None:
        """List the frames of these rows, and remove any later ones."""
        for number, row in enumerate(rows):
            t = row["t"] or 0.0
            self._series.append(SeriesEntry(t, self._earlier_file(frame_stem(number))))
            refined_file = self._earlier_file(refined_stem(number))
            if (self.folder / refined_file).exists():
                self._refined_series.append(SeriesEntry(t, refined_file))

        lost = [entry.file for entry in self._series if not (self.folder / entry.file).exists()]
        if lost:
            logging.getLogger("fem_tumour").warning(
                f"{len(lost)} earlier frames have been removed, from {lost[0]} on. "
                "The run goes on without them."
            )
        self._write_series()
        if not self._refined_series:
            run_files.remove_refined_series(self.folder)
        run_files.remove_later_frames(self.folder, kept=len(rows))

    def _earlier_file(self, stem: str) -> str:
        """Each earlier leg of the run may have been serial or parallel."""
        joined = f"{FRAMES}/{stem}.pvtu"
        return joined if (self.folder / joined).exists() else f"{FRAMES}/{stem}.vtu"

    def _join_pieces(self, stem: str, part: MeshPart, fields: vtk_files.Fields) -> str:
        """Returns the file that stands for all the pieces that the ranks have written."""
        if self._comm.size == 1:
            return f"{FRAMES}/{stem}.vtu"
        file = f"{FRAMES}/{stem}.pvtu"
        pieces = [self._piece_name(stem, rank) for rank in range(self._comm.size)]
        vtk_files.write_pvtu(self.folder / file, pieces, part, fields)
        self._unforced.append(self.folder / file)
        return file

    def _register_frame(self, stem: str, fields: Mapping[str, np.ndarray], row: Row) -> None:
        """Join the pieces that the ranks have written, and enter the frame in table and series."""
        file = self._join_pieces(stem, self._part, fields)
        self._table_size = append_row(self.folder / TABLE, row)

        self._series.append(SeriesEntry(row["t"] or 0.0, file))
        unlisted = len(self._series) - self._frames_listed
        if unlisted > len(self._series) // _SERIES_BATCHES:
            self._write_series()

    def _register_refined_frame(self, stem: str, part: MeshPart, fields: vtk_files.Fields) -> None:
        file = self._join_pieces(stem, part, fields)
        self._refined_series.append(SeriesEntry(self._series[-1].t, file))
        # It keeps pace with the other series.
        if self._frames_listed == len(self._series):
            vtk_files.write_series(self.folder / REFINED_SERIES, self._refined_series)

    def _write_series(self) -> None:
        vtk_files.write_series(self.folder / SERIES, self._series)
        if self._refined_series:
            vtk_files.write_series(self.folder / REFINED_SERIES, self._refined_series)
        self._frames_listed = len(self._series)
