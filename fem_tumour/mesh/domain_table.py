"""The [domain] table of a case file."""

import os
import unicodedata
from pathlib import Path
from typing import Any

from fem_tumour.errors import InputError, suggestion
from fem_tumour.mesh.domain import Domain
from fem_tumour.mesh.mesh_file import MeshFile
from fem_tumour.mesh.shapes import Ball, Box, Cuboid, Disk, Interval, Rectangle, listed
from fem_tumour.meshing.sizing import length
from fem_tumour.model.parts import fixed_keys
from fem_tumour.model.units import Units, unit_of

_SHAPES: dict[str, Any] = {
    "interval": Interval,
    "rectangle": Rectangle,
    "box": Box,
    "disk": Disk,
    "ball": Ball,
}
_CUBOID_KEYS = ("shape", "size", "cells", "mesh_size")
_ROUND_KEYS = ("shape", "radius", "mesh_size")
_FILE_KEYS = (
    "file",
    "scale",
    "unit",
    "fill",
    "label",
    "mesh_size",
    "pixel_size",
    "refine",
    "parallel",
)


def read_domain(table: Any, folder: Path, units: Units | None = None) -> Domain:
    """The domain that a table describes. Paths are relative to `folder`; `units` are those of a physical case."""
    keys = fixed_keys(table, dict.fromkeys(_CUBOID_KEYS + _ROUND_KEYS + _FILE_KEYS), "domain")
    if "shape" in keys and "file" in keys:
        raise InputError("domain.shape and domain.file both give the domain. Remove one.")
    if "shape" not in keys and "file" not in keys:
        raise InputError(
            'the domain needs domain.shape, such as "rectangle", or domain.file, such as "liver.msh".'
        )
    if "mesh_size" in keys:
        keys["mesh_size"] = _length(keys["mesh_size"], "domain.mesh_size", units)
    return _shape(keys, units) if "shape" in keys else _file(keys, folder, units)


def _shape(keys: dict[str, Any], units: Units | None) -> Domain:
    name = str(keys["shape"]).strip().lower()
    if name not in _SHAPES:
        raise InputError(
            f"domain.shape = {keys['shape']!r} is not a shape. {suggestion(name, _SHAPES)}"
        )
    cuboid = issubclass(_SHAPES[name], Cuboid)
    _refuse_idle(keys, _CUBOID_KEYS if cuboid else _ROUND_KEYS, f"the shape {name}")
    extent = "size" if cuboid else "radius"
    if extent not in keys:
        example = [10] * _SHAPES[name].dimension if cuboid else 5
        raise InputError(
            f"domain.{extent} is missing. The {name} needs one, as in {extent} = {example}."
        )
    if not cuboid:
        return _SHAPES[name](_length(keys["radius"], "domain.radius", units), keys.get("mesh_size"))
    size = [_length(entry, "domain.size", units) for entry in listed(keys["size"])]
    return _SHAPES[name](size, keys.get("cells"), keys.get("mesh_size"))


def _file(keys: dict[str, Any], folder: Path, units: Units | None) -> MeshFile:
    _refuse_idle(keys, _FILE_KEYS, "a file")
    unit = _file_unit(keys.pop("unit"), units) if "unit" in keys else 1.0
    keys["scale"] = length(keys.get("scale", 1), "domain.scale") * unit
    if "pixel_size" in keys:
        own_unit = (
            units is not None and unit_of(keys["pixel_size"], "domain.pixel_size") is not None
        )
        keys["pixel_size"] = _length(keys["pixel_size"], "domain.pixel_size", units) / (
            unit if own_unit else 1
        )
    for key in ("fill", "parallel"):
        if isinstance(keys.get(key), str):
            keys[key] = {"true": True, "false": False}.get(keys[key].strip().lower(), keys[key])
    if isinstance(keys["file"], str | os.PathLike):
        keys["file"] = resolve_path(keys["file"], folder)
    return MeshFile(**keys)


def resolve_path(source: str | os.PathLike[str], folder: Path) -> Path:
    """A path from a case file. Backslashes separate folders, unless a file really has them in its name."""
    literal, portable = (
        folder / os.path.expanduser(text) for text in (str(source), str(source).replace("\\", "/"))
    )
    # An accent is one character or two, depending on the system that named the file.
    accented = (Path(unicodedata.normalize(form, str(portable))) for form in ("NFC", "NFD"))
    return next((path for path in (literal, portable, *accented) if os.path.exists(path)), portable)


def _file_unit(source: Any, units: Units | None) -> float:
    if units is None:
        raise InputError(
            "domain.unit does nothing without [physical], since lengths have no unit. Use domain.scale."
        )
    if not isinstance(source, str) or unit_of(source, "domain.unit") is None:
        raise InputError(f'domain.unit = {source!r} must be a unit of length, such as "mm".')
    return length(units.magnitude(source, "length", "domain.unit"), "domain.unit")


def _length(source: Any, place: str, units: Units | None) -> float:
    return length(source if units is None else units.magnitude(source, "length", place), place)


def _refuse_idle(keys: dict[str, Any], used: tuple[str, ...], kind: str) -> None:
    for key in keys:
        if key not in used:
            raise InputError(
                f"domain.{key} does nothing for {kind}, which takes {', '.join(used[1:])}. Remove it."
            )
