import copy
import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import FORMULA, STORED, make_patients, quick

import auxtrans
from auxtrans import StorageError
from auxtrans.estimators.methods import METHODS
from auxtrans.storage import write_and_read_files

RICH = (
    "failed ~ bs(age, df=4) + poly(bmi, 2) + cc(walk, df=3) + site * scale(walk) + "
    "np.log1p(walk) + I(site.isin(['west'])) | pain + sleep"
)

pytestmark = pytest.mark.filterwarnings("ignore::auxtrans.DisclosureWarning")


@pytest.fixture
def file(tmp_path):
    return tmp_path / "rule.json"


@pytest.mark.parametrize("method", METHODS)
def test_a_loaded_rule_is_the_original(patients, file, method):
    res = auxtrans.fit(RICH, patients, method=method, random_state=0, missing="impute")
    res.save(file)
    loaded = auxtrans.load(file)
    patients.loc[0, ["age", "site"]] = None
    assert_array_equal(loaded.predict(patients), res.predict(patients))
    pd.testing.assert_series_equal(
        loaded.predict(patients, "class"), res.predict(patients, "class")
    )
    assert str(loaded.summary(None)) == str(res.summary(None))
    assert loaded.equation() == res.equation()
    for name in ("w", "delta", "gamma", "k_star", "candidates", "outcomes", "cv_results"):
        assert getattr(loaded, name).equals(getattr(res, name))
    loaded.save(file.with_name("again"))
    assert file.with_name("again").read_text() == file.read_text()


def test_a_new_process_loads_it_without_the_heavy_imports(patients, file):
    res = quick(patients, RICH)
    res.save(file)
    patients.to_pickle(file.with_name("rows"))
    code = (
        "import sys, auxtrans, pandas; res = auxtrans.load('rule.json')\n"
        "print(res.predict(pandas.read_pickle('rows')).tolist())\n"
        "assert not {'cvxpy', 'statsmodels', 'matplotlib', 'sklearn'} & set(sys.modules)\n"
        "print(res.summary())"
    )
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=file.parent, capture_output=True, text=True, check=True
    )
    assert run.stdout == f"{res.predict(patients).tolist()}\n{res.summary()}\n"


@pytest.mark.parametrize("method", ["crossfit", "adaptive"])
def test_a_version_1_file_opens_whole(method):
    folder = STORED / "format1"
    res, rows = auxtrans.load(folder / f"{method}.json"), pd.read_csv(folder / "predictions.csv")
    assert_allclose(res.predict(rows), rows[method], rtol=1e-10)
    pd.testing.assert_frame_equal(res.tidy(), pd.read_csv(folder / f"{method}.csv"))
    assert list(res.sources.index) == ["failed", "sleep"]
    assert "I(pain > 5)" in str(res.summary())
    assert res.evaluate(rows)["auc"] > 0.7


def test_a_file_holds_no_rows(file):
    data = make_patients(3000).set_axis([f"patient{k}" for k in range(3000)])
    quick(data).save(file)
    text = file.read_text()
    assert len(text) < 8000
    assert "patient" not in text


def test_own_functions_are_passed_in_by_name(patients, file):
    context = {"decades": lambda age: age // 10, "knots": [25, 30], "pd": pd}
    res = quick(
        patients,
        "failed ~ decades(age) + bs(bmi, knots=knots) + pd.cut(walk, [0, 2, 99]) | pain",
        context=context,
    )
    res.save(file)
    with pytest.raises(StorageError, match=r"needs 'decades'.*context="):
        auxtrans.load(file)
    with pytest.raises(StorageError, match=r"needs 'pd\.cut'"):
        auxtrans.load(file, context)
    loaded = auxtrans.load(file, {**context, "pd.cut": pd.cut})
    assert_array_equal(loaded.predict(patients), res.predict(patients))
    for clone in (pickle.loads(pickle.dumps(res)), copy.deepcopy(res)):
        assert_array_equal(clone.predict(patients), res.predict(patients))
        assert_array_equal(clone.fittedvalues, res.fittedvalues)


def test_a_function_that_shadows_a_transform_is_not_swapped_for_it(patients, file):
    quick(patients, "failed ~ log(age) | pain", context={"log": np.sqrt}).save(file)
    with pytest.raises(StorageError, match="needs 'log'"):
        auxtrans.load(file)


@pytest.mark.parametrize(
    "code",
    [
        "open('ran', 'w').write(str(age))",
        "__import__('os').mkdir('ran') or age",
        "np.save('ran', age)",
        "age.to_csv('ran')",
        "age.__class__",
        "np.log.__self__(age)",
        "I([age for _ in [1]])",
        "(lambda: age)()",
        "scale(age, _state=age)",
        "age + 9 ** 9 ** 9",
        "age + [0] * 10000000000",
        "eval('age')",
    ],
)
def test_a_file_cannot_run_other_code(patients, file, code, monkeypatch):
    monkeypatch.chdir(file.parent)
    quick(patients, "failed ~ log(age) | pain").save(file)
    document = json.loads(file.read_text().replace('"log(age)"', json.dumps(code)))
    document["sha256"] = write_and_read_files.checksum(document["rule"])
    file.write_text(json.dumps(document))
    with pytest.raises(StorageError, match="saved term"):
        auxtrans.load(file)
    assert os.listdir() == ["rule.json"]


def test_what_could_not_be_loaded_is_not_saved(patients, file):
    with pytest.raises(StorageError, match=r"attribute \.(str|len)"):
        quick(patients, "failed ~ age + I(site.str.len()) | pain").save(file)
    assert not file.exists()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:500], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: "[1, 2]", "not a saved auxtrans rule"),
        (lambda text: text.replace('"nobs": 160', '"nobs": 161'), "checksum"),
        (lambda text: text.replace('"version": ', '"version": 99', 1), "newer auxtrans.*Upgrade"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(patients, file, spoil, message):
    quick(patients).save(file)
    file.write_text(spoil(file.read_text()))
    with pytest.raises(StorageError, match=message):
        auxtrans.load(file)


def test_a_failed_save_leaves_the_old_file_whole(patients, file, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    file.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StorageError, match="No space left"):
        quick(patients).save(file)
    assert [(each.name, each.read_text()) for each in file.parent.iterdir()] == [
        ("rule.json", "old")
    ]
    with pytest.raises(StorageError, match="Check the path"):
        auxtrans.load(file.with_name("absent"))


def test_remove_data_keeps_the_rule_and_drops_the_rows():
    data = make_patients(3000)
    res = quick(data, FORMULA)
    before, summary = res.predict(data), str(res.summary())
    res.remove_data()
    assert len(pickle.dumps(res)) < 10_000
    assert res.fittedvalues is None
    assert_array_equal(res.predict(data), before)
    assert str(res.summary()) == summary
    with pytest.raises(auxtrans.AuxTransError, match="training rows"):
        res.debiased()
