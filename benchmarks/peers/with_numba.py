"""The same stencil in 2D as loops that Numba vectorises, with hand-written Euler and RK23 loops around it."""

import numba
import numpy as np

from peers.problem import ALPHA, BETA, D1, D2, D3, DELTA, ELL, GAMMA, SIGMA0, SIGMA1, Problem
from peers.with_scipy import Rate

compiled = numba.njit(fastmath=True, error_model="numpy")


@compiled
def _stencil(c: np.ndarray, out: np.ndarray, scale: float, xi: float) -> None:
    rows, count = c.shape[1:]
    along = np.zeros((3, count + 1))
    for i in range(rows):
        below, above = max(i - 1, 0), min(i + 1, rows - 1)
        u, v, w = c[0, i], c[1, i], c[2, i]
        for j in range(count - 1):
            rise = w[j + 1] - w[j]
            along[0, j + 1] = D1 * (u[j + 1] - u[j])
            along[1, j + 1] = D2 * (v[j + 1] - v[j]) - xi * (
                max(rise, 0.0) * v[j] + min(rise, 0.0) * v[j + 1]
            )
            along[2, j + 1] = D3 * rise
        # One loop for each species: with fewer arrays in a loop, LLVM can prove that it may vectorise.
        low, high, gain, to = c[0, below], c[0, above], along[0], out[0, i]
        for j in range(count):
            to[j] = scale * (gain[j + 1] - gain[j] + D1 * (low[j] + high[j] - 2 * u[j])) + u[j] * (
                1 - u[j] - v[j]
            )
        w_low, w_high, gain, to = c[2, below], c[2, above], along[2], out[2, i]
        for j in range(count):
            spread = gain[j + 1] - gain[j] + D3 * (w_low[j] + w_high[j] - 2 * w[j])
            to[j] = scale * spread + u[j] * (ALPHA + GAMMA * v[j]) - ELL * w[j]
        low, high, gain, to = c[1, below], c[1, above], along[1], out[1, i]
        for j in range(count):
            down, up = w_low[j] - w[j], w_high[j] - w[j]
            leaving = (
                (max(down, 0.0) + max(up, 0.0)) * v[j]
                + min(down, 0.0) * low[j]
                + min(up, 0.0) * high[j]
            )
            spread = gain[j + 1] - gain[j] + D2 * (low[j] + high[j] - 2 * v[j]) - xi * leaving
            to[j] = (
                scale * spread + SIGMA0 + SIGMA1 * w[j] / (1 + w[j]) - (DELTA + BETA * u[j]) * v[j]
            )


@compiled
def _euler(start: np.ndarray, scale: float, xi: float, end: float, steps: int) -> np.ndarray:
    state, rate = start.copy(), np.empty_like(start)
    y, k, dt = state.ravel(), rate.ravel(), end / steps
    for _ in range(steps):
        _stencil(state, rate, scale, xi)
        for i in range(y.size):
            y[i] += dt * k[i]
    return y


@compiled
def _rk23(start: np.ndarray, scale: float, xi: float, end: float, rtol: float) -> np.ndarray:
    """Bogacki and Shampine's pair, with no allocation in the loop."""
    shape, size, t, dt = start.shape, start.size, 0.0, 1e-4
    y, trial = start.copy().ravel(), np.empty(size)
    k1, k2, k3, k4 = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    _stencil(y.reshape(shape), k1.reshape(shape), scale, xi)
    while t < end:
        dt = min(dt, end - t)
        for i in range(size):
            trial[i] = y[i] + 0.5 * dt * k1[i]
        _stencil(trial.reshape(shape), k2.reshape(shape), scale, xi)
        for i in range(size):
            trial[i] = y[i] + 0.75 * dt * k2[i]
        _stencil(trial.reshape(shape), k3.reshape(shape), scale, xi)
        for i in range(size):
            trial[i] = y[i] + dt * (2 / 9 * k1[i] + 1 / 3 * k2[i] + 4 / 9 * k3[i])
        _stencil(trial.reshape(shape), k4.reshape(shape), scale, xi)
        squares = 0.0
        for i in range(size):
            squares += (
                (-5 / 72 * k1[i] + k2[i] / 12 + k3[i] / 9 - k4[i] / 8) / (1e-3 + abs(y[i]))
            ) ** 2
        error = dt * np.sqrt(squares / size) / rtol
        if error <= 1:
            t, y, trial, k1, k4 = t + dt, trial, y, k4, k1
        dt *= min(5.0, max(0.2, 0.9 * (error + 1e-12) ** (-1 / 3)))
    return y


def numba_rate(problem: Problem) -> Rate:
    def rate(_: float, flat: np.ndarray) -> np.ndarray:
        out = np.empty(problem.start.shape)
        _stencil(flat.reshape(out.shape), out, problem.spacing**-2, problem.xi)
        return out.ravel()

    return rate


def euler(problem: Problem, dt: float) -> np.ndarray:
    return _euler(
        problem.start, problem.spacing**-2, problem.xi, float(problem.end), round(problem.end / dt)
    )


def rk23(problem: Problem, rtol: float) -> np.ndarray:
    return _rk23(problem.start, problem.spacing**-2, problem.xi, float(problem.end), rtol)
