"""Neumann eigenvalues of the modes that have a domain's symmetry. The lists are as in `spectra`."""

import math
from collections.abc import Sequence

import numpy as np

from fem_tumour.stability.spectra import _orders, _sums, trimmed


def radial_eigenvalues(
    size: Sequence[float], power: int, up_to: float, at_least: int = 20
) -> np.ndarray:
    """Those of a ball (`power` = 2) or a disk (1) of the radius size[0], or of a cylinder.

    A cylinder has the height size[1], and its eigenvalues are sums with (k pi / height)^2.
    """
    lowest_wavenumber = math.pi / max(size)
    highest_wavenumber = max(math.sqrt(up_to), at_least * lowest_wavenumber) + 3 * lowest_wavenumber

    radius, *heights = size
    roots = radial_roots(_orders(highest_wavenumber * radius / math.pi), power)
    eigenvalues = (roots / radius) ** 2
    for height in heights:
        along_axis = (_orders(highest_wavenumber * height / math.pi) * math.pi / height) ** 2
        eigenvalues = _sums(eigenvalues, along_axis, highest_wavenumber**2)
    return trimmed(eigenvalues, up_to, at_least)


def radial_roots(orders: np.ndarray, power: int) -> np.ndarray:
    """Where J_0(x) or sin(x) / x is flat for the k-th time. Each k of 0 gives x = 0.

    These are the zeros of the Bessel function J_nu, with nu = (power + 1) / 2.
    """
    from scipy.special import jv, jvp

    nu = (power + 1) / 2
    # Two terms of McMahon's expansion, and then Newton's method.
    x = (np.maximum(orders, 1) + nu / 2 - 1 / 4) * math.pi
    x -= (4 * nu**2 - 1) / (8 * x)
    for _ in range(3):
        x -= jv(nu, x) / jvp(nu, x)
    return np.where(orders > 0, x, 0)
