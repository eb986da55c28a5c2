"""Files of Stata, SPSS and SAS: their names, code pages, dates and value labels."""

import struct
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from auxtrans import DataError, DataWarning
from auxtrans.data import Remarks, read_file

WRITERS = {
    "old.dta": lambda rows, path, labels: rows.to_stata(
        path, version=114, write_index=False, value_labels=labels
    ),
    "new.dta": lambda rows, path, labels: pyreadstat.write_dta(
        rows, str(path), variable_value_labels=labels
    ),
    "spss.sav": lambda rows, path, labels: pyreadstat.write_sav(
        rows, str(path), variable_value_labels=labels
    ),
    "sas.xpt": lambda rows, path, labels: pyreadstat.write_xport(rows, str(path)),
}
LABELLED = ["old.dta", "new.dta", "spss.sav"]
GRADES = ("None", "Minor", "Major")


def write(folder, name, columns, value_labels=None):
    WRITERS[name](pd.DataFrame(columns), folder / name, value_labels)
    return folder / name


def read(path, wanted, **options):
    with Remarks() as remarks:
        return read_file(path, wanted, remarks, **options)


def cells(column):
    return [None if pd.isna(cell) else cell for cell in column]


def replace_bytes(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))


@pytest.mark.parametrize("name", LABELLED)
@pytest.mark.parametrize(
    ("codes", "value_labels", "levels", "expected"),
    [
        ([0, 1, 2], dict(enumerate(GRADES)), GRADES, list(GRADES)),
        ([0, 1, 2], dict(enumerate(GRADES)), (), [0, 1, 2]),
        ([0, 1, 2], dict(enumerate(GRADES)), (0, 1, 2), [0, 1, 2]),
        ([0, 1, 2], {0: "Keine", 1: "Leicht", 2: "Schwer"}, GRADES, [0, 1, 2]),
        ([0, 1, 2], {0: "a", 1: "Other", 2: "Other"}, ("a", "Other"), ["a", "Other", "Other"]),
        ([0, 1, 5], {0: "None", 1: "Minor"}, GRADES, ["None", "Minor", 5]),
        ([0, 1, 9], {0: "None", 1: "Minor", 9: "Unknown"}, GRADES, ["None", "Minor", None]),
        ([0, 9], {0: "Low", 9: "Unknown"}, ("Low", "Unknown"), ["Low", "Unknown"]),
        ([1, 9], {1: "Low", 9: "Unknown"}, (1, 9), [1, 9]),
        ([1, 2], {1: "NA", 2: "EU"}, ("EU", "NA"), ["NA", "EU"]),
        ([70, 998, 999], {998: "Refused", 999: "NA"}, (), [70, None, None]),
        ([1, 2, 9], {1: "Yes", 2: "No", 9: "Don't know"}, (), ["Yes", "No", None]),
        ([1, 2], {1: "Nein", 2: "Ja"}, ("no", "yes"), ["Nein", "Ja"]),
        ([1, 2], {1: "Yes", 2: "No"}, (0, 1), ["Yes", "No"]),
        ([1, 2], {1: "Yes", 2: "No"}, (1, 2), [1, 2]),
        ([0, 1], {0: "Yes", 1: "No"}, (), ["Yes", "No"]),
        ([0, 1], {0: "No", 1: "Yes"}, (), [0, 1]),
        ([0, 1], {0: "No", 1: "Yes"}, ("no", "yes"), ["No", "Yes"]),
        ([0, 4, 10], {0: "No", 10: "Yes"}, (), [0, 4, 10]),
        ([1, 2, 3], {1: "No", 2: "Yes", 3: "Often"}, (), [1, 2, 3]),
        ([1, 2, 3], {1: "0", 2: "5", 3: "10"}, (), [0, 5, 10]),
        ([0, 1, 2], {0: "1", 1: "2", 2: "3"}, (1, 2, 3), ["1", "2", "3"]),
    ],
)
def test_codes_or_value_labels(tmp_path, name, codes, value_labels, levels, expected):
    columns = {"used": codes, "unused": codes}
    path = write(tmp_path, name, columns, {"used": value_labels, "unused": {0: "a", 1: "a"}})
    frame = read(path, {"used": levels})
    assert cells(frame.used) == expected
    assert cells(frame.unused) == codes


