"""Writes out parameters that are defined by other parameters."""

import graphlib
from collections.abc import Mapping
from typing import TypeGuard

from fem_tumour.errors import InputError, located
from fem_tumour.model.expression import Expression
from fem_tumour.model.parser import check_size
from fem_tumour.model.values import Value, names_in, substituted


def is_inlined(value: Value | None) -> TypeGuard[Expression]:
    """Whether a parameter's formula takes the place of its name.

    A random field keeps its name, so that it is drawn once, however many terms use it.
    """
    return isinstance(value, Expression) and "random" not in value.names


def expand_parameters(parameters: Mapping[str, Value], table: str) -> dict[str, Value]:
    """Each parameter after those that it needs, written out. `table` names them in messages."""
    expanded: dict[str, Value] = {}
    formulas: dict[str, Expression] = {}
    for name in _in_order_of_need(parameters, table):
        value = substituted(parameters[name], formulas)
        expanded[name] = value
        if is_inlined(value):
            with located(f"{table}.{name}"):
                check_size(value)
            formulas[name] = value
    return expanded


def _in_order_of_need(parameters: Mapping[str, Value], table: str) -> list[str]:
    known = set(parameters)
    needs = {name: sorted(names_in(value) & known) for name, value in parameters.items()}
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1]
        circle = " -> ".join(reversed(cycle))
        raise InputError(f"{table}.{cycle[0]} has a circular definition: {circle}.") from None
