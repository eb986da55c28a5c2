"""Rules that select nothing, selections that end early, and numbers that are not finite."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import make_outcomes, make_patients, quick
from scipy import sparse

import auxtrans
from auxtrans import sites
from auxtrans.estimators.adaptive.relaxed_direction import select_forward
from auxtrans.families.binomial import BINOMIAL
from auxtrans.validation.curves_and_bands import calibration_curve
from auxtrans.validation.heldout import Heldout

FAMILIES = ["binomial", "gaussian", "poisson"]


def empty_rule(family, tmp_path=None, **options):
    data = make_outcomes(family)
    res = auxtrans.fit(
        "y ~ . - known - a - b", data, family=family, method="target_only", lambda_cal=99, **options
    )
    assert not res.params.iloc[1:].any()
    if tmp_path is None:
        return res
    res.save(tmp_path / "rule.json")
    return auxtrans.load(tmp_path / "rule.json")


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("options", [{}, {"missing": "impute"}])
def test_a_loaded_empty_rule_predicts_the_training_mean(family, options, tmp_path):
    res = empty_rule(family, tmp_path, **options)
    new = make_outcomes(family, 40, seed=1)
    assert_allclose(res.predict(new), make_outcomes(family).y.mean(), rtol=1e-7)
    assert list(res.predict(new, "terms")) == ["baseline"]
    assert res.predict(new.iloc[:0]).empty
    table = res.validate(new).table()
    assert table["estimate"].drop("calibration_slope").notna().all()
    res.report(tmp_path / "report.html", res.validate(new))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("loaded", [False, True])
def test_an_empty_rule_can_be_updated(family, loaded, tmp_path):
    res = empty_rule(family, tmp_path if loaded else None)
    new = make_outcomes(family, seed=1)
    assert_allclose(res.update(new).predict(new), new.y.mean(), rtol=1e-6)
    lasso = auxtrans.fit(
        "y ~ . - known - a - b", new, family=family, method="target_only", lambda_cal=0.02
    )
    assert_allclose(
        res.update(new, "coefficients", lambda_cal=0.02).params, lasso.params, atol=1e-6
    )
    with pytest.raises(auxtrans.DataError, match=r"no slope. Use 'intercept'"):
        res.update(new, "slope")


def test_an_update_with_nothing_to_correct_says_so(patients):
    res = quick(patients, "failed ~ log(age) | pain", lambda_pool=9, lambda_cal=9)
    with pytest.warns(auxtrans.DataWarning, match="only the intercept was refitted"):
        updated = res.update(patients, "coefficients")
    assert_allclose(updated.predict(patients), patients.failed.mean(), rtol=1e-6)


def test_an_empty_rule_on_a_sparse_matrix_survives_its_file(tmp_path):
    rng = np.random.default_rng(0)
    x = sparse.csc_array(1.0 * (rng.random((80, 6)) < 0.3))
    y = rng.random(80) < 0.4
    auxtrans.AuxTransfer(y, x).fit("target_only", lambda_cal=9).save(tmp_path / "rule.json")
    assert_allclose(auxtrans.load(tmp_path / "rule.json").predict(x), y.mean(), rtol=1e-7)


def test_selections_that_end_at_different_steps_match_separate_runs():
    rng = np.random.default_rng(0)
    none = np.empty(0, int)
    x = rng.normal(size=(80, 4))
    weights = rng.uniform(0.5, 2, (200, 80))
    x[:, 0] = x[:, 0] > 0
    # All but the first take column 0 and end. Rounding decides which of them then meet 0/0.
    responses = 9 * x[:, 0] + rng.normal(size=(200, 80))
    responses[0] += x @ [0, 3, 3, 0]
    together, _ = select_forward(x, responses, weights, none, lambda: None)
    for y, row_weights, coef in zip(responses, weights, together, strict=True):
        alone, _ = select_forward(x, y[None], row_weights[None], none, lambda: None)
        assert_allclose(coef, alone[0], atol=1e-12)
    assert_allclose(together[:, 0], 9, atol=2)
    assert together[0, :3].all()


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_no_rule_holds_a_number_that_is_not_finite(patients, value):
    rule = quick(patients)._rule
    with pytest.raises(auxtrans.AuxTransError, match="'bmi' a coefficient that is not finite"):
        replace(rule, coefficients=np.where(np.array(rule.names) == "bmi", value, 0))


@pytest.mark.parametrize("loss", ["squared_hinge", "hinge"])
def test_a_hinge_rule_can_be_cross_validated(patients, loss):
    res = quick(patients, method="unsplit", loss=loss)
    validation = res.validate(folds=2, repeats=1, n_jobs=1)
    assert validation.table().loc["auc", "estimate"] > 0.7
    assert_allclose(validation.stability.patients["predicted"], res.fittedvalues)


@pytest.mark.parametrize("term", ["I(age - age.median())", "I(age > np.quantile(age, 0.5))"])
def test_a_plan_may_hold_a_summary_of_the_leads_rows(term):
    lead = make_patients()
    other = make_patients(300, seed=1)
    plan = sites.plan(f"failed ~ {term} + bmi | I(pain > pain.mean())", lead, random_state=0)
    res = sites.fit(plan, lead, [sites.reply(plan, other, "York")])
    assert res.params.iloc[1] > 0
    assert res.nobs_source == 300


def test_a_site_is_not_taken_for_the_lead_because_one_mean_agrees():
    lead = make_patients()
    twin = make_patients(seed=1).assign(smoker=lead.smoker)
    plan = sites.plan("failed ~ smoker | pain", lead, random_state=0)
    assert sites.fit(plan, lead, [sites.reply(plan, twin, "York")]).nobs_source == 160
    with pytest.raises(auxtrans.DataError, match="the lead's own rows"):
        sites.fit(plan, lead, [sites.reply(plan, lead, "York")])


def test_the_stability_plots_of_an_empty_rule_show_what_little_there_is():
    validation = empty_rule("gaussian").validate(folds=3, repeats=1, n_jobs=1)
    assert validation.plot_stability().get_title("left") == "No refit chose any column"
    ax = validation.plot_stability("patients")
    patient = validation.stability.patients.iloc[0]
    (line,) = ax.collections[-1].get_segments()
    assert_allclose(line[:, 1], patient[["lower", "upper"]])
    assert ax.get_xlim() == ax.get_ylim()


@pytest.mark.parametrize("counts", [(20, 0, 20), (4, 0, 36), (8, 28, 4), (0, 40, 0)])
@pytest.mark.parametrize("groups", [None, np.arange(40) // 2])
def test_a_calibration_curve_has_no_more_knots_than_the_score_has_values(counts, groups):
    rng = np.random.default_rng(0)
    score = np.repeat([0.3, 0.47, 1.2], counts) + 1e-15 * rng.normal(size=40)
    y = 1.0 * (np.arange(40) % 2)
    curve = calibration_curve([Heldout(BINOMIAL, y, score, np.zeros(40), np.ones(40), groups)])
    assert curve.empty == (counts == (0, 40, 0))
    assert_allclose(curve["observed"], 0.5, atol=1e-6)
    assert (curve["upper"] - curve["lower"] < 0.9).all()


def test_the_smallest_trial_with_auxiliaries_can_be_validated():
    trial = make_patients(20).assign(arm=np.arange(20) % 2)
    rule = auxtrans.treatment_rule("sleep ~ age + bmi | pain", trial, random_state=0)
    assert np.isfinite(rule.validate(repeats=1).table()).all(axis=None)
