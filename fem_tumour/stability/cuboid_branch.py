"""The branch on an interval, a rectangle or a box, whose modes are products of cosines."""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fem_tumour.stability.branch import Branch, branch_of
from fem_tumour.stability.branch_scope import NoBranch
from fem_tumour.stability.continuation import continued_state
from fem_tumour.stability.critical_point import CriticalPoint
from fem_tumour.stability.lindstedt import ROUNDING, Expansion, expand
from fem_tumour.stability.linear import Dispersion
from fem_tumour.stability.wave_patterns import cosine_mode, hexagons

NEAR = 0.01
"""A mode whose own onset lies within this share of the first nearly shares it."""
MOST_RIVALS = 8

_MOST_MODES = 1_000_000
_MOST_RANKED = 200
_MOST_IN_TRIADS = 48

type Orders = tuple[int, ...]


def cuboid_branch(point: CriticalPoint, size: Sequence[float], mu: float) -> tuple[Branch, str]:
    """The branch at the onset of the eigenvalue `mu`, and a caveat, which may be empty."""
    sharing = modes_at(size, mu)
    is_stationary = not point.dispersion.mode(mu).frequency
    if is_stationary and _has_triad(sharing):
        pattern = hexagons(math.sqrt(mu))
        expansion = expand(point, pattern, 3)
        if expansion.quadratic:
            near = _nearly_sharing(point, size, mu, expansion)
            rivals = _pure_branches(point, size, mu, sharing + near, expansion)
            caveat = (
                f"The modes {_listed(sharing)} share the onset, and a quadratic term couples them. "
                "Their mixture is transcritical, and each pure mode is unstable near the onset."
            )
            return Branch("transcritical", point.value, shared=True, rivals=rivals), caveat

    branch, expansion = pure_branch(point, size, sharing[0], order=5)
    near = _nearly_sharing(point, size, mu, expansion)
    others = sharing[1:] + near
    rivals = _pure_branches(point, size, mu, others, expansion)
    return replace(branch, shared=bool(others), rivals=rivals), _caveat(sharing, near)


def pure_branch(
    point: CriticalPoint, size: Sequence[float], mode: Orders, order: int
) -> tuple[Branch, Expansion]:
    """The branch of one mode that is neutral at the point, and its series up to `order`."""
    wavenumbers = _wavenumbers(size, mode)
    mu = float(wavenumbers @ wavenumbers)
    relation = point.dispersion
    oscillates = bool(relation.mode(mu).frequency) or not mu
    if mu and relation.growth(4 * mu) > ROUNDING * point.typical_rate(mu):
        raise NoBranch("shorter waves grow at the onset already")

    pattern = cosine_mode(wavenumbers.tolist(), oscillates=oscillates)
    expansion = expand(point, pattern, order)
    return replace(branch_of(point, pattern, expansion), mode=mode), expansion


def modes_at(size: Sequence[float], mu: float) -> list[Orders]:
    """The modes with this eigenvalue. Those that vary along the fewest axes come first."""
    orders, eigenvalues = _modes_up_to(size, mu)
    modes = [tuple(mode) for mode in orders[abs(eigenvalues - mu) <= 1e-11 * mu].tolist()]
    if not modes:
        raise NoBranch("the critical mode is no product of cosines")
    return sorted(sorted(modes, reverse=True), key=np.count_nonzero)


def _modes_up_to(size: Sequence[float], mu: float) -> tuple[np.ndarray, np.ndarray]:
    """The orders (modes, axes) and the eigenvalues of all modes up to `mu`, and of some beyond."""
    counts = [math.floor(math.sqrt(mu) * side / math.pi) + 2 for side in size]
    if math.prod(counts) > _MOST_MODES:
        raise NoBranch("the domain holds so many wavelengths that countless modes share the onset")
    orders = np.indices(counts).reshape(len(size), -1).T
    return orders, (_wavenumbers(size, orders) ** 2).sum(axis=1)


def _wavenumbers(size: Sequence[float], orders: Orders | np.ndarray) -> np.ndarray:
    return math.pi * np.asarray(orders) / np.asarray(size)


def _has_triad(modes: list[Orders]) -> bool:
    """Whether the product of some three of the modes has a mean."""
    triples = np.array(list(itertools.combinations_with_replacement(modes[:_MOST_IN_TRIADS], 3)))
    one_is_sum_of_others = 2 * triples.max(axis=1) == triples.sum(axis=1)
    return bool(one_is_sum_of_others.all(axis=1).any())


