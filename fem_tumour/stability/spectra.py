"""Neumann eigenvalues of -Laplace on the shapes that have them in closed form, and on Cartesian grids.

A very large domain has more modes than memory holds. Its lowest COMPLETE eigenvalues are then all listed, and of the
higher ones a dense sample. Each is still an eigenvalue, and a smooth function of them loses next to nothing.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

COMPLETE = 10_000
_MOST_SUMS = 4_000_000
_MOST_VALUES = 400_000
_SAMPLES = 50_000
# A disk or a ball has about x^2 / 8 distinct eigenvalues below the wavenumber x / radius.
_COMPLETE_ARGUMENT = 300.0


def box_eigenvalues(size: Sequence[float], up_to: float, at_least: int = 20) -> np.ndarray:
    """Those of an interval, a rectangle or a box: distinct, rising from 0, and one or more past `up_to`."""
    step = math.pi / max(size)
    highest = (max(math.sqrt(up_to) / step, at_least) + 2) * step
    axes = [(_orders(highest * length / math.pi) * math.pi / length) ** 2 for length in size]
    return trimmed(reduce(lambda a, b: _sums(a, b, highest**2), axes), up_to, at_least)


def grid_eigenvalues(size: Sequence[float], cells: Sequence[int]) -> np.ndarray:
    """Those of the finite-volume Laplacian on Cartesian cells."""
    axes = [
        (2 * n / length * np.sin(_orders(n - 1) * math.pi / (2 * n))) ** 2
        for length, n in zip(size, cells)
    ]
    return reduce(lambda a, b: _sums(a, b, 2 * (a[-1] + b[-1])), axes)


def disk_eigenvalues(radius: float, up_to: float, at_least: int = 20) -> np.ndarray:
    return _round_eigenvalues(2, radius, up_to, at_least)


def ball_eigenvalues(radius: float, up_to: float, at_least: int = 20) -> np.ndarray:
    return _round_eigenvalues(3, radius, up_to, at_least)


def distinct(values: np.ndarray, tolerance: float = 1e-12) -> np.ndarray:
    """Sorted, without those that are within a relative `tolerance` of the one before."""
    rising = np.sort(values)
    return rising[np.diff(rising, prepend=-np.inf) > tolerance * rising]


def trimmed(eigenvalues: np.ndarray, up_to: float, at_least: int) -> np.ndarray:
    return eigenvalues[: max(at_least, int(np.searchsorted(eigenvalues, up_to, side="right")) + 1)]


def _orders(highest: float) -> np.ndarray:
    if highest <= _MOST_VALUES:
        return np.arange(math.floor(highest) + 1.0)
    return np.union1d(np.arange(COMPLETE), np.floor(np.geomspace(COMPLETE, highest, _SAMPLES)))


def _sums(first: np.ndarray, second: np.ndarray, top: float) -> np.ndarray:
    """The distinct sums, up to `top`, of an entry of each rising list."""
    short, long = sorted((first, second), key=len)
    whole = top
    while (counts := np.searchsorted(long, whole - short, side="right")).sum() > _MOST_SUMS:
        whole *= 0.8
    sums = distinct(
        np.concatenate([value + long[:count] for value, count in zip(short, counts) if count])
    )
    if whole == top and len(sums) <= _MOST_VALUES:
        return sums
    sums = sums[:_SAMPLES]
    targets = np.geomspace(sums[-1], top, _SAMPLES)
    # Sums over several offsets fill the gaps of the longer list.
    nearest = np.zeros_like(targets)
    for offset in short[np.linspace(0, len(short) - 1, 32).astype(int)]:
        below = np.searchsorted(long, targets - offset, side="right") - 1
        nearest = np.maximum(nearest, np.where(below >= 0, offset + long[below], 0))
    return distinct(np.concatenate([sums, nearest]))


def _round_eigenvalues(dimension: int, radius: float, up_to: float, at_least: int) -> np.ndarray:
    highest = max(radius * math.sqrt(up_to), math.sqrt(8 * at_least)) + 7
    whole = min(highest, max(_COMPLETE_ARGUMENT, math.sqrt(8 * at_least) + 7))
    # Roots of one order lie above that order and about pi apart or more, so a unit interval holds at most one.
    orders, starts = (index.astype(float) for index in np.triu_indices(math.ceil(whole)))
    roots = [np.zeros(1), _flat_points(dimension, orders[starts > 0], starts[starts > 0])]
    if highest > whole:
        windows = np.floor(np.geomspace(math.ceil(whole), highest, 2000))
        some_orders, some_starts = np.meshgrid(
            np.arange(8.0) * 37, np.unique(windows[:, None] + np.arange(4))
        )
        roots.append(_flat_points(dimension, some_orders.ravel(), some_starts.ravel()))
    return trimmed(distinct((np.concatenate(roots) / radius) ** 2), up_to, at_least)


def _flat_points(dimension: int, orders: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Where the radial part of a mode of each angular order has zero slope, within 1 above each start."""
    from scipy.special import jv

    def slope(order: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nu = order + dimension / 2 - 1
        this, following = jv(nu, x), jv(nu + 1, x)
        return order * this - x * following, (order * nu / x - x) * this + (nu - order) * following

    left, right = slope(orders, starts)[0], slope(orders, starts + 1)[0]
    crossed = left * right < 0
    orders, x = orders[crossed], starts[crossed] + left[crossed] / (left - right)[crossed]
    for _ in range(4):
        value, derivative = slope(orders, x)
        x = x - value / derivative
    return x
