"""Fitting from sites' replies: against pooled rows, and with sites that differ or err."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from networks import FORMULA, hospital, network, replies
from numpy.testing import assert_allclose

import auxtrans
from auxtrans import sites
from auxtrans.storage.write_and_read_files import checksum


@pytest.fixture(scope="module")
def study():
    lead, others = network()
    plan = sites.plan(FORMULA, lead, random_state=0)
    return plan, lead, others, replies(plan, others)


def on_one_machine(lead, others, **options):
    """Give each site's outcomes columns of their own, and so their own cuts and intercepts."""
    outcomes = ("early", "score", "y")
    parts = [
        rows.rename(columns={name: f"{name}{k}" for name in outcomes})
        for k, rows in enumerate(others.values())
    ]
    names = [name for part in parts for name in part if name[:-1] in outcomes]
    formula = f"{FORMULA} + {' + '.join(names)}"
    return auxtrans.fit(formula, lead, source=pd.concat(parts), method="unsplit", **options)


@pytest.mark.parametrize(("columns", "most", "penalty"), [(5, 100, 0.01), (120, 25, 0.08)])
def test_rounds_converge_to_the_fit_on_pooled_rows(columns, most, penalty):
    lead, others = network(columns=columns)
    others["site 0"] = others["site 0"].drop(columns="early")
    others["site 1"].loc[:30, "score"] = np.nan
    others["site 2"] = hospital(200, 9, columns, target=True)
    plan = sites.plan(FORMULA, lead, min_count=1, lambda_pool=penalty, max_columns=most)
    for _ in range(5):
        plan = sites.refine(plan, lead, replies(plan, others, min_count=1))
    res = sites.fit(plan, lead, replies(plan, others, min_count=1), lambda_cal=0.05)
    pooled = on_one_machine(lead, others, lambda_pool=penalty, lambda_cal=0.05)
    assert (plan.round, plan.change < 1e-3) == (6, True)
    assert_allclose(res.w, pooled.w, atol=1e-4)
    assert_allclose(res.params, pooled.params, atol=1e-4)


def test_one_round_beats_the_lead_alone():
    test, gains = hospital(3000, 999, 15, target=True), []
    for seed in range(3):
        lead, others = network(columns=15, lead_rows=60, seed=seed)
        plan = sites.plan(FORMULA, lead, random_state=seed)
        fits = (
            sites.fit(plan, lead, replies(plan, others)),
            auxtrans.fit(FORMULA, lead, method="adaptive", random_state=seed),
        )
        gains.append(np.subtract(*(res.evaluate(test)["auc"] for res in fits)))
    assert np.mean(gains) > 0.005


def test_files_give_the_same_ordinary_results(study, tmp_path):
    plan, lead, others, answers = study
    plan.save(tmp_path / "plan.json")
    for name, rows in others.items():
        sites.reply(tmp_path / "plan.json", rows, name).save(tmp_path / f"{name}.json")
    res = sites.fit(str(tmp_path / "plan.json"), lead, tmp_path.glob("site*"))
    assert res.params.equals(sites.fit(plan, lead, answers[::-1]).params)
    assert res.sites["rows"].tolist() == [200] * 3
    assert (res.nobs, res.nobs_source) == (80, 600)
    assert res.predict(lead).mean() == pytest.approx((lead.y == "yes").mean(), abs=0.03)
    assert "site 2" in str(res.summary())
    res.save(tmp_path / "rule.json")
    assert str(auxtrans.load(tmp_path / "rule.json").summary()) == str(res.summary())
    res.report(tmp_path / "report.html")
    assert "other sites" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_first_plan_holds_no_outcome_so_validation_is_clean(study):
    plan, lead, others, answers = study
    outcomes = lead[["y", "early", "score"]].sample(frac=1, random_state=0).set_axis(lead.index)
    assert (
        sites.plan(FORMULA, lead.assign(**outcomes), random_state=0).identifier == plan.identifier
    )
    options = {"folds": 3, "repeats": 1, "n_jobs": 1}
    assert not sites.fit(plan, lead, answers).validate(**options).notes
    second = sites.refine(plan, lead, answers)
    found = sites.fit(second, lead, replies(second, others)).validate(**options)
    assert "too good" in found.notes[0]


def test_a_large_site_that_is_coded_backwards_is_shown_and_left_out(study):
    plan, lead, _, answers = study
    wrong = hospital(5000, 7).assign(early=lambda d: 1 - d.early, score=lambda d: -d.score)
    with pytest.warns(auxtrans.DataWarning, match="'early', 'score' at 'Leeds'"):
        res = sites.fit(plan, lead, [*answers, sites.reply(plan, wrong, "Leeds")])
    assert "LEFT OUT" in str(res.summary())
    assert res.sites["against"].map(len).tolist() == [2, 0, 0, 0]
    assert np.corrcoef(res.predict(lead), sites.fit(plan, lead, answers).predict(lead))[0, 1] > 0.99


