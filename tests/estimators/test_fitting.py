import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from samples import FIXED, FORMULA, assert_same_rule, make_binary, make_patients, quick
from scipy import sparse

import auxtrans
from auxtrans.arrays import column_ends
from auxtrans.estimators import standardising
from auxtrans.estimators.folds import deal
from auxtrans.estimators.methods import METHODS

methods = pytest.mark.parametrize("method", METHODS)


@methods
def test_every_method_has_the_same_results_interface(patients, method):
    res = auxtrans.fit(FORMULA, patients, method=method, random_state=0)
    assert list(res.params.index) == [
        "Intercept",
        "age",
        "bmi",
        "walk",
        "smoker",
        "site[T.north]",
        "site[T.west]",
    ]
    assert_allclose((res.delta + res.gamma * res.w).mean(axis=1), res.params.iloc[1:], atol=1e-12)
    assert_allclose(
        res.predict(patients, "linear"), res.model.exog @ res.params.iloc[1:] + res.params.iloc[0]
    )
    assert res.converged
    assert res.evaluate(make_patients(1000, seed=1))["auc"] > 0.76
    assert method in str(res.summary())


@methods
def test_threads_do_not_change_the_fit(method):
    data = make_binary(p=150)
    one, two = (
        auxtrans.fit("y ~ . | a + b", data, method=method, random_state=3, n_jobs=j) for j in (1, 2)
    )
    assert_array_equal(one.params, two.params)


def test_a_fresh_seed_is_kept_and_reproduces_the_fit(patients):
    res = auxtrans.fit(FORMULA, patients)
    assert str(res.random_state) in str(res.summary())
    assert_array_equal(
        auxtrans.fit(FORMULA, patients, random_state=res.random_state).params, res.params
    )
    assert not quick(patients, random_state=1).params.equals(quick(patients, random_state=2).params)


@given(
    seed=st.integers(0, 10**6),
    powers=st.lists(st.integers(-9, 9), min_size=12, max_size=12),
    order=st.permutations(range(15)),
    method=st.sampled_from(["crossfit", "adaptive", "unsplit", "group_lasso"]),
)
def test_rescaling_and_reordering_covariates_changes_no_prediction(seed, powers, order, method):
    data = make_binary(seed=seed)
    changed = data.copy()
    changed.iloc[:, :12] = (
        (data.iloc[:, :12] + 3) * 10.0 ** np.array(powers) * (-1) ** np.abs(powers)
    )
    changed = changed.iloc[:, order]
    one, two = (
        auxtrans.fit("y ~ . | a + b", d, method=method, random_state=0).predict(d)
        for d in (data, changed)
    )
    assert_allclose(one, two, atol=1e-4)


@methods
@pytest.mark.parametrize("options", [{}, {"unpenalized": "x3", "varying": "x2"}])
def test_sparse_input_gives_the_dense_fit(method, options):
    data = make_binary(n=150, p=30)
    x = data.filter(like="x").clip(lower=1.5) - 1.5
    fits = [
        auxtrans.AuxTransfer(data.y, exog, data[["a", "b"]]).fit(method, random_state=0, **options)
        for exog in (x.to_numpy(), sparse.csr_matrix(x))
    ]
    assert sparse.issparse(fits[1].model.exog)
    assert_same_rule(*fits, atol=2e-3 if method == "adaptive" else 1e-5)
    assert_allclose(fits[1].predict(sparse.coo_array(x)), fits[1].predict(x.to_numpy()))
    assert_allclose(
        fits[1].predict(sparse.coo_array(x.iloc[0].to_numpy())), fits[1].predict(x[:1].to_numpy())
    )


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_sparse_columns_in_a_formula_stay_sparse(patients, missing):
    patients["walk"] = patients.walk.where(patients.walk > 3, 0)
    patients.loc[[3, 9], "walk"] = np.nan
    patients["bmi"] += 1e7  # a full column far from 0, beside the sparse ones
    stored = patients.astype(
        {"walk": pd.SparseDtype(float, 0), "smoker": pd.SparseDtype(bool, False)}
    )
    formula = "failed ~ . + walk:smoker + walk:site | pain + sleep"
    res, dense = (quick(d, formula, missing=missing) for d in (stored, patients))
    assert sparse.issparse(res.model.exog)
    assert_same_rule(res, dense)
    assert_allclose(res.predict(stored), dense.predict(patients), atol=1e-6)


def test_no_penalty_is_statsmodels_logit(patients):
    res = auxtrans.fit("failed ~ age + bmi + site", patients, method="target_only", lambda_cal=0)
    logit = sm.Logit(patients.failed * 1, sm.add_constant(res.model.exog)).fit(disp=0)
    assert_allclose(res.params, logit.params, atol=1e-5)
    assert_allclose(res.fittedvalues, logit.fittedvalues, atol=1e-5)
    assert_array_equal(res.pred_table(0.3), logit.pred_table(0.3))


