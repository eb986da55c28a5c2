"""Ordinary formulas on ordinary files: each is read as it was meant, or the user is told."""

import datetime
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import assert_same_rule, make_patients, quick

import auxtrans
from auxtrans import AuxTransfer, AuxTransWarning, DataError, FormulaError


@pytest.fixture
def clinic():
    rng = np.random.default_rng(1)
    return make_patients().assign(
        drinker=rng.random(160) < 0.5,
        sugar=rng.normal(6.2, 0.3, 160).round(1),
        sex=rng.choice(["Female", "Male"], 160),
        visits=rng.integers(100, 120, 160),
    )


def column(term, data, **options):
    return AuxTransfer.from_formula(f"failed ~ {term} | pain", data, **options).exog[:, 0]


def told(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return [str(each.message) for each in caught]


def through_stata(frame, **options):
    buffer = io.BytesIO()
    frame.to_stata(buffer, write_index=False, **options)
    buffer.seek(0)
    return pd.read_stata(buffer)


def count(a, b):
    return a + b


def both(a, b):
    return a & b


FLAG_TYPES = [bool, "boolean", "int8", "uint8", "float32", object, "bool[pyarrow]", "Sparse[bool]"]


@pytest.mark.parametrize("dtype", FLAG_TYPES)
@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(smoker + drinker)", lambda a, b, d: a + b),
        ("I(smoker - drinker)", lambda a, b, d: a - b),
        ("I(-smoker)", lambda a, b, d: -a),
        ("I(~smoker | drinker)", lambda a, b, d: np.maximum(1 - a, b)),
        ("I(smoker ^ drinker)", lambda a, b, d: abs(a - b)),
        ("np.add(smoker, drinker)", lambda a, b, d: a + b),
        ("I(smoker.add(drinker))", lambda a, b, d: a + b),
        ("np.log1p(smoker)", lambda a, b, d: np.log(2) * a),
        (
            "I((age > 60) + (bmi > 28) + smoker)",
            lambda a, b, d: 1 * (d.age > 60) + (d.bmi > 28) + a,
        ),
        ("I(np.isin(smoker, [1]) + np.isin(drinker, [1]))", lambda a, b, d: a + b),
        ("count(smoker, drinker)", lambda a, b, d: a + b),
        ("count(age > 60, bmi > 28)", lambda a, b, d: 1 * (d.age > 60) + (d.bmi > 28)),
        ("both(smoker, drinker)", lambda a, b, d: a * b),
    ],
)
def test_flags_count_however_they_are_stored(clinic, dtype, term, expected):
    stored = clinic.astype({"smoker": dtype, "drinker": dtype})
    found = column(term, stored, context={"count": count, "both": both})
    assert_allclose(found, expected(1.0 * clinic.smoker, 1.0 * clinic.drinker, clinic), rtol=1e-14)


def test_flags_count_in_outcomes_and_in_the_source(clinic):
    formula = "I(smoker + drinker == 2) ~ age + bmi | I(failed + (pain > 5))"
    own, source = clinic[:100], clinic[100:].drop(columns="smoker").astype({"failed": "int8"})
    res = quick(own, formula, source=source)
    assert np.nansum(res.model.endog) == (own.smoker & own.drinker).sum()
    assert res.outcomes["event"].tolist()[1:] == ["> 0", "> 1"]


def test_small_integers_do_not_wrap(clinic):
    found = column("I(visits * visits - visits)", clinic.astype({"visits": "int8"}))
    assert_array_equal(found, clinic.visits**2 - clinic.visits)


