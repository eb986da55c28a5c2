"""Reading a site's file as people save it. The plan's names show which reading is the right one."""

from __future__ import annotations

import codecs
import csv
import gzip
import importlib
import io
import itertools
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import AuxTransError, DataError, MissingExtraError, counted, listing, warn_of_unused
from .column_types import no_answers
from .labels import fold, label_of, match_levels, read_labels
from .paths import as_path
from .remarks import Remarks

_ENCODINGS = (
    "cp1252",
    "utf-8",  # but for a stray byte
    "cp1250",
    "mac_roman",
    "cp850",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp932",
    "gb18030",
    "cp949",
    "latin-1",
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ",;\t|"
_MISSING_TEXTS = frozenset(
    {"", ".", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "#N/A", "#NULL!", "<NA>"}
)
_MOST_TITLE_ROWS = 30
#: A number with a decimal point, and one with a decimal comma; either may mark its thousands.
_NUMBERS = {
    point: re.compile(
        rf"[-+]?(\d+|[1-9]\d{{0,2}}([{other} "
        rf"\xa0\u202f']\d{{3}})+|(?=[{point}]\d))([{point}]\d*)?([eE][-+]?\d+)?"
    )
    for point, other in (".,", ",.")
}
Labels = Mapping[str, Sequence[Any]]


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise MissingExtraError.of(name, "files") from error


def _header(rows: Iterable[Sequence[Any]], wanted: Collection[str]) -> tuple[int, int]:
    """Find the row with the most of the plan's names; give how many it has, and its position."""
    names = {str(label_of(name)).casefold() for name in wanted}
    counts = [
        len(names.intersection(str(label_of(cell)).casefold() for cell in row))
        for row in itertools.islice(rows, _MOST_TITLE_ROWS)
    ]
    return max(counts, default=0), int(np.argmax([*counts, 0]))


def _respelt(names: Sequence[Any], wanted: Collection[str], remarks: Remarks) -> list[Any]:
    """Give columns the plan's names where they differ only in case or spacing, as Stata's do."""
    folded = [fold(str(name)) for name in names]
    present = set(names)
    absent = {fold(name): name for name in wanted if name not in present}
    found = [
        absent[key] if key in absent and name not in wanted and folded.count(key) == 1 else name
        for name, key in zip(names, folded, strict=True)
    ]
    if changed := [new for old, new in zip(names, found, strict=True) if old != new]:
        remarks.note(f"The names of {listing(changed)} were matched without regard to case.")
    return found


def _under_header(
    rows: Sequence[Sequence[Any]], wanted: Collection[str], remarks: Remarks
) -> pd.DataFrame:
    """Keep the plan's columns, without the title above them and any empty rows."""
    found, at = _header(rows, wanted)
    if not found:
        raise DataError(
            f"None of its first {_MOST_TITLE_ROWS} rows has any of the plan's columns, "
            f"{listing(wanted)}. Check that it is the right file, and name its columns as the plan "
            "does."
        )
    if at:
        remarks.note(
            f"The columns' names are in row {at + 1} of the file; what is above was skipped."
        )
    names = [label_of(str(cell)) for cell in rows[at]]
    for number, row in enumerate(rows[at + 1 :], at + 2):
        if any(label_of(cell) is not None for cell in row[len(names) :]):
            raise DataError(
                f"Row {number} has {len(row)} cells, but the header has {len(names)}. Put quotes "
                "around cells that hold the separator."
            )
    padded = [[*row, *[None] * len(names)][: len(names)] for row in rows[at + 1 :]]
    body = pd.DataFrame(padded, columns=range(len(names)), dtype=object)
    body = body.map(label_of, na_action="ignore")
    if cut := sum(1 < len(row) < len(names) and any(row) for row in rows[at + 1 :]):
        remarks.warn(
            f"The file has {counted(cut, 'row')} with fewer cells than the header. Check that it "
            "is whole."
        )
    body = body.set_axis(_respelt(names, wanted, remarks), axis=1).loc[
        body.notna().any(axis=1), [name is not None for name in names]
    ]
    return body.reset_index(drop=True)


def _decoded(raw: bytes, labels: Labels, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and not marked and raw[:200].count(0) > len(raw[:200]) / 4:
        marked = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        return raw.decode(encoding or marked or "utf-8").removeprefix("\ufeff")
    except (UnicodeError, LookupError):
        if encoding or marked:
            raise DataError(
                f"It is not text in the encoding {encoding or marked!r}. Save it as UTF-8."
            ) from None
    words = {
        str(word) for word in itertools.chain(labels, *labels.values()) if not str(word).isascii()
    }
    texts = (raw.decode(name, "replace") for name in _ENCODINGS)
    return max(texts, key=lambda text: sum(word in text for word in words))


def _with_numbers(
    cells: pd.DataFrame, labels: Labels, usual_point: str, remarks: Remarks
) -> pd.DataFrame:
    """Read missing values and numbers. One decimal mark holds for the whole file."""
    columns = []
    fits = dict[str, set[str]]()
    for name, values in cells.items():
        known = labels.get(str(name), ())
        columns.append(values.mask(values.isin(_MISSING_TEXTS.difference(known))))
        if name in labels and not any(isinstance(level, str) for level in known):
            texts = [cell for cell in columns[-1].dropna().unique() if isinstance(cell, str)]
            fits[str(name)] = {
                point for point, pattern in _NUMBERS.items() if all(map(pattern.fullmatch, texts))
            }
    telling = {
        point: [name for name, each in fits.items() if each == {point}] for point in _NUMBERS
    }
    if all(telling.values()):
        raise DataError(
            f"{listing(telling['.'], 2)} has decimal points, but {listing(telling[','], 2)} has "
            "decimal commas. Use one kind."
        )
    point = next((point for point, names in telling.items() if names), None)
    numeric = [at for at, values in enumerate(columns) if fits.get(str(values.name))]
    if point is None:
        point = usual_point
        if unclear := [
            columns[at].name
            for at in numeric
            if any(
                isinstance(c, str) and ("," in c or ("." in c and point == ","))
                for c in columns[at]
            )
        ]:
            remarks.warn(
                f"In {listing(unclear)}, {point!r} was read as the decimal mark, as in 1{point}234 "
                "for a little over 1. Check that."
            )
    elif point == ",":
        remarks.note("The file has decimal commas.")

    def number(cell: Any) -> Any:
        return (
            float(re.sub(rf"[^-+\deE{point}]", "", cell).replace(",", "."))
            if isinstance(cell, str)
            else cell
        )

    for at in numeric:
        columns[at] = columns[at].map(number, na_action="ignore").astype(float)
    return pd.concat(columns, axis=1)


def _read_text(raw: bytes, labels: Labels, remarks: Remarks, encoding: str | None) -> pd.DataFrame:
    text = _decoded(raw, labels, encoding)

    def rows(delimiter: str) -> Iterable[list[str]]:
        return csv.reader(
            io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
        )

    delimiter = max(_DELIMITERS, key=lambda each: _header(rows(each), labels)[0])
    cells = _under_header(list(rows(delimiter)), labels, remarks)
    return _with_numbers(cells, labels, "," if delimiter == ";" else ".", remarks)


def _read_workbook(raw: bytes, labels: Labels, remarks: Remarks, sheet: str | None) -> pd.DataFrame:
    engine = "openpyxl" if raw.startswith(b"PK") else "xlrd"
    _library(engine)
    frames = pd.read_excel(
        io.BytesIO(raw), sheet_name=None, header=None, dtype=object, na_filter=False, engine=engine
    )
    sheets = {name: frame.to_numpy().tolist() for name, frame in frames.items()}
    if sheet is not None and sheet not in sheets:
        raise DataError(
            f"It has no sheet {sheet!r}; its sheets are {listing(sheets, 10)}. Name one of them."
        )
    counts = {name: _header(rows, labels)[0] for name, rows in sheets.items()}
    best = (
        [sheet]
        if sheet
        else [name for name, count in counts.items() if count == max(counts.values())]
    )
    if len(best) > 1 and counts[best[0]]:
        raise DataError(
            f"The sheets {listing(best)} all have the plan's columns. Name one with sheet= or "
            "--sheet."
        )
    return _with_numbers(_under_header(sheets[best[0]], labels, remarks), labels, ".", remarks)


def _with_value_labels(
    codes: pd.DataFrame, worded: pd.DataFrame, labels: Labels, remarks: Remarks
) -> pd.DataFrame:
    """Take each labelled column's words or its codes, whichever the plan knows."""
    codes.columns = worded.columns = _respelt(list(codes.columns), labels, remarks)
    for name in (name for name in codes if name in labels and not labels[name]):
        if unanswered := no_answers(worded[name].unique()):
            codes[name] = codes[name].mask(worded[name].isin(unanswered))
            remarks.note(
                f"In {name!r}, the label {listing(unanswered)} was read as a missing value."
            )

    def matches(values: pd.Series) -> int:
        name = str(values.name)
        return int(np.sum(match_levels(read_labels(name, values), labels[name])[0] >= 0))

    chosen = {
        n: worded[n].astype(object)
        for n in codes
        if labels.get(n) and matches(worded[n]) > matches(codes[n])
    }
    return codes.assign(**chosen)


def _read(
    file: Path, labels: Labels, remarks: Remarks, sheet: str | None, encoding: str | None
) -> pd.DataFrame:
    raw = file.read_bytes()
    suffix = file.suffix.lower()
    is_workbook = raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
    is_stata = suffix == ".dta" or raw.startswith(b"<stata_dta>")
    if not is_workbook:
        warn_of_unused({"sheet": sheet}, "the file is not a workbook")
    if is_workbook or is_stata:
        warn_of_unused({"encoding": encoding}, "the file states its own")
    if raw.startswith((b"$FL2", b"$FL3")):
        read = _library("pyreadstat").read_sav
        codes, worded = (
            read(str(file), apply_value_formats=use, encoding=encoding)[0] for use in (False, True)
        )
        return _with_value_labels(codes, worded, labels, remarks)
    if is_stata:
        codes, worded = (pd.read_stata(file, convert_categoricals=use) for use in (False, True))
        return _with_value_labels(codes, worded, labels, remarks)
    if is_workbook:
        return _read_workbook(raw, labels, remarks, sheet)
    if raw.startswith(b"\x1f\x8b"):
        raw = gzip.decompress(raw)
    return _read_text(raw, labels, remarks, encoding)


def read_file(
    path: Any,
    labels: Labels,
    remarks: Remarks,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read CSV, Excel, Stata or SPSS, told apart by content more than by name.

    ``labels`` has the columns that are wanted, each with any labels that it is known to have.
    """
    file = as_path(path)
    try:
        return _read(file, labels, remarks, sheet, encoding)
    except DataError as error:
        raise DataError(f"{file} cannot be used. {error}") from None
    except (AuxTransError, Warning):
        raise
    except OSError as error:
        raise DataError(
            f"Could not read {file}: {error.strerror or error}. Check the path."
        ) from None
    except Exception as error:  # each library has errors of its own
        raise DataError(
            f"{file} is damaged, or is not CSV, Excel, Stata or SPSS ({error}). Save it again as "
            "CSV."
        ) from None
