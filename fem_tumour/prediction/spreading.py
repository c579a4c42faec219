"""The linear spreading speed: how fast a few cells spread into a tissue that has none.

About the state ahead of a front, the invaders obey dn/dt = D Laplace(n) + J n. An edge in the shape
exp(-lambda x) grows at the largest eigenvalue s of J + lambda^2 D, and so moves at s / lambda. The
linear spreading speed is the least such speed. For one species it is 2 sqrt(D J).
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.sparse.csgraph import connected_components

from fem_tumour.model.expression import Expression
from fem_tumour.model.system import Model
from fem_tumour.prediction.proliferation import in_species

# A diffusivity or a rate below this share of its size in the invaded tissue counts as zero.
_NEGLIGIBLE = 1e-6
_COMPLEX_STEP = 1e-60


class Spreading(NamedTuple):
    speed: float
    steepness: float
    """The lambda of the edge that moves at this speed."""


class NoSpreadingSpeed(Exception):
    """There is no linear spreading speed, or it is not known. The message says which, and why."""


def linear_spreading(
    model: Model, name: str, ahead: Mapping[str, float], sizes: Mapping[str, float]
) -> Spreading:
    """The linear spreading speed of a species.

    Args:
        model: Its model.
        name: The species.
        ahead: The constant parameters, and the species that are uniform and steady ahead of the
            front. Those that are absent there have the value 0.
        sizes: The largest value of each species.

    Raises:
        NoSpreadingSpeed: If there is none, or the linear equation has no constant coefficients.
    """
    invaders = _invading_with(model, name, ahead, sizes)
    rates = np.array([_growth_row(model, each, invaders, ahead, sizes) for each in invaders])
    diffusivities = np.array([_diffusivity(model, each, ahead, sizes) for each in invaders])

    growth = np.linalg.eigvals(rates).real.max()
    half_grown = {**ahead, name: sizes[name] / 2}
    typical_rate = abs(_reaction(model, name).evaluate(half_grown)) / sizes[name]
    if growth <= _NEGLIGIBLE * typical_rate:
        raise NoSpreadingSpeed(f"none: a little {name} does not grow ahead of the front")
    if not diffusivities.any():
        raise NoSpreadingSpeed(f"none: {name} does not diffuse ahead of the front")

    def speed(log_steepness: float) -> float:
        steepness = np.exp(log_steepness)
        matrix = rates + steepness**2 * np.diag(diffusivities)
        return np.linalg.eigvals(matrix).real.max() / steepness

    guess = np.log(growth / diffusivities.max()) / 2
    least = minimize_scalar(speed, bounds=(guess - 10, guess + 10), method="bounded")
    return Spreading(float(least.fun), float(np.exp(least.x)))


def _invading_with(
    model: Model, name: str, ahead: Mapping[str, float], sizes: Mapping[str, float]
) -> list[str]:
    """The species, and the absent ones that it both gives rise to and arises from."""
    _check_constant(f"the reaction of {name}", _reaction(model, name), ahead)
    absent = [each for each in model.species if ahead.get(each) == 0]

    def feeds(source: str, target: str) -> bool:
        reaction = _reaction(model, target)
        if not reaction.names <= ahead.keys():
            return source in reaction.names
        return _slope(reaction, source, ahead, sizes[source]) != 0

    links = np.array([[feeds(source, target) for source in absent] for target in absent])
    _, groups = connected_components(links, connection="strong")
    return [each for each, group in zip(absent, groups) if group == groups[absent.index(name)]]


def _growth_row(
    model: Model,
    name: str,
    invaders: list[str],
    ahead: Mapping[str, float],
    sizes: Mapping[str, float],
) -> list[float]:
    """The row of J for one invader."""
    reaction = _reaction(model, name)
    _check_constant(f"the reaction of {name}", reaction, ahead)
    row = [_slope(reaction, each, ahead, sizes[each]) for each in invaders]

    # Under a law such as Gompertz's, the rate goes on rising as the cells get fewer.
    own = row[invaders.index(name)]
    nearby = _slope(reaction, name, {**ahead, name: 1e-30 * sizes[name]}, sizes[name])
    if not np.isfinite(row).all() or own - nearby > 1e-3 * abs(own):
        raise NoSpreadingSpeed(f"none: the growth rate of {name} has no limit as it gets scarce")
    return row


def _diffusivity(
    model: Model, name: str, ahead: Mapping[str, float], sizes: Mapping[str, float]
) -> float:
    """Taxis adds nothing here: it is of second order where its signal is uniform."""
    species = model.species[name]
    keys = {key for key, _ in species.formulas() if not key.startswith("taxis.")}
    if species.steady:
        raise NoSpreadingSpeed(f"not worked out: {name} is a steady species")
    if keys - {"ceiling"} != {"diffusion", "reaction"}:
        raise NoSpreadingSpeed(f"not worked out: {name} has a velocity or a diffusion tensor")
    diffusion = in_species(model, species.diffusion)
    _check_constant(f"the diffusion of {name}", diffusion, ahead)

    diffusivity = float(diffusion.evaluate(ahead))
    invaded = {**ahead, **{each: size / 2 for each, size in sizes.items()}}
    typical = abs(diffusion.evaluate(invaded))
    if not np.isfinite(diffusivity):
        raise NoSpreadingSpeed(f"none: the diffusivity of {name} has no limit as it gets scarce")
    return diffusivity if diffusivity > _NEGLIGIBLE * typical else 0.0


def _reaction(model: Model, name: str) -> Expression:
    return in_species(model, model.species[name].reaction)


def _slope(formula: Expression, name: str, values: Mapping[str, float], size: float) -> float:
    """The derivative by a species, from a complex step."""
    step = _COMPLEX_STEP * (size or 1)
    stepped = {**values, name: np.complex128(values[name] + 1j * step)}
    return float(np.imag(formula.evaluate(stepped)) / step)


def _check_constant(what: str, formula: Expression, ahead: Mapping[str, float]) -> None:
    if names := ", ".join(sorted(formula.names - ahead.keys())):
        raise NoSpreadingSpeed(
            f"not worked out: {what} depends on {names}, "
            "and so is not known to be constant ahead of the front"
        )
