"""`--set KEY=VALUE`: reading the option, and applying it to a case file's tables."""

import copy
import re
from collections.abc import Mapping
from typing import Any

from fem_tumour.case.text import parse_toml
from fem_tumour.errors import InputError
from fem_tumour.model.spelling import spell

# For each table, which parts of a dotted key are the user's own names, so that letter case matters.
# The table is part 0: in species.n.taxis.c, the names are parts 1 and 3.
_DEPTHS_OF_NAMES = {
    "parameters": (1, 2),
    "physical": (1, 2),
    "initial": (1, 2),
    "species": (1, 3),
    "boundary": (1, 2),
    "events": (3,),
    "derived": (1,),
    "compartments": (1,),
    "measures": (1,),
    "stability": (2,),
    "fit": (2, 4),
}
# Fixed keys that stand among such names.
_FIXED_AMONG_NAMES = ("seed", "default")

_KEY_PART = re.compile(r'"[^"]*"|[^.\[\]]+')
_STRING_OR_CHARACTER = re.compile(r""""[^"]*"|'[^']*'|.""", re.DOTALL)


def split_setting(text: str, option: str = "--set") -> tuple[str, str]:
    """The two sides of KEY=VALUE."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip() or not value.strip():
        raise InputError(f"{option} {text}: write KEY=VALUE, as in {option} parameters.xi=20.")
    return key.strip(), value.strip()


def setting_value(text: str) -> object:
    """A TOML value, or else the text itself: the shell usually takes the quotes off a formula."""
    try:
        table = parse_toml(f"value = {text}")
    except InputError:
        return text
    return table["value"] if len(table) == 1 else text


def setting_values(text: str, place: str) -> list[object]:
    """Values with commas between them. A comma inside brackets or quotes belongs to its value."""
    entries = [""]
    depth = 0
    for token in _STRING_OR_CHARACTER.findall(text):
        if token in ("(", "[", "{"):
            depth += 1
        elif token in (")", "]", "}"):
            depth -= 1

        if token == "," and depth == 0:
            entries.append("")
        else:
            entries[-1] += token

    if depth != 0 or not all(entry.strip() for entry in entries):
        raise InputError(
            f"{place}={text}: a value is empty, or a bracket has no partner. "
            "Write values as in 10,15,20."
        )
    return [setting_value(entry.strip()) for entry in entries]


def overridden(tables: Mapping[str, Any], settings: Mapping[str, object]) -> dict[str, Any]:
    """A copy of the tables, with each dotted key set.

    A key such as `events[0].at` reaches into a list. The value None removes a key.
    """
    result = copy.deepcopy(dict(tables))
    for dotted_key, value in settings.items():
        _set(result, dotted_key, value)
    return result


def _set(tables: dict[str, Any], dotted_key: str, value: object) -> None:
    parts = [part.strip("\"' ") for part in _KEY_PART.findall(dotted_key)]
    if not parts:
        raise InputError(f"{dotted_key}: this is not a key. Write one such as parameters.xi.")

    container: Any = tables
    last = len(parts) - 1
    for depth in range(last):
        key = _key_in(container, parts, depth, dotted_key)
        container = container.setdefault(key, {}) if isinstance(container, dict) else container[key]

    key = _key_in(container, parts, last, dotted_key)
    if value is None and isinstance(container, dict):
        container.pop(key, None)
    else:
        container[key] = value


def _key_in(container: object, parts: list[str], depth: int, dotted_key: str) -> str | int:
    """What `parts[depth]` means in a list or a table: an index, or a key as the file spells it."""
    part = parts[depth]
    if isinstance(container, list) and part.isdecimal() and int(part) < len(container):
        return int(part)
    if not isinstance(container, dict):
        raise InputError(
            f"{dotted_key}: the case has nothing there that holds {part}. Set the whole value."
        )

    depths_of_names = _DEPTHS_OF_NAMES.get(parts[0].lower(), ())
    is_name = depth in depths_of_names and part.lower() not in _FIXED_AMONG_NAMES
    normalised = spell if is_name else str.lower
    if part in container:
        return part
    return next((key for key in container if normalised(key) == normalised(part)), part)
