"""Every method against a plain transcription that shares no code with the package."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference_solver import solve_reference
from samples import make_binary

import auxtrans

PHI = {
    "logistic": lambda m: cp.logistic(-m),
    "squared_hinge": lambda m: cp.square(cp.pos(1 - m)),
    "hinge": lambda m: cp.pos(1 - m),
}
LAM = 0.09
LAM_CAL = 0.02


class Paper:
    def __init__(self, data, loss="logistic", weights=None, standardize=True, free=(), varying=()):
        self.x = data.filter(like="x").to_numpy()
        self.y = np.nan_to_num(2 * data[["y", "a", "b"]].to_numpy() - 1)
        self.v = np.ones(len(data)) if weights is None else weights
        self.phi = PHI[loss]
        self.p = self.x.shape[1]
        self.varying = list(varying)
        sd = np.sqrt(np.diag(np.cov(self.x.T, aweights=self.v, ddof=0)))
        self.s = sd if standardize else np.ones(self.p)
        self.s[[*free, *varying]] = 0

    def risk(self, rows, j, score):
        seen = np.flatnonzero(rows & (self.y[:, j] != 0))
        return self.v[seen] @ self.phi(cp.multiply(self.y[seen, j], score[seen]))

    def solve(self, objective, constraints=()):
        solve_reference(cp.Problem(cp.Minimize(objective), list(constraints)))

    def pool(self, rows, outcomes=(0, 1, 2), common=False):
        w = cp.Variable(self.p)
        c = cp.Variable(3)
        separate = cp.Variable((3, self.p))
        total = sum(
            self.risk(rows, j, self.x @ (w + separate[j]) + c[0 if common else j]) for j in outcomes
        )
        constraints = [separate[:, k] == 0 for k in range(self.p) if k not in self.varying]
        constraints += [w[k] == 0 for k in self.varying]
        self.solve(total / self.v[rows].sum() + LAM * self.s @ cp.abs(w), constraints)
        return np.where(abs(w.value) > 1e-5, w.value, 0), c.value[0], separate.value[0]

    def calibrate(self, rows, w, k=None, gamma=None):
        delta = cp.Variable(self.p)
        c = cp.Variable()
        scale = cp.Variable() if gamma is None else cp.Constant(gamma)
        risk = self.risk(rows, 0, self.x @ delta + scale * (self.x @ w) + c)
        mass = self.v[rows & (self.y[:, 0] != 0)].sum()
        self.solve(
            risk / mass + LAM_CAL * self.s @ cp.abs(delta), [] if k is None else [delta[k] == 0]
        )
        return np.r_[c.value, delta.value + scale.value * w]

    def algorithm1(self, first, outcomes=(0, 1, 2)):
        rules = []
        for half in (first, ~first):
            w = self.pool(half, outcomes)[0]
            candidates = [self.calibrate(half, w, k) for k in np.flatnonzero(w * self.s)]
            rules.append(
                min(candidates, key=lambda r: self.risk(~half, 0, self.x @ r[1:] + r[0]).value)
            )
        return np.mean(rules, axis=0)


@pytest.fixture(scope="module")
def data():
    frame = make_binary(n=200)
    frame.loc[::7, "y"] = np.nan
    frame.loc[1::9, "a"] = np.nan
    return frame


FIRST = np.arange(200) % 2 == 0
ALL = np.ones(200, bool)
BOTH = {"lambda_pool": LAM, "lambda_cal": LAM_CAL}
solvers = pytest.mark.parametrize("solver", ["path", "cvxpy"])


def params(data, **options):
    res = auxtrans.fit("y ~ . | a + b", data, **options)
    assert res.converged
    return res.params


@solvers
@pytest.mark.parametrize("loss", ["logistic", "squared_hinge"])
def test_algorithm1(data, solver, loss):
    fitted = params(data, solver=solver, loss=loss, split=FIRST, **BOTH)
    assert_allclose(fitted, Paper(data, loss).algorithm1(FIRST), atol=1e-3)


def test_algorithm1_with_the_hinge(data):
    fitted = params(data, loss="hinge", split=FIRST, **BOTH)
    assert_allclose(fitted, Paper(data, "hinge").algorithm1(FIRST), atol=1e-3)


@solvers
def test_equation_2_to_the_letter_without_standardising(data, solver):
    fitted = params(
        data, solver=solver, split=FIRST, include_target=False, standardize=False, **BOTH
    )
    assert_allclose(fitted, Paper(data, standardize=False).algorithm1(FIRST, (1, 2)), atol=1e-3)


@solvers
def test_weights_unpenalized_and_varying(data, solver):
    weights = np.random.default_rng(0).uniform(0.2, 3, 200)
    fitted = params(
        data, solver=solver, split=FIRST, weights=weights, unpenalized="x5", varying=["x0"], **BOTH
    )
    assert_allclose(
        fitted, Paper(data, weights=weights, free=[5], varying=[0]).algorithm1(FIRST), atol=1e-3
    )


@solvers
def test_unsplit(data, solver):
    paper = Paper(data)
    expected = paper.calibrate(ALL, paper.pool(ALL)[0])
    assert_allclose(params(data, method="unsplit", solver=solver, **BOTH), expected, atol=1e-3)


@solvers
def test_fixed_scale(data, solver):
    paper = Paper(data)
    rules = [paper.calibrate(h, paper.pool(h, common=True)[0], gamma=1) for h in (FIRST, ~FIRST)]
    fitted = params(data, method="fixed_scale", solver=solver, split=FIRST, **BOTH)
    assert_allclose(fitted, np.mean(rules, axis=0), atol=1e-3)


@solvers
def test_pooled(data, solver):
    w, c, separate = Paper(data, varying=[0]).pool(ALL)
    fitted = params(data, method="pooled", solver=solver, lambda_pool=LAM, varying="x0")
    assert_allclose(fitted, np.r_[c, w + separate], atol=1e-3)


@solvers
@pytest.mark.parametrize("loss", ["logistic", "squared_hinge"])
def test_group_lasso(data, solver, loss):
    paper = Paper(data, loss, free=[4])
    b = cp.Variable((12, 3))
    c = cp.Variable(3)
    total = sum(paper.risk(ALL, j, paper.x @ b[:, j] + c[j]) for j in range(3))
    paper.solve(total / 200 + LAM * paper.s @ cp.norm(b, 2, axis=1))
    fitted = params(
        data, method="group_lasso", solver=solver, loss=loss, lambda_pool=LAM, unpenalized="x4"
    )
    assert_allclose(fitted, np.r_[c.value[0], b.value[:, 0]], atol=1e-3)
    assert list(fitted[1:] == 0) == list(np.abs(b.value[:, 0]) < 1e-5)


def test_the_problems_that_users_get_have_the_fit_as_their_solution(data):
    res = auxtrans.fit("y ~ . | a + b", data, split=FIRST, **BOTH)
    assert res.candidates.groupby("half")["loss"].nunique().min() > 1  # the constraint binds
    for half in (1, 2):
        pooled = res.pooled_problem(half)
        calibration = res.calibration_problem(half)
        solve_reference(pooled)
        solve_reference(calibration)
        assert_allclose(pooled.var_dict["w"].value, res.w[half], atol=1e-3)
        assert_allclose(calibration.var_dict["delta"].value, res.delta[half], atol=1e-3)
        assert calibration.var_dict["gamma"].value == pytest.approx(res.gamma[half], abs=1e-3)
    other = res.candidates.query("half == 1").sort_values("loss").iloc[-1]
    problem = res.calibration_problem(1, other["k"])
    solve_reference(problem)
    assert problem.var_dict["gamma"].value == pytest.approx(other["gamma"], abs=1e-3)


@pytest.mark.parametrize("method", ["crossfit", "unsplit", "fixed_scale"])
def test_the_users_problems_allow_for_varying_covariates(data, method):
    res = auxtrans.fit("y ~ . | a + b", data, method=method, varying="x1", random_state=0, **BOTH)
    problem = res.pooled_problem()
    solve_reference(problem)
    assert_allclose(problem.var_dict["w"].value, res.w[1], atol=1e-3)


def test_both_solvers_give_the_same_cross_validation(data):
    options = {
        "method": "unsplit",
        "cv": 3,
        "random_state": 0,
        "lambda_pool": [0.3, 0.1, 0.03],
        "lambda_cal": [0.1, 0.03],
    }
    path, convex = (
        auxtrans.fit("y ~ . | a + b", data, solver=s, **options) for s in ("path", "cvxpy")
    )
    assert_allclose(path.cv_results["loss"], convex.cv_results["loss"], atol=1e-3)


def test_the_hinge_tunes_on_its_default_grid(data):
    res = auxtrans.fit("y ~ . | a + b", data, loss="hinge", random_state=0)
    assert res.converged
    assert res.evaluate(data.dropna())["auc"] > 0.8
    with pytest.raises(auxtrans.OptionError, match="logistic"):
        res.predict(data)
