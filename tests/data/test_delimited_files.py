"""Quotes in delimited text: no row is lost, and true multi-line notes are kept."""

import csv
import io
import itertools

import pytest

from auxtrans import DataError
from auxtrans.data import Remarks, read_file

WANTED = {"age": (), "ward": ("east", "north"), "died": ()}
AGES = list(range(40, 70))
POSITIONS = [0, 1, 2, 3]
DELIMITERS = [",", ";", "\t", "|"]


def table(notes, position):
    """Make rows with a column of notes, which are given by row number. The header is row 1."""
    rows = [["age", "ward", "died"], *([str(age), "east", str(age % 2)] for age in AGES)]
    for number, row in enumerate(rows, 1):
        row.insert(position, notes.get(number, "notes" if number == 1 else "ok"))
    return rows


def unquoted(rows, delimiter=","):
    return "\n".join(delimiter.join(row) for row in rows)


def quoted(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "site.csv").write_bytes(text.encode())
        with Remarks() as remarks:
            return read_file(tmp_path / "site.csv", WANTED, remarks), " ".join(remarks.notes)

    return read


@pytest.mark.parametrize("delimiter", DELIMITERS)
def test_a_quote_that_is_never_closed_is_ignored_with_a_note(read, delimiter):
    for position, number in itertools.product(POSITIONS, [1, 2, 10, 31]):
        frame, notes = read(unquoted(table({number: '"better'}, position), delimiter))
        assert frame.age.tolist() == AGES
        assert f"never closed was ignored in row {number}." in notes


@pytest.mark.parametrize("later", ['"worse', '"tired, worse"', '"Bob" rang', "5'10\" tall"])
def test_a_later_quote_that_ends_no_cell_does_not_close_it(read, later):
    for position in POSITIONS:
        frame, notes = read(unquoted(table({5: '"better', 25: later}, position)))
        assert frame.age.tolist() == AGES
        assert "row 5" in notes


@pytest.mark.parametrize("delimiter", DELIMITERS)
@pytest.mark.parametrize(("first", "last"), [(5, 25), (5, 6), (1, 2), (1, 20), (1, 31), (2, 31)])
def test_two_stray_quotes_that_enclose_rows_are_refused(read, delimiter, first, last):
    for position, marks in itertools.product(POSITIONS, [('"better', "5'10\""), ('"', '"')]):
        rows = table({first: marks[0], last: marks[1]}, position)
        with pytest.raises(DataError, match=f"Row {first} has a quote.* up to row {last} "):
            read(unquoted(rows, delimiter))


@pytest.mark.parametrize("last", [6, 25])
def test_stray_quotes_in_different_columns_are_refused(read, last):
    for opening, closing in itertools.permutations(POSITIONS, 2):
        rows = table({}, 3)
        rows[4][opening] = '"' + rows[4][opening]
        rows[last - 1][closing] += '"'
        with pytest.raises(DataError, match="Row 5 has a quote"):
            read(unquoted(rows))


def test_quotes_that_join_the_cells_of_one_row_are_refused(read):
    rows = table({5: '"better'}, 0)
    rows[4][-1] += '"'
    with pytest.raises(DataError, match=r"Row 5 has a quote.*several of its cells"):
        read(unquoted(rows))


def test_an_open_quote_before_a_delimiter_is_refused(read):
    with pytest.raises(DataError, match=r"Row 5 has a quote.*never closed"):
        read(unquoted(table({5: '"better, home'}, 1)))


def test_a_lost_closing_quote_among_quoted_cells_moves_no_value(read):
    text = quoted(table({5: "better"}, 0), quoting=csv.QUOTE_ALL).replace('better"', "better")
    frame, notes = read(text)
    assert frame.age.tolist() == AGES
    assert "row 5" in notes


def test_inch_marks_are_text(read):
    frame, notes = read(unquoted(table({5: "5'10\"", 9: "6'1\""}, 1)))
    assert frame.age.tolist() == AGES
    assert frame.notes[3] == "5'10\""
    assert not notes


@pytest.mark.parametrize(
    "note",
    [
        "better\nwent home",
        'said "fine"\n\nis 5\'10"\n',
        "pain, fever, cough, rash\nbetter, stable, eating, walking\nhome, alone, well, happy",
        "BP 120, HR 80\n1, 2\nseen 2024-01-01",
        "long " * 40_000,
    ],
    ids=["two lines", "quotes", "commas", "numbers", "long"],
)
def test_a_true_quoted_note_is_one_cell(read, note):
    for position, numbers in itertools.product(POSITIONS, [[5], range(2, 32)]):
        frame, notes = read(quoted(table(dict.fromkeys(numbers, note), position)))
        assert frame.age.tolist() == AGES
        assert frame.notes[3] == " ".join(note.split())
        assert ("read as one cell" in notes) == ("\n" in note)


def test_a_name_may_run_over_two_lines(read):
    for position in POSITIONS:
        frame, notes = read(quoted(table({1: "notes\n(free text)"}, position)))
        assert frame.age.tolist() == AGES
        assert "one cell in row 1." in notes


def test_a_row_of_totals_is_no_patient(read):
    frame, notes = read(unquoted(table({}, 0)) + "\nTotal,1635,,15\n")
    assert frame.age.tolist() == AGES
    assert "'Total'" in notes
    frame, _ = read(unquoted(table({5: "total", 31: "total"}, 0)))
    assert frame.age.tolist() == AGES


def test_a_known_label_is_not_a_missing_value(tmp_path):
    (tmp_path / "site.csv").write_text("a,b,c\nNone,None,NA\nNA,NA,None\n")
    labels = {"a": ("None", "Minor"), "b": ("none", "minor"), "c": ("NA", "EU")}
    frame = read_file(tmp_path / "site.csv", labels, Remarks())
    assert frame.iloc[0].tolist() == ["None", "None", "NA"]
    assert frame.iloc[1].isna().all()
