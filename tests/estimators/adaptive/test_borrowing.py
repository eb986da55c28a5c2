"""Source detection and the adaptive method, with planted good and bad auxiliaries."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import from_r, reloaded, stroke_patients
from scipy.special import logit
from sklearn.linear_model import Ridge

import auxtrans
from auxtrans.estimators import score_rescaling
from auxtrans.estimators.adaptive.auxiliary_weights import build_index
from auxtrans.estimators.adaptive.borrowing_weights import Judge, assess_borrowing
from auxtrans.estimators.adaptive.directions import FittedDirection
from auxtrans.estimators.adaptive.relaxed_direction import select_forward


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
    data = planted(300, 0)
    formula = "y ~ . - good - useless | harmful"
    res = auxtrans.fit(formula, data, select_aux=True, random_state=0)
    assert_allclose(
        res.params, auxtrans.fit(formula, data, method="target_only", random_state=0).params
    )
    assert "kept no auxiliary" in str(res.summary())


def gain(formula, **kind):
    test = planted(3000, 99, **kind)
    gains = []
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
    for dense in (False, True):
        res = auxtrans.fit(
            "y ~ . - useless - harmful | good",
            planted(300, 0, p=200, dense=dense),
            method="adaptive",
            random_state=0,
        )
        ridge = res.directions.groupby("norm")["weight"].sum()["ridge"]
        assert ridge > 0.3 if dense else ridge < 0.02
        assert res.directions["weight"].sum() == pytest.approx(1)


def adaptive(formula, data, **options):
    return auxtrans.fit(formula, data, method="adaptive", random_state=0, **options)


def test_adaptive_says_what_it_borrowed(tmp_path):
    data = planted(900, 0)
    res = adaptive("y ~ . | good + useless + harmful", data.assign(y=data.y.where(data.index < 90)))
    lines = {line.split()[0]: line for line in str(res.summary()).splitlines()}
    assert lines["good"].endswith("yes")
    assert lines["harmful"].endswith("no")
    assert res.borrowing["helpful"]
    assert f"Borrowed: {res.borrowing['share']:.0%}" in str(res.summary())
    res.save(tmp_path / "rule.json")
    assert str(auxtrans.load(tmp_path / "rule.json").summary()) == str(res.summary())


def test_shuffled_auxiliaries_are_seldom_called_helpful():
    said = []
    for seed in range(20):
        data = planted(120, seed, p=15)
        data["good"] = np.random.default_rng(seed).permutation(data["good"].to_numpy())
        said.append("helpful" in str(adaptive("y ~ . - harmful | good + useless", data).summary()))
    assert sum(said) <= 2


def test_the_index_gives_each_auxiliary_its_own_sign_and_scale():
    data = planted(200, 1)
    formula = "y ~ . - harmful | good + useless"
    changed = data.assign(good=np.exp(-data.good), useless=1000 * data.useless)
    one, other = (adaptive(formula, rows)._record.estimate for rows in (data, changed))
    assert_allclose(np.multiply(one.index_weights, [-1, 1]), other.index_weights, atol=1e-6)
    assert one.index_weights[0] > 3 * abs(one.index_weights[1])


def test_no_held_out_target_shapes_the_index():
    setup = adaptive("y ~ . - harmful | good + useless", planted(100, 1))._training.setup
    folds = np.arange(100) % 5
    sample = setup.sample
    values = np.where(folds == 0, 1 - sample.y, sample.y)[None]
    flipped = replace(sample, target=replace(sample.target, values=values))
    one, other = (build_index(s, np.arange(2), np.ones(2), folds) for s in (sample, flipped))
    assert_allclose(one.fold_values[0, folds != 0], other.fold_values[0, folds != 0], atol=1e-6)


def test_forward_selection_finds_a_sparse_truth_and_refits_it():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 200))
    y = 1 + x[:, [3, 50]] @ [1, -0.5] + 0.3 * rng.normal(size=300)
    (coef,), _ = select_forward(x, y[None], np.ones((1, 300)), np.array([7]), lambda: None)
    chosen = np.flatnonzero(coef)
    assert {3, 7, 50} <= set(chosen)
    assert len(chosen) <= 4
    assert_allclose(coef[chosen], Ridge(2).fit(x[:, chosen], y).coef_, atol=1e-8)


def test_adaptive_runs_without_auxiliaries():
    res = adaptive("y ~ . - good - useless - harmful", planted(150, 0))
    assert set(res.directions["outcomes"]) == {"target"}
    assert res.borrowing is None
    assert not res.w.to_numpy().any()


def test_a_short_rule_is_short_and_still_good():
    data = planted(200, 0, dense=True)
    test = planted(3000, 9, dense=True)
    formula = "y ~ . | good + useless + harmful"
    lasso = auxtrans.fit(formula, data, method="target_only", random_state=0)
    short = adaptive(formula, data, sparse=True)
    assert np.count_nonzero(short.params) < np.count_nonzero(lasso.params)
    assert short.evaluate(test)["auc"] > lasso.evaluate(test)["auc"] - 0.02
    card = adaptive(formula, data, max_terms=3, unpenalized="x39")
    assert np.count_nonzero(card.params) == 4
    assert card.params["x39"] != 0
    assert card.predict(data).mean() == pytest.approx(data.y.mean(), abs=0.02)
    with pytest.raises(auxtrans.OptionError, match="max_terms"):
        adaptive(formula, data, max_terms=1, unpenalized=["x1", "x2"])


def test_the_default_method_says_when_it_did_badly(tmp_path):
    def cautions(formula, targets):
        for seed in range(6):
            data = planted(800, seed)
            res = auxtrans.fit(
                formula, data.assign(y=data.y.where(data.index < targets)), random_state=seed
            )
            before = res.params
            yield "CAUTION" in str(res.summary())
            assert res.params.equals(before)
        res.save(tmp_path / "rule.json")
        assert str(auxtrans.load(tmp_path / "rule.json").summary()) == str(res.summary())

    assert sum(cautions("y ~ . - good | useless + harmful", 100)) >= 4
    assert sum(cautions("y ~ . - useless - harmful | good", 100)) <= 1


@pytest.mark.parametrize(
    ("name", "groups"),
    [("gain", None), ("gain in groups", "pair"), ("gain in hospitals", "hospital")],
)
def test_the_gain_and_its_interval_agree_with_sandwich(name, groups):
    options = {"method": "target_only", "lambda_cal": 0}
    patients = stroke_patients()
    new = patients[300:].assign(pair=np.arange(600) // 2)
    score = auxtrans.fit("poor ~ age + state", patients[:300], **options).predict(new, "linear")
    scores = np.array([score, logit(new["old"])])
    setup = auxtrans.fit("poor ~ age", new, groups=groups, **options)._training.setup
    judge = Judge(setup, [FittedDirection(np.zeros(1), 0.0, each) for each in scores])
    borrowed, alone = map(judge.mix, np.eye(2, dtype=bool))
    found = assess_borrowing(judge, borrowed, alone, scores, plausible=True)
    assert_allclose([found.gain, *found.interval, found.share], from_r(name), atol=2e-6)


@pytest.mark.parametrize("options", [{"method": "adaptive"}, {"select_aux": True}])
def test_a_scale_that_did_not_converge_is_reported(options, monkeypatch):
    monkeypatch.setattr(score_rescaling, "_MOST_STEPS", 1)
    with pytest.warns(auxtrans.ConvergenceWarning):
        res = auxtrans.fit("y ~ x0 + x1 | good", planted(100, 0), random_state=0, **options)
    assert not res.converged


def test_a_saved_gain_keeps_the_interval_of_its_few_groups(tmp_path):
    res = adaptive("poor ~ age + state | level", stroke_patients()[:300], groups="hospital")
    gain = reloaded(res, tmp_path).borrowing
    assert gain.equals(res.borrowing)
    assert (gain["upper"] - gain["gain"]) / gain["se"] == pytest.approx(2.4469, abs=1e-4)


def test_hospitals_that_differ_in_their_rates_do_not_shrink_the_rule():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=1200), "hospital": np.arange(1200) % 3})
    data["y"] = data["x"] + 2 * data["hospital"] + rng.normal(size=1200)
    res = adaptive("y ~ x", data, family="gaussian", groups="hospital")
    assert res.params["x"] == pytest.approx(1, abs=0.15)
    assert res.notes == ("The groups are few, so tuning used as few as 3 folds.",)
