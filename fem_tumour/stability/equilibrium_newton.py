"""Newton's method for a uniform equilibrium of any model, from a whole array of starts at once."""

from dataclasses import dataclass

import numpy as np

from fem_tumour.stability.reaction_structure import largest_magnitude
from fem_tumour.stability.uniform import Uniform


@dataclass(frozen=True, eq=False)
class Constraints:
    """What an equilibrium must satisfy besides the vanishing of the reactions."""

    totals: np.ndarray
    """(totals, species): the weights of each sum that the reactions conserve."""
    amounts: np.ndarray
    """The value that each of those sums must have."""
    stays_absent: np.ndarray
    """For each species, whether it stays at 0 once it is there."""


def newton_equilibria(
    uniform: Uniform,
    starts: np.ndarray,
    constraints: Constraints,
    *,
    iterations: int,
    floor: float | None = None,
) -> np.ndarray:
    """(starts, species): the equilibrium that each start leads to, or NaN.

    Parameters that are arrays have one entry for each start. With a `floor`, a step keeps each
    species positive unless it is signed, and sets it to zero once it is smaller than that floor.
    """
    found = np.full(starts.shape, np.nan)
    active = np.arange(len(starts))
    x = starts
    is_density = np.array([not species.signed for species in uniform.model.species.values()])
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            matrix, residual = _newton_system(uniform.at(active), x, constraints)
            finite = np.isfinite(matrix).all(axis=(1, 2)) & np.isfinite(residual).all(axis=1)
            active, x, matrix, residual = (part[finite] for part in (active, x, matrix, residual))
            if not len(active):
                break

            x_next = x - _least_squares(matrix, residual)
            is_rounding = abs(x_next) <= 1e-9 * abs(x)
            x_next[is_rounding | (constraints.stays_absent & (x == 0))] = 0

            size_of_terms = np.einsum("sij,sj->si", abs(matrix), abs(x))
            residual_is_small = (abs(residual) <= 1e-7 * size_of_terms).all(axis=1)
            step_is_small = (abs(x_next - x) <= 1e-8 * abs(x)).all(axis=1)
            converged = residual_is_small & step_is_small
            found[active[converged]] = x_next[converged]

            if floor is not None:
                x_next = np.where(is_density & (x_next < 0), 0.1 * x, x_next)
                x_next[abs(x_next) < floor] = 0
            active = active[~converged]
            x = x_next[~converged]
    return found


def _newton_system(
    uniform: Uniform, x: np.ndarray, constraints: Constraints
) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the residual at each state x: a row for each species, then for each total."""
    stays_absent, totals = constraints.stays_absent, constraints.totals
    identity = np.eye(x.shape[1])
    rates = uniform.rates(x)

    # Solving for the rate per capita removes the root at zero, which would draw most starts to it.
    per_capita = np.where(stays_absent & (x != 0), rates / x, 0)
    matrix = uniform.jacobian(x) - identity * per_capita[:, None]
    is_absent = stays_absent & (x == 0)
    matrix = np.where(is_absent[..., None], identity, matrix)

    rows_of_totals = np.broadcast_to(totals, (len(x), *totals.shape))
    matrix = np.concatenate([matrix, rows_of_totals], axis=1)
    residual = np.hstack([rates, x @ totals.T - constraints.amounts])
    return matrix, residual


def _least_squares(matrix: np.ndarray, right_side: np.ndarray) -> np.ndarray:
    """Solve each system. Columns and rows are scaled first, since species differ in their units."""
    column_scales = largest_magnitude(matrix, axis=1)
    row_scales = largest_magnitude(matrix / column_scales, axis=2)
    matrix = matrix / column_scales / row_scales
    right_side = right_side[..., None] / row_scales
    try:
        solution = np.linalg.solve(matrix, right_side)
    except np.linalg.LinAlgError:
        # A matrix is singular, or conserved totals have given it more rows than columns.
        solution = np.linalg.pinv(matrix) @ right_side
    return solution[..., 0] / column_scales[:, 0]
