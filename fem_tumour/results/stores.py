"""Where a run keeps what it saves: the interface, and the store that holds it all in memory."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fem_tumour.results.mesh_part import MeshPart, in_original_order
from fem_tumour.results.result import Result

if TYPE_CHECKING:
    from mpi4py import MPI

    from fem_tumour.case import Case
    from fem_tumour.mesh.distributed_mesh import Mesh
    from fem_tumour.results.checkpoint import Index
    from fem_tumour.results.diagnostics_table import Row


class Store(ABC):
    """Takes a run's frames and its summary, and gives the result.

    Attributes:
        rows: Those of the diagnostics table so far, on every rank.
        folder: The output folder, if there is one.
        resumed: The index of the checkpoint that the run goes on from, if there is one.
    """

    folder: Path | None = None
    resumed: Index | None = None

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self.rows: list[Row] = []

    def begin(self, case: Case, part: MeshPart) -> None:
        """Collective. Get ready for the frames of this case, on this rank's part of the mesh."""
        self._case = case
        self._part = part

    @abstractmethod
    def save_frame(self, state: np.ndarray, row: Row) -> None:
        """Collective. `state` is (own cells, species)."""

    @abstractmethod
    def save_refined_frame(self, mesh: Mesh, state: np.ndarray, levels: np.ndarray) -> None:
        """Collective. The frame that was just saved, on the own cells of the mesh really used.

        `levels` is log₂ of how much narrower each of them is than the case's own cell there.
        """

    @abstractmethod
    def pieces(self, number: int, name: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """This rank's share of a saved frame: cells of the original mesh, and a field on them."""

    @abstractmethod
    def save_summary(self, summary: Mapping[str, object]) -> None:
        """Replace the summary. It needs no other rank."""

    @abstractmethod
    def amend_summary(self, status: str, message: str) -> None:
        """Note a failure in the last summary, when no new one can be written. Any rank may."""

    @abstractmethod
    def result(self) -> Result:
        """Collective. The whole result, on every rank."""

    @abstractmethod
    def close(self) -> None:
        """Let go of what other runs may be waiting for."""


class MemoryStore(Store):
    """Each rank keeps its own cells' frames until the run is over."""

    def __init__(self, comm: MPI.Comm) -> None:
        super().__init__(comm)
        self._frames: list[np.ndarray] = []
        self._summary: Mapping[str, object] = {}

    def save_frame(self, state: np.ndarray, row: Row) -> None:
        self._frames.append(state.copy())
        self.rows.append(row)

    def save_refined_frame(self, mesh: Mesh, state: np.ndarray, levels: np.ndarray) -> None:
        """A result in memory has the case's own cells alone."""

    def pieces(self, number: int, name: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        column = list(self._case.model.field_names).index(name)
        yield self._part.cell_index, self._frames[number][:, column]

    def save_summary(self, summary: Mapping[str, object]) -> None:
        self._summary = summary

    def amend_summary(self, status: str, message: str) -> None:
        """A run that fails in memory leaves no summary to read."""

    def result(self) -> Result:
        case = self._case
        parts = self._from_all_ranks(self._part)
        cell_indices = [part.cell_index for part in parts]

        # In place, so that no more than one frame is held twice.
        frames = self._frames
        for number, own in enumerate(frames):
            frames[number] = in_original_order(cell_indices, self._from_all_ranks(own))

        return Result(
            summary=self._comm.bcast(self._summary),
            rows=self.rows,
            case=lambda: case,
            mesh=lambda: MeshPart.joined(parts),
            frame=lambda number: dict(zip(case.model.field_names, frames[number].T.copy())),
        )

    def close(self) -> None:
        """Nothing is shared with other runs."""

    def _from_all_ranks[T](self, own: T) -> list[T]:
        return self._comm.allgather(own) if self._comm.size > 1 else [own]
