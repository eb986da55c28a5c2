"""What may leave a site, and the lead."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from networks import FORMULA, hospital, network, replies
from numpy.testing import assert_allclose

import auxtrans
from auxtrans import sites


def with_flags(rows, **members):
    return rows.assign(**{name: 1 * rows.index.isin(at) for name, at in members.items()})


def sent(rows, **options):
    lead = hospital(120, 0, target=True)
    extra = {
        name: np.random.default_rng(k).integers(2, size=120)
        for k, name in enumerate(rows.columns.difference(lead.columns))
    }
    plan = sites.plan(FORMULA, lead.assign(**extra), random_state=0)
    reply = sites.reply(plan, rows, "Leeds", **options)
    return reply, [plan.covariates.names[k] for k in reply.figures.columns]


def test_rare_patients_columns_leave_no_trace():
    rows = hospital(200, 1)
    contents = [sent(with_flags(rows, rare=at))[0]._content() for at in ([], [3], [7, 8, 9, 10])]
    assert contents[0] == contents[1] == contents[2]
    assert "rare" in sent(with_flags(rows, rare=range(5)))[1]


def test_a_rare_level_cannot_be_found_by_subtraction():
    rows = hospital(200, 1)
    rows["ward"] = np.where(rows.index < 80, "north", "süd")
    changed = rows.assign(ward=rows.ward.mask(rows.index > 197, "east"))  # the reference level
    assert sent(changed)[0]._content() == sent(rows)[0]._content()


def test_a_rare_pair_is_not_shown():
    entries = []
    for overlap in (0, 1, 4, 9):
        reply, names = sent(
            with_flags(hospital(200, 1), a=range(30), b=range(30 - overlap, 60 - overlap))
        )
        entries.append(reply.figures.hessian[names.index("a"), names.index("b")])
    assert_allclose(entries[:3], entries[0])
    assert entries[3] > entries[0] + 1


def test_few_events_among_a_flags_patients_are_not_shown():
    rows, entries = hospital(200, 1).assign(early=lambda d: 1 * (d.index < 60)), []
    for events in (0, 1, 4, 9):
        reply, names = sent(with_flags(rows, a=range(60 - events, 80 - events)))
        entries.append(reply.figures.association[1, names.index("a")])
    assert_allclose(entries, [*[2.25 - 6] * 3, 9 - 6], atol=0.01)


def test_few_events_in_a_reference_level_are_not_shown():
    rows, implied = hospital(210, 1).assign(ward=np.repeat(["east", "north", "süd"], 70)), []
    for events in (0, 1, 4, 9):
        reply, names = sent(
            with_flags(rows, early=[*range(events), *range(70, 100 - events), *range(140, 170)])
        )
        levels = [k for k, name in enumerate(names) if name.startswith("ward")]
        implied.append(60 - (reply.figures.association[1] + 60 * reply.figures.mean)[levels].sum())
    assert_allclose(implied, [2.25, 2.25, 2.25, 9], atol=0.01)


def test_columns_and_outcomes_that_single_out_a_few_are_withheld():
    rows = with_flags(hospital(200, 1), a=range(50), b=range(52))
    rows["x4"] = rows.x2 + rows.x3 + (rows.index == 9)
    rows["score"] = rows.early.mask(rows.index == 5, 1 - rows.early)
    reply, names = sent(rows)
    assert set(reply.withheld["alike"]) == {"b", "x4"}
    assert reply.withheld["few"] == ("score",)
    assert not {"b", "x4"} & set(names)
    rows.loc[0, "x1"] = 500
    with pytest.warns(auxtrans.DataWarning, match="'x1'"):
        assert "x1" not in sent(rows)[1]
    rows["x1"] = rows.x1.mask(rows.index == 0, 400) / 10
    assert "x1" in sent(rows)[0].withheld["few"]


def test_a_rare_outcome_is_withheld():
    reply, _ = sent(with_flags(hospital(200, 1), early=range(4)))
    assert reply.outcomes == ("score",)
    assert not reply.figures.association[1].any()


def test_the_higher_limit_holds():
    lead, rows = hospital(200, 0, target=True), hospital(200, 1)
    lax, strict = (sites.plan(FORMULA, lead, min_count=least) for least in (1, 20))
    assert sites.reply(lax, rows, "Leeds").min_count == 5
    assert sites.reply(strict, rows, "Leeds", min_count=1).min_count == 20
    assert sites.reply(lax, rows, "Leeds", min_count=11).min_count == 11


def test_a_small_site_sends_a_third_as_many_columns_as_rows():
    plan = sites.plan(FORMULA, hospital(80, 0, 40, target=True))
    assert len(sites.reply(plan, hospital(90, 1, 40), "Leeds").figures.columns) == 30
    assert len(sites.reply(plan, hospital(45, 1, 40), "Leeds").figures.columns) <= 15


def test_thousands_of_covariates_fit_in_a_small_reply(tmp_path):
    lead, others = network(2, columns=2500)
    plan = sites.plan(FORMULA, lead, random_state=0)
    answers = replies(plan, others)
    answers[0].save(tmp_path / "reply.json")
    assert (tmp_path / "reply.json").stat().st_size < 1e6
    assert len(answers[0].figures.hessian) == 66
    assert "x0" in sites.fit(plan, lead, answers).params.abs().nlargest(3)


def test_the_plan_protects_the_leads_patients(tmp_path):
    lead, others = network()
    lead.loc[:1, "ward"] = "secret"
    lead["dose"] = 987.6 * (lead.index == 0)
    formula = "y ~ x0 + dose + ward * x1 + I(ward == 'east'):x2 | early"
    plan = sites.plan(formula, lead)
    answers = replies(plan, {name: rows.assign(dose=0) for name, rows in others.items()})
    for each in (plan, sites.refine(plan, lead, answers, lambda_pool=1e-4)):
        each.save(tmp_path / "plan.json")
        text = (tmp_path / "plan.json").read_text()
        assert "secret" not in text
        content = json.loads(text)["plan"]
        few = {
            k
            for k, name in enumerate(content["design"]["names"])
            if name == "dose" or "rare" in name
        }
        assert len(few) == 3
        assert not few & {*content["w"]["at"], *content["centre"]["at"]}
    for term in ("bs(x0, df=4)", "scale(dose)", "I(x0 - x0.max())"):
        with pytest.raises(auxtrans.DataError, match="The plan would hold"):
            sites.plan(f"y ~ {term} | early", lead)
    stated = sites.plan("y ~ bs(x0, df=3, lower_bound=-9, upper_bound=9) | early", lead)
    assert len(stated.w) == 3


def test_an_extreme_value_leaves_no_trace_in_a_plan():
    lead = hospital(120, 0, target=True)
    highest = lead.x0 == lead.x0.max()
    plans = [
        sites.plan(FORMULA, lead.assign(x0=lead.x0.mask(highest, value)), random_state=0)
        for value in (700, 48000)
    ]
    assert plans[0].identifier == plans[1].identifier


def test_a_few_missing_outcomes_leave_no_trace():
    rows = hospital(200, 1)
    lacking = rows.index.isin(rows.index[rows.early == 1][:3])
    blank, _ = sent(rows.assign(early=rows.early.mask(lacking)))
    filled, _ = sent(rows.assign(early=rows.early.mask(lacking, round(rows.early.mean()))))
    assert blank._content() == filled._content()
    assert "in 3 rows it was set to its middle level" in " ".join(blank.notes)


def test_a_rare_third_value_leaves_no_trace():
    lead, rows = hospital(120, 0, target=True), hospital(200, 1)
    plan = sites.plan(FORMULA, lead.assign(strokes=lead.index % 3), random_state=0)
    counts = 1 * (rows.index < 60)
    replies = [
        sites.reply(plan, rows.assign(strokes=counts + (rows.index < k)), "A") for k in (0, 3)
    ]
    assert replies[0]._content() == replies[1]._content()


def test_where_no_group_is_small_the_figures_are_the_plain_sums():
    rows = hospital(600, 1)
    reply, names = sent(rows)
    x = pd.get_dummies(rows, dtype=float).rename(columns=lambda c: re.sub("_(.*)", r"[T.\1]", c))
    x = x[names] - x[names].mean()
    quartile = pd.qcut(rows.score, 4, labels=False)
    information = 600 * (rows.early.var(ddof=0) + sum((quartile > k).var(ddof=0) for k in range(3)))
    assert reply.figures.replaced == 0
    assert_allclose(reply.figures.association[1:], [rows.early @ x, quartile @ x], atol=1e-8)
    assert_allclose(reply.figures.hessian, information * x.cov(ddof=0), atol=1e-6)


def test_the_limit_counts_patients():
    rows = with_flags(hospital(200, 1), rare=range(3)).rename_axis("who").reset_index()
    twice = pd.concat([rows, rows.assign(x0=rows.x0 + 0.1)], ignore_index=True)
    plan = sites.plan(FORMULA, with_flags(hospital(120, 0, target=True), rare=range(50)))
    assert "few" not in sites.reply(plan, twice, "Leeds").withheld
    assert sites.reply(plan, twice, "Leeds", id="who").withheld["few"] == ("rare",)
    copies = {
        "have the same covariates": pd.concat([rows, rows[:3]]).assign(who=range(203)),
        "have the same 'Patient ID'": twice.rename(columns={"who": "Patient ID"}),
    }
    for said, data in copies.items():
        with pytest.warns(auxtrans.DataWarning, match=f"{said}.*may be of 200 patients"):
            assert sites.reply(plan, data, "Leeds").withheld["few"] == ("rare",)
    for said, name in {"no column 'Who'": "Who", "'score' is empty in 1 row": "score"}.items():
        with pytest.raises(auxtrans.DataError, match=said):
            sites.reply(plan, rows.assign(score=rows.score[1:]), "Leeds", id=name)


def test_patients_who_agree_by_chance_are_not_taken_for_copies():
    lead, rows = (
        each.assign(x0=(70 + 10 * each.x0).round(), x1=(5 * each.x1).round())
        for each in (hospital(120, 0, target=True), hospital(3000, 1))
    )
    assert rows.duplicated(["x0", "x1", "ward"]).sum() > 500
    lead, rows = (each.join(pd.get_dummies(each.index % 30, "at")) for each in (lead, rows[:-7]))
    dummies = " + ".join(lead.filter(like="at_"))
    for terms in ("x0 + x1 + ward", "smoker + ward", dummies):
        formula = f"y ~ {terms} | early"
        plan = sites.plan(formula, lead)
        assert sites.reply(plan, rows.filter(plan.columns), "Leeds").rows == 2993


def test_a_measurement_that_nearly_repeats_another_is_withheld_outside_the_working_set():
    lead, rows = hospital(120, 0, 20, target=True), hospital(200, 1, 20)
    plan = sites.plan(FORMULA, lead, random_state=0, max_columns=3)
    first, second = [f"x{k}" for k in range(20) if k not in plan.working][:2]
    rows[second] = 0.5 - 0.9 * rows[first] + (rows.index == 7)
    assert sites.reply(plan, rows, "Leeds").withheld == {"alike": (second,)}


@pytest.mark.parametrize(("centre", "share"), [(0, 0), (0.5, 0), (0, 0.5), (0.5, 0.54)])
def test_a_ready_made_product_is_guarded_like_an_interaction(centre, share):
    def prepared(rows):
        return rows.assign(product=(rows.x0 - centre) * (rows.smoker - share))

    rows = prepared(hospital(300, 1))
    events = rows.index[(rows.smoker == 0) & (rows.early == 1)]
    rows.loc[events[1:], "early"] = 0
    plan = sites.plan("y ~ x0 + smoker + product | early", prepared(hospital(120, 0, target=True)))
    reply = sites.reply(plan, rows.assign(who=rows.index), "Leeds", id="who")
    association = reply.figures.association[1]
    truth = (rows.early - rows.early.mean()) @ rows[["x0", "smoker", "product"]]
    assert np.isclose(association, truth).tolist() == [True, False, False]


@pytest.mark.parametrize("values", [[12.9, 137.3], [137.3, *[0] * 100], [12.9, 137.3, 55.5]])
def test_a_few_values_of_an_auxiliary_leave_no_trace_in_a_plan(values):
    lead = hospital(120, 0, target=True)
    plans = [
        sites.plan(FORMULA, lead.assign(score=pd.Series(values) * factor), random_state=0)
        for factor in (1, 3)
    ]
    assert plans[0].identifier == plans[1].identifier


def test_a_tiny_site_gives_up_outcomes_before_it_gives_up_replying():
    def with_more(rows):
        return rows.assign(a=rows.x3 + rows.x4, b=rows.x4 * rows.x3, c=np.sin(9 * rows.x3))

    plan = sites.plan(
        "y ~ x0 + x1 + x2 + smoker | score + a + b + c", with_more(hospital(120, 0, target=True))
    )
    replies = [sites.reply(plan, with_more(hospital(18, seed)), "Leeds") for seed in range(1, 9)]
    assert all(len(reply.figures.columns) for reply in replies)
    assert all(set("abc") - set(reply.outcomes) <= set(reply.withheld["few"]) for reply in replies)
