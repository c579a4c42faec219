"""Which pattern a tissue without bounds takes near its onset.

Let each wave's height A obey dA/dt = growth A - g A^3 - h A (the other wave's height)^2. One wave
alone saturates by g, and two of equal height by g + h. One is stable if 0 < g < h, and two if
|h| < g. That decides between stripes and squares, and between travelling and standing waves.
Three waves at 120 degrees also drive each other by a quadratic term, which gives hexagons.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from fem_tumour.stability.branch import Branch, branch_of
from fem_tumour.stability.branch_scope import NoBranch
from fem_tumour.stability.critical_point import CriticalPoint
from fem_tumour.stability.lindstedt import ROUNDING, Expansion, expand
from fem_tumour.stability.wave_patterns import (
    Pattern,
    cosine_mode,
    hexagons,
    squares,
    travelling_wave,
)

_DEEPEST_FOLD = 0.05
"""Hexagons count as small if they persist no further than this share on the stable side."""
_FARTHEST = 0.1


@dataclass(frozen=True)
class Planforms:
    """The regular patterns of a plane without bounds, at the critical wavelength.

    Attributes:
        branches: Those of `stripes`, `squares` and `hexagons` at a stationary onset, and of
            `standing` and `travelling` plane waves at an oscillatory one.
        selected: The one that appears just past the onset. It is None if no small pattern is
            found to be stable. The tissue then jumps to a large one, of a shape that is not known.
        stripes_beyond: Where hexagons come first, the rough relative distance from the onset at
            which stripes turn stable too. It is None if they do not within 10 %.
        hexagons: Whether each species has `spots` or `holes` in transcritical hexagons, or None.
    """

    branches: Mapping[str, Branch]
    selected: str | None
    stripes_beyond: float | None = None
    hexagons: Mapping[str, str] | None = None


def unbounded_branch(point: CriticalPoint, mu: float) -> Branch:
    """The branch of stripes, or of a standing wave."""
    pattern = cosine_mode([_wavenumber(point, mu)], oscillates=_oscillates(point, mu) or not mu)
    return branch_of(point, pattern, expand(point, pattern, 5))


def planforms_at(point: CriticalPoint, mu: float) -> Planforms:
    """The planforms at the onset over all wavenumbers, whose eigenvalue is `mu`."""
    k = _wavenumber(point, mu)
    patterns: dict[str, Pattern]
    if _oscillates(point, mu):
        patterns = {"travelling": travelling_wave(k), "standing": cosine_mode([k], oscillates=True)}
    else:
        stripes = cosine_mode([k], oscillates=False)
        patterns = {"stripes": stripes, "squares": squares(k), "hexagons": hexagons(k)}
    series = {name: expand(point, pattern, 3) for name, pattern in patterns.items()}
    branches = {name: branch_of(point, patterns[name], series[name]) for name in patterns}

    one, two, *_ = patterns
    g = series[one].saturation
    h = series[two].saturation - g
    winner = one if 0 < g < h else two if abs(h) < g else None
    if "hexagons" not in series:
        return Planforms(branches, winner)
    return _with_hexagons(point, branches, winner, g, series["hexagons"])


def _with_hexagons(
    point: CriticalPoint,
    branches: Mapping[str, Branch],
    winner: str | None,
    g: float,
    series: Expansion,
) -> Planforms:
    # Three waves saturate by g + 2 h.
    saturation = series.saturation
    h = (saturation - g) / 2
    if winner == "stripes" and h <= g:
        winner = None

    quadratic = series.quadratic
    if not quadratic:
        are_stable = saturation > 0 and h < g
        return Planforms(branches, winner or ("hexagons" if are_stable else None))

    # Where the uniform state is unstable, epsilon grows with the sign of the quadratic term.
    centres = series.vector.real * math.copysign(1, quadratic)
    kinds = {
        name: "spots" if centre > 0 else "holes"
        for name, centre in zip(point.uniform.model.species, centres)
        if abs(centre) > 1e-8
    }
    # The branch is stable only past the fold where it turns back, and the series must reach that.
    are_limited = all(one.direction != "subcritical" for one in branches.values())
    if are_limited and quadratic**2 < 4 * saturation * abs(series.growth_slope) * _DEEPEST_FOLD:
        distance = math.inf
        if winner == "stripes":
            distance = g * (quadratic / (h - g)) ** 2 / abs(series.growth_slope)
        return Planforms(branches, "hexagons", distance if distance < _FARTHEST else None, kinds)
    return Planforms(branches, None, hexagons=kinds)


def _oscillates(point: CriticalPoint, mu: float) -> bool:
    return bool(point.dispersion.mode(mu).frequency)


def _wavenumber(point: CriticalPoint, mu: float) -> float:
    """The critical wavenumber, unless the search for it only ran into the end of its range."""
    neighbours = point.dispersion.growth([mu / 4, 4 * mu])
    if mu and neighbours.max() >= -ROUNDING * point.typical_rate(mu):
        raise NoBranch("the onset selects no wavelength in a tissue without bounds")
    return math.sqrt(mu)
