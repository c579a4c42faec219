"""What a notebook shows of a case: its settings under a case file's keys, and then its model."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fem_tumour.html_tables import dotted, table, titled
from fem_tumour.model.model_html import model_html, value_rows

if TYPE_CHECKING:
    from fem_tumour.case.definition import Case

_SETTINGS = ("domain", "time", "solver", "output", "stability")


def case_html(case: Case) -> str:
    from fem_tumour.case.writing import case_tables

    tables = case_tables(case)
    settings = dotted({name: tables[name] for name in _SETTINGS if name in tables})
    start = [*value_rows(case.start), ("seed", case.seed)]
    return titled(
        "Case",
        table(settings, ["Key", "Value"]),
        table(start, ["Initial", "Value"]),
        model_html(case.model),
    )