@pytest.mark.parametrize(
    "narrow",
    [
        lambda x: x.astype("float32"),
        lambda x: x.astype("float16"),
        lambda x: x.astype("Float32"),
        lambda x: x.astype("float32[pyarrow]"),
        lambda x: x.astype("float32").astype(float),
        lambda x: x.astype("float32").astype(object),
    ],
)
def test_a_narrow_float_is_the_decimal_that_was_typed(clinic, narrow):
    stored, formula = (
        clinic.assign(sugar=narrow(clinic.sugar)),
        "failed ~ I(sugar >= 6.1) + C(sugar) | pain",
    )
    res, tidy = quick(stored, formula), quick(clinic, formula)
    assert list(res.params.index) == list(tidy.params.index)
    assert_array_equal(res.model.exog, tidy.model.exog)
    assert_array_equal(tidy.predict(stored), tidy.predict(clinic))
    assert tidy.predict(stored.iloc[3]).item() == pytest.approx(tidy.predict(clinic)[3])
    mixed = quick(clinic[:80], formula, source=stored[80:].drop(columns="failed"))
    assert_array_equal(mixed.model.exog, tidy.model.exog)
    limit = {"limit": np.float32(6.1)}
    assert_array_equal(column("I(sugar == limit)", stored, context=limit), clinic.sugar == 6.1)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(age - age.mean())", lambda new, old: new.age - old.age.mean()),
        ("I(age > np.median(age))", lambda new, old: new.age > old.age.median()),
        ("I(age / max(age))", lambda new, old: new.age / old.age.max()),
        ("I(age - age[smoker].mean())", lambda new, old: new.age - old.age[old.smoker].mean()),
        (
            "I(age.clip(upper=age.quantile(0.9)))",
            lambda new, old: new.age.clip(upper=old.age.quantile(0.9)),
        ),
        (
            "np.digitize(age, age.quantile([0.3, 0.6]))",
            lambda new, old: np.digitize(new.age, old.age.quantile([0.3, 0.6])),
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::auxtrans.DisclosureWarning")
def test_a_summary_of_the_training_rows_is_replayed(clinic, tmp_path, term, expected):
    res, new = quick(clinic, f"failed ~ {term} | pain"), make_patients(9, seed=4)
    res.save(tmp_path / "rule")
    assert res.params.iloc[1] != 0
    for rule in (res, auxtrans.load(tmp_path / "rule")):
        score = res.params.iloc[0] + res.params.iloc[1] * expected(new, clinic)
        assert_allclose(rule.predict(new, "linear"), score)


@pytest.mark.parametrize(
    "term",
    [
        "I(age.rank())",
        "I(age.cumsum())",
        "pd.qcut(age, 3, labels=False)",
        "pd.cut(age, 3)",
        "standard(age)",
        "trimmed(age)",
        "I(age * other)",
        "I(age.isin(bmi + 40))",
        "I(age.groupby(site).transform('mean'))",
        "I(site.astype('category').cat.codes)",
    ],
)
def test_a_term_that_cannot_be_replayed_is_refused(clinic, term):
    context = {
        "pd": pd,
        "other": np.arange(160.0),
        "standard": lambda x: (x - x.mean()) / x.std(),
        "trimmed": lambda x: x.clip(upper=x.quantile(0.99)),
    }
    with pytest.raises(FormulaError, match="depends on the other rows"):
        column(term, clinic, context=context)


@pytest.mark.parametrize("target", ["I(sleep < sleep.median())", "I(scale(sleep) < 0.1)"])
def test_the_target_is_replayed(clinic, tmp_path, target):
    res, new = quick(clinic, f"{target} ~ age + bmi | pain"), clinic[clinic.age > 68]
    right = res.evaluate(new, endog=res.model.endog[new.index])
    res.save(tmp_path / "rule")
    for rule in (res, auxtrans.load(tmp_path / "rule")):
        assert_allclose(rule.evaluate(new), right)


def test_a_target_that_cannot_be_replayed_fits_but_is_not_evaluated(clinic):
    res = quick(clinic, "I(sleep.rank() < 60) ~ age + bmi | I(pain.rank())")
    with pytest.raises(DataError, match="pass it as endog"):
        res.evaluate(clinic[:50])


def test_a_missing_value_in_one_column_is_not_hidden_by_a_fill_in_another(clinic):
    clinic.loc[:4, "walk"], clinic.loc[3:6, "age"] = np.nan, np.nan
    assert len(column("I(walk.fillna(0) + (age > 60))", clinic)) == 156
    assert len(column("np.where(walk.isna(), age, walk)", clinic)) == 158
    assert column("I(walk.isna() | (walk > 3))", clinic)[:5].all()


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(age > 60 & bmi < 28)", lambda d: (d.age > 60) & (d.bmi < 28)),
        (
            "I(smoker | sex == 'Male' & age > 60)",
            lambda d: d.smoker | ((d.sex == "Male") & (d.age > 60)),
        ),
        ("I((smoker & drinker) == 0)", lambda d: ~(d.smoker & d.drinker)),
        ("np.where(site == 'a|b' | age > 60, 2, 0)", lambda d: 2 * (d.age > 60)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*which no row has")
def test_and_and_or_come_after_a_comparison(clinic, term, expected):
    res = quick(clinic, f"failed ~ {term} | pain")
    assert_array_equal(res.model.exog[:, 0], expected(clinic))
    assert_array_equal(column(res.params.index[1], clinic), expected(clinic))


def test_and_needs_conditions(clinic):
    with pytest.raises(FormulaError, match="'visits' has values other than 0 and 1"):
        column("I(visits & smoker)", clinic)


@pytest.mark.parametrize(
    "formula",
    [
        "failed ~ age | pain - sleep",
        "failed ~ age | pain + sleep - pain",
        "pain - sleep ~ age | failed",
        "failed ~ age | -pain",
    ],
)
def test_a_minus_among_the_outcomes_is_refused(clinic, formula):
    with pytest.raises(FormulaError, match=r"write I\(a - b\)"):
        quick(clinic, formula)


@pytest.mark.parametrize("signs", ["-", "- +", "+ -", "+-+"])
def test_a_run_of_signs_is_one_sign(patients, signs):
    assert "age" not in quick(patients, f"failed ~ . {signs} age | pain + sleep").params


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (". - age:bmi", "'- age:bmi' removed nothing"),
        ("log(age) + bmi - age", "'- age' removed nothing"),
        ("- age + .", "'- age' removed nothing"),
        (". - C(site)", r"'- C\(site\)' removed nothing"),
        (". + (-age)", "removed nothing"),
        (". - - age", "count as one, which adds"),
    ],
)
def test_a_minus_that_removes_nothing_warns(patients, covariates, message):
    with pytest.warns(AuxTransWarning, match=message):
        quick(patients, f"failed ~ {covariates} | pain + sleep")


