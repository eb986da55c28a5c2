"""An argument is used or refused, and what a user would naturally pass works."""

import joblib
import numpy as np
import pandas as pd
import pytest
from clusters import local_client
from networks import FORMULA as NETWORK_FORMULA
from networks import hospital
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from samples import FORMULA, make_outcomes, make_patients, quick

import auxtrans
from auxtrans import AuxTransWarning, OptionError, sites
from auxtrans.runtime import resolve_jobs

SHORT = {"folds": 3, "repeats": 1, "n_jobs": 1}
NEW = make_patients(200, seed=1)


@pytest.fixture(scope="module")
def res():
    return quick(make_patients())


@pytest.fixture(scope="module")
def counts():
    data = make_outcomes("poisson").set_axis(range(1000, 1150))
    data.loc[[1003, 1050], "x0"] = np.nan
    options = {"family": "poisson", "method": "target_only", "lambda_cal": 0.01}
    return data, auxtrans.fit("y ~ x0 + x1", data, offset="known", **options)


def rates(res, data):
    return np.exp(res.params["Intercept"] + data[["x0", "x1"]] @ res.params.iloc[1:])


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        (0, lambda d: 0),
        (np.float64(0.5), lambda d: 0.5),
        (np.array(-0.25), lambda d: -0.25),
        ("2 * known", lambda d: 2 * d.known),
        ("known", lambda d: d.known),
        (lambda d: (d.known / 2).iloc[::-1], lambda d: d.known / 2),
        (lambda d: list(d.known / 2), lambda d: d.known / 2),
    ],
)
def test_an_offset_is_used_with_data_and_without(counts, given, meant):
    data, res = counts
    offset = given(data) if callable(given) else given
    expected = rates(res, data) * np.exp(meant(data))
    assert_allclose(res.predict(data, offset=offset), expected)
    assert_allclose(res.predict(offset=offset), expected.dropna())
    assert_allclose(
        res.predict(which="terms", offset=offset).sum(axis=1), np.log(expected.dropna())
    )


def test_an_offset_may_cover_only_the_training_rows_that_were_used(counts):
    data, res = counts
    offset = np.linspace(-0.5, 0.5, res.nobs)
    assert_allclose(res.predict(offset=offset), rates(res, data).dropna() * np.exp(offset))


def test_one_offset_for_all_rows_moves_the_intercept_of_a_fit(patients):
    moved = quick(patients, method="target_only", lambda_pool=None, offset=0.7).params
    plain = quick(patients, method="target_only", lambda_pool=None).params
    assert_allclose(moved + 0.7 * (moved.index == "Intercept"), plain, atol=1e-6)


def test_an_offset_is_refused_by_a_rule_without_one(res):
    with pytest.raises(OptionError, match="fitted without an offset"):
        res.predict(offset=0)


@pytest.mark.parametrize("name", ["endog", "weights", "offset"])
def test_what_describes_new_rows_is_refused_without_them(res, name):
    for call in (res.evaluate, res.plot_roc, res.plot_calibration, res.validate):
        with pytest.raises(OptionError, match=f"'{name}' is for new data"):
            call(None, **{name: np.ones(160)})


def test_a_plot_refuses_an_unknown_argument(res):
    with pytest.raises(OptionError, match="Did you mean 'weights'"):
        res.plot_roc(NEW, weight="age")


def test_weights_and_groups_may_be_expressions_or_lists(patients):
    data = patients.assign(chance=np.linspace(0.2, 0.9, 160), bed=np.arange(160) % 9)
    formula = "failed ~ . - site | pain + sleep"
    named = auxtrans.fit(
        formula, data, weights="1 / chance", groups=["site", "bed"], random_state=0
    )
    given = auxtrans.fit(
        formula,
        patients,
        weights=1 / data.chance,
        groups=data.site + data.bed.astype(str),
        random_state=0,
    )
    assert_series_equal(named.params, given.params)
    assert_series_equal(
        named.evaluate(NEW, weights="1 / age"), named.evaluate(NEW, weights=1 / NEW.age)
    )


def test_thresholds_of_0_and_1_flag_everyone_and_no_one(res):
    found, rate = res.validate(NEW), NEW.failed.mean()
    table = found.thresholds([0, 1], intervals=True)
    assert table[["sensitivity", "specificity", "flagged"]].to_numpy().tolist() == [
        [1, 0, 1],
        [0, 1, 0],
    ]
    assert_allclose(found.net_benefit(0, intervals=True).iloc[0, :2], rate)
    assert found.plot_net_benefit(np.arange(0, 0.5, 0.1)).lines
    assert res.predict(NEW, "class", threshold=0).all()
    assert not res.predict(NEW, "class", threshold=1).any()
    assert not res.pred_table(0)[:, 0].any()
    with pytest.raises(OptionError, match="thresholds below 1"):
        found.net_benefit([0.5, 1])


CUT_OFF = 65


