"""A model's terms at uniform states, and their derivatives, for whole arrays of states and parameter values."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fem_tumour.errors import InputError, suggestion
from fem_tumour.model.expression import COORDINATES, Expression
from fem_tumour.model.system import Model
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.model.values import ByRegion, Value, names_in

# A complex step subtracts nothing, so it gives derivatives to rounding however small it is.
_STEP = 1e-60


class Unresolved(InputError):
    """A term needs a name such as `xi_c`, which has no value yet."""


@dataclass(frozen=True, eq=False)
class Uniform:
    """A model with `changes` in place of some parameters. Parameters that are defined by those follow them.

    States are arrays (..., species). Changes may be arrays, which broadcast against the leading axes.
    """

    model: Model
    changes: Mapping[str, Any] = field(default_factory=dict)

    def changed(self, changes: Mapping[str, Any]) -> "Uniform":
        return Uniform(self.model, {**self.changes, **changes})

    def at(self, index: Any) -> "Uniform":
        """The part that belongs to some entries of the arrays among the changes."""
        return Uniform(
            self.model, {name: v[index] if np.ndim(v) else v for name, v in self.changes.items()}
        )

    @cached_property
    def values(self) -> dict[str, Any]:
        """The parameters that have one value everywhere and at all times."""
        values = dict(self.changes)
        for name in self.model.expanded:
            formula = _single_formula(self.model.parameters[name])
            if name not in values and formula is not None and formula.names <= values.keys():
                values[name] = formula.evaluate(values)
        return values

    @cached_property
    def reactions(self) -> dict[str, Expression]:
        return {
            f"species.{name}.reaction": species.reaction
            for name, species in self.model.species.items()
        }

    @cached_property
    def movements(self) -> dict[str, Expression]:
        """The diffusivities and the sensitivities, by their keys in a case file."""
        return {
            f"species.{name}.{key}": formula
            for name, species in self.model.species.items()
            for key, formula in species.formulas()
            if key not in ("reaction", "ceiling")
        }

    def enters(self, parameter: str, formulas: Iterable[Expression]) -> bool:
        return parameter in self.model.parameters_behind(
            name for formula in formulas for name in formula.names
        )

    def check_parameter(self, name: str, values: Any, place: str) -> None:
        """Refuse to vary a parameter that is unknown, that changes nothing, or that leaves the model's assumptions."""
        if name not in self.model.parameters:
            raise InputError(
                f"{place}: {name} is not a parameter. {suggestion(name, self.model.parameters)}"
            )
        if not self.enters(name, (self.reactions | self.movements).values()):
            raise InputError(
                f"{place}: {name} enters no reaction, diffusion or taxis. Name a parameter that does."
            )
        if isinstance(self.model, PaperModel):
            self.model.check_sign(name, np.asarray(values, float), varies=True)

    def check_reactions(self) -> None:
        self._check(self.reactions)

    def check_all(self) -> None:
        """Refuse a model whose perturbations are not the Neumann modes of a uniform state."""
        self._check(self.reactions | self.movements)
        for condition in self.model.conditions:
            formula = condition.formula
            if (
                condition.kind == "value"
                or not formula.names <= self.values.keys()
                or self._is_set(formula)
            ):
                raise InputError(
                    f"boundary.{condition.boundary}.{condition.species} lets {condition.species} cross the boundary, "
                    "so the case has no uniform equilibrium to analyse. Remove it to analyse the closed tissue."
                )

    def _is_set(self, formula: Expression) -> bool:
        return bool(np.any(formula.evaluate(self.values)))

    def _check(self, formulas: Mapping[str, Expression]) -> None:
        model = self.model
        waiting: list[tuple[str, Value]] = list(formulas.items())
        while waiting:
            place, value = waiting.pop(0)
            names = names_in(value) - self.values.keys() - model.species.keys()
            in_space = _single_formula(value) is None or not names.isdisjoint(
                {*COORDINATES, "random"}
            )
            if ways := ["space"] * in_space + ["time"] * ("t" in names):
                raise InputError(
                    f"{place} varies in {' and '.join(ways)}, so the case has no uniform equilibrium to analyse. "
                    "To analyse one of its values, give it that number."
                )
            if predicted := sorted(names & model.predicted_names):
                raise Unresolved(
                    f"{place} needs {predicted[0]}, which in turn needs {place}. Give it a number."
                )
            waiting += [(f"{model.table}.{name}", model.parameters[name]) for name in sorted(names)]

    def _names(self, states: np.ndarray) -> dict[str, Any]:
        return self.values | {name: states[..., i] for i, name in enumerate(self.model.species)}

    def rates(self, states: np.ndarray) -> np.ndarray:
        names = self._names(states)
        rates = [formula.evaluate(names) for formula in self.reactions.values()]
        return np.stack(np.broadcast_arrays(states[..., 0], *rates)[1:], axis=-1)

    def jacobian(self, states: np.ndarray) -> np.ndarray:
        """(..., species, species): the derivative of each reaction by each species."""
        count = states.shape[-1]
        steps = np.eye(count).reshape(count, *[1] * (states.ndim - 1), count)
        with np.errstate(all="ignore"):
            return np.moveaxis(self.rates(states + 1j * _STEP * steps).imag / _STEP, 0, -1)

    def transport(self, states: np.ndarray) -> np.ndarray:
        """(..., species, species): B in c_t = B Laplace(c), for small departures from the states."""
        names, order = self._names(states), list(self.model.species)
        entries = []
        for i, (name, species) in enumerate(self.model.species.items()):
            entries.append((i, i, species.diffusion.evaluate(names)))
            entries += [
                (i, order.index(s), -chi.evaluate(names) * names[name])
                for s, chi in species.taxis.items()
            ]
        shape = np.broadcast_shapes(
            states.shape[:-1], *(np.shape(entry) for _, _, entry in entries)
        )
        matrix = np.zeros((*shape, len(order), len(order)))
        for i, j, entry in entries:
            matrix[..., i, j] += entry
        return matrix


def _single_formula(value: Value) -> Expression | None:
    if isinstance(value, ByRegion) and len(formulas := set(value.formulas.values())) == 1:
        return formulas.pop()
    return value if isinstance(value, Expression) else None
