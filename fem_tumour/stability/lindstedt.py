"""A pattern near its onset, as a power series in its height epsilon (Poincaré-Lindstedt).

    c = state + epsilon c1 + epsilon^2 c2 + ...
    parameter / onset - 1 = epsilon s1 + epsilon^2 s2 + ...
    frequency = omega0 + epsilon omega1 + epsilon^2 omega2 + ...

c1 is the pattern's waves times the critical eigenvector. At the order n, each harmonic of c_n
solves a linear system with its own mode matrix (6.1). That of the critical waves is singular, and
has a solution only for the right s and omega of the order n - 1.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fem_tumour.stability.branch_scope import NoBranch
from fem_tumour.stability.critical_point import CriticalPoint
from fem_tumour.stability.power_series import Series
from fem_tumour.stability.wave_patterns import Pattern

_NEUTRAL = 1e-6
"""The critical mode's growth rate is below this share of the typical rate."""
ROUNDING = 1e-10
"""A rate below this share of the typical one counts as 0."""


@dataclass(frozen=True, eq=False)
class Expansion:
    """The series of one pattern. Each array begins with the order 0."""

    vector: np.ndarray
    """The critical eigenvector, in the scaled species."""
    shifts: np.ndarray
    """s_n."""
    frequencies: np.ndarray
    """omega_n."""
    heights: np.ndarray
    """(orders, species): about the largest departure of c_n from the moving uniform state."""
    growth_slope: float
    """The derivative of the critical mode's growth rate by s."""
    state_slope: np.ndarray
    """The derivative of the scaled uniform state by s."""
    nearest_kink: float
    """The epsilon at which a formula first switches."""
    typical_rate: float

    @property
    def quadratic(self) -> float:
        """a in d(epsilon)/dt = growth epsilon + a epsilon^2 - g epsilon^3, or 0 if negligible."""
        # The critical wavenumber of a tissue without bounds has only half of the digits.
        is_negligible = self.shifts[1] ** 2 < ROUNDING * abs(self.shifts[2])
        return 0.0 if is_negligible else -self._balanced_growth(1)

    @property
    def saturation(self) -> float:
        """g in that equation, or 0 if it is rounding."""
        return self._balanced_growth(2)

    def _balanced_growth(self, order: int) -> float:
        rate = float(self.shifts[order] * self.growth_slope)
        return rate if abs(rate) > ROUNDING * self.typical_rate else 0.0


def expand(point: CriticalPoint, pattern: Pattern, order: int) -> Expansion:
    """The series, with the equations met up to `order` and so with s up to `order - 1`."""
    with np.errstate(all="ignore"):
        return _Hierarchy(point, pattern, order).solved()


def _at(harmonic: Iterable[int]) -> tuple[slice | int, ...]:
    """The index of one harmonic of every species."""
    return (slice(None), *harmonic)


