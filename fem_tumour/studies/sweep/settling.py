"""Whether a followed run has settled, at which amplitude, and whether the two legs differ."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

LATE = "_late_amplitude"

# Shares of the amplitude.
_SETTLED_WITHIN = 0.01
_HYSTERESIS_FROM = 0.1
# Shares of the species' largest value in the run.
_DECAYED = 1e-4
_SOLVER_NOISE = 1e-7

_FEWEST_FRAMES = 3


def settling(diagnostics: Mapping[str, np.ndarray], species: Iterable[str]) -> dict[str, Any]:
    """Each species' largest amplitude in the last quarter, judged by that in the quarter before."""
    t = diagnostics["t"]
    is_last = t >= 0.75 * t[-1]
    is_before = (t >= 0.5 * t[-1]) & ~is_last
    can_tell = min(is_last.sum(), is_before.sum()) >= _FEWEST_FRAMES

    row: dict[str, Any] = {}
    is_settled = has_decayed = bool(can_tell)
    for name in species:
        amplitude = diagnostics[f"{name}_amplitude"]
        late = row[name + LATE] = float(amplitude[is_last].max())
        if not can_tell:
            continue

        before = amplitude[is_before].max()
        level = max(abs(diagnostics[f"{name}_{end}"]).max() for end in ("min", "max"))
        is_flat = late <= _SOLVER_NOISE * level or late <= min(before, _DECAYED * level)
        has_decayed &= bool(is_flat)
        is_settled &= bool(is_flat or abs(late - before) <= _SETTLED_WITHIN * late)
    return row | {"settled": is_settled, "decayed": has_decayed}


def with_hysteresis(rows: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """The rows of the way up and then of the way down, with the column `hysteresis`."""
    turn = len(rows) // 2
    verdicts = [_legs_differ(up, down) for up, down in zip(rows[:turn], rows[turn:])]
    return [{**row, "hysteresis": verdict} for row, verdict in zip(rows, 2 * verdicts)]


def _legs_differ(up: Mapping[str, Any], down: Mapping[str, Any]) -> bool | None:
    """None unless both have settled: a slow run lags, and that is no hysteresis."""
    if not (up.get("settled") and down.get("settled")):
        return None
    if up["decayed"] or down["decayed"]:
        return up["decayed"] != down["decayed"]

    for column in up:
        if column.endswith(LATE):
            name = column.removesuffix(LATE)
            level = max(abs(row[f"{name}_{end}"]) for row in (up, down) for end in ("min", "max"))
            larger = max(up[column], down[column])
            gap = abs(up[column] - down[column])
            if gap > max(_HYSTERESIS_FROM * larger, _DECAYED * level):
                return True
    return False
