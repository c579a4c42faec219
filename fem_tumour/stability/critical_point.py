"""A model at an onset: its terms as power series about the uniform state there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_tumour.model.algebra import Operand
from fem_tumour.model.expression import Expression
from fem_tumour.stability.branch_scope import NoBranch
from fem_tumour.stability.linear import Dispersion
from fem_tumour.stability.power_series import Series, series_algebra
from fem_tumour.stability.reaction_structure import conserved_totals, typical_sizes
from fem_tumour.stability.uniform import Uniform, single_formula

_FULL = 0.999
"""Above this share of its ceiling, the taxis of a species fades out."""


@dataclass(frozen=True)
class Terms:
    """The right side of dc/dt = div(B grad c) + f, as series or numbers, in the scaled species."""

    reactions: list[Operand]
    """f, for each species."""
    transport: list[tuple[int, int, Operand]]
    """The row, the column and the value of each part of B."""
    nearest_kink: float
    """The epsilon at which a formula first switches, which may be infinite."""


@dataclass(frozen=True, eq=False)
class CriticalPoint:
    """A uniform state, and the value of a parameter at which a mode about it is neutral.

    Departures of the species are in units of `scales`. That of the parameter is relative too.
    """

    uniform: Uniform
    """The model at that value."""
    parameter: str
    state: np.ndarray

    @property
    def value(self) -> float:
        return float(self.uniform.values[self.parameter])

    @cached_property
    def scales(self) -> np.ndarray:
        sizes = typical_sizes(self.uniform)
        return np.where(abs(self.state) > 1e-30 * sizes, abs(self.state), sizes)

    @cached_property
    def dispersion(self) -> Dispersion:
        rescaling = self.scales / self.scales[:, None]
        jacobian = self.uniform.jacobian(self.state)
        return Dispersion(jacobian * rescaling, self.uniform.transport(self.state) * rescaling)

    def typical_rate(self, mu: float) -> float:
        """What a rate of the mode `mu` is compared with, to tell whether it is 0."""
        relation = self.dispersion
        diagonals = abs(relation.jacobian.diagonal()) + mu * abs(relation.transport.diagonal())
        return float(max(diagonals.max(), abs(relation.rates(mu)).max()))

    @cached_property
    def conserved(self) -> np.ndarray:
        """(species, species): the projection onto the totals that the reactions conserve."""
        basis, _ = np.linalg.qr((conserved_totals(self.uniform) * self.scales).T)
        return basis @ basis.T

    def terms(self, departures: Sequence[Series], shift: Series | float) -> Terms:
        """The terms where the species depart from the state, and the parameter by `shift`."""
        model = self.uniform.model
        names = list(model.species)
        kinks: list[float] = []
        algebra = series_algebra(kinks)

        values = self.uniform.values | {self.parameter: self.value * (1 + shift)}
        for name, formula in self._followers.items():
            values[name] = formula.evaluate(values, algebra)
        for name, level, scale, departure in zip(names, self.state, self.scales, departures):
            values[name] = level + scale * departure

        def evaluate(formula: Expression) -> Operand:
            return formula.evaluate(values, algebra)

        reactions = []
        transport = []
        for i, (name, species) in enumerate(model.species.items()):
            reactions.append(evaluate(species.reaction) / self.scales[i])
            for term in species.transport:
                # For diffusion and taxis, the row is that of the whole flux at any state.
                for column, entry in term.mode_row(name, evaluate).transport.items():
                    j = names.index(column)
                    transport.append((i, j, entry * (self.scales[j] / self.scales[i])))
            if species.taxis and species.ceiling:
                room = _FULL * evaluate(species.ceiling) - values[name]
                if algebra.switch(room, False, True):
                    raise NoBranch(f"{name} is at its ceiling")
        return Terms(reactions, transport, min(kinks, default=np.inf))

    @cached_property
    def _followers(self) -> Mapping[str, Expression]:
        """The parameters that are defined by the varied one, each after those that it needs."""
        uniform = self.uniform
        followers = {}
        for name in uniform.model.expanded:
            formula = single_formula(uniform.model.parameters[name])
            is_free = name in uniform.values and name not in uniform.changes
            if formula and is_free and uniform.enters(self.parameter, [formula]):
                followers[name] = formula
        return followers