def _nearly_sharing(
    point: CriticalPoint, size: Sequence[float], mu: float, expansion: Expansion
) -> list[Orders]:
    """The modes of other eigenvalues that grow at NEAR past the onset, the earliest first."""
    shift = math.copysign(NEAR, expansion.growth_slope)
    uniform = point.uniform.changed({point.parameter: point.value * (1 + shift)})
    state = point.state + shift * expansion.state_slope * point.scales
    beyond = Dispersion(uniform.jacobian(state), uniform.transport(state))
    if not np.isfinite(beyond.matrix(1)).all():
        raise NoBranch("the model's terms are not finite just past the onset")

    orders, eigenvalues = _modes_up_to(size, max(mu, beyond.band_end))
    in_bands = np.zeros(len(orders), bool)
    for low, high in beyond.bands:
        in_bands |= (low <= eigenvalues) & (eigenvalues <= high)
    if beyond.growth(0) <= ROUNDING * expansion.typical_rate:
        # A band that touches 0 need not hold the uniform mode, which a conserved total keeps still.
        in_bands &= eigenvalues > 0
    near = np.flatnonzero(in_bands & (abs(eigenvalues - mu) > 1e-11 * mu))[::-1]

    # On a large domain, the earliest are among those with the nearest eigenvalues.
    near = near[np.argsort(abs(eigenvalues[near] - mu), kind="stable")]
    nearest = eigenvalues[near[:_MOST_RANKED]]
    before, after = point.dispersion.growth(nearest), beyond.growth(nearest)
    near[:_MOST_RANKED] = near[np.argsort(np.arctan2(-before, after), kind="stable")]
    return list(map(tuple, orders[near].tolist()))


def _pure_branches(
    point: CriticalPoint, size: Sequence[float], mu: float, modes: list[Orders], first: Expansion
) -> tuple[Branch, ...]:
    """The branch of each of the first modes that has one, from its own onset."""
    branches = []
    mirrored: dict[tuple[float, ...], Branch] = {}
    for mode in modes[:MOST_RIVALS]:
        wavenumbers = _wavenumbers(size, mode)
        own_mu = float(wavenumbers @ wavenumbers)
        key = tuple(sorted(wavenumbers))
        with suppress(NoBranch):
            if key not in mirrored:
                is_shared = abs(own_mu - mu) <= 1e-11 * mu
                own = point if is_shared else _own_onset(point, own_mu, first.growth_slope)
                mirrored[key], _ = pure_branch(own, size, mode, order=3)
            branches.append(replace(mirrored[key], mode=mode, shared=True))
    return tuple(branches)


def _own_onset(point: CriticalPoint, mu: float, growth_slope: float) -> CriticalPoint:
    """The nearby point at which the mode `mu` is neutral, by the secant method."""

    def moved(shift: float) -> CriticalPoint:
        change = {point.parameter: point.value * (1 + shift)}
        state = continued_state(point.uniform, point.state, change, shortest_step=0.1)
        if not (abs(shift) <= 2 * NEAR and np.isfinite(state).all()):
            raise NoBranch("the mode has no onset nearby")
        return CriticalPoint(point.uniform.changed(change), point.parameter, state)

    shift, growth = 0.0, float(point.dispersion.growth(mu))
    step = math.copysign(NEAR, growth_slope)
    for _ in range(12):
        shift += step
        own = moved(shift)
        before, growth = growth, float(own.dispersion.growth(mu))
        if abs(step) < 1e-10 or growth in (0, before):
            break
        step *= growth / (before - growth)
    return own


def _caveat(sharing: list[Orders], near: list[Orders]) -> str:
    sentences = []
    if len(sharing) > 1:
        sentences.append(f"The modes {_listed(sharing)} share the onset.")
    if near:
        subject = f"modes {_listed(near)} start" if near[1:] else f"mode {_listed(near)} starts"
        sentences.append(f"The {subject} within {100 * NEAR:g} % of the onset, and so may compete.")
    if sentences:
        sentences.append(
            f"The branch is that of the pure mode {_listed(sharing[:1])}; "
            "the tissue may take another, or a mixture."
        )
    return " ".join(sentences)


def mode_name(mode: Orders) -> str:
    """Such as "5" on an interval, and "(3, 4)" on a rectangle."""
    return str(mode if len(mode) > 1 else mode[0])


def _listed(modes: list[Orders]) -> str:
    names = [mode_name(mode) for mode in modes[:4]]
    if modes[4:]:
        names.append(f"{len(modes) - 4:,} more")
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
