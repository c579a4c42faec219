"""A mesh as a file holds it: elements of any kind and dimension, before any cleaning."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fem_tumour.errors import InputError

# Each kind's dimension and number of corners. Every format lists the corners before the other nodes.
KINDS = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "polygon": (2, None),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}


@dataclass(frozen=True, eq=False)
class Block:
    """Elements of one kind."""

    kind: str
    nodes: np.ndarray
    """(elements, nodes of an element) indices of points."""
    rows: np.ndarray
    """(elements,) each element's place among all those of the file."""

    @property
    def dimension(self) -> int:
        return KINDS[self.kind][0]


@dataclass(frozen=True, eq=False)
class Group:
    """A set of elements, with a name, a tag or both."""

    name: str | None
    tag: int | None
    rows: np.ndarray

    @property
    def title(self) -> str:
        return self.name or str(self.tag)


@dataclass(frozen=True, eq=False)
class Elements:
    points: np.ndarray
    blocks: Sequence[Block]
    groups: Sequence[Group] = ()
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    """A float for each element of the file, NaN where it has none."""

    @property
    def count(self) -> int:
        return sum(len(block.rows) for block in self.blocks)


def unsupported(kind: object) -> InputError:
    return InputError(
        f"it has cells of type {kind}, which are not supported. Export lines, triangles, quadrilaterals, tetrahedra, "
        "pyramids, wedges or hexahedra; ParaView's Tetrahedralize filter converts others."
    )


def damaged(cause: object) -> InputError:
    return InputError(
        f"the file is cut short, damaged or not what its name says ({cause}). Export or copy it again."
    )
