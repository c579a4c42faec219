"""The growth rates of modes in a finished run, beside those that linear theory predicts."""

import itertools
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.model.system import Model
from fem_tumour.prediction.analysis import resolved_model
from fem_tumour.results.result import Result, load_result
from fem_tumour.stability.linear import linearised
from fem_tumour.stability.modes import LISTED
from fem_tumour.stability.questions import chosen
from fem_tumour.stability.uniform import Uniform

# The root-mean-square relative departure from the uniform state up to which a frame counts as linear.
_LINEAR = 0.05
_FEWEST_FRAMES = 5
_MOST_MODES = 5000

type Projection = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class GrowthRates:
    """One entry for each mode that the run shows clearly, by rising `mu`, in the case's own units."""

    mu: np.ndarray
    orders: np.ndarray
    """(modes, axes) the half waves along each axis of Cartesian cells; on a mesh, (modes, 1) the mode's number."""
    measured: np.ndarray
    measured_frequency: np.ndarray
    """NaN where the frames are more than half a predicted period apart."""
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
            lines.append(
                f"{','.join(map(str, orders)):>10}"
                + "".join(f"{number:12.5g}" for number in numbers)
            )
        return "\n".join(lines)


def growth_rates(result: Result | str | os.PathLike[str]) -> GrowthRates:
    """Fit a complex rate to each mode of a run, or of its folder, over the frames that stay near the uniform state.

    That state is the one that the case picks, or else the one nearest to the mean of the first frame.
    """
    run = result if isinstance(result, Result) else load_result(result)
    case, weights = run.case, run.volumes / run.volumes.sum()
    model, search = resolved_model(case), case.search
    uniform = Uniform(model)
    uniform.check_all()
    if search.equilibrium is None and search.guess is None:
        search = replace(
            search, guess={name: max(float(weights @ f), 0) for name, f in run.frame(0).items()}
        )
    equilibrium = chosen(uniform, search)
    state, relation = equilibrium.vector, linearised(uniform, equilibrium.vector)
    sizes = np.where(state > 0, state, [model.size_of(name) for name in model.species])

    reach = 2 * relation.band_end
    mu, orders, project = (
        _cosines(*case.domain.grid, reach) if case.domain.grid else _mesh_modes(run, weights, reach)
    )
    series, departures = [], []
    for index in range(_regular_frames(run.times, model)):
        frame = run.frame(index)
        departure = (np.stack([frame[name] for name in model.species], axis=1) - state) / sizes
        departures.append(math.sqrt((weights @ departure**2).max()))
        if departures[-1] > _LINEAR:
            break
        series.append(project(departure))

    amplitudes = np.reshape(series, (len(series), len(mu), len(state)))
    strengths = np.linalg.norm(amplitudes, axis=2)
    # A weak mode is driven by the strong ones: through the nonlinear terms, and on a mesh through the scheme's error.
    share = np.maximum(10 * np.array(departures[: len(series)]), 1e-3 if case.domain.grid else 0.05)
    clear = strengths > np.maximum(share * strengths.max(axis=1), 1e-11)[:, None]
    windows = {mode: _longest_stretch(clear[:, mode]) for mode in range(len(mu))}
    seen = [mode for mode, window in windows.items() if len(window) >= _FEWEST_FRAMES]
    if not seen:
        raise InputError(
            f"no mode stands out in {_FEWEST_FRAMES} frames that stay within {_LINEAR:.0%} of the uniform state "
            f"({equilibrium}). Start from that state with a small seed, such as 1e-4 of it, and save more often."
        )
    interval = run.times[1] - run.times[0]
    measured = (
        np.array([_leading_exponent(amplitudes[windows[mode], mode]) for mode in seen]) / interval
    )
    predicted = relation.rates(mu[seen])[:, 0]
    frequency = np.where(abs(predicted.imag) * interval < math.pi, abs(measured.imag), np.nan)
    return GrowthRates(
        mu[seen],
        orders[seen],
        measured.real,
        frequency,
        predicted.real,
        abs(predicted.imag),
        dict(equilibrium.state),
    )


def _regular_frames(times: np.ndarray, model: Model) -> int:
    """How many frames are evenly spaced and come before any event but one at the start."""
    events = [model.expand(time) for event in model.events for time in event.at]
    moments = [float(time.evaluate({})) for time in events if not time.names]
    steps = np.diff(times, prepend=-times[min(1, len(times) - 1)])
    regular = np.isclose(steps, steps[0], rtol=1e-6, atol=0) & (
        times < min([math.inf, *filter(None, moments)])
    )
    return int(np.cumprod(regular).sum())


def _cosines(
    size: tuple[float, ...], cells: tuple[int, ...], reach: float
) -> tuple[np.ndarray, np.ndarray, Projection]:
    from scipy.fft import dctn

    every = sum(
        np.ix_(*((np.arange(count) * math.pi / length) ** 2 for length, count in zip(size, cells)))
    )
    flat = np.ravel(every)
    kept = np.argsort(flat, kind="stable")[
        : min(max(np.count_nonzero(flat <= reach), LISTED ** len(cells)), _MOST_MODES)
    ]

    def project(departure: np.ndarray) -> np.ndarray:
        spectrum = dctn(departure.reshape(*cells, -1), axes=range(len(cells)), norm="ortho")
        return spectrum.reshape(len(flat), -1)[kept] / math.sqrt(len(flat))

    return flat[kept], np.column_stack(np.unravel_index(kept, cells)), project


def _mesh_modes(
    run: Result, weights: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray, Projection]:
    from fem_tumour.mesh.neumann_modes import mesh_modes

    values, shapes = mesh_modes(run.case.domain.tissue(), reach)
    shapes = np.column_stack([np.ones(len(shapes)), shapes])[:, : max(len(shapes) // 4, 1)]
    shapes /= np.sqrt(weights @ shapes**2)
    fit = np.linalg.solve(shapes.T @ (weights[:, None] * shapes), shapes.T * weights)
    return (
        np.append(0, values)[: len(fit)],
        np.arange(len(fit))[:, None],
        lambda departure: fit @ departure,
    )


def _longest_stretch(flags: np.ndarray) -> list[int]:
    stretches = [
        list(group)
        for flag, group in itertools.groupby(range(len(flags)), flags.__getitem__)
        if flag
    ]
    return max(stretches, key=len, default=[])


def _leading_exponent(amplitudes: np.ndarray) -> complex:
    """Fit a(next frame) = P a to (frames, species), and give the log of the eigenvalue of P that dominates at the end.

    All species enter at once, so the fit sees the phase of an oscillation, and needs no whole period.
    """
    lengths = np.linalg.norm(amplitudes[:-1], axis=1, keepdims=True)
    before, after = amplitudes[:-1] / lengths, amplitudes[1:] / lengths
    left, singular, right = np.linalg.svd(before, full_matrices=False)
    rank = np.count_nonzero(singular > 1e-4 * singular[0])
    step = right[:rank] @ after.T @ left[:, :rank] / singular[:rank]
    factors, directions = np.linalg.eig(step)
    parts = np.linalg.lstsq(directions, right[:rank] @ after[-1])[0]
    return complex(np.log(complex(factors[abs(parts).argmax()])))