def test_replies_that_do_not_belong_are_refused_by_name(study, tmp_path):
    plan, lead, others, answers = study
    other = sites.plan(FORMULA, lead, random_state=1)
    answers[0].save(damaged := tmp_path / "leeds.json")
    damaged.write_text(damaged.read_text().replace('"rows": 200', '"rows": 201'))
    cases = [
        (other, answers, "'site 0' answers another plan"),
        (sites.refine(plan, lead, answers), answers, "'site 0' answers round 1"),
        (
            plan,
            [*answers, sites.reply(plan, hospital(99, 5), "SITE 1")],
            "repeats that of 'site 1'",
        ),
        (plan, [*answers, sites.reply(plan, others["site 1"], "York")], "'York' repeats"),
        (plan, [damaged], "leeds.json is damaged"),
        (plan, [sites.reply(plan, lead, "me")], "the lead's own rows"),
        (plan, [], "at least one"),
    ]
    for asked, given, said in cases:
        with pytest.raises(auxtrans.AuxTransError, match=said):
            sites.fit(asked, lead, given)
    with pytest.raises(auxtrans.DataError, match="rows that the plan was written from"):
        sites.fit(plan, lead.drop(columns="x1"), answers)


def test_a_sites_mistakes_are_named_at_the_site(study):
    plan, rows = study[0], hospital(200, 5)
    errors = {
        "'x1'": rows.drop(columns="x1"),
        "'ward' has 1, 2, 3": rows.assign(ward=rows.ward.factorize()[0] + 1),
        "none of the plan's outcomes": rows.drop(columns=["early", "score"]),
        "cannot reply": rows[:12],
    }
    for said, data in errors.items():
        with pytest.raises(auxtrans.AuxTransError, match=said):
            sites.reply(plan, data, "Leeds")
    for name, values in {
        "x0": 100 * rows.x0,
        "x1": rows.x1 + 32,
        "x2": rows.x2.mask(rows.index < 8, 999),
        "smoker": rows.smoker + 1,
    }.items():
        with pytest.warns(auxtrans.DataWarning, match=f"'{name}'"):
            assert sites.reply(plan, rows.assign(**{name: values}), "Leeds").withheld["coding"] == (
                name,
            )


def test_new_levels_and_missing_values_are_told_to_the_site_alone(study, tmp_path):
    rows = hospital(200, 5)
    rows.loc[:2, "ward"], rows.loc[3:4, "x0"] = "secret", np.nan
    reply = sites.reply(study[0], rows, "Leeds")
    reply.save(tmp_path / "reply.json")
    assert reply.rows == 198
    assert "secret" in str(reply)
    assert "secret" not in (tmp_path / "reply.json").read_text()


def test_a_measurement_with_expressions_and_missing_values():
    lead, others = network()
    lead = lead.assign(y=lead.x0 * 30 + 10 * np.random.default_rng(0).normal(size=80))
    lead.loc[:3, "x1"], cut = np.nan, 0.5
    formula = "y ~ scale(x0) + x1 * ward + I(x2 > cut) | early + I(-score)"
    plan = sites.plan(
        formula, lead, family="gaussian", missing="impute", context={"cut": cut}, random_state=0
    )
    res = sites.fit(plan, lead, replies(plan, others), max_terms=3)
    assert res.params["scale(x0)"] == pytest.approx(30 * lead.x0.std(), rel=0.2)


@pytest.mark.parametrize("place", ["formula", "design"])
def test_a_plan_runs_no_code(study, place, tmp_path):
    _, lead, others, _ = study
    marker, file = tmp_path / "ran", tmp_path / "plan.json"
    sites.plan("y ~ I(x0 + 1) | early", lead).save(file)
    document, code = json.loads(file.read_text()), f"I(x0 + len(open({str(marker)!r}, 'w').name))"
    if place == "formula":
        document["plan"]["formula"] = f"y ~ {code} | early"
    else:
        document["plan"]["design"]["factors"][0]["expression"]["code"] = code
    file.write_text(json.dumps({**document, "sha256": checksum(document["plan"])}))
    with pytest.raises(auxtrans.StorageError):
        sites.fit(file, lead, replies(file, others))
    assert not marker.exists()
    with pytest.raises(auxtrans.StorageError, match="holds no code"):
        sites.plan("y ~ own(x0) | early", lead, context={"own": lambda x: x + 1})


@pytest.mark.parametrize("lead_has_auxiliaries", [True, False])
def test_sites_that_follow_other_covariates_lose_their_weight(lead_has_auxiliaries, tmp_path):
    test, changes = hospital(3000, 999, target=True), []
    for seed in range(4):
        lead, others = network(rows=1000, lead_rows=120, seed=seed)
        if not lead_has_auxiliaries:
            lead = lead.assign(early=np.nan, score=np.nan)
        moved = {"x0": "x3", "x1": "x4", "x3": "x0", "x4": "x1"}
        others = {name: rows.rename(columns=moved) for name, rows in others.items()}
        plan = sites.plan(FORMULA, lead, random_state=seed)
        with warnings.catch_warnings(record=True, action="always") as said:
            res = sites.fit(plan, lead, replies(plan, others))
            alone = auxtrans.fit(FORMULA, lead, method="adaptive", random_state=seed)
        changes.append(res.evaluate(test)["auc"] - alone.evaluate(test)["auc"])
    assert min(changes) > -0.01
    assert any("follow other covariates" in str(each.message) for each in said)
    res.save(tmp_path / "rule.json")
    assert "SITES GIVEN LESS WEIGHT" in str(auxtrans.load(tmp_path / "rule.json").summary())


def test_a_coefficient_that_one_of_the_leads_patients_fitted_is_rare(tmp_path):
    lead, others = network()
    lead["smoker"] = 1 * (lead.index == 0)
    plan = sites.plan(FORMULA, lead, random_state=0, lambda_pool=0.001)
    with pytest.warns(auxtrans.DisclosureWarning, match="the coefficient of 'smoker'"):
        sites.fit(plan, lead, replies(plan, others)).save(tmp_path / "rule.json")
