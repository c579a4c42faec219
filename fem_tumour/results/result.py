"""A run's result as NumPy arrays, just computed or loaded from its folder."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_tumour.errors import InputError, suggestion
from fem_tumour.results import vtk_files
from fem_tumour.results.diagnostics_table import Row, columns, read_rows
from fem_tumour.results.files import read_json
from fem_tumour.results.mesh_part import MeshPart, in_original_order

if TYPE_CHECKING:
    from fem_tumour.case import Case

FORMAT = 1
"""That of the summary and the diagnostics table."""

SERIES = "fields.pvd"
TABLE = "diagnostics.csv"
SUMMARY = "summary.json"
CASE = "case.toml"


class Result:
    """The frames, diagnostics and mesh of a run. `simulate`, `run` and `load_result` make one.

    `result["v"]` is the last frame of a species. Arrays over cells follow the original mesh on any
    number of ranks, and those over Cartesian cells reshape to [x, y, z]. A result with a folder
    reads a frame only when asked for it.

    Nothing here is collective: under MPI, every rank has the whole result.

    Args:
        summary: The content of summary.json.
        rows: Those of diagnostics.csv, one for each frame.
        case: Gives the case, when it is first needed.
        mesh: Gives the whole mesh, when it is first needed.
        frame: Gives every species in the frame of a given number, from 0.
        folder: The output folder, if the run had one.

    Attributes:
        times: The saved times.
        species: The names of the species, in the model's order.
        diagnostics: The columns of diagnostics.csv, with NaN where a value does not exist.
        summary: The content of summary.json, such as `status`, `steps` and `warnings`.
        folder: The output folder, or None if the frames are in memory.

    Example:
        >>> import fem_tumour as ft
        >>> result = ft.simulate(ft.TumourImmune(), ft.Interval(1, 8), end=1, quiet=True)
        >>> result
        <Result: 51 frames of u, v, w on 8 cells, finished at t = 1>
        >>> result["v"].shape, result.frames("v").shape, result.centroids.shape
        ((8,), (51, 8), (8, 3))
        >>> print(result.diagnostics["t"][-1], list(result.frame(0)))
        1.0 ['u', 'v', 'w']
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
        self.summary = summary
        self.folder = folder
        self.diagnostics = columns(rows)
        self.times = self.diagnostics["t"]
        self.species: tuple[str, ...] = tuple(summary["species"])
        self._read_case = case
        self._read_mesh = mesh
        self._read_frame = frame

    def __repr__(self) -> str:
        summary = self.summary
        size = f"{len(self.times)} frames of {', '.join(self.species)} on {summary['cells']} cells"
        return f"<Result: {size}, {summary['status']} at t = {summary['t']:g}>"

    def __getitem__(self, species: str) -> np.ndarray:
        """The values of a species on the cells, in the last frame."""
        return self.frame()[self._known(species)]

    def frame(self, index: int = -1) -> dict[str, np.ndarray]:
        """Every species at one saved time.

        Args:
            index: An index into `times`. A negative one counts from the end.

        Returns:
            The values on the cells, by the name of each species.

        Raises:
            IndexError: If there is no such frame.
            InputError: If the frame's file is missing or damaged.
        """
        from_start = range(len(self.times))[index]
        return self._read_frame(from_start)

    def frames(self, species: str) -> np.ndarray:
        """One species at every saved time.

        Args:
            species: Its name.

        Returns:
            A (times, cells) array.

        Raises:
            KeyError: If there is no such species.
            InputError: If a frame's file is missing or damaged.
        """
        name = self._known(species)
        return np.array([self.frame(index)[name] for index in range(len(self.times))])

    @cached_property
    def case(self) -> Case:
        """The case that was run."""
        return self._read_case()

    @property
    def points(self) -> np.ndarray:
        """(points, 3) coordinates of the mesh's vertices."""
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
        """(cells, 3) coordinates, with zeros beyond the mesh's own."""
        corners = [self.points[corner] for corner in self.cells.T]
        return np.sum(corners, axis=0) / len(corners)

    @property
    def volumes(self) -> np.ndarray:
        """Each cell's length, area or volume."""
        return self._mesh.cell_volume

    @property
    def regions(self) -> dict[str, np.ndarray]:
        """For each region, a Boolean array that says which cells belong to it."""
        tags_by_region = self.summary["regions"]
        return {name: np.isin(self._mesh.region, tags) for name, tags in tags_by_region.items()}

    @cached_property
    def _mesh(self) -> MeshPart:
        return self._read_mesh()

    def _known(self, species: str) -> str:
        if species not in (*self.species, *self.summary.get("derived", ())):
            raise KeyError(f"{species} is not a species. {suggestion(str(species), self.species)}")
        return species


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open the folder of any run: finished, interrupted, failed or still going.

    It needs no DOLFINx, and is not collective.

    Args:
        folder: The run's output folder.

    Returns:
        The result, with the frames that the folder holds now.

    Raises:
        InputError: If the folder holds no frame, is damaged, or is from a newer release.

    Example:
        >>> import fem_tumour as ft
        >>> model, line = ft.TumourImmune(), ft.Interval(1, 8)
        >>> _ = ft.simulate(model, line, end=1, save_every=0.5, out="first", quiet=True)
        >>> ft.load_result("first").times.tolist()
        [0.0, 0.5, 1.0]
    """
    path = Path(os.path.expanduser(folder)).absolute()
    for name in (SUMMARY, SERIES, TABLE):
        if not (path / name).is_file():
            raise InputError(
                f"{folder} holds no result: it lacks {name}. "
                "Give the folder of `fem-tumour run --out`."
            )

    summary = read_json(path / SUMMARY, FORMAT)
    series = vtk_files.read_series(path / SERIES)
    rows = read_rows(path / TABLE)
    if not series or not rows:
        raise InputError(f"{folder} holds no frame: its run ended before it saved one.")

    return Result(
        summary=summary,
        # A row is written before the series lists its frame.
        rows=rows[: len(series)],
        case=partial(_read_case, path / CASE),
        mesh=partial(_read_mesh, path / series[0].file),
        frame=lambda index: _read_fields(path / series[index].file),
        folder=path,
    )


def _read_case(path: Path) -> Case:
    from fem_tumour.case import load_case

    return load_case(path)


def _read_mesh(frame_file: Path) -> MeshPart:
    return MeshPart.joined([piece.part for piece in vtk_files.read_frame(frame_file)])


def _read_fields(frame_file: Path) -> dict[str, np.ndarray]:
    pieces = vtk_files.read_frame(frame_file)
    cell_indices = [piece.part.cell_index for piece in pieces]

    def whole_field(name: str) -> np.ndarray:
        return in_original_order(cell_indices, [piece.fields[name] for piece in pieces])

    return {name: whole_field(name) for name in pieces[0].fields}
