import matplotlib.pyplot as plt
import numpy as np
import pytest
from clusters import local_client
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import FORMULA, make_patients, quick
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
