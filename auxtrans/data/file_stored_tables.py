"""From a table as Stata, SPSS or SAS stores it to the plan's names, text, dates and labels."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from ..errors import DataError, listing
from .file_encodings import choose_encoding
from .file_headers import respell_names
from .file_numbers import Labels, with_missing_values
from .file_packages import BYTES_AS_TEXT, StoredTable
from .file_value_labels import codes_or_labels
from .level_matching import fold, label_of
from .notes_and_warnings import Remarks

#: To keep cut names distinct, SAS replaces up to this many of their last characters by digits.
_DISTINGUISHING_DIGITS = 2


def read_stored_table(
    stored: StoredTable, labels: Labels, remarks: Remarks, encoding: str | None
) -> pd.DataFrame:
    """Return every column. Those that are not in ``labels`` keep their codes."""
    decode = _decoder(stored, labels, encoding)
    stored_names = list(stored.codes.columns)
    names = respell_names([decode(name) for name in stored_names], labels, remarks)
    variable_labels = [decode(stored.variable_labels.get(name, "")) for name in stored_names]
    names = _restore_names(names, variable_labels, labels, stored.name_length, remarks)

    wanted = {old: new for old, new in zip(stored_names, names, strict=True) if new in labels}
    dated = _with_dates(stored, wanted)
    columns = []
    for stored_name, name in zip(stored_names, names, strict=True):
        column = dated.get(stored_name, stored.codes[stored_name]).rename(name)
        is_text = _is_text(stored.codes[stored_name])
        if is_text:
            column = column.astype(object).map(decode, na_action="ignore").astype(object)
        if name in labels and stored_name in stored.value_labels:
            value_labels = _decoded_labels(stored.value_labels[stored_name], decode)
            column = codes_or_labels(column, value_labels, labels[name], remarks)
        elif name in labels and is_text:
            column = with_missing_values(column, labels[name])
        columns.append(column)
    return pd.concat(columns, axis=1)


def _is_text(codes: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(codes)


def _texts(stored: StoredTable) -> Iterator[Any]:
    """Yield all that may be text in a table: its names, its value labels and its cells."""
    for name, codes in stored.codes.items():
        yield name
        yield from stored.value_labels.get(str(name), {}).values()
        if _is_text(codes):
            yield from codes.unique()


def _decoder(stored: StoredTable, labels: Labels, encoding: str | None) -> Callable[[Any], Any]:
    """Make the function that decodes and trims this table's text. Blank text becomes None."""
    texts = (text for text in _texts(stored) if isinstance(text, str) and not text.isascii())
    sample = "\n".join(texts).encode(BYTES_AS_TEXT)
    chosen = choose_encoding(sample, encoding, labels, stored.stated_encoding)

    def decode(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        # A cell of fixed width may end in half a character.
        return label_of(value.encode(BYTES_AS_TEXT).decode(chosen, "replace"))

    return decode


def _decoded_labels(
    value_labels: Mapping[Any, str], decode: Callable[[Any], Any]
) -> dict[Any, str]:
    """Decode a column's value labels, and leave out the blank ones."""
    decoded = {decode(code): decode(label) for code, label in value_labels.items()}
    return {code: label for code, label in decoded.items() if label is not None}


def _with_dates(stored: StoredTable, wanted: Mapping[str, str]) -> dict[str, pd.Series]:
    """Read the wanted numbers again, as dates where their format says so."""
    numeric = [name for name in wanted if not _is_text(stored.codes[name])]
    if not numeric:
        return {}
    try:
        return dict(stored.read_with_dates(numeric).items())
    except (OverflowError, ValueError):
        for name in numeric:
            _check_dates(stored, name, wanted[name])
        raise


def _check_dates(stored: StoredTable, stored_name: str, name: str) -> None:
    try:
        stored.read_with_dates([stored_name])
    except (OverflowError, ValueError):
        raise DataError(
            f"{name!r} is formatted as a date, but holds a value that no date has. Make that a "
            "missing value, or give the column a numeric format."
        ) from None


def _as_stored(name: str, length: int | None) -> str:
    """Spell a name as a package that allows no spaces or symbols would, and perhaps cut it."""
    return re.sub(r"\W", "_", fold(name))[:length]


def _restore_names(
    names: Sequence[str],
    variable_labels: Sequence[str | None],
    wanted: Collection[str],
    length: int | None,
    remarks: Remarks,
) -> list[str]:
    """Give columns those of the plan's names that their format could not hold."""
    present = set(names)
    absent = [name for name in wanted if name not in present]
    spare = {name: fold(name) for name in names if name not in wanted}
    labelled = {fold(text): name for name, text in zip(names, variable_labels, strict=True) if text}

    restored = {}
    for name in absent:
        if labelled.get(fold(name)) in spare:
            restored[labelled[fold(name)]] = name
            del spare[labelled[fold(name)]]
    absent = [name for name in absent if name not in restored.values()]
    for name in absent:
        spelling = _as_stored(name, length)
        columns = [column for column, folded in spare.items() if folded == spelling]
        if columns:
            rivals = [other for other in absent if _as_stored(other, length) == spelling]
            _check_one_reading(rivals, columns + _cut_alike(spelling, spare, length))
            restored[columns[0]] = name
    for column, name in restored.items():
        remarks.note(f"The column {column!r} was taken for the plan's {name!r}.")
    return [restored.get(name, name) for name in names]


def _cut_alike(spelling: str, spare: Mapping[str, str], length: int | None) -> list[str]:
    """List the columns, such as CREATIN2 beside CREATINI, whose full names may begin alike."""
    if length is None or len(spelling) < length:
        return []
    stem = spelling[:-_DISTINGUISHING_DIGITS]
    return [
        column
        for column, folded in spare.items()
        if folded != spelling and folded.startswith(stem) and folded[-1].isdigit()
    ]


def _check_one_reading(plan_names: list[str], columns: list[str]) -> None:
    if len(plan_names) > 1 or len(columns) > 1:
        raise DataError(
            f"Its format shortens or changes names, so {listing(columns)} cannot be matched safely "
            f"to the plan's {listing(plan_names)}. Save it as CSV, with the plan's names in full."
        )
