"""Measurements, counts, offsets and the elastic net, against cvxpy, glmnet and statsmodels."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from reference_solver import solve_reference
from samples import STORED, make_outcomes
from sklearn import metrics

import auxtrans
from auxtrans.estimators.methods import METHODS

FAMILIES = ["binomial", "gaussian", "poisson"]
LOSS = {
    "binomial": lambda y, s: cp.logistic(s) - cp.multiply(y, s),
    "gaussian": lambda y, s: cp.square(y - s) / 2,
    "poisson": lambda y, s: cp.exp(s) - cp.multiply(y, s),
}
GLM = {
    "binomial": sm.families.Binomial,
    "gaussian": sm.families.Gaussian,
    "poisson": sm.families.Poisson,
}
FORMULA = "y ~ . | a + b"
families = pytest.mark.parametrize("family", FAMILIES)
solvers = pytest.mark.parametrize("solver", ["path", "cvxpy"])
each_method = pytest.mark.parametrize(
    ("family", "method"),
    [(f, m) for f in FAMILIES[1:] for m in METHODS if f in METHODS[m].families],
)


def fit(family, data=None, **options):
    data = make_outcomes(family) if data is None else data
    return auxtrans.fit(
        FORMULA, data, **{"family": family, "offset": "known", "random_state": 0, **options}
    )


def net(coef, spread, ratio):
    return ratio * spread @ cp.abs(coef) + (1 - ratio) * spread**2 @ cp.square(coef) / 2


def solve(objective):
    solve_reference(cp.Problem(cp.Minimize(objective)))


@families
@solvers
@pytest.mark.parametrize("ratio", [1, 0.3, 0])
@pytest.mark.parametrize("standardize", [True, False])
def test_two_steps_of_the_elastic_net_are_cvxpys(family, solver, ratio, standardize):
    data = make_outcomes(family)
    x, y, known = data.filter(like="x").to_numpy(), data.y.to_numpy(), data.known.to_numpy()
    spread = x.std(axis=0) if standardize else np.ones(10)
    target = {"binomial": y, "gaussian": y - known, "poisson": y / np.exp(known)}[family]
    pooled = [(y, known)] if family == "binomial" else []
    for values in [data.a, data.b] if family == "binomial" else [target, data.a, data.b]:
        cuts = np.quantile(values, [0.25, 0.5, 0.75])
        pooled += [(np.array(each), 0) for each in {tuple(1.0 * (values > cut)) for cut in cuts}]
    w, c = cp.Variable(10), cp.Variable(len(pooled))
    risk = sum(
        cp.mean(LOSS["binomial"](z, x @ w + c[j] + shift)) for j, (z, shift) in enumerate(pooled)
    )
    solve(risk + 0.2 * net(w, spread, ratio))
    delta, gamma, c = cp.Variable(10), cp.Variable(), cp.Variable()
    score = x @ delta + gamma * (x @ w.value) + c + known
    solve(cp.mean(LOSS[family](y, score)) + 0.05 * net(delta, spread, ratio))

    options = {"l1_ratio": ratio, "standardize": standardize, "solver": solver}
    res = fit(family, method="unsplit", lambda_pool=0.2, lambda_cal=0.05, **options)
    assert_allclose(res.params, np.r_[c.value, delta.value + gamma.value * w.value], atol=1e-3)
    stated = res.calibration_problem()
    solve_reference(stated)
    assert_allclose(stated.var_dict["delta"].value, res.delta[1], atol=1e-3)


@solvers
@pytest.mark.parametrize("method", ["pooled", "group_lasso"])
def test_uncut_pooling_is_cvxpys(solver, method):
    data = make_outcomes("gaussian")
    x, y = data.filter(like="x").to_numpy(), (data.y - data.known).to_numpy()
    outcomes = [
        (v - v.mean()) / v.std() * y.std() + y.mean() for v in (y, data.a.values, data.b.values)
    ]
    b, c, s = cp.Variable((10, 3 if method == "group_lasso" else 1)), cp.Variable(3), x.std(axis=0)
    risk = sum(
        cp.mean(LOSS["gaussian"](v, x @ b[:, j % b.shape[1]] + c[j]))
        for j, v in enumerate(outcomes)
    )
    solve(risk + 0.5 * (0.6 * s @ cp.norm(b, 2, axis=1) + 0.4 * cp.sum(s**2 @ cp.square(b)) / 2))
    res = fit(
        "gaussian",
        data.assign(b=-data.b),
        method=method,
        lambda_pool=0.5,
        l1_ratio=0.6,
        solver=solver,
    )
    assert_allclose(res.params, np.r_[c.value[0], b.value[:, 0]], atol=1e-3)


@families
def test_the_paths_are_glmnets(family):
    data = pd.read_csv(STORED / "glmnet_families_data.csv")
    for _, row in pd.read_csv(STORED / "glmnet_families.csv").query("family == @family").iterrows():
        lasso, ridge = row["lambda"] * row.alpha, row["lambda"] * (1 - row.alpha)
        if family == "gaussian":  # glmnet fits the target divided by its spread
            left = data.gaussian - data.known * row.extras
            ridge /= np.sqrt(np.cov(left, aweights=data.weight if row.extras else None, ddof=0))
        res = auxtrans.fit(
            f"{family} ~ {' + '.join(data.filter(like='x'))}",
            data,
            family=family,
            method="target_only",
            lambda_cal=lasso + ridge,
            l1_ratio=lasso / (lasso + ridge),
            **({"weights": "weight", "offset": "known"} if row.extras else {}),
        )
        assert_allclose(res.params, row.iloc[4:].astype(float), atol=1e-5)


@families
def test_few_covariates_give_statsmodels_estimates_and_errors(family):
    data = make_outcomes(family, n=900)
    design = sm.add_constant(data.filter(like="x"))
    glm = sm.GLM(data.y, design, GLM[family](), offset=data.known).fit(
        tol=1e-12, use_t=family == "gaussian"
    )
    assert_allclose(
        fit(family, data, method="target_only", lambda_cal=0).params, glm.params, atol=1e-5
    )
    found = fit(family, data).debiased()
    assert_allclose(found.conf_int(), glm.conf_int(), atol=1e-5)
    assert_allclose(found.pvalues, glm.pvalues, atol=1e-5)


def test_overdispersed_counts_get_quasi_poisson_errors():
    data = make_outcomes("poisson", n=900)
    data["y"] = np.random.default_rng(0).poisson(data.y + 1)
    design = sm.add_constant(data.filter(like="x"))
    glm = sm.GLM(data.y, design, GLM["poisson"](), offset=data.known).fit(scale="X2")
    found = fit("poisson", data).debiased()
    assert_allclose(found.bse, glm.bse, rtol=1e-4)
    assert_allclose(found.rate_ratios()["rate_ratio"], np.exp(glm.params), rtol=1e-4)
    assert "quasi-Poisson" in str(found.summary())
    with pytest.raises(auxtrans.AuxTransError, match="rate_ratios"):
        found.odds_ratios()


@each_method
def test_every_method_follows_the_family(family, method, tmp_path):
    res, new = fit(family, method=method), make_outcomes(family, n=2000, seed=1)
    mean, found = res.predict(new), res.evaluate(new)
    score = res.params.iloc[0] + new.filter(like="x") @ res.params.iloc[1:] + new.known
    assert_allclose(mean, np.exp(score) if family == "poisson" else score)
    assert found["mse"] == pytest.approx(metrics.mean_squared_error(new.y, mean))
    if family == "gaussian":
        assert found["r2"] == pytest.approx(metrics.r2_score(new.y, mean))
        assert found["r2"] > 0.3
    else:
        assert found["deviance"] == pytest.approx(metrics.mean_poisson_deviance(new.y, mean))
        assert found["d2"] > 0.3
    assert 0.7 < found["calibration_slope"] < 1.4
    res.save(tmp_path / "rule")
    loaded = auxtrans.load(tmp_path / "rule")
    assert_array_equal(loaded.predict(new), mean)
    assert str(loaded.summary()) == str(res.summary())
    assert family in str(res.summary())
    assert "odds" not in str(res.summary()) + res.equation()
    assert "+ known" in res.equation()
    for ax in (res.plot_coefficients(), res.plot_calibration(new), res.debiased("x0").plot()):
        plt.close(ax.figure)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_measurements_units_change_no_rule(method, unit):
    data = make_outcomes("gaussian")
    res = fit(
        "gaussian", data.assign(y=unit * (data.y + 100), known=unit * data.known), method=method
    )
    assert res.converged
    assert_allclose(
        res.params.iloc[1:] / unit, fit("gaussian", method=method).params.iloc[1:], atol=2e-3
    )


@pytest.mark.parametrize("method", ["crossfit", "adaptive"])
@pytest.mark.parametrize("level", [0.05, 1e5])
def test_rare_and_huge_counts_converge(method, level):
    data = make_outcomes("poisson", n=400)
    data["y"] = np.random.default_rng(0).poisson(
        level * np.exp(data.known + data.x0 / data.x0.std())
    )
    res = fit("poisson", data, method=method)
    assert res.converged
    assert res.params["x0"] > 0


def test_an_offset_may_be_a_column_an_expression_or_numbers():
    data, new = make_outcomes("poisson"), make_outcomes("poisson", seed=1)
    timed = [each.assign(years=np.exp(each.known)).drop(columns="known") for each in (data, new)]
    expected = fit("poisson").predict(new)
    assert_allclose(
        fit("poisson", timed[0], offset="np.log(years)").predict(timed[1]), expected, rtol=1e-6
    )
    res = fit("poisson", data.drop(columns="known"), offset=data.known)
    assert_allclose(res.predict(new, offset=new.known), expected)
    with pytest.raises(auxtrans.DataError, match="Pass offset="):
        res.predict(new)
    assert fit("poisson", source=new.drop(columns=["y", "known"])).nobs_source == len(new)


@families
def test_the_one_standard_error_rule(family):
    least, short = (fit(family, method="target_only", lambda_rule=rule) for rule in ("min", "1se"))
    curve = short.cv_results
    best = curve.loc[curve["loss"].idxmin()]
    expected = curve["penalty"][curve["loss"] <= best["loss"] + best["se"]].max()
    assert (
        short.lambda_cal[1]
        == expected
        == curve["penalty"][curve["chosen"]].item()
        > least.lambda_cal[1]
    )


def test_folds_may_be_given():
    data, folds = make_outcomes("gaussian"), np.arange(150) % 3
    res = fit("gaussian", method="target_only", cv=folds, lambda_cal=[0, 1e6])
    mean = [(data.y - data.known)[folds != fold].mean() for fold in folds]
    assert res.cv_results["loss"][0] == pytest.approx(
        np.mean((data.y - data.known - mean) ** 2) / 2
    )


@pytest.mark.parametrize(
    ("family", "change", "options", "message"),
    [
        ("gaussian", {}, {"family": "binomial"}, "family='gaussian'"),
        ("gaussian", {}, {"family": "normal"}, "family must be one of"),
        ("gaussian", {}, {"loss": "hinge"}, "loss is for a binary target"),
        ("gaussian", {}, {"positive": 1}, "has none"),
        ("gaussian", {"y": 3.0}, {}, "only the value 3"),
        ("gaussian", {"y": ["a", "b", "c"] * 50}, {}, "needs numbers"),
        ("gaussian", {"known": [np.nan, 0] * 75}, {}, "offset has a missing value in 75 rows"),
        ("gaussian", {}, {"offset": "log(knwon)"}, "Did you mean 'known'"),
        ("gaussian", {}, {"l1_ratio": 2}, "l1_ratio must be"),
        ("gaussian", {}, {"method": "adaptive", "l1_ratio": 0.5}, "no meaning"),
        ("poisson", {"y": [-1, 0, 2] * 50}, {}, "cannot be negative"),
        ("poisson", {}, {"method": "pooled"}, "Use one of 'crossfit'"),
    ],
)
def test_what_does_not_suit_a_family_is_refused(family, change, options, message):
    data = make_outcomes(family).assign(**change)
    with pytest.raises(auxtrans.AuxTransError, match=message):
        auxtrans.fit(FORMULA, data, **{"family": family, "offset": "known", **options})


def test_only_a_binary_rule_has_classes():
    res, data = fit("gaussian"), make_outcomes("gaussian")
    for ask in (lambda: res.predict(data, "class"), res.pred_table, lambda: res.plot_roc(data)):
        with pytest.raises(auxtrans.OptionError, match="a binary target"):
            ask()


def test_an_exposure_needs_its_logarithm():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=200), "years": rng.uniform(50, 300, 200)})
    data["y"] = rng.poisson(data.years / 30 * np.exp(0.3 * data.x))
    options = {"family": "poisson", "method": "target_only", "lambda_cal": 0.01}
    with pytest.warns(auxtrans.AuxTransWarning, match="logarithm"):
        auxtrans.AuxTransfer.from_formula("y ~ x", data, family="poisson", offset="years")
    res = auxtrans.fit("y ~ x", data, offset=np.log(data.years), **options)
    assert res.plot_calibration(data, offset=np.log(data.years)).lines
