"""Explaining a prediction term by term, thresholds, and odds ratios."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import make_patients, quick, reloaded

import auxtrans


def test_terms_sum_to_the_score_and_follow_each_term(patients, tmp_path):
    res = quick(
        patients, "failed ~ age + site + poly(bmi, 2) + age:smoker | pain", lambda_pool=0.001
    )
    new = make_patients(6, seed=1).set_axis(list("abcdef"))
    new.loc["c", "age"] = np.nan
    terms = res.predict(new, "terms")
    assert list(terms.columns) == ["baseline", "age", "site", "poly(bmi, 2)", "age:smoker"]
    assert_allclose(terms.sum(axis=1, min_count=1), res.predict(new, "linear"))
    assert_allclose(terms["age"], res.params["age"] * (new.age - round(patients.age.mean())))
    pd.testing.assert_frame_equal(reloaded(res, tmp_path).predict(new, "terms"), terms)


def test_a_threshold_is_for_classes(patients):
    for options in ({"threshold": 0.2}, {"which": "class", "threshold": 20}):
        with pytest.raises(auxtrans.OptionError, match="threshold"):
            quick(patients).predict(patients, **options)


def test_odds_ratios_for_a_sensible_step(patients):
    found = quick(patients).debiased(["age", "smoker"])
    quartiles = np.ptp(patients.age.quantile([0.25, 0.75]))
    assert_allclose(
        found.odds_ratios(step="iqr")["odds_ratio"], np.exp(found.params * [quartiles, 1])
    )
    assert_allclose(
        found.odds_ratios(step={"age": 10})["lower"], np.exp(found.conf_int()[0] * [10, 1])
    )
