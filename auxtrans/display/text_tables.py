"""statsmodels' summary classes, with every cell escaped. The originals escape only in part."""

from __future__ import annotations

import csv
import html
import io
import itertools
import re
import textwrap
from collections.abc import Sequence
from typing import Any

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from . import escaping
from .wording import WIDTH

_SEPARATOR = "  "
#: The widths to which names are wrapped, tried in turn until a table fits.
_NAME_LENGTHS = range(48, 16, -2)
_FIGURES = re.compile(r"[-+]?\d[-+.,e\d]*( to [-+]?\d[-+.,e\d]*)?")


def _cell_lines(cell: str, width: int) -> list[str]:
    """Wrap a name, but never a figure, which would then read as another."""
    return [cell] if _FIGURES.fullmatch(cell) else escaping.wrapped_lines(cell, width, "  ")


def _row_lines(row: Sequence[str], width: int) -> list[Sequence[str]]:
    """Spread a row over as many lines as its longest name needs."""
    wrapped = [_cell_lines(cell, width) for cell in row]
    return list(itertools.zip_longest(*wrapped, fillvalue=""))


def _spare_width(widths: list[int]) -> int:
    """Return what is left of a line by columns of these widths."""
    return WIDTH - sum(widths) - len(_SEPARATOR) * (len(widths) - 1)


def _csv(rows: Sequence[Sequence[str]]) -> str:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    for row in rows:
        writer.writerow(map(escaping.spreadsheet, row))
    return out.getvalue()


class TextTable(SimpleTable):
    """Rows of text. ``align`` has an l or r for each column."""

    def __init__(self, rows: list[list[str]], headers: list[str] | None, align: str) -> None:
        super().__init__(rows, headers)
        self._cells = [headers, *rows] if headers else rows
        self._has_headers = bool(headers)
        self._align = align

    def _lines_that_fit(self) -> tuple[list[list[Sequence[str]]], list[int]]:
        """Wrap names only as far as the width needs. Return each row's lines, and the widths."""
        for length in _NAME_LENGTHS:
            rows = [_row_lines(row, length) for row in self._cells]
            columns = zip(*itertools.chain.from_iterable(rows), strict=True)
            widths = [max(map(len, column)) for column in columns]
            if _spare_width(widths) >= 0:
                break
        return rows, widths

    def _stretched(self, widths: list[int]) -> list[int]:
        """Share the spare width among the right-aligned columns, or else give it to the first."""
        growing = [k for k, side in enumerate(self._align) if side == "r"] or [0]
        stretched = list(widths)
        for turn in range(_spare_width(widths)):
            stretched[growing[turn % len(growing)]] += 1
        return stretched

    def as_text(self, **_: Any) -> str:
        """Lay the table out to the summary's width."""
        rows, widths = self._lines_that_fit()
        widths = self._stretched(widths)
        lines = []
        for row in itertools.chain.from_iterable(rows):
            padded = [
                cell.ljust(width) if side == "l" else cell.rjust(width)
                for cell, side, width in zip(row, self._align, widths, strict=True)
            ]
            lines.append(_SEPARATOR.join(padded))
        if self._has_headers:
            lines.insert(len(rows[0]), "-" * len(lines[0]))
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self, **_: Any) -> str:
        """Write an HTML table."""
        sides = ["left" if side == "l" else "right" for side in self._align]
        lines = []
        for position, row in enumerate(self._cells):
            tag = "th" if self._has_headers and position == 0 else "td"
            cells = (
                f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>'
                for side, cell in zip(sides, row, strict=True)
            )
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join(['<table class="simpletable">', *lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        """Write a booktabs table."""
        lines = [" & ".join(map(escaping.latex, row)) + r" \\" for row in self._cells]
        if self._has_headers:
            lines.insert(1, r"\midrule")
        lines = [
            rf"\begin{{tabular}}{{{self._align}}}",
            r"\toprule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}",
        ]
        if center:
            lines = [r"\begin{center}", *lines, r"\end{center}"]
        return "\n".join(lines)

    def as_csv(self, **_: Any) -> str:
        """Write quoted, comma-separated rows."""
        return _csv(self._cells)


class Summary(summary.Summary):
    """A title, some tables and some notes."""

    def __init__(self, title: str, tables: list[TextTable], notes: Sequence[str]) -> None:
        super().__init__()
        self._title = title
        self.tables = tables
        self.add_extra_txt([escaping.one_line(note) for note in notes])

    def __repr__(self) -> str:
        return self.as_text()

    @property
    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []

    def as_text(self) -> str:
        """Write plain text."""
        title = self._title.center(WIDTH).rstrip()
        tables = [table.as_text() for table in self.tables]
        notes = [textwrap.fill(note, WIDTH, subsequent_indent="  ") for note in self._notes]
        divider = "\n" + "=" * WIDTH + "\n"
        return divider.join([title, *tables, "\n".join(notes)]).rstrip()

    def as_html(self) -> str:
        """Write HTML."""
        title = f"<p><strong>{html.escape(self._title)}</strong></p>"
        tables = [table.as_html() for table in self.tables]
        notes = "<br/>\n".join(map(html.escape, self._notes))
        return "\n".join([title, *tables, f"<p>{notes}</p>"])

    def as_latex(self) -> str:
        """Write LaTeX; it needs the booktabs package."""
        title = rf"\begin{{center}}\textbf{{{escaping.latex(self._title)}}}\end{{center}}"
        tables = [table.as_latex_tabular() for table in self.tables]
        notes = [rf"\noindent {escaping.latex(note)}" for note in self._notes]
        return "\n\n".join([title, *tables, *notes])

    def as_csv(self) -> str:
        """Write CSV."""
        title = _csv([[self._title]])
        tables = [table.as_csv() for table in self.tables]
        notes = _csv([[note] for note in self._notes])
        return "\n".join([title, *tables, notes])
