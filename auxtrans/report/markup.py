"""Writing HTML in which a plain string is always text."""

from __future__ import annotations

import html
import itertools
import re
from collections.abc import Iterable, Sequence

_UNNUMBERED = re.compile(r'<strong data-number="(Table|Figure)">')


class Html(str):
    """Markup that is ready for the page. Any other string is escaped on its way in."""


def _escaped(text: str) -> str:
    if isinstance(text, Html):
        return text
    return html.escape(text.encode(errors="replace").decode())  # a lone surrogate has no UTF-8


def joined(parts: Iterable[str]) -> Html:
    """Put text and markup one after another."""
    return Html("".join(map(_escaped, parts)))


def tag(element: str, /, *children: str, **attributes: str) -> Html:
    """Write an element. ``class_`` becomes ``class``, and ``aria_live`` ``aria-live``."""
    written = ""
    for keyword, value in attributes.items():
        name = keyword.rstrip("_").replace("_", "-")
        written += f' {name}="{_escaped(value)}"'
    if element in ("img", "input", "meta"):
        return Html(f"<{element}{written}>")
    return Html(f"<{element}{written}>{joined(children)}</{element}>")


def note(*children: str) -> Html:
    """Write a remark in small print."""
    return tag("p", *children, class_="note")


def alert(*children: str) -> Html:
    """Write what the reader must not miss."""
    return tag("p", *children, class_="alert")


def caption_of(kind: str, element: str, text: str) -> Html:
    """Write the caption of a ``"Table"`` or a ``"Figure"``, which :func:`numbered` completes."""
    return tag(element, tag("strong", data_number=kind), " ", text)


def numbered(page: Html) -> Html:
    """Give the captions their numbers, as text, so that these are copied with them."""
    counters = {"Table": itertools.count(1), "Figure": itertools.count(1)}
    return Html(_UNNUMBERED.sub(lambda each: f"<strong>{each[1]} {next(counters[each[1]])}.", page))


def table(
    headers: Sequence[str] | None, rows: Iterable[Sequence[str]], align: str, caption: str = ""
) -> Html:
    """Write a table. ``align`` has an l or r for each column."""

    def line(element: str, cells: Sequence[str]) -> Html:
        pairs = zip(cells, align, strict=True)
        return tag("tr", *(tag(element, cell, class_=side) for cell, side in pairs))

    title = caption_of("Table", "caption", caption) if caption else ""
    head = tag("thead", line("th", headers)) if headers else ""
    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", title, head, body), class_="table")


def in_words(items: Iterable[str]) -> str:
    """Write ``a``, ``a and b`` or ``a, b and c``."""
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last
