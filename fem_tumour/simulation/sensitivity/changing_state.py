"""Formulas of a state, together with their derivatives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fem_tumour.discretisation.cell_means import means_across_jumps
from fem_tumour.discretisation.cell_values import CellValues
from fem_tumour.discretisation.level_shares import LevelShares
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.model.algebra import Operand
from fem_tumour.model.expression import (
    COMPARISONS,
    INTEGRALS,
    TISSUE,
    Expression,
    call,
    number,
    symbol,
)
from fem_tumour.model.rounding import guarded
from fem_tumour.model.varied import change_in, changing, is_varied, varied


@dataclass(frozen=True, eq=False)
class ChangingState:
    """Every method is collective. In a result, the value comes first, and then each derivative.

    Attributes:
        scheme: The model on its mesh.
        level_shares: Gives those of the mesh.
        directions: The parameters along each direction.
        state: (own cells, species).
        changes: (directions, own cells, species): its derivatives. Only so many directions count.
        t: The time.
        delays: Its derivative along each direction, if it has any.
        hold: The time that pulses and comparisons in t see, if that is another.
    """

    scheme: Scheme
    level_shares: Callable[[], LevelShares]
    directions: Sequence[CellValues]
    state: np.ndarray
    changes: np.ndarray
    t: float
    delays: np.ndarray | None = None
    hold: float | None = None

    def number(self, formula: Expression, place: str) -> np.ndarray:
        """(1 + directions,), for a formula that is the same everywhere. `place` is its key."""
        formula = self.without_integrals(formula, place)
        return np.array([float(each) for each in self._rows(formula, place, {})])

    def field(self, formula: Expression, place: str) -> np.ndarray:
        """(1 + directions, own cells). A comparison is the share of the cell in which it holds."""
        if formula.kind == "name" and formula.value in self._columns:
            return self._columns[formula.value]

        model = self.scheme.model
        columns = dict(self._columns)

        def with_shares(node: Expression) -> Expression | None:
            if node.kind not in ("pulse", *COMPARISONS) or node.names <= {"t"}:
                return None
            if node.names.isdisjoint(model.species) and not is_varied(node, model):
                return node
            name = f"share {len(columns)}"
            columns[name] = self._share(node, place)
            return symbol(name)

        formula = model.expand(self.without_integrals(formula, place)).rewrite(with_shares)
        rows = self._on_own_cells(self._rows(formula, place, columns))
        # Limits at 0 cost far more to find than a formula does to work out.
        if self.scheme.mesh.comm.allreduce(not np.isfinite(rows).all()):
            rows = self._on_own_cells(self._rows(guarded(formula, model), place, columns))
        return rows

    def changes_of_event(self, formula: Expression, place: str, takes_means: bool) -> np.ndarray:
        """(directions, own cells), for a formula that holds no integral."""
        rows = self._rows(formula, place, self._columns, takes_means)
        return self._on_own_cells(rows)[1:]

    def total(self, field: np.ndarray) -> np.ndarray:
        """The integral of each row."""
        mesh = self.scheme.mesh
        # Row by row, a value is the same to the last bit with derivatives and without.
        return mesh.comm.allreduce(np.array([mesh.volumes[: mesh.owned] @ row for row in field]))

    def without_integrals(self, formula: Expression, place: str) -> Expression:
        """With a number that knows its derivatives in place of each integral and compartment."""
        species = self.scheme.model.species
        compartments = {name for name in formula.names & species.keys() if species[name].well_mixed}

        def rule(node: Expression) -> Expression | None:
            if TISSUE not in node.names and node.names.isdisjoint(compartments):
                return node
            if node.kind not in ("name", *INTEGRALS):
                return None
            field = self.field(node if node.kind == "name" else node.arguments[0], place)
            value, *slopes = self.total(field) / (1 if node.kind == "total" else self._measure)
            return varied(value, slopes)

        return formula.rewrite(rule)

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        rows = np.concatenate([self.state[None], self.changes])
        return dict(zip(self.scheme.model.species, np.moveaxis(rows, 2, 0)))

    @cached_property
    def _measure(self) -> float:
        return float(self.total(np.ones((1, len(self.state))))[0])

    def _share(self, comparison: Expression, place: str) -> np.ndarray:
        left, right, *stop = comparison.arguments
        match comparison.kind:
            case ">":
                return self.level_shares()(self.field(_difference(left, right), place))
            case "<":
                formula = call(">", right, left)
            case ">=":
                formula = _difference(number(1), call(">", right, left))
            case "<=":
                formula = _difference(number(1), call(">", left, right))
            case "!=":
                formula = call("+", call(">", left, right), call(">", right, left))
            case "==":
                formula = _difference(number(1), call("!=", left, right))
            case _:
                formula = _difference(call(">=", left, right), call(">=", left, *stop))
        return self.field(formula, place)

    def _rows(
        self,
        formula: Expression,
        place: str,
        columns: dict[str, np.ndarray],
        takes_means: bool = False,
    ) -> list[Operand]:
        """The value and each derivative, as numbers or over the cells with their ghosts."""
        ghosts = len(self.scheme.mesh.original) - len(self.state)
        used = {name: columns[name] for name in formula.names & columns.keys()}
        if ghosts:
            used = {name: np.pad(rows, [(0, 0), (0, ghosts)]) for name, rows in used.items()}
        hold = self.t if self.hold is None else self.hold

        def change(k: int, values: CellValues) -> Operand:
            t = self.t if self.delays is None else changing(self.t, self.delays[k])
            more = {name: changing(rows[0], rows[1 + k]) for name, rows in used.items()}
            return change_in(values(formula, place, t, hold, more))

        more = {name: rows[0] for name, rows in used.items()}
        found = [self.scheme.values(formula, place, self.t, hold, more)]
        for k, along in enumerate(self.directions[: len(self.changes)]):
            evaluate = partial(change, k)
            found.append(means_across_jumps(along, evaluate) if takes_means else evaluate(along))
        return found

    def _on_own_cells(self, rows: list[Operand]) -> np.ndarray:
        cells = len(self.scheme.mesh.original)
        return np.array([np.broadcast_to(row, cells)[: len(self.state)] for row in rows])


def _difference(left: Expression, right: Expression) -> Expression:
    return call("+", left, call("neg", right))
