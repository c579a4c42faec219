"""XDMF as meshio, FEniCS, DOLFINx and ParaView write it, with mesh tags in grids of their own.

It runs in a child process: h5py binds to the HDF5 of DOLFINx, if that is loaded, and then cannot read.
"""

import re
from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.elements import Block, Elements, damaged, unsupported
from fem_tumour.formats.tags import groups_in_arrays

_KINDS = {
    "polyv": "vertex",
    "polyl": "line",
    "edg": "line",
    "polyg": "polygon",
    "tri": "triangle",
    "qua": "quad",
}
_KINDS |= {"tet": "tetra", "pyr": "pyramid", "wed": "wedge", "hex": "hexahedron"}
_CORNERS = {
    "vertex": 1,
    "line": 2,
    "triangle": 3,
    "quad": 4,
    "tetra": 4,
    "pyramid": 5,
    "wedge": 6,
    "hexahedron": 8,
}
# The codes of a mixed topology. A count of 0 means that the count follows the code.
_MIXED = {
    1: ("vertex", 0),
    2: ("line", 0),
    3: ("polygon", 0),
    4: ("triangle", 3),
    5: ("quad", 4),
    6: ("tetra", 4),
}
_MIXED |= {
    7: ("pyramid", 5),
    8: ("wedge", 6),
    9: ("hexahedron", 8),
    34: ("line", 3),
    35: ("quad", 9),
}
_MIXED |= {
    36: ("triangle", 6),
    37: ("quad", 8),
    38: ("tetra", 10),
    39: ("pyramid", 13),
    40: ("wedge", 15),
}
_MIXED |= {
    41: ("wedge", 18),
    48: ("hexahedron", 20),
    49: ("hexahedron", 24),
    50: ("hexahedron", 27),
}


def read_xdmf(path: Path) -> Elements:
    try:
        return _Document(path).elements()
    except InputError:
        raise
    except (
        ElementTree.ParseError,
        OSError,
        ValueError,
        LookupError,
        TypeError,
        RecursionError,
    ) as error:
        raise damaged(error) from None


def check_plain(datasets: list[tuple[Path, str]]) -> None:
    """Refuse HDF5 data that are damaged or compressed."""
    import h5py

    for path, name in datasets:
        try:
            with h5py.File(path, "r", locking=False) as file:
                is_filtered = file[name].id.get_create_plist().get_nfilters() > 0
        except (OSError, KeyError) as error:
            raise damaged(error) from None
        if is_filtered:
            raise InputError(
                f"{path.name} is compressed, and cannot be read in parallel. Remove domain.parallel, "
                "or unpack the file with `h5repack -f NONE`."
            )


