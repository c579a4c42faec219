"""Reads the lists that stand for vectors and tensors."""

from collections.abc import Sequence

import numpy as np


def as_list(entry: object) -> list[object] | None:
    """The items of a list, or None if the entry is none.

    A shell takes the quotes off `["-y", "x"]`, so the text `[-y, x]` counts as a list too.
    """
    if isinstance(entry, np.ndarray):
        entry = entry.tolist()
    if not isinstance(entry, str):
        return list(entry) if isinstance(entry, Sequence) else None

    text = entry.strip()
    if not (text.startswith("[") and text.endswith("]")):
        return None
    items = [""]
    depth = 0
    for character in text[1:-1]:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return list(items)