def test_arrays_give_the_formulas_fit():
    data = make_binary()
    res = auxtrans.AuxTransfer(
        data.y.to_numpy(), data.filter(like="x").to_numpy(), data[["a", "b"]].to_numpy()
    )
    assert_same_rule(res.fit(**FIXED), quick(data, "y ~ . | a + b"))
    assert res.exog_names[:2] == ["x1", "x2"]


def test_whole_number_weights_are_repeated_rows():
    data = make_binary()
    first = np.arange(120) < 60
    counts = np.arange(120) % 3
    weighted = quick(data.assign(n=counts), "y ~ . | a + b", weights="n", split=first)
    assert_same_rule(
        weighted,
        quick(data.loc[data.index.repeat(counts)], "y ~ . | a + b", split=first.repeat(counts)),
    )
    assert weighted.nobs == 80


def test_an_empty_pool_leaves_the_target_only_lasso(patients):
    res = quick(patients, lambda_pool=100)
    assert list(res.gamma) == [0, 0]
    assert list(res.k_star) == [None, None]
    assert "pool selected nothing" in str(res.summary())
    baseline = auxtrans.fit(FORMULA, patients, method="target_only", lambda_cal=FIXED["lambda_cal"])
    assert_same_rule(quick(patients, method="unsplit", lambda_pool=100), baseline)


def test_tied_candidates_go_to_the_largest_standardised_weight(patients):
    res = quick(patients, lambda_cal=100)
    size = res.w.abs().mul(res.model.exog.std(axis=0), axis=0)
    assert list(res.k_star) == list(size.idxmax())
    count = (res.w[1] != 0).sum()
    assert f"{count}/{count}" in str(res.summary())


def test_repeats_average_more_halves(patients):
    res = quick(patients, repeats=3)
    assert res.gamma.nunique() == 6
    assert_allclose(res.w[[1, 2]], quick(patients).w)


def test_the_grid_goes_on_while_the_best_penalty_is_the_last():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3000, 3))
    y = x @ [4, 1, -1] + rng.logistic(size=3000) > 0
    curve = auxtrans.AuxTransfer(y, x).fit("target_only", random_state=0).cv_results
    assert len(curve) > 100
    assert curve["penalty"][curve["chosen"]].item() < 0.01 * curve["penalty"][0]


def test_an_opposed_auxiliary_is_flipped_and_listed(patients):
    res = quick(patients)
    assert res.outcomes.groupby("outcome")["flipped"].all().to_dict() == {
        "failed": False,
        "pain": False,
        "sleep": True,
    }
    assert_same_rule(res, quick(patients.assign(sleep=-patients.sleep)))
    assert not quick(patients, orient=False).outcomes["flipped"].any()


def test_orientation_with_no_rows_in_common():
    data = make_patients(600)
    with_target = data[:200].drop(columns=["pain", "sleep"])
    source = data[200:].drop(columns="failed")
    res = quick(with_target, source=source)
    assert set(res.outcomes.query("flipped")["outcome"]) == {"sleep"}
    assert (res.nobs, res.nobs_source) == (200, 400)


def test_a_separating_covariate_stays_finite_and_is_noted(patients):
    patients["marker"] = patients.failed & (patients.age > 70)
    res = quick(patients, unpenalized="marker")
    assert res.converged
    assert 2 < res.params["marker"] < 25
    assert "separates the classes" in " ".join(res.notes)


def test_one_rare_value_is_not_divided_by_its_tiny_standard_deviation(patients):
    patients["rare"] = 1.0 * (patients.index == patients.failed.idxmax())
    tidy = quick(patients, lambda_cal=1e-3).tidy().set_index("term").loc["rare"]
    assert tidy["standardized"] / tidy["estimate"] > 1.3 * patients.rare.std()


@given(seed=st.integers(0, 10**6), count=st.integers(2, 10), grouped=st.booleans())
def test_folds_are_stratified_and_keep_groups_whole(seed, count, grouped):
    rng = np.random.default_rng(seed)
    strata = np.repeat(rng.permutation([1] * 12 + [-1] * 40 + [0] * 20), 2)
    groups = np.arange(144) // 2 if grouped else None
    labels = deal(strata, groups, count, rng)
    assert np.ptp(pd.crosstab(labels, strata), axis=0).max() <= 1 + grouped
    assert labels.max() == count - 1
    if grouped:
        assert_array_equal(labels[::2], labels[1::2])


