"""Contrasts, joint tests and plots of whole covariates."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import from_r, stroke_patients

import auxtrans

PATIENTS = stroke_patients()
TARGETS = {"binomial": "poor", "ordinal": "grade", "gaussian": "level", "cox": "Surv(time, died)"}


def fit(formula, data=PATIENTS, **options):
    return auxtrans.fit(formula, data, method="target_only", random_state=0, **options)


@pytest.mark.parametrize("family", TARGETS)
def test_contrasts_and_joint_tests_agree_with_rms(family):
    found = fit(f"{TARGETS[family]} ~ age + rcs(pressure, 4) + state", family=family).debiased()
    contrasts = found.contrast(pressure=(190, 140), state=("unconscious", "drowsy"))
    if family != "gaussian":
        contrasts = np.log(contrasts)
    for name in ("pressure", "state"):
        assert_allclose(contrasts.loc[name], from_r(f"{family} {name}"), atol=1e-3)
    assert_allclose(found.anova()["chi2"], from_r(f"{family} chi2"), rtol=2e-3)
    assert found.anova()["df"].tolist() == [1, 3, 2]


def test_a_contrast_goes_through_an_interaction():
    formula = "poor ~ age * state"
    model = smf.logit(formula, PATIENTS).fit(disp=0)
    expected = model.t_test("10 * age + 10 * age:state[T.drowsy] = 0").conf_int()[0]
    found = fit(formula).debiased().contrast(age=(75, 65), state="drowsy")
    assert_allclose(np.log(found.loc["age", ["lower", "upper"]]), expected, atol=1e-5)


def test_under_imputation_one_column_is_tested_and_contrasted_as_it_is_estimated():
    data = PATIENTS.assign(age=PATIENTS["age"].mask(PATIENTS.index % 4 == 0))
    found = fit("poor ~ age + state + pressure", data, missing="regress").debiased(imputations=5)
    limits = np.log(found.contrast(age=(71, 70)).loc["age", ["lower", "upper"]])
    assert_allclose(limits, found.conf_int().loc["age"])
    assert found.anova().loc["age", "chi2"] == pytest.approx(found.tvalues["age"] ** 2)


def test_the_curve_that_is_drawn_is_the_ratio_of_the_rules_odds():
    res = fit("poor ~ rcs(pressure, 4) + age")
    (ax,) = res.plot_effects("pressure").axes
    pressure, ratio = max((line.get_data() for line in ax.lines), key=lambda xy: len(xy[0]))
    score = res.predict({"pressure": pressure, "age": np.full(len(ratio), 70)}, "linear")
    assert np.ptp(np.log(ratio) - score) < 1e-9
    assert np.ptp(score) > 0.1


def test_an_unknown_covariate_or_level_is_named():
    found = fit("poor ~ age + state").debiased()
    with pytest.raises(auxtrans.AuxTransError, match="agee"):
        found.contrast(agee=(70, 60))
    with pytest.raises(auxtrans.AuxTransError, match="asleep"):
        found.contrast(state=("asleep", "alert"))
    with pytest.raises(auxtrans.OptionError, match="pair"):
        found.contrast(age=70)


def test_a_contrast_warns_of_a_value_that_no_patient_is_near():
    found = fit("poor ~ age + state").debiased()
    with pytest.warns(auxtrans.AuxTransWarning, match="750 is outside.*'age'"):
        found.contrast(age=(750, 60))


def with_a_rare_first_level(rows):
    return PATIENTS.assign(state=PATIENTS["state"].mask(PATIENTS.index.isin(rows), "agitated"))


def test_a_rare_reference_level_costs_its_coefficients_but_no_other_contrast():
    data = with_a_rare_first_level(PATIENTS.groupby("poor").head(1).index)
    with pytest.warns(auxtrans.AuxTransWarning, match="reference level of state has only 2 rows"):
        found = fit("poor ~ age + state", data).debiased()
    assert found.params.dropna().index.tolist() == ["age"]
    assert found.reasons.index.equals(found.params.index.drop("age"))

    model = smf.logit("poor ~ age + C(state, Treatment('drowsy'))", data).fit(disp=0)
    expected = model.conf_int().filter(like="unconscious", axis=0).iloc[0]
    contrast = found.contrast(state=("unconscious", "drowsy")).loc["state"]
    assert_allclose(np.log(contrast[["lower", "upper"]]), expected, atol=1e-5)
    assert found.params["age"] == pytest.approx(model.params["age"], abs=1e-6)
    assert found.anova().loc["state", "df"] == 2
    with pytest.warns(auxtrans.AuxTransWarning, match="has no estimate"):
        assert found.contrast(state=("alert", "agitated")).isna().all(axis=None)


@pytest.mark.parametrize("family", ["binomial", "cox"])
@pytest.mark.parametrize("imputations", [None, 3])
def test_a_reference_level_that_separates_is_as_if_another_had_been_chosen(family, imputations):
    data = with_a_rare_first_level(PATIENTS.query("poor == 0 and died == 0").index[:8])
    data["age"] = data["age"].mask(data.index % 9 == 0)
    estimates = []
    for levels in (None, ["alert", "agitated", "drowsy", "unconscious"]):
        ordered = data.assign(state=pd.Categorical(data["state"], levels))
        res = fit(f"{TARGETS[family]} ~ age + state", ordered, missing="impute")
        with pytest.warns(auxtrans.AuxTransWarning, match="separates"):
            estimates.append(res.debiased(imputations=imputations))
    moved, chosen = (each.contrast(state=("unconscious", "drowsy")) for each in estimates)
    assert_allclose(moved, chosen, rtol=0.02 if imputations else 1e-4)
    (ax,) = estimates[0].plot_effects("state").axes
    assert np.isnan(ax.lines[0].get_ydata()).tolist() == [True, False, False, False]


def test_the_forest_plot_leaves_a_splines_columns_to_the_plot_of_effects():
    found = fit("poor ~ age + rcs(pressure, 4)").debiased()
    ax = found.plot()
    assert [each.get_text()[:3] for each in ax.get_yticklabels()] == ["age"]
    assert "not drawn: columns of curves" in ax.get_xlabel()
    assert not ax.get_title("left")
    assert len(fit("poor ~ rcs(pressure, 4)").debiased().plot().get_yticklabels()) == 3


def test_a_huge_effect_stays_on_the_plot():
    data = with_a_rare_first_level(PATIENTS.query("poor == 0").index[:30])
    (ax,) = fit("poor ~ state", data, lambda_cal=1e-5).plot_effects().axes
    assert 100 < ax.lines[0].get_ydata().max() < ax.get_ylim()[1]


@pytest.mark.parametrize("target", ["died", "Surv(time, died)"])
def test_a_reference_with_one_event_does_not_narrow_the_contrast_of_two_other_levels(target):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(250, 12))).add_prefix("x")
    data["stage"] = np.repeat(["I", "II", "III"], [12, 119, 119])
    data["time"] = rng.exponential(size=250)
    data["died"] = rng.random(250) < 0.35
    data.loc[:11, "died"] = np.arange(12) == 0
    widths = []
    for reference in ("I", "II"):
        formula = f"{target} ~ . - time - stage + relevel(stage, ref='{reference}')"
        found = fit(formula, data).debiased().contrast(stage=("III", "II")).iloc[0]
        widths.append(np.log(found["upper"] / found["lower"]))
    assert widths[0] == pytest.approx(widths[1], rel=0.05)