def test_removing_what_the_dot_leaves_out_anyway_is_quiet(patients):
    res = quick(patients, "failed ~ . - pain - walk | pain + sleep", weights="walk")
    assert_same_rule(res, quick(patients, weights="walk"))


@pytest.mark.parametrize(
    "formula",
    [
        "failed ~ visits | pain",
        "failed ~ I(visits > 110) | pain",
        "failed ~ age | visits",
        "I(visits > 110) ~ age | pain",
    ],
)
@pytest.mark.parametrize("ordered", [True, False], ids=["stata", "spss"])
def test_a_number_with_a_label_is_refused(clinic, formula, ordered):
    clinic.loc[::20, "visits"] = 999
    labelled = through_stata(clinic, value_labels={"visits": {999: "Unknown"}})
    labelled["visits"] = labelled.visits if ordered else labelled.visits.cat.as_unordered()
    with pytest.raises(DataError, match=r"'visits'.*'Unknown'"):
        quick(labelled, formula)


def test_a_number_whose_label_never_occurs_warns_and_can_be_read_either_way(clinic):
    labelled = through_stata(clinic, value_labels={"visits": {999: "Unknown"}})
    with pytest.warns(AuxTransWarning, match="'visits' is a categorical of 20 numbers"):
        column("visits", labelled)
    assert_array_equal(column("I(visits)", labelled), clinic.visits)
    assert len(quick(labelled, "failed ~ C(visits) | pain").params) == 20


