"""`--set KEY=VALUE`, applied to a case file's tables."""

import copy
import re
from collections.abc import Mapping
from typing import Any

from fem_tumour.case.text import parse_toml
from fem_tumour.errors import InputError
from fem_tumour.model.spelling import spell

# Where a key is the user's own name for something, so that letter case matters: table -> depths.
_NAMED = {
    "parameters": (1, 2),
    "physical": (1, 2),
    "initial": (1, 2),
    "species": (1, 3),
    "boundary": (1, 2),
    "events": (3,),
    "stability": (2,),
}


def split_setting(text: str, option: str = "--set") -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip() or not value.strip():
        raise InputError(f"{option} {text}: write KEY=VALUE, as in {option} parameters.xi=20.")
    return key.strip(), value.strip()


def setting_value(text: str) -> Any:
    """A TOML value, or else the text itself: the shell has usually taken the quotes off an expression."""
    try:
        table = parse_toml(f"value = {text}")
    except InputError:
        return text
    return table["value"] if len(table) == 1 else text


def setting_values(text: str, place: str) -> list[Any]:
    """Values with commas between them. A comma inside brackets or quotes belongs to its value."""
    entries, depth = [""], 0
    for piece in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if piece == "," and depth == 0:
            entries.append("")
        else:
            entries[-1] += piece
    if depth or not all(entry.strip() for entry in entries):
        raise InputError(
            f"{place}={text}: a value is empty, or a bracket has no partner. Write values as in 10,15,20."
        )
    return [setting_value(entry.strip()) for entry in entries]


def overridden(tables: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the tables, with each dotted key set. `events[0].at` reaches into a list; None removes a key."""
    result = copy.deepcopy(dict(tables))
    for dotted, value in settings.items():
        path = [part.strip("\"' ") for part in re.findall(r'"[^"]*"|[^.\[\]]+', dotted)]
        if not path:
            raise InputError(f"{dotted}: this is not a key. Write one such as parameters.xi.")
        holder: Any = result
        for depth, part in enumerate(path):
            is_name = depth in _NAMED.get(path[0].lower(), ()) and part.lower() not in (
                "seed",
                "default",
            )
            key = _key_in(holder, part, is_name, dotted)
            if depth < len(path) - 1:
                holder = holder[key] if isinstance(holder, list) else holder.setdefault(key, {})
            elif value is None and isinstance(holder, dict):
                holder.pop(key, None)
            else:
                holder[key] = value
    return result


def _key_in(holder: Any, part: str, is_name: bool, dotted: str) -> Any:
    if isinstance(holder, list) and part.isdecimal() and int(part) < len(holder):
        return int(part)
    if not isinstance(holder, dict):
        raise InputError(
            f"{dotted}: the case has nothing there that holds {part}. Set the whole value."
        )
    plain = spell if is_name else str.lower
    return next((key for key in holder if plain(key) == plain(part)), part)
