"""Splitting delimited text into rows, so that a stray quote cannot swallow any.

The csv module lets an open quote run on over the rows below it, and limits the length of a cell.
"""

from __future__ import annotations

import functools
import re
import statistics
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from ..errors import DataError, listing
from .file_headers import ROWS_SEARCHED, header_matches
from .file_numbers import MISSING_TEXTS
from .notes_and_warnings import Remarks

_DELIMITERS = (",", ";", "\t", "|")
#: So many rows are enough to show which columns hold numbers.
_ROWS_SAMPLED = 200


@dataclass(frozen=True)
class _TextRow:
    """A row's cells, and the line or lines that they came from."""

    cells: list[str]
    text: str
    has_open_quote: bool = False


@dataclass(frozen=True)
class _UsualRow:
    """What most rows look like, which tells a patient's row from a line of a long note."""

    width: int
    numeric: tuple[int, ...]  #: the positions of the columns that hold numbers

    @classmethod
    def of(cls, rows: Sequence[_TextRow]) -> _UsualRow:
        """Learn it from a file's rows."""
        filled = [row.cells for row in rows if any(row.cells)]
        width = statistics.median_low([len(cells) for cells in filled] or [0])
        sample = [cells for cells in filled if len(cells) >= width][:_ROWS_SAMPLED]
        numeric = []
        for position in range(width):
            numbers = sum(_is_figure(cells[position]) for cells in sample)
            if numbers > len(sample) / 2:
                numeric.append(position)
        return cls(width, tuple(numeric))

    def resembles(self, cells: Sequence[str]) -> bool:
        """Tell whether there are enough cells, with words in few of the numeric columns."""
        if len(cells) < self.width:
            return False
        in_numeric = (cells[position].strip() for position in self.numeric)
        fitting = sum(_is_figure(cell) or cell in MISSING_TEXTS for cell in in_numeric)
        return not self.numeric or fitting > len(self.numeric) / 2


def _is_figure(cell: str) -> bool:
    """Tell whether a cell has digits and no letters, as a number or a date does."""
    return any(map(str.isdigit, cell)) and not any(map(str.isalpha, cell))


@functools.cache
def _cell_pattern(delimiter: str) -> re.Pattern[str]:
    """Match one cell, up to the delimiter or the end of its row."""
    mark = re.escape(delimiter)
    rest = rf"[^{mark}\n]*"
    quoted = rf' *"(?P<quoted>[^"]*(?:""[^"]*)*)" *(?=[{mark}\n]|\Z)'
    begins_quoted = rf' *"(?P<start>[^"\n]*)(?<!{mark})"(?P<end>{rest})'  # as in: "Bob" rang
    left_open = rf' *"(?P<open>{rest})'
    return re.compile(f"{quoted}|{begins_quoted}|{left_open}|{rest}")


def _cell_text(match: re.Match[str]) -> str:
    """Take the quotes off a cell."""
    if match["quoted"] is not None:
        return match["quoted"].replace('""', '"')
    if match["start"] is not None:
        return match["start"] + match["end"]
    return match[0] if match["open"] is None else match["open"]


def _row_at(text: str, start: int, delimiter: str) -> _TextRow:
    """Read the row that begins at ``start``. A quote that is never closed ends with its cell."""
    line_end = text.find("\n", start)
    line = text[start:] if line_end < 0 else text[start:line_end]
    if '"' not in line:
        return _TextRow(line.split(delimiter), line)
    pattern = _cell_pattern(delimiter)
    matches = []
    position = start
    while match := pattern.match(text, position):
        matches.append(match)
        if not text.startswith(delimiter, match.end()):
            break
        position = match.end() + 1
    cells = [_cell_text(match) for match in matches]
    has_open_quote = any(match["open"] is not None for match in matches)
    return _TextRow(cells, text[start : matches[-1].end()], has_open_quote)


def _rows(text: str, delimiter: str) -> Iterator[_TextRow]:
    start = 0
    while start < len(text):
        row = _row_at(text, start, delimiter)
        yield row
        start += len(row.text) + 1


def _each_line_alone(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """Split lines into cells, letting no quote run on to the next line."""
    return [_row_at(line, 0, delimiter).cells for line in lines]


def _quotes_hide_cells(row: _TextRow, usual: _UsualRow, delimiter: str, header: str) -> bool:
    """Tell whether a pair of quotes encloses other rows, or other cells of its own row."""
    if "\n" in row.text:
        lines = row.text.split("\n")
        # A note in the first or the last column leaves one line looking like the row that it is.
        own_rows = int(usual.resembles(row.cells) and header not in lines)
        return sum(map(usual.resembles, _each_line_alone(lines, delimiter))) > own_rows
    if len(row.cells) >= usual.width:
        return False
    unquoted = row.text.split(delimiter)
    return len(unquoted) == usual.width and usual.resembles(unquoted)


def _check_quotes(rows: Sequence[_TextRow], delimiter: str, header: str, remarks: Remarks) -> None:
    """Refuse quotes that leave the rows in doubt, and say how the others were read."""
    with_quotes = {number: row for number, row in enumerate(rows, 1) if '"' in row.text}
    if not with_quotes:
        return
    usual = _UsualRow.of(rows)
    for number, row in with_quotes.items():
        if _quotes_hide_cells(row, usual, delimiter, header):
            last = number + row.text.count("\n")
            hidden = "several of its cells" if last == number else f"all up to row {last}"
            raise DataError(
                f'Row {number} has a quote mark (") that would join {hidden} into one cell. Delete '
                "that mark in a text editor. If they really are one cell, empty it."
            )
        if row.has_open_quote and len(row.cells) > usual.width:
            raise DataError(
                f'Row {number} has a quote mark (") that is never closed, so it is not clear where '
                "its cell ends. Add the closing mark in a text editor."
            )
    if stray := [number for number, row in with_quotes.items() if row.has_open_quote]:
        remarks.note(f'A quote mark (") that is never closed was ignored in row {listing(stray)}.')
    if long := [number for number, row in with_quotes.items() if "\n" in row.text]:
        remarks.note(f"Quoted text on several lines was read as one cell in row {listing(long)}.")


def split_rows(text: str, wanted: Collection[str], remarks: Remarks) -> tuple[list[list[str]], str]:
    """Return the rows' cells, and the delimiter: the one that reveals the most wanted names."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    first_lines = text.split("\n", ROWS_SEARCHED)[:ROWS_SEARCHED]
    matches = {
        (delimiter, line): header_matches(_each_line_alone([line], delimiter), wanted)
        for delimiter in _DELIMITERS
        for line in first_lines
    }
    delimiter, header = max(matches, key=matches.__getitem__)
    rows = list(_rows(text, delimiter))
    if matches[delimiter, header]:  # or else the lack of a header is the thing to report
        _check_quotes(rows, delimiter, header, remarks)
    return [row.cells for row in rows], delimiter
