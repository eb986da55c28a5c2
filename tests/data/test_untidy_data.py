"""Untidy data give the rule that tidy data would, or else a message that names the column."""

import datetime
import decimal
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from samples import FIXED, FORMULA, assert_same_rule, quick
from scipy import sparse

import auxtrans
from auxtrans import AuxTransWarning, DataError


def spelt(events, no, yes):
    """Write a binary column as text, taking the spellings of each class in turn."""
    return [(yes if event else no)[row % len(yes)] for row, event in enumerate(events)]


def through(write, read):
    """Make a function that saves a frame and reads it back."""

    def convert(frame):
        buffer = io.BytesIO()
        write(frame, buffer)
        buffer.seek(0)
        return read(buffer)

    return convert


TWINS = {
    "numbers": lambda d: d.assign(failed=d.failed + 1),
    "signs": lambda d: d.assign(failed=2.0 * d.failed - 1),
    "spellings": lambda d: d.assign(
        failed=spelt(d.failed, ["no", "No ", "NO"], ["yes", " Yes", "YES"])
    ),
    "numeric text": lambda d: d.assign(failed=spelt(d.failed, ["9", "9.0"], ["10", 10])),
    "truth text": lambda d: d.assign(failed=spelt(d.failed, ["FALSE", False], ["true", True])),
    "last category": lambda d: d.assign(
        failed=pd.Categorical.from_codes(d.failed * 1, ["well", "ill", "unused"])
    ),
    "ordered auxiliary": lambda d: d.assign(
        pain=pd.Categorical.from_codes(d.pain.astype(int), list("kjihgfedcba"), ordered=True)
    ),
    "auxiliary as text": lambda d: d.assign(pain=d.pain.astype(str)),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "decimals": lambda d: d.assign(age=[decimal.Decimal(str(a)) for a in d.age]),
    "covariate as text": lambda d: d.assign(age=" " + d.age.astype(str)),
    "levels misspelt": lambda d: d.assign(
        site=[s.upper() if i % 7 == 0 else f" {s}" for i, s in enumerate(d.site)]
    ),
    "invisible marks": lambda d: d.assign(site=d.site.where(d.index % 9 > 0, d.site + "\u200b")),
    "unused level": lambda d: d.assign(
        site=pd.Categorical(d.site, ["none", "east", "north", "west"])
    ),
    "polars": pl.from_pandas,
    "polars enum": lambda d: (
        pl.from_pandas(d)
        .with_columns(pl.col("site").cast(pl.Enum(["east", "north", "west"])))
        .lazy()
    ),
    "polars with types that NumPy lacks": lambda d: pl.from_pandas(d).cast({"pain": pl.Int128}),
    "big-endian": lambda d: d.assign(
        age=d.age.to_numpy().astype(">f8"), failed=d.failed.to_numpy().astype(">i4")
    ),
    "stata's own missing values": through(
        lambda d, b: d.to_stata(b, write_index=False),
        lambda b: pd.read_stata(b, convert_missing=True),
    ),
    "dict": lambda d: d.to_dict("list"),
    "repeated index": lambda d: d.set_axis(["a", "b"] * (len(d) // 2)),
    "multi-index": lambda d: d.set_index([d.index // 2, d.index % 2]),
    "csv": through(lambda d, b: d.to_csv(b, index=False), pd.read_csv),
    "excel": through(lambda d, b: d.to_excel(b, index=False), pd.read_excel),
    "stata": through(
        lambda d, b: d.astype({"site": "category"}).to_stata(b, write_index=False), pd.read_stata
    ),
}


@pytest.mark.parametrize("twin", TWINS)
@pytest.mark.parametrize(
    "formula", [FORMULA, "failed ~ scale(age) + bmi:site + I(site == 'west') + C(smoker) | pain"]
)
def test_an_untidy_twin_gives_the_same_rule_and_predictions(patients, twin, formula):
    patients.loc[4, "bmi"] = np.nan
    untidy = TWINS[twin](patients.copy())
    res = quick(untidy, formula)
    tidy = quick(patients, formula)
    assert_same_rule(res, tidy)
    assert_allclose(tidy.predict(untidy), tidy.predict(patients), atol=1e-9)
    assert_allclose(res.predict(patients), tidy.predict(patients), atol=1e-6)


@pytest.mark.parametrize(
    "twin",
    [
        "nullable",
        "arrow",
        "objects",
        "polars",
        "levels misspelt",
        "covariate as text",
        "stata",
        "repeated index",
    ],
)
def test_an_untidy_source_is_rows_with_no_target(patients, twin):
    source = TWINS[twin](patients[100:].drop(columns="failed"))
    stacked = patients.assign(failed=patients.failed.where(patients.index < 100))
    res = quick(patients[:100], source=source)
    assert (res.nobs, res.nobs_source) == (100, 60)
    assert_same_rule(res, quick(stacked))


def test_the_users_frame_is_left_alone(patients):
    patients["age"] = patients.age.astype(str)
    patients.loc[3, "bmi"] = np.nan
    before = patients.copy()
    quick(patients, missing="impute").predict(patients)
    pd.testing.assert_frame_equal(patients, before)


def test_the_positive_class_can_be_named_and_classes_use_the_users_labels(patients):
    patients["failed"] = np.where(patients.failed, "failed", "helped")
    default = quick(patients, method="unsplit")
    named = quick(patients, method="unsplit", positive="Failed")
    assert "Positive class:  helped" in str(default.summary())
    assert_allclose(named.predict(patients), 1 - default.predict(patients), atol=1e-6)
    assert list(named.predict(patients, "class")) == list(
        np.where(named.predict(patients) > 0.5, "failed", "helped")
    )


def test_constant_and_duplicated_covariates_are_set_aside(patients):
    extra = patients.assign(flat=0.1, again=patients.age, months=-12 * patients.age + 1, one="x")
    res = auxtrans.fit("failed ~ . + scale(flat) | pain + sleep", extra, random_state=0)
    tidy = auxtrans.fit(FORMULA, patients, random_state=0)
    assert_allclose(res.params, tidy.params.reindex(res.params.index, fill_value=0), atol=1e-6)
    assert all(
        name in " ".join(res.notes) for name in ("flat", "again", "months", "one has one level")
    )


def test_quartile_cuts(patients):
    patients["top"] = np.minimum(patients.pain, 2)
    table = quick(patients, "failed ~ age | sleep + top", orient=False).outcomes.set_index(
        "outcome"
    )
    assert_allclose(table.loc["sleep", "cut"], patients.sleep.quantile([0.25, 0.5, 0.75]))
    assert_allclose(table.loc["sleep", "prevalence"], [0.75, 0.5, 0.25])
    assert table.loc["top", "event"] == "> 1"


def test_a_missing_value_in_an_outcome_costs_only_that_term(patients):
    patients = patients.astype({"failed": object})
    patients.loc[:9, "failed"] = None
    patients.loc[20:49, "pain"] = np.nan
    res = quick(patients, "I(failed == True) ~ age + bmi | I(pain > 4) + sleep")
    assert (res.nobs, res.nobs_source) == (150, 10)
    assert res.outcomes.groupby("outcome", sort=False)["count"].max().tolist() == [150, 130, 160]


@pytest.mark.parametrize(
    "term",
    [
        "age",
        "scale(age)",
        "center(age)",
        "I(age > 60)",
        "bs(age, df=4)",
        "poly(age, 2)",
        "site",
        "C(site)",
    ],
)
def test_a_missing_value_in_a_covariate_drops_the_row(patients, term):
    formula = f"failed ~ bmi + {term} | pain"
    incomplete = patients.set_axis([0] * 160)
    incomplete.iloc[[2, 5], [0, 4]] = [[np.nan, None], [np.nan, "  "]]
    res = quick(incomplete, formula)
    assert_same_rule(res, quick(patients.drop([2, 5]), formula))
    assert "Dropped 2 rows for missing values" in str(res.summary())
    for which in ("mean", "class"):
        assert list(np.flatnonzero(res.predict(incomplete, which).isna())) == [2, 5]
    assert res.predict(incomplete.iloc[[2]]).isna().all()
    assert res.predict(incomplete.iloc[:0]).empty
    with pytest.raises(DataError, match=r"missing='raise'.*'(age|site)' \(2\)"):
        quick(incomplete, formula, missing="raise")


def test_many_dropped_rows_name_the_columns_to_blame(patients):
    patients.loc[:50, "walk"] = np.nan
    with pytest.warns(AuxTransWarning, match=r"51 of 160 rows.*'walk' \(51\).*regress"):
        quick(patients)
    with pytest.raises(DataError, match=r"No row has every covariate.*'empty'"):
        quick(patients.assign(empty=np.nan))


def test_imputing_uses_the_training_rows_in_prediction_too(patients):
    formula = "failed ~ age + log(walk) + site + C(smoker) | pain"
    patients.loc[:19, ["age", "walk"]] = np.nan
    patients.loc[10:39, "site"] = None
    fills = {"age": patients.age.median(), "walk": patients.walk.median(), "site": "zz"}
    res = quick(patients, formula, missing="impute")
    filled = quick(patients.fillna(fills), formula)
    assert_same_rule(res, filled)
    assert "site[T.(missing)]" in res.params
    assert_allclose(
        res.predict(patients[5:15]), filled.predict(patients[5:15].fillna(fills)), atol=1e-6
    )
    row = patients.iloc[[100]]
    assert_allclose(res.predict(row.assign(smoker=None)), res.predict(row.assign(smoker=False)))


def test_an_undefined_term_is_reported(patients):
    patients.loc[3, "walk"] = -1
    with pytest.warns(AuxTransWarning, match=r"log\(walk\) is undefined in 1 row"):
        assert quick(patients, "failed ~ age + log(walk) | pain").nobs == 159


def test_a_term_may_handle_missing_values_itself(patients):
    patients.loc[:30, "walk"] = np.nan
    res = quick(patients, "failed ~ age + I(walk.isna()) + I(walk.fillna(0)) | pain")
    assert res.model.exog[:, 1].sum() == 31


def stray(values, text):
    """Write numbers as text, with one cell replaced."""
    return [text if row == 3 else str(value) for row, value in enumerate(values)]


REFUSED = {
    "stray text": (
        lambda d: d.assign(bmi=stray(d.bmi, "not weighed")),
        "'bmi'.*'not weighed'.*to_numeric",
    ),
    "decimal commas": (
        lambda d: d.assign(bmi=d.bmi.astype(str).str.replace(".", ",")),
        "'bmi'.*decimal=','",
    ),
    "units": (lambda d: d.assign(bmi=d.bmi.astype(str) + " kg"), "'bmi' should be numeric"),
    "dates": (lambda d: d.assign(age=pd.date_range("2020", periods=len(d))), "'age' holds dates"),
    "infinity": (
        lambda d: d.assign(age=d.age.where(d.index % 50 > 0, np.inf)),
        "'age' has infinite",
    ),
    "infinity as text": (lambda d: d.assign(age=stray(d.age, "inf")), "'age' has infinite"),
    "lists": (lambda d: d.assign(site=[[1]] * len(d)), "'site' holds lists"),
    "structs": (
        lambda d: pl.from_pandas(d).with_columns(site=pl.struct("age", "bmi")),
        "'site' holds lists",
    ),
    "repeated name": (lambda d: pd.concat([d, d.age], axis=1), "more than one column named 'age'"),
    "not a frame": (lambda d: "patients.csv", "pandas or polars"),
}


@pytest.mark.parametrize("kind", REFUSED)
@pytest.mark.parametrize("place", ["fit", "source", "predict", "expression"])
def test_an_unreadable_covariate_is_named_wherever_it_arrives(patients, kind, place):
    spoil, message = REFUSED[kind]
    run = {
        "fit": lambda: quick(spoil(patients)),
        "source": lambda: quick(patients, source=spoil(patients.drop(columns="failed"))),
        "predict": lambda: quick(patients).predict(spoil(patients)),
        "expression": lambda: quick(
            patients, "failed ~ scale(age) + log(bmi) + C(site) | pain"
        ).predict(spoil(patients)),
    }
    with pytest.raises(DataError, match=message):
        run[place]()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"who": [f"P{k}" for k in range(160)]}, "'who'.*identifier.*- who"),
        ({"who": pd.Categorical([f"P{k // 2}" for k in range(160)])}, "'who'.*identifier"),
        ({"seen": [f"2020-01-{k % 9 + 1:02}" for k in range(160)]}, "'seen' holds dates"),
        ({"seen": [datetime.date(2020, 1, 1 + k % 3) for k in range(160)]}, "'seen' holds dates"),
        ({"seen": [f"2020-{k % 12 + 1:02}" for k in range(160)]}, "'seen' holds dates"),
        ({"walk": 1j}, "complex"),
        ({"failed": True}, "only one class"),
        ({"failed": np.nan}, "no values"),
        ({"failed": np.arange(160) % 3}, "two values but has 3"),
        ({"failed": ["yes", "NA"] * 80}, "marks a missing value"),
        ({"failed": np.arange(160) < 3}, "too few events"),
        (
            {"pain": ["low", "mid", "high", "low"] * 40},
            "'pain' has 3 unordered levels.*ordered=True",
        ),
        ({"pain": pd.Categorical(np.arange(160) % 3)}, "unordered"),
        ({"pain": stray(np.arange(160) % 9, "refused")}, "'pain'.*'refused'"),
        ({"sleep": [np.inf, 1, 2, 3] * 40}, "'sleep' has infinite"),
    ],
)
def test_unusable_training_columns_are_named(patients, columns, message):
    with pytest.raises(DataError, match=message):
        auxtrans.fit(FORMULA, patients.assign(**columns))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"row": np.arange(160)}, "'row', which looks like an identifier"),
        ({"patient_id": np.arange(160) * 7919 % 10007}, "identifier"),
        ({"visit": 20200101 + np.arange(160) % 28}, "'visit'.*date"),
        ({"zip": ["01234", "02345"] * 80}, "leading zeros"),
        ({"sex": ["m", "M", "f", "F"] * 40}, "differ only in case"),
        ({"ward": ["west", "west."] * 80}, "final stop"),
        ({"ward": ["a", "N/A"] * 80}, "not as a missing value"),
        ({"sleep": 7}, "sleep is constant"),
    ],
)
def test_doubtful_columns_warn(patients, columns, message):
    with pytest.warns(AuxTransWarning, match=message):
        quick(patients.assign(**columns))


