"""Files that cannot be read or written are refused with their true cause."""

import gzip
import io
import lzma
import pickle
import re
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest

from auxtrans import AuxTransError, DataError
from auxtrans.data import Remarks, as_path, read_file, write_atomically

ROWS = pd.DataFrame({"age": [70, 80]})


def zipped(member):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(member, "age\n70\n")
    return content.getvalue()


def read(path):
    with Remarks() as remarks:
        return read_file(path, {"age": ()}, remarks)


OTHER_FORMATS = {
    r"\.rds": gzip.compress(b"X\n\0\0\0\3"),
    r"\.RData": gzip.compress(b"RDX3\nX\n"),
    "xz archive": lzma.compress(b"age\n70\n"),
    "Parquet": ROWS.to_parquet(),
    "pickle": pickle.dumps(ROWS),
    "JSON": ROWS.to_json(orient="records").encode(),
    "HTML": ROWS.to_html().encode(),
    r"\.ods": zipped("content.xml"),
    r"\.xlsb": zipped("xl/workbook.bin"),
    "Word": zipped("word/document.xml"),
    "zip archive": zipped("site.csv"),
    "PDF": b"%PDF-1.7\nage\n",
    "CPORT": b"**COMPRESSED** **COMPRESSED**",
    "SAS catalog": bytes(12) + b"\xc2\xea\x81\x63",
    "password": b"\xd0\xcf\x11\xe0" + "EncryptedPackage\0".encode("utf-16-le"),
    "Stata file inside a gzip": gzip.compress(b"<stata_dta>"),
    "not recognised": bytes(range(256)),
    "is empty": b"\r\n",
}


@pytest.mark.parametrize("said", OTHER_FORMATS)
def test_another_format_is_named_and_not_called_damaged(tmp_path, said):
    (tmp_path / "site").write_bytes(OTHER_FORMATS[said])
    with pytest.raises(DataError) as refusal:
        read(tmp_path / "site")
    message = str(refusal.value).removeprefix(str(tmp_path))
    assert "damaged" not in message
    assert re.search(said, message)


@pytest.mark.parametrize("first", ["PAR1", "X", "A", "BZh", "<5", "[id]"])
def test_a_header_is_not_taken_for_a_signature(tmp_path, first):
    (tmp_path / "site.dta").write_text(f"{first},age\n1,70\n")
    assert read(tmp_path / "site.dta").age.tolist() == [70]


def test_a_workbook_with_an_odd_date_in_an_unused_column_is_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["age", "seen"])
    book.active.append([70, 1e12])
    book.active["B2"].number_format = "yyyy-mm-dd"
    book.save(tmp_path / "site.xlsx")
    assert read(tmp_path / "site.xlsx").age.tolist() == [70]


def test_a_folder_is_not_data(tmp_path):
    with pytest.raises(DataError, match="is a folder"):
        read(tmp_path)


def test_a_missing_extra_has_two_remedies(tmp_path, monkeypatch):
    (tmp_path / "site.sav").write_bytes(b"$FL2")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(AuxTransError, match=r"pip install pyreadstat.*as CSV"):
        read(tmp_path / "site.sav")


@pytest.mark.parametrize("name", [".", "absent/r.json", "file/r.json", "n" * 300 + "/r.json"])
def test_a_file_that_cannot_be_written_is_named(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(AuxTransError, match="Could not write"):
        write_atomically(tmp_path / name, "text")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_name_may_begin_with_a_tilde():
    assert as_path("~$patients.xlsx").name == "~$patients.xlsx"
