"""Reads the tables of a case file, whose keys are either fixed words or names of the user's."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.model.plain_entries import refuse_unknown
from fem_tumour.model.spelling import spell


def as_list(source: object) -> list[Any]:
    """The entries of a list, or a single value as a list of one."""
    if isinstance(source, np.ndarray | np.generic):
        source = source.tolist()
    if isinstance(source, Iterable) and not isinstance(source, str | Mapping):
        return list(source)
    return [source]


def as_table(source: object, place: str, example: str) -> Mapping[str, Any]:
    """The source, if it is a table. `place` is its key, and `example` shows a right one."""
    if not isinstance(source, Mapping):
        raise InputError(f"{place} must be a table, such as {example}.")
    return source


def fixed_keys(source: object, known: Iterable[str], place: str) -> dict[str, Any]:
    """A table whose keys come from a fixed list, in any letter case."""
    names = list(known)
    table: dict[str, Any] = {}
    for key, entry in as_table(source, place, f"{{ {names[0]} = ... }}").items():
        name = str(key).strip().lower()
        if name in table:
            full_key = f"{place}.{name}".lstrip(".")
            raise InputError(f"{full_key} is given twice, in different letter case. Remove one.")
        table[name] = entry
    refuse_unknown(table, names, place)
    return table


def named_keys(source: object, place: str, example: str) -> dict[str, Any]:
    """A table whose keys are the names of species or parameters."""
    table: dict[str, Any] = {}
    for key, entry in as_table(source, place, example).items():
        name = spell(str(key)).strip()
        if name in table:
            raise InputError(f"{place}.{name} is given twice, in different spellings. Remove one.")
        table[name] = entry
    return table
