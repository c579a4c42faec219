"""XDMF's types of element, and the blocks that a <Topology> stands for."""

from collections import defaultdict
from xml.etree.ElementTree import Element

import numpy as np

from fem_tumour.formats.elements import KINDS, Block, unsupported

# Writers spell types in many ways, such as Tetrahedron, tetrahedron_10 and Tet_10.
_KIND_OF_PREFIX = {
    "polyv": "vertex",
    "polyl": "line",
    "edg": "line",
    "polyg": "polygon",
    "tri": "triangle",
    "qua": "quad",
    "tet": "tetra",
    "pyr": "pyramid",
    "wed": "wedge",
    "hex": "hexahedron",
}
_CORNERS = {name: kind.corners for name, kind in KINDS.items() if kind.corners}
# The kind and node count for each code of a mixed topology. None: the count follows the code.
_MIXED_CODES = {
    1: ("vertex", None),
    2: ("line", None),
    3: ("polygon", None),
    4: ("triangle", 3),
    5: ("quad", 4),
    6: ("tetra", 4),
    7: ("pyramid", 5),
    8: ("wedge", 6),
    9: ("hexahedron", 8),
    34: ("line", 3),
    35: ("quad", 9),
    36: ("triangle", 6),
    37: ("quad", 8),
    38: ("tetra", 10),
    39: ("pyramid", 13),
    40: ("wedge", 15),
    41: ("wedge", 18),
    48: ("hexahedron", 20),
    49: ("hexahedron", 24),
    50: ("hexahedron", 27),
}


def topology_blocks(topology: Element, data: np.ndarray) -> list[Block]:
    """The elements of a <Topology> whose <DataItem> holds `data`, with rows from 0."""
    type_name = topology.get("TopologyType", topology.get("Type", ""))
    nodes = data.astype(np.int64) - int(topology.get("BaseOffset", 0))
    if type_name.lower() == "mixed":
        return _mixed_blocks(nodes.ravel())

    kind = _kind(type_name)
    if nodes.ndim != 2:
        count_in_name = type_name.partition("_")[2]
        node_count = topology.get("NodesPerElement") or count_in_name or _CORNERS[kind]
        nodes = nodes.reshape(-1, int(node_count))
    return [Block(kind, nodes, np.arange(len(nodes)))]


def _kind(type_name: str) -> str:
    for prefix, kind in _KIND_OF_PREFIX.items():
        if type_name.lower().startswith(prefix):
            return kind
    raise unsupported(type_name)


def _mixed_blocks(stream: np.ndarray) -> list[Block]:
    """A mixed topology gives each element's code, and then its nodes."""
    values = stream.tolist()
    starts_and_rows = defaultdict(list)
    position = 0
    row = 0
    while position < len(values):
        code = values[position]
        position += 1
        if code not in _MIXED_CODES:
            raise unsupported(f"{code} (XDMF's number)")

        kind, node_count = _MIXED_CODES[code]
        if node_count is None:
            node_count = max(values[position], 1)
            position += 1
        starts_and_rows[kind, node_count].append((position, row))
        position += node_count
        row += 1

    blocks = []
    for (kind, node_count), entries in starts_and_rows.items():
        starts, rows = np.array(entries).T
        blocks.append(Block(kind, stream[starts[:, None] + np.arange(node_count)], rows))
    return blocks
