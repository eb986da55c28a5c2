"""Reading a site's file as people save it. The plan's names show which reading is the right one."""

from __future__ import annotations

import gzip
import io
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import AuxTransError, DataError, listing, warn_of_unused
from . import file_packages
from .atomic_write import as_path
from .file_delimited import split_rows
from .file_encodings import decode
from .file_formats import FileFormat, other_format_error, recognise, refuse_other_formats
from .file_headers import header_matches, table_under_header
from .file_numbers import Labels, with_numbers
from .file_packages import StoredTable, import_reader
from .file_stored_tables import read_stored_table
from .notes_and_warnings import Remarks

_WORKBOOK_ENGINES = {FileFormat.XLSX: "openpyxl", FileFormat.XLS: "xlrd"}


def read_file(
    path: Any,
    labels: Labels,
    remarks: Remarks,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read every column of a CSV, Excel, Stata, SPSS or SAS file, recognised by its content.

    ``labels`` has the columns that are wanted, each with any labels that it is known to have.
    """
    file = as_path(path)
    raw = _read_bytes(file)
    file_format = recognise(raw)
    try:
        return _read_as(file_format, file, raw, labels, remarks, sheet, encoding)
    except DataError as error:
        raise DataError(f"{file} cannot be used. {error}") from None
    except (AuxTransError, Warning):
        raise
    except MemoryError:
        raise DataError(
            f"{file} does not fit in memory. Save a copy with only the plan's columns."
        ) from None
    except Exception as error:  # each library has errors of its own
        raise DataError(
            f"{file} begins as {file_format.value} does, but could not be read ({error}). It may "
            "be damaged or incomplete. Copy it again, or save it as CSV."
        ) from None


def _read_bytes(file: Path) -> bytes:
    try:
        if file.is_dir():
            raise DataError(f"{file} is a folder. Give the file in it that holds the patients.")
        raw = file.read_bytes()
    except OSError as error:
        raise DataError(
            f"Could not read {file}: {error.strerror or error}. Check the path, and close the file "
            "if another program has it open."
        ) from None
    if not raw.strip():
        raise DataError(f"{file} is empty. Save the patients' table again.")
    return raw


def _read_as(
    file_format: FileFormat,
    file: Path,
    raw: bytes,
    labels: Labels,
    remarks: Remarks,
    sheet: str | None,
    encoding: str | None,
) -> pd.DataFrame:
    """Hand the file to the reader of its format."""
    if file_format is FileFormat.GZIP:
        raw = _unpacked_text(raw)
        file_format = FileFormat.TEXT
    refuse_other_formats(raw, file_format)
    if file_format in _WORKBOOK_ENGINES:
        warn_of_unused({"encoding": encoding}, "the file states its own")
        return _read_workbook(raw, _WORKBOOK_ENGINES[file_format], labels, remarks, sheet)
    warn_of_unused({"sheet": sheet}, "the file is not a workbook")
    if file_format is FileFormat.TEXT:
        return _read_csv(raw, labels, remarks, encoding)
    stored = _open_stored_table(file_format, file, raw, remarks)
    return read_stored_table(stored, labels, remarks, encoding)


def _unpacked_text(raw: bytes) -> bytes:
    unpacked = gzip.decompress(raw)
    inner_format = recognise(unpacked)
    if inner_format is not FileFormat.TEXT:
        raise DataError(f"It is {inner_format.value} inside a gzip archive. Unpack it first.")
    return unpacked


def _open_stored_table(
    file_format: FileFormat, file: Path, raw: bytes, remarks: Remarks
) -> StoredTable:
    if file_format is FileFormat.STATA:
        return file_packages.open_stata(raw)
    if file_format is FileFormat.SPSS:
        return file_packages.open_spss(file)
    if file_format is FileFormat.SAS:
        return file_packages.open_sas(file, remarks)
    return file_packages.open_sas_transport(file, raw, remarks)


def _read_csv(raw: bytes, labels: Labels, remarks: Remarks, encoding: str | None) -> pd.DataFrame:
    text = decode(raw, encoding, labels)
    rows, delimiter = split_rows(text, labels, remarks)
    if "\0" in text and not header_matches(rows, labels):
        raise other_format_error("in a format that was not recognised")
    cells = table_under_header(rows, labels, remarks)
    usual_mark = "," if delimiter == ";" else "."
    return with_numbers(cells, labels, usual_mark, remarks)


def _read_workbook(
    raw: bytes, engine: str, labels: Labels, remarks: Remarks, sheet: str | None
) -> pd.DataFrame:
    """Read the named sheet of an Excel workbook, or else the one with the plan's columns."""
    sheets = _read_sheets(raw, engine)
    if not sheets:
        raise DataError(
            "No sheet was found in it, as happens with Excel's 'Strict Open XML' format. Save it "
            "as an ordinary Excel workbook or as CSV."
        )
    if sheet is None:
        sheet = _best_sheet(sheets, labels)
    elif sheet not in sheets:
        raise DataError(
            f"It has no sheet {sheet!r}; its sheets are {listing(sheets, 10)}. Name one of them."
        )
    cells = table_under_header(sheets[sheet], labels, remarks)
    return with_numbers(cells, labels, ".", remarks)


def _read_sheets(raw: bytes, engine: str) -> dict[str, list[list[Any]]]:
    import_reader(engine)
    with warnings.catch_warnings():
        # It warns of styles and drop-down lists, and of odd dates, which become missing values.
        warnings.filterwarnings("ignore", module="openpyxl")
        frames = pd.read_excel(
            io.BytesIO(raw), None, header=None, dtype=object, na_filter=False, engine=engine
        )
    return {name: frame.to_numpy().tolist() for name, frame in frames.items()}


def _best_sheet(sheets: Mapping[str, Sequence[Sequence[Any]]], labels: Labels) -> str:
    """Name the sheet whose header has the most of the plan's names. A tie is refused."""
    matches = {name: header_matches(rows, labels) for name, rows in sheets.items()}
    most = max(matches.values())
    best = [name for name, count in matches.items() if count == most]
    if len(best) > 1 and most > 0:
        raise DataError(
            f"The sheets {listing(best)} all have the plan's columns. Name the sheet to read, as "
            f'in --sheet "{best[0]}".'
        )
    return best[0]
