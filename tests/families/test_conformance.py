"""Every family with an intercept, and two that are defined here, goes through every layer.

``test_event_times.py`` and ``test_ordinal.py`` do the same for those with a baseline.
"""

import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

import auxtrans
from auxtrans.estimators.methods import METHODS
from auxtrans.families.base import FAMILIES, LOSSES, Family, register
from auxtrans.families.outcomes import Outcomes
from auxtrans.solvers.convex import ConvexSolver
from auxtrans.solvers.path import PathSolver
from auxtrans.solvers.problem import Penalty, Problem
from auxtrans.validation.measures import MEASURES

EXAMPLES = Path(__file__).parent / "examples"
COVARIATES = ["x0", "x1", "x2", "x3"]
#: How each family's target is drawn from a score. A new family needs a line here.
DRAW = {
    "binomial": lambda score, rng: 1.0 * (rng.random(len(score)) < expit(2 * score)),
    "gaussian": lambda score, rng: 10 + 3 * score + rng.normal(size=len(score)),
    "poisson": lambda score, rng: 1.0 * rng.poisson(np.exp(0.5 + score)),
    "gamma": lambda score, rng: rng.gamma(4, np.exp(1 + score) / 4),
    "exponential": lambda score, rng: censored(rng.exponential(np.exp(-score)), 2),
}
WITH_INTERCEPT = [name for name, family in LOSSES.items() if family.has_intercept]
CONTEXT = {"both": lambda status, time: {"status": status, "time": time}}


def censored(times, end):
    return np.column_stack([times < end, np.minimum(times, end)])


@pytest.fixture(autouse=True)
def _with_examples():
    with mock.patch.dict(FAMILIES), mock.patch.dict(LOSSES):
        for file in EXAMPLES.glob("*.py"):
            if file.stem not in LOSSES:
                runpy.run_path(str(file))
        yield


@pytest.fixture(params=dict.fromkeys([*WITH_INTERCEPT, "gamma", "exponential"]))
def family(request):
    return LOSSES[request.param]


