"""Frames in VTK's XML formats.

A binary .vtu holds one *piece*: a rank's cells, with their fields. In parallel, a .pvtu joins the
pieces of a frame. The *series*, a .pvd, lists the frames with their times.
"""

from collections.abc import Buffer, Iterable, Mapping
from html import escape
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.results.files import replace_file
from fem_tumour.results.mesh_part import MeshPart

_NUMPY_TYPES = {"Float64": "<f8", "Int64": "<i8", "Int32": "<i4", "UInt8": "u1"}
_START_OF_DATA = b'<AppendedData encoding="raw">_'
# In the appended data, each array follows its size in bytes, as a UInt64.
_SIZE_BYTES = 8

type Fields = Mapping[str, np.ndarray]
"""The values of each species on the cells."""


class SeriesEntry(NamedTuple):
    t: float
    file: str
    """Relative to the series."""


class Piece(NamedTuple):
    part: MeshPart
    fields: Fields


class _DataArray(NamedTuple):
    name: str
    vtk_type: str
    values: np.ndarray


def write_piece(path: Path, part: MeshPart, fields: Fields) -> None:
    """Write a .vtu."""
    lines = [
        _opening("UnstructuredGrid"),
        "<UnstructuredGrid>",
        f'<Piece NumberOfPoints="{len(part.points)}" NumberOfCells="{len(part.connectivity)}">',
    ]
    blocks: list[Buffer] = []
    offset = 0
    for section, arrays in _sections(part, fields).items():
        lines.append(f"<{section}{_active_scalars(section, fields)}>")
        for array in arrays:
            attributes = _attributes(section, array)
            lines.append(f'<DataArray {attributes} format="appended" offset="{offset}"/>')
            data = np.ascontiguousarray(array.values, _NUMPY_TYPES[array.vtk_type]).reshape(-1)
            blocks += [data.nbytes.to_bytes(_SIZE_BYTES, "little"), data]
            offset += _SIZE_BYTES + data.nbytes
        lines.append(f"</{section}>")
    lines += ["</Piece>", "</UnstructuredGrid>"]
    replace_file(path, _encoded(lines), _START_OF_DATA, *blocks, b"\n</AppendedData>\n</VTKFile>\n")


def write_pvtu(path: Path, sources: Iterable[str], part: MeshPart, fields: Fields) -> None:
    """Join the pieces in the files `sources`. Any one's `part` and `fields` name the arrays."""
    lines = [_opening("PUnstructuredGrid"), '<PUnstructuredGrid GhostLevel="0">']
    for section, arrays in _sections(part, fields).items():
        if section != "Cells":
            lines.append(f"<P{section}{_active_scalars(section, fields)}>")
            lines += [f"<PDataArray {_attributes(section, array)}/>" for array in arrays]
            lines.append(f"</P{section}>")
    lines += [f'<Piece Source="{source}"/>' for source in sources]
    lines += ["</PUnstructuredGrid>", "</VTKFile>"]
    replace_file(path, _encoded(lines))


def write_series(path: Path, frames: Iterable[SeriesEntry]) -> None:
    lines = [_opening("Collection"), "<Collection>"]
    lines += [f'<DataSet timestep="{t!r}" part="0" file="{file}"/>' for t, file in frames]
    lines += ["</Collection>", "</VTKFile>"]
    replace_file(path, _encoded(lines))


def read_series(path: Path) -> list[SeriesEntry]:
    data_sets = _elements(path, path.read_bytes(), "DataSet")
    return [SeriesEntry(float(each["timestep"]), each["file"]) for each in data_sets]


def read_frame(path: Path) -> list[Piece]:
    """The pieces of a .vtu or a .pvtu that this module wrote."""
    return [_read_piece(file) for file in piece_files(path)]


def piece_files(path: Path) -> list[Path]:
    """The .vtu files of a frame."""
    if path.suffix != ".pvtu":
        return [path]
    return [path.parent / piece["Source"] for piece in _elements(path, _content(path), "Piece")]


def _sections(part: MeshPart, fields: Fields) -> dict[str, list[_DataArray]]:
    """The arrays of a piece, in the order that `_read_piece` relies on."""
    cells, corners = part.connectivity.shape
    return {
        "Points": [_DataArray("Points", "Float64", part.points)],
        "PointData": [_DataArray("point_index", "Int64", part.point_index)],
        "CellData": [
            *(_DataArray(name, "Float64", values) for name, values in fields.items()),
            _DataArray("region", "Int32", part.region),
            _DataArray("cell_index", "Int64", part.cell_index),
            _DataArray("cell_volume", "Float64", part.cell_volume),
        ],
        "Cells": [
            _DataArray("connectivity", "Int32", part.connectivity),
            _DataArray("offsets", "Int32", np.arange(1, cells + 1) * corners),
            _DataArray("types", "UInt8", np.full(cells, part.cell_type, np.uint8)),
        ],
    }


def _opening(kind: str) -> str:
    return (
        '<?xml version="1.0"?>\n'
        f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">'
    )


def _attributes(section: str, array: _DataArray) -> str:
    components = ' NumberOfComponents="3"' if section == "Points" else ""
    return f'type="{array.vtk_type}" Name="{escape(array.name)}"{components}'


def _active_scalars(section: str, fields: Fields) -> str:
    """ParaView colours by this array when it opens the file: the first species."""
    return f' Scalars="{escape(next(iter(fields)))}"' if section == "CellData" else ""


def _encoded(lines: list[str]) -> bytes:
    return ("\n".join(lines) + "\n").encode()


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} is missing. Copy a result as a whole folder.") from None


def _elements(path: Path, xml: bytes, tag: str) -> list[dict[str, str]]:
    """The attributes of each element with this tag."""
    from xml.etree import ElementTree

    try:
        return [element.attrib for element in ElementTree.fromstring(xml).iter(tag)]
    except ElementTree.ParseError:
        raise InputError(f"{path} is damaged.") from None


def _read_arrays(path: Path) -> list[_DataArray]:
    content = _content(path)
    header_size = content.find(_START_OF_DATA)
    data = memoryview(content)[header_size + len(_START_OF_DATA) :]

    arrays = []
    for element in _elements(path, content[:header_size] + b"</VTKFile>", "DataArray"):
        offset = int(element["offset"])
        start = offset + _SIZE_BYTES
        stop = start + int.from_bytes(data[offset:start], "little")
        if stop > len(data):
            raise InputError(f"{path} is cut short.")
        values = np.frombuffer(data[start:stop], _NUMPY_TYPES[element["type"]])
        arrays.append(_DataArray(element["Name"], element["type"], values))
    return arrays


def _read_piece(path: Path) -> Piece:
    # By position, since a species may share its name with one of VTK's arrays.
    points, point_index, *cell_data, connectivity, _, types = _read_arrays(path)
    *species, region, cell_index, cell_volume = cell_data
    part = MeshPart(
        cell_type=int(types.values[0]),
        points=points.values.reshape(-1, 3),
        point_index=point_index.values,
        connectivity=connectivity.values.reshape(len(types.values), -1),
        cell_index=cell_index.values,
        cell_volume=cell_volume.values,
        region=region.values,
    )
    return Piece(part, {array.name: array.values for array in species})
