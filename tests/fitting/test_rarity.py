"""A coefficient is rare if few of the patients who fitted it set it apart."""

import json

import numpy as np
import pandas as pd
import pytest

import auxtrans
from auxtrans import DisclosureWarning

pytestmark = pytest.mark.filterwarnings("ignore::auxtrans.DataWarning")
RIDGE = {"l1_ratio": 0, "lambda_pool": 0.01, "lambda_cal": 0.01}


def study(n=200, seed=0):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {
            "age": rng.normal(size=n),
            "diabetes": rng.binomial(1, 0.4, n),
            "smoker": rng.binomial(1, 0.5, n),
            "ward": rng.choice(["a", "b", "c"], n),
            "arm": rng.binomial(1, 0.5, n),
        }
    )
    risk = rows.age + 3 * rows.diabetes + 2 * (rows.ward == "a") + 3 * rows.diabetes * rows.smoker
    return rows.assign(y=risk + rng.normal(size=n), pain=risk + rng.normal(size=n))


def keeping(rows, condition, count):
    """Keep only so many of the rows that meet a condition."""
    meets = rows.eval(condition)
    return rows[~meets | (meets.cumsum() <= count)].reset_index(drop=True)


def fit(terms, rows, **options):
    options = {"method": "unsplit", "random_state": 0, **RIDGE, **options}
    return auxtrans.fit(f"y ~ age + {terms} | pain", rows, family="gaussian", **options)


def assert_warns(res, folder, said):
    """Saving and reporting warn alike, and so does saving the loaded rule."""
    with pytest.warns(DisclosureWarning, match=said):
        res.save(folder / "rule.json")
    with pytest.warns(DisclosureWarning, match=said):
        res.report(folder / "page.html", figures=False)
    with pytest.warns(DisclosureWarning, match=said):
        auxtrans.load(folder / "rule.json").save(folder / "again.json")


def by_source(terms, rows):
    return fit(terms, rows, source=study(seed=1).drop(columns="y"))


def by_update(terms, rows):
    return fit(terms, study(seed=1)).update(rows, "coefficients", lambda_cal=0.001)


def by_weights(terms, rows):
    weights = np.r_[np.ones(len(rows)), np.zeros(200)]
    return fit(terms, pd.concat([rows, study(seed=1)], ignore_index=True), weights=weights)


def by_groups(terms, rows):
    visits = rows.loc[rows.index.repeat(6)].reset_index(names="patient")
    return fit(terms, visits, groups="patient")


RARE = [
    ("diabetes", "diabetes == 1", "'diabetes'"),
    ("diabetes", "diabetes == 0", "'diabetes'"),
    ("ward", "ward == 'c'", r"'ward\[T.c\]'"),
    ("ward", "ward == 'a'", r"'ward\[T.b\]'"),
    ("C(ward, contr.sum)", "ward == 'b'", r"'C\(ward"),
    ("diabetes * smoker", "diabetes == 0 and smoker == 0", "'diabetes:smoker'"),
    ("ward * smoker", "ward == 'a' and smoker == 1", r"'ward\[T.b\]:smoker'"),
]


@pytest.mark.parametrize("route", [fit, by_source, by_update, by_weights, by_groups])
@pytest.mark.parametrize(("terms", "condition", "column"), RARE)
def test_four_patients_are_rare_and_five_are_not(route, terms, condition, column, tmp_path):
    few = route(terms, keeping(study(), condition, 4))
    assert_warns(few, tmp_path, f"coefficient of .*{column}")
    route(terms, keeping(study(), condition, 5)).save(tmp_path / "rule.json")


def test_two_indicators_that_differ_in_one_patient_are_rare(tmp_path):
    rows = study().assign(insulin=lambda rows: rows.diabetes ^ (rows.index == 0))
    assert_warns(fit("diabetes + insulin", rows), tmp_path, "'diabetes', 'insulin'")


@pytest.mark.filterwarnings("ignore::auxtrans.DisclosureWarning")
def test_no_standard_deviation_counts_a_rare_reference_level(tmp_path):
    fit("ward", keeping(study(), "ward == 'a'", 2)).save(tmp_path / "rule.json")
    saved = json.loads((tmp_path / "rule.json").read_text())["rule"]
    assert [saved["names"][k] for k in saved["training"]["spread"]["at"]] == ["age"]


def test_an_intercept_or_a_slope_rests_on_all_of_an_updates_patients(tmp_path):
    rows = keeping(study(), "diabetes == 1", 1)
    res = fit("diabetes", study(seed=1))
    for which in ("intercept", "slope"):
        res.update(rows, which).save(tmp_path / "rule.json")
    assert_warns(res.update(rows[:3]), tmp_path, "the intercept")
    assert_warns(res.update(rows.assign(age=0.0), "slope"), tmp_path, "'diabetes'")


def test_a_level_of_one_patient_with_many_rows_is_not_named(tmp_path):
    rows = study().assign(patient=np.arange(200) // 8)
    rows.loc[rows.patient == 0, "ward"] = "secret"
    res = fit("ward", rows, groups="patient", l1_ratio=1, lambda_pool=9, lambda_cal=9)
    res.save(tmp_path / "rule.json")
    res.report(tmp_path / "page.html", figures=False)
    assert not [file for file in tmp_path.iterdir() if "secret" in file.read_text("utf-8")]


def test_a_few_groups_are_centres(tmp_path):
    fit("diabetes + ward", study(), groups=np.arange(200) % 4).save(tmp_path / "rule.json")


def test_a_column_that_is_common_only_in_the_registry_is_rare(tmp_path):
    def treated(rows):
        return rows.assign(y=rows.y + rows.arm * (8 * rows.diabetes + 2 * rows.age))

    trial = treated(keeping(study(300), "diabetes == 1", 2))
    rule = auxtrans.treatment_rule(
        "y ~ age + diabetes", trial, observational=treated(study(600, 1)), random_state=0
    )
    with pytest.warns(DisclosureWarning, match="coefficient of 'diabetes'"):
        rule.save(tmp_path / "rule.json")