def draw(family, rows=100, seed=0):
    """Return a study, its target as numbers, and its true score."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(rows, 4)), columns=COVARIATES)
    score = (0.7 * frame.x0 - 0.5 * frame.x1).to_numpy()
    y = DRAW[family.name](score, rng)
    frame["y"] = family.observed(y)
    if family.columns > 1:
        frame["time"] = y[:, 1]
    return frame.assign(a=score + rng.normal(size=rows)), y, score


def formula(family):
    return f"{'y' if family.columns == 1 else 'both(y, time)'} ~ x0 + x1 + x2 + x3 | a"


def options(family):
    loss = {"loss": family.loss_name} if family.has_classes else {}
    return {"family": family.name, "context": CONTEXT, **loss}


def fit(family, frame, method="unsplit", **given):
    """Fit with few penalties to try, since cvxpy solves each from scratch."""
    penalties = dict.fromkeys(METHODS[method].options & {"lambda_pool", "lambda_cal"}, (0.02, 0.05))
    chosen = {**options(family), **penalties, "cv": 2, **given}
    return auxtrans.fit(formula(family), frame, method=method, random_state=0, **chosen)


def test_the_loss_is_one_function_in_numpy_and_in_cvxpy(family):
    _, y, score = draw(family)
    assert_allclose(family.convex_loss(cp, y, cp.Constant(score)).value, family.loss(y, score))
    change = family.loss(y, score + 1e-6) - family.loss(y, score - 1e-6)
    assert_allclose(family.gradient(y, score), change / 2e-6, atol=1e-6)
    assert np.isfinite(family.loss(0 * y, score)).all()
    assert {*family.evaluated, *family.validated, *family.compared} <= set(MEASURES)


def test_the_kernel_solves_the_problem_that_cvxpy_does_or_refuses(family):
    frame, y, _ = draw(family)
    x = np.asfortranarray(frame[COVARIATES])
    problem = Problem.regression(x, Outcomes.of(y, family), np.ones(100), Penalty(np.ones(4)))
    if family.kernel is None:
        with pytest.raises(auxtrans.OptionError, match="no loss"):
            PathSolver(problem)
        return
    solvers = [kind(problem, np.arange(100) % 2) for kind in (PathSolver, ConvexSolver)]
    for solver in solvers:
        solver.solve(0.03, precise=True)
    assert_allclose(solvers[0].solution().coef, solvers[1].solution().coef, atol=1e-4)
    assert_allclose(solvers[0].heldout_loss, solvers[1].heldout_loss, atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_finds_the_signal_or_refuses_by_name(family, method):
    frame, _, _ = draw(family)
    unsuited = family.name not in METHODS[method].families
    if unsuited or (METHODS[method].weighs and not family.has_likelihood):
        with pytest.raises(auxtrans.OptionError, match=f"method='{method}'"):
            fit(family, frame, method)
        return
    res = fit(family, frame, method)
    assert res.converged
    assert res.params["x0"] > 0 > res.params["x1"]
    assert family.loss_name in str(res.summary())


def test_a_rule_predicts_validates_saves_and_reports(family, tmp_path, browser):
    frame, _, _ = draw(family)
    new, _, _ = draw(family, seed=1)
    res = fit(family, frame)
    res.save(tmp_path / "rule.json")
    loaded = auxtrans.load(tmp_path / "rule.json", CONTEXT)
    which = "mean" if family.has_likelihood else "class"
    assert loaded.predict(new, which).equals(res.predict(new, which))
    assert loaded.equation("latex") == res.equation("latex")
    assert family.mean_text in res.equation()

    measures = loaded.evaluate(new)
    assert tuple(measures.index) == family.evaluated
    assert tuple(measures.index[measures.isna()]) == family.undefined
    validation = res.validate(folds=2, repeats=1, n_jobs=1)
    for each in (validation, loaded.validate(new)):
        assert tuple(each.table().index) == family.validated
        assert np.isfinite(each.table()).all(axis=None)

    res.report(tmp_path / "report.html", validation, stability=res.stability(3, n_jobs=1))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"We fitted {family.model}" in page
    assert page.count("<figure ") == len(family.plots) + 1  # and the effects
    browser.open(tmp_path / "report.html")
    score = res.predict(new[:3], "linear").to_numpy()
    expected = family.mean(score) if family.has_likelihood else score > 0
    assert_allclose(browser.enter(new[:3].to_dict("records"))["value"].astype(float), expected)


def test_a_rule_is_compared_updated_and_debiased_or_refuses_by_name(family):
    frame, _, _ = draw(family)
    chosen = {**options(family), "lambda_pool": 0.02, "lambda_cal": 0.02}
    found = auxtrans.compare(formula(family), frame, ["unsplit"], splits=2, n_jobs=1, **chosen)
    assert found.failures.empty
    assert tuple(found.scores.columns[2:]) == family.compared
    assert "auxiliaries" in found.verdict()

    res = fit(family, frame)
    new, _, _ = draw(family, seed=1)
    if not family.has_likelihood:
        for step in (res.debiased, lambda: res.update(new)):
            with pytest.raises(auxtrans.OptionError, match=family.loss_name):
                step()
        return
    assert res.update(new, "slope").evaluate(new)["calibration_slope"] == pytest.approx(1)
    assert res.update(new, "coefficients", lambda_cal=0.02).converged
    assert f"Debiased {family.title} Estimates" in str(res.debiased().summary())


def test_the_gamma_example_is_statsmodels_gamma_regression():
    frame, y, _ = draw(LOSSES["gamma"])
    res = auxtrans.fit("y ~ . - a", frame, family="gamma", method="target_only", lambda_cal=0)
    gamma = sm.families.Gamma(sm.families.links.Log())
    reference = sm.GLM(y, sm.add_constant(frame[COVARIATES]), gamma).fit()
    assert_allclose(res.params, reference.params, atol=1e-5)
    assert_allclose(res.debiased().bse, reference.bse, rtol=1e-4)
    assert res.evaluate(frame)["deviance"] == pytest.approx(reference.deviance / len(y))


def test_a_target_of_two_columns_is_poisson_regression_with_an_exposure():
    family = LOSSES["exponential"]
    frame, _, _ = draw(family)
    frame.loc[:4, "time"] = np.nan  # either column missing makes a source-only row
    res = fit(family, frame, "target_only", lambda_cal=0, cv=None)
    seen = frame.dropna()
    design = sm.add_constant(seen[COVARIATES])
    reference = sm.GLM(seen.y, design, sm.families.Poisson(), exposure=seen.time).fit()
    assert res.nobs == 95
    assert_allclose(res.params, reference.params, atol=1e-5)
    hazard = np.exp(design @ reference.params)
    assert_allclose(res.predict(seen), hazard, atol=1e-4)


def test_a_target_with_too_few_columns_is_refused():
    frame, _, _ = draw(LOSSES["exponential"])
    with pytest.raises(auxtrans.FormulaError, match="1 column, and its family needs 2"):
        auxtrans.fit("y ~ x0 | a", frame, family="exponential")
    with pytest.raises(auxtrans.DataError, match="endog must have 2 columns"):
        auxtrans.AuxTransfer(frame.y, frame[COVARIATES], family="exponential")


def test_an_incomplete_family_is_refused():
    with pytest.raises(TypeError, match="must set 'loss_name', 'evaluated'"):
        register(type("Beta", (Family,), {"name": "beta"}))
    with pytest.raises(TypeError, match="is taken"):
        register(type(LOSSES["gamma"]))


def test_one_file_in_the_folder_is_all_that_a_family_needs(tmp_path):
    package = Path(auxtrans.__file__).parent
    shutil.copytree(package, tmp_path / "auxtrans", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(EXAMPLES / "gamma.py", tmp_path / "auxtrans" / "families")
    draw(LOSSES["gamma"])[0].to_csv(tmp_path / "costs.csv", index=False)
    script = """
import auxtrans, pandas
costs = pandas.read_csv("costs.csv")
res = auxtrans.fit("y ~ . | a", costs, family="gamma", method="target_only", random_state=0)
res.report("report.html", res.validate(folds=2, repeats=1, n_jobs=2))
res.save("rule.json")
print(auxtrans.load("rule.json").predict(costs).equals(res.predict(costs)))
"""
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert run.stdout == "True\n", run.stderr
    assert "Gamma regression rule" in (tmp_path / "report.html").read_text(encoding="utf-8")
