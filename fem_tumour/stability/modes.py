"""The Neumann eigenvalues mu_k of a domain, and the one at which a smooth curve is highest.

Eigenvalues of a mesh are costly, so they are fetched only as far as they are needed.
"""

from collections.abc import Callable
from typing import Protocol, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from fem_tumour.errors import InputError
from fem_tumour.model.system import Model
from fem_tumour.model.unknowns import for_linear_theory
from fem_tumour.stability.spectra import distinct, trimmed

LISTED = 20
"""The fewest eigenvalues in a list of a domain's modes."""

_MOST_PEAKS = 4
_ZOOMS = 8
_ZOOM_POINTS = 17
"""Each zoom on a peak narrows it to 2 of the 16 intervals between these points."""


class HasModes(Protocol):
    """What the analysis needs of a domain."""

    def eigenvalues(self, up_to: float, at_least: int = LISTED) -> np.ndarray:
        """The distinct mu_k, rising from 0: all up to `up_to`, and one or more beyond."""

    def for_model(self, model: Model) -> Self:
        """The domain in the model's unit of length."""

    @property
    def grid(self) -> tuple[tuple[float, ...], tuple[int, ...]] | None:
        """The size and the cell counts, where the cells are Cartesian."""


type ModeSource = HasModes | ArrayLike | None
"""A domain, a plain array of its eigenvalues, or None for all real wavenumbers."""

type Curve = Callable[[np.ndarray], np.ndarray]
"""A smooth function of mu, such as the growth rate."""


class Modes:
    """The values that mu may take, in the unit of length of the `model`, if one is given."""

    def __init__(self, source: ModeSource, model: Model | None = None) -> None:
        self.continuous = source is None
        self._domain: HasModes | None = None
        self._known = np.zeros(1)
        if hasattr(source, "eigenvalues"):
            self._domain = cast(HasModes, source)
            if model is not None and hasattr(source, "for_model"):
                self._domain = self._domain.for_model(model)
        elif source is not None:
            self._known = _checked_eigenvalues(source)

    @property
    def domain(self) -> HasModes | None:
        """The domain, or None for a plain array and for all real wavenumbers."""
        return self._domain

    def in_tissue(self, model: Model) -> Model:
        """The model as the analysis takes it, with the domain's size in place for any `total`."""
        return for_linear_theory(model, getattr(self._domain, "measure", None))

    def up_to(self, mu: float) -> np.ndarray:
        """The eigenvalues from 0 to `mu`, and one beyond.

        There are no fewer than LISTED, as far as a plain array has them.
        """
        if self._domain and self._known[-1] <= mu:
            self._known = self._domain.eigenvalues(mu, LISTED)
        return trimmed(self._known, mu, LISTED)

    def around(self, mu: float) -> np.ndarray:
        """The positive eigenvalues next to `mu`, on either side."""
        if self.continuous:
            return np.array([mu])
        positive = self.up_to(mu)[1:]
        above = int(np.searchsorted(positive, mu))
        return positive[max(above - 1, 0) : above + 1]

    def best(
        self, curve: Curve, grid: np.ndarray, floor: float = -np.inf
    ) -> tuple[float, float] | None:
        """The positive eigenvalue where the curve is highest, and that height, if above `floor`.

        It lies next to a peak of the curve, so no eigenvalue past the peaks is ever computed.
        `grid` holds values of mu that are close enough to show every peak.
        """
        best = None
        for peak_mu, peak_height in peaks(curve, grid, floor):
            if peak_height > floor:
                neighbours = self.around(peak_mu)
                heights = curve(neighbours)
                if heights.max() > floor:
                    floor = float(heights.max())
                    best = float(neighbours[heights.argmax()]), floor
        return best


def peaks(curve: Curve, grid: np.ndarray, floor: float) -> list[tuple[float, float]]:
    """The place and height of each local maximum that may pass `floor`, highest first.

    An end of the grid counts as a maximum too.
    """
    heights = curve(grid)
    padded = np.concatenate([[-np.inf], heights, [-np.inf]])
    tops = np.flatnonzero((heights > padded[:-2]) & (heights >= padded[2:]))
    tops = tops[np.argsort(-heights[tops])[:_MOST_PEAKS]]
    left = np.maximum(tops - 1, 0)
    right = np.minimum(tops + 1, len(grid) - 1)

    # Between two points of the grid, a smooth peak rises by far less than it falls to either.
    upper_bound = 2 * heights[tops] - np.minimum(heights[left], heights[right])
    may_pass = upper_bound >= floor
    if not may_pass.any():
        return []

    found = _zoom_in(curve, grid[left[may_pass]], grid[right[may_pass]])
    return sorted(found, key=lambda peak: -peak[1])


def _zoom_in(curve: Curve, low: np.ndarray, high: np.ndarray) -> list[tuple[float, float]]:
    """The place and height of the maximum in each bracket from `low` to `high`."""
    bracket = np.arange(len(low))
    for _ in range(_ZOOMS):
        points = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, _ZOOM_POINTS)
        heights = curve(points)
        top = heights.argmax(axis=1)
        low = points[bracket, np.maximum(top - 1, 0)]
        high = points[bracket, np.minimum(top + 1, _ZOOM_POINTS - 1)]
    return list(zip(points[bracket, top].tolist(), heights[bracket, top].tolist()))


def _checked_eigenvalues(source: object) -> np.ndarray:
    """A user's eigenvalues, distinct and rising from an exact 0."""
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
