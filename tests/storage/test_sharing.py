"""A saved rule gives away no patient, and no file can do more than be a rule or an error."""

import json
import pickle
import random
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from samples import STORED, make_patients, numbers_in, places_in, quick
from saved_cases import CASES, CONTEXT, MISREAD, make_rows
from scipy import sparse

import auxtrans
from auxtrans import DisclosureWarning, StorageError
from auxtrans.storage.write_and_read_files import checksum

OLD = STORED / "format1"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "rule.json"


@pytest.fixture
def wards(patients):
    patients["ward"] = np.where(patients.index == 7, "Lister", np.resize(["A", "B"], 160))
    patients["marker"] = np.where(patients.index == 9, 4321.5, 0)
    return patients


def holds(file, value):
    return np.isclose(numbers_in(json.loads(file.read_text())), value, rtol=1e-6, atol=0).any()


def test_no_statistic_of_a_rare_column_is_saved(wards, file):
    res = quick(
        wards, "failed ~ bmi + ward:age + marker | pain", unpenalized=["marker"], lambda_pool=0.001
    )
    with pytest.warns(DisclosureWarning, match="'Lister' of ward.*coefficient of 'marker'"):
        res.save(file)
    spread = (res.tidy()["standardized"] / res.tidy()["estimate"]).iloc[1:]
    for name, column, scale in zip(res.model.exog_names, res.model.exog.T, spread, strict=True):
        assert not holds(file, column.mean())
        assert holds(file, scale) == (name == "bmi")
    assert_array_equal(auxtrans.load(file).predict(wards), res.predict(wards))


def test_nothing_is_saved_for_what_the_rule_does_not_use(wards, file):
    formula = "failed ~ age + bs(walk, df=4) + scale(bmi) + ward + sleep | pain"
    res = quick(wards, formula, unpenalized="age", lambda_pool=9, lambda_cal=9, missing="impute")
    res.save(file)
    assert "Lister" not in file.read_text()
    for value in (wards.walk.max(), wards.bmi.mean(), wards.bmi.median(), wards.sleep.median()):
        assert not holds(file, value)
    loaded = auxtrans.load(file)
    assert "ward[T.(rare level 3)]" in loaded.params
    assert_array_equal(loaded.params, res.params)
    assert_array_equal(loaded.predict(wards), res.predict(wards))


def test_a_missing_value_in_an_unused_column_costs_the_row_after_loading_too(patients, file):
    res = quick(
        patients,
        "failed ~ age + log(walk) + site + bmi | pain",
        unpenalized="age",
        lambda_pool=9,
        lambda_cal=9,
    )
    res.save(file)
    for at, name in enumerate(["walk", "site", "bmi"]):
        patients.loc[at, name] = None
    assert_array_equal(auxtrans.load(file).predict(patients), res.predict(patients))


@pytest.mark.parametrize(
    ("term", "said"),
    [
        ("bs(age, df=4)", "boundary knots"),
        ("I(age / age.max())", "the training max of 'age'"),
        ("I(ward == 'A')", "'Lister' of ward"),
        ("bs(age, df=4, lower_bound=20, upper_bound=110)", None),
        ("I(age - age.median())", None),
    ],
)
def test_save_says_what_predicting_needs(wards, file, term, said):
    res = quick(wards, f"failed ~ {term} | pain", lambda_pool=0.001)
    if said is None:
        res.save(file)
        assert not holds(file, wards.age.max())
    else:
        with pytest.warns(DisclosureWarning, match=said):
            res.save(file)


def test_a_cut_with_few_patients_beyond_it_is_withheld(patients, file):
    patients["days"] = np.where(patients.index == 3, 1.25, np.where(patients.index < 3, 17.75, 30))
    quick(patients, "failed ~ age | pain + days").save(file)
    assert not holds(file, 17.75)