def test_value_labels_keep_the_order_of_their_codes(tmp_path):
    path = write(tmp_path, "spss.sav", {"grade": [2, 0, 1]}, {"grade": dict(enumerate(GRADES))})
    assert tuple(read(path, {"grade": GRADES}).grade.cat.categories) == GRADES


def test_extended_and_user_missing_values_are_missing(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"died": [1, 2, "a"]}),
        str(tmp_path / "site.dta"),
        missing_user_values={"died": ["a"]},
        variable_value_labels={"died": {1: "Yes", 2: "No", "a": "Moved away"}},
    )
    pyreadstat.write_sav(
        pd.DataFrame({"died": [1, 2, 7]}),
        str(tmp_path / "site.sav"),
        missing_ranges={"died": [7]},
        variable_value_labels={"died": {1: "Yes", 2: "No", 7: "Moved away"}},
    )
    for name in ("site.dta", "site.sav"):
        assert cells(read(tmp_path / name, {"died": ()}).died) == ["Yes", "No", None]


@pytest.mark.parametrize("name", WRITERS)
def test_blank_text_is_missing_and_a_known_label_is_not(tmp_path, name):
    path = write(tmp_path, name, {"grade": ["None", "", "NA", "Minor"], "age": [1, 2, 3, 4]})
    assert cells(read(path, {"grade": GRADES}).grade) == ["None", None, None, "Minor"]


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(
    ("word", "encoding"),
    [("Gériatrie", "cp1252"), ("Łódź", "cp1250"), ("Терапия", "cp1251"), ("内科", "shift_jis")],
)
def test_a_code_page_is_guessed_or_given(tmp_path, name, word, encoding):
    stored = word.encode(encoding)
    stand_in = "Q" * len(stored)
    columns = {"text": [stand_in], "coded": [1]}
    path = write(tmp_path, name, columns, {"coded": {1: stand_in}})
    replace_bytes(path, stand_in.encode(), stored)
    guessed = read(path, {"text": (word,), "coded": (word,)})
    assert guessed.text[0] == word
    assert guessed.coded[0] == (word if name in LABELLED else 1)
    assert read(path, {"coded": ()}, encoding=encoding).text[0] == word


def test_an_encoding_that_does_not_exist_is_named(tmp_path):
    with pytest.raises(DataError, match="no encoding called 'western'"):
        read(write(tmp_path, "old.dta", {"age": [1]}), {"age": ()}, encoding="western")


@pytest.mark.parametrize("name", WRITERS)
def test_a_wide_file_gives_every_column(tmp_path, name):
    columns = {f"x{k}": [1, 2] for k in range(300)}
    path = write(tmp_path, name, columns, {column: {1: "a", 2: "b"} for column in columns})
    frame = read(path, dict.fromkeys(list(columns)[:150], ("a", "b")))
    assert list(frame.columns) == list(columns)


@pytest.mark.parametrize(
    ("writer", "date_format", "day"),
    [
        (pyreadstat.write_dta, "%td", 1.0),
        (pyreadstat.write_xport, "DATE9.", 1.0),
        (pyreadstat.write_sav, "DATE11", 137_776 * 86_400.0),
    ],
)
def test_an_odd_date_matters_only_in_a_wanted_column(tmp_path, writer, date_format, day):
    rows = pd.DataFrame({"seen": [day], "odd": [1e30]})
    writer(rows, str(tmp_path / "site"), variable_format=dict.fromkeys(rows, date_format))
    assert pd.Timestamp(read(tmp_path / "site", {"seen": ()}).seen[0]) == pd.Timestamp("1960-01-02")
    with pytest.raises(DataError, match="'odd' is formatted as a date"):
        read(tmp_path / "site", {"seen": (), "odd": ()})


