"""The lowest Neumann eigenvalues of Lagrange elements: DOLFINx assembles the matrices, and SciPy solves."""

from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from fem_tumour.errors import RunError
from fem_tumour.mesh.forms import compile_form
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.parallel import alone

# By dimension: the most unknowns for which a sparse factorisation is the quicker way.
_MOST_FACTORISED = {1: np.inf, 2: 200_000, 3: 25_000}
_CHUNK = 16


def lowest_modes(tissue: Tissue, degree: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest `count` positive eigenvalues, rising, with repeats; and (cells, count) means of their modes."""
    # On a tissue of extent 1, the shift of 1 that makes the stiffness definite is of the size of the first eigenvalue.
    extent = np.ptp(tissue.points, axis=0).max()
    points = (tissue.points - tissue.points.mean(axis=0)) / extent
    stiffness, mass, lift, means = _matrices(points, tissue.cells, degree)
    shifted = stiffness + mass
    if degree == 1 or mass.shape[0] <= _MOST_FACTORISED[tissue.dimension]:
        values, vectors = _lanczos(shifted, mass, _factorised(shifted), count)
    else:
        values, vectors = _two_level(shifted, mass, lift, count)
    return (values - 1) / extent**2, means @ vectors


def _matrices(points: np.ndarray, cells: np.ndarray, degree: int) -> tuple[Any, Any, Any, Any]:
    """Stiffness, mass, the matrix that lifts a piecewise linear function to this degree, and that of cell means."""
    comm = alone()
    import basix.ufl
    import dolfinx
    import ufl

    kind = ("interval", "triangle", "tetrahedron")[cells.shape[1] - 2]
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", kind, 1, shape=(points.shape[1],)))
    mesh = dolfinx.mesh.create_mesh(
        comm, cells.astype(np.int64), geometry, np.ascontiguousarray(points)
    )
    space, linear = (dolfinx.fem.functionspace(mesh, ("Lagrange", order)) for order in (degree, 1))
    trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
    stiffness, mass = (
        dolfinx.fem.assemble_matrix(compile_form(integrand * ufl.dx, comm)).to_scipy().copy()
        for integrand in (ufl.inner(ufl.grad(trial), ufl.grad(test)), trial * test)
    )
    weights = linear.element.basix_element.tabulate(0, space.element.basix_element.points)[
        0, :, :, 0
    ]
    cell, local = np.divmod(np.unique(space.dofmap.list, return_index=True)[1], len(weights))
    rows = np.repeat(np.arange(len(cell)), cells.shape[1])
    lift = sparse.csr_matrix(
        (weights[local].round(14).ravel(), (rows, linear.dofmap.list[cell].ravel()))
    )
    lift.eliminate_zeros()
    nodes, shares = basix.make_quadrature(mesh.basix_cell(), degree)
    mean = shares @ space.element.basix_element.tabulate(0, nodes)[0, :, :, 0] / shares.sum()
    rows = np.repeat(mesh.topology.original_cell_index, len(mean))
    return (
        stiffness,
        mass,
        lift,
        sparse.csr_matrix((np.tile(mean, len(cells)), (rows, space.dofmap.list.ravel()))),
    )


def _factorised(matrix: Any) -> Any:
    return splu(
        matrix.tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )


def _lanczos(shifted: Any, mass: Any, factors: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and vectors, without the constant mode that each piece of the tissue has."""
    size = mass.shape[0]
    pieces, piece = connected_components(abs(mass), directed=False)
    weights = mass @ np.ones(size)
    volumes = np.bincount(piece, weights)

    def solve(right: np.ndarray) -> np.ndarray:
        solution = factors.solve(right)
        return solution - (np.bincount(piece, weights * solution) / volumes)[piece]

    start = solve(mass @ np.random.default_rng(0).standard_normal(size))
    inverse = LinearOperator(mass.shape, solve, dtype=float)
    try:
        values, vectors = eigsh(
            shifted, min(count, size - pieces - 2), mass, 0, v0=start, OPinv=inverse, tol=1e-9
        )
    except RuntimeError as error:
        raise RunError(
            f"the modes of the mesh did not converge ({error}). Look for flat cells in it."
        ) from None
    order = np.argsort(values)
    return values[order], vectors[:, order]


def _two_level(shifted: Any, mass: Any, lift: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Take the modes of linear elements, improve each by a step of inverse iteration, and project onto them all.

    Only the small matrix of the linear elements is factorised. It preconditions conjugate gradients on the large one.
    """
    restrict = lift.T.tocsr()
    coarse = restrict @ shifted @ lift
    factors, diagonal = _factorised(coarse), shifted.diagonal()[:, None]
    # The highest modes of the two spaces come in different orders, so some spare ones are carried along.
    values, vectors = _lanczos(coarse, restrict @ mass @ lift, factors, count + count // 6 + 6)
    chunks = [slice(start, start + _CHUNK) for start in range(0, len(values), _CHUNK)]

    def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->j", a, b)

    basis = np.empty((mass.shape[0], len(values)))
    for chunk in chunks:
        x = lift @ vectors[:, chunk]
        residual = values[chunk] * (mass @ x) - shifted @ x
        direction, before = np.zeros_like(x), np.ones(x.shape[1])
        for _ in range(200):
            search = residual / diagonal + lift @ factors.solve(restrict @ residual)
            error = dot(search, residual)
            if (error < 2e-4 * values[chunk]).all():
                break
            direction, before = search + direction * (error / before), error
            pushed = shifted @ direction
            length = error / dot(direction, pushed)
            x += length * direction
            residual -= length * pushed
        basis[:, chunk] = x
    projected = [
        np.hstack([basis.T @ (matrix @ basis[:, chunk]) for chunk in chunks])
        for matrix in (shifted, mass)
    ]
    values, mixtures = scipy.linalg.eigh(*projected)
    return values[:count], basis @ mixtures[:, :count]
