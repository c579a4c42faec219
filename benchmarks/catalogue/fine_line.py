"""A reference for solutions that vary along x alone, or along the radius alone.

It takes central differences on thousands of cells, and SciPy's LSODA at a tight tolerance.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from catalogue.cells import Cells
from catalogue.equations import Equations, stacked


@dataclass(frozen=True)
class FineLine:
    length: float
    """From x = 0, or from the origin to beyond the furthest cell."""
    cells: int
    """A jump in a formula must fall on one of their facets."""
    dimension: int = 1
    """2 or 3 makes x the radius. The solution must then stay clear of the case's outer walls."""
    switches: tuple[float, ...] = ()
    """The times at which a formula jumps."""
    atol: float = 1e-12

    def solve(self, equations: Equations, draws: np.ndarray | None, fineness: float) -> np.ndarray:
        """[time, species, fine cell]."""
        count = round(fineness * self.cells)
        x = (np.arange(count) + 0.5) * self.length / count
        if draws is None:
            fields = equations.start(x=x)
        else:
            fields = np.repeat(draws, count // draws.shape[1], axis=1)

        rate = self._rate(equations, x)
        band = 2 * len(fields) - 1
        options = {"rtol": 1e-8 / fineness**4, "atol": self.atol, "lband": band, "uband": band}

        frames = [fields]
        stops = sorted({*equations.saved_times, *equations.event_times, *self.switches})
        for start, end in itertools.pairwise(stops):
            # Stop just short, so that no formula sees the far side of a switch.
            span = (start, end * (1 - 1e-13))
            solved = solve_ivp(rate, span, fields.T.ravel(), "LSODA", t_eval=span[1:], **options)
            if not solved.success:
                raise RuntimeError(f"the reference failed after t = {start}: {solved.message}")
            fields = equations.after_events(end, solved.y.reshape(count, -1).T, x=x)
            if end in equations.saved_times:
                frames.append(fields)
        return np.array(frames)

    def means(
        self, equations: Equations, frames: np.ndarray, cells: Cells, fineness: float
    ) -> np.ndarray:
        count = frames.shape[-1]
        if cells.corners.shape[2] == 1:
            return self._interval_means(frames, cells.corners[..., 0])

        def field(points: np.ndarray) -> np.ndarray:
            x = points[0] if self.dimension == 1 else np.linalg.norm(points, axis=0)
            position = x * count / self.length - 0.5
            left = np.clip(position.astype(int), 0, count - 2)
            share = position - left
            return (1 - share) * frames[..., left] + share * frames[..., left + 1]

        return cells.means(field, fineness)

    def _interval_means(self, frames: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """From the running integral, which is exact beside a jump too."""
        facets = np.linspace(0, self.length, frames.shape[-1] + 1)

        def means_of(profile: np.ndarray) -> np.ndarray:
            integral = np.concatenate([[0], np.cumsum(profile)]) * facets[1]
            return (np.diff(np.interp(ends, facets, integral)) / np.diff(ends))[:, 0]

        return np.apply_along_axis(means_of, -1, frames)

    def _rate(
        self, equations: Equations, x: np.ndarray
    ) -> Callable[[float, np.ndarray], np.ndarray]:
        h = self.length / len(x)
        facets = np.linspace(0, self.length, len(x) + 1)
        areas = facets ** (self.dimension - 1)
        volumes = np.diff(facets**self.dimension) / self.dimension
        # Each wall's index, the index of the second cell from it, its inward sign, and conditions.
        walls = [
            (0, 1, 1, equations.conditions("left")),
            (-1, -2, -1, equations.conditions("right")),
        ]

        def rate(t: float, flat: np.ndarray) -> np.ndarray:
            fields = flat.reshape(len(x), -1).T
            on_facets = (fields[:, 1:] + fields[:, :-1]) / 2
            slopes = np.diff(fields) / h
            given = {"t": t, **equations.named(on_facets)}

            flux = np.zeros((len(fields), len(facets)))
            for i, diffusion in enumerate(equations.diffusion):
                # The harmonic mean is exact across a jump.
                left, right = diffusion(x=x[:-1], **given), diffusion(x=x[1:], **given)
                flux[i, 1:-1] = -2 * left * right / (left + right + 1e-300) * slopes[i]
            for i, signal, sensitivity in equations.taxis:
                flux[i, 1:-1] += (
                    sensitivity(x=facets[1:-1], **given) * on_facets[i] * slopes[signal]
                )

            for wall, second, inward, conditions in walls:
                on_wall = 1.5 * fields[:, wall] - 0.5 * fields[:, second]
                there = {"t": t, "x": facets[wall], **equations.named(on_wall)}
                for i, kind, formula in conditions:
                    influx = formula(**there)
                    if kind == "value":
                        # Diffusion alone crosses: no case holds a species that has taxis.
                        influx = (
                            equations.diffusion[i](**there) * (influx - fields[i, wall]) * 2 / h
                        )
                    flux[i, wall] = inward * influx

            named = equations.named(fields)
            reactions = stacked([f(t=t, x=x, **named) for f in equations.reaction], {"x": x})
            return (reactions - np.diff(areas * flux) / volumes).T.ravel()

        return rate
