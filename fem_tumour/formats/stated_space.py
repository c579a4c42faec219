"""The axes and the unit that a file of any kind states. Only its header is read, where possible.

Mesh formats have no field for them. 3D Slicer puts a note such as SPACE=LPS into a model's title
or comments, or into a field array. `mesh build` ends its files with the like.
"""

import re
from pathlib import Path

from fem_tumour.formats.elements import damaged
from fem_tumour.formats.images import image_space
from fem_tumour.formats.isolation import Breakdown, isolated
from fem_tumour.formats.suffixes import has_suffix, is_image
from fem_tumour.model.space import Space, are_axes

_BYTES_SEARCHED = 16_384
_WITH_NOTE_AT_START = (".stl", ".obj", ".ply", ".off", ".vtk")
_WITH_FIELD_ARRAYS = (".vtp", ".vtu", ".vti", ".vts", ".vtr")

# The second form is a field array in a legacy VTK file, where binary puts a byte before a string.
_AXES_NOTE = re.compile(rb"SPACE(?:=| 1 1 string\s+\W?)([A-Z]{3})")
_MSH_NOTES = re.compile(rb"^\$Comments\s+((?:(?:SPACE|UNIT)=.*\n)+)\$EndComments", re.MULTILINE)


def stated_space(path: Path, pixel_size: float | None = None) -> Space:
    """A `pixel_size` takes the place of a picture's calibration, and so of its unit."""
    if is_image(path):
        return image_space(path) if pixel_size is None else Space()
    if has_suffix(path, (".msh",)):
        return _space_in_msh(path)

    with path.open("rb") as file:
        start = file.read(_BYTES_SEARCHED)
    if has_suffix(path, _WITH_NOTE_AT_START) and (note := _AXES_NOTE.search(start)):
        return Space(_if_axes(note[1].decode()))
    if has_suffix(path, _WITH_FIELD_ARRAYS) and b'Name="SPACE"' in start:
        try:
            return Space(_if_axes(isolated(_field_array, path, "SPACE", seconds=600)))
        except Breakdown as error:
            raise damaged(f"the reader failed: {error}") from None
    return Space()


def msh_notes(space: Space) -> str:
    """A section for the end of a .msh file, where other programs pass over it."""
    notes = {"SPACE": space.axes, "UNIT": space.unit}
    lines = "".join(f"{key}={value}\n" for key, value in notes.items() if value)
    return f"$Comments\n{lines}$EndComments\n" if lines else ""


def _space_in_msh(path: Path) -> Space:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _BYTES_SEARCHED))
        section = _MSH_NOTES.search(file.read())
    if not section:
        return Space()
    notes = dict(line.split("=", 1) for line in section[1].decode(errors="replace").splitlines())
    return Space(_if_axes(notes.get("SPACE", "")), notes.get("UNIT"))


def _field_array(path: Path, name: str) -> str:
    """Its first entry. It may be compressed, so VTK must read it."""
    from fem_tumour.formats.through_vtk import read_dataset

    fields = read_dataset(path).field_data
    return str(fields[name][0]) if name in fields else ""


def _if_axes(text: str) -> str | None:
    return text if are_axes(text) else None
