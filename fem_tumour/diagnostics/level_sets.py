"""The sizes, borders and connected patches of a field's level sets."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from fem_tumour.diagnostics.cells import Cells
from fem_tumour.diagnostics.foci import patch_numbers

# Patches are cut a little above the middle, so that those which only touch there come apart.
_PATCH_LEVEL = 0.65
_UNIT_BALL = {1: 2, 2: math.pi, 3: 4 * math.pi / 3}


@dataclass(frozen=True, eq=False)
class Patches:
    """The connected parts of a level set."""

    sizes: np.ndarray
    masses: np.ndarray
    """The integral of the height over each, by which a focus outweighs a faint ridge."""
    elongations: np.ndarray
    """The squared radius of gyration, over that of a ball of the same size."""

    @property
    def count(self) -> int:
        """Without crumbs."""
        return int(np.sum(self.sizes > 0.05 * self.sizes.max(initial=0)))

    def share_within(self, elongation: float) -> float:
        """The share of the mass that lies in patches no more elongated than this."""
        return float(self.masses[self.elongations <= elongation].sum() / self.masses.sum())


@dataclass(frozen=True, eq=False)
class LevelSets:
    """A smoothed field, split into a high and a low phase. All methods are collective."""

    cells: Cells
    """Without the weight of any symmetry, so that shapes are those of the picture."""
    heights: np.ndarray
    """On owned cells and ghosts. The mean is 1 over the rarer phase, and 0 over the other."""
    sign: int
    """1 if the rarer phase is the high one, and -1 otherwise."""
    kept_variance: float
    """The share that outlasts the smoothing. Little of noise does."""

    @classmethod
    def of(cls, cells: Cells, departure: np.ndarray) -> LevelSets:
        """`departure` is a field that is not uniform, less its mean."""
        if cells.flat_volumes is not None:
            cells = replace(cells, volumes=cells.flat_volumes, flat_volumes=None)
        smooth = _smoothed(cells, departure)
        own = smooth[: cells.owned]
        kept_variance = _variance(cells, own) / _variance(cells, departure)

        low, high, share_of_high = _two_means(cells, own)
        step = max(high - low, np.finfo(float).eps)
        sets = cls(cells, (smooth - low) / step, 1, kept_variance)
        return sets if share_of_high < 0.5 + 1e-6 else sets.opposite()

    def opposite(self) -> LevelSets:
        """With the two phases exchanged."""
        return replace(self, heights=1 - self.heights, sign=-self.sign)

    def share(self, level: float) -> float:
        """Of the tissue, above the level."""
        return self.cells.integral(self.heights[: self.cells.owned] > level) / self.cells.measure

    def border(self, level: float) -> float:
        """The size of the level's contour, times a factor near 1 that depends on the cells."""
        cells = self.cells
        is_inside = self.heights > level
        left, right = cells.facets.left, cells.facets.right
        crosses = is_inside[left] != is_inside[right]
        # Each side counts half, on the rank that owns it.
        sides = np.concatenate([left[crosses], right[crosses]])
        volumes = cells.volumes[sides[sides < cells.owned]]
        return float(cells.total(np.sum(volumes ** (1 - 1 / cells.dimension)))) / 2

    def curvature(self) -> float:
        """The exponent in border ∝ size^exponent, as the level moves.

        By Steiner's formula this is the border's mean curvature, times size over border. It is 0
        for stripes and sheets, 1/2 for disks and tubes, and 2/3 for balls. In 2D it is 2π χ A/P²,
        with the Euler characteristic χ, the area A and the perimeter P.
        """
        levels = np.linspace(0.25, 0.8, 6)
        sizes = np.array([(self.share(level), self.border(level)) for level in levels])
        if not sizes.all() or sizes[0, 0] == sizes[-1, 0]:
            return math.nan
        log_sizes, log_borders = np.log(sizes.T)
        return float(np.polyfit(log_sizes, log_borders, deg=1)[0])

    def flatness(self) -> float:
        """The set's thickness at 85 % of its top, over that at half. A plateau has nearly 1."""
        _, (top,) = self.cells.extremes(self.heights[: self.cells.owned, None])
        # The mean of the upper part is a top that noise does not raise.
        is_upper = self.heights[: self.cells.owned] > 0.85 * top
        top = self.cells.integral(is_upper * self.heights[: self.cells.owned])
        top /= self.cells.integral(is_upper)
        upper, half = 0.82 * top, 0.5 * top
        if not self.border(upper) or not self.border(half):
            return 0.0
        return self.share(upper) / self.border(upper) * self.border(half) / self.share(half)

    def patches(self) -> Patches:
        cells = self.cells
        members, patch, count = patch_numbers(cells, self.heights[: cells.owned] > _PATCH_LEVEL)
        volumes = cells.volumes[members]
        sizes = cells.total(np.bincount(patch, volumes, count))

        def mean(values: np.ndarray) -> np.ndarray:
            return cells.total(np.bincount(patch, volumes * values, count)) / sizes

        gyration = np.zeros(count)
        for axis, period in enumerate(cells.periods):
            places = cells.centroids[members, axis]
            if period:
                angles = 2 * np.pi * places / period
                centres = np.arctan2(mean(np.sin(angles)), mean(np.cos(angles))) / (2 * np.pi)
                offsets = ((places / period - centres[patch] + 0.5) % 1 - 0.5) * period
            else:
                offsets = places - mean(places)[patch]
            gyration += mean(offsets**2)

        d = cells.dimension
        of_ball = d / (d + 2) * (sizes / _UNIT_BALL[d]) ** (2 / d)
        return Patches(sizes, sizes * mean(self.heights[members] - 0.5), gyration / of_ball)


def _smoothed(cells: Cells, field: np.ndarray) -> np.ndarray:
    """Diffused over about one cell's width. The result has the ghosts too."""
    left, right = cells.facets.left, cells.facets.right
    neighbours = 2 * cells.dimension if cells.is_cartesian else cells.dimension + 1
    sweeps = 2 * cells.dimension if cells.is_cartesian else 3 * cells.dimension
    values = cells.with_ghosts(field)
    for _ in range(sweeps):
        flow = (values[right] - values[left]) / (2 * neighbours)
        gain = np.bincount(left, flow, len(values)) - np.bincount(right, flow, len(values))
        values = cells.with_ghosts((values + gain)[: cells.owned])
    return values


def _variance(cells: Cells, field: np.ndarray) -> float:
    return cells.integral((field - cells.integral(field) / cells.measure) ** 2) / cells.measure


def _two_means(cells: Cells, field: np.ndarray) -> tuple[float, float, float]:
    """The means below and above the level that lies halfway between them, and the share above."""
    (low,), (high,) = cells.extremes(field[:, None])
    whole = cells.integral(field)
    above = 0.0
    for _ in range(5):
        # The shift keeps rounding from deciding the side of a cell in a symmetric field.
        is_high = field > low + 0.500001 * (high - low)
        above = cells.integral(is_high)
        if not 0 < above < cells.measure:
            break
        in_high = cells.integral(field * is_high)
        low, high = (whole - in_high) / (cells.measure - above), in_high / above
    return low, high, above / cells.measure
