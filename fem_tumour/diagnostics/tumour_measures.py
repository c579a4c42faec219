"""The measures that only the paper's model has: the tumour's burden, and its hot share.

In either form of that model, and in any extension, the first three species keep their roles.
"""

from collections.abc import Container, Mapping, Sequence

import numpy as np

from fem_tumour.diagnostics.cells import Cells

HOT_LEVEL = 0.5
"""Tumour is hot where effector cells kill it at this share of its growth rate, or faster."""
_ROLES = ("tumour", "effector cells", "chemokine")


def measure_tumour(
    cells: Cells, tumour: np.ndarray, effectors: np.ndarray, hot_from: float | None
) -> dict[str, float | None]:
    """Collective. The burden, and the hot and cold shares if there is a density `hot_from`."""
    mass = cells.integral(tumour)
    measures: dict[str, float | None] = {"tumour_burden": mass / cells.measure}
    if hot_from is None:
        return measures

    hot_mass = cells.integral(np.where(effectors >= hot_from, tumour, 0))
    if mass > 0:
        hot_share = min(max(hot_mass / mass, 0.0), 1.0)
        return measures | {"hot_share": hot_share, "cold_share": 1 - hot_share}
    return measures | {"hot_share": None, "cold_share": None}


def hot_density(
    effectors: str, constants: Mapping[str, float], level: float = HOT_LEVEL
) -> float | None:
    """The density of effector cells from which tumour is hot. None where r or kappa varies.

    `effectors` is their name: v in the nondimensional model (2.4), and E in the physical one (2.1).
    """
    if effectors == "v":
        return level
    if "r" in constants and "kappa" in constants:
        return level * constants["r"] / constants["kappa"]
    return None


def species_roles(species: Sequence[str], columns: Container[str]) -> dict[str, str]:
    """What each species is, if a run with these diagnostics is one of the paper's model."""
    return dict(zip(species, _ROLES)) if "tumour_burden" in columns else {}


def reference_rate(constants: Mapping[str, float]) -> float:
    """The rate that counts as 1 in the physical model: the paper's unit of time is 1/r."""
    return constants.get("r", 1)
