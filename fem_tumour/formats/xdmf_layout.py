"""Where the mesh and its tags are in an XDMF file, for DOLFINx to read them in parallel."""

import logging
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from fem_tumour.errors import InputError
from fem_tumour.formats.elements import not_supported
from fem_tumour.formats.isolation import isolated
from fem_tumour.formats.tag_arrays import (
    MOST_TAGS,
    Candidate,
    array_of_boundaries,
    array_of_regions,
)
from fem_tumour.formats.xdmf_data import check_plain, distinct_values, is_whole_dataset, item_type

_log = logging.getLogger("fem_tumour")

_DIMENSIONS = {"polyline": 1, "triangle": 2, "tetrahedron": 3}
REMEDY = (
    "Remove domain.parallel, or write the file with DOLFINx, or with meshio and compression=None"
)

# Their codimensions.
CELLS = 0
FACETS = 1


class Layout(NamedTuple):
    """By the names of the file's Grid and Attribute elements."""

    mesh_grid: str
    tags: dict[int, tuple[str, str]]
    """The grid and the attribute, for CELLS and for FACETS if they have tags."""


def read_layout(path: Path, region_array: str | None) -> Layout:
    """The first grid is the mesh. A file that DOLFINx could not read is refused."""
    # DOLFINx's HDF5 aborts where it cannot read, so h5py has a look first.
    return isolated(_checked_layout, path, region_array, seconds=3600)


def _checked_layout(path: Path, region_array: str | None) -> Layout:
    try:
        grids = ElementTree.parse(path).getroot().findall("Domain/Grid[Topology]")
    except ElementTree.ParseError as error:
        raise InputError(f"it is damaged ({error}). Export it again.") from None

    if not grids or not _dimension(grids[0]) or grids[0].find("Geometry") is None:
        raise InputError(
            f"domain.parallel needs first-order triangles or tetrahedra, stored in HDF5. {REMEDY}."
        )
    if int(grids[0].findall("Topology")[0].get("BaseOffset", 0)):
        raise _not_in_parallel("a BaseOffset")
    items = [item for grid in grids for item in grid.iter("DataItem")]
    # A hyperslab is named before the text that it may hold, or stand beside.
    items.sort(key=lambda item: item_type(item).lower() == "uniform")
    check_plain([_dataset(item, path.parent) for item in items])
    _warn_of_other_meshes(grids)

    tags = {}
    for codimension in (CELLS, FACETS):
        if found := _find_tags(grids, codimension, path.parent, region_array):
            tags[codimension] = found
    return Layout(grids[0].get("Name", ""), tags)


def _dimension(grid: Element) -> int:
    """0 for anything but first-order simplices."""
    topology = grid.findall("Topology")[0]
    return _DIMENSIONS.get(topology.get("TopologyType", "").lower(), 0)


def _dataset(item: Element, folder: Path) -> tuple[Path, str]:
    """The HDF5 file and the name in it. DOLFINx would take a part of a data set for the whole."""
    text = (item.text or "").strip()
    if not is_whole_dataset(item):
        if item_type(item).lower() != "uniform":
            raise _not_in_parallel(f"a DataItem of the type {item_type(item)}")
        if "Reference" in item.attrib:
            raise _not_in_parallel("a Reference")
        raise _not_in_parallel("a HyperSlab" if "|" in text else "data that are not in HDF5")

    file_name, _, name = text.partition(":")
    if not (folder / file_name).is_file():
        raise InputError(
            f"its numbers are in {file_name}, which is missing. Copy that file into {folder} too."
        )
    return folder / file_name, name


def _not_in_parallel(feature: str) -> InputError:
    return not_supported(f"{feature} together with domain.parallel", REMEDY)


def _warn_of_other_meshes(grids: list[Element]) -> None:
    sources = {(item.text or "").strip() for item in grids[0].findall("Geometry/DataItem")}
    for grid in grids[1:]:
        if any((item.text or "").strip() not in sources for item in grid.findall("Geometry/*")):
            _log.warning(
                "domain.parallel reads only the first mesh of the file, and not the grid %s.",
                grid.get("Name", ""),
            )


def _find_tags(
    grids: list[Element], codimension: int, folder: Path, region_array: str | None
) -> tuple[str, str] | None:
    """The grid and the attribute, by the same rule as for a file that is read whole."""
    candidates: dict[str, Candidate] = {}
    grid_of = {}
    element_count = 0
    for grid in grids:
        if _dimension(grids[0]) - _dimension(grid) != codimension:
            continue
        for attribute in grid.findall("Attribute[@Center='Cell']"):
            name = attribute.get("Name", "")
            if name in candidates or attribute.get("AttributeType", "Scalar") != "Scalar":
                continue
            item = attribute[0]
            distinct, size = distinct_values(*_dataset(item, folder), enough=MOST_TAGS + 1)
            # DOLFINx gives tags a grid of their own. meshio puts them on the mesh, among others.
            is_integer = item.get("DataType", item.get("NumberType")) in ("Int", "UInt")
            candidates[name] = Candidate(distinct, is_integer or grid is not grids[0])
            grid_of[name] = grid.get("Name", "")
            element_count = max(element_count, size)

    choose = array_of_regions if codimension == CELLS else array_of_boundaries
    chosen = choose(candidates, element_count, region_array)
    return None if chosen is None else (grid_of[chosen], chosen)
