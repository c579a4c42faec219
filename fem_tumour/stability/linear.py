"""The dispersion relation: how fast each Neumann mode grows about a uniform state."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.stability.modes import Modes, peaks
from fem_tumour.stability.uniform import Uniform

_PER_DECADE = 24


def rates_of(matrices: np.ndarray) -> np.ndarray:
    """Eigenvalues by falling real part. A real part that is only rounding becomes 0, so that marginal is not stable."""
    rates = np.linalg.eigvals(matrices).astype(complex)
    rates.real[abs(rates.real) <= 4e-15 * abs(rates).max(axis=-1, keepdims=True)] = 0
    return np.sort(rates, axis=-1)[..., ::-1]


@dataclass(frozen=True)
class Mode:
    """A perturbation with -Laplace(phi) = mu phi, which goes as exp(growth t) cos(frequency t)."""

    mu: float
    growth: float
    frequency: float

    @property
    def wavelength(self) -> float | None:
        return 2 * math.pi / math.sqrt(self.mu) if self.mu else None

    @property
    def period(self) -> float | None:
        return 2 * math.pi / self.frequency if self.frequency else None


@dataclass(frozen=True, eq=False)
class Dispersion:
    """The amplitudes of the mode with eigenvalue mu obey a' = (jacobian - mu transport) a."""

    jacobian: np.ndarray
    transport: np.ndarray

    def matrix(self, mu: Any) -> np.ndarray:
        return self.jacobian - np.asarray(mu, float)[..., None, None] * self.transport

    def rates(self, mu: Any) -> np.ndarray:
        """(..., species): the complex rates of each mode, by falling real part."""
        return rates_of(self.matrix(mu))

    def growth(self, mu: Any) -> np.ndarray:
        return self.rates(mu)[..., 0].real

    def mode(self, mu: float) -> Mode:
        rate = self.rates(mu)[0]
        return Mode(float(mu), float(rate.real), abs(float(rate.imag)))

    def fastest(self, domain: Any = None) -> Mode:
        """The dominant mode of a domain, of an array of eigenvalues, or of all real wavenumbers. It may be uniform."""
        modes = domain if isinstance(domain, Modes) else Modes(domain)
        uniform = self.mode(0)
        best = modes.best(
            self.growth, self.grid, floor=uniform.growth + 1e-12 * abs(uniform.growth)
        )
        return self.mode(best[0]) if best else uniform

    @cached_property
    def bands(self) -> list[tuple[float, float]]:
        """The ranges of mu that grow. The last ends at infinity where nothing damps the shortest waves."""
        # A marginal uniform mode, as of a conserved total, belongs to the band that starts just above it.
        zero = [0.0] if self.growth(0) else []
        points = np.sort([*zero, *self.grid, *(mu for mu, _ in peaks(self.growth, self.grid, 0))])
        grows = self.growth(points) > 0
        changes = np.flatnonzero(grows[1:] != grows[:-1])
        low, high = points[changes], points[changes + 1]
        for _ in range(50 if len(changes) else 0):
            middle = (low + high) / 2
            before = (self.growth(middle) > 0) == grows[changes]
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        edges = [0.0] * int(grows[0]) + low.tolist() + [math.inf] * int(grows[-1])
        return list(zip(edges[::2], edges[1::2]))

    @property
    def band_end(self) -> float:
        """The highest finite edge of a band, or 0."""
        return max([0.0, *(edge for band in self.bands for edge in band if edge < math.inf)])

    @cached_property
    def grid(self) -> np.ndarray:
        """Values of mu that reach well past every balance of a reaction with a movement, on either side."""
        # Only quantities that do not depend on the species' units set the scales.
        rates = _sizes(np.linalg.eigvals(self.jacobian), self.jacobian.diagonal())
        spreading = np.linalg.eigvals(self.transport)
        damped = bool((spreading.real > 0).all())
        speeds = (
            _sizes(spreading)
            if damped
            else _sizes(spreading, self.transport * self.jacobian.T / rates.max())
        )
        low, high = (
            1e-4 * rates.min() / speeds.max(),
            (1e2 if damped else 1e4) * rates.max() / speeds.min(),
        )
        if not self.growth(0):
            # The first modes to grow may then be the longest, without limit.
            low *= 1e-3
        # Strong taxis carries the band further, but diffusion ends it.
        for _ in range(12 if damped else 0):
            inner, outer = self.growth([high / 2, high])
            if outer < min(inner, 0):
                break
            high *= 10
        return np.geomspace(low, high, math.ceil(_PER_DECADE * math.log10(high / low)))


def linearised(uniform: Uniform, state: np.ndarray) -> Dispersion:
    jacobian, transport = uniform.jacobian(state), uniform.transport(state)
    values = dict(zip(uniform.model.species, state.tolist()))
    where = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
    if not (abs(jacobian) < 1e100).all() or not (abs(transport) < 1e100).all():
        raise InputError(
            f"the model's terms are not finite at the state {where}. Check the parameters and divisions."
        )
    for name, species in uniform.model.species.items():
        if (diffusion := species.diffusion.evaluate(uniform.values | values)) < 0:
            raise InputError(
                f"species.{name}.diffusion is {diffusion:g} at the state {where}. It cannot be negative."
            )
    return Dispersion(jacobian, transport)


def _sizes(*arrays: np.ndarray) -> np.ndarray:
    """The magnitudes that are more than rounding, or 1 if there is none."""
    sizes = np.concatenate([abs(array).ravel() for array in arrays])
    return sizes[sizes > 1e-14 * sizes.max()] if sizes.max() > 1e-100 else np.ones(1)
