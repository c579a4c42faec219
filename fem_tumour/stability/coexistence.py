"""Every uniform equilibrium (5.1) of the paper's model, from its nondimensional parameters."""

from collections.abc import Mapping

import numpy as np

from fem_tumour.stability.polynomial_roots import roots_in_unit_interval

_REACTION_PARAMETERS = ("sigma0", "sigma1", "delta", "beta", "alpha", "gamma", "ell")


def boundary_states(groups: Mapping[str, float]) -> list[np.ndarray]:
    """The states (u, v, w) that lack a species.

    The tumour-free state E_0 (5.2) always exists. The immune-free state (Remark 5.4) exists where
    nothing supplies effector cells.
    """
    sigma0, sigma1, delta, _, alpha, _, ell = (groups[name] for name in _REACTION_PARAMETERS)
    states = [np.array([0, sigma0 / delta, 0])]
    if sigma0 == 0 and sigma1 * alpha == 0:
        states.append(np.array([1, 0, alpha / ell]))
    return states


def coexistence_states(groups: Mapping[str, float | np.ndarray]) -> np.ndarray:
    """The states (u*, v*, w*) of Proposition 5.3, in which u* is a root of F in (0, 1).

    The groups may be arrays. The result is (..., 4, 3): up to four states, rising in u*, then NaN.
    """
    arrays = np.broadcast_arrays(
        *(np.asarray(groups[name], float) for name in _REACTION_PARAMETERS)
    )
    shape = arrays[0].shape
    sigma0, sigma1, delta, beta, alpha, gamma, ell = (array.ravel() for array in arrays)

    with np.errstate(all="ignore"):
        # F (5.7) times the positive factor ell (1 + w) is the quartic b (ell + q) + sigma1 q, with
        #   b(u) = sigma0 - (delta + beta u)(1 - u) = b0 + b1 u + b2 u^2,
        #   q(u) = ell w(u) = q1 u + q2 u^2, by (5.8).
        b0, b1, b2 = sigma0 - delta, delta - beta, beta
        q1, q2 = alpha + gamma, -gamma
        quartic = [
            b0 * ell,
            b1 * ell + (b0 + sigma1) * q1,
            b2 * ell + b1 * q1 + (b0 + sigma1) * q2,
            b2 * q1 + b1 * q2,
            b2 * q2,
        ]
        value_at_one = sigma0 * (ell + alpha) + sigma1 * alpha
        u = roots_in_unit_interval(np.array(quartic), value_at_one)

        w = u * (alpha + gamma * (1 - u)) / ell  # (5.5)

        # Where v is tiny, (5.4) has lost its digits, and the second equation of (5.1) has not.
        v_from_balance = (sigma0 + sigma1 * w / (1 + w)) / (delta + beta * u)
        v = np.where(u < 0.999, 1 - u, v_from_balance)

    states = np.stack([u.T, v.T, w.T], axis=-1)
    exists = np.isfinite(states).all(axis=-1) & (v.T > 0)
    states[~exists] = np.nan
    return states.reshape(*shape, 4, 3)
