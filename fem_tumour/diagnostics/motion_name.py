"""The name of a pattern's motion, from the values of a sample of cells over time."""

from typing import NamedTuple

import numpy as np

from fem_tumour.diagnostics.shape_name import VANISHED, Shape

_MOST_FRAMES = 256
_FEWEST_FOR_STEADY = 3
_FEWEST_FOR_WAVES = 6
_STILL = 0.05
"""The most that a steady pattern varies in time, as a share of how it varies in space."""
_STILL_FRONT = 0.02
_RETURNED = 0.25
"""A periodic pattern comes back to within this share of the farthest that it went."""


def last_third(times: np.ndarray) -> np.ndarray:
    """The numbers of the frames that the motion is judged by."""
    numbers = np.flatnonzero(times >= times[-1] * (2 / 3 - 1e-9))
    stride = -(-len(numbers) // _MOST_FRAMES)
    return numbers[::-stride][::-1]


def name_motion(
    times: np.ndarray, values: np.ndarray, weights: np.ndarray, shape: Shape, largest: float = 0.0
) -> str | None:
    """The name, or None where the frames do not tell.

    Args:
        times: Those of the frames.
        values: (frames, cells of the sample).
        weights: How much tissue each of these cells stands for.
        shape: That of the last frame.
        largest: The field's greatest size in the run.
    """
    if len(times) < _FEWEST_FOR_STEADY:
        return None
    size = float(abs(values).max())
    if np.ptp(values, axis=0).max() <= VANISHED * max(size, largest) and shape.name == "uniform":
        return "steady"

    values = values / size
    weights = weights / weights.sum()
    if _is_still(_Path.of(values, weights), shape):
        return "steady"
    if shape.name == "front" and _advances(values, weights):
        return "travelling"

    gaps = np.diff(times)
    # The last frame may be early, at the run's end or at an event that stops it.
    count = len(times) if np.isclose(gaps[-1], gaps[0], rtol=0.01) else len(times) - 1
    if count < _FEWEST_FOR_WAVES or not np.allclose(gaps[: count - 1], gaps[0], rtol=0.01):
        return None
    if values.min() >= 0:
        # The logarithm broadens sharp peaks, so that they overlap from one frame to the next.
        values = np.log(values + 0.1 * np.mean(values @ weights))
    return _name_of_path(_Path.of(values[:count], weights), shape)


class _Path(NamedTuple):
    """Frames as points, which are as far apart as the fields are in the L² norm."""

    points: np.ndarray
    """(frames, principal modes), about their mean and with the strongest mode first."""
    spreads: np.ndarray
    """Each frame's standard deviation in space."""
    swings: float
    """The distance that a cell's value covers, over its range: 2 for each cycle."""

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray) -> "_Path":
        spreads = np.sqrt((values - (values @ weights)[:, None]) ** 2 @ weights)
        departures = (values - values.mean(axis=0)) * np.sqrt(weights)
        energies, modes = np.linalg.eigh(departures @ departures.T)

        ranges = np.ptp(values, axis=0)
        covered = abs(np.diff(values, axis=0)).sum(axis=0)
        swings = (covered * ranges) @ weights / (ranges**2 @ weights or 1)
        return cls((modes * np.sqrt(energies.clip(0)))[:, ::-1], spreads, swings)

    @property
    def variances(self) -> np.ndarray:
        """In time, of each mode."""
        return self.points.var(axis=0)

    def share_of_first(self, modes: int) -> float:
        return float(self.variances[:modes].sum() / self.variances.sum())


def _is_still(path: _Path, shape: Shape) -> bool:
    # A uniform field has no contrast to compare with, so a twentieth of its size stands in.
    spread = 0.05 if shape.name == "uniform" else path.spreads.mean()
    variance = path.variances.sum()
    if len(path.points) >= _FEWEST_FOR_WAVES and variance < (0.2 * spread) ** 2:
        # Slight scatter with no order in time, which fills all modes alike, is not motion.
        variance = (path.variances[:4] - 2 * np.median(path.variances)).clip(0).sum()
    limit = _STILL_FRONT if shape.name == "front" else _STILL
    return bool(variance <= (limit * spread) ** 2)


