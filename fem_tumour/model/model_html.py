"""What a notebook shows of a model: its formulas and parameters, under a case file's keys."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from fem_tumour.html_tables import dotted, note, table, titled
from fem_tumour.model.values import PerCell, Value, write_value

if TYPE_CHECKING:
    from fem_tumour.model.system import Model


def model_html(model: Model) -> str:
    terms = {name: dict(dotted(species.as_table())) for name, species in model.species.items()}
    equations = [
        (name, key, entry)
        for name, entries in terms.items()
        for key, entry in entries.items()
        if entry != 0 or key == "ceiling"
    ]

    # An event's times share one key.
    others: dict[str, list[str]] = {}
    for key, formula in model.formulas():
        if not key.startswith("species."):
            others.setdefault(key, []).append(str(formula))

    units = vars(model.units) if model.units else {}
    in_units = ", ".join(f"{key} in {unit}" for key, unit in units.items())
    return titled(
        f"{type(model).__name__} of {', '.join(model.species)}",
        table(equations, ["Species", "Term", "Formula"]),
        table([(key, ", ".join(texts)) for key, texts in others.items()], ["Key", "Formula"]),
        table(value_rows(model.parameters), ["Parameter", "Value"]),
        note(f"Units: {in_units}.") if units else "",
    )


def value_rows(values: Mapping[str, Value]) -> Iterator[tuple[str, object]]:
    """Names and values. An array gives its size and its range."""
    for name, value in values.items():
        if "." in name:
            # A term has brought it, and shows it.
            continue
        yield from dotted({name: value if isinstance(value, PerCell) else write_value(value)})
