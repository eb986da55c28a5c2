"""Released files of rules with a baseline keep predicting as they did."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from timed_samples import R_DATA, STORED

import auxtrans


@pytest.mark.parametrize("name", ["cox", "strata", "competing", "ordinal"])
def test_a_stored_rule_predicts_and_reads_its_target_as_it_did(name):
    folder = STORED / "format3" / "baselines"
    rule = auxtrans.load(folder / f"{name}.json")
    expected = pd.read_csv(folder / f"{name}.csv")
    assert rule.evaluate(R_DATA)["concordance"] == pytest.approx(expected.pop("concordance")[0])
    assert_allclose(rule.predict(R_DATA[:8]), expected, rtol=1e-10)
    assert "res.baseline" in str(rule.summary())
