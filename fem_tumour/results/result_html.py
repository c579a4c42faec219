"""What a notebook shows of a result. It is all in the summary, so no frame is read."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fem_tumour.html_tables import note, table, titled

if TYPE_CHECKING:
    from fem_tumour.results.result import Result

_MEASURES = ("min", "max", "mass", "balance")


def result_html(result: Result) -> str:
    summary = result.summary
    rows: list[tuple[str, object]] = [
        ("frames", len(result.times)),
        ("cells", summary["cells"]),
        ("steps", summary.get("steps")),
    ]
    if resolution := summary.get("resolution"):
        error = resolution.get("error")
        rows += [
            ("resolution", resolution["verdict"]),
            ("estimated error", None if error is None else f"{100 * error:.3g} %"),
            ("trusted until t", resolution["trusted_until"]),
        ]
    if result.folder:
        rows.append(("folder", result.folder))

    species = [(name, *map(entry.get, _MEASURES)) for name, entry in summary["species"].items()]
    return titled(
        f"Result: {summary['status']} at t = {summary['t']:g}",
        note(summary["message"]) if summary.get("message") else "",
        table(rows),
        table(species, ["Species", *_MEASURES]),
        *(note(f"Warning: {text}") for text in summary.get("warnings", [])),
    )
