import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from samples import make_binary, make_patients, quick
from scipy import sparse
from statsmodels.stats.multitest import multipletests

import auxtrans
from auxtrans.families.binomial import BINOMIAL
from auxtrans.solvers.regression import regress


@pytest.fixture(scope="module")
def large():
    return make_patients(1500)


def glm(res, **options):
    return sm.GLM(
        res.model.endog, sm.add_constant(res.model.exog), sm.families.Binomial(), **options
    )


def test_few_covariates_give_statsmodels_logit(large):
    res = quick(large)
    debiased = res.debiased()
    logit = glm(res).fit(tol=1e-12)
    for name in ("params", "bse", "pvalues"):
        assert_allclose(getattr(debiased, name), getattr(logit, name), rtol=1e-4, atol=1e-9)
    assert_allclose(debiased.conf_int(0.1), logit.conf_int(0.1), atol=1e-4)
    assert_allclose(debiased.odds_ratios()["upper"], np.exp(logit.conf_int()[:, 1]), rtol=1e-4)
    assert_allclose(res.debiased(["site", "Intercept"]).params, logit.params[[0, 5, 6]], rtol=1e-4)


def test_groups_give_cluster_robust_errors(large):
    groups = np.arange(1500) // 5
    res = quick(large, groups=groups)
    expected = glm(res).fit(cov_type="cluster", cov_kwds={"groups": groups})
    assert_allclose(res.debiased().bse, expected.bse, rtol=5e-3)


def test_weights_give_sandwich_errors_whatever_their_scale(large):
    weights = np.random.default_rng(0).uniform(0.2, 3, 1500)
    res = quick(large, weights=1000 * weights)
    expected = glm(res, var_weights=weights).fit(cov_type="HC0")
    assert_allclose(res.debiased().params, expected.params, rtol=1e-4)
    assert_allclose(res.debiased().bse, expected.bse, rtol=1e-3)


def test_intervals_cover_with_more_covariates_than_rows():
    beta = np.array([1, 0, -1, 0.5, 0, 0])
    covered = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(250, 301))
        x = (x[:, 1:] + x[:, :-1]) / np.sqrt(2)
        y, aux = x[:, :6] @ beta + rng.logistic(size=(2, 250)) > 0
        res = auxtrans.AuxTransfer(y, x, aux).fit(
            lambda_pool=0.1, lambda_cal=0.1, random_state=seed
        )
        limits = res.debiased([f"x{k}" for k in range(1, 7)]).conf_int()
        assert (limits[1] - limits[0]).max() < 2.5
        covered.append((limits[0] < beta) & (beta < limits[1]))
    assert np.mean(covered, axis=0)[beta != 0].mean() > 0.88
    assert np.mean(covered, axis=0)[beta == 0].mean() > 0.88


def test_adjustment_counts_every_column_unless_told_otherwise():
    debiased = quick(make_binary(p=60), "y ~ . | a + b").debiased(["x0", "x1"])
    assert_allclose(debiased.adjusted_pvalues("bonferroni"), np.minimum(60 * debiased.pvalues, 1))
    assert_allclose(
        debiased.adjusted_pvalues("fdr_bh", "terms"),
        multipletests(debiased.pvalues, method="fdr_bh")[1],
    )
    assert "all 60 design columns" in str(debiased.summary())


def test_sparse_input_gives_the_same_intervals():
    data = make_binary(p=40)
    x = data.filter(like="x").clip(lower=1).to_numpy() - 1
    one, two = (
        auxtrans.AuxTransfer(data.y, exog, data.a)
        .fit(random_state=0)
        .debiased(["Intercept", "x1", "x9"])
        for exog in (x, sparse.csc_array(x))
    )
    assert_allclose(one.conf_int(), two.conf_int(), atol=1e-4)


def test_aliased_columns_have_no_estimate(large):
    res = quick(large.assign(total=large.age + large.bmi, flat=1))
    with pytest.warns(auxtrans.AuxTransWarning, match="no estimate"):
        debiased = res.debiased()
    assert set(debiased.params.index[debiased.params.isna()]) >= {"age", "bmi", "total", "flat"}
    assert debiased.params["walk"] == pytest.approx(
        quick(large).debiased("walk").params.item(), abs=1e-4
    )


def test_what_cannot_be_given_is_refused(patients):
    for name in ("bse", "pvalues", "conf_int"):
        with pytest.raises(auxtrans.AuxTransError, match=r"debiased\(\)"):
            getattr(quick(patients), name)
    with pytest.raises(auxtrans.AuxTransError, match="logistic"):
        quick(patients, loss="squared_hinge").debiased()
    with pytest.raises(auxtrans.AuxTransError, match="cluster-robust"):
        quick(patients, groups=np.arange(160) % 6).debiased()
    with pytest.raises(auxtrans.AuxTransError, match="Did you mean 'bmi'"):
        quick(patients).debiased("BMI")