@pytest.mark.parametrize(
    ("formula", "column", "code"),
    [
        (FORMULA, "bmi", -999),
        (FORMULA, "bmi", 999.9),
        (FORMULA, "pain", 99),
        ("failed ~ scale(age) | pain", "age", 9998),
        ("failed ~ age | I(pain > 3)", "pain", 77),
    ],
)
def test_a_code_for_a_missing_value_warns_in_training(patients, formula, column, code):
    patients.loc[:2, column] = code
    with pytest.warns(AuxTransWarning, match=f"'{column}' holds the value {code}.*None"):
        quick(patients, formula)


def test_a_code_for_a_missing_value_warns_in_a_sparse_design(patients):
    x = sparse.csc_array(np.c_[patients.age, np.r_[999, 1, 2, np.zeros(157)]])
    with pytest.warns(AuxTransWarning, match="'x2' holds the value 999"):
        auxtrans.AuxTransfer(patients.failed, x, patients.pain)


def test_a_plausible_99_or_one_that_the_formula_handles_does_not_warn(patients):
    patients.loc[0, ["age", "walk"]] = 99
    res = quick(patients, "failed ~ age + np.where(walk == 99, 0, walk) | pain")
    assert res.model.exog[0].tolist() == [99, 0]


@pytest.mark.parametrize(
    "leak",
    [
        lambda d: d.failed * 1,
        lambda d: d.walk - 100 * d.failed,
        lambda d: np.where(d.failed, "worse", "better"),
        lambda d: pd.arrays.SparseArray(d.failed * 1),
    ],
)
def test_a_swept_in_copy_of_the_target_warns_until_it_is_named(patients, leak):
    patients["result"] = leak(patients)
    with pytest.warns(AuxTransWarning, match="'result' alone predicts.*- result"):
        quick(patients)
    assert quick(patients, "failed ~ . + result | pain + sleep").converged


