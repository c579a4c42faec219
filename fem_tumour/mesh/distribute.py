"""Turn any domain into one `Mesh`, spread over the ranks. There are three ways.

- Cartesian cells are made by all ranks, a share each.
- A file with `domain.parallel` is read by all ranks, a share each.
- Any other tissue is built or read by rank 0, and DOLFINx partitions it.
"""

from __future__ import annotations

import hashlib
import itertools
import math
from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import basix.ufl
import dolfinx
import numpy as np
import ufl

from fem_tumour.errors import InputError, suggestion
from fem_tumour.mesh.boundary_facets import (
    exterior_facets,
    facets_off_axis,
    facets_on_side,
    facets_with_points,
)
from fem_tumour.mesh.cartesian import Grid, Partitioner
from fem_tumour.mesh.cell_order import in_cache_order
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.mesh.domain import Domain
from fem_tumour.mesh.mesh_file import MeshFile
from fem_tumour.mesh.periodic_geometry import with_ends_apart
from fem_tumour.meshing.periodicity import periods_of, twins
from fem_tumour.meshing.side_names import SIDES
from fem_tumour.meshing.symmetry import check_section
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.parallel import together

if TYPE_CHECKING:
    from mpi4py import MPI

_SIMPLICES = {1: "interval", 2: "triangle", 3: "tetrahedron"}
_CARTESIAN_CELLS = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}


def distribute(
    domain: Domain, comm: MPI.Comm, boundaries: Collection[str] = (), arrays: Collection[str] = ()
) -> Mesh:
    """Collective. Mesh the domain, with the named boundaries and cell arrays.

    A name that the domain lacks is refused.
    """
    if domain.grid is not None:
        size, cells = domain.grid
        _check_names("array", arrays, [])
        grid = Grid.split(size, cells, comm.size)
        grid = replace(grid, symmetry=domain.symmetry, periodic=domain.periodic)
        mesh = distribute_grid(grid, comm, boundaries)
    elif isinstance(domain, MeshFile) and domain.parallel:
        mesh = _with_symmetry(
            _from_parallel_file(domain, comm, boundaries, arrays), domain.symmetry
        )
    else:
        mesh = _with_symmetry(_from_tissue(domain, comm, boundaries, arrays), domain.symmetry)
    mesh.volumes  # noqa: B018 - assembled now, while all ranks are here
    return mesh


def distribute_grid(grid: Grid, comm: MPI.Comm, boundaries: Collection[str]) -> Mesh:
    """Collective. Cartesian cells, with the named boundaries."""
    dimension = len(grid.cells)
    _check_enough_cells(math.prod(grid.cells), comm)
    _check_names("boundary", boundaries, [*itertools.chain(*SIDES[:dimension]), "boundary"])

    cells, points, partitioner = grid.share(comm)
    native = _create_mesh(comm, _CARTESIAN_CELLS[dimension], cells, points, partitioner)
    if grid.periodic:
        original = np.asarray(native.topology.original_cell_index)
        native = with_ends_apart(native, *grid.corners(original))
    mesh = Mesh(
        native=native,
        cell_regions=np.zeros(len(native.topology.original_cell_index), np.int32),
        regions={"domain": (0,)},
        boundaries={name: facets_on_side(native, grid, name) for name in boundaries},
        arrays={},
        grid=grid,
        fingerprint=f"{grid.cells} cells on {grid.size}",
        comm=comm,
    )
    return _with_symmetry(_with_periods(mesh, periods_of(grid.periodic, grid.size)), grid.symmetry)


def _with_periods(mesh: Mesh, periods: np.ndarray) -> Mesh:
    """Collective. For a mesh whose topology is joined already."""
    if not periods.any():
        return mesh
    mesh = replace(mesh, periods=periods)
    _check_walls(mesh, "on the sides that domain.periodic joins")
    return replace(mesh, fingerprint=f"{mesh.fingerprint}, periodic in {' '.join(mesh.periodic)}")


def _check_walls(mesh: Mesh, place: str) -> None:
    """Collective. Refuse a boundary that has no facets left, because it lies at that place."""
    for name, facets in mesh.boundaries.items():
        if not mesh.comm.allreduce(len(facets)):
            raise InputError(f"boundary.{name} lies {place}, where there is no wall. Remove it.")


def _with_symmetry(mesh: Mesh, symmetry: str | None) -> Mesh:
    """Collective. The mesh as a section of a round body. Its axis is then no boundary."""
    if symmetry is None:
        return mesh
    points = mesh.native.geometry.x[:, : mesh.native.geometry.dim]
    corners = mesh.comm.allgather(
        [points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)]
    )
    lowest, highest = np.swapaxes(corners, 0, 1)
    check_section(
        symmetry, mesh.dimension, np.column_stack([lowest.min(axis=0), highest.max(axis=0)])
    )

    walls = {name: facets_off_axis(mesh.native, facets) for name, facets in mesh.boundaries.items()}
    mesh = replace(mesh, symmetry=symmetry, boundaries=walls)
    _check_walls(mesh, f'at the radius 0 of domain.symmetry = "{symmetry}"')
    return replace(mesh, fingerprint=f"{mesh.fingerprint}, with {symmetry} symmetry")


