"""The other files that are read with a mesh or an image, found without reading their data."""

import re
from pathlib import Path

from fem_tumour.formats.images import detached_data
from fem_tumour.formats.suffixes import is_image

_IN_XDMF = re.compile(
    rb"""href=["']([^"']+)"""  # An included file,
    rb"""|>\s*([^<>\r\n]+?):[^<>:\\\s]*\s*</DataItem"""  # a data set of HDF5,
    rb"""|["']Binary["'][^<>]*>\s*([^<>\r\n]+?)\s*</DataItem"""  # or raw numbers.
)
_LINK_OF_SUFFIX = {
    ".xdmf": _IN_XDMF,
    ".xmf": _IN_XDMF,
    ".pvtu": re.compile(rb"""Source=["']([^"']+)"""),
    ".inp": re.compile(rb"""^\s*\*[^*].*?\binput\s*=\s*"?([^",\r\n]+)""", re.I | re.M),
}
# TetGen's points and cells are two files of one name.
_TWIN_OF_SUFFIX = {".node": ".ele", ".ele": ".node"}


def linked_files(path: Path) -> list[Path]:
    """Those that exist, at any depth, in the order in which they are named."""
    if is_image(path):
        return [file for file in detached_data(path) if file.is_file()]

    found = [path]
    for file in found:
        # An included file may have any suffix, and is in the format of the one that includes it.
        for linked in _links(file, path.suffix.lower(), path.parent):
            if linked.is_file() and not any(map(linked.samefile, found)):
                found.append(linked)
    return found[1:]


def _links(file: Path, suffix: str, main_folder: Path) -> list[Path]:
    if suffix in _TWIN_OF_SUFFIX:
        return [file.with_suffix(_TWIN_OF_SUFFIX[suffix])]
    if suffix not in _LINK_OF_SUFFIX:
        return []

    with file.open("rb") as stream:
        start = stream.read(1024)
        is_text = b"\0" not in start
        content = start + stream.read() if is_text else b""
    matches = _LINK_OF_SUFFIX[suffix].finditer(content)
    names = [b"".join(match.groups(b"")).decode(errors="replace").strip() for match in matches]
    folders = dict.fromkeys([file.parent, main_folder])
    return [folder / name.replace("\\", "/") for name in dict.fromkeys(names) for folder in folders]