class _Document:
    def __init__(self, path: Path) -> None:
        self.folder = path.parent
        self.root = ElementTree.parse(path).getroot()

    def elements(self) -> Elements:
        """The elements of all grids. Those of a tag grid repeat the mesh's, and are merged with them later."""
        points: list[np.ndarray] = []
        blocks: list[Block] = []
        offsets: dict[tuple[str, ...], int] = {}
        rows_of: dict[Element, np.ndarray] = {}
        values: dict[str, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
        integers, count = set(), 0
        grids = self._grids(self.root)
        for grid in grids:
            geometry, topology = (self._part(grid, tag, grids) for tag in ("Geometry", "Topology"))
            source = tuple(map(str.strip, geometry.itertext()))
            if source not in offsets:
                offsets[source] = sum(map(len, points))
                points.append(self._points(geometry))
            if topology not in rows_of:
                new = self._blocks(topology)
                blocks += [
                    Block(block.kind, block.nodes + offsets[source], block.rows + count)
                    for block in new
                ]
                rows_of[topology] = count + np.arange(sum(len(block.rows) for block in new))
                count += len(rows_of[topology])
            for attribute in grid.findall("Attribute[@Center='Cell']"):
                name, data = attribute.get("Name", ""), self._data(attribute[0]).ravel()
                if len(data) == len(rows_of[topology]):
                    values[name].append((rows_of[topology], data))
                    holds_tags = grid.find("Geometry") is None and grid.find("Topology") is not None
                    if holds_tags or data.dtype.kind in "iu":
                        integers.add(name)
        arrays = {name: np.full(count, np.nan) for name in values}
        for name, parts in values.items():
            for rows, data in parts:
                arrays[name][rows] = data
        groups = groups_in_arrays(blocks, arrays, integers, self._names())
        return Elements(np.vstack([np.zeros((0, 3)), *points]), blocks, groups, arrays)

    def _grids(self, parent: Element) -> list[Element]:
        """The plain grids, with only the first of each time series."""
        children = [child for child in parent if child.tag in ("Domain", "Grid")]
        if parent.get("CollectionType") == "Temporal":
            children = children[:1]
        if parent.tag == "Grid" and not children:
            return [parent] if len(parent) else []
        return [grid for child in children for grid in self._grids(child)]

    def _part(self, grid: Element, tag: str, grids: list[Element]) -> Element:
        """A grid's own geometry or topology, or that of the grid which it includes."""
        pointers = " ".join(
            child.get("xpointer", "") for child in grid if child.tag.endswith("include")
        )
        named = re.findall(r"@Name=[\"']([^\"']*)", pointers)
        included = [other for other in self.root.iter("Grid") if other.get("Name") in named]
        for candidate in (grid, *included, *grids):
            if (part := candidate.find(f".//{tag}")) is not None and len(part):
                return part
        raise InputError(
            f"the grid {grid.get('Name', '')!r} has no {tag}. Name the file that holds the mesh itself."
        )

    def _points(self, geometry: Element) -> np.ndarray:
        layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if layout not in ("X", "XY", "XYZ", "X_Y", "X_Y_Z"):
            raise InputError(
                f"the geometry type {layout} is not supported. Export an unstructured grid."
            )
        items = [self._data(item).astype(float) for item in geometry.findall("DataItem")]
        if "_" in layout:
            points = np.column_stack([item.ravel() for item in items])
        else:
            points = items[0] if items[0].ndim == 2 else items[0].reshape(-1, len(layout))
        return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))

    def _blocks(self, topology: Element) -> list[Block]:
        name = topology.get("TopologyType", topology.get("Type", ""))
        nodes = self._data(topology[0]).astype(np.int64) - int(topology.get("BaseOffset", 0))
        if name.lower() == "mixed":
            return _mixed_blocks(nodes.ravel())
        kind = next(
            (kind for start, kind in _KINDS.items() if name.lower().startswith(start)), None
        )
        if kind is None:
            raise unsupported(name)
        if nodes.ndim != 2:
            width = topology.get("NodesPerElement") or name.partition("_")[2] or _CORNERS[kind]
            nodes = nodes.reshape(-1, int(width))
        return [Block(kind, nodes, np.arange(len(nodes)))]

    def _data(self, item: Element) -> np.ndarray:
        text, storage = (item.text or "").strip(), item.get("Format", "XML").upper()
        if reference := item.get("Reference"):
            return self._data(
                self.root.findall(
                    (text if reference == "XML" else reference).replace("/Xdmf", ".", 1)
                )[0]
            )
        if storage == "HDF":
            import h5py

            name, _, dataset = text.rpartition(":")
            with h5py.File(self._heavy_file(name), "r", locking=False) as file:
                return np.asarray(file[dataset])
        kind = {"Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}.get(
            item.get("NumberType", item.get("DataType", ""))
        )
        if storage == "BINARY":
            layout = f"{'>' if item.get('Endian') == 'Big' else '<'}{kind or 'f'}{item.get('Precision', 4)}"
            data = np.fromfile(self._heavy_file(text), layout, offset=int(item.get("Seek", 0)))
        else:
            data = np.fromstring(text, dtype=np.int64 if kind else float, sep=" ")
        shape = [int(size) for size in item.get("Dimensions", str(data.size)).split()]
        return data[: np.prod(shape)].reshape(shape)

    def _heavy_file(self, name: str) -> Path:
        for path in (self.folder / name, self.folder / re.split(r"[\\/]", name)[-1]):
            if path.is_file():
                return path
        raise InputError(
            f"its numbers are in {name}, which is missing. Copy that file into {self.folder} too."
        )

    def _names(self) -> dict[tuple[int, int], str]:
        """meshio's convention: an Information element holds <map key="name" dim="2">tag</map> entries."""
        text = "".join(information.text or "" for information in self.root.iter("Information"))
        entries = re.findall(r'<map key="([^"]*)" dim="(\d)">\s*(-?\d+)', text)
        return {(int(dimension), int(tag)): name for name, dimension, tag in entries}


def _mixed_blocks(stream: np.ndarray) -> list[Block]:
    values, starts, position, row = stream.tolist(), defaultdict(list), 0, 0
    while position < len(values):
        if values[position] not in _MIXED:
            raise unsupported(f"{values[position]} (XDMF's number)")
        kind, count = _MIXED[values[position]]
        position += 1
        if count == 0:
            count, position = max(values[position], 1), position + 1
        starts[kind, count].append((position, row))
        position, row = position + count, row + 1
    tables = {key: np.array(entries) for key, entries in starts.items()}
    return [
        Block(kind, stream[table[:, :1] + np.arange(count)], table[:, 1])
        for (kind, count), table in tables.items()
    ]
