"""Finding the header among a file's rows, and the table under it."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import pandas as pd

from ..errors import DataError, counted, listing
from .level_matching import fold, label_of
from .notes_and_warnings import Remarks

#: How many rows are searched for the header, since a title may stand above it.
ROWS_SEARCHED = 30
#: How a spreadsheet's last row is headed if it sums up the rows above.
_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")


def _matches_by_row(rows: Iterable[Sequence[Any]], wanted: Collection[str]) -> list[int]:
    """Count the wanted names in each of the first rows, without regard to case."""
    names = {str(label_of(name)).casefold() for name in wanted}
    return [
        len(names.intersection(str(label_of(cell)).casefold() for cell in row))
        for row in itertools.islice(rows, ROWS_SEARCHED)
    ]


def header_matches(rows: Iterable[Sequence[Any]], wanted: Collection[str]) -> int:
    """Count the wanted names in the header, which is the row that has the most of them."""
    return max(_matches_by_row(rows, wanted), default=0)


def _find_header(rows: Sequence[Sequence[Any]], wanted: Collection[str]) -> int:
    """Return the position of the first row with the most of the wanted names."""
    matches = _matches_by_row(rows, wanted)
    if not any(matches):
        raise DataError(
            f"None of its first {ROWS_SEARCHED} rows has any of the plan's columns, "
            f"{listing(wanted)}. Check that it is the right file, and name its columns as the plan "
            "does."
        )
    return matches.index(max(matches))


def respell_names(names: Sequence[Any], wanted: Collection[str], remarks: Remarks) -> list[Any]:
    """Give columns the plan's names where they differ only in case or spacing, as Stata's do."""
    folded = [fold(str(name)) for name in names]
    present = set(names)
    absent = {fold(name): name for name in wanted if name not in present}
    respelt = list(names)
    changed = []
    for position, key in enumerate(folded):
        if key in absent and names[position] not in wanted and folded.count(key) == 1:
            respelt[position] = absent[key]
            changed.append(absent[key])
    if changed:
        remarks.note(f"The names of {listing(changed)} were matched without regard to case.")
    return respelt


def _check_row_lengths(
    rows: Sequence[Sequence[Any]], width: int, first_row_number: int, remarks: Remarks
) -> None:
    """Refuse a row with values beyond the header's ``width``, and warn of rows that stop short."""
    for number, row in enumerate(rows, first_row_number):
        if any(label_of(cell) is not None for cell in row[width:]):
            raise DataError(
                f"Row {number} has {len(row)} cells, but the header has {width}. Put quotes around "
                "cells that hold the separator."
            )
    numbered = enumerate(rows, first_row_number)
    short_rows = [number for number, row in numbered if 1 < len(row) < width and any(row)]
    if short_rows:
        remarks.warn(
            f"The file has {counted(len(short_rows), 'row')} with fewer cells than the header (row "
            f"{listing(short_rows)}). Check that it is whole."
        )


def table_under_header(
    rows: Sequence[Sequence[Any]], wanted: Collection[str], remarks: Remarks
) -> pd.DataFrame:
    """Return the named columns as labels, without the title above them and any empty rows."""
    header = _find_header(rows, wanted)
    header_number = header + 1  # as a spreadsheet counts
    if header > 0:
        remarks.note(
            f"The columns' names are in row {header_number} of the file; what is above was skipped."
        )
    names = [label_of(str(cell)) for cell in rows[header]]
    width = len(names)
    body = rows[header + 1 :]
    _check_row_lengths(body, width, header_number + 1, remarks)

    padding = [None] * width
    padded = [[*row, *padding][:width] for row in body]
    cells = pd.DataFrame(padded, columns=range(width), dtype=object)
    cells = cells.map(label_of, na_action="ignore")
    has_values = cells.notna().any(axis=1)
    has_name = [name is not None for name in names]
    cells = cells.set_axis(respell_names(names, wanted, remarks), axis=1)
    cells = _without_totals(cells.loc[has_values], remarks)
    return cells.loc[:, has_name].reset_index(drop=True)


def _without_totals(cells: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    """Leave out a last row that begins with a word such as "Total", which no other row has."""
    if cells.empty:
        return cells
    first_filled = cells.iloc[-1].notna().argmax()
    *above, heading = cells.iloc[:, first_filled]
    if fold(str(heading)).rstrip(":") not in _TOTALS or heading in above:
        return cells
    remarks.note(f"The last row begins with {heading!r}, so it was not taken for a patient.")
    return cells.iloc[:-1]