class _Hierarchy:
    """The equations of each order, for the Fourier coefficients over the pattern's phases."""

    def __init__(self, point: CriticalPoint, pattern: Pattern, order: int) -> None:
        self.point = point
        self.pattern = pattern
        self.order = order

        # So many samples of each phase alias nothing onto a harmonic that is used.
        samples = 2 * order - 1
        phases = len(pattern.turns)
        self.shape = (samples,) * phases
        self.phase_axes = tuple(range(-phases, 0))
        whole_numbers = np.fft.ifftshift(np.arange(1 - order, order))
        harmonics = np.stack(np.meshgrid(*[whole_numbers] * phases, indexing="ij"))
        # (axes, *shape)
        self.wavevectors = np.tensordot(pattern.wavevectors.T, harmonics, 1)
        self.turns = np.tensordot(pattern.turns, harmonics, 1)
        self.mu = (self.wavevectors**2).sum(axis=0)

        self.wave = pattern.waves[0]
        self.mean = (0,) * phases
        self.typical_rate = point.typical_rate(self.mu[self.wave])
        self.frequency, self.right, self.left = self._critical_mode()
        self.driven = self._driven_harmonics()
        self.inverses = self._inverses()
        self.nearest_kink = np.inf

    def solved(self) -> Expansion:
        # (orders, species, *shape)
        fields = np.zeros((self.order + 1, len(self.right), *self.shape), complex)
        shifts = np.zeros(self.order + 1)
        frequencies = np.zeros(self.order + 1)
        frequencies[0] = self.frequency
        for wave in self.pattern.waves:
            fields[1][_at(wave)] = self.right
            fields[1][_at(-np.array(wave))] = self.right.conj()

        state_slope, rate_slope = self._slopes(fields[:3])
        departures = fields.copy()
        for n in range(2, self.order + 1):
            residual = self._residual(fields[: n + 1], shifts, frequencies)
            imbalance = self.left @ residual[_at(self.wave)]
            if n == 2:
                self._check_smooth()
            if abs(imbalance) > 1e-3 * ROUNDING * self.typical_rate:
                shifts[n - 1] = -imbalance.real / rate_slope.real
                frequencies[n - 1] = (imbalance + shifts[n - 1] * rate_slope).imag
                fields[n - 1][_at(self.mean)] += shifts[n - 1] * state_slope
                if n < self.order:
                    residual = self._residual(fields[: n + 1], shifts, frequencies)
            if n < self.order:
                fields[n] = departures[n] = self._response(residual)

        return Expansion(
            vector=self.right,
            shifts=shifts[:-1],
            frequencies=frequencies[:-1],
            heights=abs(self._sampled(departures[:-1])).max(axis=self.phase_axes),
            growth_slope=rate_slope.real,
            state_slope=state_slope,
            nearest_kink=self.nearest_kink,
            typical_rate=self.typical_rate,
        )

    def _matrices(self, mu: np.ndarray) -> np.ndarray:
        """The mode matrices. Conserved totals cannot change, so any decay may be given to them."""
        matrices = self.point.dispersion.matrix(mu)
        if np.any(mu == 0):
            matrices[mu == 0] -= self.typical_rate * self.point.conserved
        return matrices

    def _critical_mode(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The frequency, and the right and left eigenvectors, whose product is 1."""
        (matrix,) = self._matrices(np.array([self.mu[self.wave]]))
        rates, vectors = np.linalg.eig(matrix)
        leading = np.lexsort((rates.imag, rates.real))[-1]
        rate, right = complex(rates[leading]), vectors[:, leading]
        is_neutral = abs(rate.real) <= _NEUTRAL * self.typical_rate
        if not is_neutral or bool(rate.imag) != self.pattern.oscillates:
            raise NoBranch("no single mode is neutral at the onset")

        rates, vectors = np.linalg.eig(matrix.T)
        left = vectors[:, abs(rates - rate).argmin()]
        if np.count_nonzero(abs(rates - rate) <= 1e3 * ROUNDING * self.typical_rate) > 1:
            raise NoBranch("two rates of the critical mode vanish together")
        return rate.imag, right, left / (left @ right)

    def _driven_harmonics(self) -> np.ndarray:
        """A mask of the sums of fewer than `order` waves."""
        driven = np.zeros(self.shape, bool)
        driven[self.mean] = True
        steps = [sign * np.array(wave) for wave in self.pattern.waves for sign in (1, -1)]
        for _ in range(self.order - 1):
            driven |= np.any([np.roll(driven, step, self.phase_axes) for step in steps], axis=0)
        return driven

    def _inverses(self) -> np.ndarray:
        """(*shape, species, species): from what drives each harmonic to its response."""
        size = len(self.right)
        operators = np.zeros((*self.shape, size, size), complex)
        rotation = 1j * self.frequency * self.turns[self.driven, None, None] * np.eye(size)
        operators[self.driven] = rotation - self._matrices(self.mu[self.driven])

        # The critical waves are all in c1, so later orders get no part along the eigenvector.
        projection = self.typical_rate * np.outer(self.right, self.left)
        for wave in self.pattern.waves:
            operators[wave] += projection
            operators[*np.negative(wave)] += projection.conj()

        if abs(np.linalg.eigvals(operators[self.driven])).min() <= ROUNDING * self.typical_rate:
            raise NoBranch("the critical mode drives a harmonic that is neutral too")
        operators[self.driven] = np.linalg.inv(operators[self.driven])
        return operators

    def _response(self, residual: np.ndarray) -> np.ndarray:
        return np.einsum("...ij,j...->i...", self.inverses, residual)

    def _slopes(self, fields: np.ndarray) -> tuple[np.ndarray, complex]:
        """The derivatives by s of the uniform state and of the critical mode's complex rate."""
        still = np.zeros(3)
        unit_shift = np.array([0.0, 1, 0])
        state_slope = self._response(self._residual(0 * fields[:2], unit_shift, still))
        moved = fields.copy()
        moved[1] += state_slope
        change = self._residual(moved, unit_shift, still) - self._residual(fields, still, still)
        rate_slope = complex(self.left @ change[_at(self.wave)])
        if abs(rate_slope.real) <= 10 * ROUNDING * self.typical_rate:
            raise NoBranch("a relative change of the parameter does not move the growth rate")
        return state_slope[_at(self.mean)].real, rate_slope

    def _check_smooth(self) -> None:
        if self.nearest_kink < 1e-7:
            raise NoBranch("a formula has a kink or a jump at the uniform state")

    def _residual(
        self, fields: np.ndarray, shifts: np.ndarray, frequencies: np.ndarray
    ) -> np.ndarray:
        """(species, *shape): div(B grad c) + f - dc/dt, at the highest order in `fields`."""
        n = len(fields) - 1
        departures = [Series(values) for values in self._sampled(fields.swapaxes(0, 1))]
        shift = Series(shifts[: n + 1].reshape(-1, *[1] * len(self.shape)))
        terms = self.point.terms(departures, shift if shifts.any() else 0.0)
        if not shifts.any():
            self.nearest_kink = terms.nearest_kink

        # (orders, species, axes, *shape). A uniform B acts on c_n alone, which is still 0.
        gradients = self._sampled(1j * self.wavevectors * fields[:n, :, None])
        fluxes = np.zeros(gradients.shape[1:])
        for i, j, entry in terms.transport:
            if isinstance(entry, Series):
                fluxes[i] += (entry.terms[:0:-1, None] * gradients[:, j]).sum(axis=0)
        reactions = np.zeros(fields.shape[1:])
        for i, reaction in enumerate(terms.reactions):
            if isinstance(reaction, Series):
                reactions[i] = reaction.terms[n]

        divergence = (1j * self.wavevectors * self._harmonics(fluxes)).sum(axis=1)
        change = 1j * self.turns * np.tensordot(frequencies[n::-1], fields, 1)
        residual = divergence + self._harmonics(reactions) - change
        if not np.isfinite(residual).all():
            raise NoBranch("a formula is not smooth at the uniform state")
        return residual

    def _sampled(self, harmonics: np.ndarray) -> np.ndarray:
        return np.fft.ifftn(harmonics, axes=self.phase_axes, norm="forward").real

    def _harmonics(self, samples: np.ndarray) -> np.ndarray:
        return np.fft.fftn(samples, axes=self.phase_axes, norm="forward")
