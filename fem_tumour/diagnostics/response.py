"""The response of a burden to a treatment: its level before, its nadir, and when it is back."""

from typing import NamedTuple

import numpy as np

# A burden has fallen once it is lower by more than this share, which exceeds the error in time.
_LEAST_FALL = 1e-4


class Reading(NamedTuple):
    t: float
    burden: float


class Response(NamedTuple):
    """What the saved times show of one burden."""

    baseline: Reading
    """Just before the treatment, or else at the nearest saved time that does not come after it."""
    nadir: Reading | None = None
    """The lowest saved value since then. None if the burden never fell below its baseline."""
    nadir_between: tuple[float, float] | None = None
    """The saved times around the nadir. None where it is the last of them."""
    regrown_at: float | None = None
    """When the burden is back at its baseline, after the nadir."""
    regrown_between: tuple[float, float] | None = None
    """The saved times around that, if an event between them makes it uncertain."""


def response(times: np.ndarray, burden: np.ndarray, start: float, events: np.ndarray) -> Response:
    """The response to a treatment that begins at `start`, with instant changes at `events`."""
    baseline = _baseline(times, burden, start, events)
    treated = np.flatnonzero(times >= start)
    if not len(treated):
        return Response(baseline)
    lowest = treated[np.argmin(burden[treated])]
    if not burden[lowest] < baseline.burden - _LEAST_FALL * abs(baseline.burden):
        return Response(baseline)

    nadir = Reading(times[lowest], burden[lowest])
    if lowest == len(times) - 1:
        return Response(baseline, nadir)
    around = (times[max(lowest - 1, 0)], times[lowest + 1])

    regrown = np.flatnonzero((times > nadir.t) & (burden >= baseline.burden))
    if not len(regrown):
        return Response(baseline, nadir, around)
    pair = slice(regrown[0] - 1, regrown[0] + 1)
    early, late = times[pair]
    scale = np.log if burden[pair].min() > 0 else np.asarray
    moment = float(np.interp(scale(baseline.burden), scale(burden[pair]), times[pair]))
    is_disturbed = ((early < events) & (events <= late)).any()
    return Response(baseline, nadir, around, moment, (early, late) if is_disturbed else None)


def _baseline(times: np.ndarray, burden: np.ndarray, start: float, events: np.ndarray) -> Reading:
    """A frame at an event shows the state after it, so the growth before it is carried on."""
    untreated = np.flatnonzero(times < start if start in events else times <= start)
    if not len(untreated):
        return Reading(times[0], burden[0])

    last = untreated[-1]
    if last == 0 or burden[last - 1 : last + 1].min() <= 0:
        return Reading(times[last], burden[last])
    steps_ahead = (start - times[last]) / (times[last] - times[last - 1])
    # Unevenly saved frames may say nothing of a time so far beyond them.
    if steps_ahead > 1.5:
        return Reading(times[last], burden[last])
    return Reading(start, burden[last] * (burden[last] / burden[last - 1]) ** steps_ahead)
