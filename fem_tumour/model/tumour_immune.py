"""The tumour-immune-chemokine model of Liu, Yu, Su, Wang, Du and Liu, in nondimensional form."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from fem_tumour.errors import InputError
from fem_tumour.model.algebra import Operand
from fem_tumour.model.parts import read_species
from fem_tumour.model.system import Model, Table

# Equation (2.4) of the paper. Nothing crosses the boundary (2.5).
EQUATIONS: dict[str, Table] = {
    "u": {
        "diffusion": "d1",
        "reaction": "u*(1 - u - v)",
        "ceiling": 1,
    },
    "v": {
        "diffusion": "d2",
        "taxis": {"w": "xi"},
        "reaction": "sigma0 + sigma1*w/(1 + w) - delta*v - beta*u*v",
    },
    "w": {
        "diffusion": "d3",
        "reaction": "alpha*u + gamma*u*v - ell*w",
    },
}
BASELINE = {
    "d1": 0.01,  # diffusivity of the tumour
    "d2": 0.1,  # diffusivity of the immune cells
    "d3": 1.0,  # diffusivity of the chemokine
    "xi": 0.0,  # chemotactic sensitivity
    "sigma0": 0.1,  # steady supply of immune cells
    "sigma1": 0.5,  # their greatest recruitment by the chemokine
    "delta": 0.3,  # their natural loss
    "beta": 0.4,  # their loss to the tumour
    "alpha": 0.5,  # chemokine made by the tumour
    "gamma": 0.5,  # chemokine made where tumour and immune cells meet
    "ell": 1.0,  # decay of the chemokine
}


class PaperModel(Model):
    """What the nondimensional and the dimensional form share.

    Either may be extended until it is another model.
    """

    equations: Mapping[str, Table]
    positive: tuple[str, ...]
    non_negative: tuple[str, ...]

    def groups(self, values: Mapping[str, Operand]) -> dict[str, Operand]:
        """Work out the nondimensional parameters.

        Args:
            values: A number or an array for each of this model's own parameters.

        Returns:
            The eleven parameters of equation (2.4), by name.
        """
        raise NotImplementedError

    def scales(self, values: Mapping[str, Operand]) -> dict[str, Operand]:
        """Work out what counts as 1 in the nondimensional model.

        Args:
            values: A number or an array for each of this model's own parameters.

        Returns:
            The scales of `length`, of `time`, and of each of the three species by name.
        """
        raise NotImplementedError

    @property
    def has_paper_terms(self) -> bool:
        """Whether the species and their terms are still exactly the paper's."""
        in_paper = {name: read_species(table, name) for name, table in self.equations.items()}
        return self.species == in_paper

    def check_sign(self, name: str, values: ArrayLike, *, varies: bool = False) -> None:
        """Refuse values of a parameter that are outside the paper's assumptions.

        Args:
            name: The parameter's.
            values: A number, or an array of them.
            varies: Whether the parameter varies. It may then touch zero.

        Raises:
            InputError: If a value is negative, or is zero where it must be positive.
        """
        if name not in self.positive + self.non_negative:
            return
        lowest = np.asarray(values, float).min(initial=np.inf)
        must_be_positive = name in self.positive and not varies
        if lowest < 0 or (must_be_positive and lowest == 0):
            verb = "falls to" if varies else "="
            needed = "positive" if must_be_positive else "zero or positive"
            raise InputError(
                f"{self.table}.{name} {verb} {lowest:g}, but the model assumes that it is {needed}."
            )

    def _check(self) -> None:
        super()._check()
        for name, value in self.constants.items():
            self.check_sign(name, value)


class TumourImmune(PaperModel):
    """The paper's model (2.4) of tumour `u`, immune effector cells `v` and chemokine `w`.

    ```text
    du/dt = d1 Δu + u (1 - u - v)
    dv/dt = d2 Δv - xi ∇·(v ∇w) + sigma0 + sigma1 w/(1 + w) - delta v - beta u v
    dw/dt = d3 Δw + alpha u + gamma u v - ell w
    ```

    It has all the methods of `Model`. Neither making it nor any method is collective.

    Args:
        **parameters: Any value that `Model` takes for a parameter. Those left out keep the paper's
            baseline: `d1=0.01`, `d2=0.1`, `d3=1`, `xi=0`, `sigma0=0.1`, `sigma1=0.5`, `delta=0.3`,
            `beta=0.4`, `alpha=0.5`, `gamma=0.5` and `ell=1`.

    Raises:
        InputError: If a name is none of these, or a value is outside the paper's assumptions.

    Example:
        >>> import fem_tumour as ft
        >>> model = ft.TumourImmune(xi=17, d2="2 * d1")
        >>> model.constants["d2"]
        0.02
        >>> list(model.extended({"drug": {"diffusion": 1, "reaction": "-drug"}}).species)
        ['u', 'v', 'w', 'drug']
    """

    equations = EQUATIONS
    positive = ("d1", "d2", "d3", "delta", "ell")
    non_negative = ("xi", "sigma0", "sigma1", "beta", "alpha", "gamma")

    # The names are not spelled out here, since Greek letters serve too, and a misspelt name gets
    # a suggestion.
    def __init__(self, /, **parameters: object) -> None:
        super().__init__(EQUATIONS, parameters=BASELINE)
        self._set(**vars(self.with_parameters(**parameters)))

    def groups(self, values: Mapping[str, Operand]) -> dict[str, Operand]:
        return {name: values[name] for name in BASELINE}

    def scales(self, values: Mapping[str, Operand]) -> dict[str, Operand]:
        return dict.fromkeys(("length", "time", *EQUATIONS), 1.0)

    def may_be_idle(self, parameter: str) -> bool:
        return parameter in BASELINE and self.constants.get(parameter) == BASELINE[parameter]
