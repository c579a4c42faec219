"""Write a mesh of simplices in gmsh's MSH 2.2.

That is the version which most tools read, and one that keeps the order of cells. The format counts
points and elements from 1. It calls a region or a boundary a "physical group", and repeats an
element for each group that holds it.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TextIO

import numpy as np

SIMPLEX_TYPES = {0: 15, 1: 1, 2: 2, 3: 4}
"""gmsh's element types for a point, a line, a triangle and a tetrahedron, by dimension."""


class PhysicalName(NamedTuple):
    dimension: int
    tag: int
    name: str


class SimplexBlock(NamedTuple):
    """Elements of one dimension, a row each."""

    corners: np.ndarray
    """(elements, dimension + 1) indices of points, from 0."""
    physical_tags: np.ndarray
    entity_tags: np.ndarray
    """gmsh gives groups to whole entities, so those who share one must share all their groups."""


def write_msh(
    file: TextIO,
    points: np.ndarray,
    blocks: Sequence[SimplexBlock],
    names: Sequence[PhysicalName],
    arrays: Mapping[str, np.ndarray],
) -> None:
    """`points` are (points, 3). Each array is for the first elements, and the others get 0."""
    element_count = sum(len(block.corners) for block in blocks)
    file.write("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n")
    _write_names(file, names)
    _write_nodes(file, points)
    _write_elements(file, blocks, element_count)
    for name, values in arrays.items():
        _write_element_data(file, name, np.pad(values, (0, element_count - len(values))))


def _write_names(file: TextIO, names: Sequence[PhysicalName]) -> None:
    file.write(f"$PhysicalNames\n{len(names)}\n")
    file.writelines(f"{dimension} {tag} {_quoted(name)}\n" for dimension, tag, name in names)
    file.write("$EndPhysicalNames\n")


def _write_nodes(file: TextIO, points: np.ndarray) -> None:
    file.write(f"$Nodes\n{len(points)}\n")
    numbered = enumerate(points.tolist(), 1)
    file.writelines(f"{number} {x!r} {y!r} {z!r}\n" for number, (x, y, z) in numbered)
    file.write("$EndNodes\n")


def _write_elements(file: TextIO, blocks: Sequence[SimplexBlock], element_count: int) -> None:
    file.write(f"$Elements\n{element_count}\n")
    first_number = 1
    for block in blocks:
        count, corners = block.corners.shape
        columns = [
            first_number + np.arange(count),
            np.full(count, SIMPLEX_TYPES[corners - 1]),
            np.full(count, 2),  # How many tags follow.
            block.physical_tags,
            block.entity_tags,
            block.corners + 1,
        ]
        np.savetxt(file, np.column_stack(columns), "%d")
        first_number += count
    file.write("$EndElements\n")


def _write_element_data(file: TextIO, name: str, values: np.ndarray) -> None:
    file.write("$ElementData\n")
    file.write(f"1\n{_quoted(name)}\n")  # One string: the name.
    file.write("1\n0\n")  # One real number: the time.
    file.write(f"3\n0\n1\n{len(values)}\n")  # Three integers: time step, components, values.
    file.writelines(f"{number} {value!r}\n" for number, value in enumerate(values.tolist(), 1))
    file.write("$EndElementData\n")


def _quoted(name: str) -> str:
    """The format has no escapes, so what would end a name, a line or a section is replaced."""
    return '"' + re.sub(r'["$\x00-\x1f]', "_", name) + '"'
