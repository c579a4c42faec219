"""XDMF as meshio, FEniCS, DOLFINx and ParaView write it, with mesh tags in grids of their own.

meshio reads only one grid. This reader runs in a child process: h5py binds to the HDF5 of DOLFINx,
if that is loaded, and then cannot read.
"""

import re
from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.elements import Block, Elements, Names, TagsInArrays, damaged
from fem_tumour.formats.xdmf_topology import topology_blocks

# NumPy's letter for each NumberType. All others are floats.
_INTEGER_TYPES = {"Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}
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


def check_plain(datasets: list[tuple[Path, str]]) -> None:
    """Refuse HDF5 data that are damaged or compressed, given each one's file and name."""
    import h5py

    for path, name in datasets:
        try:
            with h5py.File(path, "r", locking=False) as file:
                is_filtered = file[name].id.get_create_plist().get_nfilters() > 0
        except (OSError, KeyError) as error:
            raise damaged(error) from None
        if is_filtered:
            raise InputError(
                f"{path.name} is compressed, and cannot be read in parallel. "
                "Remove domain.parallel, or unpack the file with `h5repack -f NONE`."
            )


class _Document:
    """The XML of a file, and the arrays that it holds or points to."""

    def __init__(self, path: Path) -> None:
        self.folder = path.parent
        self.root = ElementTree.parse(path).getroot()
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
        """The numbers of a <DataItem>: in another item, in HDF5, in a raw file, or in its text."""
        text = (item.text or "").strip()
        if reference := item.get("Reference"):
            xpath = text if reference == "XML" else reference
            return self.array(self.root.findall(xpath.replace("/Xdmf", ".", 1))[0])

        storage = item.get("Format", "XML").upper()
        if storage == "HDF":
            import h5py

            file_name, _, dataset = text.rpartition(":")
            with h5py.File(self._data_file(file_name), "r", locking=False) as file:
                return np.asarray(file[dataset])

        type_letter = _INTEGER_TYPES.get(item.get("NumberType", item.get("DataType", "")), "f")
        if storage == "BINARY":
            byte_order = ">" if item.get("Endian") == "Big" else "<"
            dtype = f"{byte_order}{type_letter}{item.get('Precision', 4)}"
            data = np.fromfile(self._data_file(text), dtype, offset=int(item.get("Seek", 0)))
        else:
            data = np.fromstring(text, dtype=float if type_letter == "f" else np.int64, sep=" ")
        shape = [int(size) for size in item.get("Dimensions", str(data.size)).split()]
        return data[: np.prod(shape)].reshape(shape)

    def tag_names(self) -> Names:
        """meshio's convention: <Information> holds entries <map key="name" dim="2">tag</map>."""
        text = "".join(information.text or "" for information in self.root.iter("Information"))
        entries = re.findall(r'<map key="([^"]*)" dim="(\d)">\s*(-?\d+)', text)
        return {(int(dimension), int(tag)): name for name, dimension, tag in entries}

    def _data_file(self, name: str) -> Path:
        """The file as it is named, or else beside the XML: the pair may have been moved."""
        bare_name = re.split(r"[\\/]", name)[-1]
        for path in (self.folder / name, self.folder / bare_name):
            if path.is_file():
                return path
        raise InputError(
            f"its numbers are in {name}, which is missing. Copy that file into {self.folder} too."
        )


def _plain_grids(parent: Element) -> list[Element]:
    """The grids that are no collections, with only the first of each time series."""
    children = [child for child in parent if child.tag in ("Domain", "Grid")]
    if parent.get("CollectionType") == "Temporal":
        children = children[:1]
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
        self.rows_of: dict[Element, np.ndarray] = {}
        """By <Topology>."""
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
        source = tuple(map(str.strip, geometry.itertext()))
        if source not in self.first_point_of:
            self.first_point_of[source] = sum(map(len, self.points))
            self.points.append(self.document.points(geometry))
        return self.first_point_of[source]

    def _add_elements(self, topology: Element, first_point: int) -> np.ndarray:
        """Take in a topology if it is new, and return the rows of its elements."""
        if topology not in self.rows_of:
            first_row = self.element_count
            for block in topology_blocks(topology, self.document.array(topology[0])):
                nodes = first_point + block.nodes
                self.blocks.append(Block(block.kind, nodes, first_row + block.rows))
                self.element_count += len(block.rows)
            self.rows_of[topology] = np.arange(first_row, self.element_count)
        return self.rows_of[topology]
