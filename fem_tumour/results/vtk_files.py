"""VTK's XML formats: a binary .vtu for a piece, a .pvtu that joins pieces, and a .pvd that lists frames."""

from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.results.files import replace_file
from fem_tumour.results.mesh_part import MeshPart

_TYPES = {"Float64": "<f8", "Int64": "<i8", "Int32": "<i4", "UInt8": "u1"}
_DATA = b'<AppendedData encoding="raw">_'


def _opening(kind: str) -> str:
    return (
        f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">'
    )


def _sections(piece: MeshPart, fields: Mapping[str, np.ndarray]) -> dict[str, dict[str, tuple[str, np.ndarray]]]:
    cells, corners = piece.connectivity.shape
    return {
        "Points": {"Points": ("Float64", piece.points)},
        "PointData": {"point_index": ("Int64", piece.point_index)},
        "CellData": {
            **{name: ("Float64", values) for name, values in fields.items()},
            "region": ("Int32", piece.region),
            "cell_index": ("Int64", piece.cell_index),
            "cell_volume": ("Float64", piece.cell_volume),
        },
        "Cells": {
            "connectivity": ("Int32", piece.connectivity),
            "offsets": ("Int32", np.arange(1, cells + 1) * corners),
            "types": ("UInt8", np.full(cells, piece.cell_type, np.uint8)),
        },
    }


def _attributes(section: str, name: str, kind: str) -> str:
    return f'type="{kind}" Name="{escape(name)}"' + ' NumberOfComponents="3"' * (section == "Points")


def _shown(section: str, fields: Mapping[str, np.ndarray]) -> str:
    """ParaView colours by this array when it opens the file."""
    return f' Scalars="{escape(next(iter(fields)))}"' if section == "CellData" else ""


def write_piece(path: Path, piece: MeshPart, fields: Mapping[str, np.ndarray]) -> None:
    lines = [_opening("UnstructuredGrid"), "<UnstructuredGrid>"]
    lines.append(f'<Piece NumberOfPoints="{len(piece.points)}" NumberOfCells="{len(piece.connectivity)}">')
    blocks: list[Any] = []
    offset = 0
    for section, arrays in _sections(piece, fields).items():
        lines.append(f"<{section}{_shown(section, fields)}>")
        for name, (kind, array) in arrays.items():
            lines.append(f'<DataArray {_attributes(section, name, kind)} format="appended" offset="{offset}"/>')
            data = np.ascontiguousarray(array, _TYPES[kind]).reshape(-1)
            blocks += [data.nbytes.to_bytes(8, "little"), data]
            offset += 8 + data.nbytes
        lines.append(f"</{section}>")
    header = "\n".join([*lines, "</Piece>", "</UnstructuredGrid>", ""])
    replace_file(path, header.encode(), _DATA, *blocks, b"\n</AppendedData>\n</VTKFile>\n")


def write_joint(path: Path, sources: Iterable[str], piece: MeshPart, fields: Mapping[str, np.ndarray]) -> None:
    lines = [_opening("PUnstructuredGrid"), '<PUnstructuredGrid GhostLevel="0">']
    for section, arrays in _sections(piece, fields).items():
        if section != "Cells":
            entries = (f"<PDataArray {_attributes(section, name, kind)}/>" for name, (kind, _) in arrays.items())
            lines += [f"<P{section}{_shown(section, fields)}>", *entries, f"</P{section}>"]
    lines += [f'<Piece Source="{source}"/>' for source in sources]
    replace_file(path, "\n".join([*lines, "</PUnstructuredGrid>", "</VTKFile>", ""]).encode())


def write_series(path: Path, frames: Iterable[tuple[float, str]]) -> None:
    entries = (f'<DataSet timestep="{t!r}" part="0" file="{file}"/>' for t, file in frames)
    lines = [_opening("Collection"), "<Collection>", *entries, "</Collection>", "</VTKFile>", ""]
    replace_file(path, "\n".join(lines).encode())


def _elements(path: Path, text: bytes, tag: str) -> list[dict[str, str]]:
    from xml.etree import ElementTree

    try:
        return [element.attrib for element in ElementTree.fromstring(text).iter(tag)]
    except ElementTree.ParseError:
        raise InputError(f"{path} is damaged.") from None


def read_series(path: Path) -> list[tuple[float, str]]:
    return [(float(entry["timestep"]), entry["file"]) for entry in _elements(path, path.read_bytes(), "DataSet")]


def read_frame(path: Path) -> list[tuple[MeshPart, dict[str, np.ndarray]]]:
    """Each piece of a frame that this module wrote, with its fields."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} is missing. Copy a result as a whole folder.") from None
    if path.suffix == ".pvtu":
        return [read_frame(path.parent / entry["Source"])[0] for entry in _elements(path, content, "Piece")]
    start, arrays = content.find(_DATA), []
    entries = _elements(path, content[:start] + b"</VTKFile>", "DataArray")
    for entry in entries:
        at = start + len(_DATA) + int(entry["offset"]) + 8
        size = int.from_bytes(content[at - 8 : at], "little")
        if at + size > len(content):
            raise InputError(f"{path} is cut short.")
        arrays.append(np.frombuffer(memoryview(content)[at : at + size], _TYPES[entry["type"]]))
    # By position, since a species may share its name with one of VTK's arrays.
    points, numbers, *fields, region, index, volume, corners, _, types = arrays
    piece = MeshPart(int(types[0]), points.reshape(-1, 3), numbers, corners.reshape(len(types), -1), index, volume, region)
    return [(piece, {entry["Name"]: values for entry, values in zip(entries[2:], fields)})]
