"""Comparing methods on the user's data."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import FORMULA, make_outcomes, make_patients
from scipy import stats

import auxtrans


@pytest.fixture(scope="module")
def comparison():
    return auxtrans.compare(FORMULA, make_patients(), splits=6, random_state=0, n_jobs=1)


@pytest.fixture
def seen(monkeypatch):
    """Each fit's results and test rows."""
    calls, evaluate = [], auxtrans.AuxTransferResults.evaluate

    def spy(res, data, *args, **options):
        calls.append((res, data))
        return evaluate(res, data, *args, **options)

    monkeypatch.setattr(auxtrans.AuxTransferResults, "evaluate", spy)
    return calls


def test_the_table_has_the_papers_error_and_the_corrected_interval(comparison):
    assert list(comparison.scores.columns) == [
        "method",
        "split",
        "accuracy",
        "auc",
        "log_loss",
        "brier",
    ]
    auc = comparison.scores.pivot(index="split", columns="method", values="auc")
    gain, row = auc["crossfit"] - auc["target_only"], comparison.table().loc[("auc", "crossfit")]
    assert auc.shape == (6, 7)
    assert row["se"] == pytest.approx(stats.sem(auc["crossfit"]))
    limits = stats.t.interval(0.95, 5, gain.mean(), np.sqrt((1 / 6 + 48 / 112) * gain.var()))
    assert_allclose(row[["lower", "upper"]], limits)
    assert "Nadeau and Bengio" in str(comparison)
    assert_allclose(comparison.plot().containers[0][0].get_xdata().astype(float)[0], gain.mean())
    plt.close("all")


def test_each_method_is_set_beside_itself_without_auxiliaries(comparison):
    auc = comparison.scores.pivot(index="split", columns="method", values="auc")
    gain, row = (
        auc["adaptive"] - auc["adaptive, no auxiliaries"],
        comparison.gain().loc["auc", "adaptive"],
    )
    limits = stats.t.interval(0.95, 5, gain.mean(), np.sqrt((1 / 6 + 48 / 112) * gain.var()))
    assert_allclose(row[["difference", "lower", "upper"]], [gain.mean(), *limits])
    assert comparison.gain().loc[("auc", "pooled"), "without"] == pytest.approx(
        auc["target_only"].mean()
    )
    assert " ".join(str(comparison).split()).endswith(comparison.verdict())
    assert f"AUC of adaptive by {gain.mean():+.3f}" in comparison.verdict()
    assert list(comparison.table().index.unique(0)) == ["auc", "log_loss", "brier", "accuracy"]
    assert f"({stats.sem(auc['pooled']):.3f})" in str(comparison.summary(paper=True))


def test_a_twin_has_the_methods_options_and_none_of_the_source(patients, seen):
    methods = {"net": {"method": "unsplit", "l1_ratio": 0.5}, "adaptive": {}}
    source = make_patients(seed=1).drop(columns="failed")
    auxtrans.compare(FORMULA, patients, methods, splits=1, source=source, n_jobs=1)
    for (res, test), options in zip(
        seen[3:], [{"method": "target_only", "l1_ratio": 0.5}, {"method": "adaptive"}], strict=True
    ):
        alone = auxtrans.fit(
            "failed ~ . - pain - sleep",
            patients.drop(test.index),
            random_state=res.random_state,
            **options,
        )
        assert_allclose(res.params, alone.params, atol=1e-9)


@pytest.mark.parametrize(
    ("good", "verdict"), [(True, "The auxiliaries helped"), (False, "The auxiliaries did harm")]
)
def test_the_verdict(good, verdict):
    drawn = auxtrans.simulate(2, 2, 600, 0, p=400, random_state=0).data
    data = (
        drawn
        if good
        else drawn.assign(
            Y0=drawn.Y1, **{f"Y{j}": drawn.x50 + drawn[f"x{50 + j}"] for j in range(1, 5)}
        )
    )
    found = auxtrans.compare(
        "Y0 ~ . | Y1 + Y2 + Y3 + Y4",
        data[: 600 if good else 200],
        "pooled",
        splits=12,
        random_state=0,
        n_jobs=1,
    )
    assert found.verdict().startswith(verdict)


@pytest.mark.parametrize(("family", "lead"), [("gaussian", "mse"), ("poisson", "deviance")])
def test_compare_follows_the_family(family, lead, seen):
    found = auxtrans.compare(
        "y ~ . | a + b", make_outcomes(family), splits=2, family=family, offset="known", n_jobs=1
    )
    res, test = seen[0]
    assert found.scores[lead][0] == pytest.approx(res.evaluate(test)[lead])
    assert ("pooled" in set(found.scores["method"])) == (family == "gaussian")
    assert "mean " in found.verdict()
    plt.close(found.plot().figure)


def test_everything_is_learned_on_the_training_part(patients, seen):
    patients.loc[::6, "bmi"] = np.nan
    formula = "failed ~ scale(age) + bmi | pain + I(sleep > sleep.median())"
    auxtrans.compare(
        formula, patients, ["unsplit"], splits=1, missing="impute", random_state=0, n_jobs=1
    )
    res, test = seen[0]
    alone = auxtrans.fit(
        formula,
        patients.drop(test.index),
        method="unsplit",
        missing="impute",
        random_state=res.random_state,
    )
    assert len(test) == 48
    assert_allclose(res.predict(test), alone.predict(test))


def test_a_tested_group_is_not_trained_on_even_in_the_source(patients, seen):
    patients["who"] = np.arange(160) // 2
    source = patients.drop(columns="failed")
    auxtrans.compare(FORMULA, patients, ["pooled"], splits=1, groups="who", source=source, n_jobs=1)
    res, test = seen[0]
    assert (test["who"].value_counts() == 2).all()
    assert res.nobs == res.nobs_source == 160 - len(test)


def test_a_shuffled_target_stays_at_chance():
    means = []
    for seed in range(12):
        data = auxtrans.simulate(1, 1, 150, 0, p=60, random_state=seed).data
        data["Y0"] = np.random.default_rng(seed).permutation(data["Y0"])
        found = auxtrans.compare(
            "Y0 ~ . | Y1 + twin",
            data.assign(twin=data["Y0"]),
            ["crossfit"],
            splits=2,
            random_state=seed,
            n_jobs=1,
        )
        means.append(found.scores["auc"].mean())
    assert np.mean(means) == pytest.approx(0.5, abs=0.04)


def test_a_failed_split_is_reported(patients):
    patients["failed"] = patients.pain.rank(method="first") > 156
    with pytest.warns(auxtrans.AuxTransWarning, match="2 of 4 fits failed"):
        found = auxtrans.compare(
            FORMULA, patients, ["crossfit"], splits=2, random_state=0, n_jobs=1
        )
    assert found.scores["auc"].isna().tolist() == [True, False] * 2
    assert "too few events" in found.failures["error"][0]
    assert "FAILED: crossfit on 2 splits" in str(found)


def test_methods_may_be_labelled_and_bad_options_fail_at_once(patients):
    found = auxtrans.compare(
        FORMULA, patients, {"twice": {"repeats": 2}}, splits=2, lambda_pool=0.1, n_jobs=1
    )
    assert list(found.scores["method"].unique()) == ["twice", "target_only"]
    for options in (
        {"methods": ["crosfit"]},
        {"test_size": 30},
        {"methods": "crossfit", "sparse": True},
        {"unpenalized": "agee"},
    ):
        with pytest.raises(auxtrans.OptionError):
            auxtrans.compare(FORMULA, patients, **options)
