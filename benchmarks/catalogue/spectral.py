"""A reference for smooth solutions on a closed box with constant diffusivities: a cosine series."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from peers import cosine_series as cosines
from scipy import fft, ndimage

from catalogue.cells import Cells
from catalogue.equations import Equations, stacked

# Splines run through this many points for each mode, by dimension.
_OVERSAMPLING = {1: 8, 2: 4, 3: 2}


@dataclass(frozen=True)
class Spectral:
    modes: tuple[int, ...]
    dt: float

    def solve(self, equations: Equations, draws: np.ndarray | None, fineness: float) -> np.ndarray:
        """[time, species, k, ...]: the coefficients."""
        modes = [round(fineness * count) for count in self.modes]
        size = np.ravel(equations.tables["domain"]["size"])
        axes = range(-len(modes), 0)
        place = dict(zip("xyz", cosines.centres(size, modes)))
        squares = sum(k**2 for k in cosines.wavenumbers(size, modes))
        linear = np.array([-diffusion() * squares for diffusion in equations.diffusion])
        rate = _rate(equations, size, modes)

        if draws is None:
            series = cosines.to_modes(equations.start(**place), axes)
        else:
            series = _series_of_steps(draws, modes)

        frames = [series]
        stops = sorted({*equations.saved_times, *equations.event_times})
        for t, end in itertools.pairwise(stops):
            is_rough = t == 0 and draws is not None
            for dt, run in itertools.groupby(_steps(end - t, self.dt / fineness, is_rough)):
                method = cosines.Etdrk4(linear, dt)
                for _ in run:
                    series = method.step(rate, t, series)
                    t += dt
            if end in equations.event_times:
                fields = equations.after_events(end, cosines.to_values(series, axes), **place)
                series = cosines.to_modes(fields, axes)
            if end in equations.saved_times:
                frames.append(series)
        return np.array(frames)

    def means(
        self, equations: Equations, frames: np.ndarray, cells: Cells, fineness: float
    ) -> np.ndarray:
        if cells.grid:
            return cosines.cell_means(frames, cells.grid).reshape(*frames.shape[:2], -1)

        size = np.ravel(equations.tables["domain"]["size"])
        intervals = np.array(frames.shape[2:]) * _OVERSAMPLING[len(size)]

        def means_of(series: np.ndarray) -> np.ndarray:
            # The first cosine transform gives values at vertices, which mirror in the walls.
            values = fft.dctn(cosines.with_modes(series, intervals + 1), type=1)
            spline = ndimage.spline_filter(values, mode="mirror")

            def field(points: np.ndarray) -> np.ndarray:
                indices = points * (intervals / size)[:, None]
                return ndimage.map_coordinates(spline, indices, mode="mirror", prefilter=False)

            # A series is smooth, so fewer points do.
            return cells.means(field, fineness * (0.5 if len(size) == 2 else 0.8))

        return np.array([[means_of(series) for series in frame] for frame in frames])


def _rate(equations: Equations, size: np.ndarray, modes: list[int]) -> cosines.Rate:
    """Of all but diffusion."""
    axes = range(-len(modes), 0)
    place = dict(zip("xyz", cosines.centres(size, modes)))
    wavenumbers = cosines.wavenumbers(size, modes)

    def rate(t: float, series: np.ndarray) -> np.ndarray:
        fields = cosines.to_values(series, axes)
        given = {"t": t, **place, **equations.named(fields)}
        change = cosines.to_modes(stacked([f(**given) for f in equations.reaction], place), axes)

        for mover, signal, sensitivity in equations.taxis:
            mobility = sensitivity(**given) * fields[mover]
            for axis, k in zip(axes, wavenumbers):
                others = [other for other in axes if other != axis]
                slope = cosines.to_values(cosines.derivative(series[signal], k, axis), others)
                change[mover] -= cosines.to_modes(
                    cosines.divergence(mobility * slope, k, axis), others
                )
        return change

    return rate


def _series_of_steps(values: np.ndarray, modes: list[int]) -> np.ndarray:
    """The exact coefficients of fields that are constant on each Cartesian cell."""
    for count in modes:
        cells = values.shape[1]
        values = np.tensordot(values, cosines.means_of_cosines(count, cells) / cells, axes=(1, 0))
    return values


def _steps(span: float, longest: float, is_rough: bool) -> list[float]:
    """Equal steps. From a rough start, the first is split into ever longer ones."""
    count = math.ceil(span / longest - 1e-9)
    dt = span / count
    if not is_rough:
        return [dt] * count
    return [dt / 1024, *(dt / 2**k for k in range(10, 0, -1)), *[dt] * (count - 1)]
