"""The eigenvalues of a domain, fetched as far as they are needed, and the best of them for a smooth function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.stability.spectra import distinct, trimmed

LISTED = 20
_MOST_PEAKS = 4

type Curve = Callable[[np.ndarray], np.ndarray]


class Modes:
    """From a domain, from a plain array of its eigenvalues, or from None, which stands for all real wavenumbers."""

    def __init__(self, source: Any) -> None:
        self.continuous = source is None
        self._domain = source if hasattr(source, "eigenvalues") else None
        self._known = np.zeros(1) if self.continuous or self._domain else _checked(source)

    def up_to(self, mu: float) -> np.ndarray:
        """Those from 0 to `mu` and one beyond, and no fewer than LISTED, as far as a plain array has them."""
        if self._domain and self._known[-1] <= mu:
            self._known = self._domain.eigenvalues(mu, LISTED)
        return trimmed(self._known, mu, LISTED)

    def around(self, mu: float) -> np.ndarray:
        """The positive ones next to `mu`, on either side."""
        if self.continuous:
            return np.array([mu])
        known = self.up_to(mu)[1:]
        above = int(np.searchsorted(known, mu))
        return known[max(above - 1, 0) : above + 1]

    def best(
        self, curve: Curve, grid: np.ndarray, floor: float = -np.inf
    ) -> tuple[float, float] | None:
        """The positive eigenvalue at which the curve is highest, and that height, if it is above `floor`.

        It lies next to a peak of the curve, so no eigenvalue past the peaks is ever computed.
        """
        best = None
        for mu, height in peaks(curve, grid, floor):
            if height > floor:
                near = self.around(mu)
                heights = curve(near)
                if heights.max() > floor:
                    best = float(near[heights.argmax()]), float(heights.max())
                    floor = best[1]
        return best


def peaks(curve: Curve, grid: np.ndarray, floor: float) -> list[tuple[float, float]]:
    """The places and heights of the local maxima that may pass `floor`, highest first. The grid's ends count."""
    heights = np.concatenate([[-np.inf], curve(grid), [-np.inf]])
    tops = np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
    tops = tops[np.argsort(-heights[tops + 1])[:_MOST_PEAKS]]
    left, right = np.maximum(tops - 1, 0), np.minimum(tops + 1, len(grid) - 1)
    # Between two points of the grid, a smooth peak rises by far less than it falls to its neighbours.
    hopeful = 2 * heights[tops + 1] - np.minimum(heights[left + 1], heights[right + 1]) >= floor
    if not hopeful.any():
        return []
    low, high, rows = (
        grid[left[hopeful]],
        grid[right[hopeful]],
        np.arange(np.count_nonzero(hopeful)),
    )
    for _ in range(8):
        points = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, 17)
        values = curve(points)
        top = values.argmax(axis=1)
        low, high = points[rows, np.maximum(top - 1, 0)], points[rows, np.minimum(top + 1, 16)]
    return sorted(
        zip(points[rows, top].tolist(), values[rows, top].tolist()), key=lambda peak: -peak[1]
    )


def _checked(source: Any) -> np.ndarray:
    try:
        values = np.asarray(source, float).ravel()
    except (TypeError, ValueError):
        raise InputError(
            f"a {type(source).__name__} is neither a domain nor an array of eigenvalues."
        ) from None
    # An eigensolver gives the zero eigenvalue only to rounding, and with either sign.
    noise = 1e-12 * values.max(initial=0)
    if not (np.isfinite(values).all() and (values >= -noise).all() and noise > 0):
        raise InputError(
            "the eigenvalues of -Laplace must be finite, none negative and at least one positive."
        )
    return distinct(np.append(values[values > noise], 0.0))
