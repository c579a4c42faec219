"""The table of cells in an AnnData file, in any of its layouts: `obs`, and places from `obsm`."""

from pathlib import Path
from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.isolation import Breakdown, isolated

_PLACES = ("spatial", "X_spatial")


def read_anndata(path: Path) -> tuple[list[str], np.ndarray, list[np.ndarray]]:
    """The names, the row numbers and the columns. `obsm/spatial` gives "spatial x" and so on."""
    try:
        columns = isolated(_read_columns, path, seconds=600)
    except Breakdown as error:
        raise InputError(f"this is damaged, or no AnnData file ({error}). Save it again.") from None
    lengths = set(map(len, columns.values()))
    if len(lengths) != 1:
        raise InputError("its obs has no columns, or columns of different lengths. Save it again.")
    return list(columns), 1 + np.arange(lengths.pop()), list(columns.values())


def _read_columns(path: Path) -> dict[str, np.ndarray]:
    import h5py

    with h5py.File(path, "r") as file:
        if "obs" not in file:
            raise InputError("this holds no obs, so it is no AnnData file.")
        obs = file["obs"]
        if isinstance(obs, h5py.Dataset):
            # Before AnnData 0.7, obs and obsm were arrays of records.
            columns = {
                name: _decoded(obs[name], file.get(f"uns/{name}_categories"))
                for name in obs.dtype.names
                if name != "index"
            }
        else:
            index = obs.attrs.get("_index", "_index")
            columns = {name: _column(obs, name) for name in _column_names(obs) if name != index}

        obsm = file.get("obsm", {})
        stored = obsm.dtype.names if isinstance(obsm, h5py.Dataset) else list(obsm)
        if key := next((key for key in _PLACES if key in stored), None):
            places = obsm[key]
            if isinstance(places, h5py.Group):
                axes = [_column(places, name) for name in _column_names(places)]
            else:
                axes = list(np.asarray(places).T)
            columns |= {f"spatial {axis}": values for axis, values in zip("xyz", axes)}
    return columns


def _column_names(frame: Any) -> list[str]:
    if "column-order" in frame.attrs:
        return list(_plain(np.atleast_1d(frame.attrs["column-order"])))
    return [name for name in frame if name != "__categories"]


def _column(frame: Any, name: str) -> np.ndarray:
    stored = frame[name]
    if hasattr(stored, "dtype"):
        return _decoded(stored[()], frame.get(f"__categories/{name}"))
    if "codes" in stored:
        return _decoded(stored["codes"][()], _column(stored, "categories"))

    values = _plain(stored["values"][()]).astype(object)
    values[stored["mask"][()]] = ""
    return values


def _decoded(values: np.ndarray, categories: Any) -> np.ndarray:
    if categories is None:
        return _plain(values)
    # The code of a missing value is -1.
    return np.array([*_plain(categories[()]).tolist(), ""], object)[values]


def _plain(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "SO":
        return values
    texts = [each.decode(errors="replace") if isinstance(each, bytes) else each for each in values]
    return np.array(texts, object)
