"""Neumann eigenvalues mu_k of -Laplace on the shapes that have them in closed form, and on grids.

Each list is distinct and rises from 0. That of a shape has `at_least` entries, and passes `up_to`.

A very large domain has more modes than memory holds. Its lowest COMPLETE eigenvalues are then all
listed, and of the higher ones a dense sample. Each is still an eigenvalue, and a smooth function of
them loses next to nothing.
"""

import math
from collections.abc import Sequence

import numpy as np

COMPLETE = 10_000
"""So many of the lowest eigenvalues are listed without a gap."""

_MOST_SUMS = 4_000_000
_MOST_VALUES = 400_000
_SAMPLES = 50_000

# A disk or a ball has about x^2 / 8 distinct eigenvalues below the wavenumber x / radius, so there
# are more than COMPLETE below this x.
_COMPLETE_ARGUMENT = 300.0
# So far above any x, a list of roots is sure to have one more.
_ARGUMENT_MARGIN = 7


def box_eigenvalues(size: Sequence[float], up_to: float, at_least: int = 20) -> np.ndarray:
    """The eigenvalues of an interval, a rectangle or a box: sums of (k pi / L)^2 over the axes."""
    lowest_wavenumber = math.pi / max(size)
    highest_order = max(math.sqrt(up_to) / lowest_wavenumber, at_least) + 2
    highest_wavenumber = highest_order * lowest_wavenumber

    def along_axis(length: float) -> np.ndarray:
        k = _orders(highest_wavenumber * length / math.pi)
        return (k * math.pi / length) ** 2

    eigenvalues, *other_axes = map(along_axis, size)
    for axis in other_axes:
        eigenvalues = _sums(eigenvalues, axis, highest_wavenumber**2)
    return trimmed(eigenvalues, up_to, at_least)


def grid_eigenvalues(size: Sequence[float], cells: Sequence[int]) -> np.ndarray:
    """The eigenvalues of the finite-volume Laplacian, with the flux (3.4), on Cartesian cells.

    On an axis of N cells of width h, they are (2 / h)^2 sin^2(k pi / 2N) for k below N.
    """

    def along_axis(length: float, count: int) -> np.ndarray:
        k = _orders(count - 1)
        return (2 * count / length * np.sin(k * math.pi / (2 * count))) ** 2

    eigenvalues, *other_axes = map(along_axis, size, cells)
    for axis in other_axes:
        above_every_sum = 2 * (eigenvalues[-1] + axis[-1])
        eigenvalues = _sums(eigenvalues, axis, above_every_sum)
    return eigenvalues


def disk_eigenvalues(radius: float, up_to: float, at_least: int = 20) -> np.ndarray:
    """The eigenvalues (x / radius)^2, where a Bessel function J_n has zero slope at x."""
    return _round_eigenvalues(2, radius, up_to, at_least)


def ball_eigenvalues(radius: float, up_to: float, at_least: int = 20) -> np.ndarray:
    """The eigenvalues (x / radius)^2, where a spherical Bessel function j_n has zero slope at x."""
    return _round_eigenvalues(3, radius, up_to, at_least)


def distinct(values: np.ndarray, tolerance: float = 1e-12) -> np.ndarray:
    """The values sorted, without those that are within a relative `tolerance` of the one before."""
    rising = np.sort(values)
    return rising[np.diff(rising, prepend=-np.inf) > tolerance * rising]


def trimmed(eigenvalues: np.ndarray, up_to: float, at_least: int) -> np.ndarray:
    """The start of a rising list: one entry past `up_to`, and no fewer than `at_least`."""
    count = int(np.searchsorted(eigenvalues, up_to, side="right")) + 1
    return eigenvalues[: max(at_least, count)]


def _orders(highest: float) -> np.ndarray:
    """The whole numbers from 0 to `highest`, or a sample of them if they are too many."""
    if highest <= _MOST_VALUES:
        return np.arange(math.floor(highest) + 1.0)
    sample = np.floor(np.geomspace(COMPLETE, highest, _SAMPLES))
    return np.union1d(np.arange(COMPLETE), sample)


