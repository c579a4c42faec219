"""∂R/∂p: how the right-hand side changes with the fitted parameters, in a state that is held.

Parameters reach R only through its slots. So ∂R/∂p is the tangent of the fluxes and the sources
along the slots' own derivatives. That is printed from the same symbols as R, and the same loops sum
it. It serves both assemblies, which are one scheme.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from fem_tumour.discretisation.cell_values import CellValues
from fem_tumour.discretisation.coefficients import Coefficients
from fem_tumour.discretisation.compiled.compiled_operator import CompiledOperator
from fem_tumour.discretisation.coupled_operator import CoupledOperator
from fem_tumour.discretisation.operator import Operator
from fem_tumour.model.algebra import Operand
from fem_tumour.model.terms.equation import index_of
from fem_tumour.model.varied import change_in, changing, directions_of, is_varied


@dataclass
class _Slots:
    """What a kernel reads of `Coefficients`: here the slots, and after them their changes."""

    scalars: np.ndarray
    fields: np.ndarray
    version: int = 0

    def move_to(self, t: float) -> None:
        """They are set before each call."""


class ParameterRates:
    """Every method is collective. The directions are the fitted parameters, and then the time."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._scheme = scheme = operator.scheme
        model, terms = scheme.model, scheme.terms

        # Only a steady species ever needs the derivative by the time.
        has_steady = any(each.steady for each in model.species.values())
        slots = terms.scalars + terms.fields
        self._in_time = {
            i for i, slot in enumerate(slots) if model.varies_in_time(slot.formula.names)
        }
        chosen = {i for i, slot in enumerate(slots) if is_varied(slot.formula, model)}
        self._ceilings = {
            species: index_of(each.ceiling.value)
            for species, each in enumerate(terms.species)
            if each.ceiling is not None
        }
        chosen |= {*self._ceilings.values(), *(self._in_time if has_steady else ())}
        self._scalars = sorted(i for i in chosen if i < len(terms.scalars))
        self._fields = sorted(chosen.difference(self._scalars))

        fields = [i - len(terms.scalars) for i in self._fields]
        doubled = terms.with_changes_of(self._scalars, fields)
        cells = len(scheme.mesh.original)
        self._slots = _Slots(np.zeros(len(doubled.scalars)), np.zeros((cells, len(doubled.fields))))
        self._kernel = None
        if chosen:
            coefficients = cast(Coefficients, self._slots)
            self._kernel = CompiledOperator(
                replace(scheme, terms=doubled, coefficients=coefficients)
            )

    def begin(self, directions: Sequence[CellValues]) -> None:
        """Take a trial, once the scheme has it. `directions` are its values along each."""
        self._directions = directions
        count, cells = len(directions), len(self._slots.fields)
        self._scalar_changes = np.zeros((count, len(self._scalars)))
        self._field_changes = np.zeros((count, cells, len(self._fields)))

        # For each direction, the slots that change along it.
        model, terms = self._scheme.model, self._scheme.terms
        slots = terms.scalars + terms.fields
        chosen = {i: directions_of(slots[i].formula, model) for i in self._scalars + self._fields}
        moving = [{i for i, along in chosen.items() if k in along} for k in range(count - 1)]
        moving.append(self._in_time & chosen.keys())
        self._moving_in_time = [each & self._in_time for each in moving]
        self._found_for: dict[int, tuple[float, float]] = {}
        for direction, each in enumerate(moving):
            self._find_changes(direction, each)

    @property
    def ceiling_changes(self) -> dict[int, np.ndarray]:
        """For each species that has a ceiling, its change along each direction."""
        changes = self._scalar_changes.T
        return {i: changes[self._scalars.index(slot)] for i, slot in self._ceilings.items()}

    def raise_ceiling(self, species: int, change: np.ndarray) -> None:
        """Note that a ceiling now stands at a level which has this change by each parameter."""
        column = self._scalars.index(self._ceilings[species])
        self._scalar_changes[: len(change), column] = change

    def __call__(self, t: float, state: np.ndarray, directions: range) -> np.ndarray:
        """(directions, own cells, species), for a state that is (own cells, species)."""
        out = np.zeros((len(directions), *state.shape))
        if self._kernel is None:
            return out

        coefficients = self._scheme.coefficients
        coefficients.move_to(t)

        slots = self._slots
        scalars, fields = len(coefficients.scalars), coefficients.fields.shape[1]
        slots.scalars[:scalars] = coefficients.scalars
        slots.fields[:, :fields] = coefficients.fields
        for direction, rates in zip(directions, out):
            in_time = self._moving_in_time[direction]
            if in_time and self._found_for[direction] != coefficients.times:
                self._find_changes(direction, in_time)
            slots.scalars[scalars:] = self._scalar_changes[direction]
            slots.fields[:, fields:] = self._field_changes[direction]
            slots.version += 1
            self._kernel.rate(t, state, rates)
            if isinstance(self._operator, CoupledOperator):
                self._operator.mix(rates)
        return out

    def _find_changes(self, direction: int, slots: set[int]) -> None:
        coefficients = self._scheme.coefficients
        self._found_for[direction] = coefficients.times
        delay = float(direction == len(self._directions) - 1)
        for slot in slots:
            change = coefficients.change_of(slot, self._directions[direction], delay)
            if slot in self._scalars:
                self._scalar_changes[direction, self._scalars.index(slot)] = change
            else:
                column = self._fields.index(slot)
                self._field_changes[direction, :, column] = self._as_sampled(slot, change)

    def _as_sampled(self, slot: int, change: Operand) -> Operand:
        """The high-order flux may hold a field's values at the centroids, and not its means."""
        scheme = self._scheme
        coefficients = scheme.coefficients
        is_mean = slot - len(coefficients.scalars) in coefficients.mean_fields
        if not (is_mean and scheme.lines and scheme.sampling.at_centroids):
            return change
        cells = len(scheme.mesh.original)
        means = np.broadcast_to(changing(coefficients.value_of(slot), change), cells)
        own = change_in(scheme.sampling.from_means(means[: scheme.mesh.owned, None], {}))
        return scheme.lines.extended(own)[:cells, 0]
