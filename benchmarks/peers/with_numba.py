"""The stencil in 2D as loops that Numba vectorises, inside hand-written Euler and RK23 loops."""

import numba
import numpy as np

from peers.problem import ALPHA, BETA, D1, D2, D3, DELTA, ELL, GAMMA, SIGMA0, SIGMA1, Problem
from peers.with_scipy import Rate

compiled = numba.njit(fastmath=True, error_model="numpy")


@compiled
def _stencil(fields: np.ndarray, out: np.ndarray, scale: float, xi: float) -> None:
    """Write the rates of `fields`, which are [species, x, y], to `out`. `scale` is 1 / h^2."""
    rows, count = fields.shape[1:]
    # From each cell of a row into the one before it. The two ends stay 0.
    row_flux = np.zeros((3, count + 1))
    for i in range(rows):
        # At a wall the row is its own neighbour, so nothing crosses.
        below = max(i - 1, 0)
        above = min(i + 1, rows - 1)
        u, v, w = fields[0, i], fields[1, i], fields[2, i]

        for j in range(count - 1):
            rise = w[j + 1] - w[j]
            taxis = max(rise, 0.0) * v[j] + min(rise, 0.0) * v[j + 1]
            row_flux[0, j + 1] = D1 * (u[j + 1] - u[j])
            row_flux[1, j + 1] = D2 * (v[j + 1] - v[j]) - xi * taxis
            row_flux[2, j + 1] = D3 * rise

        # One loop for each species: with fewer arrays in a loop, LLVM can prove that it may
        # vectorise.
        u_below, u_above = fields[0, below], fields[0, above]
        flux = row_flux[0]
        rate = out[0, i]
        for j in range(count):
            transport = flux[j + 1] - flux[j] + D1 * (u_below[j] + u_above[j] - 2 * u[j])
            rate[j] = scale * transport + u[j] * (1 - u[j] - v[j])

        w_below, w_above = fields[2, below], fields[2, above]
        flux = row_flux[2]
        rate = out[2, i]
        for j in range(count):
            transport = flux[j + 1] - flux[j] + D3 * (w_below[j] + w_above[j] - 2 * w[j])
            rate[j] = scale * transport + u[j] * (ALPHA + GAMMA * v[j]) - ELL * w[j]

        v_below, v_above = fields[1, below], fields[1, above]
        flux = row_flux[1]
        rate = out[1, i]
        for j in range(count):
            rise_below = w_below[j] - w[j]
            rise_above = w_above[j] - w[j]
            leaving = (
                (max(rise_below, 0.0) + max(rise_above, 0.0)) * v[j]
                + min(rise_below, 0.0) * v_below[j]
                + min(rise_above, 0.0) * v_above[j]
            )
            diffusion = D2 * (v_below[j] + v_above[j] - 2 * v[j])
            transport = flux[j + 1] - flux[j] + diffusion - xi * leaving
            recruitment = SIGMA1 * w[j] / (1 + w[j])
            rate[j] = scale * transport + SIGMA0 + recruitment - (DELTA + BETA * u[j]) * v[j]


@compiled
def _euler(start: np.ndarray, scale: float, xi: float, end: float, steps: int) -> np.ndarray:
    state = start.copy()
    rate = np.empty_like(start)
    y, k = state.ravel(), rate.ravel()
    dt = end / steps
    for _ in range(steps):
        _stencil(state, rate, scale, xi)
        for i in range(y.size):
            y[i] += dt * k[i]
    return y


@compiled
def _rk23(start: np.ndarray, scale: float, xi: float, end: float, rtol: float) -> np.ndarray:
    """The 3(2) pair of Bogacki and Shampine (1989), with no allocation in the loop."""
    shape = start.shape
    size = start.size
    y = start.copy().ravel()
    trial = np.empty(size)
    k1, k2, k3, k4 = np.empty(size), np.empty(size), np.empty(size), np.empty(size)

    t = 0.0
    dt = 1e-4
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
            difference = -5 / 72 * k1[i] + k2[i] / 12 + k3[i] / 9 - k4[i] / 8
            squares += (difference / (1e-3 + abs(y[i]))) ** 2
        error = dt * np.sqrt(squares / size) / rtol

        if error <= 1:
            t += dt
            y, trial = trial, y
            # The last stage is the first of the next step.
            k1, k4 = k4, k1
        dt *= min(5.0, max(0.2, 0.9 * (error + 1e-12) ** (-1 / 3)))
    return y


def numba_rate(problem: Problem) -> Rate:
    def rate(_: float, flat: np.ndarray) -> np.ndarray:
        out = np.empty(problem.start.shape)
        _stencil(flat.reshape(out.shape), out, problem.spacing**-2, problem.xi)
        return out.ravel()

    return rate


def euler(problem: Problem, dt: float) -> np.ndarray:
    steps = round(problem.end / dt)
    return _euler(problem.start, problem.spacing**-2, problem.xi, float(problem.end), steps)


def rk23(problem: Problem, rtol: float) -> np.ndarray:
    return _rk23(problem.start, problem.spacing**-2, problem.xi, float(problem.end), rtol)
