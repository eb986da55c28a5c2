"""What may leave a site, and the lead."""

import itertools
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import FORMULA, hospital, network, replies
from numpy.testing import assert_allclose

import auxtrans
from auxtrans import sites
from auxtrans.sites.disclosure_limits import guarded_products, well_supported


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
    assert_allclose(entries, [2 - 6, 2 - 6, 2 - 6, 9 - 6])


def test_few_events_in_a_reference_level_are_not_shown():
    rows, implied = hospital(210, 1).assign(ward=np.repeat(["east", "north", "süd"], 70)), []
    for events in (0, 1, 4, 9):
        reply, names = sent(
            with_flags(rows, early=[*range(events), *range(70, 100 - events), *range(140, 170)])
        )
        levels = [k for k, name in enumerate(names) if name.startswith("ward")]
        implied.append(60 - (reply.figures.association[1] + 60 * reply.figures.mean)[levels].sum())
    assert_allclose(implied, [2, 2, 2, 9])


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.floats(0.15, 0.85), st.floats(0.15, 0.85))
def test_a_product_is_sent_only_if_all_four_cells_are_large(seed, first, second):
    flags = np.random.default_rng(seed).random((40, 2)) < [first, second]
    a, b = 2.0 * flags[:, :1], -3.0 * flags[:, 1:]
    cells = [np.all(flags == cell, axis=1).sum() for cell in itertools.product((1, 0), repeat=2)]
    product, replaced = (each.item() for each in guarded_products(a, b, np.ones(40), 5))
    assert replaced == (min(cells) < 5)
    assert abs(product / -6 - cells[0]) <= (4 if replaced else 1e-9)


def test_columns_and_outcomes_that_single_out_a_few_are_withheld():
    rows = with_flags(hospital(200, 1), a=range(50), b=range(52))
    rows["x4"] = rows.x2 + rows.x3 + (rows.index == 9)
    rows["score"] = rows.early.mask(rows.index == 5, 1 - rows.early)
    reply, names = sent(rows)
    assert set(reply.withheld["alike"]) == {"b", "x4"}
    assert reply.withheld["few"] == ("score",)
    assert not {"b", "x4"} & set(names)
    rows.loc[0, "x1"] = 500
    assert well_supported(rows[["x0", "x1"]].to_numpy(), 5).tolist() == [True, False]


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
    reply = sites.reply(plan, hospital(45, 1, 40), "Leeds")
    assert len(reply.figures.columns) == 15


def test_thousands_of_covariates_fit_in_a_small_reply(tmp_path):
    lead, others = network(2, columns=5000)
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