def test_groups_stop_copies_of_a_patient_from_flattering_the_tuning():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(60, 80))).assign(y=np.arange(60) % 2, who=np.arange(60))
    data = data.loc[data.index.repeat(3)]
    losses = [
        auxtrans.fit("y ~ . - who", data, method="target_only", groups=g, random_state=0)
        .cv_results["loss"]
        .min()
        for g in (None, "who")
    ]
    assert losses[0] < 0.3 < 0.6 < losses[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lamda_pool": 1}, "Did you mean 'lambda_pool'"),
        ({"method": "crosfit"}, "Did you mean 'crossfit'"),
        ({"loss": "probit"}, "loss must be one of"),
        ({"missing": "none"}, "missing must be one of"),
        ({"loss": "hinge", "solver": "path"}, "smooth loss"),
        ({"lambda_cal": -1}, "lambda_cal"),
        ({"lambda_cal": "big"}, "lambda_cal"),
        ({"lambda_pool": []}, "lambda_pool"),
        ({"method": "target_only", "lambda_pool": 1}, "no meaning for method='target_only'"),
        ({"method": "adaptive", "loss": "hinge"}, "default loss"),
        ({"cv": 1}, "cv must be"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"orient": "no"}, "True or False"),
        ({"random_state": 0.5}, "random_state"),
        ({"split": [True, False]}, "each of the 160 rows"),
        ({"split": np.ones(160, bool)}, "split leaves a half"),
        ({"split": np.arange(160) < 80, "repeats": 2}, "repeats must be 1"),
        ({"split": np.arange(160) < 80, "groups": np.arange(160) % 40}, "both halves"),
        ({"unpenalized": "agee"}, "Did you mean 'age'"),
        ({"weights": -np.ones(160)}, "weights must be"),
        ({"weights": "wieght"}, "no column 'wieght'"),
        ({"groups": [None] * 160}, "groups has missing values"),
        ({"subset": [999]}, "not a label"),
        ({"positive": "maybe"}, "positive must be"),
    ],
)
def test_bad_options_are_named(patients, options, message):
    with pytest.raises(auxtrans.AuxTransError, match=message):
        auxtrans.fit(FORMULA, patients, **options)


@pytest.mark.parametrize("option", ["unpenalized", "varying"])
def test_a_rare_unpenalized_covariate_is_zero_in_the_half_that_lacks_it(patients, option):
    first = np.arange(160) < 80
    rare = patients.assign(rare=np.arange(160) < 12)
    res = quick(rare, split=first, **{option: "rare"})
    without = quick(patients, split=first)
    assert_allclose(
        (res.delta + res.gamma * res.w)[2],
        [*(without.delta + without.gamma * without.w)[2], 0],
        atol=1e-4,
    )
    assert "weak ridge" in " ".join(res.notes)


@pytest.mark.parametrize("loss", ["logistic", "squared_hinge"])
@pytest.mark.parametrize("free", [["age"], ["age", "bmi"]], ids=["alone", "together"])
def test_unpenalized_covariates_that_separate_give_one_finite_rule(patients, loss, free):
    patients["failed"] = patients.age - 65 > (patients.bmi - 28) * ("bmi" in free)
    options = {"method": "target_only", "loss": loss, "unpenalized": free, "lambda_cal": 0.05}
    path, convex = (
        auxtrans.fit("failed ~ age + bmi + walk", patients, solver=solver, **options)
        for solver in ("path", "cvxpy")
    )
    assert_same_rule(path, convex, atol=1e-2)
    assert 1 < path.tidy()["standardized"].abs().max() < 30


@pytest.mark.parametrize("seed", range(4))
def test_a_sparse_design_is_described_and_standardised_as_its_dense_twin(seed, monkeypatch):
    monkeypatch.setattr(standardising, "_BLOCK", 25)  # so that there are several blocks
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(30, 12)) * (rng.random((30, 12)) < rng.choice([0, 0.3, 1], 12))
    rows = rng.permutation(30)[:17]
    stored = sparse.csc_array(x)
    scaling = standardising.learn_scaling(stored, np.ones(30), np.ones(30, bool))
    assert_allclose(scaling.sd, x.std(axis=0))
    assert_allclose(scaling.take(stored, rows).toarray(), scaling.take(x, rows))
    x[rng.random(x.shape) < 0.1] = np.nan
    assert_allclose(column_ends(sparse.csc_array(x)), [np.nanmin(x, 0), np.nanmax(x, 0)])


def test_an_empty_rule_on_a_sparse_design_can_have_its_intercept_updated():
    rng = np.random.default_rng(0)
    x = sparse.csc_array(1.0 * (rng.random((120, 30)) < 0.2))
    y, aux = rng.random((2, 120)) < 0.5
    res = auxtrans.AuxTransfer(y, x, aux).fit("target_only", lambda_cal=5, random_state=0)
    assert_allclose(res.update(x, "intercept", endog=aux).predict(x), aux.mean(), atol=1e-6)
