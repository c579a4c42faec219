"""Whether a run can be trusted, and whether it did what linear theory predicts.

Every threshold of the verdict is here, and every decision is a function of numbers and arrays.
Pages only put the outcomes into words. A new check is a function here that gives a `Grade`, and a
row in `reports.run_verdict.checks`.
"""

from collections.abc import Collection, Container, Mapping
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from fem_tumour.diagnostics.pattern import UNIFORM
from fem_tumour.diagnostics.period import FEWEST_SAMPLES

BALANCE_LIMIT = 1e-4
"""The share of a species' mass that may be unaccounted for."""
RESIDUAL_LIMIT = 1e-2
"""For the mean of the normalised residual, in nondimensional time."""
DOUBT_FACTOR = 10
"""Up to this multiple of its limit, a value is doubtful and does not fail."""
NEGATIVE_LIMIT = 1e-10
"""A value may be this far below zero, or this share of the species' peak if that is more."""

RESOLVED_LIMIT = 0.02
"""For the estimated true error, where the case states no accuracy.

A run under 0.5 % off must pass and one over 10 % must not, so an estimate may be 4 times wrong.
"""
UNRESOLVED_FACTOR = 5
"""Up to this multiple of its limit, an estimated error is doubtful."""
SATURATED_ERROR = 0.5
"""Past this, a linearised estimate says no more than that the run is wrong."""
# A peak has gathered into one cell at this multiple of its neighbours' mean, and of its start.
_OVER_NEIGHBOURS = 3
_OVER_START = 5

AGREEMENT_LIMIT = 0.25
"""The share by which a wavelength or a period may differ from its prediction."""
FORMED_CONTRAST = 0.1
"""A pattern has formed when its contrast, which is its amplitude over the mean, reaches this."""
# Whatever accuracy was asked for, a run under 0.5 % off is resolved, and one over 10 % is not.
_STRICTEST_LIMIT = 0.01
_LOOSEST_LIMIT = 0.06

_ROUNDING_CONTRAST = 10 * UNIFORM
_NEGLIGIBLE_CONTRAST = 1e-6
# A small pattern is steady unless its contrast changes by this factor in a third of the run.
_STEADY_FACTOR = 1.2
# A formed pattern fades if it keeps no more than this share over a third of the run.
_FADING_SHARE = 0.5
# A dying pattern is gone once it has fallen by this factor from its peak.
_GONE_FACTOR = 10


# The numerical checks


class Grade(StrEnum):
    """Whether a check passes."""

    PASSED = "yes"
    DOUBTFUL = "doubtful"
    FAILED = "no"
    UNKNOWN = "unknown"
    NOT_MEASURED = "not measured"


class Resolution(StrEnum):
    """Whether a run is near the solution of the equations themselves, from best to worst."""

    RESOLVED = "resolved"
    DOUBTFUL = "doubtful"
    UNRESOLVED = "unresolved"


class BalanceCheck(NamedTuple):
    """The worst balance of a run, and the species that has it."""

    grade: Grade
    species: str
    worst: float


class ResidualCheck(NamedTuple):
    """The mean residual and the frame of the worst, which are None if the grade is unknown."""

    grade: Grade
    limit: float
    mean: float | None = None
    worst_frame: int | None = None


def graded(value: float, limit: float) -> Grade:
    """The grade of an error that should not exceed `limit`. NaN fails."""
    if value <= limit:
        return Grade.PASSED
    return Grade.DOUBTFUL if value <= DOUBT_FACTOR * limit else Grade.FAILED


def check_balance(balances: Mapping[str, np.ndarray]) -> BalanceCheck:
    """From each species' share of mass that is unaccounted for, over time."""
    worst = {name: np.max(values) for name, values in balances.items()}
    species = max(worst, key=lambda name: np.nan_to_num(worst[name], nan=np.inf))
    return BalanceCheck(graded(worst[species], BALANCE_LIMIT), species, worst[species])


