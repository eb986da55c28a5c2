"""Filling missing values from the other covariates."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from networks import FORMULA, network, replies
from numpy.testing import assert_allclose
from samples import make_incomplete, numbers_in, reloaded
from saved_cases import RIDGE
from scipy import sparse

import auxtrans
from auxtrans import sites
from auxtrans.design import round_quantiles

COVARIATES = ["age", "crp", "bmi", "smoker", "ward", "stage"]


def fit(data, formula="y ~ . - a", **options):
    return auxtrans.fit(formula, data, **{"missing": "regress", **RIDGE, **options})


def design(res, rows):
    rule = res._rule
    built = rule.covariates.build(rule.sheet(rows), auxtrans.data.Remarks())
    return pd.DataFrame(built.x, columns=rule.covariates.names)


def saved_fills(res, folder):
    res.save(folder / "rule")
    return json.loads((folder / "rule").read_text())["rule"]["design"]["fills"]


@pytest.mark.parametrize("given", [["b", "c", "d"], ["b", "d"], ["c"], []])
def test_each_pattern_gets_the_least_squares_prediction_from_what_it_has(given):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4000, 1)) * [1, 0.8, -0.6, 0.5] + 0.8 * rng.normal(size=(4000, 4))
    data = pd.DataFrame(x * [1, 10, 0.1, 3] + 5, columns=list("abcd"))
    res = fit(data.assign(y=rng.random(4000) < 0.5), "y ~ .")
    new = data[:50].assign(**dict.fromkeys(set(data) - set(given), np.nan))
    expected = sm.OLS(data["a"], data[given].assign(one=1)).fit().fittedvalues[:50]
    with auxtrans.errors.collected_warnings():
        assert_allclose(design(res, new)["a"], expected, atol=0.12)


def test_a_categorical_gets_its_levels_probabilities_and_no_level_of_its_own():
    data = make_incomplete(3000, share=0.1)
    res = fit(data)
    assert not [name for name in res.params.index if "missing" in name]
    complete = data.dropna().reset_index(drop=True)
    filled = design(res, complete.assign(ward=None, smoker=None))
    wards = filled[["ward[T.north]", "ward[T.west]"]]
    assert wards.ge(0).all(axis=None)
    assert wards.sum(axis=1).le(1 + 1e-12).all()
    for name, truth in [("ward[T.west]", complete.ward == "west"), ("smoker", complete.smoker)]:
        truth = truth.astype(float)
        assert ((filled[name] - truth) ** 2).mean() < 0.7 * truth.var()
    coded = design(fit(data, "y ~ age + crp + bmi + smoker + C(ward) + stage"), data)
    assert_allclose(coded, design(res, data))


def test_no_outcome_is_used():
    data = make_incomplete()
    shuffled = data.assign(y=data.y.to_numpy()[::-1], a=data.a.to_numpy()[::-1])
    one, other = (fit(each, "y ~ . | a").model.exog for each in (data, shuffled))
    assert np.array_equal(one, other)


@pytest.mark.parametrize(
    "terms",
    [
        ". - a",
        "log(crp) + rcs(age, knots=c(55, 65, 75)) + bmi:ward + smoker",
        "relevel(factor(stage), ref='2') + I(ward == 'west') + I(!smoker) + stage:age",
        "C(ward, Sum) * C(stage) + cut(bmi, c(-Inf, 25, 30, Inf)) + age + is.na(crp)",
    ],
)
@pytest.mark.parametrize("trained_on", [0, 0.2])
def test_one_patient_alone_and_a_saved_rule_are_filled_alike(terms, trained_on, tmp_path):
    res = fit(make_incomplete(400, share=trained_on), f"y ~ {terms}")
    new = make_incomplete(25, seed=1, share=0.35)
    with auxtrans.errors.collected_warnings():
        together = res.predict(new)
        loaded = reloaded(res, tmp_path)
        alone = [loaded.predict(pd.DataFrame([row])).iloc[0] for row in new.to_dict("records")]
    assert together.notna().all()
    assert_allclose(alone, together, rtol=1e-12)


def test_inside_a_term_a_fill_is_a_value_that_could_have_been_recorded():
    data = make_incomplete()
    built = design(fit(data, "y ~ I(stage + 0) + I(bmi + 0) + log(crp) + age"), data)
    assert set(built["I(stage + 0)"]) == {1, 2, 3}
    assert_allclose(built["I(bmi + 0)"], built["I(bmi + 0)"].round(1))
    assert built["log(crp)"].min() >= np.log(data.crp.min())
    assert built["log(crp)"][data.crp.isna()].nunique() > 10


def test_a_code_that_an_expression_handles_fills_nothing():
    data = make_incomplete()
    data.loc[:30, "bmi"] = 999
    res = fit(data, "y ~ ifelse(bmi == 999, 27, bmi) + age + crp")
    assert res.model.exog[:, 0].max() < 45


def test_a_short_rule_keeps_only_the_columns_that_fill_its_own(tmp_path):
    data = make_incomplete().assign(noise=np.random.default_rng(3).normal(size=240))
    res = auxtrans.fit(
        "y ~ . | a", data, method="adaptive", max_terms=1, missing="regress", random_state=0
    )
    fills = saved_fills(res, tmp_path)
    assert len(fills["regressions"]) == 1
    assert 2 < len(fills["columns"]) <= 6
    assert_allclose(reloaded(res, tmp_path).predict(data), res.predict(data))
    updated = reloaded(res, tmp_path).update(
        make_incomplete(seed=2).assign(noise=data.noise), "coefficients"
    )
    assert_allclose(reloaded(updated, tmp_path).predict(data), updated.predict(data))


def test_flags_are_added_for_categoricals_too():
    res = fit(make_incomplete(), flag_missing=True)
    assert list(res.params.index[-6:]) == [f"missing({name})" for name in COVARIATES]
    assert_allclose(res.model.exog[:, :-6], fit(make_incomplete()).model.exog)


def test_validation_learns_the_fills_again_without_the_held_out_patients():
    data = make_incomplete().assign(half=np.arange(240) % 2)
    formula = "y ~ age + crp + bmi + ward"
    found = fit(data, formula).validate(leave_out="half", n_jobs=1).predictions
    by_hand = fit(data[data.half == 0], formula).predict(data[data.half == 1])
    assert_allclose(found["predicted"].loc[by_hand.index], by_hand, atol=1e-5)


def test_sparse_and_dense_columns_are_filled_alike():
    data = make_incomplete()
    x = data[["age", "crp", "bmi", "smoker"]].astype(float).to_numpy()
    dense, stored = (
        auxtrans.AuxTransfer(data.y, each, missing="regress").exog
        for each in (x, sparse.csc_array(x))
    )
    assert_allclose(stored.toarray(), dense)


def test_many_columns_need_no_matrix_of_all_their_pairs():
    x = np.random.default_rng(0).normal(size=(60, 6001))
    x = x[:, 1:] + x[:, :-1]
    truth = x[0, ::50].copy()
    x[0, ::50] = np.nan
    tracemalloc.start()
    model = auxtrans.AuxTransfer(np.arange(60) % 2, x, missing="regress")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000**2 * 8 / 2
    assert np.corrcoef(model.exog[0, ::50], truth)[0, 1] > 0.35


def test_the_saved_fills_name_no_rare_level_and_hold_no_extreme_value(tmp_path):
    data = make_incomplete()
    data.loc[:2, "ward"] = "hospice"
    data["seldom"] = 1.0 * (data.index < 4)
    formula = "y ~ age + crp + bmi + ward + seldom"
    with auxtrans.errors.collected_warnings():
        fills = [
            saved_fills(
                fit(data.assign(crp=data.crp.mask(data.index == 9, top)), formula), tmp_path
            )
            for top in (4000.5, 90000.5)
        ]
    assert fills[0] == fills[1]
    assert "hospice" not in str(fills[0])
    assert "seldom" not in str(fills[0])
    seldom_held = data.crp.value_counts().loc[lambda counts: counts < 5].index
    (crp,) = (each for each in fills[0]["columns"] if each["name"] == "crp")
    assert not set(crp["limits"]) & set(seldom_held)
    assert max(numbers_in(fills[0])) < 100


@pytest.mark.parametrize(("counts", "stand_in"), [((1, 2), 0), ((3, 4), 5)])
def test_a_correlation_does_not_give_a_small_cell_away(counts, stand_in, tmp_path):
    def fills(overlap):
        rows = np.arange(100)
        data = pd.DataFrame({"p": rows < 40, "q": (rows >= 40 - overlap) & (rows < 80 - overlap)})
        with auxtrans.errors.collected_warnings():
            return saved_fills(fit(data.assign(y=rows % 3 == 0), "y ~ p + q"), tmp_path)

    assert fills(counts[0]) == fills(counts[1]) == fills(stand_in) != fills(7)


def test_fills_that_rest_on_one_patients_many_rows_are_disclosed(tmp_path):
    data = make_incomplete(share=0).assign(patient=np.arange(240) // 12)
    data["crp"] += 500 * (data.patient == 0)
    with auxtrans.errors.collected_warnings():
        res = fit(data, "y ~ age + crp + bmi", groups="patient")
    with pytest.warns(auxtrans.DisclosureWarning, match="figures of 'crp' by which missing"):
        loaded = reloaded(res, tmp_path)
    with pytest.warns(auxtrans.DisclosureWarning, match="figures of 'crp' by which missing"):
        loaded.save(tmp_path / "again")


@pytest.mark.parametrize("seed", range(12))
def test_round_quantiles_rise_leave_five_rows_outside_and_are_no_patients_own(seed):
    rng = np.random.default_rng(seed)
    rows = rng.choice([30, 200, 2000])
    scales = 10.0 ** rng.integers(-6, 7, 3)
    block = np.c_[
        rng.lognormal(0, 2, (rows, 3)) * scales,
        rng.normal(60, 9, rows).round(),
        rng.normal(0, 3, rows).round(1),
        rng.poisson(0.7, rows) * rng.random(rows).round(2),
    ]
    block[rng.random(block.shape) < 0.1] = np.nan
    for values, knots in zip(block.T, round_quantiles(block, 0.03, 5).T, strict=True):
        assert (np.diff(knots) >= 0).all()
        assert min((values <= knots[0]).sum(), (values >= knots[-1]).sum()) >= 5
        assert not [knot for knot in knots if 0 < (values == knot).sum() < 5]


def test_sites_fill_as_the_lead_does_and_with_whole_indicators(tmp_path):
    lead, others = network(lead_rows=200)
    for rows in (lead, *others.values()):
        rows["x1"] = (rows.x0 + 0.3 * rows.x1).round(2)
        for k, name in enumerate(["x0", "smoker", "ward"]):
            rows[name] = rows[name].mask(rows.index % 7 == k)
    sites.plan(FORMULA, lead, missing="regress", random_state=0).save(tmp_path / "plan")
    answers = replies(tmp_path / "plan", others)
    assert [each.rows for each in answers] == [200] * 3
    res = sites.fit(tmp_path / "plan", lead, answers)
    built = design(res, others["site 0"])
    assert set(built[["smoker", "ward[T.north]"]].stack()) == {0, 1}
    assert_allclose(
        answers[0].figures.mean, built.mean().iloc[answers[0].figures.columns], rtol=1e-6
    )
    blank = others["site 0"].x0.isna()
    assert np.corrcoef(built.x0[blank], built.x1[blank])[0, 1] > 0.95
    assert_allclose(reloaded(res, tmp_path).predict(lead), res.predict(lead))


def test_a_treatment_rule_fills_by_regression(tmp_path):
    data = make_incomplete(300).assign(arm=np.arange(300) % 2)
    data["y"] = data.a * (2 * data.arm - 1)
    rule = auxtrans.treatment_rule(
        "y ~ age + crp + bmi + ward", data, missing="regress", random_state=0
    )
    complete = data.dropna()[:45]
    lacking = complete.assign(crp=np.nan)
    assert np.corrcoef(rule.predict(lacking), rule.predict(complete))[0, 1] > 0.5
    assert_allclose(reloaded(rule, tmp_path).predict(lacking), rule.predict(lacking))


@pytest.mark.parametrize("ticked", ["yes", 1.0])
def test_a_tick_box_is_not_filled_away_in_silence(ticked):
    data = make_incomplete(share=0)
    data["smoker"] = data["smoker"].map({True: ticked})
    with pytest.warns(auxtrans.DataWarning, match="'smoker' has only one value and blanks"):
        auxtrans.fit("y ~ age + smoker", data, method="target_only", missing="regress")


def test_a_column_that_a_whole_cohort_lacks_draws_a_warning():
    data = make_incomplete(share=0)
    res = auxtrans.fit("y ~ age + crp", data, method="target_only", missing="regress")
    with pytest.warns(auxtrans.DataWarning, match="'crp' is missing in all 240 rows"):
        res.predict(data.assign(crp=np.nan))


@pytest.mark.parametrize("coding", [(False, True), (True, False), ("alert", "unconscious")])
def test_a_level_that_six_of_thousands_have_can_fill_and_be_saved(coding, tmp_path):
    rng = np.random.default_rng(0)
    is_rare = np.arange(2000) < 6
    data = pd.DataFrame({"x": rng.normal(size=2000) + 5 * is_rare})
    data["state"] = np.take(coding, is_rare.astype(int))
    data["y"] = data["x"] + 5 * is_rare + rng.normal(size=2000)
    options = {"family": "gaussian", "method": "target_only", "lambda_cal": 0}
    res = auxtrans.fit("y ~ x + state", data, missing="regress", **options)
    blank = data.iloc[[0, -1]].assign(x=np.nan)
    assert_allclose(reloaded(res, tmp_path).predict(blank), res.predict(blank))
    filled = res.predict(blank) - res.predict(blank.assign(x=0))
    assert filled.iloc[0] > 2 > 0.2 > abs(filled.iloc[1])


def test_the_equation_gives_no_fixed_band_for_a_number_that_a_regression_fills():
    equation = fit(make_incomplete(), "y ~ . - a - age + cut(age, c(-Inf, 60, Inf))").equation()
    assert "For a missing value, use" not in equation
    assert "A missing value is filled by a regression" in equation
