"""Intervals by multiple imputation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import STORED, from_r, make_incomplete

import auxtrans
from auxtrans.inference import Debiased, pool
from auxtrans.inference.rubins_rules import pool_wald

pytestmark = pytest.mark.filterwarnings("ignore:In .* every covariate is missing")
R_DATA = pd.read_csv(STORED / "mice_data.csv")
TARGETS = {"binomial": "failed", "gaussian": "score", "cox": "Surv(time, died)"}


def fit(formula, data, **options):
    options = {"method": "target_only", "missing": "regress", "random_state": 0, **options}
    return auxtrans.fit(formula, data, **options)


@pytest.mark.parametrize("family", TARGETS)
def test_estimates_and_standard_errors_agree_with_mice(family):
    expected = pd.read_csv(STORED / "mice.csv").query("family == @family")
    res = fit(f"{TARGETS[family]} ~ x + z + smoker + ward | a", R_DATA, family=family)
    found = res.debiased(["x", "z", "smoker", "ward"], imputations=50)
    in_standard_errors = (found.params - expected["estimate"].to_numpy()) / found.bse
    assert in_standard_errors.abs().max() < 0.4
    assert_allclose(found.bse, expected["std.error"], rtol=0.12)


@pytest.mark.parametrize(("row", "freedom"), [(0, 40), (1, np.inf)])
def test_rubins_rules_are_those_of_mice(row, freedom):
    estimates = [0.52, 0.61, 0.38, 0.47, 0.70]
    variances = [0.020, 0.024, 0.019, 0.022, 0.025]
    pooled = pool(
        [
            Debiased(np.r_[estimate], np.sqrt([variance]), True, True, 1, freedom, ("",), 0)
            for estimate, variance in zip(estimates, variances, strict=True)
        ]
    )
    expected = pd.read_csv(STORED / "mice_rules.csv").iloc[row]
    assert_allclose(np.r_[pooled.estimate, pooled.se**2, pooled.freedom], expected)


@pytest.mark.parametrize("count", [5, 3])
def test_the_pooled_joint_test_is_that_of_mitml(count):
    estimates = np.array([[0.52, 0.61, 0.38, 0.47, 0.70], [-0.10, 0.05, -0.22, -0.31, 0.02]]).T
    covariances = np.multiply.outer(0.9 + 0.05 * np.arange(count), [[0.04, 0.01], [0.01, 0.05]])
    complete = Debiased(np.zeros(2), np.ones(2), True, True, 1, np.inf, ("", ""), 0)
    chi2, freedom = pool_wald(estimates[:count], covariances, [complete] * count)
    assert_allclose([chi2 / 2, freedom], from_r(f"pooled test {count}"))


@pytest.mark.parametrize(
    ("terms", "column"),
    [("x + z", "x"), ("np.log(lab) + z", "np.log(lab)"), ("x * treated + z", "x:treated")],
)
def test_the_draws_undo_missingness_that_follows_the_target(terms, column):
    def errors(seed):
        rng = np.random.default_rng(seed)
        x, z, noise = rng.normal(size=(3, 6000))
        data = pd.DataFrame(
            {"x": x, "z": z + 0.5 * x, "lab": np.exp(x), "treated": np.arange(6000) % 2}
        )
        data["y"] = x * (1 + 0.6 * data.treated * ("*" in terms)) - 0.5 * data.z + noise
        complete = smf.ols(f"y ~ {terms}", data).fit().params[column]
        lacks = data.y + 0.5 * rng.logistic(size=6000) > 0.5
        data = data.assign(x=data.x.mask(lacks), lab=data.lab.mask(lacks))
        res = fit(f"y ~ {terms}", data, family="gaussian")
        return [res.debiased(column, imputations=m).params[column] - complete for m in (None, 5)]

    once, many = np.abs(np.mean([errors(seed) for seed in range(6)], axis=0))
    assert many < 0.025 < once


def test_the_summary_says_how_missing_values_were_handled():
    res = fit("y ~ rcs(age, 3) + crp | a", make_incomplete())
    assert "intervals are too short" in " ".join(str(res.debiased().summary()).split())
    found = res.debiased(imputations=3)
    text = " ".join(str(found.summary()).split())
    assert found.imputations == 3
    assert "too short" not in text
    assert "drawn 3 times" in text
    assert "of age only approximate its curve" in text
    assert found.params.equals(res.debiased(imputations=3, n_jobs=1).params)


@pytest.mark.parametrize("options", [{"missing": "impute"}, {"flag_missing": True}])
def test_indicators_of_missing_values_are_left_out(options):
    found = fit("y ~ age + ward | a", make_incomplete(), **options).debiased(imputations=3)
    assert list(found.params.index) == ["Intercept", "age", "ward[T.north]", "ward[T.west]"]
    assert np.isfinite(found.bse).all()


def test_rows_without_a_target_are_drawn_too():
    data = make_incomplete(900)
    res = auxtrans.fit(
        "y ~ age + crp + ward | a",
        data[:200],
        source=data[200:].drop(columns="y"),
        missing="regress",
        random_state=0,
    )
    alone, helped = (res.debiased("age", each, imputations=10) for each in (False, True))
    assert helped.bse["age"] < alone.bse["age"]


def test_it_says_when_there_is_nothing_to_draw():
    dropped = fit("y ~ age + crp", make_incomplete(share=0.02), missing="drop")
    with pytest.raises(auxtrans.OptionError, match=r"dropped.*missing='regress'"):
        dropped.debiased(imputations=5)
    complete = fit("y ~ age + crp", make_incomplete(share=0))
    with pytest.warns(auxtrans.AuxTransWarning, match="imputations.*no covariate's value"):
        assert complete.debiased(imputations=5).params.equals(complete.debiased().params)
    assert "too short" not in str(complete.debiased().summary())
    with pytest.raises(auxtrans.OptionError, match=r"imputations.*2"):
        complete.debiased(imputations=1)


@pytest.mark.filterwarnings("ignore::auxtrans.AuxTransWarning")
@pytest.mark.parametrize("observed", [[27.3], [0.1] * 120, [0.3, -1.1, 0.9]])
def test_a_scarcely_observed_covariate_has_no_estimate_and_spoils_no_other(observed):
    data = make_incomplete().assign(z=pd.Series(observed))
    without = fit("y ~ age + crp", data).debiased(imputations=10)
    found = fit("y ~ age + crp + z", data).debiased(imputations=10)
    assert list(found.reasons.index) == ["z"]
    assert (np.abs(found.params.drop("z") - without.params) < without.bse / 2).all()


@pytest.mark.filterwarnings("ignore::auxtrans.AuxTransWarning")
@pytest.mark.parametrize("imputations", [None, 3])
def test_a_covariate_that_only_the_source_has_is_not_estimated_from_its_fills(imputations):
    source = make_incomplete(400, seed=1).drop(columns="y")
    res = fit("y ~ age + crp + bmi | a", make_incomplete().assign(bmi=np.nan), source=source)
    reasons = res.debiased(imputations=imputations).reasons
    assert reasons.to_dict() == {"bmi": "'bmi' was observed in only 0 rows with a target"}
