"""The onset: the first value of a parameter at which a mode grows."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.model.expression import symbol
from fem_tumour.model.system import Model
from fem_tumour.stability.hurwitz import thresholds
from fem_tumour.stability.linear import Dispersion, Mode, linearised
from fem_tumour.stability.modes import Modes
from fem_tumour.stability.root_finding import followed
from fem_tumour.stability.search import Search
from fem_tumour.stability.states import Equilibrium
from fem_tumour.stability.uniform import Uniform


@dataclass(frozen=True)
class Onset(Mode):
    """The mode that grows first, and the `value` of the `parameter` at which it starts to."""

    parameter: str
    value: float
    kind: str
    """`oscillatory` or `stationary`; or `diffusion`, where a mode grows from the start without any taxis."""
    at_start: bool
    """Whether modes grow at the start of the range already. The mode is then the fastest one there."""
    state: tuple[float, ...]
    """The uniform state at that value."""


@dataclass(frozen=True)
class Path:
    """The values of a parameter along which to look."""

    parameter: str
    start: float = 0.0
    end: float = math.inf


def taxis_parameter(model: Model) -> str:
    return "chi" if model.units else "xi"


def path_of(model: Model, search: Search) -> Path | None:
    """None where the search names no parameter and the model has no xi."""
    uniform, usual = Uniform(model), taxis_parameter(model)
    name = search.parameter or usual
    if name == "xi" and name not in model.parameters and search.range is None and model.units:
        name = usual
    if search.parameter is None and not uniform.enters(
        name, (uniform.reactions | uniform.movements).values()
    ):
        if search.range:
            raise InputError(
                f"stability.range needs stability.parameter, since the model does not use {usual}."
            )
        return None
    uniform.check_parameter(name, search.range or 0, "stability.parameter")
    if search.range is None and name != usual:
        raise InputError(
            f"stability.parameter = {name!r} needs stability.range = [from, to]. Only {usual} has its own."
        )
    return Path(name, *search.range or ())


def with_a_value(uniform: Uniform, path: Path) -> Uniform:
    """A parameter such as xi = "1.4 * xi_c" has no value until its onset is known. It is then put at the start."""
    return (
        uniform
        if path.parameter in uniform.values
        else uniform.changed({path.parameter: path.start})
    )


def find_onset(
    uniform: Uniform,
    equilibrium: Equilibrium,
    path: Path,
    modes: Modes,
    unbounded: Onset | None = None,
) -> Onset | None:
    """None where the state is not stable without space, or nothing on the path destabilises it.

    No domain's onset comes before that over all wavenumbers, so an `unbounded` onset that is known saves work.
    """
    uniform.check_all()
    if not equilibrium.attracts:
        return None
    entry = _taxis_entry(uniform, path.parameter)
    if entry is None:
        return _scanned(
            uniform, equilibrium.vector, path, modes, unbounded.value if unbounded else path.start
        )
    return _closed_form(uniform, equilibrium.vector, path, modes, *entry)


def thresholds_of(
    uniform: Uniform, state: np.ndarray, mu: np.ndarray
) -> dict[str, np.ndarray] | None:
    """The xi at which each mode turns `oscillatory` and `stationary`, or None where there is no closed form."""
    parameter = taxis_parameter(uniform.model)
    if (entry := _taxis_entry(uniform, parameter)) is None:
        return None
    matrix = linearised(uniform.changed({parameter: 0.0}), state).matrix(mu)
    return dict(
        zip(("oscillatory", "stationary"), thresholds(matrix, *entry, state[entry[0]] * mu))
    )


def _taxis_entry(uniform: Uniform, parameter: str) -> tuple[int, int] | None:
    """Where the parameter stands in the mode matrix, if it is one sensitivity of three species and nothing else."""
    names = list(uniform.model.species)
    uses = [
        f
        for f in (uniform.reactions | uniform.movements).values()
        if uniform.enters(parameter, [f])
    ]
    if len(names) == 3 and uses == [symbol(parameter)]:
        for name, species in uniform.model.species.items():
            for signal, sensitivity in species.taxis.items():
                if sensitivity == uses[0] and signal != name:
                    return names.index(name), names.index(signal)
    return None


def _closed_form(
    uniform: Uniform, state: np.ndarray, path: Path, modes: Modes, row: int, column: int
) -> Onset | None:
    first = linearised(uniform.changed({path.parameter: path.start}), state)
    if growing := _growing(first, modes):
        return _onset(growing, path.parameter, path.start, state, first)
    direction, length = math.copysign(1, path.end - path.start), abs(path.end - path.start)

    def nearness(kind: int) -> Callable[[np.ndarray], np.ndarray]:
        return lambda mu: (
            -thresholds(first.matrix(mu), row, column, direction * state[row] * mu)[kind]
        )

    best = None
    for kind in range(2):
        if found := modes.best(nearness(kind), first.grid, floor=-length):
            best, length = (found[0], kind), -found[1]
    if best is None:
        return None
    value = path.start + direction * length
    frequency = linearised(uniform.changed({path.parameter: value}), state).mode(best[0]).frequency
    return _onset(
        Mode(best[0], 0.0, frequency if best[1] == 0 else 0.0), path.parameter, value, state
    )


def _scanned(
    uniform: Uniform, state: np.ndarray, path: Path, modes: Modes, earliest: float
) -> Onset | None:
    """Step along the path with the state, and bisect the first step over which a mode starts to grow."""
    name, values = path.parameter, _stations(uniform.model, path)
    states = np.broadcast_to(followed(uniform, state, {name: values}), (len(values), len(state)))
    exists = np.isfinite(states).all(axis=1)
    if not exists.any():
        return None

    def relation(value: float, at: np.ndarray) -> Dispersion:
        return linearised(uniform.changed({name: value}), at)

    def last_good(
        good: float, at: np.ndarray, bad: float, stable: bool
    ) -> tuple[float, np.ndarray, Mode | None]:
        """The last value at which the state exists and, if asked, is `stable`; and the mode that grows just beyond."""
        beyond = None
        for _ in range(44):
            middle = (good + bad) / 2
            there = followed(uniform.changed({name: good}), at, {name: middle}, finest=0.1)
            if np.isnan(there).any():
                bad, beyond = middle, None
            elif stable and (growing := _growing(relation(middle, there), modes)):
                bad, beyond = middle, growing
            else:
                good, at = middle, there
        return good, at, beyond

    begin = int(exists.argmax())
    value, at = float(values[begin]), states[begin]
    if growing := _growing(relation(value, at), modes):
        if begin:
            value, at, _ = last_good(value, at, values[begin - 1], stable=False)
        return _onset(
            _growing(relation(value, at), modes) or growing, name, value, at, relation(value, at)
        )
    for i in range(begin + 1, len(values)):
        if exists[i] and abs(values[i] - path.start) < abs(earliest - path.start):
            continue
        if not exists[i] or (growing := _growing(relation(values[i], states[i]), modes)):
            value, at, beyond = last_good(values[i - 1], states[i - 1], values[i], stable=True)
            if mode := beyond or growing:
                return _onset(
                    Mode(mode.mu, 0.0, relation(value, at).mode(mode.mu).frequency), name, value, at
                )
            # A state that ends by meeting another has a rate of 0 there. One that runs off to infinity has no onset.
            rates = abs(relation(value, at).rates(0))
            meets = rates.min() < 1e-3 * abs(relation(values[i - 1], states[i - 1]).rates(0)).max()
            return (
                _onset(Mode(0.0, 0.0, 0.0), name, value, at)
                if meets and value != values[i]
                else None
            )
    return None


def _stations(model: Model, path: Path) -> np.ndarray:
    if math.isinf(path.end):
        size = 1.0
        if model.units and {"r", "L", "eta"} <= model.constants.keys():
            size = model.constants["r"] * model.constants["L"] ** 2 / model.constants["eta"]
        return np.append(0, size * np.geomspace(1e-6, 1e9, 121))
    low, high = sorted((path.start, path.end))
    values = np.linspace(low, high, 101)
    if low >= 0 and high > 10 * low:
        values = np.union1d(values, np.geomspace(max(low, 1e-6 * high), high, 61))
    return values if path.start < path.end else values[::-1]


def _growing(dispersion: Dispersion, modes: Modes) -> Mode | None:
    """The fastest mode, if it grows."""
    uniform = dispersion.mode(0)
    best = modes.best(dispersion.growth, dispersion.grid, floor=max(uniform.growth, 0))
    return dispersion.mode(best[0]) if best else uniform if uniform.growth > 0 else None


def _onset(
    mode: Mode, parameter: str, value: float, state: np.ndarray, start: Dispersion | None = None
) -> Onset:
    """`start` is the dispersion relation at the start of the range, where modes grow there already."""
    kind = "oscillatory" if mode.frequency else "stationary"
    if (
        start
        and start.growth(0) <= 0
        and not (start.transport - np.diag(start.transport.diagonal())).any()
    ):
        kind = "diffusion"
    at_start = start is not None
    return Onset(
        mode.mu,
        mode.growth,
        mode.frequency,
        parameter,
        float(value),
        kind,
        at_start,
        tuple(state.tolist()),
    )