@pytest.mark.parametrize(
    "label", ["Refused", "Don't know", "Not applicable", "Prefer not to say", "Lost to follow-up"]
)
@pytest.mark.parametrize("formula", ["failed ~ age | often", "failed ~ I(often >= 'Often') | pain"])
def test_no_answer_is_not_the_top_of_a_scale(clinic, label, formula):
    clinic["often"] = pd.Categorical.from_codes(
        np.arange(160) % 4, ["Never", "Rarely", "Often", label], True
    )
    with pytest.raises(DataError, match=r"'often' is an ordered scale.*remove_categories"):
        quick(clinic, formula)
    quick(clinic, "failed ~ often + I(often == 'Never'):age | pain")


def test_a_scale_with_labelled_ends_is_a_scale(clinic):
    ends = through_stata(
        clinic.astype({"pain": int}), value_labels={"pain": {0: "No pain", 10: "Worst possible"}}
    )
    assert_same_rule(quick(ends), quick(clinic))
    clinic.loc[::9, "pain"] = 99
    with pytest.warns(AuxTransWarning, match="'Verweigert'] was taken|'Verweigert' was taken"):
        quick(
            through_stata(clinic.astype({"pain": int}), value_labels={"pain": {99: "Verweigert"}})
        )


@pytest.mark.parametrize("dtype", [object, "category", "string"])
@pytest.mark.parametrize(
    "term",
    [
        "I(site >= 'north')",
        "I('north' < site)",
        "I(site.between('a', 'o'))",
        "np.greater(site, 'n')",
        "I(site.gt('n'))",
        "above(site)",
    ],
)
def test_labels_with_no_order_are_not_compared(clinic, dtype, term):
    with pytest.raises(FormulaError, match="alphabet"):
        column(term, clinic.astype({"site": dtype}), context={"above": lambda x: x > "n"})


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        (
            "failed ~ sex | pain",
            lambda d: d.assign(sex=d.sex.str[0]),
            "'sex' has the level 'F', 'M'",
        ),
        (
            "failed ~ I(sex == 'Male') | pain",
            lambda d: d.assign(sex=d.sex.str[0]),
            "'sex' has the level",
        ),
        (
            "failed ~ site | pain",
            lambda d: d.replace("north", "nort"),
            "'site' has the level 'nort'",
        ),
        (
            "failed ~ smoker | pain",
            lambda d: d.assign(smoker=d.smoker + 1),
            "'smoker' runs from 0 to 1",
        ),
        ("failed ~ log(age) | pain", lambda d: d.assign(age=12 * d.age), "'age' runs from"),
        (
            "failed ~ age | smoker",
            lambda d: d.assign(smoker=d.smoker + 1),
            "'smoker' runs from 0 to 1",
        ),
    ],
)
def test_a_source_with_another_coding_warns(clinic, formula, change, message):
    with pytest.warns(AuxTransWarning, match=message):
        quick(clinic[:80], formula, source=change(clinic[80:].drop(columns="failed")))


def test_a_source_may_have_further_levels(clinic):
    source = clinic[80:].drop(columns="failed")
    source.loc[140:, "site"] = "south"
    assert "site[T.south]" in quick(clinic[:80], "failed ~ site | pain", source=source).params


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("failed ~ I(sex == 'Mael') + age | pain", "looks for 'Mael'.*Did you mean 'Male'"),
        ("failed ~ I(site.isin(['east', 'wets'])) | pain", "looks for 'wets'"),
        ("failed ~ I(sex.fillna('Male') == 'M') + age | pain", "looks for 'M'"),
        ("failed ~ I(sex == 1) + age | pain", "looks for 1 in 'sex'"),
        ("failed ~ I(visits == '110') + age | pain", "looks for '110'"),
        ("failed ~ age | pain + I((site == 'wets') | smoker)", "looks for 'wets'"),
    ],
)
def test_a_level_that_no_row_has_warns(clinic, formula, message):
    with pytest.warns(AuxTransWarning, match=message):
        quick(clinic, formula)


