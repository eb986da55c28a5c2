"""Opening the files of statistical packages: Stata, SPSS and SAS.

Their text is read as Latin-1, which keeps every byte, so that no code page can stop a file from
opening. It is decoded afterwards, when all of it can be compared with the plan's words.
"""

from __future__ import annotations

import importlib
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.io.stata import StataReader

from ..errors import DataError, MissingExtraError
from .notes_and_warnings import Remarks

#: The encoding that gives one character for each byte, under a name that every library knows.
BYTES_AS_TEXT = "ISO-8859-1"

_TRANSPORT_VERSION_5 = b"HEADER RECORD*******LIBRARY "
_TRANSPORT_MEMBER = b"HEADER RECORD*******MEMB"
#: A transport file is made of records of this many bytes.
_TRANSPORT_RECORD = 80
#: Version 5 of the transport format cuts names to this many characters.
_TRANSPORT_NAME_LENGTH = 8


@dataclass(frozen=True)
class StoredTable:
    """A table as its package stores it: codes, dates as numbers, and text not yet decoded."""

    codes: pd.DataFrame
    value_labels: dict[str, dict[Any, str]]  #: by column, then by code
    #: Reads some columns again with their dates, so that an odd date elsewhere does no harm.
    read_with_dates: Callable[[list[str]], pd.DataFrame]
    stated_encoding: str | None = None
    name_length: int | None = None  #: if the format cuts names short
    variable_labels: dict[str, str] = field(default_factory=dict)  #: they may hold the full names


def import_reader(name: str) -> Any:
    """Import a library of the "files" extra, or say how to do with it or without it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise MissingExtraError(
            f"{MissingExtraError.of(name, 'files')} Or save the file as CSV, which needs neither."
        ) from error


class _StataBytesReader(StataReader):
    """pandas' reader, which needs no extra. It has no public way to do either of these things."""

    def _set_encoding(self) -> None:
        self._encoding = BYTES_AS_TEXT

    def value_labels_by_column(self) -> dict[str, dict[Any, str]]:
        """Give each column's value labels, which the file keeps in sets with their own names."""
        sets = self.value_labels()
        set_names = zip(self._varlist, self._lbllist, strict=True)
        return {column: sets[name] for column, name in set_names if name in sets}


def _stata_codes(reader: StataReader, **options: Any) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)  # of a wide table
        return reader.read(convert_categoricals=False, **options)


def open_stata(raw: bytes) -> StoredTable:
    """Open a .dta file. Its extended missing values, .a to .z, are missing values."""

    def read_with_dates(names: list[str]) -> pd.DataFrame:
        with _StataBytesReader(io.BytesIO(raw)) as reader:
            return _stata_codes(reader, columns=names)

    with _StataBytesReader(io.BytesIO(raw)) as reader:
        codes = _stata_codes(reader, convert_dates=False)
        return StoredTable(codes, reader.value_labels_by_column(), read_with_dates)


def _open_with_readstat(read: Callable[..., Any], file: Path) -> tuple[StoredTable, Any]:
    """Open a file with one of pyreadstat's readers; return its metadata too."""

    def read_with_dates(names: list[str]) -> pd.DataFrame:
        return read(str(file), encoding=BYTES_AS_TEXT, usecols=names)[0]

    codes, metadata = read(str(file), encoding=BYTES_AS_TEXT, disable_datetime_conversion=True)
    value_labels = metadata.variable_value_labels
    return StoredTable(codes, value_labels, read_with_dates, _stated_encoding(read, file)), metadata


def _stated_encoding(read: Callable[..., Any], file: Path) -> str | None:
    try:
        _, metadata = read(str(file), metadataonly=True)
    except Exception:  # its names or labels are not in the encoding that it states
        return None
    return metadata.file_encoding


def open_spss(file: Path) -> StoredTable:
    """Open a .sav or .zsav file. Its user-missing values are missing values."""
    table, _ = _open_with_readstat(import_reader("pyreadstat").read_sav, file)
    return table


def open_sas(file: Path, remarks: Remarks) -> StoredTable:
    """Open a .sas7bdat file. Its special missing values, .A to .Z and ._, are missing values."""
    table, metadata = _open_with_readstat(import_reader("pyreadstat").read_sas7bdat, file)
    return replace(table, value_labels=_catalog_labels(file, metadata, remarks))


def open_sas_transport(file: Path, raw: bytes, remarks: Remarks) -> StoredTable:
    """Open an .xpt file of version 5 or 8."""
    data_sets = raw.count(_TRANSPORT_MEMBER)
    if data_sets > 1:
        raise DataError(
            f"It is a SAS transport file with {data_sets} data sets. Export the patients' alone."
        )
    if len(raw) % _TRANSPORT_RECORD:  # the reader would give the rows that are there
        remarks.warn("The file ends in the middle of a record. Check that it is whole.")
    table, metadata = _open_with_readstat(import_reader("pyreadstat").read_xport, file)
    table = replace(table, value_labels=_catalog_labels(file, metadata, remarks))
    if not raw.startswith(_TRANSPORT_VERSION_5):
        return table
    variable_labels = {name: text for name, text in metadata.column_names_to_labels.items() if text}
    return replace(table, name_length=_TRANSPORT_NAME_LENGTH, variable_labels=variable_labels)


def _format_name(written: str | None) -> str:
    """Drop the width from a SAS format such as ``WARD8.``; no format's name ends in a digit."""
    return (written or "").upper().rstrip(".0123456789")


def _catalog_labels(file: Path, metadata: Any, remarks: Remarks) -> dict[str, dict[Any, str]]:
    """Find value labels in the catalog beside a SAS file: its namesake, or SAS's default one."""
    candidates = (file.with_suffix(".sas7bcat"), file.with_name("formats.sas7bcat"))
    catalog = next((path for path in candidates if path.is_file()), None)
    if catalog is None:
        return {}
    read_catalog = import_reader("pyreadstat").read_sas7bcat
    try:
        _, contents = read_catalog(str(catalog), encoding=BYTES_AS_TEXT)
    except Exception:  # the data may not need it
        remarks.warn(
            f"The formats in {catalog.name} could not be read, so the codes were used. If the plan "
            "needs the labels, export the table from SAS as CSV."
        )
        return {}
    formats = {_format_name(name): labels for name, labels in contents.value_labels.items()}
    value_labels = {}
    for column, written in metadata.original_variable_types.items():
        if _format_name(written) in formats:
            value_labels[column] = formats[_format_name(written)]
    if value_labels:
        remarks.note(f"The value labels are the formats in {catalog.name}.")
    return value_labels
