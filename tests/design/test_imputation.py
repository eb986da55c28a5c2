"""Imputation, and indicators of missing values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import quick, reloaded

import auxtrans


def test_flagging_missing_values_is_adding_indicators_by_hand(patients, tmp_path):
    patients.loc[patients.failed & (patients.index % 3 == 0), ["bmi", "walk"]] = np.nan
    patients.loc[:9, "site"], patients.loc[20:29, "walk"] = None, np.nan
    formula = "failed ~ age + bmi + log(walk) + site{} | pain"
    res = quick(patients, formula.format(""), flag_missing=True)
    by_hand = quick(patients, formula.format(" + I(bmi.isna()) + I(walk.isna())"), missing="impute")
    assert list(res.params.index[-2:]) == ["missing(bmi)", "missing(walk)"]
    assert res.params["missing(bmi)"] > 0
    assert_allclose(res.params, by_hand.params)
    assert_allclose(
        reloaded(res, tmp_path).predict(patients[::-1]), by_hand.predict(patients[::-1])
    )
    assert "missing(a) is 1 if a is missing" in res.equation()


def test_a_covariate_with_no_values_is_not_imputed_in_silence(patients):
    empty = patients.assign(lab=np.nan, scan=np.nan)
    with pytest.warns(auxtrans.AuxTransWarning, match="'lab' is missing in every row.*'scan'"):
        res = quick(empty, "failed ~ age + bmi + lab + scan | pain", missing="impute")
    without = quick(patients, "failed ~ age + bmi | pain")
    assert_allclose(res.predict(empty), without.predict(patients))
