"""The case of one trial, in which the fitted parameters and all that follows from them vary."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np
from mpi4py import MPI

from fem_tumour.case import Case
from fem_tumour.errors import InputError
from fem_tumour.model.expression import Expression, number, symbol
from fem_tumour.model.system import Model
from fem_tumour.model.unknowns import for_linear_theory
from fem_tumour.model.values import substituted
from fem_tumour.model.varied import DIRECTION, change_in, changing, is_varied, varied
from fem_tumour.parallel import on_root
from fem_tumour.prediction.resolve import predicted_values

# The reactions do not fix a uniform state whose Jacobian, once scaled, has this condition number.
_SINGULAR = 1e12


class TrialCases:
    """Every method is collective.

    Args:
        case: As the user wrote it.
        names: The fitted parameters.
        measure: The length, area or volume of the tissue.
        comm: The ranks.
    """

    def __init__(self, case: Case, names: Sequence[str], measure: float, comm: MPI.Comm) -> None:
        self._case = case
        self._names = list(names)
        self._measure = measure
        self._comm = comm
        self._onsets: dict[str, Expression] | None = None

    def __call__(self, values: Sequence[float]) -> Case:
        """With numbers in place of names such as `u_eq` too."""
        numbers = dict(zip(self._names, map(varied, values, np.eye(len(values)))))
        model = self._case.model
        case = changed(self._case, model=model.remade(parameters={**model.parameters, **numbers}))

        predicted = case.predicted_names
        if self._onsets is None:
            onsets = sorted(name for name in predicted if name.endswith("_c"))
            self._onsets = on_root(self._comm, lambda: _onsets(case, onsets)) if onsets else {}
        if self._onsets:
            case = _with_numbers(case, self._onsets)
        if states := sorted(predicted - self._onsets.keys()):
            case = _with_numbers(case, on_root(self._comm, lambda: self._states(case, states)))
        return case

    def _states(self, case: Case, wanted: list[str]) -> dict[str, Expression]:
        """The uniform state c solves f(c, p) = 0, so ∂c/∂p = -(∂f/∂c)⁻¹ ∂f/∂p."""
        model = for_linear_theory(case.model, lambda: self._measure)
        names = list(model.species)
        found = predicted_values(model, case.domain, case.search, [f"{name}_eq" for name in names])
        state = {name: found[f"{name}_eq"] for name in names}

        reactions = [model.expand(each.reaction) for each in model.species.values()]
        if not any(is_varied(reaction, model) for reaction in reactions):
            return {name: number(found[name]) for name in wanted}

        def changes(values: Mapping[str, object]) -> list[float]:
            return [change_in(reaction.evaluate({**state, **values})) for reaction in reactions]

        by_state = np.transpose([changes({name: changing(state[name], 1)}) for name in names])
        by_parameter = np.transpose([changes({DIRECTION: k}) for k in range(len(self._names))])
        scaled = by_state * [abs(state[name]) or model.size_of(name) for name in names]
        sizes = abs(scaled).max(axis=1, keepdims=True)
        if not sizes.all() or np.linalg.cond(scaled / sizes) > _SINGULAR:
            raise InputError(
                f"{wanted[0]} has no derivative by the fitted parameters, since the reactions "
                "alone do not fix the uniform state. Give numbers or formulas under [initial]."
            )
        slopes = dict(zip(names, np.linalg.solve(by_state, -by_parameter)))
        return {name: varied(found[name], slopes[name.removesuffix("_eq")]) for name in wanted}


def changed(case: Case, **attributes: object) -> Case:
    """A copy that is not checked again, and reads no file again."""
    other = copy.copy(case)
    vars(other).update(attributes)
    return other


def _with_numbers(case: Case, numbers: Mapping[str, Expression]) -> Case:
    start = {name: substituted(value, numbers) for name, value in case.start.items()}
    return changed(case, model=case.model.substituted(numbers), initial=start)


def _onsets(case: Case, names: list[str]) -> dict[str, Expression]:
    """They must be the same in every trial."""
    for name in names:
        parameter = name.removesuffix("_c")
        if place := _varied_place(case.model, parameter):
            raise InputError(
                f"{name} has no derivative here, and changes with the fitted parameters in "
                f"{place}. Write a number in its place, or fit {parameter} itself."
            )
    found = predicted_values(case.model, case.domain, case.search, names)
    return {name: number(found[name]) for name in names}


def _varied_place(model: Model, held: str) -> str | None:
    """The key of an equation's formula that varies other than through the parameter `held`."""
    parameters = {**model.parameters, held: symbol(f"{held}_c")}
    model = model.remade(parameters=parameters)
    for place, formula in [*model.equation_formulas(), *model.derived.items()]:
        if is_varied(formula, model):
            return place
    return None
