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
    baseline_error: float
    """An estimate, where the baseline is carried on from the frames before it."""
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
    baseline, error = _baseline(times, burden, start, events)
    treated = np.flatnonzero(times >= start)
    if not len(treated):
        return Response(baseline, error)
    lowest = treated[np.argmin(burden[treated])]
    if not burden[lowest] < baseline.burden - _LEAST_FALL * abs(baseline.burden):
        return Response(baseline, error)

    nadir = Reading(times[lowest], burden[lowest])
    if lowest == len(times) - 1:
        return Response(baseline, error, nadir)
    around = (times[max(lowest - 1, 0)], times[lowest + 1])

    regrown = np.flatnonzero((times > nadir.t) & (burden >= baseline.burden))
    if not len(regrown):
        return Response(baseline, error, nadir, around)
    pair = slice(regrown[0] - 1, regrown[0] + 1)
    early, late = times[pair]
    scale = np.log if burden[pair].min() > 0 else np.asarray
    moment = float(np.interp(scale(baseline.burden), scale(burden[pair]), times[pair]))
    is_disturbed = ((early < events) & (events <= late)).any()
    return Response(baseline, error, nadir, around, moment, (early, late) if is_disturbed else None)


def _baseline(
    times: np.ndarray, burden: np.ndarray, start: float, events: np.ndarray
) -> tuple[Reading, float]:
    """With its estimated error. A frame at an event shows the state after it, and is no use."""
    untreated = np.flatnonzero(times < start if start in events else times <= start)
    if not len(untreated):
        return Reading(times[0], burden[0]), 0.0

    times, burden = times[untreated[-3:]], burden[untreated[-3:]]
    # Unevenly saved frames may say nothing of a time far beyond them.
    if len(times) < 2 or burden.min() <= 0 or start - times[-1] > 1.5 * (times[-1] - times[-2]):
        return Reading(times[-1], burden[-1]), 0.0

    def carried_on(count: int) -> float:
        """From the polynomial through the logarithm of so many frames."""
        coefficients = np.polyfit(times[-count:] - start, np.log(burden[-count:]), count - 1)
        return float(np.exp(coefficients[-1]))

    best = carried_on(len(times))
    return Reading(start, best), abs(best - carried_on(len(times) - 1))
