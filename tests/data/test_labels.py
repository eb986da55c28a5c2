"""Labels are read one way, wherever they appear."""

import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal
from samples import FORMULA, make_patients, quick

import auxtrans
from auxtrans import DataWarning

TIDY = make_patients().assign(ward=np.tile(["Annex", "Lodge", "Tower", "Wing"], 40))
NUMBERED = TIDY.assign(ward=np.tile([1, 2, 3, 4], 40))
SOME = TIDY.index % 3 == 0
SHORT = {"folds": 3, "repeats": 1, "n_jobs": 1}
SPELLINGS = {
    "case": (TIDY, lambda ward: ward.str.upper()),
    "spacing": (TIDY, lambda ward: " " + ward.str.lower() + "\u00a0"),
    "text": (NUMBERED, lambda ward: ward.astype(str)),
    "decimals": (NUMBERED, lambda ward: ward.astype(float).astype(str)),
}
RULE = "failed ~ age + bmi | pain"


def tuned(data, **options):
    return auxtrans.fit(RULE, data, method="unsplit", random_state=0, **options).params


USES = {
    "covariate": lambda d: quick(d, "failed ~ age + ward | pain").fittedvalues,
    "groups": lambda d: tuned(d, groups="ward"),
    "groups as a vector": lambda d: tuned(d, groups=d.ward.to_numpy()),
    "cv": lambda d: tuned(d, cv=d.ward),
    "by": lambda d: quick(d, RULE).validate(by="ward", **SHORT).table(),
    "leave_out": lambda d: quick(d, RULE).validate(leave_out="ward", n_jobs=1).table(),
    "leave_out as a list": lambda d: (
        quick(d, RULE).validate(leave_out=list(d.ward), n_jobs=1).table()
    ),
    "by on new rows": lambda d: quick(make_patients(seed=1)).validate(d, by="ward").table(),
    "groups on new rows": lambda d: quick(make_patients(seed=1)).validate(d, groups="ward").table(),
    "groups of an update": lambda d: (
        quick(TIDY, RULE).update(d, "coefficients", groups="ward").params
    ),
    "compare": lambda d: auxtrans.compare(
        RULE, d, "unsplit", 2, 0.3, 0, n_jobs=1, groups="ward"
    ).table(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("use", USES)
def test_two_spellings_are_one_label(use, spelling):
    tidy, respell = SPELLINGS[spelling]
    untidy = tidy.assign(ward=tidy.ward.astype(object).mask(SOME, respell(tidy.ward)))
    actual = pd.DataFrame(USES[use](untidy))
    expected = pd.DataFrame(USES[use](tidy))
    assert_frame_equal(actual, expected)


def test_a_source_row_is_held_out_with_its_hospital_in_any_spelling():
    source = make_patients(80, seed=1).drop(columns="failed").assign(ward=TIDY.ward[:80])
    actual, expected = (
        quick(TIDY, RULE, source=rows).validate(leave_out="ward", n_jobs=1).predictions
        for rows in (source.assign(ward=source.ward.str.upper()), source)
    )
    assert_frame_equal(actual, expected)


@pytest.mark.parametrize("use", ["covariate", "groups", "cv", "by", "leave_out"])
def test_short_codes_that_differ_in_case_are_kept_apart_with_a_warning(use):
    coded = TIDY.assign(ward=np.tile(["A", "a", "B", "C"], 40))
    with pytest.warns(DataWarning, match="differ only in case"):
        actual = USES[use](coded)
    confirmed = coded.astype({"ward": pd.CategoricalDtype(["A", "a", "B", "C"])})
    assert_frame_equal(pd.DataFrame(actual), pd.DataFrame(USES[use](confirmed)))


@pytest.mark.parametrize("use", ["groups", "cv", "by", "leave_out"])
def test_categories_that_are_one_word_are_kept_apart_with_a_warning(use):
    untidy = TIDY.assign(ward=TIDY.ward.mask(SOME, TIDY.ward.str.upper()).astype("category"))
    with pytest.warns(DataWarning, match="categories that differ only in case"):
        USES[use](untidy)


def test_long_identifiers_stay_apart():
    identifiers = [str(10**20 + row // 2) for row in range(160)]
    assert_series_equal(tuned(TIDY, groups=identifiers), tuned(TIDY, groups=np.arange(160) // 2))


def test_a_blank_group_is_a_missing_one():
    with pytest.raises(auxtrans.DataError, match="groups has missing values"):
        tuned(TIDY, groups=TIDY.ward.mask(SOME, " "))


def labelled(event, other):
    return TIDY.drop(columns="ward").assign(failed=np.where(TIDY.failed, event, other))


@pytest.mark.parametrize(
    ("event", "other"),
    [
        ("Event", "No event"),
        ("event", "no_event"),
        ("Event", "NoEvent"),
        ("Diabetic", "Non-diabetic"),
        ("Fatal", "nonfatal"),
        ("Healed", "Not healed"),
        ("Cured", "Uncured"),
        ("Complication", "None"),
        ("Infection", "Without infection"),
        ("Relapse", "Relapse-free"),
        ("Abnormal", "Normal"),
        ("Death", "Survival"),
        ("Case", "Control"),
        ("HIV+", "HIV-"),
        ("+ve", "-ve"),
        ("current", "nonsmoker"),
    ],
)
def test_a_negation_is_not_taken_as_the_event_in_silence(event, other):
    data = labelled(event, other)
    with pytest.warns(DataWarning, match=re.escape(f"Pass positive='{event}'")):
        quick(data)
    assert_series_equal(quick(data, positive=event).params, quick(labelled(1, 0)).params)
    with pytest.warns(DataWarning, match=re.escape(f"Pass positive='{event}'")):
        auxtrans.treatment_rule("failed ~ age", data, "smoker")


@pytest.mark.parametrize(
    ("event", "other"),
    [
        ("Yes", "No"),
        ("Relapse", "No relapse"),
        ("Stroke", "None"),
        ("Poor", "Good"),
        ("Nodal", "Local"),
    ],
)
def test_a_plain_event_gets_no_warning(event, other):
    assert quick(labelled(event, other), FORMULA).params["age"] > 0


def test_the_classifier_follows_its_own_classes_without_a_warning():
    data = labelled("Event", "No event")
    model = auxtrans.AuxTransferClassifier("target_only").fit(data[["age", "bmi"]], data.failed)
    assert model.classes_.tolist() == ["Event", "No event"]
    assert model.coef_[0, 0] < 0


def arms(control, other, **options):
    trial = TIDY.assign(arm=pd.Series([control, other]).to_numpy()[1 * TIDY.smoker])
    return auxtrans.treatment_rule("sleep ~ age", trial, **options)._record.arms.labels


@pytest.mark.parametrize(
    "pair",
    [
        (0, 1),
        (False, True),
        (-1, 1),
        ("0", "1"),
        ("N", "Y"),
        ("Unexposed", "Exposed"),
        ("Inactive", "Active"),
        ("NoDrug", "Drug"),
        ("Advice", "Treatment"),
    ],
)
def test_a_clear_control_arm_needs_no_question(pair):
    assert arms(*pair) == pair


@pytest.mark.parametrize(
    "pair",
    [
        ("A", "B"),
        (1, 2),
        ("Aspirin", "Warfarin"),
        ("No surgery", "Usual care"),
        ("Active", "Waiting"),
        ("Intensive control", "Conventional"),
        ("Non-VKA", "Warfarin"),
        ("Non-opioid", "Opioid"),
        ("Opioid", "Opioid-free"),
    ],
)
def test_an_unclear_control_arm_is_asked_for(pair):
    with pytest.warns(DataWarning, match="which arm is the control.*Pass treated="):
        assert arms(*pair) == pair
    assert arms(*pair, treated=pair[0]) == pair[::-1]
