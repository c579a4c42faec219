"""A result's arrays as objects of xarray, pandas and PyVista, each imported only when needed."""

from __future__ import annotations

import importlib
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_tumour.results.mesh_part import MeshPart

if TYPE_CHECKING:
    import pandas
    import pyvista
    import xarray

type Fields = Mapping[str, np.ndarray]

_AXES = ("x", "y", "z")
# VTK's numbers for the line, the quadrilateral and the hexahedron, and the axes of each.
_AXES_OF_BOXES = {3: 1, 9: 2, 12: 3}


def dataframe(columns: Fields) -> pandas.DataFrame:
    return _library("pandas", "to_dataframe").DataFrame(columns, copy=True)


def dataset(
    mesh: MeshPart,
    centroids: np.ndarray,
    times: np.ndarray,
    frames: Iterable[Fields],
    summary: Mapping[str, Any],
) -> xarray.Dataset:
    library = _library("xarray", "to_xarray")
    histories: dict[str, np.ndarray] = {}
    for index, frame in enumerate(frames):
        for name, values in frame.items():
            if name not in histories:
                histories[name] = np.empty((len(times), len(values)))
            histories[name][index] = values

    if axes := _grid_axes(mesh, centroids):
        sizes = {name: len(values) for name, values in axes.items()}
        coordinates = {name: ([name], values) for name, values in axes.items()}
    else:
        # A species may be called `cell`, but not `cell_index`.
        sizes = {"cell_index" if "cell" in histories else "cell": len(centroids)}
        used = zip(_AXES[: axis_count(mesh)], centroids.T.copy())
        coordinates = {name: ([*sizes], values) for name, values in used}

    shape = tuple(sizes.values())
    coordinates["t"] = (["t"], times.copy())
    coordinates["region"] = ([*sizes], mesh.region.reshape(shape).copy())
    coordinates["cell_volume"] = ([*sizes], mesh.cell_volume.reshape(shape).copy())
    variables = {
        name: (["t", *sizes], history.reshape(-1, *shape)) for name, history in histories.items()
    }
    data = library.Dataset(variables, coordinates, _attributes(summary))

    keys = {"t": "time", **dict.fromkeys(_AXES, "length")}
    keys |= {name: name for name in summary["species"] if name not in ("time", "length")}
    for name, key in keys.items():
        if name in data.variables and key in summary.get("units", {}):
            data[name].attrs["units"] = summary["units"][key]
    return data


def unstructured_grid(mesh: MeshPart, fields: Fields, t: float) -> pyvista.UnstructuredGrid:
    import pyvista

    grid = pyvista.UnstructuredGrid({mesh.cell_type: mesh.connectivity}, mesh.points.copy())
    arrays = {**fields, "region": mesh.region, "cell_volume": mesh.cell_volume}
    for name, values in arrays.items():
        grid.cell_data[name] = values.copy()
    # VTK's own name for the time.
    grid.field_data["TimeValue"] = [t]
    return grid


def axis_count(mesh: MeshPart) -> int:
    """How many coordinates a point of the mesh needs."""
    return 1 + int(np.flatnonzero(mesh.points.any(axis=0))[-1])


def _grid_axes(mesh: MeshPart, centroids: np.ndarray) -> dict[str, np.ndarray]:
    """The centroids along each axis of Cartesian cells. Empty for any other mesh."""
    count = axis_count(mesh)
    if _AXES_OF_BOXES.get(mesh.cell_type) != count:
        return {}
    if count == 1:
        # A line from a file may list its cells in any order.
        x = centroids[:, 0].copy()
        return {"x": x} if np.all(np.diff(x) > 0) else {}

    planes = map(np.unique, mesh.points.T[:count])
    return {name: (at[:-1] + at[1:]) / 2 for name, at in zip(_AXES, planes)}


def _attributes(summary: Mapping[str, Any]) -> dict[str, object]:
    """How far the numbers can be trusted, in types that NetCDF can hold."""
    resolution = summary.get("resolution") or {}
    found = {
        "status": summary["status"],
        "verdict": resolution.get("verdict"),
        "trusted_until": resolution.get("trusted_until"),
    }
    return {key: value for key, value in found.items() if value is not None}


def _library(name: str, method: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"Result.{method} needs {name}. Run `pip install 'fem-tumour[tables]'`.", name=name
        ) from error
