"""The tumour-immune-chemokine model of Liu, Yu, Su, Wang, Du and Liu, in nondimensional form."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.model.parts import read_species
from fem_tumour.model.system import Model

EQUATIONS: dict[str, dict[str, Any]] = {
    "u": {"diffusion": "d1", "reaction": "u*(1 - u - v)", "ceiling": 1},
    "v": {
        "diffusion": "d2",
        "taxis": {"w": "xi"},
        "reaction": "sigma0 + sigma1*w/(1 + w) - delta*v - beta*u*v",
    },
    "w": {"diffusion": "d3", "reaction": "alpha*u + gamma*u*v - ell*w"},
}
BASELINE = {
    **{"d1": 0.01, "d2": 0.1, "d3": 1.0, "xi": 0.0, "sigma0": 0.1, "sigma1": 0.5},
    **{"delta": 0.3, "beta": 0.4, "alpha": 0.5, "gamma": 0.5, "ell": 1.0},
}


class PaperModel(Model):
    """What the nondimensional and the dimensional form share. Either may be extended until it is another model."""

    equations: Mapping[str, Mapping[str, Any]]
    positive: tuple[str, ...]
    non_negative: tuple[str, ...]

    def groups(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The eleven nondimensional parameters, from numbers or arrays for this model's own."""
        raise NotImplementedError

    def scales(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """What counts as 1 in the nondimensional model: `length`, `time`, and each of the three species by name."""
        raise NotImplementedError

    @property
    def has_paper_terms(self) -> bool:
        """Whether the species and their terms are still exactly the paper's."""
        return self.species == {
            name: read_species(terms, name) for name, terms in self.equations.items()
        }

    def check_sign(self, name: str, values: Any, *, varies: bool = False) -> None:
        """Refuse values outside the paper's assumptions. A parameter that varies may touch zero."""
        lowest = np.min(values, initial=np.inf)
        strict = name in self.positive and not varies
        if name in self.positive + self.non_negative and (lowest < 0 or (strict and lowest == 0)):
            needed = "positive" if strict else "zero or positive"
            verb = "falls to" if varies else "="
            raise InputError(
                f"{self.table}.{name} {verb} {lowest:g}, but the model assumes that it is {needed}."
            )

    def _check(self) -> None:
        super()._check()
        for name, value in self.constants.items():
            self.check_sign(name, value)


class TumourImmune(PaperModel):
    """Tumour `u`, immune effector cells `v` and chemokine `w`. Parameters left out keep the paper's baseline."""

    equations = EQUATIONS
    positive = ("d1", "d2", "d3", "delta", "ell")
    non_negative = ("xi", "sigma0", "sigma1", "beta", "alpha", "gamma")

    def __init__(self, /, **parameters: Any) -> None:
        super().__init__(EQUATIONS, parameters=BASELINE)
        vars(self).update(vars(self.with_parameters(**parameters)))

    def groups(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: values[name] for name in BASELINE}

    def scales(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return dict.fromkeys(("length", "time", *EQUATIONS), 1.0)

    def may_be_idle(self, parameter: str) -> bool:
        return parameter in BASELINE and self.constants.get(parameter) == BASELINE[parameter]