def test_a_column_that_separates_by_chance_is_no_leak():
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(10, 2000)))
    event = np.arange(10) < 4
    assert (x[event].min() > x[~event].max()).any()
    assert auxtrans.AuxTransfer(event, x).exog.shape == x.shape


def test_no_penalty_on_separable_classes_warns(patients):
    formula = "failed ~ age + bmi"
    options = {"method": "target_only", "lambda_cal": 0}
    assert auxtrans.fit(formula, patients, **options).converged
    with pytest.warns(auxtrans.ConvergenceWarning, match="separate"):
        auxtrans.fit(formula, patients.assign(failed=patients.age > 2 * patients.bmi), **options)


@pytest.mark.parametrize("argument", ["weights", "groups", "subset", "split"])
def test_a_ragged_row_argument_is_named(patients, argument):
    with pytest.raises(auxtrans.OptionError, match=argument):
        quick(patients, **{argument: [[1, 2], [3]]})


@pytest.mark.parametrize(
    ("term", "remedy"),
    [
        ("I(age > 60 and bmi > 30)", r"\(a\) & \(b\)"),
        ("I(age in [60, 70])", "isin"),
        ("ordered(site)", r"Write factor\(x, levels="),
    ],
)
def test_a_habit_from_r_or_plain_python_gets_its_remedy(patients, term, remedy):
    with pytest.raises(auxtrans.FormulaError, match=remedy):
        quick(patients, f"failed ~ {term} | pain")


