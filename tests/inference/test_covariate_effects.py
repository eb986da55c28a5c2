"""Contrasts, joint tests and plots of whole covariates."""

import numpy as np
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