def check_sign(lowest: Mapping[str, float], maxima: Mapping[str, np.ndarray]) -> Grade:
    """From each species' lowest value over all steps, and its maximum in each frame."""
    holds = all(lowest[name] >= -NEGATIVE_LIMIT * max(1, *maxima[name]) for name in lowest)
    return Grade.PASSED if holds else Grade.FAILED


def check_residual(residuals: np.ndarray, reference_rate: float = 1) -> ResidualCheck:
    """From each frame's residual or NaN. It is a rate, so its limit scales with the reference."""
    limit = RESIDUAL_LIMIT * reference_rate
    if not np.isfinite(residuals).any():
        return ResidualCheck(Grade.UNKNOWN, limit)

    # It is the residual's integral over time that bounds the error.
    mean = float(np.nanmean(residuals))
    return ResidualCheck(graded(mean, limit), limit, mean, int(np.nanargmax(residuals)))


def resolution_limit(accuracy: float | None) -> float:
    """The largest estimated error of a resolved run, from the case's `solver.accuracy`."""
    if accuracy is None:
        return RESOLVED_LIMIT
    return min(max(accuracy, _STRICTEST_LIMIT), _LOOSEST_LIMIT)


def check_resolution(verdict: str | None, has_converged: bool | None) -> Grade:
    """From the run's own verdict, and from a refined run. Each is None where there is none."""
    grades = {Resolution.RESOLVED: Grade.PASSED, Resolution.DOUBTFUL: Grade.DOUBTFUL}
    grade = Grade.NOT_MEASURED if verdict is None else grades.get(Resolution(verdict), Grade.FAILED)
    return Grade.DOUBTFUL if grade is Grade.PASSED and has_converged is False else grade


def resolution_of(error: float | None, limit: float) -> Resolution:
    """From a frame's estimated true error, or None if it has none. NaN is unresolved."""
    if error is None:
        return Resolution.DOUBTFUL
    if error <= limit:
        return Resolution.RESOLVED
    return Resolution.DOUBTFUL if error <= UNRESOLVED_FACTOR * limit else Resolution.UNRESOLVED


def worse_resolution(first: str, second: str) -> Resolution:
    return max(Resolution(first), Resolution(second), key=list(Resolution).index)


def has_gathered(peak: float, around: float, at_start: float, mean: float) -> bool:
    """Whether a drifting species is likely to blow up. `around` is the mean next to its peak."""
    return peak > _OVER_NEIGHBOURS * around and peak > _OVER_START * max(at_start, mean) > 0


def overall_grade(status: str, grades: Collection[Grade]) -> Grade:
    """A run passes if it has finished and passes every check."""
    if status == "failed" or Grade.FAILED in grades:
        return Grade.FAILED
    if status == "finished" and all(grade is Grade.PASSED for grade in grades):
        return Grade.PASSED
    return Grade.DOUBTFUL


def needs_shorter_steps(time_error_grades: Collection[Grade], frames: int) -> bool:
    """From the checks that measure the error in time. The start alone says nothing of steps."""
    return frames > 1 and any(grade is not Grade.PASSED for grade in time_error_grades)


def step_setting(method: str, settings: Container[str]) -> str:
    """Which of a solver's settings shortens its steps."""
    if "dt" in settings:
        return "dt"
    return "euler_safety" if method == "euler" else "rtol"


# The comparison with linear theory


class Agreement(StrEnum):
    """Whether a run did what was predicted. To differ is no failure: the theory has its limits."""

    AGREES = "agrees"
    DIFFERS = "differs"
    UNDECIDED = "undecided"


class ExpectedPattern(StrEnum):
    """What linear theory says of a pattern."""

    FORMS = "forms"
    UNIFORM_GROWTH = "none, but the uniform state is unstable"
    NONE = "none"


class ObservedPattern(NamedTuple):
    """What became of a pattern."""

    trend: str
    is_present: bool | None
    """None where the run does not tell."""