def test_an_unseen_level_is_never_the_reference_in_silence(patients):
    res = quick(patients)
    new = patients[:3].assign(site=["west", "south", "east"])
    with pytest.raises(DataError, match="'site' has the level 'south'"):
        res.predict(new)
    with pytest.raises(DataError, match="'site' has the level"):
        res.predict(new.assign(site=[0, 1, 2]))
    with pytest.warns(AuxTransWarning, match="south"):
        assert list(res.predict(new, unseen="missing").isna()) == [False, True, False]
    with pytest.warns(AuxTransWarning, match="south"):
        assert_allclose(
            res.predict(new, unseen="commonest"),
            res.predict(new.replace("south", patients.site.mode()[0])),
        )
    with pytest.raises(DataError, match=r"no column 'bmi'.*Did you mean 'BMI'"):
        res.predict(patients.rename(columns={"bmi": "BMI"}))


def test_a_categorical_that_arrives_as_numbers_is_still_coded(patients):
    patients["site"] = pd.Categorical(patients.site.map({"east": "1", "north": "2", "west": "3"}))
    res = quick(patients)
    assert_allclose(res.predict(patients.astype({"site": float})), res.predict(patients))


def test_a_source_that_does_not_match_is_refused(patients):
    source = patients.drop(columns="failed")
    for spoilt, message in [
        (source.drop(columns="age"), "source has no column 'age'"),
        (source.drop(columns=["pain", "sleep"]), "none of the auxiliaries"),
        (source.assign(site=1), "same way in both"),
    ]:
        with pytest.raises(DataError, match=message):
            quick(patients, source=spoilt)
    with pytest.warns(AuxTransWarning, match="not used as a target"):
        assert quick(patients, source=patients).nobs == 160


