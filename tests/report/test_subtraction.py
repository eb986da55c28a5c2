"""No two totals of a report or of a saved file leave a small count by subtraction."""

import html
import itertools
import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from samples import make_patients, quick

import auxtrans

pytestmark = pytest.mark.filterwarnings("ignore::auxtrans.AuxTransWarning")
SIZES = st.sampled_from([0, 0, 1, 2, 4, 23])


def written(res, folder, validation=None):
    """Write a page, and give each section's text with a bar between cells."""
    res.report(folder / "page.html", validation, figures=False)
    page = (folder / "page.html").read_text(encoding="utf-8")
    page = re.sub(r"Table \d+\.", "", page)
    sections = re.findall(r'<section id="(\w+)">(.*?)</section>', page, re.S)
    return {name: html.unescape(re.sub("(<[^>]*>)+", "|", text)) for name, text in sections}


def saved(res, folder):
    res.save(folder / "rule.json")
    return json.loads((folder / "rule.json").read_text())["rule"]


def whole_numbers(text):
    return {int(each) for each in re.findall(r"(?<![\w.<-])\d+(?![\d%-]|\.\d)", text)}


def near_pairs(totals):
    return [(a, b) for a, b in itertools.combinations(sorted(set(totals)), 2) if b - a < 5]


def untidy_study(sizes, seed):
    """Spoil runs of rows, each of its own size, in each way that makes two totals differ."""
    rows = make_patients(400, seed).astype({"failed": float}).assign(weight=1.0)
    ends = np.cumsum([0, *sizes])
    spoilt = [["failed"], ["pain"], ["pain", "sleep"], ["bmi"], ["bmi", "walk"], ["weight"]]
    for columns, start, end in zip(spoilt, ends, ends[1:], strict=False):
        rows.loc[start : end - 1, columns] = np.nan
    return rows.fillna({"weight": 0})


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    sizes=st.lists(SIZES, min_size=6, max_size=6),
    seed=st.integers(0, 9),
    method=st.sampled_from([{}, {"method": "target_only", "lambda_pool": None}]),
    left_out=SIZES,
)
def test_generated_studies_show_no_two_near_totals(sizes, seed, method, left_out, tmp_path):
    rows = untidy_study(sizes, seed)
    formula = "failed ~ age + bmi + walk | pain + sleep"
    res = quick(rows, formula, weights="weight", **method)
    some_of_them = rows[: 400 - left_out].query("weight > 0")
    page = written(res, tmp_path, res.validate(some_of_them))
    content = saved(res, tmp_path)
    fit = content["fit"]

    # The patients, the rows left out and the events are each a family of nested totals.
    everywhere = whole_numbers(" ".join(page[name] for name in ("data", "validation", "methods")))
    assert not near_pairs(each for each in everywhere if each > 250)
    facts, missing = page["data"].split("Missing values", 1)
    dropped = whole_numbers(facts.split("Rows left out")[1].split("Patients with the target")[0])
    for by_column in whole_numbers(missing.split("Auxiliary outcomes")[0].split("This method")[0]):
        assert not near_pairs([0, by_column, *dropped])
    events = re.findall(
        r"(\d+) (?:of them with|had) the event", page["validation"] + page["methods"]
    )
    assert not near_pairs(map(int, events))
    assert not re.search(r"(?<![\d.<])[1-4] (row|patient|missing)", " ".join(page.values()))

    patients = [fit["nobs"], fit["nobs"] + fit["nobs_source"], content["training"]["rows"]]
    assert not near_pairs([*patients, *(each["count"] for each in fit["indicators"])])
    for count in whole_numbers(" ".join(fit["notes"])):
        assert not near_pairs([0, count, fit["dropped"]])
    assert fit["nobs"] == res.nobs


def counts_in(section, names):
    """Give the patients and the events that a section shows after each of some names."""
    found = [re.search(rf"\|{re.escape(name)}\|([^|]*)\|([^|]*)\|", section) for name in names]
    return [match.groups() for match in found if match]


@settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(moved=st.integers(0, 8), seed=st.integers(0, 9))
def test_subgroups_less_levels_leave_no_small_count(moved, seed, tmp_path):
    rows = make_patients(240, seed)
    res = quick(rows, "failed ~ age + site | pain")
    region = rows.site.mask(
        (rows.site == "east") & ((rows.site == "east").cumsum() <= moved), "west"
    )
    page = written(res, tmp_path, res.validate(folds=2, repeats=1, n_jobs=1, by=region))
    sites = ["east", "north", "west"]
    pairs = zip(counts_in(page["terms"], sites), counts_in(page["validation"], sites), strict=True)
    for of_term, of_subgroup in pairs:
        if all(map(str.isdigit, [*of_term, *of_subgroup])):
            patients, events = np.array(of_term, int) - np.array(of_subgroup, int)
            assert not {abs(patients), abs(events), abs(patients - events)} & {1, 2, 3, 4}
        assert moved or of_term == of_subgroup


def test_a_replaced_count_is_called_so_after_loading_too(tmp_path):
    res = quick(untidy_study([2, 0, 0, 1, 0, 0], 0).drop(columns="weight"))
    content = saved(res, tmp_path)
    loaded = auxtrans.load(tmp_path / "rule.json")
    assert (res.nobs, res.nobs_source, loaded.nobs) == (397, 2, 397)
    assert re.search(r"Source-only rows: +<5.*Dropped rows: +<5", str(loaded.summary()), re.S)
    assert loaded.notes == ("Dropped some rows for missing values in 'bmi'.",)
    for rule in (res, loaded):
        page = written(rule, tmp_path)
        assert "auxiliaries only|<5|Rows left out|<5|" in page["data"]
        assert "|about 397|" in page["data"]
        assert "A further <5 patients" in page["methods"]
    assert saved(loaded, tmp_path) == content
    # An exact share, or an indicator's exact standard deviation, has 399 as its denominator.
    shares = [each["prevalence"] for each in content["fit"]["indicators"] if each["origin"] >= 0]
    assert all(
        each == float(f"{each:.2g}") for each in shares + content["training"]["spread"]["values"]
    )


def test_an_update_on_nearly_the_same_patients_hides_how_many_it_lacks(patients, tmp_path):
    content = saved(quick(patients).update(patients[2:]), tmp_path)
    assert content["training"]["rows"] == content["fit"]["nobs"] == 158
    assert "160" not in " ".join(content["fit"]["notes"])


def test_other_patients_are_counted_exactly(patients, tmp_path):
    res = quick(patients)
    new = make_patients(seed=1)
    text = written(res, tmp_path, res.validate(new, by="site"))["validation"]
    assert f"160 patients, {new.failed.sum()} of them with the event" in text
    assert f"|west|{(new.site == 'west').sum()}|" in text


def test_one_patients_many_rows_are_not_a_subgroup_but_a_centres_are(tmp_path):
    rows = make_patients(400).assign(group=np.arange(400) // 40)
    rows["kind"] = np.where(rows.group == 0, "secret", "usual")
    res = quick(rows, "failed ~ age + bmi | pain", groups="group")
    once = {"folds": 2, "repeats": 1, "n_jobs": 1}
    assert "secret" not in written(res, tmp_path, res.validate(by="kind", **once))["validation"]
    assert "|0|40|" in written(res, tmp_path, res.validate(by="group", **once))["validation"]


def test_a_treatment_rule_hides_the_few_that_its_trial_lost(tmp_path):
    rng = np.random.default_rng(0)
    trial = pd.DataFrame({"age": rng.normal(size=120), "arm": np.arange(120) % 2})
    trial["y"] = trial.arm * (trial.age + 2) + rng.normal(0, 0.3, 120)
    trial["pain"] = trial.y + rng.normal(size=120)
    trial.loc[:1, "y"] = np.nan
    rule = auxtrans.treatment_rule("y ~ age | pain", trial, random_state=0)
    assert 0 < (rule.predict(trial[2:]) <= 0).sum() < 5
    content = saved(rule, tmp_path)
    assert content["training"]["rows"] == content["treatment"]["nobs"] == 118
    assert not re.search(r"\d of \d", " ".join(content["treatment"]["notes"]))
    assert "all but <5 rows" in str(auxtrans.load(tmp_path / "rule.json").summary())
