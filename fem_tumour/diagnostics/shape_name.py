"""The name of a pattern's shape, from the geometry of its level sets.

Every measure is a sum over cells or facets, so it serves any mesh and any number of ranks.
"""

import math
from typing import NamedTuple

import numpy as np

from fem_tumour.diagnostics.cells import Cells
from fem_tumour.diagnostics.level_sets import LevelSets, Patches

VANISHED = 1e-4
"""A variation below this share of the species' largest value in the run counts as none."""

_FLAT = 0.01
"""A field whose range is below this share of its size is uniform."""
_SLIGHT_NOISE = 0.05
_KEPT_OF_NOISE = {1: 0.4, 2: 0.2, 3: 0.12}
"""Smoothing keeps less than this of the variance of noise, in each dimension."""
_ROUND = 1.6
"""The most elongation of a spot. It is that of an ellipse nearly three times as long as wide."""
_MOSTLY = 0.72
_PLATEAU = {1: 0.72, 2: 0.62, 3: 0.62}
"""The least flatness behind a front, in each dimension.

A cosine or a Gaussian has about 0.55. In 1D a peak spans few cells, and can reach 0.7 by that.
"""
_LONGEST_FRONT = 4.5
"""In widths of the tissue. A labyrinth also parts the tissue in two, by a longer line."""
_BALANCED = 0.36
"""From this share of the tissue on, the rarer phase is no clear minority."""


class Shape(NamedTuple):
    name: str
    patches: int = 0
    """The number of large patches of the rarer phase."""


def name_shape(cells: Cells, field: np.ndarray, largest: float = 0.0) -> Shape:
    """Collective. `field` is on the owned cells, and `largest` is its greatest size in the run."""
    (lowest,), (highest,) = cells.extremes(field[:, None])
    size = max(-lowest, highest)
    if highest - lowest <= max(_FLAT * size, VANISHED * largest):
        return Shape("uniform")

    departure = (field - cells.integral(field) / cells.measure) / size
    sets = LevelSets.of(cells, departure)
    # Sparse spikes lose as much to the smoothing, but fill little of the tissue.
    if sets.kept_variance < _KEPT_OF_NOISE[cells.dimension] and sets.share(0.5) > 0.15:
        scatter = math.sqrt(cells.integral(departure**2) / cells.measure)
        return Shape("uniform" if scatter < _SLIGHT_NOISE else "mixed")

    rare, common = sets.patches(), sets.opposite().patches()
    if not rare.count or not common.count:
        return Shape("mixed")
    return Shape(_name(sets, rare, common), rare.count)


def _name(sets: LevelSets, rare: Patches, common: Patches) -> str:
    dimension = sets.cells.dimension
    if _is_front(sets, rare, common):
        return "front"
    if dimension == 1:
        return "peaks"

    curvature = sets.curvature()
    round_share = rare.share_within(_ROUND)
    is_balanced = sets.share(0.5) > _BALANCED
    if round_share > _MOSTLY and curvature > 0.2:
        # In a chequerboard, spots and holes have the same claim.
        if is_balanced and common.share_within(_ROUND) > 0.5:
            return "mixed"
        return "spots" if sets.sign > 0 else "holes"

    # A broad stripe in a small tissue is short, but its edges are straight.
    is_long = round_share < 1 - _MOSTLY or curvature < 0.05
    is_gradient = rare.count + common.count == 2 and not _is_winding(sets)
    if not is_long or (is_gradient and curvature < 0.2 and not sets.cells.periods.any()):
        return "mixed"
    # Stripes have even crests and troughs. A jumble of waves overshoots both.
    if min(sets.share(1.45), sets.opposite().share(1.45)) > 0.025:
        return "mixed"
    if dimension == 2:
        # Thin walls around round cells are the net between spots or holes.
        is_net = common.count > 3 and common.share_within(_ROUND) > _MOSTLY
        return ("holes" if sets.sign > 0 else "spots") if is_net else "stripes"
    if curvature > 0.3:
        return "tubes"
    # Sheets cut the tissue into layers. The two phases of a sponge are one piece each.
    return "sheets" if curvature < 0.2 and rare.count + common.count > 2 else "mixed"


def _is_winding(sets: LevelSets) -> bool:
    width_of_tissue = math.pow(sets.cells.measure, 1 - 1 / sets.cells.dimension)
    return sets.border(0.5) > _LONGEST_FRONT * width_of_tissue


def _is_front(sets: LevelSets, rare: Patches, common: Patches) -> bool:
    """One border between two states, or the two borders of a band."""
    cells = sets.cells
    if rare.count + common.count > 3 or _is_winding(sets):
        return False

    has_one_border = rare.count + common.count == 2
    if cells.dimension > 1 and rare.count == 2 and sets.curvature() > 0.25:
        return False
    plateau = _PLATEAU[cells.dimension]
    if sets.flatness() > plateau:
        return True
    if not has_one_border or cells.periods.any():
        return False
    # A front that is about to reach the far wall has a plateau on one side only.
    is_closing = sets.sign < 0 and (cells.dimension == 1 or sets.curvature() < 0.15)
    return is_closing and sets.opposite().flatness() > plateau
