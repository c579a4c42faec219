"""Any value of a case as one formula, which holds between the centroids too.

Parameters and tables by region are written out. What is constant on a cell, such as an image, an
array, a draw of random() or being in a region, gets a name and a value for each cell.
"""

import itertools

import numpy as np

from fem_tumour.discretisation.cell_values import uniform_draws
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.discretisation.subcells import Support
from fem_tumour.model.expression import COORDINATES, Expression, number, symbol
from fem_tumour.model.factors import product, total
from fem_tumour.model.values import ByRegion

ON_FACET = tuple(f"{axis} on the facet" for axis in COORDINATES)
"""A boundary formula sees the facet's centroid, while the parameters in it see the cell's."""
AXES = {name: axis for names in (COORDINATES, ON_FACET) for axis, name in enumerate(names)}
"""The axis of each name for a coordinate."""


class WrittenOut:
    """Writes values out, and keeps the cells' values of the new names. It never communicates.

    Args:
        scheme: Gives the mesh and the parameters.
        seed: The case's, which fixes the draws of random().

    Attributes:
        per_cell: The values of the new names, which are constant on a cell.
    """

    def __init__(self, scheme: Scheme, seed: int) -> None:
        self.per_cell: dict[str, np.ndarray] = {}
        self._scheme = scheme
        self._seed = seed
        self._parameters: dict[str, Expression] = {}

    def __call__(self, value: Expression | ByRegion, place: str) -> Expression:
        """The value as a formula in space, time, the species and the names of `per_cell`.

        `place` is its key in the case.
        """
        if isinstance(value, ByRegion):
            return self._table(value, place)
        calls = itertools.count()

        def rule(node: Expression) -> Expression | None:
            if node.kind == "random":
                # The same stream as in `CellValues`, and so the same draws.
                stream = f"{self._seed} {place} {next(calls)}"
                return self._named(stream, uniform_draws(self._scheme.mesh.case_cells, stream))
            if node.kind == "name" and node.value in self._scheme.model.parameters:
                return self._parameter(node.value)
            return None

        return value.rewrite(rule)

    def on_boundary(self, formula: Expression, place: str) -> Expression:
        """The same for a boundary formula, whose own coordinates become those of `ON_FACET`."""
        renamed = {axis: symbol(name) for axis, name in zip(COORDINATES, ON_FACET)}
        return self(formula.substitute(renamed), place)

    def at_centroids(self, names: frozenset[str], support: Support) -> dict[str, np.ndarray]:
        """The coordinates and constants among `names`, as the scheme sees them on the support."""
        of_cells = self.per_cell | dict(zip(COORDINATES, self._scheme.mesh.centroids.T))
        given = {name: of_cells[name][support.cells] for name in names & of_cells.keys()}
        return given | dict(zip(ON_FACET, support.centroids.T))

    def _parameter(self, name: str) -> Expression:
        model = self._scheme.model
        if name in model.constants:
            return number(model.constants[name])

        if name not in self._parameters:
            value = model.expanded[name]
            place = f"{model.table}.{name}"
            if isinstance(value, Expression | ByRegion):
                self._parameters[name] = self(value, place)
            else:
                # Asked for by name, an image is not read a second time.
                measured = self._scheme.values(symbol(name), place)
                self._parameters[name] = self._named(f"value of {place}", measured)
        return self._parameters[name]

    def _table(self, table: ByRegion, place: str) -> Expression:
        """The sum of each region's formula times its indicator, which is 1 in it and 0 outside."""
        numbered = ByRegion({region: number(i) for i, region in enumerate(table.formulas)})
        entry_of_cell = self._scheme.values(numbered, place)

        terms = []
        for i, (region, formula) in enumerate(table.formulas.items()):
            indicator = self._named(f"in {place}.{region}", entry_of_cell == i)
            terms.append(product([indicator, self(formula, f"{place}.{region}")]))
        return total(terms)

    def _named(self, name: str, values: np.ndarray) -> Expression:
        """A new name for values on the cells. Each has a space in it, so no user can type it."""
        self.per_cell[name] = np.asarray(values, float)
        return symbol(name)
