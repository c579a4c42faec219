"""The amplitudes of the Neumann modes phi_k in a frame of a run."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fem_tumour.mesh.domain import Domain
from fem_tumour.mesh.separable_modes import separable_modes
from fem_tumour.stability.modes import LISTED

_MOST_COSINES = 5000


@dataclass(frozen=True, eq=False)
class ModeBasis:
    """The lowest modes of a domain, each with a root mean square of 1 over the tissue."""

    mu: np.ndarray
    orders: np.ndarray
    """(modes, axes): half waves along each Cartesian axis. On a mesh, (modes, 1): the number k."""
    project: Callable[[np.ndarray], np.ndarray]
    """From values (cells, species) to amplitudes (modes, species)."""


def mode_basis(domain: Domain, weights: np.ndarray, up_to: float) -> ModeBasis:
    """The modes up to about the eigenvalue `up_to`. `weights` are the cells' shares of volume."""
    if domain.grid and (domain.symmetry or domain.periodic):
        return ModeBasis(*separable_modes(domain, up_to))
    if domain.grid:
        return _cosines(*domain.grid, up_to)
    return _mesh_modes(domain, weights, up_to)


def _cosines(size: tuple[float, ...], cells: tuple[int, ...], up_to: float) -> ModeBasis:
    from scipy.fft import dctn

    along_axes = [(np.arange(count) * math.pi / length) ** 2 for length, count in zip(size, cells)]
    mu = np.ravel(sum(np.ix_(*along_axes)))
    wanted = max(int(np.count_nonzero(mu <= up_to)), LISTED ** len(cells))
    kept = np.argsort(mu, kind="stable")[: min(wanted, _MOST_COSINES)]

    def project(values: np.ndarray) -> np.ndarray:
        spectrum = dctn(values.reshape(*cells, -1), axes=range(len(cells)), norm="ortho")
        return spectrum.reshape(len(mu), -1)[kept] / math.sqrt(len(mu))

    orders = np.column_stack(np.unravel_index(kept, cells))
    return ModeBasis(mu[kept], orders, project)


def _mesh_modes(domain: Domain, weights: np.ndarray, up_to: float) -> ModeBasis:
    from fem_tumour.mesh.neumann_modes import mesh_modes

    positive_mu, shapes = mesh_modes(domain.tissue(), up_to)
    cell_count = len(shapes)

    # The uniform mode comes first. The fit takes at most one mode for every four cells.
    shapes = np.column_stack([np.ones(cell_count), shapes])[:, : max(cell_count // 4, 1)]
    shapes /= np.sqrt(weights @ shapes**2)
    count = shapes.shape[1]

    # On the cells the shapes are only nearly orthogonal, so amplitudes come from least squares.
    gram = shapes.T @ (weights[:, None] * shapes)
    fit = np.linalg.solve(gram, shapes.T * weights)

    mu = np.append(0, positive_mu)[:count]
    return ModeBasis(mu, np.arange(count)[:, None], lambda values: fit @ values)
