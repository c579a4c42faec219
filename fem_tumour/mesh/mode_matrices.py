"""The matrices of the Neumann eigenproblem in Lagrange elements, assembled by DOLFINx for SciPy.

Call `parallel.world()` before importing it.
"""

from typing import NamedTuple

import basix.ufl
import dolfinx
import numpy as np
import ufl
from scipy import sparse

from fem_tumour.mesh.forms import compile_form
from fem_tumour.meshing.periodicity import twins
from fem_tumour.meshing.symmetry import weight
from fem_tumour.parallel import alone

_SIMPLICES = {1: "interval", 2: "triangle", 3: "tetrahedron"}


class ModeMatrices(NamedTuple):
    stiffness: sparse.csr_matrix
    mass: sparse.csr_matrix
    prolongation: sparse.csr_matrix
    """It writes a piecewise linear function in the elements of the full degree."""
    cell_means: sparse.csr_matrix
    """It gives a function's mean over each cell, in the original order of the cells."""


def assemble_mode_matrices(
    points: np.ndarray,
    cells: np.ndarray,
    degree: int,
    symmetry: str | None,
    periodic: tuple[str, ...],
) -> ModeMatrices:
    """On the calling rank alone."""
    cell_type = _SIMPLICES[cells.shape[1] - 1]
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", cell_type, 1, shape=(points.shape[1],)))
    points = np.ascontiguousarray(points)
    mesh = dolfinx.mesh.create_mesh(alone(), cells.astype(np.int64), geometry, points)

    space = dolfinx.fem.functionspace(mesh, ("Lagrange", degree))
    trial = ufl.TrialFunction(space)
    test = ufl.TestFunction(space)
    # For a ring or a shell, the weight is its length or area.
    w = weight(symmetry, ufl.SpatialCoordinate(mesh)[0])
    matrices = ModeMatrices(
        stiffness=_assemble(ufl.inner(ufl.grad(trial), ufl.grad(test)) * w * ufl.dx),
        mass=_assemble(trial * test * w * ufl.dx),
        prolongation=_prolongation(space),
        cell_means=_cell_means(space, degree),
    )
    return _joined(matrices, space, periodic) if periodic else matrices


def _joined(
    matrices: ModeMatrices, space: dolfinx.fem.FunctionSpace, periodic: tuple[str, ...]
) -> ModeMatrices:
    """For functions with the same values at both ends of the periodic axes."""
    kept, copies = _copying(space, periodic)
    _, linear_copies = _copying(dolfinx.fem.functionspace(space.mesh, ("Lagrange", 1)), periodic)
    return ModeMatrices(
        stiffness=(copies.T @ matrices.stiffness @ copies).tocsr(),
        mass=(copies.T @ matrices.mass @ copies).tocsr(),
        prolongation=matrices.prolongation[kept] @ linear_copies,
        cell_means=matrices.cell_means @ copies,
    )


def _copying(
    space: dolfinx.fem.FunctionSpace, periodic: tuple[str, ...]
) -> tuple[np.ndarray, sparse.csr_matrix]:
    """The nodes that keep an unknown, and the matrix that copies those to all nodes."""
    kept, sources = np.unique(
        twins(space.tabulate_dof_coordinates(), periodic), return_inverse=True
    )
    return kept, sparse.identity(len(kept), format="csr")[sources]


def _assemble(form: ufl.Form) -> sparse.csr_matrix:
    return dolfinx.fem.assemble_matrix(compile_form(form, alone())).to_scipy().copy()


def _basis_at(space: dolfinx.fem.FunctionSpace, points: np.ndarray) -> np.ndarray:
    """(points, basis functions) on the reference cell."""
    return space.element.basix_element.tabulate(0, points)[0, :, :, 0]


def _prolongation(space: dolfinx.fem.FunctionSpace) -> sparse.csr_matrix:
    """Row i holds the linear basis functions at node i, from any one cell with that node."""
    linear = dolfinx.fem.functionspace(space.mesh, ("Lagrange", 1))
    values = _basis_at(linear, space.element.basix_element.points)
    nodes_of_a_cell, corners = values.shape

    _, first_use = np.unique(space.dofmap.list, return_index=True)
    cell, local_node = np.divmod(first_use, nodes_of_a_cell)
    rows = np.repeat(np.arange(len(cell)), corners)
    columns = linear.dofmap.list[cell].ravel()
    matrix = sparse.csr_matrix((values[local_node].round(14).ravel(), (rows, columns)))
    matrix.eliminate_zeros()
    return matrix


def _cell_means(space: dolfinx.fem.FunctionSpace, degree: int) -> sparse.csr_matrix:
    points, weights = basix.make_quadrature(space.mesh.basix_cell(), degree)
    basis_means = weights @ _basis_at(space, points) / weights.sum()

    original_cells = space.mesh.topology.original_cell_index
    entries = np.tile(basis_means, len(original_cells))
    rows = np.repeat(original_cells, len(basis_means))
    return sparse.csr_matrix((entries, (rows, space.dofmap.list.ravel())))