def test_nine_events_fit_with_fewer_folds(patients):
    patients["failed"] = patients.pain.rank(method="first") > 151
    res = auxtrans.fit(FORMULA, patients, random_state=0)
    assert res.converged
    assert "as few as 4 folds" in str(res.summary())


def test_an_auxiliary_that_is_constant_in_one_half_is_set_aside_there(patients):
    first = np.arange(160) < 80
    res = quick(patients.assign(rare=patients.failed & first), f"{FORMULA} + rare", split=first)
    assert "A cut of 'rare' is constant in one half" in " ".join(res.notes)
    assert_allclose(res.w[2], quick(patients, split=first).w[2], atol=1e-6)


def test_row_arguments_follow_the_index(patients):
    older = patients.age > 58
    weights = patients.walk
    expected = quick(patients[older], weights=weights[older].to_numpy())
    assert_same_rule(quick(patients, subset=older[::-1], weights=weights[::-1]), expected)
    assert_same_rule(quick(patients, subset=patients.index[older], weights=weights), expected)
    with pytest.raises(auxtrans.OptionError, match="index of endog"):
        auxtrans.AuxTransfer(
            patients.failed.set_axis(range(5, 165)), patients[["age"]], patients.pain
        )


def test_array_models_check_their_shapes(patients):
    x = patients[["age", "bmi"]].to_numpy()
    res = auxtrans.AuxTransfer(patients.failed, x, patients.pain).fit(**FIXED)
    assert res.predict(x[0]).item() == pytest.approx(res.predict(x)[0])
    with pytest.raises(DataError, match="2 columns"):
        res.predict(x[:, :1])
    with pytest.raises(auxtrans.AuxTransError, match="aux must have one value"):
        auxtrans.AuxTransfer(patients.failed, x, np.ones((5, 2)))
    with pytest.raises(auxtrans.OptionError, match="endog must have one value"):
        auxtrans.AuxTransfer([[1, 2], [3]], x, patients.pain)
    with pytest.raises(DataError, match="complex"):
        auxtrans.AuxTransfer(patients.failed, sparse.csr_array(x + 1j), patients.pain)
    with pytest.raises(DataError, match="both an outcome and a column of exog"):
        auxtrans.AuxTransfer(patients.failed, patients, patients.pain)


def test_a_code_or_a_changed_unit_in_new_data_warns(patients):
    with pytest.warns(AuxTransWarning, match="'age' has values over 25 standard deviations"):
        quick(patients).predict(patients[:2].assign(age=[70, 9999]))
