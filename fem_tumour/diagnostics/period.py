"""The period with which a signal oscillates now, from its latest turning points.

Turning points are a period apart even while the oscillation grows or decays, and need no baseline.
"""

from collections.abc import Mapping, Sequence

import numpy as np

FEWEST_SAMPLES = 4
"""In a period. With fewer, a faster oscillation could pass for this one."""
_WINDOW = 512
_ROUNDING = 1e-11
_IRREGULARITY = 0.15


def current_period(rows: Sequence[Mapping[str, float | None]], column: str) -> float | None:
    """None unless the column has just gone through one and a half regular cycles or more."""
    stride = 1
    while True:
        # A bounded window keeps a run of many frames linear in time. It is thinned until it holds enough cycles.
        window = rows[: -_WINDOW * stride - 1 : -stride][::-1]
        times, values = (np.array([row.get(key) for row in window], float) for key in ("t", column))
        turns = _turning_times(times, values)[-5:]
        if len(turns) >= 4:
            break
        if _WINDOW * stride >= len(rows):
            return None
        stride *= 4
    cycles = turns[2:] - turns[:-2]
    period = cycles.mean()
    is_regular = abs(cycles - period).max() <= _IRREGULARITY * period
    is_sampled = period >= (FEWEST_SAMPLES - 1e-6) * np.diff(times)[times[1:] > turns[0]].max()
    return float(period) if is_regular and is_sampled and times[-1] - turns[-1] <= period else None


def _turning_times(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Where the slope between samples, taken as linear in time, changes sign."""
    changes = np.diff(values)
    moving = abs(changes) > _ROUNDING * abs(values[1:])
    slopes, middles = (changes / np.diff(times))[moving], ((times[1:] + times[:-1]) / 2)[moving]
    before = np.flatnonzero(np.sign(slopes[1:]) != np.sign(slopes[:-1]))
    share = slopes[before] / (slopes[before] - slopes[before + 1])
    return middles[before] + share * (middles[before + 1] - middles[before])
