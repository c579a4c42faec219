"""The run-time values of a model's slots, kept up to date as time passes."""

from collections.abc import Callable
from operator import methodcaller
from typing import NamedTuple

import numpy as np

from fem_tumour.discretisation.cell_means import (
    cell_means,
    harmonic_means,
    jumps_in_space,
    means_across_jumps,
)
from fem_tumour.discretisation.cell_values import CellValues
from fem_tumour.discretisation.reduced_model import ReducedModel, Slot
from fem_tumour.model.algebra import Operand
from fem_tumour.model.expression import Expression
from fem_tumour.model.switches import HELD, held
from fem_tumour.model.system import Model
from fem_tumour.model.terms.equation import index_of
from fem_tumour.model.varied import change_in, changing

type _Mean = Callable[[CellValues, Callable[[CellValues], Operand]], Operand]


class _Entry(NamedTuple):
    slot: Slot
    held_formula: Expression
    """The slot's formula, in which pulses and comparisons see the held time."""
    values: np.ndarray
    """A view into `scalars` or `fields`."""

    mean: _Mean | None
    """Gives the values. With None they are those at the centroids."""


class Coefficients:
    """`scalars` and `fields` are changed in place, so compiled code may keep pointers to them.

    Attributes:
        scalars: The slots p0, p1, ...
        fields: The slots f0, f1, ..., as (cells with ghosts, fields).
        version: Rises whenever a value changes.
        mean_fields: The numbers of the fields that hold means and never change.
    """

    def __init__(
        self,
        model: Model,
        terms: ReducedModel,
        values: CellValues,
        cells: int,
        takes_means: bool = False,
    ) -> None:
        self.scalars = np.zeros(len(terms.scalars))
        self.fields = np.zeros((cells, len(terms.fields)))
        self.version = 0
        self._takes_means = takes_means
        self.take(model, terms, values)

    def take(self, model: Model, terms: ReducedModel, values: CellValues) -> None:
        """Begin again at t = 0, with the slots of a model that has the same structure."""
        takes_means = self._takes_means
        self._cell_values = values
        self._times = {"t": 0.0, HELD: 0.0}
        self._within = (-np.inf, np.inf)
        self._trace_slots = [index_of(trace.value) for trace in terms.traces]
        self._ceiling_slots = {
            i: index_of(species.ceiling.value)
            for i, species in enumerate(terms.species)
            if species.ceiling is not None
        }

        views = [*self.scalars[:, None], *self.fields.T]
        slots = terms.scalars + terms.fields
        is_steady = [not model.varies_in_time(slot.formula.names) for slot in slots]
        entries = []
        for i, (slot, view) in enumerate(zip(slots, views)):
            conducts = i - len(terms.scalars) in terms.conducting_fields
            mean = _kind_of_mean(slot, is_steady[i], conducts) if takes_means else None
            entries.append(_Entry(slot, held(slot.formula), view, mean))
        steady_fields = np.flatnonzero(is_steady[len(terms.scalars) :]).tolist()
        self.mean_fields = steady_fields if takes_means else []
        self._time_dependent = [
            entry for entry in entries if model.varies_in_time(entry.slot.formula.names)
        ]
        self._changing_between_jumps = [
            entry
            for entry in self._time_dependent
            if model.varies_in_time(entry.held_formula.names)
        ]

        self._entries = entries
        self._update(entries)
        for slot, value in zip(slots, [*self.scalars, *self.fields.T]):
            values.check(value, f"{slot.place}: {slot.written}")

    @property
    def times(self) -> tuple[float, float]:
        """The time that the values are for, and the one that pulses and comparisons see."""
        return self._times["t"], self._times[HELD]

    @property
    def are_steady(self) -> bool:
        """Whether nothing changes between one jump and the next."""
        return not self._changing_between_jumps

    def hold(
        self, t: float, middle: float, within: tuple[float, float] = (-np.inf, np.inf)
    ) -> None:
        """Begin a stretch of time between two jumps.

        Args:
            t: Its start.
            middle: Until the next call, pulses and comparisons keep their values at this time.
            within: All else sees no time outside this range, and so stays on the near side of a
                jump at either end.
        """
        self._within = within
        self._times = {"t": self._clipped(t), HELD: middle}
        self._update(self._time_dependent)

    def move_to(self, t: float) -> None:
        """Bring the values to a time within the stretch."""
        if not self._changing_between_jumps:
            return
        t = self._clipped(t)
        if t != self._times["t"]:
            self._times["t"] = t
            self._update(self._changing_between_jumps)

    @property
    def ceilings(self) -> dict[int, float]:
        """The present ceiling of each species that has one, by the species' index."""
        return {species: float(self.scalars[slot]) for species, slot in self._ceiling_slots.items()}

    def set_traces(self, levels: list[float]) -> None:
        """For the high-order flux, that of each species."""
        self.scalars[self._trace_slots] = levels
        self.version += 1

    def set_ceilings(self, ceilings: dict[int, float]) -> None:
        """Take those of another mesh, or of another time."""
        for species, level in ceilings.items():
            self.scalars[self._ceiling_slots[species]] = level
        self.version += 1

    def raise_ceilings(self, levels: np.ndarray) -> None:
        """Lift each ceiling to its species' level, if that is higher."""
        for species, slot in self._ceiling_slots.items():
            self.scalars[slot] = max(self.scalars[slot], levels[species])
        self.version += 1

    def value_of(self, slot: int) -> Operand:
        """As its formula gives it now. The slots are counted through the scalars and the fields."""
        return self._value(self._entries[slot])

    def change_of(self, slot: int, along: CellValues, delay: float) -> Operand:
        """The derivative of that value along a direction, in which the time changes by `delay`."""
        entry = self._entries[slot]
        times = self._times | {"t": changing(self._times["t"], delay)} if delay else self._times

        def evaluate(values: CellValues) -> Operand:
            return values.evaluate(entry.held_formula, entry.slot.place, times)

        def change(values: CellValues) -> Operand:
            return change_in(evaluate(values))

        def change_of_resistance(values: CellValues) -> Operand:
            with np.errstate(all="ignore"):
                return change_in(1 / evaluate(values))

        if entry.mean is harmonic_means:
            return -(self._value(entry) ** 2) * means_across_jumps(along, change_of_resistance)
        return entry.mean(along, change) if entry.mean else change(along)

    def _clipped(self, t: float) -> float:
        earliest, latest = self._within
        return min(max(t, earliest), latest)

    def _update(self, entries: list[_Entry]) -> None:
        for entry in entries:
            entry.values[:] = self._value(entry)
        if entries:
            self.version += 1

    def _value(self, entry: _Entry) -> Operand:
        slot, formula, _, mean = entry
        if mean:
            evaluate = methodcaller("evaluate", formula, slot.place, self._times)
            return mean(self._cell_values, evaluate)
        return self._cell_values.evaluate(formula, slot.place, self._times)


def _kind_of_mean(slot: Slot, is_steady: bool, conducts: bool) -> _Mean | None:
    """A mean costs many evaluations. A field that changes is worth them only beside a jump."""
    if jumps_in_space(slot.formula):
        return harmonic_means if conducts else means_across_jumps
    return cell_means if is_steady else None
