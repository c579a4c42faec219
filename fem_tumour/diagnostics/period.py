"""The period with which a signal oscillates now, from its latest turning points.

Alternate turning points are a period apart even while the oscillation grows or decays, and they
need no baseline.
"""

from collections.abc import Mapping, Sequence

import numpy as np

FEWEST_SAMPLES = 4
"""In a period. With fewer, a faster oscillation could pass for this one."""
_FEWEST_TURNS = 4
_MOST_TURNS = 5
# A window of at most this many rows keeps a run of many frames linear in time.
_WINDOW = 512
# A change below this share of the value has no direction.
_ROUNDING = 1e-11
# The share by which a cycle may differ from the mean of the cycles.
_IRREGULARITY = 0.15


def current_period(rows: Sequence[Mapping[str, float | None]], column: str) -> float | None:
    """None unless the column has just gone through one and a half regular cycles or more."""
    # The window is thinned until it reaches back over enough cycles.
    stride = 1
    while True:
        latest_first = rows[: -_WINDOW * stride - 1 : -stride]
        times = np.array([row.get("t") for row in reversed(latest_first)], float)
        values = np.array([row.get(column) for row in reversed(latest_first)], float)
        turns = _turning_times(times, values)[-_MOST_TURNS:]
        if len(turns) >= _FEWEST_TURNS:
            return _regular_period(times, turns)
        if _WINDOW * stride >= len(rows):
            return None
        stride *= 4


def _turning_times(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Where the slope between samples, taken as linear in time, changes sign."""
    changes = np.diff(values)
    is_moving = abs(changes) > _ROUNDING * abs(values[1:])
    slopes = (changes / np.diff(times))[is_moving]
    midpoints = ((times[1:] + times[:-1]) / 2)[is_moving]

    before = np.flatnonzero(np.sign(slopes[1:]) != np.sign(slopes[:-1]))
    after = before + 1
    share = slopes[before] / (slopes[before] - slopes[after])
    return midpoints[before] + share * (midpoints[after] - midpoints[before])


def _regular_period(times: np.ndarray, turns: np.ndarray) -> float | None:
    """The mean time between alternate turns, unless the samples at `times` put it in doubt."""
    cycles = turns[2:] - turns[:-2]
    period = cycles.mean()
    longest_gap = np.diff(times)[times[1:] > turns[0]].max()

    is_regular = abs(cycles - period).max() <= _IRREGULARITY * period
    is_sampled = period >= (FEWEST_SAMPLES - 1e-6) * longest_gap
    is_still_going = times[-1] - turns[-1] <= period
    return float(period) if is_regular and is_sampled and is_still_going else None
