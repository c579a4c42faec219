"""The small HTML tables in which a notebook shows models, cases, onsets and results."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape

_LONGEST_TEXT = 300


def titled(title: str, *parts: str) -> str:
    """The parts, which are HTML, under a title that is plain text."""
    return f"<div><p><strong>{_escaped(title)}</strong></p>{''.join(parts)}</div>"


def table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    """Nothing, if there is no row. Numbers get six digits."""
    body = "".join(_row("td", row) for row in rows)
    head = f"<thead>{_row('th', header)}</thead>" if header else ""
    return f"<table>{head}<tbody>{body}</tbody></table>" if body else ""


def note(text: str) -> str:
    return f"<p>{_escaped(text)}</p>"


def dotted(tables: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Each entry of nested tables, with its dotted key."""
    for key, entry in tables.items():
        if isinstance(entry, Mapping):
            yield from dotted(entry, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", entry


def _row(tag: str, entries: Iterable[object]) -> str:
    cells = (f'<{tag} style="text-align: left">{_text(entry)}</{tag}>' for entry in entries)
    return f"<tr>{''.join(cells)}</tr>"


def _text(entry: object) -> str:
    if entry is None:
        return "–"
    text = f"{entry:.6g}" if isinstance(entry, float) else str(entry)
    return _escaped(text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]} …")


def _escaped(text: str) -> str:
    return escape(text, quote=False)