def _advances(values: np.ndarray, weights: np.ndarray) -> bool:
    """Whether one phase gains ground all the time. A front that only grows taller gains none."""
    low, high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
    if np.any(high - low < 0.5 * (high - low).max()):
        return False
    is_high = values > (low + high) / 2
    ground = is_high @ weights
    gain = abs(ground[-1] - ground[0])
    is_one_way = gain > 0.9 * abs(np.diff(ground)).sum()
    keeps_on = abs(ground[-1] - ground[len(ground) // 2]) > 0.15 * gain
    return bool(is_one_way and keeps_on and gain > 0.03 * min(ground[-1], 1 - ground[-1]))


def _name_of_path(path: _Path, shape: Shape) -> str | None:
    """The frames are evenly spaced."""
    points, variance = path.points, path.variances.sum()
    if not variance:
        return None
    # The mean squared distance between frames, at each lag. Unrelated ones have twice the variance.
    jumps = (points[lag:] - points[:-lag] for lag in range(1, len(points) - 2))
    apart = np.array([0, *(np.sum(jump**2, axis=1).mean() for jump in jumps)])
    # A wave at four frames to a period has twice too, but is opposite to itself two frames on.
    is_followed = apart[1] < 2.1 * variance and apart[2] > 1.4 * apart[1]
    if apart[1] > 1.6 * variance and not is_followed:
        return None
    if path.share_of_first(1) > 0.93 and _oscillates(points[:, 0]):
        return "standing"
    if _returns(apart):
        return _name_of_cycle(path)

    # A pattern that is carried along keeps its contrast and its speed. So may a large chaotic one.
    speeds = np.linalg.norm(np.diff(points, axis=0), axis=1)
    unevenness = max(speeds.std() / speeds.mean(), path.spreads.std() / (path.spreads.mean() or 1))
    has_moved = apart.max() > 0.5 * path.spreads.mean() ** 2
    is_simple = path.share_of_first(2) > 0.9 or 0 < shape.patches <= 2
    if unevenness < 0.04 and has_moved and is_simple:
        return "travelling"
    if unevenness < 0.015:
        return None

    # A wave that is still growing or fading does not repeat either.
    early, late = (np.mean(half**2) for half in np.array_split(speeds, 2))
    is_sustained = early / 3 < late < 3 * early
    return "irregular" if path.swings > 2.3 and is_sustained and has_moved else None


def _oscillates(series: np.ndarray) -> bool:
    steps = np.diff(series)
    turns = np.sum(steps[1:] * steps[:-1] < 0)
    return bool(turns >= 2 and abs(steps).sum() > 1.5 * np.ptp(series))


def _name_of_cycle(path: _Path) -> str | None:
    rotation = _rotation(path.points[:, :6])
    # A peak that runs to and fro between walls turns no mode into another, but needs many.
    if rotation > 0.75 or path.share_of_first(3) < 0.8:
        return "travelling"
    return "standing" if rotation < 0.45 and path.share_of_first(3) > 0.9 else None


def _returns(apart: np.ndarray) -> bool:
    """`apart` is the mean squared distance between frames at each lag, from 0."""
    for lag in range(2, len(apart) - 1):
        before, here, after = apart[lag - 1 : lag + 2]
        if before > here <= after:
            # The period is no whole number of frames, so take the least of a parabola.
            least = here - (after - before) ** 2 / (8 * (before - 2 * here + after))
            if least < _RETURNED**2 * apart[:lag].max():
                return True
    return False


def _rotation(path: np.ndarray) -> float:
    """The share of the path's velocity that a steady rotation of its modes explains.

    A travelling wave turns its sine into its cosine, and has 1. A standing wave has 0.
    """
    places, velocities = (path[1:] + path[:-1]) / 2, np.diff(path, axis=0)
    energies = np.sum(places**2, axis=0)
    moments = places.T @ velocities
    # The antisymmetric matrix that best maps places to velocities, for orthogonal modes.
    spin = (moments - moments.T) / (np.add.outer(energies, energies) + 1e-12 * energies[0])
    return float(1 - np.sum((velocities - places @ spin) ** 2) / np.sum(velocities**2))