def _from_parallel_file(
    domain: MeshFile, comm: MPI.Comm, boundaries: Collection[str], arrays: Collection[str]
) -> Mesh:
    from fem_tumour.mesh.parallel_reading import read_in_parallel

    native, cell_tags, facet_tags, fingerprint = read_in_parallel(domain, comm)
    if arrays:
        raise InputError(
            "cell arrays are not read with domain.parallel. "
            "Use an image or a formula, or remove the key."
        )
    boundary_tags = _tags_on_any_rank(facet_tags.values, comm) if facet_tags else []
    _check_enough_cells(native.topology.index_map(native.topology.dim).size_global, comm)
    _check_names("boundary", boundaries, ["boundary", *map(str, boundary_tags)])

    def facets_of_boundary(name: str) -> np.ndarray:
        if name == "boundary":
            return exterior_facets(native)
        assert facet_tags is not None
        return exterior_facets(native, among=facet_tags.find(int(name)))

    region_tags = _tags_on_any_rank(cell_tags, comm)
    regions = {"domain": (0,)} if region_tags == [0] else {str(tag): (tag,) for tag in region_tags}
    mesh = Mesh(
        native=native,
        cell_regions=cell_tags,
        regions=regions,
        boundaries={name: facets_of_boundary(name) for name in boundaries},
        arrays={},
        grid=None,
        fingerprint=fingerprint,
        comm=comm,
    )

    # The centroid of a flat cell is 0/0.
    with np.errstate(invalid="ignore"):
        has_volume = mesh.volumes[: mesh.owned] > 0
    flat_count = comm.allreduce(int(np.sum(~has_volume)))
    if flat_count:
        raise InputError(
            f"{domain.file}: {flat_count} cells have no volume. Mesh the tissue again."
        )
    return mesh


class _Outline(NamedTuple):
    """What every rank must know of the tissue that rank 0 holds."""

    dimension: int
    axes: int
    regions: dict[str, tuple[int, ...]]
    boundaries: dict[str, np.ndarray]
    fingerprint: str
    periods: np.ndarray


def _from_tissue(
    domain: Domain, comm: MPI.Comm, boundaries: Collection[str], arrays: Collection[str]
) -> Mesh:
    tissue = None
    root_outline = None
    with together(comm):
        if comm.rank == 0:
            tissue = domain.tissue()
            _check_enough_cells(len(tissue.cells), comm)
            _check_names("boundary", boundaries, tissue.boundaries)
            _check_names("array", arrays, tissue.arrays)
            root_outline = _outline(tissue, boundaries)
    outline: _Outline = comm.bcast(root_outline)

    cells = tissue.cells if tissue else np.empty((0, outline.dimension + 1))
    if tissue and tissue.periodic:
        cells = twins(tissue.points, tissue.periodic)[tissue.cells]
    points = tissue.points.astype(float) if tissue else np.empty((0, outline.axes))
    partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)
    native = _create_mesh(comm, _SIMPLICES[outline.dimension], cells, points, partitioner)
    native = in_cache_order(native)
    cells_by_rank = comm.gather(np.asarray(native.topology.original_cell_index))

    def scatter(values: np.ndarray | None) -> np.ndarray:
        """From rank 0's values for all cells, each rank's for its own cells and ghosts."""
        if values is None or cells_by_rank is None:
            return comm.scatter(None)
        return comm.scatter([values[indices] for indices in cells_by_rank])

    if domain.periodic:
        corners = scatter(tissue.cells if tissue else None)
        native = with_ends_apart(native, corners, scatter(points[tissue.cells] if tissue else None))

    cell_regions = scatter(tissue.cell_regions if tissue else None).astype(np.int32)
    own_arrays = {}
    for name in sorted(arrays):
        own_arrays[name] = scatter(tissue.arrays[name] if tissue else None).astype(float)
    own_boundaries = {
        name: facets_with_points(native, facets) for name, facets in outline.boundaries.items()
    }
    mesh = Mesh(
        native=native,
        cell_regions=cell_regions,
        regions=outline.regions,
        boundaries=own_boundaries,
        arrays=own_arrays,
        grid=None,
        fingerprint=outline.fingerprint,
        comm=comm,
    )
    return _with_periods(mesh, outline.periods)


def _outline(tissue: Tissue, boundaries: Collection[str]) -> _Outline:
    digest = hashlib.sha256()
    for array in (tissue.points, tissue.cells, tissue.cell_regions):
        digest.update(np.ascontiguousarray(array, dtype=float))
    return _Outline(
        dimension=tissue.dimension,
        axes=tissue.points.shape[1],
        regions=dict(tissue.regions),
        boundaries={name: tissue.boundaries[name] for name in boundaries},
        fingerprint=f"{len(tissue.cells)} cells with the checksum {digest.hexdigest()[:12]}",
        periods=periods_of(tissue.periodic, np.ptp(tissue.points, axis=0)),
    )


def _create_mesh(
    comm: MPI.Comm,
    cell_type: str,
    cells: np.ndarray,
    points: np.ndarray,
    partitioner: Partitioner | None,
) -> dolfinx.mesh.Mesh:
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", cell_type, 1, shape=(points.shape[1],)))
    return dolfinx.mesh.create_mesh(comm, cells, geometry, points, partitioner)


def _tags_on_any_rank(own_tags: np.ndarray, comm: MPI.Comm) -> list[int]:
    """Collective."""
    # The sum of lists joins them.
    return sorted(set(comm.allreduce(np.unique(own_tags).tolist())))


def _check_enough_cells(count: int, comm: MPI.Comm) -> None:
    if count < comm.size:
        raise InputError(
            f"the mesh has {count} cells for {comm.size} ranks. Use fewer ranks or more cells."
        )


def _check_names(kind: str, wanted: Collection[str], present: Collection[str]) -> None:
    for name in wanted:
        if name not in present:
            raise InputError(
                f"{kind}.{name}: the mesh has no {kind} of this name. {suggestion(name, present)}"
            )
