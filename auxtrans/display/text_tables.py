"""statsmodels' summary classes, with every cell escaped. The originals escape only in part."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from typing import Any

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from . import escaping

WIDTH = 78
_FIGURES = re.compile(r"[-+]?\d[-+.,e\d]*( to [-+]?\d[-+.,e\d]*)?")


def _fitted(cell: str, width: int) -> str:
    """Shorten a name, but never a figure, which would then read as another."""
    return cell if _FIGURES.fullmatch(cell) else escaping.shortened(cell, width)


def _csv(rows: Sequence[Sequence[str]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(escaping.spreadsheet, row) for row in rows)
    return out.getvalue()


class TextTable(SimpleTable):
    """Rows of text. ``align`` has an l or r for each column."""

    def __init__(self, rows: list[list[str]], headers: list[str] | None, align: str) -> None:
        super().__init__(rows, headers)
        self._cells = [headers, *rows] if headers else rows
        self._headed = bool(headers)
        self._align = align

    def as_text(self, **_: Any) -> str:
        """Lay the table out to the summary's width."""
        for longest in range(48, 16, -2):  # shorten names only as far as the width needs
            cells = [[_fitted(cell, longest) for cell in row] for row in self._cells]
            widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
            if sum(widths) + 2 * (len(widths) - 1) <= WIDTH:
                break
        growing = [at for at, side in enumerate(self._align) if side == "r"] or [0]
        for extra in range(WIDTH - sum(widths) - 2 * (len(widths) - 1)):
            widths[growing[extra % len(growing)]] += 1
        pad = [str.ljust if side == "l" else str.rjust for side in self._align]
        lines = [
            "  ".join(f(c, w) for f, c, w in zip(pad, row, widths, strict=True)) for row in cells
        ]
        if self._headed:
            lines.insert(1, "-" * len(lines[0]))
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self, **_: Any) -> str:
        """Write an HTML table."""
        sides = ["left" if side == "l" else "right" for side in self._align]
        lines = []
        for at, row in enumerate(self._cells):
            tag = "th" if self._headed and not at else "td"
            cells = (
                f'<{tag} style="text-align: {s}">{html.escape(c)}</{tag}>'
                for s, c in zip(sides, row, strict=True)
            )
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join(['<table class="simpletable">', *lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        """Write a booktabs table."""
        lines = [" & ".join(map(escaping.latex, row)) + r" \\" for row in self._cells]
        if self._headed:
            lines.insert(1, r"\midrule")
        lines = [
            rf"\begin{{tabular}}{{{self._align}}}",
            r"\toprule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}",
        ]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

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
        blocks = [self._title.center(WIDTH).rstrip(), *(table.as_text() for table in self.tables)]
        notes = "\n".join(
            textwrap.fill(note, WIDTH, subsequent_indent="  ") for note in self._notes
        )
        return f"\n{'=' * WIDTH}\n".join([*blocks, notes]).rstrip()

    def as_html(self) -> str:
        """Write HTML."""
        notes = "<br/>\n".join(map(html.escape, self._notes))
        tables = (table.as_html() for table in self.tables)
        return "\n".join(
            [f"<p><strong>{html.escape(self._title)}</strong></p>", *tables, f"<p>{notes}</p>"]
        )

    def as_latex(self) -> str:
        """Write LaTeX; it needs the booktabs package."""
        title = rf"\begin{{center}}\textbf{{{escaping.latex(self._title)}}}\end{{center}}"
        tables = (table.as_latex_tabular() for table in self.tables)
        return "\n\n".join(
            [title, *tables, *(rf"\noindent {escaping.latex(n)}" for n in self._notes)]
        )

    def as_csv(self) -> str:
        """Write CSV."""
        tables = (table.as_csv() for table in self.tables)
        return "\n".join([_csv([[self._title]]), *tables, _csv([[note] for note in self._notes])])
