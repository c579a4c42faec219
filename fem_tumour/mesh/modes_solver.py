"""The lowest Neumann eigenvalues of Lagrange elements, with SciPy.

With the stiffness K and the mass M, it solves (K + M) x = (mu + 1) M x. The shift makes the matrix
on the left positive definite.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, SuperLU, eigsh, splu

from fem_tumour.errors import RunError
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.parallel import world

# By dimension: the most unknowns for which a sparse factorisation is the quicker way.
_MOST_FACTORISED = {1: np.inf, 2: 200_000, 3: 25_000}
# So many modes are worked on at once, which bounds the memory.
_CHUNK = 16
_MOST_CG_ITERATIONS = 200
_CG_TOLERANCE = 2e-4


def lowest_modes(tissue: Tissue, degree: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest `count` positive eigenvalues, and the (cells, count) means of their modes.

    The eigenvalues rise, and repeated ones are repeated.
    """
    world()
    from fem_tumour.mesh.mode_matrices import assemble_mode_matrices

    # On a tissue of extent 1, the shift of 1 is of the size of the first eigenvalue.
    extent = np.ptp(tissue.points, axis=0).max()
    origin = tissue.points.mean(axis=0)
    if tissue.symmetry:
        origin[0] = 0
    points = (tissue.points - origin) / extent
    stiffness, mass, prolongation, cell_means = assemble_mode_matrices(
        points, tissue.cells, degree, tissue.symmetry, tissue.periodic
    )

    shifted = stiffness + mass
    if degree == 1 or mass.shape[0] <= _MOST_FACTORISED[tissue.dimension]:
        values, vectors = _lanczos(shifted, mass, _factorise(shifted), count)
    else:
        values, vectors = _two_level(shifted, mass, prolongation, count)
    return (values - 1) / extent**2, cell_means @ vectors


def _factorise(matrix: csr_matrix) -> SuperLU:
    """With SuperLU's settings for a symmetric positive definite matrix."""
    return splu(
        matrix.tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )


def _lanczos(
    shifted: csr_matrix, mass: csr_matrix, factors: SuperLU, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and vectors by shift-and-invert Lanczos.

    The constant mode that each piece of the tissue has is left out.
    """
    unknowns = mass.shape[0]
    piece_count, piece = connected_components(abs(mass), directed=False)
    weights = mass @ np.ones(unknowns)
    piece_volumes = np.bincount(piece, weights)

    def solve_with_zero_means(right_side: np.ndarray) -> np.ndarray:
        solution = factors.solve(right_side)
        piece_means = np.bincount(piece, weights * solution) / piece_volumes
        return solution - piece_means[piece]

    noise = np.random.default_rng(0).standard_normal(unknowns)
    start = solve_with_zero_means(mass @ noise)
    inverse = LinearOperator(mass.shape, solve_with_zero_means, dtype=float)
    count = min(count, unknowns - piece_count - 2)
    try:
        values, vectors = eigsh(shifted, count, mass, sigma=0, v0=start, OPinv=inverse, tol=1e-9)
    except RuntimeError as error:
        raise RunError(
            f"the modes of the mesh did not converge ({error}). Look for flat cells in it."
        ) from None
    order = np.argsort(values)
    return values[order], vectors[:, order]


def _two_level(
    shifted: csr_matrix, mass: csr_matrix, prolongation: csr_matrix, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and vectors where only the small matrix of linear elements can be factorised.

    It takes the modes of linear elements, improves each by a step of inverse iteration, and
    projects the problem onto them all (Rayleigh-Ritz).
    """
    restriction = prolongation.T.tocsr()
    coarse_shifted = restriction @ shifted @ prolongation
    coarse_mass = restriction @ mass @ prolongation
    coarse_factors = _factorise(coarse_shifted)
    # The highest modes of the two spaces come in different orders, so some spare ones are carried.
    with_spares = count + count // 6 + 6
    values, vectors = _lanczos(coarse_shifted, coarse_mass, coarse_factors, with_spares)

    diagonal = shifted.diagonal()[:, None]

    def precondition(residual: np.ndarray) -> np.ndarray:
        """Jacobi, plus an exact solve in the linear elements."""
        return residual / diagonal + prolongation @ coarse_factors.solve(restriction @ residual)

    chunks = [slice(start, start + _CHUNK) for start in range(0, len(values), _CHUNK)]
    basis = np.empty((mass.shape[0], len(values)))
    for chunk in chunks:
        guess = prolongation @ vectors[:, chunk]
        right_sides = values[chunk] * (mass @ guess)
        tolerances = _CG_TOLERANCE * values[chunk]
        basis[:, chunk] = _conjugate_gradients(
            shifted, right_sides, guess, precondition, tolerances
        )

    def projected(matrix: csr_matrix) -> np.ndarray:
        return np.hstack([basis.T @ (matrix @ basis[:, chunk]) for chunk in chunks])

    values, coefficients = scipy.linalg.eigh(projected(shifted), projected(mass))
    return values[:count], basis @ coefficients[:, :count]


def _conjugate_gradients(
    matrix: csr_matrix,
    right_sides: np.ndarray,
    guess: np.ndarray,
    precondition: Callable[[np.ndarray], np.ndarray],
    tolerances: np.ndarray,
) -> np.ndarray:
    """Preconditioned conjugate gradients for all columns at once, which SciPy's cannot do.

    In the usual symbols: r is the residual, z the preconditioned one, and p the search direction.
    """
    x = guess
    r = right_sides - matrix @ x
    p = np.zeros_like(x)
    previous_rz = np.ones(x.shape[1])
    for _ in range(_MOST_CG_ITERATIONS):
        z = precondition(r)
        rz = _dot_columns(z, r)
        if (rz < tolerances).all():
            break
        p = z + p * (rz / previous_rz)
        matrix_p = matrix @ p
        alpha = rz / _dot_columns(p, matrix_p)
        x += alpha * p
        r -= alpha * matrix_p
        previous_rz = rz
    return x


def _dot_columns(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", a, b)
