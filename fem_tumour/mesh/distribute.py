"""Any domain as one DOLFINx mesh, spread over the ranks with a layer of ghost cells."""

import hashlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl

from fem_tumour.errors import InputError, RunError, suggestion
from fem_tumour.mesh.cartesian import SIDES, Grid
from fem_tumour.mesh.domain import Domain
from fem_tumour.mesh.forms import compile_form
from fem_tumour.mesh.mesh_file import MeshFile
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.parallel import on_root, together

SIMPLICES = ("interval", "triangle", "tetrahedron")
BRICKS = ("interval", "quadrilateral", "hexahedron")


@dataclass(frozen=True, eq=False)
class Mesh:
    """Arrays over cells hold this rank's own cells first, then its ghosts."""

    native: Any
    """The DOLFINx mesh."""
    cell_regions: np.ndarray
    regions: Mapping[str, tuple[int, ...]]
    boundaries: Mapping[str, np.ndarray]
    """For each boundary that was asked for, rows of (own cell, its local facet)."""
    arrays: Mapping[str, np.ndarray]
    grid: Grid | None
    fingerprint: str
    """Equal for equal meshes, on any number of ranks."""
    comm: Any

    @property
    def dimension(self) -> int:
        return self.native.topology.dim

    @property
    def index_map(self) -> Any:
        return self.native.topology.index_map(self.dimension)

    @cached_property
    def owned(self) -> int:
        return self.index_map.size_local

    @cached_property
    def original(self) -> np.ndarray:
        """Each cell's index in the original mesh."""
        return np.asarray(self.native.topology.original_cell_index)

    @property
    def is_orthogonal(self) -> bool:
        """Whether the line between neighbouring centroids is normal to their facet."""
        return self.grid is not None or self.dimension == 1

    def describe(self, cell: int) -> str:
        """A cell's place, for a message."""
        return ", ".join(
            f"{axis} = {x:.4g}"
            for axis, x in zip("xyz", self.centroids[cell, : self.native.geometry.dim])
        )

    def space(self, *shape: int) -> Any:
        """DG0, whose degrees of freedom are numbered as the cells are."""
        space = dolfinx.fem.functionspace(self.native, ("DG", 0, shape) if shape else ("DG", 0))
        if not np.array_equal(space.dofmap.list[:, 0], np.arange(len(self.original))):
            raise RunError(
                "this DOLFINx numbers DG0 values otherwise than cells. Use DOLFINx 0.11."
            )
        return space

    @cached_property
    def _moments(self) -> np.ndarray:
        """Each cell's volume and centroid. Collective when first used."""
        position = ufl.SpatialCoordinate(self.native)
        test = ufl.TestFunction(self.space(1 + len(position)))
        form = ufl.dot(ufl.as_vector([1, *position]), test) * ufl.dx(degree=1)
        vector = dolfinx.fem.assemble_vector(compile_form(form, self.comm))
        vector.scatter_forward()
        moments = np.zeros((4, len(self.original)))
        moments[: 1 + len(position)] = vector.array.reshape(-1, 1 + len(position)).T
        moments[1:] /= moments[0]
        return moments

    @property
    def volumes(self) -> np.ndarray:
        return self._moments[0]

    @property
    def centroids(self) -> np.ndarray:
        """(cells, 3), with zeros beyond the mesh's own coordinates."""
        return self._moments[1:].T


def distribute(
    domain: Domain, comm: Any, boundaries: Collection[str] = (), arrays: Collection[str] = ()
) -> Mesh:
    """Collective. Mesh the domain, with the named boundaries and cell arrays. A name that it lacks is refused."""
    if isinstance(domain, MeshFile) and domain.parallel:
        mesh = _from_shared_file(domain, comm, boundaries, arrays)
    elif domain.grid is None:
        mesh = _from_tissue(domain, comm, boundaries, arrays)
    else:
        mesh = _from_grid(Grid.split(*domain.grid, comm.size), comm, boundaries, arrays)
    mesh.volumes  # noqa: B018 - assembled now, while all ranks are here
    return mesh


def _create(comm: Any, kind: str, cells: np.ndarray, points: np.ndarray, partitioner: Any) -> Any:
    element = ufl.Mesh(basix.ufl.element("Lagrange", kind, 1, shape=(points.shape[1],)))
    return dolfinx.mesh.create_mesh(comm, cells, element, points, partitioner)


def _check(comm: Any, cells: int, *requests: tuple[str, Collection[str], Collection[str]]) -> None:
    if cells < comm.size:
        raise InputError(
            f"the mesh has {cells} cells for {comm.size} ranks. Use fewer ranks or more cells."
        )
    for kind, wanted, present in requests:
        for name in wanted:
            if name not in present:
                raise InputError(
                    f"{kind}.{name}: the mesh has no {kind} of this name. {suggestion(name, present)}"
                )


