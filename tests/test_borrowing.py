"""Source detection and the adaptive method, with planted good and bad auxiliaries."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import auxtrans


def planted(n, seed, p=40, dense=False):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p))
    signal = x.sum(axis=1) * 2 / np.sqrt(p) if dense else x[:, :4] @ [1, -1, 1, -1]
    noise = rng.logistic(size=(4, n))
    return (
        pd.DataFrame(x)
        .add_prefix("x")
        .assign(
            y=signal + noise[0] > 0,
            good=signal + noise[1],
            useless=noise[2],
            harmful=x[:, 10:14].sum(axis=1) * 2 + noise[3],
        )
    )


def test_detection_keeps_the_good_and_drops_the_harmful():
    fits = [
        auxtrans.fit(
            "y ~ . | good + useless + harmful", planted(250, s), select_aux=True, random_state=s
        )
        for s in range(6)
    ]
    kept = pd.concat([res.sources["kept"] for res in fits], axis=1).mean(axis=1)
    assert kept["good"] == 1
    assert kept["harmful"] == 0
    assert kept["useless"] <= 1 / 3
    assert "harmful" not in set(fits[0].outcomes["outcome"])
    assert "kept" in str(fits[0].summary())


def test_a_copy_of_the_target_cannot_leak_through_the_folds():
    data = planted(120, 0, p=200).assign(y=np.arange(120) % 2 == 0)
    res = auxtrans.fit(
        "y ~ . - good - useless - harmful | twin",
        data.assign(twin=data.y),
        select_aux=True,
        random_state=0,
    )
    assert abs(res.sources.loc["twin", "change"]) < 0.02


def test_with_no_source_kept_the_rule_is_the_target_only_lasso():
    data, formula = planted(300, 0), "y ~ . - good - useless | harmful"
    res = auxtrans.fit(formula, data, select_aux=True, random_state=0)
    assert_allclose(
        res.params, auxtrans.fit(formula, data, method="target_only", random_state=0).params
    )
    assert "kept no auxiliary" in str(res.summary())


def gain(formula, **kind):
    test, gains = planted(3000, 99, **kind), []
    for seed in range(5):
        model = auxtrans.AuxTransfer.from_formula(formula, planted(120, seed, **kind))
        ours, lasso = (
            model.fit(m, random_state=seed).evaluate(test)["auc"]
            for m in ("adaptive", "target_only")
        )
        gains.append(ours - lasso)
    return np.mean(gains)


@pytest.mark.parametrize("dense", [False, True])
def test_adaptive_gains_from_a_good_auxiliary(dense):
    assert gain("y ~ . | good + useless + harmful", dense=dense) > 0.01


def test_adaptive_is_not_misled():
    assert gain("y ~ . - good | useless + harmful") > -0.01


def test_adaptive_tells_sparse_truths_from_dense_ones():
    for dense, norm in ((False, "lasso"), (True, "ridge")):
        res = auxtrans.fit(
            "y ~ . - useless - harmful | good",
            planted(300, 0, p=200, dense=dense),
            method="adaptive",
            random_state=0,
        )
        assert res.directions.groupby("norm")["weight"].sum()[norm] > 0.8
        assert res.directions["weight"].sum() == pytest.approx(1)


def test_adaptive_says_what_it_used_and_can_be_kept_sparse():
    res = auxtrans.fit(
        "y ~ . | good + useless + harmful",
        planted(250, 0, p=200),
        method="adaptive",
        sparse=True,
        random_state=0,
    )
    assert set(res.directions["norm"]) == {"lasso"}
    assert (res.params == 0).mean() > 0.5
    lines = {line.split()[0]: line for line in str(res.summary()).splitlines()}
    assert lines["good"].endswith("yes")
    assert lines["harmful"].endswith("no")
    assert "not in the paper" in str(res.summary())
