"""A run's result as NumPy arrays, just computed or loaded from its folder."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_tumour.errors import InputError, suggestion
from fem_tumour.results import vtk_files
from fem_tumour.results.files import read_json
from fem_tumour.results.mesh_part import MeshPart, in_original_order
from fem_tumour.results.diagnostics_table import Row, columns, read_rows

if TYPE_CHECKING:
    from fem_tumour.case import Case

FORMAT = 1
SERIES, TABLE, SUMMARY, CASE = "fields.pvd", "diagnostics.csv", "summary.json", "case.toml"


class Result:
    """Arrays over cells follow the original mesh on any number of ranks. Cartesian cells reshape to [x, y, z].

    `result["v"]` is the last frame of a species. A result with a folder reads a frame only when asked for it.
    """

    def __init__(
        self,
        summary: Mapping[str, Any],
        rows: Sequence[Row],
        case: Callable[[], Case],
        mesh: Callable[[], MeshPart],
        frame: Callable[[int], dict[str, np.ndarray]],
        folder: Path | None = None,
    ) -> None:
        self.summary, self.folder = summary, folder
        self.diagnostics = columns(rows)
        """The columns of diagnostics.csv, with NaN where a value does not exist."""
        self.times = self.diagnostics["t"]
        self.species = tuple(summary["species"])
        self._read_case, self._read_mesh, self._read_frame = case, mesh, frame

    def __repr__(self) -> str:
        size = f"{len(self.times)} frames of {', '.join(self.species)} on {self.summary['cells']} cells"
        return f"<Result: {size}, {self.summary['status']} at t = {self.summary['t']:g}>"

    def frame(self, index: int = -1) -> dict[str, np.ndarray]:
        """Every species at `times[index]`."""
        return self._read_frame(range(len(self.times))[index])

    def __getitem__(self, species: str) -> np.ndarray:
        return self.frame()[self._known(species)]

    def frames(self, species: str) -> np.ndarray:
        """(times, cells) values of one species."""
        return np.array([self.frame(index)[self._known(species)] for index in range(len(self.times))])

    def _known(self, species: str) -> str:
        if species not in self.species:
            raise KeyError(f"{species} is not a species. {suggestion(str(species), self.species)}")
        return species

    @cached_property
    def case(self) -> Case:
        return self._read_case()

    @cached_property
    def _mesh(self) -> MeshPart:
        return self._read_mesh()

    @property
    def points(self) -> np.ndarray:
        """(points, 3)."""
        return self._mesh.points

    @property
    def cells(self) -> np.ndarray:
        """(cells, corners) indices of points, in VTK's order."""
        return self._mesh.connectivity

    @property
    def cell_type(self) -> int:
        """VTK's number for the kind of cell."""
        return self._mesh.cell_type

    @cached_property
    def centroids(self) -> np.ndarray:
        """(cells, 3), with zeros beyond the mesh's own coordinates."""
        return np.sum([self.points[corner] for corner in self.cells.T], axis=0) / self.cells.shape[1]

    @property
    def volumes(self) -> np.ndarray:
        return self._mesh.cell_volume

    @property
    def regions(self) -> dict[str, np.ndarray]:
        """For each region, which cells belong to it."""
        return {name: np.isin(self._mesh.region, tags) for name, tags in self.summary["regions"].items()}


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open the folder of any run: finished, interrupted, failed or still going. It needs no DOLFINx."""
    path = Path(os.path.expanduser(folder)).absolute()
    for name in (SUMMARY, SERIES, TABLE):
        if not (path / name).is_file():
            raise InputError(f"{folder} holds no result: it lacks {name}. Give the folder of `fem-tumour run --out`.")
    summary, series, rows = read_json(path / SUMMARY, FORMAT), vtk_files.read_series(path / SERIES), read_rows(path / TABLE)
    if not series or not rows:
        raise InputError(f"{folder} holds no frame: its run ended before it saved one.")

    def case() -> Case:
        from fem_tumour.case import load_case

        return load_case(path / CASE)

    def mesh() -> MeshPart:
        return MeshPart.joined([piece for piece, _ in vtk_files.read_frame(path / series[0][1])])

    def frame(index: int) -> dict[str, np.ndarray]:
        pieces = vtk_files.read_frame(path / series[index][1])
        indices = [piece.cell_index for piece, _ in pieces]
        return {name: in_original_order(indices, [fields[name] for _, fields in pieces]) for name in pieces[0][1]}

    return Result(summary, rows[: len(series)], case, mesh, frame, path)