def _sums(first: np.ndarray, second: np.ndarray, top: float) -> np.ndarray:
    """The distinct sums, up to `top`, of an entry of each rising list; or a sample of them."""
    short, long = sorted((first, second), key=len)

    def partners(limit: float) -> np.ndarray:
        """For each entry of the short list, how many of the long one keep the sum within limit."""
        return np.searchsorted(long, limit - short, side="right")

    complete_to = top
    while partners(complete_to).sum() > _MOST_SUMS:
        complete_to *= 0.8
    rows = [value + long[:count] for value, count in zip(short, partners(complete_to)) if count]
    sums = distinct(np.concatenate(rows))
    if complete_to == top and len(sums) <= _MOST_VALUES:
        return sums

    lowest = sums[:_SAMPLES]
    targets = np.geomspace(lowest[-1], top, _SAMPLES)
    return distinct(np.concatenate([lowest, _sums_below(targets, short, long)]))


def _sums_below(targets: np.ndarray, short: np.ndarray, long: np.ndarray) -> np.ndarray:
    """For each target, a sum of an entry of each list that lies close below it."""
    # Sums over several offsets fill the gaps of the longer list.
    offsets = short[np.linspace(0, len(short) - 1, 32).astype(int)]
    nearest = np.zeros_like(targets)
    for offset in offsets:
        below = np.searchsorted(long, targets - offset, side="right") - 1
        nearest = np.maximum(nearest, np.where(below >= 0, offset + long[below], 0))
    return nearest


def _round_eigenvalues(dimension: int, radius: float, up_to: float, at_least: int) -> np.ndarray:
    """The eigenvalues of a disk or a ball, from the roots x = radius * sqrt(mu)."""
    x_for_count = math.sqrt(8 * at_least)
    highest = max(radius * math.sqrt(up_to), x_for_count) + _ARGUMENT_MARGIN
    complete_to = min(highest, max(_COMPLETE_ARGUMENT, x_for_count + _ARGUMENT_MARGIN))

    # The roots of one angular order lie above that order, and about pi apart or more. So each
    # interval from a whole number to the next holds at most one.
    orders, starts = (index.astype(float) for index in np.triu_indices(math.ceil(complete_to)))
    roots = [np.zeros(1), _radial_roots(dimension, orders[starts > 0], starts[starts > 0])]

    if highest > complete_to:
        # The sample takes eight orders, in windows that are 4 wide.
        windows = np.floor(np.geomspace(math.ceil(complete_to), highest, 2000))
        window_starts = np.unique(windows[:, None] + np.arange(4))
        order_grid, start_grid = np.meshgrid(np.arange(8.0) * 37, window_starts)
        roots.append(_radial_roots(dimension, order_grid.ravel(), start_grid.ravel()))

    eigenvalues = (np.concatenate(roots) / radius) ** 2
    return trimmed(distinct(eigenvalues), up_to, at_least)


def _radial_roots(dimension: int, orders: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Where the radial part of a mode of each angular order is flat, within 1 above each start.

    For the order n, that part is x^(1 - dimension/2) J_nu(x), with nu = n + dimension/2 - 1. Its
    slope vanishes with g(x) = n J_nu(x) - x J_(nu+1)(x).
    """
    from scipy.special import jv

    def g_and_derivative(n: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nu = n + dimension / 2 - 1
        bessel = jv(nu, x)
        next_bessel = jv(nu + 1, x)
        g = n * bessel - x * next_bessel
        return g, (n * nu / x - x) * bessel + (nu - n) * next_bessel

    left, _ = g_and_derivative(orders, starts)
    right, _ = g_and_derivative(orders, starts + 1)
    has_root = left * right < 0

    # A secant step, and then Newton's method.
    x = starts[has_root] + left[has_root] / (left - right)[has_root]
    for _ in range(4):
        g, derivative = g_and_derivative(orders[has_root], x)
        x = x - g / derivative
    return x