@pytest.mark.parametrize(
    ("by", "labels", "name"),
    [
        ("age >= 65", lambda d: d.age >= 65, "age >= 65"),
        ("I(age >= CUT_OFF)", lambda d: d.age >= 65, "I(age >= CUT_OFF)"),
        ("pd.qcut(age, 3, labels=False)", lambda d: pd.qcut(d.age, 3, labels=False), None),
        (["site"], lambda d: d.site, "site"),
        (["site", "smoker"], lambda d: d.site + ", " + d.smoker.astype(str), "site, smoker"),
        (("site", "age > 65"), lambda d: d.site + ", " + (d.age > 65).astype(str), None),
        (lambda d: [d.site, d.smoker], lambda d: d.site + ", " + d.smoker.astype(str), None),
        (lambda d: d[["site", "smoker"]], lambda d: d.site + ", " + d.smoker.astype(str), None),
        (lambda d: list(d.site), lambda d: d.site, "subgroup"),
    ],
)
@pytest.mark.parametrize("new", [True, False])
def test_by_takes_lists_and_expressions(res, by, labels, name, new):
    data, options = (NEW, {"data": NEW}) if new else (make_patients(), SHORT)
    found = res.validate(by=by(data) if callable(by) else by, **options).table()
    expected = res.validate(by=labels(data).to_numpy(), **options).table()
    assert_frame_equal(found, expected, check_names=False, check_index_type=False)
    assert name in (None, found.index.names[0])


def test_leave_out_takes_a_list_and_an_expression(res):
    assert (
        "each site, smoker in turn (6 in all)"
        in res.validate(leave_out=["site", "smoker"], n_jobs=1).description
    )
    assert "(2 in all)" in res.validate(leave_out="age > 65", n_jobs=1).description


def test_a_mistake_in_by_is_named(res):
    with pytest.raises(auxtrans.DataError, match="Did you mean 'site'"):
        res.validate(NEW, by=["sight", "smoker"])
    with pytest.raises(auxtrans.FormulaError, match=r"by='agee > 3' cannot be read.*'age'"):
        res.validate(NEW, by="agee > 3")


def test_an_update_inherits_the_seed_of_the_fit(tmp_path):
    res = quick(make_patients(), random_state=7)
    res.save(tmp_path / "rule.json")
    expected = res.update(NEW, "coefficients", random_state=7)
    for each in (res, auxtrans.load(tmp_path / "rule.json")):
        assert_series_equal(each.update(NEW, "coefficients").params, expected.params)
        assert each.update(NEW).random_state == 7
    assert res.update(NEW, random_state=3).random_state == 3


def test_cross_validation_can_leave_out_unseen_levels(patients):
    res = quick(patients.assign(site=patients.site.mask(patients.index == 0, "annex")))
    assert 0 in res.validate(**SHORT).predictions.index
    found = res.validate(unseen="missing", **SHORT)
    assert 0 not in found.predictions.index
    assert "they were left out" in found.notes[0]
    with pytest.raises(OptionError, match="unseen must be one of"):
        res.validate(unseen="drop")


def test_an_argument_that_can_do_nothing_is_named(res, patients, tmp_path):
    lead, site = hospital(80, 0, target=True), hospital(100, 1)
    plan = sites.plan(NETWORK_FORMULA, lead)
    site.to_csv(tmp_path / "site.csv", index=False)
    rule = auxtrans.treatment_rule("sleep ~ age", patients, "smoker")
    calls = {
        "folds and repeats": lambda: res.validate(leave_out="site", folds=4, repeats=2, n_jobs=1),
        "client": lambda: res.validate(NEW, client=object()),
        "random_state and n_jobs": lambda: res.validate(NEW, random_state=1, n_jobs=2),
        "alpha": lambda: res.validate(NEW).thresholds(0.2, alpha=0.1),
        "max_terms": lambda: res.validate(**SHORT).plot_stability("patients", 5),
        "orient": lambda: quick(patients, method="target_only", lambda_pool=None, orient=False),
        "cv and lambda_rule": lambda: quick(patients, cv=5, lambda_rule="1se"),
        "sheet": lambda: sites.reply(plan, tmp_path / "site.csv", "York", sheet="2024"),
        "encoding": lambda: sites.reply(plan, site, "York", encoding="cp1252"),
        "folds": lambda: rule.validate(NEW, folds=4),
    }
    for names, call in calls.items():
        with pytest.warns(AuxTransWarning, match=f"^{names} had no effect"):
            call()
    with pytest.raises(OptionError, match="n_jobs"):
        res.validate(NEW, n_jobs="all")


def test_a_cluster_of_one_thread_does_the_work(res, patients):
    rule = auxtrans.treatment_rule("sleep ~ age", patients, "smoker", random_state=0)
    calls = [
        (3, lambda **how: res.validate(folds=3, repeats=1, **how).predictions),
        (2, lambda **how: rule.validate(folds=2, repeats=1, **how).predictions),
        (2, lambda **how: auxtrans.compare(FORMULA, patients, "unsplit", 2, 0.3, 0, **how).scores),
    ]
    with local_client(workers=1) as client:

        def executed():
            return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

        for tasks, call in calls:
            for options in ({}, {"n_jobs": 1}, {"n_jobs": 2}):
                before = executed()
                assert_frame_equal(call(client=client, **options), call(n_jobs=1))
                assert executed() - before == tasks


def test_the_default_thread_count_keeps_to_a_containers_quota(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 7)
    assert [resolve_jobs(each) for each in (None, -1, -2, -99, 9)] == [7, 7, 6, 1, 9]
