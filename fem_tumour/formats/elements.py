"""A mesh as a file holds it: elements of any kind and dimension, before any cleaning.

The elements of a file are numbered from 0, across all kinds. That number is an element's *row*:
groups list rows, and cell arrays are indexed by them.
"""

import logging
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fem_tumour.errors import InputError

_NOT_IMPLEMENTED = re.compile(
    r"unsupported|support(s|ed)?\b|not ?implemented|can only|required filter|Error creating vtk",
    re.IGNORECASE,
)
_CONVERT = "Export it as gmsh's .msh, or as a .vtu without compression"

type Names = Mapping[tuple[int, int], str]
"""The name of each (dimension, tag)."""


class Kind(NamedTuple):
    """A kind of element, of any order. Every format lists the corners before the other nodes."""

    dimension: int
    corners: int | None
    """None where the number varies."""


KINDS = {
    "vertex": Kind(dimension=0, corners=1),
    "line": Kind(dimension=1, corners=2),
    "triangle": Kind(dimension=2, corners=3),
    "quad": Kind(dimension=2, corners=4),
    "polygon": Kind(dimension=2, corners=None),
    "tetra": Kind(dimension=3, corners=4),
    "pyramid": Kind(dimension=3, corners=5),
    "wedge": Kind(dimension=3, corners=6),
    "hexahedron": Kind(dimension=3, corners=8),
}


@dataclass(frozen=True, eq=False)
class Block:
    """Elements of one kind."""

    kind: str
    """A key of `KINDS`."""
    nodes: np.ndarray
    """(elements, nodes of an element) indices of points."""
    rows: np.ndarray
    """(elements,) each element's place among all those of the file."""

    @property
    def dimension(self) -> int:
        return KINDS[self.kind].dimension


@dataclass(frozen=True, eq=False)
class Group:
    """A set of elements, with a name, a tag or both. It becomes a region or a boundary."""

    name: str | None
    tag: int | None
    rows: np.ndarray

    @property
    def title(self) -> str:
        """What a case file calls the group."""
        return self.name or str(self.tag)


class TagsInArrays(NamedTuple):
    """What a file without groups says about its cell arrays, one of which may hold tags."""

    integers: Collection[str]
    """The arrays that it stores as integers."""
    names: Names


@dataclass(frozen=True, eq=False)
class Elements:
    """All that a mesh file holds."""

    points: np.ndarray
    """(points, 2 or 3) coordinates."""
    blocks: Sequence[Block]
    groups: Sequence[Group] = ()
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    """A float for each element of the file, NaN where it has none."""
    tags_in_arrays: TagsInArrays | None = None
    """Given where the groups are still to be made from one of the arrays."""

    @property
    def count(self) -> int:
        return sum(len(block.rows) for block in self.blocks)


def unsupported(kind: object) -> InputError:
    """The error for a sound file with elements that cannot be split into simplices."""
    return InputError(
        f"it has cells of type {kind}, which are not supported. Export lines, triangles, "
        "quadrilaterals, tetrahedra, pyramids, wedges or hexahedra; ParaView's Tetrahedralize "
        "filter converts others."
    )


def not_supported(feature: str, remedy: str) -> InputError:
    """The error for a sound file that uses a part of its format that is not read."""
    return InputError(f"it uses {feature}, which is not supported. {remedy}.")


def axisymmetric(kind: str) -> InputError:
    """The error for the section of a body of revolution, which would pass for a flat sheet."""
    return InputError(
        f"it has axisymmetric elements ({kind}), which are not supported. Revolve the section "
        'into a 3D mesh, or give it plane elements and set domain.symmetry = "axial".'
    )


def warn_of_periodicity(statement: str) -> None:
    """`statement` is the part of the file that joins two sides."""
    logging.getLogger("fem_tumour").warning(
        "The mesh is periodic (%s), but its sides are not joined: each is a wall. "
        'To join them, name the axes, as in domain.periodic = ["x"].',
        statement,
    )


@contextmanager
def expecting_periodicity() -> Iterator[None]:
    """Leave that warning out, for a case that joins the sides."""

    def is_another(record: logging.LogRecord) -> bool:
        return not record.getMessage().startswith("The mesh is periodic")

    log = logging.getLogger("fem_tumour")
    # It must come before the filter that keeps a run's warnings for its summary.
    log.filters.insert(0, is_another)
    try:
        yield
    finally:
        log.removeFilter(is_another)


def unreadable(cause: str) -> InputError:
    """The error for a file on which another library's reader fails. Only `cause` may say why."""
    if _NOT_IMPLEMENTED.search(cause):
        return not_supported(f"a part of its format that the reader lacks ({cause})", _CONVERT)
    return damaged(cause)


def damaged(cause: object) -> InputError:
    """The error for a file that breaks the rules of its format."""
    return InputError(
        f"the file is cut short, damaged or not what its name says ({cause}). "
        "Export or copy it again."
    )
