"""The noise of the measurements, and the likelihood of a prediction under it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import xlogy

from fem_tumour.studies.fit.trial import Trial

type NoiseKind = Literal["absolute", "relative", "counting"]

# An estimated noise is at least this share of the measurements' size. Below it, the likelihood
# would follow the errors of the time steps.
_LEAST_NOISE = 1e-5
# A prediction of zero counts as this share of a measurement, or of one cell. So it is very
# unlikely, and not impossible.
_NEXT_TO_NOTHING = 1e-6


@dataclass(frozen=True, eq=False)
class NoiseGroup:
    """Measurements whose noise is of one kind and one size."""

    rows: np.ndarray
    """Their places among all measurements."""
    measured: np.ndarray
    kind: NoiseKind = "absolute"
    sigma: float | None = None
    """None if it is estimated. It is 1 for counts."""

    def misses(self, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What has the standard deviation sigma, and its derivative by the prediction.

        That is a difference, the logarithm of a ratio, or Poisson's deviance residual.
        """
        predicted = predicted[self.rows]
        if self.kind == "absolute":
            return predicted - self.measured, np.ones(len(predicted))

        if self.kind == "relative":
            ratio = (np.maximum(predicted, 0) / self.measured) + _NEXT_TO_NOTHING
            return np.log(ratio / (1 + _NEXT_TO_NOTHING)), (predicted > 0) / (ratio * self.measured)

        counts = self.measured
        mean = np.maximum(predicted, 0) + _NEXT_TO_NOTHING
        squares = 2 * np.maximum(mean - counts + xlogy(counts, counts / mean), 0)
        miss = np.sign(mean - counts) * np.sqrt(squares)
        slope = np.divide(1 - counts / mean, miss, out=mean**-0.5, where=squares > 1e-8)
        return miss, slope

    @property
    def least_noise(self) -> float:
        size = 1.0 if self.kind == "relative" else np.sqrt(np.mean(self.measured**2))
        return _LEAST_NOISE * (float(size) or 1.0)

    def noise(self, misses: np.ndarray) -> float:
        """The given sigma, or else the likeliest."""
        return self.sigma or float(np.sqrt(np.mean(misses**2) + self.least_noise**2))

    def deviance(self, misses: np.ndarray) -> float:
        """Chi-squared, or with an estimated sigma N ln(sum of squares) and a constant."""
        if self.sigma:
            return float(misses @ misses) / self.sigma**2
        return len(misses) * (1 + 2 * float(np.log(self.noise(misses) / self.least_noise)))


def standardised(
    groups: Sequence[NoiseGroup], predicted: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The residuals in units of the noise, their derivatives by the predictions, and the deviance.

    An estimated noise counts as fixed in the derivatives. The gradient of the deviance is exact all
    the same, since that noise is the likeliest.
    """
    residuals = np.zeros(len(predicted))
    weights = np.zeros(len(predicted))
    deviance = 0.0
    for group in groups:
        misses, slopes = group.misses(predicted)
        noise = group.noise(misses)
        residuals[group.rows] = misses / noise
        weights[group.rows] = slopes / noise
        deviance += group.deviance(misses)
    return residuals, weights, deviance


def trial_of(
    groups: Sequence[NoiseGroup], point: np.ndarray, predicted: np.ndarray, derivatives: np.ndarray
) -> Trial | None:
    """`derivatives` are by the positions in the cube. None if any number is not finite."""
    with np.errstate(all="ignore"):
        residuals, weights, deviance = standardised(groups, predicted)
        jacobian = weights[:, None] * derivatives
        if not np.isfinite(deviance + np.sum(jacobian**2)):
            return None
    return Trial.of(point, deviance, residuals, jacobian)
