"""One self-contained HTML page. Whatever is put on it stays text, and its pictures are embedded."""

from __future__ import annotations

import base64
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from numbers import Integral, Real
from pathlib import Path

from matplotlib.figure import Figure

from fem_tumour.plotting.figures import Destination, checked_destination, encoded, write_atomically

PAGE_SUFFIXES = (".html", ".htm")

_DOCUMENT = """\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
<h1>{title}</h1>
{body}</body>
</html>
"""
# No scripts, and nothing from outside the file.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2126; background: #fff; \
max-width: 72rem; margin: 2rem auto;
  padding: 0 1.2rem; overflow-wrap: break-word }
h1 { font-size: 1.7rem; margin-bottom: .3rem }
h2 { font-size: 1.3rem; margin-top: 2.2rem; border-bottom: 1px solid #d5dae0 }
h3 { font-size: 1.05rem; margin-bottom: .3rem }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .3rem 1.4rem .3rem 0; \
border-bottom: 1px solid #e4e8ec }
figure { margin: 1.5rem 0 }
img { max-width: 100%; height: auto }
figcaption { color: #4d5660; font-size: .9rem }
pre { background: #f4f6f8; padding: .8rem 1rem; font-size: .85rem; white-space: pre-wrap }
.good, .bad, .doubtful { padding: .1rem .5rem; border-radius: .3rem; font-weight: 600 }
span.good, span.bad, span.doubtful { white-space: nowrap }
p.good, p.bad, p.doubtful { padding: .6rem 1rem }
.good { background: #dcf2e1; color: #14532d }
.bad { background: #fde1df; color: #8a1c14 }
.doubtful { background: #fdf1cf; color: #664a03 }
"""


@dataclass(frozen=True)
class Mark:
    """Text on green if `good`, on red if not, and on amber where that is None."""

    text: str
    good: bool | None

    @property
    def style(self) -> str:
        """Its class in the style sheet."""
        if self.good is None:
            return "doubtful"
        return "good" if self.good else "bad"


def written(value: object) -> str:
    """A number to four digits, a dash for a value that does not exist, or else as it prints."""
    if value is None or (isinstance(value, Real) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        return f"{value:.4g}"
    return str(value)


class Page:
    """Add to it from top to bottom, then `write` it.

    An item of a list or a table may be a `Mark`, or anything that `written` takes.
    """

    def __init__(self, title: str) -> None:
        self._title = title
        self._blocks: list[str] = []

    def heading(self, text: str, level: int = 2) -> None:
        self._blocks.append(_element(f"h{level:d}", text))

    def paragraph(self, text: str | Mark) -> None:
        self._blocks.append(_element("p", text))

    def code(self, text: str) -> None:
        self._blocks.append(_element("pre", text))

    def bullets(self, items: Iterable[object]) -> None:
        self._blocks.append(f"<ul>{_items('li', items)}</ul>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """`header` may be empty."""
        lines = [_items("th", header)]
        lines += [_items("td", row) for row in rows]
        body = "\n".join(f"<tr>{line}</tr>" for line in lines if line)
        self._blocks.append(f'<div class="table"><table>\n{body}\n</table></div>')

    def figure(self, figure: Figure, caption: str) -> None:
        self.image(encoded(figure), caption)

    def image(self, content: bytes, caption: str, kind: str = "png") -> None:
        """`content` is the bytes of a png, gif, webp or jpeg file."""
        source = f"data:image/{escape(kind)};base64,{base64.b64encode(content).decode()}"
        picture = f'<img alt="{escape(caption)}" src="{source}">'
        self._blocks.append(f"<figure>{picture}{_element('figcaption', caption)}</figure>")

    def html(self) -> str:
        return _DOCUMENT.format(
            policy=_POLICY,
            title=escape(self._title),
            style=_STYLE,
            body="".join(f"{block}\n" for block in self._blocks),
        )

    def write(self, path: Destination) -> Path:
        file = checked_destination(path, PAGE_SUFFIXES)
        # The name of a file that the page speaks of may hold bytes that are no text.
        write_atomically(file, self.html().encode(errors="replace"))
        return file


def _element(tag: str, content: object) -> str:
    """An element that holds escaped text. A mark colours all of it."""
    if isinstance(content, Mark):
        return f'<{tag} class="{content.style}">{escape(content.text)}</{tag}>'
    return f"<{tag}>{escape(written(content))}</{tag}>"


def _items(tag: str, contents: Iterable[object]) -> str:
    """The items of a list, or the cells of a row. A mark colours only its own words."""
    elements = []
    for content in contents:
        if isinstance(content, Mark):
            elements.append(f"<{tag}>{_element('span', content)}</{tag}>")
        else:
            elements.append(_element(tag, content))
    return "".join(elements)
