"""Recognising a file's format by its content, and naming those that cannot be read."""

from __future__ import annotations

import enum
import io
import re
import zipfile

from ..errors import DataError


class FileFormat(enum.Enum):
    """The formats that are read. Each value is what a message calls it."""

    TEXT = "a text file"
    GZIP = "a gzip archive"
    XLSX = "an Excel workbook"
    XLS = "an Excel 97-2003 workbook"
    STATA = "a Stata file"
    SPSS = "an SPSS file"
    SAS = "a SAS data set"
    SAS_TRANSPORT = "a SAS transport file"


_SAS_MAGIC = rb"\x00{12}\xc2\xea\x81"
#: The bytes with which each format begins, as patterns.
_SIGNATURES = {
    rb"\x1f\x8b": FileFormat.GZIP,
    rb"PK\x03\x04": FileFormat.XLSX,
    rb"\xd0\xcf\x11\xe0": FileFormat.XLS,
    rb"<stata_dta>": FileFormat.STATA,
    rb"[\x66-\x73][\x00-\x02]\x01": FileFormat.STATA,  # before Stata 13: release, byte order, 1
    rb"\$FL[23]": FileFormat.SPSS,
    _SAS_MAGIC + rb"\x60": FileFormat.SAS,
    rb"HEADER RECORD\*{7}LIB": FileFormat.SAS_TRANSPORT,
}

_EXPORT = "Export the patients' table as CSV, from the program that made it."
_UNPACK = "Unpack it, and give the file that is inside."
_FROM_R = "In R, save the table as CSV with write.csv."
_FROM_SAS = "In SAS, save the table as a .sas7bdat data set or as CSV."
_FROM_SPREADSHEET = "Open it, and save it as CSV or as an ordinary Excel workbook (.xlsx)."
_MARKUP_START = rb"(\xef\xbb\xbf)?\s*"

#: Formats that are not read: how each begins, its name and the remedy. No pattern fits a header.
_OTHER_SIGNATURES = (
    (rb"RD[ABX][23]\n", "an R workspace (.RData)", _FROM_R),
    (rb"X\n\x00\x00\x00|A\r?\n[23]\r?\n\d{6}", "an R data file (.rds)", _FROM_R),
    (_SAS_MAGIC + rb"\x63", "a SAS catalog of formats", "Give the .sas7bdat file beside it."),
    (rb"\*\*COMPRESSED\*\*|LIB CONTROL ", "a SAS file from PROC CPORT", _FROM_SAS),
    (rb".{40}ASCII SPSS PORT FILE", "an SPSS portable file (.por)", "Save it as .sav or as CSV."),
    (rb".{8}ENCRYPTEDSAV", "an SPSS file with a password", "Save a copy without the password."),
    (rb"PAR1[\x15\x19]", "a Parquet file", _EXPORT),
    (rb"ARROW1\x00|FEA1\x00", "a Feather or Arrow file", _EXPORT),
    (rb"\x89HDF", "an HDF5 file", _EXPORT),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _EXPORT),
    (rb"\x80[\x02-\x05]", "a Python pickle", _EXPORT),
    (rb"SQLite format 3\x00", "an SQLite database", _EXPORT),
    (rb".{4}Standard (Jet|ACE) DB", "an Access database", _EXPORT),
    (rb"%PDF-", "a PDF document", _EXPORT),
    (rb"\{\\rtf", "an RTF document", _EXPORT),
    (rb"\x89PNG|\xff\xd8\xff", "an image", _EXPORT),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb".{257}ustar[\x00 ]", "a tar archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb"BZh\d1AY&SY", "a bzip2 archive, or an R data file", f"{_UNPACK} {_FROM_R}"),
    (rb"\xfd7zXZ", "an xz archive, or an R data file", f"{_UNPACK} {_FROM_R}"),
    (_MARKUP_START + rb"(?i:<!doctype html|<html|<table)", "a web page (HTML)", _FROM_SPREADSHEET),
    (_MARKUP_START + rb"<\?xml", "an XML file", _EXPORT),
    (_MARKUP_START + rb'(\[\s*)?\{\s*"', "a JSON file", _EXPORT),
)
#: What a zip archive is if it has no workbook but has this member.
_OTHER_ZIP_MEMBERS = {
    "xl/workbook.bin": ("an Excel binary workbook (.xlsb)", _FROM_SPREADSHEET),
    "content.xml": ("an OpenDocument file, such as .ods", _FROM_SPREADSHEET),
    "Index/Document.iwa": ("an Apple Numbers file", "Export it as CSV."),
    "word/document.xml": ("a Word document", _EXPORT),
}
#: What an old Office file is if it has this stream.
_OTHER_OFFICE_STREAMS = {
    "EncryptedPackage": ("an Excel workbook with a password", "Save a copy without the password."),
    "WordDocument": ("a Word document", _EXPORT),
}


def other_format_error(name: str, remedy: str = _EXPORT) -> DataError:
    """Refuse a file that may be sound, but is in a format that is not read."""
    return DataError(f"It is {name}, and only CSV, Excel, Stata, SPSS and SAS are read. {remedy}")


def recognise(raw: bytes) -> FileFormat:
    """Tell a file's format by its first bytes. What has no signature is taken for text."""
    for signature, file_format in _SIGNATURES.items():
        if re.match(signature, raw):
            return file_format
    return FileFormat.TEXT


def refuse_other_formats(raw: bytes, file_format: FileFormat) -> None:
    """Refuse, by name, what only passes for text or for a workbook."""
    if file_format is FileFormat.XLSX:
        _refuse_other_zip(raw)
    elif file_format is FileFormat.XLS:
        for stream, (name, remedy) in _OTHER_OFFICE_STREAMS.items():
            if _has_stream(raw, stream) and not _has_stream(raw, "Workbook"):
                raise other_format_error(name, remedy)
    elif file_format is FileFormat.TEXT:
        for signature, name, remedy in _OTHER_SIGNATURES:
            if re.match(signature, raw, re.DOTALL):
                raise other_format_error(name, remedy)


def _has_stream(raw: bytes, stream: str) -> bool:
    """Look for a name in the directory of an old Office file."""
    return f"{stream}\0".encode("utf-16-le") in raw


def _refuse_other_zip(raw: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = archive.namelist()
    for member, (name, remedy) in _OTHER_ZIP_MEMBERS.items():
        if member in members:
            raise other_format_error(name, remedy)
    if "[Content_Types].xml" not in members:  # every workbook has it
        raise other_format_error("a zip archive", _UNPACK)
