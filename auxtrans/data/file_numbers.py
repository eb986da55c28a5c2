"""Reading the missing values and numbers in a file's cells, with either decimal mark."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ..errors import DataError, listing
from .level_matching import fold, ignores_case
from .notes_and_warnings import Remarks

#: The columns that are wanted, each with any labels that it is known to have.
Labels = Mapping[str, Sequence[Any]]

#: How programs write a missing value. One that is a column's known label stays a label.
MISSING_TEXTS = frozenset(
    {"", ".", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "#N/A", "#NULL!", "<NA>"}
)


def _number_pattern(decimal_mark: str, thousands_mark: str) -> re.Pattern[str]:
    """Match a number, whose thousands may also be marked by a space or an apostrophe."""
    grouped_digits = rf"[1-9]\d{{0,2}}([{thousands_mark} \xa0\u202f']\d{{3}})+"
    no_digits = rf"(?=[{decimal_mark}]\d)"  # as in .5
    whole_part = rf"(\d+|{grouped_digits}|{no_digits})"
    fraction = rf"([{decimal_mark}]\d*)?"
    exponent = r"([eE][-+]?\d+)?"
    return re.compile(rf"[-+]?{whole_part}{fraction}{exponent}")


_NUMBER_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def with_missing_values(cells: pd.Series, levels: Sequence[Any]) -> pd.Series:
    """Read text such as NA as a missing value, unless it is one of the column's known levels."""
    words = {fold(level) for level in levels if isinstance(level, str) and ignores_case(level)}
    texts = [text for text in MISSING_TEXTS if text not in levels and fold(text) not in words]
    return cells.mask(cells.isin(texts))


def with_numbers(
    cells: pd.DataFrame, labels: Labels, usual_mark: str, remarks: Remarks
) -> pd.DataFrame:
    """Read missing values and numbers. One decimal mark holds for the whole file.

    ``usual_mark`` is the decimal mark to assume if no column shows which it is.
    """
    columns = []
    possible_marks: dict[str, set[str]] = {}
    for name, values in cells.items():
        levels = labels.get(str(name), ())
        column = with_missing_values(values, levels)
        columns.append(column)
        if name in labels and not any(isinstance(level, str) for level in levels):
            possible_marks[str(name)] = _possible_marks(column)
    numeric = [k for k, column in enumerate(columns) if possible_marks.get(str(column.name))]

    mark = _evident_mark(possible_marks)
    if mark is None:
        mark = usual_mark
        _warn_of_assumed_mark([columns[k] for k in numeric], mark, remarks)
    elif mark == ",":
        remarks.note("The file has decimal commas.")

    for k in numeric:
        columns[k] = _as_floats(columns[k], mark)
    return pd.concat(columns, axis=1)


def _possible_marks(column: pd.Series) -> set[str]:
    """Return the decimal marks with which all the text in a column reads as numbers."""
    texts = [cell for cell in column.dropna().unique() if isinstance(cell, str)]
    return {
        mark for mark, pattern in _NUMBER_PATTERNS.items() if all(map(pattern.fullmatch, texts))
    }


def _evident_mark(possible_marks: Mapping[str, set[str]]) -> str | None:
    """Return the decimal mark of the columns that can be read in only one way, if there are any."""
    with_points = [name for name, marks in possible_marks.items() if marks == {"."}]
    with_commas = [name for name, marks in possible_marks.items() if marks == {","}]
    if with_points and with_commas:
        raise DataError(
            f"{listing(with_points, 2)} has decimal points, but {listing(with_commas, 2)} has "
            "decimal commas. Use one kind."
        )
    if with_points:
        return "."
    if with_commas:
        return ","
    return None


def _warn_of_assumed_mark(columns: Sequence[pd.Series], mark: str, remarks: Remarks) -> None:
    """Warn of numbers such as 1,234, which the other decimal mark would read differently."""

    def is_doubtful(cell: Any) -> bool:
        if not isinstance(cell, str):
            return False
        return "," in cell or ("." in cell and mark == ",")

    doubtful = [column.name for column in columns if any(map(is_doubtful, column))]
    if doubtful:
        remarks.warn(
            f"In {listing(doubtful)}, {mark!r} was read as the decimal mark, as in 1{mark}234 for "
            "a little over 1. Check that."
        )


def _as_floats(column: pd.Series, mark: str) -> pd.Series:
    """Convert a column whose text is all numbers with this decimal mark."""

    def as_number(cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        ungrouped = re.sub(rf"[^-+\deE{mark}]", "", cell)
        return float(ungrouped.replace(",", "."))

    return column.map(as_number, na_action="ignore").astype(float)