def _from_grid(grid: Grid, comm: Any, boundaries: Collection[str], arrays: Collection[str]) -> Mesh:
    dimension = len(grid.cells)
    sides = {name: (axis, end) for axis in range(dimension) for end, name in enumerate(SIDES[axis])}
    _check(
        comm,
        int(np.prod(grid.cells)),
        ("boundary", boundaries, [*sides, "boundary"]),
        ("array", arrays, []),
    )
    native = _create(comm, BRICKS[dimension - 1], *grid.share(comm))

    def on_side(name: str) -> Callable[[np.ndarray], np.ndarray]:
        def test(nodes: np.ndarray) -> np.ndarray:
            if name == "boundary":
                return np.ones(len(nodes), bool)
            axis, end = sides[name]
            return (
                abs(native.geometry.x[nodes, axis].mean(axis=1) - end * grid.size[axis])
                < grid.spacing[axis] / 4
            )

        return test

    found = {name: _exterior_facets(native, on_side(name)) for name in boundaries}
    tags = np.zeros(len(native.topology.original_cell_index), np.int32)
    return Mesh(
        native, tags, {"domain": (0,)}, found, {}, grid, f"{grid.cells} cells on {grid.size}", comm
    )


def _from_tissue(
    domain: Domain, comm: Any, boundaries: Collection[str], arrays: Collection[str]
) -> Mesh:
    tissue: Tissue | None = None
    with together(comm):
        if comm.rank == 0:
            tissue = domain.tissue()
            requests = ("boundary", boundaries, tissue.boundaries), ("array", arrays, tissue.arrays)
            _check(comm, len(tissue.cells), *requests)

    def header() -> tuple:
        assert tissue is not None
        digest = hashlib.sha256()
        for array in (tissue.points, tissue.cells, tissue.cell_regions):
            digest.update(np.ascontiguousarray(array, dtype=float))
        fingerprint = f"{len(tissue.cells)} cells with the checksum {digest.hexdigest()[:12]}"
        facets = {name: tissue.boundaries[name] for name in boundaries}
        return tissue.dimension, tissue.points.shape[1], dict(tissue.regions), facets, fingerprint

    dimension, width, regions, facets, fingerprint = on_root(comm, header)
    cells, points = (
        (tissue.cells, tissue.points)
        if tissue
        else (np.empty((0, dimension + 1)), np.empty((0, width)))
    )
    partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)
    native = _create(comm, SIMPLICES[dimension - 1], cells, points.astype(float), partitioner)

    wanted = comm.gather(np.asarray(native.topology.original_cell_index))

    def spread(array: np.ndarray | None) -> np.ndarray:
        return comm.scatter(None if array is None else [array[indices] for indices in wanted])

    def among(rows: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        known = set(map(tuple, np.sort(rows, axis=1).tolist()))
        numbers = np.asarray(native.geometry.input_global_indices)
        return lambda nodes: np.array(
            [tuple(row) in known for row in np.sort(numbers[nodes], axis=1).tolist()], bool
        )

    tags = spread(tissue.cell_regions if tissue else None).astype(np.int32)
    values = {
        name: spread(tissue.arrays[name] if tissue else None).astype(float)
        for name in sorted(arrays)
    }
    found = {name: _exterior_facets(native, among(rows)) for name, rows in facets.items()}
    return Mesh(native, tags, regions, found, values, None, fingerprint, comm)


def _from_shared_file(
    domain: MeshFile, comm: Any, boundaries: Collection[str], arrays: Collection[str]
) -> Mesh:
    from fem_tumour.mesh.shared_reading import read_shared

    native, tags, facet_tags, fingerprint = read_shared(domain, comm)

    def everywhere(own: np.ndarray) -> list[int]:
        return sorted(set(comm.allreduce(np.unique(own).tolist())))

    if arrays:
        raise InputError(
            "cell arrays are not read with domain.parallel. Use an image or a formula, or remove the key."
        )
    names = ["boundary", *(map(str, everywhere(facet_tags.values)) if facet_tags else ())]
    _check(
        comm,
        native.topology.index_map(native.topology.dim).size_global,
        ("boundary", boundaries, names),
    )
    found = {
        name: _exterior_facets(
            native, chosen=None if name == "boundary" else facet_tags.find(int(name))
        )
        for name in boundaries
    }
    regions = {str(tag): (tag,) for tag in everywhere(tags)}
    mesh = Mesh(
        native,
        tags,
        {"domain": (0,)} if list(regions) == ["0"] else regions,
        found,
        {},
        None,
        fingerprint,
        comm,
    )
    with np.errstate(invalid="ignore"):
        if flat := comm.allreduce(int(np.sum(~(mesh.volumes[: mesh.owned] > 0)))):
            raise InputError(f"{domain.file}: {flat} cells have no volume. Mesh the tissue again.")
    return mesh


def _exterior_facets(
    native: Any,
    test: Callable[[np.ndarray], np.ndarray] | None = None,
    chosen: np.ndarray | None = None,
) -> np.ndarray:
    """Rows of (cell, local facet) for the exterior facets among those `chosen` whose geometry nodes pass the test."""
    topology, dimension = native.topology, native.topology.dim
    topology.create_connectivity(dimension - 1, dimension)
    topology.create_connectivity(dimension, dimension - 1)
    facets = dolfinx.mesh.exterior_facet_indices(topology)
    facets = facets if chosen is None else np.intersect1d(facets, chosen)
    pairs = dolfinx.fem.compute_integration_domains(
        dolfinx.fem.IntegralType.exterior_facet, topology, facets
    )
    pairs = np.reshape(pairs, (-1, 2))
    corners = np.array(basix.topology(native.basix_cell())[dimension - 1])
    return (
        pairs[test(native.geometry.dofmaps[0][pairs[:, :1], corners[pairs[:, 1]]])]
        if test
        else pairs
    )
