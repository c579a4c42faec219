"""XDMF as meshio, FEniCS, DOLFINx and ParaView write it, with mesh tags in grids of their own.

meshio reads only one grid. This reader runs in a child process, as xdmf_data.py explains.
"""

import logging
import re
from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.elements import Block, Elements, Names, TagsInArrays, damaged, not_supported
from fem_tumour.formats.xdmf_data import WRITE_PLAINLY, item_type, read_array
from fem_tumour.formats.xdmf_topology import topology_blocks

_log = logging.getLogger("fem_tumour")

# What a broken file makes the reader raise.
_DAMAGE = (ElementTree.ParseError, OSError, ValueError, LookupError, TypeError, RecursionError)


def read_xdmf(path: Path) -> Elements:
    """The elements of all grids. Those of a tag grid repeat the mesh's, and are merged later."""
    try:
        document = _Document(path)
        mesh = _MergedGrids(document)
        for grid in document.grids:
            mesh.add(grid)
        return mesh.finish()
    except InputError:
        raise
    except _DAMAGE as error:
        raise damaged(error) from None


class _Document:
    """The XML of a file, and the arrays that it holds or points to."""

    def __init__(self, path: Path) -> None:
        self.folder = path.parent
        self.root = ElementTree.parse(path).getroot()
        _resolve_references(self.root)
        _refuse_unsupported_grids(self.root)
        self.grids = _plain_grids(self.root)

    def part_of(self, grid: Element, tag: str) -> Element:
        """A grid's <Geometry> or <Topology>: its own, that of a grid it includes, or the first."""
        includes = [child for child in grid if child.tag.endswith("include")]
        pointers = " ".join(include.get("xpointer", "") for include in includes)
        names = re.findall(r"@Name=[\"']([^\"']*)", pointers)
        included = [other for other in self.root.iter("Grid") if other.get("Name") in names]

        for candidate in (grid, *included, *self.grids):
            part = candidate.find(f".//{tag}")
            if part is not None and len(part) > 0:
                return part
        if other_file := _included_file(grid):
            raise not_supported(f"a {tag} from {other_file}", "Name the file that holds the mesh")
        if grid.find(tag) is not None:
            raise not_supported(f"a {tag} without a DataItem", WRITE_PLAINLY)
        raise InputError(
            f"the grid {grid.get('Name', '')!r} has no {tag}. "
            "Name the file that holds the mesh itself."
        )

    def points(self, geometry: Element) -> np.ndarray:
        """The (points, 3) coordinates of a <Geometry>."""
        layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if layout not in ("X", "XY", "XYZ", "X_Y", "X_Y_Z"):
            raise InputError(
                f"the geometry type {layout} is not supported. Export an unstructured grid."
            )

        arrays = [self.array(item).astype(float) for item in geometry.findall("DataItem")]
        has_array_per_axis = "_" in layout
        if has_array_per_axis:
            points = np.column_stack([array.ravel() for array in arrays])
        elif arrays[0].ndim == 2:
            points = arrays[0]
        else:
            points = arrays[0].reshape(-1, len(layout))
        return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))

    def array(self, item: Element) -> np.ndarray:
        return read_array(item, self.folder)

    def tag_names(self) -> Names:
        """meshio's convention: <Information> holds entries <map key="name" dim="2">tag</map>."""
        text = "".join(information.text or "" for information in self.root.iter("Information"))
        entries = re.findall(r'<map key="([^"]*)" dim="(\d)">\s*(-?\d+)', text)
        return {(int(dimension), int(tag)): name for name, dimension, tag in entries}


def _resolve_references(root: Element) -> None:
    """Give each element that refers to another by an XPath that one's content.

    A reference that cannot be followed stays, and is an error only if its numbers are needed.
    """

    def resolve(element: Element) -> None:
        reference = element.get("Reference")
        if not reference:
            return
        xpath = (element.text or "").strip() if reference == "XML" else reference
        try:
            target = root.find(re.sub(r"^/Xdmf|^(?=//)", ".", xpath))
        except (SyntaxError, KeyError, TypeError):
            return
        if target is None:
            return
        resolve(target)
        del element.attrib["Reference"]
        element.attrib = element.attrib | target.attrib
        element.text = target.text
        element[:] = list(target)

    for element in list(root.iter()):
        resolve(element)


