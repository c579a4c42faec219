"""Linear theory worked by hand and by brute force, and the models that it is checked on."""

import numpy as np
from scipy.optimize import brentq

import fem_tumour as ft

# The paper's baseline, with its onset on (0, 10) and its coexistence state.
BASE = {
    "d1": 0.01,
    "d2": 0.1,
    "d3": 1,
    "xi": 0,
    "sigma0": 0.1,
    "sigma1": 0.5,
    "delta": 0.3,
    "beta": 0.4,
    "alpha": 0.5,
    "gamma": 0.5,
    "ell": 1,
}
XI_C = 12.478675518727
STATE = (0.5310510646433911, 0.46894893535660886, 0.3900434480139515)

# Changes to the baseline. Here the onset is stationary.
STATIONARY = {"d1": 0.5, "alpha": 0.05, "gamma": 2}
# Diffusion alone destabilises the coexistence state.
TURING = {
    "d3": 10,
    "sigma0": 0.15,
    "sigma1": 9.7,
    "delta": 0.88,
    "beta": 5.2,
    "alpha": 1.7,
    "gamma": 0.054,
    "ell": 0.53,
}
# The tumour-free state and a coexistence state are both stable.
BISTABLE = {
    "sigma0": 0.054,
    "sigma1": 0.3,
    "delta": 0.048,
    "beta": 0.49,
    "alpha": 0.37,
    "gamma": 0.36,
    "ell": 0.92,
}
# There are three coexistence states.
THREE = {
    "d2": 0.01,
    "d3": 10,
    "sigma0": 0.41,
    "sigma1": 1.4,
    "delta": 0.49,
    "beta": 5.6,
    "alpha": 1.6,
    "gamma": 0.53,
    "ell": 0.34,
}
# One of three coexistence states has so little tumour that a coarse scan misses it.
NEAR_ZERO = {
    "sigma0": 0.14,
    "sigma1": 0.48,
    "delta": 0.16,
    "beta": 2.2,
    "alpha": 5.5,
    "gamma": 0.19,
    "ell": 0.048,
}

# The baseline with the scales 2 mm, 5 days, 1e8 and 1e7 cells / cm^3, and 10 ng / mL.
PHYSICAL = {
    "d_T": "0.008 mm^2/day",
    "d_E": "0.08 mm^2/day",
    "d_A": "0.8 mm^2/day",
    "r": "0.2 / day",
    "K": "1e8 cells / cm^3",
    "kappa": "2e-8 cm^3 / (cells day)",
    "chi": "1.4 mm^2 mL / (day ng)",
    "s0": "2e5 cells / (cm^3 day)",
    "s1": "1e6 cells / (cm^3 day)",
    "eta": "10 ng / mL",
    "mu": "0.06 / day",
    "rho": "8e-10 cm^3 / (cells day)",
    "alpha_T": "1e-8 ng / (cells day)",
    "lambda": "0.2 / day",
    "alpha_C": "1e-15 ng cm^3 / (cells^2 day)",
    "L": "2 mm",
}

_SCANNED_U = np.append(np.geomspace(1e-10, 1e-3, 500, endpoint=False), np.linspace(1e-3, 1, 20_000))


def typed_out(**parameters):
    """The paper's model in other formulas, so that it is analysed as any other model is."""
    species = {
        "u": {"diffusion": "d1", "reaction": "u - u^2 - u*v"},
        "v": {
            "diffusion": "d2",
            "taxis": {"w": "xi"},
            "reaction": "sigma0 + sigma1/(1 + w)*w - (delta + beta*u)*v",
        },
        "w": {"diffusion": "d3", "reaction": "(alpha + gamma*v)*u - ell*w"},
    }
    return ft.Model(species, parameters=BASE | parameters)


def keller_segel(**parameters):
    """Keller-Segel with logistic growth. Its onset is at chi = (sqrt(D) + sqrt(r))^2."""
    species = {
        "n": {"diffusion": "D", "taxis": {"c": "chi"}, "reaction": "r*n*(1 - n)"},
        "c": {"diffusion": 1, "reaction": "n - c"},
    }
    return ft.Model(species, parameters={"chi": 1} | parameters)


def schnakenberg(a=0.1, b=0.9, d=1):
    species = {
        "p": {"diffusion": 1, "reaction": "a - p + p^2*q"},
        "q": {"diffusion": "d", "reaction": "b - p^2*q"},
    }
    return ft.Model(species, parameters={"a": a, "b": b, "d": d})


def schnakenberg_onset(a=0.1, b=0.9):
    """The ratio of diffusivities, and mu, at which the determinant first touches zero."""
    # The diagonal and the determinant of the reactions' Jacobian.
    j_pp = (b - a) / (a + b)
    j_qq = -((a + b) ** 2)
    determinant = (a + b) ** 2
    d = np.roots([j_pp**2, 2 * j_pp * j_qq - 4 * determinant, j_qq**2]).max()
    return d, np.sqrt(determinant / d)


def scanned_states(p):
    """The coexistence states, from the changes of sign of F (5.7) over a fine grid."""

    def chemokine(u):
        return u * (p["alpha"] + p["gamma"] * (1 - u)) / p["ell"]

    def F(u):
        w = chemokine(u)
        return p["sigma0"] + p["sigma1"] * w / (1 + w) - (p["delta"] + p["beta"] * u) * (1 - u)

    signs = np.sign(F(_SCANNED_U))
    changes = np.flatnonzero(signs[1:] * signs[:-1] < 0)
    roots = [brentq(F, _SCANNED_U[i], _SCANNED_U[i + 1], xtol=1e-30) for i in changes]
    return [(u, 1 - u, chemokine(u)) for u in roots]


def growth(p, state, mu):
    """omega_k (6.2) at a coexistence state, from the eigenvalues of M_k as (B.6) writes it."""
    u, v, w = state
    mu = np.asarray(mu, float)
    A = u + p["d1"] * mu
    B = p["delta"] + p["beta"] * u + p["d2"] * mu
    C = p["ell"] + p["d3"] * mu
    q = p["beta"] * v
    r = p["sigma1"] / (1 + w) ** 2 + p["xi"] * v * mu
    s = p["alpha"] + p["gamma"] * v
    t = p["gamma"] * u

    entries = np.stack(np.broadcast_arrays(-A, -u, 0, -q, -B, r, s, t, -C), axis=-1)
    matrices = entries.reshape(*entries.shape[:-1], 3, 3)
    return np.linalg.eigvals(matrices).real.max(axis=-1)


def scanned_onset(p, state, mu):
    """xi_c (6.3) among these eigenvalues, as a root of the largest growth rate."""

    def largest_growth(xi):
        return growth(p | {"xi": xi}, state, mu).max()

    if largest_growth(0) > 0:
        return 0
    low, high = 0, 1
    while largest_growth(high) < 0:
        low, high = high, 2 * high
    return brentq(largest_growth, low, high, xtol=1e-14, rtol=1e-12)


def interval_modes(length, count):
    """The lowest Neumann eigenvalues of an interval, from 0."""
    return (np.arange(count) * np.pi / length) ** 2
