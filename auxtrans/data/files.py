"""Reading a site's file as people save it. The plan's names show which reading is the right one."""

from __future__ import annotations

import csv
import gzip
import importlib
import io
import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import AuxTransError, DataError, MissingExtraError, listing, warn_of_unused
from .column_types import no_answers
from .file_encodings import decode
from .file_headers import header_matches, respell_names, table_under_header
from .file_numbers import Labels, with_numbers
from .file_writing import as_path
from .level_matching import match_levels, read_labels
from .notes_and_warnings import Remarks

# The bytes with which each kind of file begins.
_XLSX_SIGNATURE = b"PK\x03\x04"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_STATA_SIGNATURE = b"<stata_dta>"
_SPSS_SIGNATURES = (b"$FL2", b"$FL3")
_GZIP_SIGNATURE = b"\x1f\x8b"

_DELIMITERS = (",", ";", "\t", "|")


def read_file(
    path: Any,
    labels: Labels,
    remarks: Remarks,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read CSV, Excel, Stata or SPSS, recognised by content more than by name.

    ``labels`` has the columns that are wanted, each with any labels that it is known to have.
    """
    file = as_path(path)
    try:
        return _read_any_format(file, labels, remarks, sheet, encoding)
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


def _read_any_format(
    file: Path, labels: Labels, remarks: Remarks, sheet: str | None, encoding: str | None
) -> pd.DataFrame:
    """Recognise the format, and hand the file to its reader."""
    raw = file.read_bytes()
    is_workbook = raw.startswith((_XLSX_SIGNATURE, _XLS_SIGNATURE))
    is_stata = file.suffix.lower() == ".dta" or raw.startswith(_STATA_SIGNATURE)
    if not is_workbook:
        warn_of_unused({"sheet": sheet}, "the file is not a workbook")
    if is_workbook or is_stata:
        warn_of_unused({"encoding": encoding}, "the file states its own")

    if raw.startswith(_SPSS_SIGNATURES):
        return _read_spss(file, labels, remarks, encoding)
    if is_stata:
        return _read_stata(file, labels, remarks)
    if is_workbook:
        return _read_workbook(raw, labels, remarks, sheet)
    if raw.startswith(_GZIP_SIGNATURE):
        raw = gzip.decompress(raw)
    return _read_csv(raw, labels, remarks, encoding)


def _import_optional(name: str) -> Any:
    """Import a library of the "files" extra, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise MissingExtraError.of(name, "files") from error


def _read_csv(raw: bytes, labels: Labels, remarks: Remarks, encoding: str | None) -> pd.DataFrame:
    """Read delimited text, with the delimiter that reveals the most of the plan's names."""
    names_and_levels = itertools.chain(labels, *labels.values())
    text = decode(raw, encoding, map(str, names_and_levels))

    def rows(delimiter: str) -> Iterable[list[str]]:
        lines = io.StringIO(text, newline=None)
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)

    delimiter = max(_DELIMITERS, key=lambda each: header_matches(rows(each), labels))
    cells = table_under_header(list(rows(delimiter)), labels, remarks)
    usual_mark = "," if delimiter == ";" else "."
    return with_numbers(cells, labels, usual_mark, remarks)


def _read_workbook(raw: bytes, labels: Labels, remarks: Remarks, sheet: str | None) -> pd.DataFrame:
    """Read the named sheet of an Excel workbook, or else the one with the plan's columns."""
    engine = "openpyxl" if raw.startswith(_XLSX_SIGNATURE) else "xlrd"
    _import_optional(engine)
    frames = pd.read_excel(
        io.BytesIO(raw), sheet_name=None, header=None, dtype=object, na_filter=False, engine=engine
    )
    sheets = {name: frame.to_numpy().tolist() for name, frame in frames.items()}
    if sheet is None:
        sheet = _best_sheet(sheets, labels)
    elif sheet not in sheets:
        raise DataError(
            f"It has no sheet {sheet!r}; its sheets are {listing(sheets, 10)}. Name one of them."
        )
    cells = table_under_header(sheets[sheet], labels, remarks)
    return with_numbers(cells, labels, ".", remarks)


def _best_sheet(sheets: Mapping[str, Sequence[Sequence[Any]]], labels: Labels) -> str:
    """Name the sheet whose header has the most of the plan's names. A tie is refused."""
    matches = {name: header_matches(rows, labels) for name, rows in sheets.items()}
    most = max(matches.values(), default=0)
    best = [name for name, count in matches.items() if count == most]
    if len(best) > 1 and most > 0:
        raise DataError(
            f"The sheets {listing(best)} all have the plan's columns. Name one with sheet= or "
            "--sheet."
        )
    return best[0]


def _read_spss(file: Path, labels: Labels, remarks: Remarks, encoding: str | None) -> pd.DataFrame:
    read_sav = _import_optional("pyreadstat").read_sav
    codes, _ = read_sav(str(file), apply_value_formats=False, encoding=encoding)
    labelled, _ = read_sav(str(file), apply_value_formats=True, encoding=encoding)
    return _codes_or_value_labels(codes, labelled, labels, remarks)


def _read_stata(file: Path, labels: Labels, remarks: Remarks) -> pd.DataFrame:
    codes = pd.read_stata(file, convert_categoricals=False)
    labelled = pd.read_stata(file, convert_categoricals=True)
    return _codes_or_value_labels(codes, labelled, labels, remarks)


def _codes_or_value_labels(
    codes: pd.DataFrame, labelled: pd.DataFrame, labels: Labels, remarks: Remarks
) -> pd.DataFrame:
    """Take each column's codes or its value labels, whichever the plan knows.

    ``labelled`` is the same table as ``codes``, with the file's value labels applied.
    """
    names = respell_names(list(codes.columns), labels, remarks)
    codes.columns = names
    labelled.columns = names
    wanted = [name for name in names if name in labels]
    numeric = [name for name in wanted if not labels[name]]
    categorical = [name for name in wanted if labels[name]]

    for name in numeric:
        if unanswered := no_answers(labelled[name].unique()):
            codes[name] = codes[name].mask(labelled[name].isin(unanswered))
            remarks.note(
                f"In {name!r}, the label {listing(unanswered)} was read as a missing value."
            )

    as_value_labels = {}
    for name in categorical:
        if _rows_matched(labelled[name], labels[name]) > _rows_matched(codes[name], labels[name]):
            as_value_labels[name] = labelled[name].astype(object)
    return codes.assign(**as_value_labels)


def _rows_matched(values: pd.Series, levels: Sequence[Any]) -> int:
    """Count the rows that hold one of the levels."""
    positions, _ = match_levels(read_labels(str(values.name), values), levels)
    return int(np.sum(positions >= 0))