def pattern_contrast(amplitude: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The amplitude over the mean, or 0 where the species is absent."""
    return amplitude / np.where(mean > 0, mean, np.inf)


def mode_grows(growth: float | None) -> bool:
    """Whether a run should show the wavelength and the period of a mode with this growth rate."""
    return growth is not None and growth > 0


def expected_pattern(growth: float, wavelength: float | None) -> ExpectedPattern:
    """From the fastest mode. The uniform mode has no wavelength."""
    if not mode_grows(growth):
        return ExpectedPattern.NONE
    return ExpectedPattern.FORMS if wavelength else ExpectedPattern.UNIFORM_GROWTH


def observed_pattern(contrast: np.ndarray) -> ObservedPattern:
    """From the last third of the frames, against the third before.

    Their peaks are compared, since the contrast may oscillate.
    """
    if len(contrast) < 2:
        return ObservedPattern("only the start was saved", None)
    if contrast.max() <= _ROUNDING_CONTRAST:
        return ObservedPattern("uniform throughout", False)

    third = max(1, len(contrast) // 3)
    earlier = contrast[-2 * third : -third].max()
    latest = contrast[-third:].max()

    if latest >= FORMED_CONTRAST:
        if latest > _FADING_SHARE * earlier:
            return ObservedPattern("present", True)
        return ObservedPattern("present but fading", None)
    if latest > _STEADY_FACTOR * earlier and latest > _ROUNDING_CONTRAST:
        return ObservedPattern("small and growing", True)
    if latest < earlier / _STEADY_FACTOR or latest < _NEGLIGIBLE_CONTRAST:
        is_gone = latest < contrast.max() / _GONE_FACTOR
        return ObservedPattern("dying away", False if is_gone else None)
    return ObservedPattern("small and steady", None)


def pattern_agreement(expected: ExpectedPattern, contrast: np.ndarray) -> Agreement:
    """Whether a pattern formed where one was expected, and only there."""
    is_expected = expected is ExpectedPattern.FORMS
    is_present = observed_pattern(contrast).is_present
    if is_present is None:
        return Agreement.UNDECIDED
    if is_present == is_expected:
        return Agreement.AGREES

    # A front, say, that was there from the start says nothing against a stable uniform state.
    is_inherited = is_present and contrast[0] >= FORMED_CONTRAST
    return Agreement.UNDECIDED if is_inherited else Agreement.DIFFERS


def typical_values(
    times: np.ndarray, values: np.ndarray, contrast: np.ndarray, span: float = 0
) -> dict[float, float]:
    """A measure by time: when the pattern has just formed, if the run shows that, and at the end.

    Linear theory speaks of a growing pattern while it is small, so the first value is the one to
    compare. Each is the median over the `span` up to its time. A measure that is all NaN has none.
    """
    measured = np.flatnonzero(np.isfinite(values))
    if not len(measured):
        return {}

    frames = [measured[-1]]
    formed = np.flatnonzero(contrast >= FORMED_CONTRAST)
    if len(formed) and formed[0] > 0:
        since_formed = measured[measured >= formed[0]]
        frames = [*since_formed[:1], *frames]

    def median_up_to(t: float) -> float:
        return float(np.nanmedian(values[(t - span <= times) & (times <= t)]))

    return {t: median_up_to(t) for t in times[frames]}


def value_agreement(typical: Mapping[float, float], predicted: float) -> Agreement:
    """Whether the earliest of the `typical_values` of a wavelength or a period is as predicted."""
    observed = typical[min(typical)]
    is_close = abs(observed / predicted - 1) <= AGREEMENT_LIMIT
    return Agreement.AGREES if is_close else Agreement.DIFFERS


def is_undersampled(times: np.ndarray, period: float) -> bool:
    """Whether frames at these times are too far apart to show this period."""
    return len(times) > 1 and np.diff(times).max() > period / FEWEST_SAMPLES


def advised_save_every(period: float) -> float:
    """A time between frames that shows this period with room to spare."""
    return period / (2 * FEWEST_SAMPLES)
