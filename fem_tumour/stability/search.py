"""The [stability] table: which uniform state to analyse, and where to look for its onset."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypedDict

from fem_tumour.errors import InputError
from fem_tumour.model.key_tables import as_list
from fem_tumour.model.parts import fixed_keys, named_keys
from fem_tumour.model.plain_entries import plain_number, whole_number
from fem_tumour.model.spelling import symbol_name


@dataclass(frozen=True)
class Search:
    """The checked keys of the [stability] table, as `Case.search` holds them.

    What is left out means: the only stable coexistence state, and xi from 0 upward.

    Args:
        equilibrium: An index into the list of equilibria, from 0.
        parameter: The parameter whose onset is wanted.
        range: The search goes from the first value to the second, which may be the smaller.
        guess: Values of species near the state that is wanted. They also fix the total of whatever
            the reactions conserve.

    Raises:
        InputError: If a value is of the wrong kind, or both `equilibrium` and `guess` are given.
    """

    equilibrium: int | None = None
    parameter: str | None = None
    range: tuple[float, float] | None = None
    guess: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if self.equilibrium is not None and self.guess is not None:
            raise InputError(
                "stability.equilibrium and stability.guess each pick a state. Remove one of them."
            )
        for key, value in self._given().items():
            object.__setattr__(self, key, _READERS[key](value))

    def as_table(self) -> dict[str, object]:
        """The [stability] table of a case file that gives this search."""
        table = self._given()
        if self.range:
            table["range"] = list(self.range)
        return table

    def _given(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if value is not None}


class SearchKeywords(TypedDict, total=False):
    """The arguments of `Search`, for calls that take them as keywords."""

    equilibrium: int | None
    parameter: str | None
    range: Iterable[float] | None
    guess: Mapping[str, float] | None


def read_search(table: object) -> Search:
    """The search of a [stability] table, whose keys may be in any letter case."""
    return Search(**fixed_keys(table, _READERS, "stability"))


def _read_equilibrium(source: object) -> int:
    return whole_number(source, "stability.equilibrium", 0)


def _read_parameter(source: object) -> str:
    if not isinstance(source, str):
        raise InputError(
            f'stability.parameter = {source!r} must be a name in quotes, such as "xi".'
        )
    return symbol_name(source, "stability.parameter")


def _read_range(source: object) -> tuple[float, float]:
    ends = as_list(source)
    if len(ends) != 2:
        raise InputError(f"stability.range = {source!r} must be two numbers, [from, to].")

    start, end = (plain_number(value, "stability.range") for value in ends)
    if start == end:
        raise InputError(f"stability.range = {source!r} is empty. Give two different numbers.")
    return start, end


def _read_guess(source: object) -> dict[str, float]:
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


_READERS = {
    "equilibrium": _read_equilibrium,
    "parameter": _read_parameter,
    "range": _read_range,
    "guess": _read_guess,
}