@pytest.mark.parametrize("weight", [0.05, 1, 20])
def test_firths_fit_adds_half_to_each_cell_however_light_a_lone_row_is(weight):
    exposed = np.r_[1, np.zeros(30)]
    event = np.r_[1, np.ones(10), np.zeros(20)]
    weights = np.r_[weight, np.ones(30)]
    fit = regress(np.c_[np.ones(31), exposed], event, weights, BINOMIAL, firth=True)
    assert fit.converged
    assert_allclose(np.cumsum(fit.coef), np.log([10.5 / 20.5, (weight + 0.5) / 0.5]), atol=1e-5)


def awkward(columns):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.normal(size=(200, columns))).add_prefix("x")
    data["y"] = data.x0 + rng.logistic(size=200) > 0
    data["indicator"] = rng.random(200) < 0.4
    return data.assign(
        lone=data.index == 0,
        separating=data.y & (data.index < 30),
        total=data.loc[:, "x1":"x6"].sum(axis=1),
        nearly=data.indicator ^ (data.index < 2),
        twin=2 * data.x7,
    )


@pytest.mark.parametrize("columns", [10, 60, 400])
def test_what_the_data_cannot_estimate_gets_a_reason(columns):
    res = auxtrans.fit("y ~ .", awkward(columns), method="target_only", random_state=0)
    expected = {
        "lone": "only 1 row",
        "separating": "separates",
        "total": "exact combination",
        "x3": "exact combination",
        "nearly": "in all but",
        "indicator": "in all but",
        "twin": "copy of 'x7'",
        "x7": "copy of 'twin'",
    }
    with pytest.warns(auxtrans.AuxTransWarning, match="no estimate"):
        debiased = res.debiased([*expected, "x0", "x8"])
    assert debiased.params.isna().tolist() == [True] * len(expected) + [False, False]
    for term, why in expected.items():
        assert why in debiased.reasons[term]
    assert "'lone' has no estimate" in str(debiased.summary())


def test_a_near_copy_does_not_take_its_twins_effect():
    data = awkward(60).loc[:, :"y"]
    data["months"] = 12 * data.x0 + np.random.default_rng(0).uniform(size=200)
    debiased = auxtrans.fit("y ~ .", data, method="target_only", random_state=0).debiased(
        ["x0", "months"]
    )
    exact = sm.Logit(data.y, sm.add_constant(data[["x0", "months"]])).fit(disp=0)
    assert_allclose(debiased.bse, exact.bse[1:], rtol=0.3)


def partly_labelled(seed, family="binomial", columns=3):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(3000, columns))).add_prefix("x")
    latent = 0.8 * data.x0 + rng.logistic(size=3000)
    y = 1.0 * (latent > 0) if family == "binomial" else latent
    return data.assign(y=y.where(data.index < 300), aux=latent + 0.3 * rng.normal(size=3000))


def lasso(data, **options):
    return auxtrans.fit("y ~ . | aux", data, method="target_only", lambda_cal=0.03, **options)


@pytest.mark.parametrize(
    ("family", "columns"), [("binomial", 3), ("gaussian", 3), ("binomial", 40)]
)
def test_source_rows_narrow_the_intervals_which_still_cover(family, columns):
    covered = []
    ratios = []
    for seed in range(25):
        res = lasso(partly_labelled(seed, family, columns), family=family)
        with warnings.catch_warnings(action="ignore"):  # one draw in 100 differs by chance
            plain, helped = (res.debiased(["x0", "x1"], use) for use in (False, True))
        covered += list(abs(helped.params - [0.8, 0]) < 1.96 * helped.bse)
        ratios += list(helped.bse / plain.bse)
    assert np.mean(covered) >= 0.86
    assert np.mean(ratios) < 0.6
    assert "chance alone" in " ".join(str(helped.summary()).split())


def test_source_rows_that_differ_are_named():
    data = partly_labelled(0)
    with pytest.warns(auxtrans.AuxTransWarning, match="differ from the rest in 'x1'"):
        lasso(data.assign(x1=data.x1 + 0.6 * data.y.isna())).debiased("x0", use_source=True)
    with pytest.raises(auxtrans.DataError, match="this fit has none"):
        lasso(data.dropna()).debiased("x0", use_source=True)


def test_a_skewed_count_beside_its_own_indicator_gets_an_estimate():
    rng = np.random.default_rng(0)
    nodes = np.r_[rng.geometric(0.3, 298), 40, 42]
    data = pd.DataFrame({"nodes": nodes, "many": 1 * (nodes > 4), "y": rng.normal(size=300)})
    data["nodes"] += 10 * data["many"]
    found = auxtrans.fit("y ~ nodes + many", data, family="gaussian", method="target_only")
    expected = np.linalg.lstsq(np.c_[np.ones(300), data[["nodes", "many"]]], data["y"])[0]
    assert_allclose(found.debiased().params, expected, atol=1e-6)
