"""The Cox, Fine-Gray and proportional-odds fits against R's survival, MASS and glmnet."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from timed_samples import FROM_R, R_DATA, unpenalised

import auxtrans

TERMS = "x1 + x2 + x3 + arm"
EVENT = f"Surv(time, event) ~ {TERMS}"
CAUSE = f"Surv(time, cause) ~ {TERMS}"
#: Each case's formula and options, and the factor by which our sandwich variance exceeds R's.
CASES = {
    "plain": (EVENT, {}, 1),
    "strata": (f"{EVENT} + strata(centre)", {}, 1),
    "weighted": (f"{EVENT} + strata(centre) + offset(known)", {"weights": "weight"}, 1),
    "grouped": (EVENT, {"groups": "family"}, 1 + 1 / (R_DATA["family"].nunique() - 1)),
    "competing": (CAUSE, {"positive": 1}, 1),
    "competing strata": (f"{CAUSE} + strata(centre)", {"positive": 1}, 1),
    "ordinal": (f"grade ~ {TERMS}", {"family": "ordinal"}, 1),
}


def fitted(case, **more):
    formula, options, _ = CASES[case]
    return unpenalised(formula, **options, **more)


@pytest.mark.parametrize("solver", ["path", "cvxpy"])
@pytest.mark.parametrize("case", CASES)
def test_unpenalised_coefficients_are_rs(case, solver):
    res = fitted(case, solver=solver)
    assert_allclose(res.params.drop("Intercept"), FROM_R[f"{case} coef"], atol=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_debiased_estimates_and_standard_errors_are_rs(case):
    formula, options, factor = CASES[case]
    found = auxtrans.fit(formula, R_DATA, method="adaptive", random_state=0, **options).debiased()
    assert_allclose(found.params, FROM_R[f"{case} coef"], atol=1e-5)
    assert_allclose(found.bse, FROM_R[f"{case} se"] * np.sqrt(factor), rtol=2e-4)
    ratios = found.odds_ratios() if case == "ordinal" else found.hazard_ratios()
    assert_allclose(ratios.iloc[:, 0], np.exp(FROM_R[f"{case} coef"]), rtol=1e-4)


def test_an_ordinal_fit_takes_weights_and_an_offset_as_polr_does():
    res = unpenalised(f"grade ~ {TERMS} + offset(known)", family="ordinal", weights="weight")
    assert_allclose(res.params.drop("Intercept"), FROM_R["ordinal weighted coef"], atol=1e-5)


def test_each_levels_probability_is_polrs():
    found = fitted("ordinal").predict(R_DATA)
    assert list(found.columns) == [0, 1, 2, 3, 4]
    assert_allclose(found.to_numpy().ravel(), FROM_R["ordinal probability"], atol=1e-5)


@pytest.mark.parametrize("case", ["plain", "strata", "competing"])
def test_every_patients_risk_is_within_two_points_of_survfits(case):
    found = fitted(case).predict(R_DATA, times=[1, 2, 5])
    assert_allclose(found.to_numpy().ravel(), FROM_R[f"{case} risk"], atol=0.02)


@pytest.mark.parametrize("case", ["plain", "strata", "weighted"])
def test_the_concordance_and_its_variance_are_rs(case):
    weights = CASES[case][1].get("weights")
    with pytest.warns(auxtrans.DataWarning, match="training rows"):
        found = fitted(case).validate(R_DATA, weights=weights).table().loc["concordance"]
    estimate, variance = FROM_R[f"{case} concordance"]
    assert found["estimate"] == pytest.approx(estimate, abs=1e-8)
    se = (found["upper"] - found["lower"]) / (2 * 1.959964)
    assert se == pytest.approx(np.sqrt(variance * 240 / 239), rel=1e-5)


@pytest.mark.parametrize("case", ["plain", "strata"])
def test_the_check_of_proportional_hazards_is_cox_zph(case):
    found = fitted(case).check_proportional_hazards()
    assert list(found.index) == ["(score)", "(all terms)", "x1", "x2", "x3", "arm"]
    assert list(found["df"]) == [1, 5, 1, 1, 1, 2]
    assert_allclose(np.roll(found["chi2"][1:], -1), FROM_R[f"{case} zph"], rtol=1e-4)


@pytest.mark.parametrize("solver", ["path", "cvxpy"])
@pytest.mark.parametrize("extras", [False, True])
@pytest.mark.parametrize("l1_ratio", [1, 0.4, 0])
def test_the_penalised_cox_model_is_glmnets(l1_ratio, extras, solver):
    formula = "Surv(time, event) ~ x1 + x2 + x3 + x4 + x5 + x6"
    options = {"method": "target_only", "l1_ratio": l1_ratio, "solver": solver}
    if extras:
        formula += " + strata(centre)"
        options |= {"weights": "weight", "offset": "known"}
    path = FROM_R[f"glmnet {'extras ' * extras}{l1_ratio}"].reshape(3, 6)
    for penalty, expected in zip([0.1, 0.03, 0.005], path, strict=True):
        res = auxtrans.fit(formula, R_DATA, lambda_cal=penalty, **options)
        assert_allclose(res.params.drop("Intercept"), expected, atol=1e-4)
