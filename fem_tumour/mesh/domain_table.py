"""The [domain] table of a case file, read into a `Domain`."""

import os
import unicodedata
from pathlib import Path
from typing import Any

from fem_tumour.errors import InputError, suggestion
from fem_tumour.mesh.domain import Domain
from fem_tumour.mesh.mesh_file import MeshFile
from fem_tumour.mesh.shapes import Ball, Box, Cuboid, Disk, Interval, Rectangle
from fem_tumour.meshing.sizing import length
from fem_tumour.model.key_tables import as_list
from fem_tumour.model.parts import fixed_keys
from fem_tumour.model.units import Units, length_ratio, unit_of

# The values are whatever the file holds. The constructors of the domains check them.
type Table = dict[str, Any]

_CUBOIDS: dict[str, type[Cuboid]] = {"interval": Interval, "rectangle": Rectangle, "box": Box}
_ROUND_SHAPES: dict[str, type[Disk | Ball]] = {"disk": Disk, "ball": Ball}

# The first of each is the key that selects the kind of domain.
_CUBOID_KEYS = ("shape", "size", "cells", "mesh_size", "symmetry", "periodic")
_ROUND_KEYS = ("shape", "radius", "mesh_size")
_FILE_KEYS = (
    "file",
    "scale",
    "unit",
    "axes",
    "fill",
    "label",
    "mesh_size",
    "pixel_size",
    "refine",
    "parallel",
    "region_array",
    "symmetry",
    "periodic",
    "where",
    "columns",
    "gap",
)

_SWITCH_WORDS = {"true": True, "false": False}


def read_domain(source: object, folder: Path, units: Units | None = None) -> Domain:
    """Paths are relative to `folder`. `units` are those of a physical case."""
    known_keys = dict.fromkeys(_CUBOID_KEYS + _ROUND_KEYS + _FILE_KEYS)
    table: Table = fixed_keys(source, known_keys, "domain")
    if "shape" in table and "file" in table:
        raise InputError("domain.shape and domain.file both give the domain. Remove one.")
    if "shape" not in table and "file" not in table:
        raise InputError(
            'the domain needs domain.shape, such as "rectangle", '
            'or domain.file, such as "liver.msh".'
        )
    if "mesh_size" in table:
        table["mesh_size"] = _length(table["mesh_size"], "domain.mesh_size", units)
    if "file" in table:
        return _read_file(table, folder, units)

    name = str(table["shape"]).strip().lower()
    if name in _CUBOIDS:
        return _read_cuboid(name, table, units)
    if name in _ROUND_SHAPES:
        return _read_round_shape(name, table, units)
    hint = suggestion(name, [*_CUBOIDS, *_ROUND_SHAPES])
    raise InputError(f"domain.shape = {table['shape']!r} is not a shape. {hint}")


def resolve_path(source: str | os.PathLike[str], folder: Path) -> Path:
    """A path from a case file. Backslashes separate folders, unless a file's name has them."""
    literal = folder / os.path.expanduser(str(source))
    portable = folder / os.path.expanduser(str(source).replace("\\", "/"))
    # An accent is one character or two, depending on the system that named the file.
    accented = [Path(unicodedata.normalize(form, str(portable))) for form in ("NFC", "NFD")]
    for path in (literal, portable, *accented):
        if os.path.exists(path):
            return path
    return portable


def _read_cuboid(name: str, table: Table, units: Units | None) -> Domain:
    shape = _CUBOIDS[name]
    _refuse_unused_keys(table, _CUBOID_KEYS, f"the shape {name}")
    _require(table, "size", name, example=[10] * shape.dimension)
    size = [_length(entry, "domain.size", units) for entry in as_list(table["size"])]
    options = {key: table[key] for key in ("symmetry", "periodic") if key in table}
    return shape(size, table.get("cells"), table.get("mesh_size"), **options)


def _read_round_shape(name: str, table: Table, units: Units | None) -> Domain:
    _refuse_unused_keys(table, _ROUND_KEYS, f"the shape {name}")
    _require(table, "radius", name, example=5)
    radius = _length(table["radius"], "domain.radius", units)
    return _ROUND_SHAPES[name](radius, table.get("mesh_size"))


def _read_file(table: Table, folder: Path, units: Units | None) -> MeshFile:
    _refuse_unused_keys(table, _FILE_KEYS, "a file")
    if "pixel_size" in table:
        table["pixel_size"] = _pixel_size(table["pixel_size"], table.get("unit"), units)
    if "gap" in table:
        table["gap"] = _length(table["gap"], "domain.gap", units)
    for key in ("fill", "parallel"):
        if isinstance(table.get(key), str):
            table[key] = _SWITCH_WORDS.get(table[key].strip().lower(), table[key])
    if isinstance(table["file"], str | os.PathLike):
        table["file"] = resolve_path(table["file"], folder)
    return MeshFile(**table)


def _pixel_size(source: object, file_unit: object, units: Units | None) -> float:
    """In the unit of `domain.unit`, or else the case's. A bare number is in that already."""
    size = _length(source, "domain.pixel_size", units)
    if units is None or file_unit is None or unit_of(source, "domain.pixel_size") is None:
        return size
    return size / length_ratio(file_unit, units.length, "domain.unit")


def _length(source: object, place: str, units: Units | None) -> float:
    """In the case's unit, if it has one."""
    if units is not None:
        source = units.magnitude(source, "length", place)
    return length(source, place)


def _require(table: Table, key: str, shape: str, example: object) -> None:
    if key not in table:
        raise InputError(
            f"domain.{key} is missing. The {shape} needs one, as in {key} = {example}."
        )


def _refuse_unused_keys(table: Table, used: tuple[str, ...], kind: str) -> None:
    for key in table:
        if key not in used:
            raise InputError(
                f"domain.{key} does nothing for {kind}, which takes {', '.join(used[1:])}. "
                "Remove it."
            )
