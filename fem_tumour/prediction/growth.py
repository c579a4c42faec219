"""The growth rates of modes in a finished run, beside those that linear theory predicts (6.2)."""

import math
import os
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.model.system import Model
from fem_tumour.prediction.mode_projection import ModeBasis, mode_basis
from fem_tumour.prediction.resolve import resolved_model
from fem_tumour.results.result import Result, load_result
from fem_tumour.stability.linear import linearised
from fem_tumour.stability.search import Search
from fem_tumour.stability.state_choice import chosen_equilibrium
from fem_tumour.stability.uniform import Uniform

_LINEAR_LIMIT = 0.05
"""The root-mean-square relative departure from the uniform state up to which a frame is linear."""
_FEWEST_FRAMES = 5
_ROUNDING = 1e-11
"""A relative amplitude below this is noise."""


@dataclass(frozen=True, eq=False)
class GrowthRates:
    """An entry for each mode that a run shows clearly, by rising `mu`, in the case's own units.

    Printing it gives a table.

    Attributes:
        mu: The Neumann eigenvalue of each mode.
        orders: (modes, axes): the half waves along each axis of Cartesian cells. On a mesh it is
            (modes, 1): the number of the mode.
        measured: The growth rates in the run.
        measured_frequency: The angular frequencies in the run. One is NaN where the frames are more
            than half a predicted period apart.
        predicted: The growth rates of linear theory.
        predicted_frequency: The angular frequencies of linear theory.
        state: The uniform state from which the modes depart.
    """

    mu: np.ndarray
    orders: np.ndarray
    measured: np.ndarray
    measured_frequency: np.ndarray
    predicted: np.ndarray
    predicted_frequency: np.ndarray
    state: dict[str, float]

    def __str__(self) -> str:
        titles = ("mu", "growth", "predicted", "frequency", "predicted")
        columns = (
            self.mu,
            self.measured,
            self.predicted,
            self.measured_frequency,
            self.predicted_frequency,
        )
        lines = [f"{'mode':>10}" + "".join(f"{title:>12}" for title in titles)]
        for orders, *numbers in zip(self.orders, *columns):
            label = ",".join(map(str, orders))
            lines.append(f"{label:>10}" + "".join(f"{number:12.5g}" for number in numbers))
        return "\n".join(lines)


def growth_rates(result: Result | str | os.PathLike[str]) -> GrowthRates:
    """Measure each mode's growth rate and frequency in a run, beside those of linear theory.

    A complex rate is fitted to each mode, over the evenly spaced frames that stay within 5 % of the
    uniform state and come before any event. That state is the one that the case picks, or else the
    one nearest to the mean of the first frame. The call is not collective.

    Args:
        result: A run that starts from a uniform state with a small seed, or its folder.

    Returns:
        The rates of the modes that stand out in five frames or more.

    Raises:
        InputError: If the folder holds no run, the model has no uniform state to analyse, or no
            mode stands out.

    Example:
        >>> import fem_tumour as ft
        >>> seed = {name: f"{name}_eq * (1 + 1e-4*cos(5*pi*x/10))" for name in "uvw"}
        >>> model, line = ft.TumourImmune(xi=20), ft.Interval(10, cells=64)
        >>> result = ft.simulate(model, line, initial=seed, end=8, save_every=0.5, quiet=True)
        >>> rates = ft.growth_rates(result)
        >>> print(rates.orders, rates.measured.round(2), rates.predicted.round(2))
        [[5]] [0.25] [0.25]
    """
    run = result if isinstance(result, Result) else load_result(result)
    case = run.case
    weights = run.volumes / run.volumes.sum()

    model = resolved_model(case.model, case.domain, case.search)
    uniform = Uniform(model)
    uniform.check_all()
    if unsaved := [name for name in model.species if name not in run.species]:
        raise InputError(f"growth rates need every unknown in the frames, which lack {unsaved[0]}.")
    equilibrium = chosen_equilibrium(uniform, _search_near_start(run, weights))
    dispersion = linearised(uniform, equilibrium.vector)

    basis = mode_basis(case.domain, weights, up_to=2 * dispersion.band_end)
    amplitudes, departures = _linear_history(run, model, equilibrium.vector, weights, basis)
    windows = _clear_windows(amplitudes, departures, is_cartesian=bool(case.domain.grid))
    if not windows:
        raise InputError(
            f"no mode stands out in {_FEWEST_FRAMES} frames that stay within {_LINEAR_LIMIT:.0%} "
            f"of the uniform state ({equilibrium}). Start from that state with a small seed, "
            "such as 1e-4 of it, and save more often."
        )

    modes = list(windows)
    interval = run.times[1] - run.times[0]
    exponents = [_leading_exponent(amplitudes[frames, mode]) for mode, frames in windows.items()]
    measured = np.array(exponents) / interval
    predicted = dispersion.rates(basis.mu[modes])[:, 0]
    is_sampled_enough = abs(predicted.imag) * interval < math.pi
    return GrowthRates(
        mu=basis.mu[modes],
        orders=basis.orders[modes],
        measured=measured.real,
        measured_frequency=np.where(is_sampled_enough, abs(measured.imag), np.nan),
        predicted=predicted.real,
        predicted_frequency=abs(predicted.imag),
        state=dict(equilibrium.state),
    )


