"""Uniform states of any model by Newton's method: from many starts, and along a change of parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fem_tumour.stability.uniform import Uniform

_STARTS = 240


def conserved_totals(uniform: Uniform) -> np.ndarray:
    """(totals, species): the weights of each sum of species that the reactions leave unchanged."""
    samples = _samples(uniform)
    rates = uniform.rates(samples)
    rates = rates[np.isfinite(rates).all(axis=1)]
    if len(rates) < samples.shape[1]:
        return np.zeros((0, samples.shape[1]))
    rates = rates / _largest(rates, 1)
    sizes = _largest(rates, 0)
    _, singular, vectors = np.linalg.svd(rates / sizes, full_matrices=False)
    weights = vectors[singular <= 1e-13 * singular[0]]
    return np.where(abs(weights) < 1e-10, 0, weights) / sizes


def states_from_starts(
    uniform: Uniform, totals: np.ndarray, guess: Mapping[str, float] | None
) -> np.ndarray:
    """(states, species): the distinct non-negative states that are found. The guess fixes the conserved totals."""
    species = list(uniform.model.species)
    low, high = _decades(uniform)
    draw = np.random.default_rng(0)
    shape = (_STARTS, len(species))
    level = draw.uniform(low, high, (_STARTS, 1))
    near_size = np.log10(_sizes(uniform)) + draw.uniform(-2, 1, shape)
    exponents = [near_size, level + draw.uniform(-0.5, 0.5, shape), draw.uniform(low, high, shape)]
    starts = 10 ** np.choose(np.arange(_STARTS)[:, None] % 3, exponents)
    self_made = _self_made(uniform)
    starts[self_made & (draw.random(shape) < 0.25)] = 0
    starts[-1] = 0
    if guess:
        given = [species.index(name) for name in guess]
        starts[:12, given] = list(guess.values())
    anchor = np.array([(guess or {}).get(name, 0.0) for name in species])
    states = _solve(uniform, starts, totals, totals @ anchor, self_made, 80, floor=10 ** (low - 14))
    distinct: list[np.ndarray] = []
    states = states[(states < 10 ** (high + 12)).all(axis=1)]
    while len(states):
        distinct.append(states[0])
        states = states[(abs(states - states[0]) > 1e-5 * (states + states[0])).any(axis=1)]
    return np.reshape(distinct, (-1, len(species)))


def followed(
    uniform: Uniform, state: np.ndarray, changes: Mapping[str, Any], finest: float = 1e-9
) -> np.ndarray:
    """(..., species): what the state becomes as the parameters move to `changes`; NaN where it ends on the way.

    A state ends where it meets another or a species turns negative. `finest` is the least share of the way in a step.
    """
    moving = {
        name: value
        for name, value in changes.items()
        if uniform.enters(name, uniform.reactions.values())
    }
    shape = np.broadcast_shapes(*map(np.shape, moving.values()))
    if not moving:
        return state
    ends = {name: np.broadcast_to(value, shape).ravel() for name, value in moving.items()}
    count = int(np.prod(shape))
    # A total that is conserved at one value of a parameter alone, such as a rate of 0, is no constraint on the way.
    halfway = uniform.changed(
        {name: (uniform.values[name] + end.mean()) / 2 for name, end in ends.items()}
    )
    totals, self_made = conserved_totals(halfway), _self_made(halfway)
    size = np.where(state > 0, state, _sizes(uniform))
    states, done, step = np.tile(state, (count, 1)), np.zeros(count), np.ones(count)
    for _ in range(2000):
        if not len(active := np.flatnonzero((done < 1) & (step >= finest))):
            break
        share, before = np.minimum(done[active] + step[active], 1), states[active]
        there = {
            name: (1 - share) * uniform.values[name] + share * end[active]
            for name, end in ends.items()
        }
        after = _solve(uniform.changed(there), before, totals, totals @ state, self_made, 8)
        # A long stride may have landed on another state.
        good = ((abs(after - before) <= 0.3 * before + 0.01 * size) & (after >= 0)).all(axis=1)
        states[active[good]], done[active[good]] = after[good], share[good]
        step[active] *= np.where(good, 1.5, 0.4)
    states[done < 1] = np.nan
    return states.reshape(*shape, len(state))


def _solve(
    uniform: Uniform,
    starts: np.ndarray,
    totals: np.ndarray,
    amounts: np.ndarray,
    self_made: np.ndarray,
    iterations: int,
    floor: float | None = None,
) -> np.ndarray:
    """The state that each start leads to, or NaN. With a `floor`, steps keep species positive or, below it, zero."""
    found, active, x = np.full(starts.shape, np.nan), np.arange(len(starts)), starts
    identity = np.eye(starts.shape[1])
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            here = uniform.at(active)
            rates, jacobian = here.rates(x), here.jacobian(x)
            # Solving for the rate per head removes the root at zero, which would draw most starts to itself.
            matrix = jacobian - identity * np.where(self_made & (x != 0), rates / x, 0)[:, None]
            matrix = np.where((self_made & (x == 0))[..., None], identity, matrix)
            matrix = np.concatenate(
                [matrix, np.broadcast_to(totals, (len(x), *totals.shape))], axis=1
            )
            residual = np.hstack([rates, x @ totals.T - amounts])
            alive = np.isfinite(matrix).all(axis=(1, 2)) & np.isfinite(residual).all(axis=1)
            active, x, matrix, residual = active[alive], x[alive], matrix[alive], residual[alive]
            if not len(active):
                break
            after = x - _least_squares(matrix, residual)
            after[(abs(after) <= 1e-9 * abs(x)) | (self_made & (x == 0))] = 0
            balanced = abs(residual) <= 1e-7 * np.einsum("sij,sj->si", abs(matrix), abs(x))
            settled = balanced.all(axis=1) & (abs(after - x) <= 1e-8 * abs(x)).all(axis=1)
            found[active[settled]] = after[settled]
            if floor is not None:
                after = np.where(after < 0, 0.1 * x, after)
                after[after < floor] = 0
            active, x = active[~settled], after[~settled]
    return found


def _least_squares(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    columns = _largest(matrix, 1)
    rows = _largest(matrix / columns, 2)
    matrix, right = matrix / columns / rows, right[..., None] / rows
    try:
        solution = np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        solution = np.linalg.pinv(matrix) @ right
    return solution[..., 0] / columns[:, 0]


def _largest(array: np.ndarray, axis: int) -> np.ndarray:
    largest = abs(array).max(axis=axis, keepdims=True)
    return np.where(largest > 0, largest, 1)


def _sizes(uniform: Uniform) -> np.ndarray:
    return np.array([uniform.model.size_of(name) for name in uniform.model.species])


def _samples(uniform: Uniform) -> np.ndarray:
    sizes = _sizes(uniform)
    return sizes * 10 ** np.random.default_rng(1).uniform(-3, 3, (20 + 4 * len(sizes), len(sizes)))


def _self_made(uniform: Uniform) -> np.ndarray:
    """Which species stay absent once they are."""
    samples = _samples(uniform)
    without = samples * (1 - np.eye(samples.shape[1]))[:, None]
    return (np.einsum("isi->is", uniform.rates(without)) == 0).all(axis=1)


def _decades(uniform: Uniform) -> tuple[float, float]:
    """The powers of ten between which to look: a little beyond the numbers in the reactions and their inverses."""
    numbers = [1.0, *_sizes(uniform)]
    for formula in uniform.reactions.values():
        numbers += [node.value for node in formula.walk() if node.kind == "number"]
        numbers += [uniform.values[name] for name in formula.names if name in uniform.values]
    widest = min(max(abs(float(np.log10(abs(number)))) for number in numbers if number), 100)
    return -widest - 2, widest + 2
