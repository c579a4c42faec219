"""The table [measures]: numbers that a run works out at each frame, as columns of its table."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.model.expression import Expression
from fem_tumour.model.key_tables import as_list, fixed_keys
from fem_tumour.model.parser import parse
from fem_tumour.model.values import write_value


@dataclass(frozen=True)
class Measure:
    """One column.

    Attributes:
        formula: One number for the whole tissue or, for a probe, a field.
        at: The coordinates at which a probe reads its field. Any other measure has none.
    """

    formula: Expression
    at: tuple[Expression, ...] = ()

    def formulas(self, place: str) -> Iterator[tuple[str, Expression]]:
        """Each one with its key, given the measure's own."""
        yield (f"{place}.probe" if self.at else place), self.formula
        for coordinate in self.at:
            yield f"{place}.at", coordinate

    def substituted(self, formulas: Mapping[str, Expression]) -> Measure:
        """A copy with `formulas` in place of those names."""
        at = tuple(coordinate.substitute(formulas) for coordinate in self.at)
        return Measure(self.formula.substitute(formulas), at)

    def point(self, expand: Callable[[Expression], Expression]) -> np.ndarray:
        """A probe's three coordinates. `expand` writes out the parameters in a formula."""
        given = [float(expand(coordinate).evaluate({})) for coordinate in self.at]
        return np.pad(given, (0, 3 - len(given)))

    def write(self) -> object:
        """The entry that `read_measure` turns into this measure."""
        if not self.at:
            return write_value(self.formula)
        return {"probe": write_value(self.formula), "at": [write_value(each) for each in self.at]}


def read_measure(source: object, place: str) -> Measure:
    """From a formula, or from a table such as `{ probe = "n", at = [0, 0] }`."""
    if not isinstance(source, Mapping):
        return Measure(parse(source, place))

    table = fixed_keys(source, ("probe", "at"), place)
    coordinates = as_list(table.get("at", []))
    if "probe" not in table or not 1 <= len(coordinates) <= 3:
        raise InputError(
            f'{place} needs a field and a point, as in {{ probe = "n", at = [0, 0] }}.'
        )
    return Measure(
        formula=parse(table["probe"], f"{place}.probe"),
        at=tuple(parse(coordinate, f"{place}.at") for coordinate in coordinates),
    )
