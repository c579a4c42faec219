"""Taxis, -div(chi c grad s): a species c climbs the gradient of a signal s, or flees from it."""

from collections.abc import Mapping
from typing import ClassVar, Self

from fem_tumour.model.algebra import Operand
from fem_tumour.model.expression import Expression, symbol
from fem_tumour.model.key_tables import named_keys
from fem_tumour.model.parser import parse
from fem_tumour.model.terms.advection import Advection
from fem_tumour.model.terms.equation import Equation, index_of, total
from fem_tumour.model.terms.operands import Evaluate, Facet, Point
from fem_tumour.model.terms.quadrature import MIDPOINT_RULE
from fem_tumour.model.terms.term import Diffusivities, ModeRow
from fem_tumour.model.values import write_value


class Taxis(Advection):
    """`taxis = { s = "chi" }`, for any number of signals. The paper has `{ w = "xi" }`."""

    key = "taxis"
    default: ClassVar[object] = {}

    @classmethod
    def read(cls, entry: object, place: str) -> Self:
        table = named_keys(entry, place, '{ c = "chi" }')
        return cls._of({signal: parse(chi, f"{place}.{signal}") for signal, chi in table.items()})

    def write(self) -> object:
        return {signal: write_value(chi) for signal, chi in self.sensitivities.items()}

    @classmethod
    def _of(cls, sensitivities: Mapping[str, Expression]) -> Self:
        return cls({f"taxis.{signal}": chi for signal, chi in sensitivities.items()})

    @property
    def sensitivities(self) -> dict[str, Expression]:
        """chi for each signal."""
        return {key.removeprefix("taxis."): chi for key, chi in self.formulas.items()}

    @property
    def signals(self) -> tuple[str, ...]:
        return tuple(self.sensitivities)

    def with_signals_renamed(self, names: Mapping[str, str]) -> Self:
        return self._of({names[signal]: chi for signal, chi in self.sensitivities.items()})

    def velocity(self, equation: Equation, facet: Facet, receiver: Point) -> Operand:
        """a = xi (w[i+1] - w[i]) / h, whose upwind flux is the second term of (3.5)."""
        return total(
            self._sensitivity(equation, facet, receiver, signal) * facet.gradient(index_of(signal))
            for signal in self.signals
        )

    def diffusive_formulas(self, species: str) -> list[Expression]:
        return [self.sensitivities[species]] if species in self.signals else []

    def diffusivities(self, equation: Equation, facet: Facet) -> Diffusivities:
        """A species that flees from itself diffuses, with D = -chi c."""
        if equation.species not in self.signals:
            return Diffusivities()

        def diffusivity_in(cell: Point) -> Operand:
            chi = equation.on_facet(self.sensitivities[equation.species], facet, [(cell.state, 1)])
            return equation.algebra.positive_part(-chi * cell.state[equation.index])

        return Diffusivities(left=diffusivity_in(facet.left), right=diffusivity_in(facet.right))

    def mode_row(self, species: str, evaluate: Evaluate) -> ModeRow:
        """+xi v mu, in row v and column w of (6.1)."""
        level = evaluate(symbol(species))
        row = {signal: -evaluate(chi) * level for signal, chi in self.sensitivities.items()}
        return ModeRow(transport=row)

    def _sensitivity(
        self, equation: Equation, facet: Facet, receiver: Point, signal: str
    ) -> Operand:
        """chi on the facet. It sees its signal there, and all other species in the receiving cell.

        So `chi*(1 - n)` stops a full cell from filling further. Where a species is its own signal,
        the sensitivity is a mean as D is.
        """
        chi = self.sensitivities[signal]
        rule = equation.rule(chi) if signal == equation.species else MIDPOINT_RULE
        j = index_of(signal)

        samples = []
        for share, weight in rule:
            state = list(receiver.state)
            state[j] = facet.between(share)[j]
            samples.append((state, weight))
        return equation.on_facet(chi, facet, samples)