@pytest.mark.parametrize("name", CASES)
def test_a_migrated_file_is_saved_without_its_statistics_and_predicts_the_same(name, file):
    source, new = OLD / "cases" / f"{name}.json", make_rows(30, seed=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        old = auxtrans.load(source, CONTEXT)
        assert any("refitted" in str(w.message) for w in caught) == (name in [*MISREAD, "target"])
        old.save(file)
        assert_array_equal(
            auxtrans.load(file, CONTEXT).predict(new, "linear"), old.predict(new, "linear")
        )
    if name in ("crossfit", "crossed"):
        assert not any(
            holds(file, mean) for mean in json.loads(source.read_text())["rule"]["mean"]["items"]
        )


def test_remove_data_names_a_function_that_holds_a_frame():
    data = make_patients(500)
    context = {"older": lambda age: age - data.age.iloc[0], "decades": lambda age: age // 10}
    with pytest.warns(DisclosureWarning, match="'older' still holds data"):
        quick(data, "failed ~ older(age) + decades(bmi) | pain", context=context).remove_data()
    res = quick(data, "failed ~ decades(bmi) | pain", context={"decades": context["decades"]})
    res.remove_data()
    assert len(pickle.dumps(res)) < 10_000


@pytest.mark.parametrize("wrap", [sparse.csr_array, lambda rows: (np.array(1.0), rows)])
def test_remove_data_finds_rows_in_or_behind_what_has_no_length(patients, wrap):
    held = wrap(patients[["age", "bmi"]].to_numpy())
    context = {"older": lambda age: age + (held is None)}
    with pytest.warns(DisclosureWarning, match="'older' still holds data"):
        quick(patients, "failed ~ older(age) + bmi | pain", context=context).remove_data()


def test_a_large_file_is_refused_unread(patients, file, monkeypatch):
    quick(patients).save(file)
    monkeypatch.setattr(Path, "read_bytes", None)
    with pytest.raises(StorageError, match=r"over the limit of 0\.001 MB"):
        auxtrans.load(file, max_mb=0.001)


def rewrite(file, document):
    document["sha256"] = checksum(document["rule"])
    file.write_text(json.dumps(document))


@pytest.mark.parametrize(
    "code",
    [
        "age + 9 ** 999999999",
        "age + (1 << 10 ** 10)",
        "age + np.power(10 ** 30, 999999999)",
        "age + round(5, -999999999)",
        "age.astype(str) * 999999999",
        "age.astype('U999999999')",
        "'%999999999d' % age",
        "hashed(age, levels=10 ** 10)",
    ],
)
def test_unbounded_work_is_refused_on_loading(patients, file, code):
    quick(patients, "failed ~ log(age) | pain").save(file)
    rewrite(file, json.loads(file.read_text().replace('"log(age)"', json.dumps(code))))
    with pytest.raises(StorageError, match="saved term"):
        auxtrans.load(file)


@pytest.mark.parametrize(
    "term", ["bs(age, df=20000)", "cr(age, 20000)", "poly(age, 5000)", "bs(age, degree=900)"]
)
def test_a_huge_transform_is_refused_before_it_runs(patients, term):
    with pytest.raises(auxtrans.FormulaError, match="too large to compute"):
        quick(patients, f"failed ~ {term} | pain")
    with pytest.raises(auxtrans.DataError, match="max_design_gb"):
        quick(patients, "failed ~ bs(age, df=900) | pain", max_design_gb=0.001)


ODD = [
    None,
    True,
    -1,
    0,
    1,
    2,
    10**12,
    10**400,
    0.5,
    1e308,
    float("nan"),
    float("inf"),
    "",
    "age",
    [],
    {},
    [0],
    [[]],
]


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize(
    "name",
    [
        "detection",
        "adaptive",
        "spline_options",
        "contrasts",
        "imputed",
        "comparisons",
        "polynomials",
    ],
)
@pytest.mark.filterwarnings("ignore::auxtrans.AuxTransWarning", "ignore::RuntimeWarning")
def test_an_edited_file_gives_a_rule_or_our_error(version, name, file):
    source, rng, new = OLD / "cases" / f"{name}.json", random.Random(0), make_rows(8, seed=1)
    if version == 2:
        auxtrans.load(source, CONTEXT).save(source := file.with_name("migrated"))
    text, refused = source.read_text(), 0
    for _ in range(80):
        document = json.loads(text)
        holder, key = rng.choice(rng.choice(list(places_in(document["rule"]).values())))
        if (edit := rng.random()) < 0.15:
            del holder[key]
        elif edit < 0.35 and isinstance(holder[key], list):
            holder[key] = rng.choice([holder[key][::-1], holder[key] * 2, holder[key][1:]])
        else:
            holder[key] = rng.choice(ODD)
        rewrite(file, document)
        try:
            res = auxtrans.load(file, CONTEXT)
            assert np.isfinite(res.params).all()
            for table in (
                "candidates",
                "outcomes",
                "cv_results",
                "sources",
                "directions",
                "k_star",
            ):
                getattr(res, table)
            assert str(res.summary())
            assert res.equation()
            assert len(res.predict(new, "terms")) == len(res.predict(new, "class")) == 8
            res.save(file.with_name("again"))
        except auxtrans.AuxTransError:
            refused += 1
    assert refused > 30


def one_patients_values():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 3)), columns=["age", "y", "p"])
    data["y"] += data.age
    return data.assign(
        rare=987.6 * (data.index == 0),
        ward=np.where(data.index == 0, "secret", "no"),
        seldom=pd.Series([900, 987.6, 1000]),
    )


def saved_text(formula, path, **options):
    with warnings.catch_warnings(action="ignore"):
        res = auxtrans.fit(
            formula, one_patients_values(), family="gaussian", l1_ratio=0, random_state=0, **options
        )
    res.save(path)
    return path.read_text()


def test_an_auxiliarys_rare_value_is_not_saved(tmp_path):
    text = saved_text("y ~ age | p + rare + ward", tmp_path / "rule.json")
    assert "987.6" not in text
    assert "secret" not in text


@pytest.mark.parametrize(
    ("formula", "options", "said"),
    [
        ("y ~ age + scale(rare):age | p", {}, "learned from 'rare'"),
        ("y ~ I(age - rare.mean()) | p", {}, "learned from 'rare'"),
        ("y ~ age | p", {"offset": "center(rare)"}, "learned from 'rare'"),
        ("y ~ age + seldom | p", {"missing": "impute"}, "fills the missing values of 'seldom'"),
        (
            "y ~ I(age + seldom / 1e3) | p",
            {"missing": "impute"},
            "fills the missing values of 'seldom'",
        ),
    ],
)
def test_what_was_learned_from_few_patients_is_listed(formula, options, said, tmp_path):
    with pytest.warns(auxtrans.DisclosureWarning, match=said):
        saved_text(formula, tmp_path / "rule.json", **options)


def test_an_updated_rule_hides_the_rare_levels_that_it_does_not_use(tmp_path):
    data = one_patients_values()
    with warnings.catch_warnings(action="ignore"):
        res = auxtrans.fit(
            "y ~ age + ward", data, family="gaussian", method="target_only", lambda_cal=0.3
        )
    res.update(data[1:], "slope").save(tmp_path / "rule.json")
    assert "secret" not in (tmp_path / "rule.json").read_text()
