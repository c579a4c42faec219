"""The dispersion relation: how fast each Neumann mode grows about a uniform state."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fem_tumour.errors import InputError
from fem_tumour.stability.mode_unknowns import ModeUnknowns
from fem_tumour.stability.modes import Modes, ModeSource, peaks
from fem_tumour.stability.uniform import Uniform

_POINTS_PER_DECADE = 24
_BISECTIONS = 50


def rates_of(matrices: np.ndarray) -> np.ndarray:
    """The eigenvalues of each matrix, by falling real part.

    A real part that is only rounding becomes 0, so that a marginal state does not pass as stable.
    """
    rates = np.linalg.eigvals(matrices).astype(complex)
    rounding = 4e-15 * abs(rates).max(axis=-1, keepdims=True)
    rates.real[abs(rates.real) <= rounding] = 0
    return np.sort(rates, axis=-1)[..., ::-1]


@dataclass(frozen=True)
class Mode:
    """A perturbation in the shape phi, which goes as exp(growth t) cos(frequency t).

    Attributes:
        mu: The eigenvalue in -Laplace(phi) = mu phi: the square of the wavenumber.
        growth: Its rate of growth, which is negative if it decays.
        frequency: Its angular frequency, or 0 if it does not oscillate.
    """

    mu: float
    growth: float
    frequency: float

    @property
    def wavelength(self) -> float | None:
        """2 pi / sqrt(mu), or None for the uniform mode."""
        return 2 * math.pi / math.sqrt(self.mu) if self.mu else None

    @property
    def period(self) -> float | None:
        """2 pi / frequency, or None if the mode does not oscillate."""
        return 2 * math.pi / self.frequency if self.frequency else None


@dataclass(frozen=True, eq=False)
class Dispersion:
    """The dispersion relation about one uniform state. No method is collective.

    The amplitudes a of the mode with the eigenvalue mu obey da/dt = M a. The mode matrix (6.1) is
    M = jacobian - mu transport.

    Attributes:
        jacobian: (species, species): the derivatives of the reactions.
        transport: (species, species): the diffusivities, and minus each sensitivity times the
            level of the species that it moves.
        advection: None, unless a term carries a species along x. The mode exp(i k x), with
            k = sqrt(mu), then has -i k advection in its matrix too.
        unknowns: Which species are steady or well-mixed. The matrices have their rows, but the
            rates are those that are left once they are eliminated.

    Example:
        >>> import fem_tumour as ft
        >>> relation = ft.stability.dispersion(ft.TumourImmune(xi=20))
        >>> round(relation.mode(0).growth, 4)
        -0.3707
        >>> relation.fastest().growth > 0
        True
    """

    jacobian: np.ndarray
    transport: np.ndarray
    advection: np.ndarray | None = None
    unknowns: ModeUnknowns = ModeUnknowns()

    def matrix(self, mu: ArrayLike) -> np.ndarray:
        """Give the mode matrix (6.1).

        Args:
            mu: An eigenvalue of -Laplace, or an array of them.

        Returns:
            An array (..., species, species). It is real unless there is `advection`.
        """
        mu = np.asarray(mu, float)[..., None, None]
        matrix = self.jacobian - mu * self.transport
        if self.advection is None:
            return matrix
        return matrix - 1j * np.sqrt(mu) * self.advection

    def rates(self, mu: ArrayLike) -> np.ndarray:
        """Give the eigenvalues of the mode matrix.

        Args:
            mu: An eigenvalue of -Laplace, or an array of them.

        Returns:
            An array (..., species) of complex rates, by falling real part. A steady species has
            none. A compartment has one in the uniform mode, and -inf in any other.
        """
        matrices = self.matrix(mu)
        if not self.unknowns.well_mixed:
            return rates_of(self.unknowns.reduced(matrices, is_uniform=False))

        of_uniform_mode = rates_of(self.unknowns.reduced(self.jacobian, is_uniform=True))
        rates = np.full((*matrices.shape[:-2], len(of_uniform_mode)), -np.inf, complex)
        reduced = self.unknowns.reduced(matrices, is_uniform=False)
        if count := reduced.shape[-1]:
            rates[..., :count] = rates_of(reduced)
        rates[np.equal(mu, 0)] = of_uniform_mode
        return rates

    def growth(self, mu: ArrayLike) -> np.ndarray:
        """Give the rate of growth, the paper's omega (6.2).

        Args:
            mu: An eigenvalue of -Laplace, or an array of them.

        Returns:
            The largest real part of the rates, in the shape of `mu`.
        """
        return self.rates(mu)[..., 0].real

    def mode(self, mu: float) -> Mode:
        """Describe one mode.

        Args:
            mu: Its eigenvalue of -Laplace.

        Returns:
            The mode, with the growth and the frequency of its leading rate.
        """
        rate = self.rates(mu)[0]
        return Mode(float(mu), float(rate.real), abs(float(rate.imag)))

    def fastest(self, domain: ModeSource | Modes = None) -> Mode:
        """Find the dominant mode.

        Args:
            domain: A domain, an array of eigenvalues, or None for all real wavenumbers.

        Returns:
            The mode that grows fastest, or decays slowest. It may be the uniform one.
        """
        modes = domain if isinstance(domain, Modes) else Modes(domain)
        uniform = self.mode(0)
        clearly_faster = uniform.growth + 1e-12 * abs(uniform.growth)
        best = modes.best(self.growth, self.grid, floor=clearly_faster)
        return self.mode(best[0]) if best else uniform

    @cached_property
    def bands(self) -> list[tuple[float, float]]:
        """The ranges of mu that grow. The last ends at infinity if nothing damps short waves."""
        # A marginal uniform mode, as of a conserved total, belongs to the band just above it.
        zero = [0.0] if self.growth(0) else []
        summits = [mu for mu, _ in peaks(self.growth, self.grid, 0)]
        points = np.sort([*zero, *self.grid, *summits])
        grows = self.growth(points) > 0

        before_edge = np.flatnonzero(grows[1:] != grows[:-1])
        edges = self._bisected(points[before_edge], points[before_edge + 1], grows[before_edge])
        if grows[0]:
            edges.insert(0, 0.0)
        if grows[-1]:
            edges.append(math.inf)
        return list(zip(edges[::2], edges[1::2]))

    @property
    def band_end(self) -> float:
        """The highest finite edge of a band, or 0."""
        edges = [edge for band in self.bands for edge in band]
        return max([0.0, *filter(math.isfinite, edges)])

    @cached_property
    def grid(self) -> np.ndarray:
        """Values of mu that reach well past each balance of a reaction with transport."""
        # Only quantities that do not depend on the species' units set the scales.
        rates = _sizes(np.linalg.eigvals(self.jacobian), self.jacobian.diagonal())
        # A well-mixed species has no transport, and needs none to damp its short waves.
        local = np.delete(np.arange(len(self.transport)), self.unknowns.well_mixed)
        spreading = np.linalg.eigvals(self.transport[np.ix_(local, local)])
        is_damped = bool((spreading.real > 0).all())
        if is_damped:
            diffusivities = _sizes(spreading)
        else:
            diffusivities = _sizes(spreading, self.transport * self.jacobian.T / rates.max())

        low = 1e-4 * rates.min() / diffusivities.max()
        if not self.growth(0):
            # The first modes to grow may then be the longest, without limit.
            low *= 1e-3

        high = (1e2 if is_damped else 1e4) * rates.max() / diffusivities.min()
        if is_damped:
            high = self._past_the_band(high)
        return np.geomspace(low, high, math.ceil(_POINTS_PER_DECADE * math.log10(high / low)))

    def _past_the_band(self, mu: float) -> float:
        """Raise mu until the growth is negative and falling. Strong taxis carries a band far."""
        for _ in range(12):
            inner, outer = self.growth([mu / 2, mu])
            if outer < min(inner, 0):
                break
            mu *= 10
        return mu

    def _bisected(self, low: np.ndarray, high: np.ndarray, grows_at_low: np.ndarray) -> list[float]:
        """The value of mu between each `low` and `high` at which the growth changes its sign."""
        if not len(low):
            return []
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_like_low = (self.growth(middle) > 0) == grows_at_low
            low = np.where(is_like_low, middle, low)
            high = np.where(is_like_low, high, middle)
        return low.tolist()


def linearised(uniform: Uniform, state: np.ndarray) -> Dispersion:
    """The dispersion relation about one state. It refuses terms that make no sense there."""
    jacobian = uniform.jacobian(state)
    transport, advection = uniform.flux_matrices(state)

    values = dict(zip(uniform.model.species, state.tolist()))
    where = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
    for matrix in (jacobian, transport, advection):
        if matrix is not None and not (abs(matrix) < 1e100).all():
            raise InputError(
                f"the model's terms are not finite at the state {where}. "
                "Check the parameters and divisions."
            )
    for name, species in uniform.model.species.items():
        diffusivity = species.diffusion.evaluate(uniform.values | values)
        if diffusivity < 0:
            raise InputError(
                f"species.{name}.diffusion is {diffusivity:g} at the state {where}. "
                "It cannot be negative."
            )
    return Dispersion(jacobian, transport, advection, ModeUnknowns.of(uniform.model))


def _sizes(*arrays: np.ndarray) -> np.ndarray:
    """The magnitudes that are more than rounding, or 1 if there is none."""
    sizes = np.concatenate([abs(array).ravel() for array in arrays])
    return sizes[sizes > 1e-14 * sizes.max()] if sizes.max() > 1e-100 else np.ones(1)
