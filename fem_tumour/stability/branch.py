"""The branch of one pattern: its direction and its square-root law."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fem_tumour.stability.branch_scope import NoBranch
from fem_tumour.stability.critical_point import CriticalPoint
from fem_tumour.stability.lindstedt import Expansion
from fem_tumour.stability.wave_patterns import Pattern

TOLERANCE = 0.1
"""The relative error of the square-root law at the end of its range."""


@dataclass(frozen=True)
class Branch:
    """The small patterns that leave the uniform state at an onset.

    Below, the distance is |parameter / value - 1|.

    Attributes:
        direction: `supercritical` if the pattern grows gently where the uniform state is unstable.
            `subcritical` if it lies on the stable side and is unstable itself, so that the tissue
            jumps. `transcritical` if it crosses the onset, in proportion to the distance; it then
            has no square-root law, and no amplitude or side.
        value: The parameter's value where the branch begins.
        amplitude: For each species, the largest departure from the uniform state is this times the
            square root of the distance.
        side: Whether the branch lies `above` or `below` the value.
        frequency_shift: The angular frequency is the onset's plus this times the distance. It is
            None for a stationary pattern.
        valid_within: A rough distance up to which the amplitudes are right within 10 %. It is None
            for rivals and planforms.
        mode: The number of half waves along each axis, or None in a tissue without bounds.
        shared: Whether other modes start at the onset or within 1 % of it. The branch is then that
            of one pure mode, and the tissue may take another, or a mixture.
        rivals: The pure branches of the nearest of those modes.
    """

    direction: str
    value: float
    amplitude: Mapping[str, float] | None = None
    side: str | None = None
    frequency_shift: float | None = None
    valid_within: float | None = None
    mode: tuple[int, ...] | None = None
    shared: bool = False
    rivals: tuple[Branch, ...] = ()


def branch_of(point: CriticalPoint, pattern: Pattern, expansion: Expansion) -> Branch:
    """The branch from a series of order 3, or of order 5 to have its range too."""
    if expansion.quadratic:
        return Branch("transcritical", point.value)
    if not expansion.saturation:
        raise NoBranch("the cubic term that would limit the pattern vanishes")

    shift = expansion.shifts[2]
    peaks = 2 * len(pattern.waves) * abs(expansion.vector) * point.scales
    amplitudes = peaks / math.sqrt(abs(shift))
    frequency_shift = float(expansion.frequencies[2] / abs(shift))
    return Branch(
        direction="supercritical" if expansion.saturation > 0 else "subcritical",
        value=point.value,
        amplitude=dict(zip(point.uniform.model.species, amplitudes.tolist())),
        side="above" if shift * point.value > 0 else "below",
        frequency_shift=frequency_shift if pattern.oscillates else None,
        valid_within=_range_of(expansion) if len(expansion.shifts) > 4 else None,
    )


def _range_of(expansion: Expansion) -> float:
    """The distance at which the next two orders may add up to TOLERANCE of the first."""
    # A species that the critical mode leaves out has the amplitude 0, and no relative error.
    takes_part = abs(expansion.vector) > 1e-8
    _, first, second, third, _ = expansion.heights[:, takes_part]
    linear = second / first
    quadratic = third / first + abs(expansion.shifts[4] / expansion.shifts[2]) / 2

    # The root of linear epsilon + quadratic epsilon^2 = TOLERANCE, for the worst species.
    inverse = (linear + np.sqrt(linear**2 + 4 * TOLERANCE * quadratic)).max() / (2 * TOLERANCE)
    epsilon = min(1 / max(inverse, 1e-30), expansion.nearest_kink)
    return min(float(abs(expansion.shifts[2]) * epsilon**2), 1.0)
