"""A model's terms and their derivatives at uniform states, for whole arrays of states at once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fem_tumour.errors import InputError, suggestion
from fem_tumour.model.algebra import Operand
from fem_tumour.model.expression import COORDINATES, Expression
from fem_tumour.model.system import Model
from fem_tumour.model.terms import Condition
from fem_tumour.model.terms.equation import total
from fem_tumour.model.terms.operands import Evaluate
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.model.unknowns import for_linear_theory
from fem_tumour.model.values import ByRegion, Value, names_in

# A complex step subtracts nothing, so it gives derivatives to rounding however small it is.
_STEP = 1e-60


class Unresolved(InputError):
    """A term needs a name such as `xi_c`, which has no value yet."""


@dataclass(frozen=True, eq=False)
class Uniform:
    """A model with `changes` in place of some parameters. Those defined by them follow.

    States are arrays (..., species). Changes may be arrays, which broadcast against the leading
    axes.
    """

    model: Model
    changes: Mapping[str, Operand] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # The class is frozen, so plain assignment would be refused.
        vars(self)["model"] = for_linear_theory(self.model)

    def changed(self, changes: Mapping[str, Operand]) -> Uniform:
        """A copy with more changes."""
        return Uniform(self.model, {**self.changes, **changes})

    def at(self, index: object) -> Uniform:
        """The part that belongs to some entries of the arrays among the changes."""
        arrays = {name: value[index] for name, value in self.changes.items() if np.ndim(value)}
        return self.changed(arrays)

    @cached_property
    def values(self) -> dict[str, Operand]:
        """The parameters that have one value everywhere and at all times."""
        values = dict(self.changes)
        for name in self.model.expanded:
            formula = single_formula(self.model.parameters[name])
            if name not in values and formula is not None and formula.names <= values.keys():
                values[name] = formula.evaluate(values)
        return values

    @cached_property
    def reactions(self) -> dict[str, Expression]:
        """The formulas of the sources, by their keys in a case file."""
        return self._formulas(is_transport=False)

    @cached_property
    def movements(self) -> dict[str, Expression]:
        """The formulas of the fluxes, such as diffusivities, by their keys in a case file."""
        return self._formulas(is_transport=True)

    def enters(self, parameter: str, formulas: Iterable[Expression]) -> bool:
        """Whether any of the formulas depends on the parameter."""
        names = (name for formula in formulas for name in formula.names)
        return parameter in self.model.parameters_behind(names)

    def check_parameter(self, name: str, values: ArrayLike, place: str) -> None:
        """Refuse to vary a parameter that is unknown or idle, or beyond the model's assumptions."""
        if name not in self.model.parameters:
            hint = suggestion(name, self.model.parameters)
            raise InputError(f"{place}: {name} is not a parameter. {hint}")
        if not self.enters(name, (self.reactions | self.movements).values()):
            raise InputError(
                f"{place}: {name} enters no reaction, diffusion or taxis. "
                "Name a parameter that does."
            )
        if isinstance(self.model, PaperModel):
            self.model.check_sign(name, np.asarray(values, float), varies=True)

    def check_reactions(self) -> None:
        """Refuse a model that can have no uniform equilibrium."""
        self._check_uniform(self.reactions)

    def check_all(self) -> None:
        """Refuse a model whose perturbations are not the Neumann modes of a uniform state."""
        self._check_uniform(self.reactions | self.movements)
        for condition in self.model.conditions:
            if not self._is_no_flux(condition):
                name = condition.species
                raise InputError(
                    f"boundary.{condition.boundary}.{name} lets {name} cross the boundary, so the "
                    "case has no uniform equilibrium to analyse. "
                    "Remove it to analyse the closed tissue."
                )

    def rates(self, states: np.ndarray) -> np.ndarray:
        """(..., species): the sum of each species' sources, which is 0 in an equilibrium (5.1)."""
        evaluate = self._evaluator(states)
        rates = [
            total(term.source(evaluate) for term in species.sources)
            for species in self.model.species.values()
        ]
        _, *rates = np.broadcast_arrays(states[..., 0], *rates)
        return np.stack(rates, axis=-1)

    def jacobian(self, states: np.ndarray) -> np.ndarray:
        """(..., species, species): the derivative of each rate by each species."""
        count = states.shape[-1]
        # A new first axis holds the step in each species.
        steps = np.eye(count).reshape(count, *[1] * (states.ndim - 1), count)
        with np.errstate(all="ignore"):
            slopes = self.rates(states + 1j * _STEP * steps).imag / _STEP
        return np.moveaxis(slopes, 0, -1)

    def transport(self, states: np.ndarray) -> np.ndarray:
        """(..., species, species): B in dc/dt = B Laplace(c), for small departures."""
        return self.flux_matrices(states)[0]

    def flux_matrices(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """B and A in dc/dt = B Laplace(c) - A dc/dx. A is None if no term has such a part."""
        evaluate = self._evaluator(states)
        transport = []
        advection = []
        for name, species in self.model.species.items():
            for term in species.transport:
                row = term.mode_row(name, evaluate)
                transport += [(name, column, entry) for column, entry in row.transport.items()]
                advection += [(name, column, entry) for column, entry in row.advection.items()]
        return self._sum(transport, states), self._sum(advection, states) if advection else None

    def _sum(self, entries: list[tuple[str, str, Operand]], states: np.ndarray) -> np.ndarray:
        """(..., species, species), from entries with the names of their row and their column."""
        names = list(self.model.species)
        shapes = [np.shape(entry) for _, _, entry in entries]
        leading_shape = np.broadcast_shapes(states.shape[:-1], *shapes)
        matrix = np.zeros((*leading_shape, len(names), len(names)))
        for row, column, entry in entries:
            matrix[..., names.index(row), names.index(column)] += entry
        return matrix

    def _evaluator(self, states: np.ndarray) -> Evaluate:
        values = self.values | {name: states[..., i] for i, name in enumerate(self.model.species)}
        return lambda formula: formula.evaluate(values)

    def _formulas(self, *, is_transport: bool) -> dict[str, Expression]:
        formulas = {}
        for name, species in self.model.species.items():
            for term in species.transport if is_transport else species.sources:
                for key, formula in term.formulas.items():
                    formulas[f"species.{name}.{key}"] = formula
        return formulas

    def _is_no_flux(self, condition: Condition) -> bool:
        """Whether a condition is an influx of 0, which is the same as none."""
        if condition.fixes_value or not condition.formula.names <= self.values.keys():
            return False
        return not np.any(condition.formula.evaluate(self.values))

    def _check_uniform(self, formulas: Mapping[str, Expression]) -> None:
        """Refuse what is not constant, and follow parameters to the one that is to blame."""
        model = self.model
        waiting: list[tuple[str, Value]] = list(formulas.items())
        while waiting:
            place, value = waiting.pop(0)
            unknown = names_in(value) - self.values.keys() - model.species.keys()

            varies_in = []
            if single_formula(value) is None or not unknown.isdisjoint({*COORDINATES, "random"}):
                varies_in.append("space")
            if "t" in unknown:
                varies_in.append("time")
            if varies_in:
                raise InputError(
                    f"{place} varies in {' and '.join(varies_in)}, so the case has no uniform "
                    "equilibrium to analyse. To analyse one of its values, give it that number."
                )

            if predicted := unknown & model.predicted_names:
                raise Unresolved(
                    f"{place} needs {min(predicted)}, which in turn needs {place}. "
                    "Give it a number."
                )
            for name in sorted(unknown):
                waiting.append((f"{model.table}.{name}", model.parameters[name]))


def single_formula(value: Value) -> Expression | None:
    """The formula of a value that has the same one in every cell, or else None."""
    if isinstance(value, ByRegion):
        formulas = set(value.formulas.values())
        return formulas.pop() if len(formulas) == 1 else None
    return value if isinstance(value, Expression) else None
