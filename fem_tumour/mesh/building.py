"""`build_mesh`: save the mesh of a domain as a gmsh file, with its regions and boundaries."""

import os
from pathlib import Path
from typing import TextIO

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.msh_writing import PhysicalName, SimplexBlock, write_msh
from fem_tumour.formats.stated_space import msh_notes
from fem_tumour.mesh.domain import Domain
from fem_tumour.mesh.mesh_file import MeshFile, as_domain, tissue_space
from fem_tumour.meshing.simplices import in_space, positively_oriented, row_numbers
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.model.space import Space


def build_mesh(source: Domain | str | os.PathLike[str], out: str | os.PathLike[str]) -> MeshFile:
    """Save the mesh of a shape, a surface, a label image or another mesh as a .msh file.

    The file is in gmsh's MSH 2.2, and keeps the regions, boundaries, cell arrays, axes and unit.
    It is not collective: under MPI, call it on one rank.

    Args:
        source: A domain, or the path of a file as `MeshFile` reads it by default. A shape needs a
            `mesh_size`.
        out: The file to write, ending in .msh. Its folder is made, and an older file replaced.

    Returns:
        The domain in the new file, with the source's `symmetry` and `periodic`. The file itself
        states neither.

    Raises:
        InputError: The source cannot be read or meshed, or `out` has another suffix, is the
            source itself, or cannot be written.

    Example:
        >>> import fem_tumour as ft
        >>> saved = ft.build_mesh(ft.Rectangle((2, 1), mesh_size=0.5), "slab.msh")
        >>> saved.file.name, list(ft.mesh_info(saved)["boundaries"])
        ('slab.msh', ['left', 'right', 'bottom', 'top', 'boundary'])
    """
    domain = as_domain(source)
    target = _checked_name(out)
    if isinstance(domain, MeshFile) and target.exists() and target.samefile(domain.file):
        raise InputError(f"{out} is the input file. Choose another name for the mesh.")
    write_mesh(domain.tissue(), target, tissue_space(domain))
    return MeshFile(target, symmetry=domain.symmetry, periodic=domain.periodic)


def write_mesh(tissue: Tissue, path: str | os.PathLike[str], space: Space = Space()) -> None:
    """Write a .msh file, which appears whole or not at all."""
    target = _checked_name(path)
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("w", encoding="utf-8") as file:
                _write_tissue(tissue, file)
                file.write(msh_notes(space))
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{target} cannot be written: {error.strerror}. Choose another place."
        ) from None


def _checked_name(path: str | os.PathLike[str]) -> Path:
    target = Path(os.path.expanduser(path))
    if target.suffix.lower() != ".msh":
        raise InputError(f"{target}: meshes are written in gmsh's format. End the name in .msh.")
    return target


def _write_tissue(tissue: Tissue, file: TextIO) -> None:
    """Each region and each boundary becomes a physical group."""
    region_tags = _region_tags(tissue)
    boundary_tags = max(region_tags) + 1 + np.arange(len(tissue.boundaries))
    names = [
        PhysicalName(tissue.dimension - 1, tag, name)
        for name, tag in zip(tissue.boundaries, boundary_tags.tolist())
    ]
    names += [
        PhysicalName(tissue.dimension, tag, name) for name, tag in zip(tissue.regions, region_tags)
    ]

    cell_block, cell_of_element = _cell_block(tissue, region_tags)
    blocks = [cell_block]
    if any(len(facets) for facets in tissue.boundaries.values()):
        blocks.append(_boundary_block(tissue, boundary_tags))

    arrays = {
        name: values[cell_of_element]
        for name, values in tissue.arrays.items()
        if not name.startswith("gmsh:")
    }
    write_msh(file, in_space(tissue.points), blocks, names, arrays)


def _region_tags(tissue: Tissue) -> list[int]:
    """The tissue's own tags, such as an image's labels, where gmsh allows them."""
    own = [tags[0] for tags in tissue.regions.values() if len(tags) == 1 and tags[0] > 0]
    if len(set(own)) == len(tissue.regions):
        return own
    return list(range(1, len(tissue.regions) + 1))


def _cell_block(tissue: Tissue, region_tags: list[int]) -> tuple[SimplexBlock, np.ndarray]:
    """The cells in their order, once for each region that holds them; and each element's cell."""
    members = [
        np.flatnonzero(np.isin(tissue.cell_regions, tags)) for tags in tissue.regions.values()
    ]
    cell_of_element = np.concatenate(members)
    physical_tags = np.repeat(region_tags, [len(cells) for cells in members])
    order = np.argsort(cell_of_element, kind="stable")
    cell_of_element = cell_of_element[order]

    # Many other programs need positive cells. Those of a curved tissue have no orientation.
    cells = tissue.cells
    if tissue.points.shape[1] == tissue.dimension:
        cells = positively_oriented(tissue.points, cells)

    _, entity_of_cell = np.unique(tissue.cell_regions, return_inverse=True)
    block = SimplexBlock(
        corners=cells[cell_of_element],
        physical_tags=physical_tags[order],
        entity_tags=entity_of_cell[cell_of_element] + 1,
    )
    return block, cell_of_element


def _boundary_block(tissue: Tissue, boundary_tags: np.ndarray) -> SimplexBlock:
    """The facets of each boundary in turn. Those in the same boundaries share an entity."""
    boundaries = list(tissue.boundaries.values())
    facets = np.concatenate(boundaries)
    boundary_of_element = np.repeat(np.arange(len(boundaries)), list(map(len, boundaries)))

    facet_numbers = row_numbers(facets)
    membership = np.zeros((facet_numbers.max() + 1, len(boundaries)), dtype=bool)
    membership[facet_numbers, boundary_of_element] = True
    _, entity_of_facet = np.unique(membership, axis=0, return_inverse=True)
    return SimplexBlock(
        corners=facets,
        physical_tags=boundary_tags[boundary_of_element],
        entity_tags=entity_of_facet.ravel()[facet_numbers] + 1,
    )
