"""A tissue as a gmsh file, in MSH 2.2: the version that most tools read, and one that keeps the order of cells."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.mesh.domain import Domain
from fem_tumour.mesh.mesh_file import MeshFile, as_domain
from fem_tumour.meshing.gmsh_model import SIMPLEX_TYPES
from fem_tumour.meshing.simplices import in_space, row_numbers
from fem_tumour.meshing.tissue import Tissue


def build_mesh(source: Domain | str | os.PathLike[str], out: str | os.PathLike[str]) -> MeshFile:
    """Write the mesh of a shape, a surface, a label image or another mesh as a .msh file, and return that domain."""
    domain, target = as_domain(source), _checked_name(out)
    if isinstance(domain, MeshFile) and target.exists() and target.samefile(domain.file):
        raise InputError(f"{out} is the input file. Choose another name for the mesh.")
    write_mesh(domain.tissue(), target)
    return MeshFile(target)


def _checked_name(path: str | os.PathLike[str]) -> Path:
    target = Path(os.path.expanduser(path))
    if target.suffix.lower() != ".msh":
        raise InputError(f"{target}: meshes are written in gmsh's format. End the name in .msh.")
    return target


def write_mesh(tissue: Tissue, path: str | os.PathLike[str]) -> None:
    """Write a .msh file with the tissue's names and cell arrays. It appears whole or not at all."""
    target = _checked_name(path)
    partial = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("w", encoding="utf-8") as file:
                _write(tissue, file)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{target} cannot be written: {error.strerror}. Choose another place."
        ) from None


def _write(tissue: Tissue, file: TextIO) -> None:
    regions = dict(zip(tissue.regions, _region_tags(tissue)))
    boundaries = {
        name: tag for tag, name in enumerate(tissue.boundaries, max(regions.values()) + 1)
    }
    names = [(tissue.dimension - 1, tag, name) for name, tag in boundaries.items()]
    names += [(tissue.dimension, tag, name) for name, tag in regions.items()]
    file.write(f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n{len(names)}\n")
    file.writelines(f"{dimension} {tag} {_quoted(name)}\n" for dimension, tag, name in names)
    file.write(f"$EndPhysicalNames\n$Nodes\n{len(tissue.points)}\n")
    file.writelines(
        f"{n} {x!r} {y!r} {z!r}\n"
        for n, (x, y, z) in enumerate(in_space(tissue.points).tolist(), 1)
    )

    # The format repeats an element for each group that holds it.
    members = [
        np.flatnonzero(np.isin(tissue.cell_regions, tags)) for tags in tissue.regions.values()
    ]
    rows, tags = np.concatenate(members), np.repeat(list(regions.values()), list(map(len, members)))
    order = np.argsort(rows, kind="stable")
    rows, entities = rows[order], np.unique(tissue.cell_regions, return_inverse=True)[1] + 1
    tables = [
        (tags[order], entities[rows], _positive(tissue)[rows]),
        *_boundary_tables(tissue, boundaries),
    ]
    count = sum(len(nodes) for _, _, nodes in tables)
    file.write(f"$EndNodes\n$Elements\n{count}\n")
    start = 1
    for physical, entity, nodes in tables:
        header = np.tile([SIMPLEX_TYPES[nodes.shape[1] - 1], 2], (len(nodes), 1))
        np.savetxt(
            file,
            np.column_stack([start + np.arange(len(nodes)), header, physical, entity, nodes + 1]),
            "%d",
        )
        start += len(nodes)
    file.write("$EndElements\n")
    for name, values in tissue.arrays.items():
        if not name.startswith("gmsh:"):
            file.write(f"$ElementData\n1\n{_quoted(name)}\n1\n0\n3\n0\n1\n{count}\n")
            padded = np.pad(values[rows], (0, count - len(rows)))
            file.writelines(f"{n} {value!r}\n" for n, value in enumerate(padded.tolist(), 1))
            file.write("$EndElementData\n")


def _region_tags(tissue: Tissue) -> list[int]:
    """The tissue's own tags, such as an image's labels, where gmsh allows them."""
    own = [tags[0] for tags in tissue.regions.values() if len(tags) == 1 and tags[0] > 0]
    return own if len(set(own)) == len(tissue.regions) else list(range(1, len(tissue.regions) + 1))


def _boundary_tables(
    tissue: Tissue, tags: dict[str, int]
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """gmsh gives groups to whole entities, so facets share an entity only if they share all their groups."""
    sizes = [len(facets) for facets in tissue.boundaries.values()]
    if sum(sizes):
        facets, physical = (
            np.concatenate(list(tissue.boundaries.values())),
            np.repeat(list(tags.values()), sizes),
        )
        numbers = row_numbers(facets)
        member = np.zeros((numbers.max() + 1, len(tags)), dtype=bool)
        member[numbers, physical - min(tags.values())] = True
        yield (
            physical,
            np.unique(member, axis=0, return_inverse=True)[1].ravel()[numbers] + 1,
            facets,
        )


def _positive(tissue: Tissue) -> np.ndarray:
    """The cells with a positive orientation, which many other programs need."""
    cells = tissue.cells.copy()
    if tissue.points.shape[1] == tissue.dimension:
        inverted = np.linalg.det(tissue.points[cells[:, 1:]] - tissue.points[cells[:, :1]]) < 0
        cells[inverted, :2] = cells[inverted, 1::-1]
    return cells


def _quoted(name: str) -> str:
    return '"' + re.sub(r'["$\x00-\x1f]', "_", name) + '"'