def _search_near_start(run: Result, weights: np.ndarray) -> Search:
    """The case's search if it picks a state, or else one that guesses the first frame's mean."""
    search = run.case.search
    if search.equilibrium is not None or search.guess is not None:
        return search
    means = {name: max(float(weights @ values), 0) for name, values in run.frame(0).items()}
    return replace(search, guess=means)


def _linear_history(
    run: Result, model: Model, state: np.ndarray, weights: np.ndarray, basis: ModeBasis
) -> tuple[np.ndarray, np.ndarray]:
    """The amplitudes (frames, modes, species) while the run is linear, and each frame's departure.

    Both are relative to the state, or to the typical size of a species that is absent from it.
    """
    scales = np.where(state > 0, state, [model.size_of(name) for name in model.species])
    amplitudes = []
    departures = []
    for index in range(_regular_frame_count(run.times, model)):
        frame = run.frame(index)
        values = np.stack([frame[name] for name in model.species], axis=1)
        perturbation = (values - state) / scales
        departure = math.sqrt((weights @ perturbation**2).max())
        if departure > _LINEAR_LIMIT:
            break
        amplitudes.append(basis.project(perturbation))
        departures.append(departure)

    shape = (len(amplitudes), len(basis.mu), len(state))
    return np.reshape(amplitudes, shape), np.array(departures)


def _regular_frame_count(times: np.ndarray, model: Model) -> int:
    """How many frames are evenly spaced and come before any event but one at the start."""
    formulas = [model.expand(time) for event in model.events for time in event.at]
    event_times = [float(formula.evaluate({})) for formula in formulas if not formula.names]
    first_event = min((time for time in event_times if time != 0), default=math.inf)

    interval = times[1] if len(times) > 1 else times[0]
    steps = np.diff(times, prepend=-interval)
    is_regular = np.isclose(steps, steps[0], rtol=1e-6, atol=0) & (times < first_event)
    return int(np.cumprod(is_regular).sum())


def _clear_windows(
    amplitudes: np.ndarray, departures: np.ndarray, *, is_cartesian: bool
) -> dict[int, list[int]]:
    """For each mode that stands out for long enough, the consecutive frames in which it does."""
    strengths = np.linalg.norm(amplitudes, axis=2)

    # A weak mode is driven by the strong ones: through the nonlinear terms, in proportion to the
    # departure, and on a mesh through the scheme's error.
    driven_share = np.maximum(10 * departures, 1e-3 if is_cartesian else 0.05)
    noise = np.maximum(driven_share * strengths.max(axis=1), _ROUNDING)
    stands_out = strengths > noise[:, None]

    windows = {mode: _longest_stretch(flags) for mode, flags in enumerate(stands_out.T)}
    return {mode: frames for mode, frames in windows.items() if len(frames) >= _FEWEST_FRAMES}


def _longest_stretch(flags: np.ndarray) -> list[int]:
    """The indices of the longest run of true flags."""
    groups = groupby(range(len(flags)), key=lambda index: flags[index])
    stretches = [list(indices) for is_set, indices in groups if is_set]
    return max(stretches, key=len, default=[])


def _leading_exponent(amplitudes: np.ndarray) -> complex:
    """The complex rate, per frame, that dominates at the end of a history (frames, species).

    This is dynamic mode decomposition (Schmid, J. Fluid Mech. 656, 2010): fit one linear map from
    each frame to the next, and take the logarithm of an eigenvalue. All species enter at once, so
    the fit sees the phase of an oscillation, and needs no whole period.
    """
    # Each pair of frames counts the same, however much the mode has grown.
    lengths = np.linalg.norm(amplitudes[:-1], axis=1, keepdims=True)
    before = amplitudes[:-1] / lengths
    after = amplitudes[1:] / lengths

    # The map is fitted only in the directions that the history explores.
    left, singular_values, right = np.linalg.svd(before, full_matrices=False)
    rank = np.count_nonzero(singular_values > 1e-4 * singular_values[0])
    directions = right[:rank]
    linear_map = directions @ after.T @ left[:, :rank] / singular_values[:rank]

    factors, eigenvectors = np.linalg.eig(linear_map)
    shares_at_end = np.linalg.lstsq(eigenvectors, directions @ after[-1])[0]
    leading_factor = complex(factors[abs(shares_at_end).argmax()])
    return complex(np.log(leading_factor))