def test_an_unseen_level_inside_an_expression(clinic):
    res = quick(clinic, "failed ~ I(site == 'west') + age | pain")
    new = pd.DataFrame({"site": ["W", "WEST ", "west", clinic.site.mode()[0]], "age": 60})
    with pytest.raises(DataError, match="'site' has the level 'W'"):
        res.predict(new)
    with pytest.warns(AuxTransWarning, match="get no prediction"):
        assert res.predict(new, unseen="missing").isna().tolist() == [True, False, False, False]
    with pytest.warns(AuxTransWarning, match="commonest"):
        risk = res.predict(new, unseen="commonest")
    assert_allclose(risk[[0, 1]], risk[[3, 2]])
    own = quick(clinic, "failed ~ size(site) + age | pain", context={"size": lambda x: x.str.len()})
    with pytest.warns(AuxTransWarning, match="'W', which training never saw"):
        assert own.predict(new).notna().all()


@pytest.mark.parametrize("term", ["smoker", "smoker:age", "I(smoker + drinker)", "I(smoker == 1)"])
@pytest.mark.parametrize("value", [9, 2, -1])
def test_an_impossible_flag_warns_in_new_rows(clinic, term, value):
    res = quick(clinic, f"failed ~ {term} | pain", lambda_pool=0.001)
    with pytest.warns(AuxTransWarning, match=f"'smoker' held only 0 and 1.*{value}"):
        res.predict(clinic[:3].assign(smoker=[0, value, 1]))


@pytest.mark.parametrize("formula", ["failed ~ smoker | pain", "failed ~ age | smoker"])
def test_a_nine_in_a_flag_warns_in_training(clinic, formula):
    clinic["smoker"] = np.where(clinic.index % 30, clinic.smoker, 9)
    with pytest.warns(AuxTransWarning, match="'smoker' holds the value 9"):
        quick(clinic, formula)


def test_a_patient_with_nothing_recorded_warns(patients):
    res = quick(patients, missing="impute")
    with pytest.warns(AuxTransWarning, match="In 1 row every covariate is missing"):
        res.predict(patients[:3].reindex([0, 1, 999]))


@pytest.mark.parametrize("formula", ["failed ~ {} | pain", "failed ~ age | {}", "{} ~ age | pain"])
def test_levels_may_leave_no_value_out(clinic, formula):
    with pytest.raises(DataError, match="'north', which its levels= omits"):
        quick(clinic, formula.format("C(site, levels=['east', 'west'])"))


