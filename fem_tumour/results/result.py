"""A run's result as NumPy arrays, just computed or loaded from its folder."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_tumour.errors import InputError, suggestion
from fem_tumour.model.earlier_run import Frame
from fem_tumour.results import conversions, vtk_files
from fem_tumour.results.diagnostics_table import Row, columns, read_rows
from fem_tumour.results.files import read_json
from fem_tumour.results.mesh_part import MeshPart, in_original_order

if TYPE_CHECKING:
    import pandas
    import pyvista
    import xarray
    from numpy.typing import ArrayLike

    from fem_tumour.case import Case

FORMAT = 1
"""That of the summary and the diagnostics table."""

SERIES = "fields.pvd"
TABLE = "diagnostics.csv"
SUMMARY = "summary.json"
CASE = "case.toml"

# A field that is no further below 0 than this share of its peak counts as a density.
_ROUNDING = 1e-8


class Result:
    """The frames, diagnostics and mesh of a run. `simulate`, `run` and `load_result` make one.

    `result["v"]` is the last frame of a species. Arrays over cells follow the original mesh on any
    number of ranks, and those over Cartesian cells reshape to [x, y, z]. A result with a folder
    reads a frame only when asked for it. A pickle holds all the frames, and needs no folder.

    A result, or one of its frames, can be the `initial` of another run on the same mesh.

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

    def _repr_html_(self) -> str:
        from fem_tumour.results.result_html import result_html

        return result_html(self)

    def __getstate__(self) -> dict[str, Any]:
        """All by value, since the folder may be overwritten, or be on another machine."""
        frames = [self._read_frame(index) for index in range(len(self.times))]
        state = vars(self) | {
            "_read_frame": partial(_copy_of_frame, frames),
            "_read_mesh": partial(_itself, self._mesh),
        }
        # A case whose mesh file has gone cannot be loaded, but its frames are still of use.
        with suppress(InputError):
            state["_read_case"] = partial(_itself, self.case)
        return state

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
        return Frame(self._read_frame(from_start), self, from_start)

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

    def probe(self, name: str, points: ArrayLike, frame: int | None = None) -> np.ndarray:
        """A field at any points of the tissue, interpolated to second order in space.

        Args:
            name: That of a species, or of another field in the frames.
            points: A (points, axes) array, or one point. On a line, a list of x will do.
            frame: An index into `times`. By default, all of them.

        Returns:
            A (times, points) array, or a (points,) array for one frame.

        Raises:
            KeyError: If there is no such field.
            IndexError: If there is no such frame.
            InputError: If a point lies outside the tissue, or has too few coordinates.

        Example:
            >>> import fem_tumour as ft
            >>> model, line = ft.Model({"n": {"diffusion": 1}}), ft.Interval(1, 8)
            >>> result = ft.simulate(model, line, initial={"n": "1 + x"}, end=1, quiet=True)
            >>> result.probe("n", [0, 0.3])[[0, -1]].round(3).tolist()
            [[1.0, 1.3], [1.5, 1.5]]
        """
        from fem_tumour.results.probing import interpolation_matrix

        self._known(name)
        matrix = interpolation_matrix(self._mesh, points, self.summary.get("periodic", ()))

        def at_points(index: int) -> np.ndarray:
            values = self.frame(index)[name]
            # Beside a steep front, a straight line would take a density below 0.
            is_density = name in self.species and values.min() >= -_ROUNDING * values.max()
            lowest = min(values.min(), 0) if is_density else -np.inf
            return np.maximum(matrix @ values, lowest)

        if frame is not None:
            return at_points(frame)
        return np.array([at_points(index) for index in range(len(self.times))])

    def to_xarray(self) -> xarray.Dataset:
        """All frames, with their coordinates. It needs the extra `tables`.

        Returns:
            A variable for each field. Its dimensions are `t` and then `x`, `y` and `z` as far as
            Cartesian cells have them, or `t` and `cell` on other meshes.

        Raises:
            ImportError: If xarray is not installed.

        Example:
            >>> import fem_tumour as ft
            >>> square = ft.Rectangle((2, 1), cells=(8, 4))
            >>> result = ft.simulate(ft.TumourImmune(), square, end=1, save_every=1, quiet=True)
            >>> dict(result.to_xarray()["v"].sizes)
            {'t': 2, 'x': 8, 'y': 4}
        """
        frames = map(self._read_frame, range(len(self.times)))
        return conversions.dataset(self._mesh, self.centroids, self.times, frames, self.summary)

    def to_dataframe(self) -> pandas.DataFrame:
        """The table of diagnostics. It needs the extra `tables`.

        Returns:
            A row for each saved time, with the columns of diagnostics.csv.

        Raises:
            ImportError: If pandas is not installed.

        Example:
            >>> import fem_tumour as ft
            >>> result = ft.simulate(ft.TumourImmune(), ft.Interval(1, 8), end=1, quiet=True)
            >>> result.to_dataframe()[["t", "u_mass"]].shape
            (51, 2)
        """
        return conversions.dataframe(self.diagnostics)

    def to_pyvista(self, frame: int = -1) -> pyvista.UnstructuredGrid:
        """The mesh, with the fields of one frame.

        Args:
            frame: An index into `times`. By default, the last.

        Returns:
            A grid with a cell array for each field, and with `region` and `cell_volume`.

        Raises:
            IndexError: If there is no such frame.

        Example:
            >>> import fem_tumour as ft
            >>> result = ft.simulate(ft.TumourImmune(), ft.Interval(1, 8), end=1, quiet=True)
            >>> result.to_pyvista(0).cell_data.keys()
            ['u', 'v', 'w', 'region', 'cell_volume']
        """
        return conversions.unstructured_grid(self._mesh, self.frame(frame), self.times[frame])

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
        """The name of a species, or of another field in the frames."""
        if species not in self.species and species not in (fields := self.frame()):
            raise KeyError(f"{species} is not a species. {suggestion(str(species), fields)}")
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


def _itself[T](value: T) -> T:
    return value


def _copy_of_frame(frames: Sequence[Mapping[str, np.ndarray]], index: int) -> dict[str, np.ndarray]:
    return {name: values.copy() for name, values in frames[index].items()}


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
