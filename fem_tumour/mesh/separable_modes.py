"""The modes of Cartesian cells that are not all cosines, as products of a factor an axis."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fem_tumour.mesh.domain import Domain
from fem_tumour.meshing.periodicity import AXES
from fem_tumour.meshing.symmetry import SYMMETRIES, mean_weight
from fem_tumour.stability.modes import LISTED
from fem_tumour.stability.radial_spectra import radial_roots

_MOST_ALONG_AN_AXIS = 500
_MOST_MODES = 5000


class _AxisModes(NamedTuple):
    mu: np.ndarray
    orders: np.ndarray
    to_amplitudes: np.ndarray
    """(modes, cells)."""


def separable_modes(
    domain: Domain, up_to: float
) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """The modes up to about the eigenvalue `up_to`, each with a root mean square of 1.

    Returns:
        Their eigenvalues on the continuous domain; their (modes, axes) half waves; and a function
        from (cells, species) values to (modes, species) amplitudes.
    """
    assert domain.grid is not None
    size, cells = domain.grid
    factors = [_along(domain, *each) for each in zip(AXES, size, cells)]

    mu = np.ravel(sum(np.ix_(*(factor.mu for factor in factors))))
    wanted = max(int(np.count_nonzero(mu <= up_to)), LISTED ** len(cells))
    kept = np.argsort(mu, kind="stable")[: min(wanted, _MOST_MODES)]
    indices = np.unravel_index(kept, [len(factor.mu) for factor in factors])
    orders = np.column_stack([factor.orders[index] for factor, index in zip(factors, indices)])

    def project(values: np.ndarray) -> np.ndarray:
        block = values.reshape(*cells, -1)
        for axis, factor in enumerate(factors):
            block = np.moveaxis(np.tensordot(factor.to_amplitudes, block, (1, axis)), 0, axis)
        return block[indices]

    return mu[kept], orders, project


def _along(domain: Domain, axis: str, length: float, count: int) -> _AxisModes:
    if domain.symmetry and axis == "x":
        return _radial(length, count, domain.symmetry)
    return _whole_waves(length, count) if axis in domain.periodic else _cosines(length, count)


def _whole_waves(length: float, count: int) -> _AxisModes:
    """A constant, and then a sine and a cosine of each wavelength."""
    numbers = np.arange(min(count, _MOST_ALONG_AN_AXIS))
    orders = numbers + numbers % 2
    phases = math.pi * np.outer(orders, np.arange(count) + 0.5) / count
    shapes = np.where(numbers[:, None] % 2, np.sin(phases), np.cos(phases))
    return _AxisModes((orders * math.pi / length) ** 2, orders, _normalised(shapes) / count)


def _cosines(length: float, count: int) -> _AxisModes:
    orders = np.arange(min(count, _MOST_ALONG_AN_AXIS))
    shapes = np.cos(math.pi * np.outer(orders, np.arange(count) + 0.5) / count)
    return _AxisModes((orders * math.pi / length) ** 2, orders, _normalised(shapes) / count)


def _radial(radius: float, count: int, symmetry: str) -> _AxisModes:
    """The shapes are the scheme's own, so that a run keeps them apart."""
    from scipy.linalg import eigh_tridiagonal

    volumes = mean_weight(symmetry, np.arange(count) + 0.5, 1)
    areas = mean_weight(symmetry, np.arange(1.0, count), 0)
    diagonal = (np.append(areas, 0) + np.append(0, areas)) / volumes
    beside = -areas / np.sqrt(volumes[:-1] * volumes[1:])

    orders = np.arange(min(count, _MOST_ALONG_AN_AXIS))
    _, vectors = eigh_tridiagonal(diagonal, beside, select="i", select_range=(0, orders[-1]))
    mu = (radial_roots(orders, SYMMETRIES[symmetry].power) / radius) ** 2
    return _AxisModes(mu, orders, vectors.T * np.sqrt(volumes / volumes.sum()))


def _normalised(shapes: np.ndarray) -> np.ndarray:
    return shapes / np.sqrt(np.mean(shapes**2, axis=1, keepdims=True))
