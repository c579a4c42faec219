"""What a notebook shows of an onset."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fem_tumour.html_tables import note, table, titled

if TYPE_CHECKING:
    from fem_tumour.stability.threshold import Onset


def onset_html(onset: Onset) -> str:
    rows = [
        ("kind", onset.kind),
        ("mu", onset.mu),
        ("wavelength", onset.wavelength),
        ("frequency", onset.frequency),
        ("period", onset.period),
        ("state", ", ".join(f"{level:.6g}" for level in onset.state)),
    ]
    at_start = f"Modes grow from the start of the range. The fastest has the rate {onset.growth:g}."
    return titled(
        f"Onset at {onset.parameter} = {onset.value:.6g}",
        note(at_start) if onset.at_start else "",
        table(rows),
    )
