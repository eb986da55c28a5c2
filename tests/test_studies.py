import matplotlib.pyplot as plt
import numpy as np
import pytest
from clusters import local_client
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import FORMULA, make_outcomes, make_patients, quick
from scipy import stats

import auxtrans
from auxtrans.studies import study as study_module

SMALL = {
    "methods": ["crossfit", "target_only"],
    "repetitions": 2,
    "designs": 2,
    "sizes": 150,
    "alphas": [0, 0.3],
    "p": 20,
    "random_state": 1,
}


@pytest.fixture(scope="module")
def comparison():
    return auxtrans.compare(FORMULA, make_patients(), splits=6, random_state=0, n_jobs=1)


@pytest.fixture(scope="module")
def study():
    return auxtrans.run_study(**SMALL, n_jobs=1)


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


def test_scenario_one():
    drawn = auxtrans.simulate("I", "II", 50, 1.0, p=16, random_state=0)
    assert list(drawn.beta[:15]) == [1, -1, 1, -1, 0, 0, 0, 0, 0.5, -0.5, 2, -2, 0.5, 0.5, 0]
    test = drawn.test
    assert_allclose(test[["Y0", "Y1", "x4", "x8"]].mean(), [0.75, 0.25, 0.5, 0.5], atol=0.015)
    assert_allclose(test[["x1", "x2", "x3"]].corr().iloc[0], [1, 0.5, 0.25], atol=0.03)
    independent = auxtrans.simulate(1, 1, 50, 1.0, p=16, random_state=0).test.corr()
    assert independent.loc["Y0", "x2"] < -0.1 < 0.1 < independent.loc["Y1", "x2"]


def test_scenario_two():
    drawn = auxtrans.simulate(2, 1, 500, 0, p=10, random_state=0)
    assert drawn.data["Y0"].count() == 100
    risk = stats.norm.cdf(drawn.test[drawn.beta.index] @ drawn.beta)
    expected = [stats.binom.sf(cut, 8, risk).mean() for cut in (0, 1, 3, 5, 7)]
    assert_allclose(drawn.test.filter(like="Y").mean(), expected, atol=0.01)
    pulled = auxtrans.simulate(2, 1, 500, 1, p=10, random_state=0).test
    assert pulled["Y1"].all()
    assert not pulled["Y4"].any()


def test_a_study_scores_what_a_user_would_get(study):
    row = study.scores.iloc[0]
    seed = int(np.random.SeedSequence([1, 1, 2, 150, 0, 0]).generate_state(1)[0])
    drawn = auxtrans.simulate(1, 2, 150, 0, p=20, random_state=seed)
    res = auxtrans.fit(drawn.formula, drawn.data, random_state=seed)
    assert row["accuracy"] == (res.predict(drawn.test, "class") == drawn.test["Y0"]).mean()
    tau = stats.kendalltau(
        drawn.test[drawn.beta.index] @ drawn.beta, res.predict(drawn.test, "linear")
    )
    assert row["rank_correlation"] == pytest.approx(tau.statistic)
    cell = study.scores.query("scenario == 1 and alpha == 0 and method == 'crossfit'")["accuracy"]
    assert_allclose(study.table().iloc[0][["accuracy", "accuracy_se"]], [cell.mean(), cell.sem()])
    assert study.plot(2).shape == (2, 1)
    ax = plt.subplots()[1]
    assert study.plot(ax=ax) is ax
    plt.close("all")


def test_an_interrupted_study_resumes(study, tmp_path, monkeypatch):
    run, calls = study_module._run_task, []

    def interrupted(task):
        calls.append(task)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return run(task)

    monkeypatch.setattr(study_module, "_run_task", interrupted)
    with pytest.raises(KeyboardInterrupt):
        auxtrans.run_study(**SMALL, checkpoint=tmp_path, n_jobs=1)
    resumed = auxtrans.run_study(**{**SMALL, "random_state": None}, checkpoint=tmp_path, n_jobs=1)
    assert len(calls) == 4 + 5
    assert_frame_equal(resumed.scores, study.scores, check_exact=True)
    auxtrans.run_study(**SMALL, checkpoint=tmp_path, n_jobs=1, cv=3)
    assert len(calls) == 9 + 8  # other options are another study


def test_processes_and_a_dask_cluster_match_a_serial_run(study, comparison):
    res = quick(make_patients())
    serial = res.validate(repeats=1, n_jobs=1).predictions

    def same(**where):
        assert_frame_equal(
            auxtrans.run_study(**SMALL, **where).scores, study.scores, check_exact=True
        )
        found = auxtrans.compare(FORMULA, make_patients(), splits=6, random_state=0, **where)
        assert_frame_equal(found.scores, comparison.scores, check_exact=True)
        assert_frame_equal(res.validate(repeats=1, **where).predictions, serial, check_exact=True)

    same(n_jobs=2)
    with local_client(workers=2) as client:
        same(client=client)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
