"""The paper's model in its nondimensional form (2.4), whatever the units of the case."""

from typing import NamedTuple

import numpy as np

from fem_tumour.model.system import Model
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.stability.uniform import Uniform


class PaperForm(NamedTuple):
    """The groups and scales of Section 2.3.

    An entry is NaN if it has no single value, and an array where parameters are given as arrays.
    """

    groups: dict[str, float]
    """The nondimensional parameters: d1, d2, d3, xi, sigma0 and so on."""
    scales: dict[str, float]
    """What counts as 1, in the case's units: `length`, `time`, and each of the three species."""

    @property
    def control_index(self) -> float:
        """sigma0 / delta. The tumour-free state is stable if it exceeds 1 (Theorem 5.1)."""
        return self.groups["sigma0"] / self.groups["delta"]

    @property
    def invasion_rate(self) -> float:
        """The growth rate of a small tumour, from (5.3), in the case's unit of time."""
        return (1 - self.control_index) / self.scales["time"]


def paper_form(uniform: Uniform) -> PaperForm:
    """The nondimensional form of the paper's model, or of one that extends it."""
    model = uniform.model
    assert isinstance(model, PaperModel)
    values = dict.fromkeys(model.parameters, np.nan) | uniform.values
    return PaperForm(model.groups(values), model.scales(values))


def has_closed_form(model: Model) -> bool:
    """Whether the terms are exactly the paper's, so that its results on equilibria apply."""
    return isinstance(model, PaperModel) and model.has_paper_terms
