"""The stencil as loops that Numba vectorises, under hand-written time steppers.

In 2D a state is one flat array of three squares of cells, each in a frame of mirror cells. The
loops are compiled for one size of square. Every neighbour then lies at a constant offset, and LLVM
can vectorise a single loop over all three species.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numba
import numpy as np
from numba import uint64

from peers.problem import ALPHA, BETA, D1, D2, D3, DELTA, ELL, GAMMA, SIGMA0, SIGMA1, Problem

compiled = numba.njit(fastmath=True, error_model="numpy")
inlined = numba.njit(fastmath=True, error_model="numpy", inline="always")

ATOL_OVER_RTOL = 1e-3


class Sweeps(NamedTuple):
    rate: Callable[..., None]
    """(out, y): out = F(y)."""
    stage: Callable[..., None]
    """(out, y, a, b, c, weights): out = the weighted sum of F(y), y, a, b and c."""


@cache
def _sweeps(cells: int, spacing: float, xi: float) -> Sweeps:
    scale = spacing**-2
    row = cells + 2
    square = row * row

    @inlined
    def around(y: np.ndarray, k: int) -> tuple[float, ...]:
        # An unsigned index spares Numba the test for a negative one.
        return y[uint64(k - 1)], y[uint64(k + 1)], y[uint64(k - row)], y[uint64(k + row)]

    @inlined
    def rates(y: np.ndarray, k: int) -> tuple[float, float, float]:
        u, v, w = y[uint64(k)], y[uint64(k + square)], y[uint64(k + 2 * square)]
        u0, u1, u2, u3 = around(y, k)
        v0, v1, v2, v3 = around(y, k + square)
        w0, w1, w2, w3 = around(y, k + 2 * square)
        leaving = (
            (w0 - w) * (v if w0 > w else v0)
            + (w1 - w) * (v if w1 > w else v1)
            + (w2 - w) * (v if w2 > w else v2)
            + (w3 - w) * (v if w3 > w else v3)
        )
        immune_source = SIGMA0 + SIGMA1 * w / (1 + w) - (DELTA + BETA * u) * v
        return (
            scale * D1 * (u0 + u1 + u2 + u3 - 4 * u) + u * (1 - u - v),
            scale * D2 * (v0 + v1 + v2 + v3 - 4 * v) - scale * xi * leaving + immune_source,
            scale * D3 * (w0 + w1 + w2 + w3 - 4 * w) + u * (ALPHA + GAMMA * v) - ELL * w,
        )

    @compiled
    def mirror(y: np.ndarray) -> None:
        """Each cell of the frame copies the one inside it, so nothing crosses a wall."""
        for field in y.reshape(3, row, row):
            for i in range(1, row - 1):
                field[i, 0] = field[i, 1]
                field[i, row - 1] = field[i, row - 2]
            for j in range(row):
                field[0, j] = field[1, j]
                field[row - 1, j] = field[row - 2, j]

    @compiled
    def rate(out: np.ndarray, y: np.ndarray) -> None:
        for k in range(row, square - row):
            du, dv, dw = rates(y, k)
            out[uint64(k)] = du
            out[uint64(k + square)] = dv
            out[uint64(k + 2 * square)] = dw
        mirror(out)

    @compiled
    def stage(
        out: np.ndarray,
        y: np.ndarray,
        a: np.ndarray,
        b: np.ndarray,
        c: np.ndarray,
        weights: tuple[float, ...],
    ) -> None:
        of_rate, of_y, of_a, of_b, of_c = weights
        for k in range(row, square - row):
            du, dv, dw = rates(y, k)
            p, q, r = uint64(k), uint64(k + square), uint64(k + 2 * square)
            out[p] = of_rate * du + of_y * y[p] + of_a * a[p] + of_b * b[p] + of_c * c[p]
            out[q] = of_rate * dv + of_y * y[q] + of_a * a[q] + of_b * b[q] + of_c * c[q]
            out[r] = of_rate * dw + of_y * y[r] + of_a * a[r] + of_b * b[r] + of_c * c[r]
        mirror(out)

    return Sweeps(rate, stage)


@compiled
def _euler(stage: Callable[..., None], y: np.ndarray, end: float, steps: int) -> np.ndarray:
    new = np.empty_like(y)
    for _ in range(steps):
        stage(new, y, y, y, y, (end / steps, 1.0, 0.0, 0.0, 0.0))
        y, new = new, y
    return y


@compiled
def _rk23(
    rate: Callable[..., None], stage: Callable[..., None], y: np.ndarray, end: float, rtol: float
) -> np.ndarray:
    """The 3(2) pair of Bogacki and Shampine (1989), rearranged so that k2 and k3 are not stored."""
    size = y.size
    new, third = np.empty(size), np.empty(size)
    k1, k4 = np.empty(size), np.empty(size)

    t = 0.0
    dt = 1e-4
    rate(k1, y)
    while t < end:
        dt = min(dt, end - t)
        for i in range(size):
            new[i] = y[i] + 0.5 * dt * k1[i]
        stage(third, new, y, y, y, (0.75 * dt, 0.0, 1.0, 0.0, 0.0))
        stage(new, third, y, y, k1, (4 / 9 * dt, 4 / 9, 5 / 9, 0.0, 2 / 9 * dt))
        rate(k4, new)

        squares = 0.0
        for i in range(size):
            difference = (new[i] - y[i]) / 4 - dt / 8 * (k1[i] + k4[i])
            squares += (difference / (ATOL_OVER_RTOL + abs(y[i]))) ** 2
        error = np.sqrt(squares / size) / rtol

        if error <= 1:
            t += dt
            y, new = new, y
            # The last stage is the first of the next step.
            k1, k4 = k4, k1
        dt *= min(5.0, max(0.2, 0.9 * (error + 1e-12) ** (-1 / 3)))
    return y


@compiled
def _chebyshev_weights(stages: int) -> np.ndarray:
    """Row j has the weights of dt F(Y_j-1), Y_j-1, Y_j-2, Y_0 and dt F(Y_0) in the stage Y_j."""
    w0 = 1 + 2 / 13 / stages**2
    # The Chebyshev polynomials at w0, and their first two derivatives.
    value, slope, bend = np.zeros((3, stages + 1))
    value[0], value[1], slope[1] = 1, w0, 1
    for j in range(2, stages + 1):
        value[j] = 2 * w0 * value[j - 1] - value[j - 2]
        slope[j] = 2 * w0 * slope[j - 1] - slope[j - 2] + 2 * value[j - 1]
        bend[j] = 2 * w0 * bend[j - 1] - bend[j - 2] + 4 * slope[j - 1]
    w1 = slope[stages] / bend[stages]
    b = bend / slope**2
    b[:2] = b[2]

    weights = np.zeros((stages + 1, 5))
    weights[1, 3:] = 1.0, b[1] * w1
    for j in range(2, stages + 1):
        mu = 2 * w0 * b[j] / b[j - 1]
        nu = -b[j] / b[j - 2]
        of_rate = mu * w1 / w0
        weights[j] = of_rate, mu, nu, 1 - mu - nu, (b[j - 1] * value[j - 1] - 1) * of_rate
    return weights


@compiled
def _rkc(
    rate: Callable[..., None],
    stage: Callable[..., None],
    y: np.ndarray,
    end: float,
    rtol: float,
    radius: float,
) -> np.ndarray:
    """Runge-Kutta-Chebyshev of order 2, after Sommeijer, Shampine and Verwer (1997)."""
    size = y.size
    old, last, new = np.empty(size), np.empty(size), np.empty(size)
    first_rate, last_rate = np.empty(size), np.empty(size)

    t = 0.0
    dt = 1e-4
    rate(first_rate, y)
    while t < end:
        dt = min(dt, end - t)
        stages = 1 + int(np.sqrt(1 + 1.54 * dt * radius))
        weights = _chebyshev_weights(stages)
        first_step = dt * weights[1, 4]
        for i in range(size):
            last[i] = y[i] + first_step * first_rate[i]
        for j in range(2, stages + 1):
            of_rate, mu, nu, of_start, of_first = weights[j]
            shares = (dt * of_rate, mu, nu, of_start, dt * of_first)
            stage(new, last, y if j == 2 else old, y, first_rate, shares)
            old, last, new = last, new, old
        rate(last_rate, last)

        squares = 0.0
        for i in range(size):
            difference = 0.8 * (y[i] - last[i]) + 0.4 * dt * (first_rate[i] + last_rate[i])
            squares += (difference / (ATOL_OVER_RTOL + abs(y[i]))) ** 2
        error = np.sqrt(squares / size) / rtol

        if error <= 1:
            t += dt
            y, last = last, y
            first_rate, last_rate = last_rate, first_rate
        dt *= min(10.0, max(0.1, 0.8 * (error + 1e-12) ** (-1 / 3)))
    return y


@compiled
def line_rate(y: np.ndarray, _: float, scale: float, xi: float) -> np.ndarray:
    """The rates in 1D, with the species of a cell side by side."""
    out = np.empty_like(y)
    for k in range(0, y.size, 3):
        # At a wall the cell is its own neighbour, so nothing crosses.
        left, right = max(k - 3, 0), min(k + 3, y.size - 3)
        u, v, w = y[k], y[k + 1], y[k + 2]
        v0, v1, w0, w1 = y[left + 1], y[right + 1], y[left + 2], y[right + 2]
        leaving = (w0 - w) * (v if w0 > w else v0) + (w1 - w) * (v if w1 > w else v1)
        immune_source = SIGMA0 + SIGMA1 * w / (1 + w) - (DELTA + BETA * u) * v
        out[k] = scale * D1 * (y[left] + y[right] - 2 * u) + u * (1 - u - v)
        out[k + 1] = scale * (D2 * (v0 + v1 - 2 * v) - xi * leaving) + immune_source
        out[k + 2] = scale * D3 * (w0 + w1 - 2 * w) + u * (ALPHA + GAMMA * v) - ELL * w
    return out


def _sweeps_for(problem: Problem) -> Sweeps:
    return _sweeps(problem.start.shape[1], problem.spacing, problem.xi)


def _framed(fields: np.ndarray) -> np.ndarray:
    return np.pad(fields, ((0, 0), (1, 1), (1, 1)), "edge").ravel()


def _unframed(y: np.ndarray, problem: Problem) -> np.ndarray:
    row = problem.start.shape[1] + 2
    return y.reshape(3, row, row)[:, 1:-1, 1:-1]


def euler(problem: Problem, dt: float) -> np.ndarray:
    steps = max(1, round(problem.end / dt))
    y = _euler(_sweeps_for(problem).stage, _framed(problem.start), float(problem.end), steps)
    return _unframed(y, problem)


def rk23(problem: Problem, rtol: float) -> np.ndarray:
    y = _rk23(*_sweeps_for(problem), _framed(problem.start), float(problem.end), rtol)
    return _unframed(y, problem)


def rkc(problem: Problem, rtol: float) -> np.ndarray:
    """It pays for no estimate of the spectral radius: that of the fastest diffusion serves."""
    radius = 8 * D3 / problem.spacing**2 + ELL
    y = _rkc(*_sweeps_for(problem), _framed(problem.start), float(problem.end), rtol, radius)
    return _unframed(y, problem)


def vector_widths(problem: Problem) -> list[int]:
    """For each compiled sweep, the doubles that one instruction divides: 1 if not vectorised."""
    widths = []
    for sweep in _sweeps_for(problem):
        code = sweep.inspect_llvm(sweep.signatures[0])
        widths.append(max(map(int, re.findall(r"fdiv [a-z ]*<(\d+) x double>", code)), default=1))
    return widths
