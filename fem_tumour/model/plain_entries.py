"""Checks of a case's simplest entries: known keys, and plain numbers."""

from collections.abc import Iterable

from fem_tumour.errors import InputError, suggestion
from fem_tumour.model.parser import parse


def refuse_unknown(table: Iterable[str], known: Iterable[str], place: str) -> None:
    """Refuse a key of the table that is not known. `place` is the table's own key, if any."""
    names = list(known)
    prefix = f"{place}." if place else ""
    for key in table:
        if key not in names:
            raise InputError(f"{prefix}{key} is not a known key. {suggestion(key, names)}")


def plain_number(source: object, place: str) -> float:
    """A number, or text that works out to one, such as "1e-3" or "2*pi"."""
    formula = parse(source, place)
    if formula.names:
        raise InputError(
            f"{place} = {source!r} must be a number, and {min(formula.names)} is none."
        )
    return float(formula.evaluate({}))


def positive_number(source: object, place: str) -> float:
    """A plain number above 0."""
    value = plain_number(source, place)
    if value <= 0:
        raise InputError(f"{place} = {value:g} must be positive.")
    return value


def whole_number(source: object, place: str, lowest: int) -> int:
    """A plain number that is whole, and `lowest` or more."""
    value = plain_number(source, place)
    if not value.is_integer() or value < lowest:
        raise InputError(f"{place} = {value:g} must be a whole number, {lowest} or more.")
    # A large integer, such as a seed, would lose digits as a float.
    return source if isinstance(source, int) else int(value)
