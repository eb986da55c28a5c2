"""Adapting a rule to another hospital."""

import cvxpy as cp
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from reference_solver import solve_reference
from samples import make_outcomes, make_patients, quick, reloaded

import auxtrans


@pytest.fixture
def elsewhere():
    """A hospital where failure is rarer, and also depends on walking."""
    rows = make_patients(700, seed=1)
    risk = (rows.age - 65) / 16 + rows.smoker / 2 + (rows.walk - 3) / 2 - 1.5
    return rows.assign(failed=risk + np.random.default_rng(0).logistic(size=700) > 0)


@pytest.mark.parametrize("family", ["binomial", "gaussian", "poisson"])
def test_intercept_and_slope_are_statsmodels(family):
    res = auxtrans.fit(
        "y ~ . | a + b", make_outcomes(family), family=family, offset="known", random_state=0
    )
    new = make_outcomes(family, n=400, seed=1)
    model = getattr(sm.families, family.title())()
    score = res.predict(new, "linear") - new.known
    before = res.params
    for which, design, offset in (
        ("intercept", np.ones(400), score),
        ("slope", sm.add_constant(score), 0),
    ):
        glm = sm.GLM(new.y, design, model, offset=offset + new.known).fit(tol=1e-12)
        assert_allclose(res.update(new, which).predict(new), glm.fittedvalues, rtol=1e-6)
    assert_array_equal(res.params, before)


def test_updating_coefficients_is_the_papers_second_step(patients, elsewhere, tmp_path):
    res = quick(patients, lambda_pool=0.3, lambda_cal=0.3)
    assert res.params["walk"] == 0
    x = auxtrans.AuxTransfer.from_formula("failed ~ . | pain + sleep", elsewhere).exog
    delta = cp.Variable(6)
    gamma = cp.Variable()
    c = cp.Variable()
    w = res.params.to_numpy()[1:]
    margin = cp.multiply(2.0 * elsewhere.failed.to_numpy() - 1, x @ delta + gamma * (x @ w) + c)
    objective = cp.mean(cp.logistic(-margin)) + 0.02 * x.std(axis=0) @ cp.abs(delta)
    solve_reference(cp.Problem(cp.Minimize(objective)))
    for rule in (res, reloaded(res, tmp_path)):
        updated = rule.update(elsewhere, "coefficients", lambda_cal=0.02)
        assert_allclose(updated.params, np.r_[c.value, delta.value + gamma.value * w], atol=1e-3)
        assert updated.params["walk"] > 0.2
        again = reloaded(updated, tmp_path)
        assert_allclose(again.predict(patients), updated.predict(patients), rtol=1e-12)
        assert str(again.summary()) == str(updated.summary())


def test_an_updated_rule_validates_its_update(patients, elsewhere):
    res = quick(patients)
    before = res.validate(elsewhere).table()
    found = [
        res.update(elsewhere, which, random_state=0).validate(repeats=1, n_jobs=1).table()
        for which in ("intercept", "coefficients")
    ]
    assert before.loc["observed_expected", "upper"] < 0.8
    assert found[0].loc["observed_expected", "estimate"] == pytest.approx(1, abs=0.02)
    assert found[1].loc["auc", "estimate"] > found[0].loc["auc", "estimate"] + 0.05


def test_updating_checks_its_input(patients, elsewhere):
    res = quick(patients)
    with pytest.raises(auxtrans.OptionError, match="which must be one of"):
        res.update(elsewhere, "all")
    with pytest.raises(auxtrans.DataError, match="does not vary"):
        res.update(elsewhere.assign(failed=True))
    with pytest.warns(auxtrans.AuxTransWarning, match="runs against the target"):
        res.update(elsewhere.assign(failed=~elsewhere.failed), "slope")