def test_a_subset_with_repeats_is_refused(patients):
    with pytest.raises(auxtrans.OptionError, match=r"label 3 more than once.*data\.loc"):
        quick(patients, subset=[*range(100), 3])
    twice = patients.set_axis(np.arange(160) // 2)
    assert quick(twice, subset=twice.index[:100]).nobs == 100


@pytest.mark.parametrize(
    ("term", "hint"),
    [
        ("C(site, 'west')", "Treatment('west')"),
        ("C(site, 1)", "Treatment(1)"),
        ("C(site, [1, 2])", "Its levels are 'east'"),
        ("C(site, Treatment('south'))", "Its levels are 'east'"),
        ("as.character(visits)", "factor(x)"),
        ("I(smoker == T)", "TRUE"),
        ("tanh(age)", "np.tanh"),
        ("ln(age)", "log(x)"),
        ("log(age, 2)", "log2"),
        ("i.visits", "C(visits)"),
        ("I(visits == (1 | 2))", "isin"),
        ("I(bmi == np.nan)", "bmi.isna()"),
        ("I(np.mean([age, bmi]))", "axis=0"),
        ("I(site %nin% c('east'))", "!(x %in%"),
        ("site %in% c('east')", "I(x %in% c(...))"),
        ("I(not smoker)", "!a"),
        ("I(smoker && drinker)", "single &"),
        ("splines::ns(age, 3)", "without its package"),
        ("pspline(age)", "ns(x, 4)"),
        ("max(age, 60)", "np.maximum"),
        ("I(50 < age < 70)", "between"),
        ("I(offset(log(walk)))", "as a term"),
        ("d$age", "the frame is the second argument"),
        ("age + (1 | site)", "groups="),
    ],
)
def test_the_first_line_gives_the_right_spelling(clinic, term, hint):
    with pytest.raises(FormulaError) as caught:
        column(term, clinic, context={})
    assert hint in str(caught.value).splitlines()[0].replace(term, "")


def test_a_stray_date_among_numbers_is_shown(patients):
    patients = patients.astype({"bmi": object})
    patients.loc[3, "bmi"] = datetime.datetime(2021, 5, 27)
    for formula in ("failed ~ bmi | pain", "failed ~ log(bmi) | pain", "failed ~ age | bmi"):
        with pytest.raises(DataError, match=r"'bmi'.*the date '2021-05-27"):
            quick(patients, formula)


def test_no_hint_proposes_an_outcome_as_a_covariate(patients):
    for term in ("pains", "log(pains)"):
        with pytest.raises(FormulaError) as caught:
            column(term, patients)
        assert "'pain'" not in str(caught.value)
    res = quick(patients.assign(pain0=patients.walk), "failed ~ pain0 | pain")
    with pytest.raises(DataError) as caught:
        res.predict(patients)
    assert "'pain'" not in str(caught.value)


def test_warnings_of_one_kind_become_one(patients):
    names = [f"item{k}" for k in range(12)]
    items = pd.DataFrame(np.random.default_rng(0).integers(0, 5, (160, 12)), columns=names)
    items.loc[0] = 99
    for formula in (
        f"failed ~ age | {' + '.join(names)}",
        f"failed ~ I({' + '.join(names)}) | pain",
    ):
        (message,) = told(lambda: quick(patients.join(items), formula))  # noqa: B023
        assert all(repr(name) in message for name in names)


def test_the_note_on_imputing_names_the_columns(patients):
    patients.loc[:2, "bmi"], patients.loc[5, "site"] = np.nan, None
    assert (
        "Imputed 4 missing values in 'bmi' (3), 'site' (1)."
        in quick(patients, missing="impute").notes
    )


@pytest.mark.parametrize("operator", ["+", "|"])
def test_a_long_score(patients, tmp_path, operator):
    items = pd.DataFrame(np.random.default_rng(0).random((160, 1200)) < 0.001).add_prefix("q")
    data, term = patients.join(items), f"I({f' {operator} '.join(items)})"
    res = quick(data, f"failed ~ {term} + age | pain", lambda_pool=0.001)
    assert res.params.index[1] == term
    assert_array_equal(
        res.model.exog[:, 0], items.sum(axis=1) if operator == "+" else items.any(axis=1)
    )
    res.save(tmp_path / "rule")
    assert_array_equal(auxtrans.load(tmp_path / "rule").predict(data), res.predict(data))


def test_a_change_score_on_its_cut_off_is_included(clinic):
    tenths = np.arange(160) % 6
    clinic["later"] = (clinic.sugar + tenths / 10).round(1)
    assert_array_equal(column("I(later - sugar >= 0.3)", clinic), tenths >= 3)
    assert_array_equal(column("I(later - sugar - 0.3 > 0)", clinic), tenths > 3)


def test_predicting_no_warns_until_it_is_confirmed(patients):
    patients["failed"] = pd.Categorical.from_codes(1 * ~patients.failed, ["Yes", "No"])
    with pytest.warns(AuxTransWarning, match="predicts failed = 'No'.*positive='Yes'"):
        quick(patients)
    assert "Positive class:  No" in str(quick(patients, positive="No").summary())


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        (
            "failed ~ I(age > 70) | pain",
            {"age": [9999, *range(50, 69)]},
            "'age' holds the value 9999",
        ),
        ("failed ~ sugar | pain", {"sugar": [9] * 19 + [9.5]}, "in every row. Check its units"),
        ("failed ~ age | pain", {"age": np.linspace(5, 8, 20)}, "in every row. Check its units"),
        ("I(pain > 5) ~ age | sleep", {"pain": [99, 3, 6, 7] * 5}, "'pain' holds the value 99"),
    ],
)
def test_codes_and_units_are_checked_in_new_rows(clinic, formula, change, message):
    res = quick(clinic, formula, lambda_pool=0.0001)
    with pytest.warns(AuxTransWarning, match=message):
        res.evaluate(clinic[:20].assign(**change))
