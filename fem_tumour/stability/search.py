"""The [stability] table: which uniform state to analyse, and along which parameter to look for its onset."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from fem_tumour.errors import InputError
from fem_tumour.model.parts import fixed_keys, named_keys
from fem_tumour.model.spelling import symbol_name
from fem_tumour.model.values import plain_number, whole_number


@dataclass(frozen=True)
class Search:
    """What is left out means: the only stable coexistence state, and xi from 0 upward."""

    equilibrium: int | None = None
    """An index into the list of equilibria, from 0."""
    parameter: str | None = None
    range: tuple[float, float] | None = None
    """The search goes from the first value to the second, which may be the smaller."""
    guess: Mapping[str, float] | None = None
    """Values of species near the state that is wanted. They also fix the total of whatever is conserved."""

    def __post_init__(self) -> None:
        if self.equilibrium is not None and self.guess is not None:
            raise InputError(
                "stability.equilibrium and stability.guess each pick a state. Remove one of them."
            )
        readers = {"equilibrium": _index, "parameter": _name, "range": _range, "guess": _guess}
        vars(self).update(
            {key: readers[key](value) for key, value in vars(self).items() if value is not None}
        )

    def as_table(self) -> dict[str, Any]:
        table = {key: value for key, value in vars(self).items() if value is not None}
        return table | ({"range": list(self.range)} if self.range else {})


def read_search(table: Any) -> Search:
    return Search(**fixed_keys(table, ("equilibrium", "parameter", "range", "guess"), "stability"))


def _index(source: Any) -> int:
    return whole_number(source, "stability.equilibrium", 0)


def _name(source: Any) -> str:
    if not isinstance(source, str):
        raise InputError(
            f'stability.parameter = {source!r} must be a name in quotes, such as "xi".'
        )
    return symbol_name(source, "stability.parameter")


def _range(source: Any) -> tuple[float, float]:
    ends = (
        list(source)
        if isinstance(source, Iterable) and not isinstance(source, str | Mapping)
        else []
    )
    if len(ends) != 2:
        raise InputError(f"stability.range = {source!r} must be two numbers, [from, to].")
    start, end = (plain_number(value, "stability.range") for value in ends)
    if start == end:
        raise InputError(f"stability.range = {source!r} is empty. Give two different numbers.")
    return start, end


def _guess(source: Any) -> dict[str, float]:
    table = named_keys(source, "stability.guess", "{ n = 1, c = 1 }")
    guess = {name: plain_number(value, f"stability.guess.{name}") for name, value in table.items()}
    if not guess:
        raise InputError(
            "stability.guess is empty. Give a value for one species or more, or remove it."
        )
    for name, value in guess.items():
        if value < 0:
            raise InputError(f"stability.guess.{name} = {value:g} must be zero or positive.")
    return guess