def test_stata_needs_no_extra(tmp_path, monkeypatch):
    path = write(tmp_path, "new.dta", {"age": [70]})
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert cells(read(path, {"age": ()}).age) == [70]


def version_5(folder, names, **options):
    rows = pd.DataFrame([np.arange(1.0, len(names) + 1)], columns=names)
    pyreadstat.write_xport(rows, str(folder / "site.xpt"), file_format_version=5, **options)
    return folder / "site.xpt"


def test_names_that_a_transport_file_cut_are_restored(tmp_path):
    path = version_5(tmp_path, ["AGE", "PLATELET", "HB_A1C"])
    remarks = Remarks()
    frame = read_file(path, dict.fromkeys(["platelets", "age", "hb a1c"], ()), remarks)
    assert list(frame.columns) == ["age", "platelets", "hb a1c"]
    assert "'PLATELET' was taken for the plan's 'platelets'" in " ".join(remarks.notes)


@pytest.mark.parametrize("wanted", [["creatinine_48"], ["creatinine_0", "creatinine_48"]])
def test_names_that_were_cut_alike_need_their_variable_labels(tmp_path, wanted):
    names = ["CREATINI", "CREATIN2"]
    with pytest.raises(DataError, match="cannot be matched safely"):
        read(version_5(tmp_path, names), dict.fromkeys(wanted, ()))
    path = version_5(tmp_path, names, column_labels=["creatinine_0", "creatinine_48"])
    assert read(path, dict.fromkeys(wanted, ())).creatinine_48[0] == 2


@pytest.mark.parametrize("mark", [b".", b"A", b"Z", b"_"])
def test_special_missing_values_of_sas_are_missing(tmp_path, mark):
    path = write(tmp_path, "sas.xpt", {"age": [70, 1, 0, 80]})
    ibm_one = struct.pack(">Q", 0x4110 << 48)
    replace_bytes(path, ibm_one, mark.ljust(8, b"\0"))
    assert cells(read(path, {"age": ()}).age) == [70, None, 0, 80]


def test_a_transport_file_loses_no_rows_in_silence(tmp_path):
    path = version_5(tmp_path, ["AGE"])
    whole = path.read_bytes()
    path.write_bytes(whole[:-8])
    with pytest.warns(DataWarning, match="middle of a record"):
        read(path, {"age": ()})
    path.write_bytes(whole + whole[240:])
    with pytest.raises(DataError, match="2 data sets"):
        read(path, {"age": ()})


def test_a_sas_data_set_takes_its_formats_from_the_catalog_beside_it(tmp_path, monkeypatch):
    # Only SAS can write these two formats, so their readers are replaced.
    transport = str(tmp_path / "site.xpt")
    rows = pd.DataFrame({"GRADE": [0, 2]})
    pyreadstat.write_xport(rows, transport, variable_format={"GRADE": "GRADEF8."})
    monkeypatch.setattr(
        pyreadstat, "read_sas7bdat", lambda _, **how: pyreadstat.read_xport(transport, **how)
    )
    path = tmp_path / "site.sas7bdat"
    path.write_bytes(bytes(12) + b"\xc2\xea\x81\x60")
    assert cells(read(path, {"grade": GRADES}).grade) == [0, 2]

    (tmp_path / "formats.sas7bcat").write_bytes(b"broken")
    with pytest.warns(DataWarning, match="formats.sas7bcat could not be read"):
        assert cells(read(path, {"grade": GRADES}).grade) == [0, 2]

    catalog = SimpleNamespace(value_labels={"GRADEF.": {0.0: "None", 2.0: "Major"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: (None, catalog))
    assert cells(read(path, {"grade": GRADES}).grade) == ["None", "Major"]
