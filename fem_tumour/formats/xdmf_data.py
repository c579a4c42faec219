"""The numbers of an XDMF <DataItem>, as "XDMF Model and Format" on xdmf.org defines them.

It runs in a child process: h5py binds to the HDF5 of DOLFINx, if that is loaded, and then cannot
read.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.elements import damaged, not_supported, unreadable

WRITE_PLAINLY = "Save it again from ParaView, as .xdmf or .vtu"

# NumPy's letter and the default size for each NumberType. All others are floats.
_INTEGER_TYPES = {
    "int": ("i", 4),
    "uint": ("u", 4),
    "short": ("i", 2),
    "ushort": ("u", 2),
    "char": ("i", 1),
    "uchar": ("u", 1),
}
_NUMBERS_AT_A_TIME = 2**22


def item_type(item: Element) -> str:
    """Uniform, HyperSlab and so on, as the file spells it."""
    name = item.get("ItemType", item.get("Type", "Uniform"))
    # Old files give the type of number as Type.
    return "Uniform" if name.lower() in (*_INTEGER_TYPES, "float") else name


def is_whole_dataset(item: Element) -> bool:
    """Whether the item is one data set of an HDF5 file, and nothing else."""
    is_uniform = item_type(item).lower() == "uniform" and "Reference" not in item.attrib
    return is_uniform and item.get("Format", "").upper() == "HDF" and "|" not in (item.text or "")


def read_array(item: Element, folder: Path) -> np.ndarray:
    """The item's numbers. Files are looked for from `folder`."""
    if reference := item.get("Reference"):
        xpath = (item.text or "").strip() if reference == "XML" else reference
        raise InputError(
            f"it refers to {xpath}, which is not in it, or is a kind of XPath that is not "
            f"supported. {WRITE_PLAINLY}."
        )
    kind = item_type(item)
    if kind.lower() == "uniform":
        return _uniform(item, folder)
    if kind.lower() not in ("hyperslab", "coordinate", "coordinates"):
        raise not_supported(f"a DataItem of the type {kind}", WRITE_PLAINLY)

    chooser, source = item.findall("DataItem")
    choice = read_array(chooser, folder).astype(np.int64)
    if kind.lower() == "hyperslab":
        return _slab(source, folder, *choice.reshape(3, -1))
    values = _in_declared_shape(read_array(source, folder), source)
    return _in_declared_shape(values[tuple(choice.reshape(-1, values.ndim).T)], item)


def check_plain(datasets: list[tuple[Path, str]]) -> None:
    """Refuse HDF5 data that are damaged or compressed, given each one's file and name."""
    for path, name in datasets:
        with _dataset(path, name) as dataset:
            is_filtered = dataset.id.get_create_plist().get_nfilters() > 0
        if is_filtered:
            raise InputError(
                f"{path.name} is compressed, and cannot be read in parallel. "
                "Remove domain.parallel, or unpack the file with `h5repack -f NONE`."
            )


def distinct_values(path: Path, name: str, enough: int) -> tuple[np.ndarray, int]:
    """The values of a data set, once each, and its size. It stops once it has `enough`."""
    distinct = np.zeros(0)
    with _dataset(path, name) as dataset:
        for start in range(0, len(dataset), _NUMBERS_AT_A_TIME):
            distinct = np.union1d(distinct, dataset[start : start + _NUMBERS_AT_A_TIME])
            if len(distinct) >= enough:
                break
        return distinct[:enough], dataset.size


def _uniform(item: Element, folder: Path) -> np.ndarray:
    """Numbers in HDF5, in a raw file, or in the item's text."""
    text = (item.text or "").strip()
    storage = item.get("Format", "XML").upper()
    if storage == "HDF":
        # XDMF 3 writes a slab as file:name|starts:strides:counts:shape.
        address, _, slab = text.partition("|")
        with _dataset(*_located(address, folder)) as dataset:
            if not slab:
                return np.asarray(dataset)
            starts, strides, counts = (np.array(part.split(), int) for part in slab.split(":")[:3])
            return _in_declared_shape(_selected(dataset, starts, strides, counts).ravel(), item)
    if storage not in ("XML", "BINARY"):
        raise not_supported(f"data in the format {item.get('Format')}", WRITE_PLAINLY)
    if item.get("Compression", "Raw").lower() != "raw":
        raise not_supported(f"raw data with {item.get('Compression')} compression", WRITE_PLAINLY)

    number_type = item.get("NumberType", item.get("DataType", item.get("Type", "")))
    letter, size = _INTEGER_TYPES.get(number_type.lower(), ("f", 4))
    if storage == "BINARY":
        byte_order = ">" if item.get("Endian") == "Big" else "<"
        dtype = f"{byte_order}{letter}{item.get('Precision', size)}"
        data = np.fromfile(_data_file(text, folder), dtype, offset=int(item.get("Seek", 0)))
    else:
        data = np.fromstring(text, dtype=float if letter == "f" else np.int64, sep=" ")
    shape = _declared_shape(item) or [data.size]
    return data[: np.prod(shape)].reshape(shape)


def _slab(
    source: Element, folder: Path, starts: np.ndarray, strides: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Without the axes of length 1, such as that of time. Of HDF5, only the slab is read."""
    if is_whole_dataset(source):
        with _dataset(*_located((source.text or "").strip(), folder)) as dataset:
            if dataset.ndim == len(starts):
                return np.squeeze(_selected(dataset, starts, strides, counts))

    values = _in_declared_shape(read_array(source, folder), source)
    values = values.ravel() if len(starts) == 1 else values
    return np.squeeze(_selected(values, starts, strides, counts))


def _selected(
    values: Any, starts: np.ndarray, strides: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Of an array or a data set."""
    selected = np.asarray(values[tuple(map(slice, starts, starts + strides * counts, strides))])
    if selected.shape != tuple(counts) or (starts < 0).any():
        raise damaged("a hyperslab reaches beyond its data")
    return selected


def _declared_shape(item: Element) -> list[int]:
    return [int(size) for size in item.get("Dimensions", "").split()]


def _in_declared_shape(values: np.ndarray, item: Element) -> np.ndarray:
    shape = _declared_shape(item)
    return values.reshape(shape) if shape and np.prod(shape) == values.size else values


@contextmanager
def _dataset(path: Path, name: str) -> Iterator[Any]:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            dataset = file[name]
            filters = dataset.id.get_create_plist()
            for code, *_ in map(filters.get_filter, range(filters.get_nfilters())):
                if not h5py.h5z.filter_avail(code):
                    raise not_supported(
                        f"HDF5's compression filter {code}",
                        f"Unpack {path.name} with `h5repack -f NONE`",
                    )
            yield dataset
    except (OSError, KeyError) as error:
        raise unreadable(str(error)) from None


def _located(address: str, folder: Path) -> tuple[Path, str]:
    """The file and the data set of an address such as mesh.h5:/points."""
    file_name, _, dataset = address.rpartition(":")
    return _data_file(file_name, folder), dataset


def _data_file(name: str, folder: Path) -> Path:
    """The file as it is named, or else beside the XML: the pair may have been moved."""
    bare_name = re.split(r"[\\/]", name)[-1]
    for path in (folder / name, folder / bare_name):
        if path.is_file():
            return path
    raise InputError(
        f"its numbers are in {name}, which is missing. Copy that file into {folder} too."
    )