def _refuse_unsupported_grids(root: Element) -> None:
    for element in root.iter():
        is_grid_or_topology = element.tag in ("Grid", "Topology")
        kind = element.get(f"{element.tag}Type", element.get("Type", ""))
        # As in 2DSMesh and 3DCoRectMesh, which list no cells.
        if is_grid_or_topology and kind.lower().endswith("mesh"):
            raise not_supported(f"a structured grid ({kind})", "Export an unstructured grid")
        if is_grid_or_topology and "Order" in element.attrib:
            raise not_supported("an Order of its own for the nodes of cells", WRITE_PLAINLY)


def _included_file(parent: Element) -> str | None:
    """The name of the first other file that a child includes."""
    includes = (child for child in parent if child.tag.endswith("include"))
    return next((child.get("href") for child in includes if child.get("href")), None)


def _plain_grids(parent: Element) -> list[Element]:
    """The grids that are no collections, with only the first of each time series."""
    children = [child for child in parent if child.tag in ("Domain", "Grid")]
    is_series = parent.get("CollectionType") == "Temporal"
    if is_series:
        children = children[:1]
    is_collection = parent.tag != "Grid" or parent.get("GridType") in ("Collection", "Tree")
    if is_collection and not (is_series and children) and (name := _included_file(parent)):
        raise not_supported(f"grids from another file, {name}", WRITE_PLAINLY)
    if parent.get("GridType") == "Subset":
        # Its cells are those of another grid.
        _log.warning("The Subset %s is not supported, and is ignored.", parent.get("Name", ""))
        return []
    if parent.tag == "Grid" and not children:
        return [parent] if len(parent) > 0 else []
    return [grid for child in children for grid in _plain_grids(child)]


class _MergedGrids:
    """Gathers grids into one mesh. A geometry or topology that several share is taken once."""

    def __init__(self, document: _Document) -> None:
        self.document = document
        self.points: list[np.ndarray] = []
        self.blocks: list[Block] = []
        self.element_count = 0
        self.first_point_of: dict[tuple[str, ...], int] = {}
        """By the text of a <Geometry>, which is its numbers or says where they are."""
        self.rows_of: dict[tuple[Element, int], np.ndarray] = {}
        """By the <DataItem> of a topology, and the first of its points."""
        self.array_parts: dict[str, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
        """For each cell array, the rows and values that each grid gives."""
        self.integer_arrays: set[str] = set()

    def add(self, grid: Element) -> None:
        geometry = self.document.part_of(grid, "Geometry")
        topology = self.document.part_of(grid, "Topology")
        first_point = self._add_points(geometry)
        rows = self._add_elements(topology, first_point)

        # Mesh tags have elements of their own on borrowed points, and may be stored as floats.
        is_tag_grid = grid.find("Geometry") is None and grid.find("Topology") is not None
        for attribute in grid.findall("Attribute[@Center='Cell']"):
            name = attribute.get("Name", "")
            if item_type(attribute[0]).lower() == "function":
                _log.warning("The cell array %s is a Function, which is not supported.", name)
                continue
            values = self.document.array(attribute[0]).ravel()
            if len(values) == len(rows):
                self.array_parts[name].append((rows, values))
                if is_tag_grid or values.dtype.kind in "iu":
                    self.integer_arrays.add(name)

    def finish(self) -> Elements:
        arrays = {}
        for name, parts in self.array_parts.items():
            arrays[name] = np.full(self.element_count, np.nan)
            for rows, values in parts:
                arrays[name][rows] = values

        tags = TagsInArrays(self.integer_arrays, self.document.tag_names())
        points = np.vstack([np.zeros((0, 3)), *self.points])
        return Elements(points, self.blocks, (), arrays, tags)

    def _add_points(self, geometry: Element) -> int:
        """Take in a geometry if it is new, and return the index of its first point."""
        offsets = (item.get("Seek", "") for item in geometry.iter("DataItem"))
        source = (*map(str.strip, geometry.itertext()), *offsets)
        if source not in self.first_point_of:
            self.first_point_of[source] = sum(map(len, self.points))
            self.points.append(self.document.points(geometry))
        return self.first_point_of[source]

    def _add_elements(self, topology: Element, first_point: int) -> np.ndarray:
        """Take in a topology if it is new, and return the rows of its elements."""
        key = (topology[0], first_point)
        if key not in self.rows_of:
            first_row = self.element_count
            for block in topology_blocks(topology, self.document.array(topology[0])):
                nodes = first_point + block.nodes
                self.blocks.append(Block(block.kind, nodes, first_row + block.rows))
                self.element_count += len(block.rows)
            self.rows_of[key] = np.arange(first_row, self.element_count)
        return self.rows_of[key]
