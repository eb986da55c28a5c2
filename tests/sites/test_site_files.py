"""The command, and data files as people save them."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from networks import FORMULA, hospital

import auxtrans
from auxtrans import sites
from auxtrans.__main__ import main
from auxtrans.errors import collected_warnings, speaking_to_a_site

WARDS = {1: "east", 2: "north", 3: "süd"}


def prepared(rows):
    return rows.assign(x0=(rows.x0 * 700 + 1500).round(1))


@pytest.fixture(scope="module")
def plan():
    return sites.plan(FORMULA, prepared(hospital(120, 0, target=True)), random_state=0)


@pytest.fixture(scope="module")
def rows():
    rows = prepared(hospital(150, 1))
    return rows.assign(score=rows.score.mask(rows.index < 10))


def titled(rows, path):
    text = rows.to_csv(index=False, sep=";", decimal=",", na_rep="NA")
    path.write_text(f"Patients, 2024\n\n{text};;;\n", encoding="cp1252")


def with_thousands(rows, path):
    marked = rows.x0.map("{:,.1f}".format).str.translate(str.maketrans(",.", ".,"))
    rows.assign(x0=marked).to_csv(path, index=False, sep=";", decimal=",")


def workbook(rows, path):
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        pd.DataFrame({"notes": ["about"]}).to_excel(writer, sheet_name="Read me")
        rows.to_excel(writer, sheet_name="Patients", index=False, startrow=3, startcol=1)


def coded(rows):
    return rows.assign(ward=rows.ward.map({word: code for code, word in WARDS.items()}))


LABELS = {"ward": WARDS, "smoker": {0: "never", 1: "current"}, "early": {0: "well", 1: "ill"}}
WRITERS = {
    "plain.csv": lambda rows, path: rows.to_csv(path),
    "marked.csv": lambda rows, path: rows.to_csv(path, index=False, encoding="utf-8-sig"),
    "mac.csv": lambda rows, path: rows.to_csv(path, encoding="mac_roman", lineterminator="\r"),
    "unicode.txt": lambda rows, path: rows.to_csv(path, sep="\t", encoding="utf-16"),
    "quoted.csv": lambda rows, path: rows.to_csv(path, decimal=","),
    "packed.csv.gz": lambda rows, path: rows.to_csv(path),
    "capitals.dta": lambda rows, path: rows.rename(columns=str.upper).to_stata(path, version=118),
    "unknown.dta": lambda rows, path: rows.fillna(9).to_stata(
        path, version=118, value_labels={"score": {9: "Unknown"}}
    ),
    "stray.csv": lambda rows, path: path.write_bytes(b"\xe9\0\n" + rows.to_csv().encode()),
    "titled.csv": titled,
    "thousands.csv": with_thousands,
    "book.xlsx": workbook,
    "stata.dta": lambda rows, path: coded(rows).to_stata(path, version=118, value_labels=LABELS),
    "sas5.xpt": lambda rows, path: pyreadstat.write_xport(
        rows.rename(columns=str.upper), str(path), file_format_version=5
    ),
    "sas8.xpt": lambda rows, path: pyreadstat.write_xport(rows, str(path)),
    "spss.sav": lambda rows, path: pyreadstat.write_sav(
        coded(rows), str(path), variable_value_labels=LABELS
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_kind_of_file_gives_the_same_reply(plan, rows, name, tmp_path):
    WRITERS[name](rows, tmp_path / name)
    assert (
        sites.reply(plan, tmp_path / name, "Leeds")._content()
        == sites.reply(plan, rows, "Leeds")._content()
    )


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda text: "a,b\n1,2\n", "has any of the plan's columns"),
        (lambda text: text + "1;" * 30 + "\n", "Row 152 has 31 cells"),
        (lambda text: text.replace("x1", "X_1"), "'x1'"),
        (lambda text: "PK\x03\x04 broken", "damaged"),
        (lambda text: text + "unknown;" + text.splitlines()[-1].split(";", 1)[1], "'x0'"),
    ],
)
def test_a_file_that_cannot_be_used_is_named_with_its_cause(plan, rows, spoil, said, tmp_path):
    (tmp_path / "bad.csv").write_text(spoil(rows.to_csv(index=False, sep=";")), encoding="utf-8")
    with pytest.raises(auxtrans.AuxTransError, match=said):
        sites.reply(plan, tmp_path / "bad.csv", "Leeds")


PYTHON = re.compile(r"pd\.|\.dt\.|\.cat\.|astype|with None|`- |\w=|write [CI]\(|training")
SPOILT_COLUMNS = {
    "words": lambda size: np.resize(["low", "mid", "high"], size),
    "one word": lambda size: ["pending", *range(1, size)],
    "commas": lambda size: ["pending", *(f"{k},5" for k in range(1, size))],
    "question marks": lambda size: np.resize(["0", "1", "?"], size),
    "code": lambda size: np.resize([0, 1, 999], size),
    "dates": lambda size: pd.date_range("2024-01-01", periods=size),
    "local dates": lambda size: np.resize(["31/01/2024", "28/02/2024"], size),
    "unanswered": lambda size: pd.Categorical(np.resize(["a", "b", "Refused"], size), ordered=True),
    "labelled": lambda size: pd.Categorical([*range(1, size), "top"]),
}


def with_dates(rows):
    seen = pd.Timestamp("2024-01-01") + pd.to_timedelta(rows.index * 3, "D")
    return rows.assign(seen=seen, stay=pd.to_timedelta(rows.index % 9, "D"), ill=rows.index % 2)


@pytest.mark.parametrize(
    "formula",
    [
        "x4 ~ x0 + ward + smoker | early + score",
        "x4 ~ x0 + I(seen.dt.month) + I(stay.dt.days) + I(smoker & ill) | I(ward == 'east')",
        "x4 ~ np.log(x1 + 9) + I(ward == 'east') | C(early, levels=[0, 1])",
    ],
)
def test_no_message_to_a_site_needs_python(formula):
    lead = with_dates(hospital(120, 0))
    plan = sites.plan(formula, lead, family="gaussian", random_state=0)
    site = with_dates(hospital(150, 1))
    spoilt = [site.drop(columns=name) for name in plan.columns]
    for name in plan.columns:
        spoilt += [site.assign(**{name: spoil(len(site))}) for spoil in SPOILT_COLUMNS.values()]
    with speaking_to_a_site(), collected_warnings() as messages:
        for table in spoilt:
            try:
                messages += sites.reply(plan, table, "Leeds").notes
            except auxtrans.AuxTransError as error:
                messages += [str(error), *getattr(error, "__notes__", ())]
    assert len(messages) > len(spoilt) / 2
    # A term is named as the lead wrote it.
    term = re.compile(r"I\(\w+\.dt\.\w+\)|levels=\[0, 1\]")
    assert not [message for message in messages if PYTHON.search(term.sub("", message))]


def test_a_fit_keeps_its_remedy_in_python(rows):
    with pytest.raises(auxtrans.DataError, match=r"\.dt\.days"):
        auxtrans.fit("early ~ seen | score", with_dates(rows))


def test_the_command_writes_the_reply_and_says_what_is_in_it(plan, rows, tmp_path, capsys):
    plan.save(tmp_path / "plan.json")
    titled(rows, tmp_path / "patients.csv")
    command = [
        sys.executable,
        "-m",
        "auxtrans",
        "reply",
        "plan.json",
        "patients.csv",
        "--site",
        "St James's",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "SENT: sums over your patients" in done.stdout
    found = sites.load_reply(tmp_path / "reply-St_James_s.json")
    assert np.allclose(found.figures.hessian, sites.reply(plan, rows, "Leeds").figures.hessian)
    assert (
        main(["reply", str(tmp_path / "plan.json"), str(tmp_path / "absent.csv"), "--site", "A"])
        == 1
    )
    assert "absent.csv" in capsys.readouterr().err
