"""A site reads its labels and its units as the lead meant them."""

import numpy as np
import pandas as pd
import pytest
from networks import FORMULA, hospital

import auxtrans
from auxtrans import sites

LEAD = hospital(120, 0, target=True)
ROWS = hospital(200, 1)
GRADES = ["None", "Minor", "Major"]


def through_csv(plan, rows, folder):
    rows.to_csv(folder / "rows.csv", index=False)
    return sites.reply(plan, folder / "rows.csv", "Leeds")


def printed(reply):
    return " ".join(str(reply).split())


def graded(rows):
    return rows.assign(grade=pd.cut(rows.score, [-np.inf, 0, 1.5, np.inf], labels=GRADES))


@pytest.mark.parametrize("lead_lacks", [[], ["Major"], ["Minor", "Major"], GRADES])
def test_the_plan_carries_an_auxiliarys_order(lead_lacks, tmp_path):
    lead = graded(LEAD)
    lead.loc[lead.grade.isin(lead_lacks), "grade"] = np.nan
    plan = sites.plan("y ~ x0 + x1 | early + grade", lead)
    reply = through_csv(plan, graded(ROWS), tmp_path)
    codes = graded(ROWS).grade.cat.codes
    assert reply.figures.association[2, 0] == pytest.approx((codes - codes.mean()) @ ROWS.x0)
    assert "None < Minor < Major" in printed(reply)
    private = sites.reply(plan, tmp_path / "rows.csv", "York", epsilon=4)
    assert "None < Minor < Major" in printed(private)
    assert "grade" in sites.fit(plan, lead, [reply]).sites["outcomes"]["Leeds"]


@pytest.mark.parametrize(
    "words",
    [("No", "Yes"), ("Unchecked", "Checked"), ("n", "Y"), ("FALSE", "TRUE"), ("nein", "ja")],
)
def test_yes_and_no_serve_for_1_and_0(words, tmp_path):
    plan = sites.plan("y ~ x0 * smoker + I(smoker * x1) | early", LEAD)
    spelt = ROWS.assign(**{name: np.take(words, ROWS[name]) for name in ("smoker", "early")})
    expected = sites.reply(plan, ROWS, "Leeds")._content()
    assert sites.reply(plan, spelt, "Leeds")._content() == expected
    assert through_csv(plan, spelt, tmp_path)._content() == expected


def test_unknown_among_yes_and_no_is_a_missing_value():
    plan = sites.plan(FORMULA, LEAD)
    spelt, blank = ROWS.copy(), ROWS.copy()
    for name, row in {"smoker": 3, "early": 4}.items():
        spelt[name] = np.where(ROWS.index == row, "Unknown", np.take(["No", "Yes"], ROWS[name]))
        blank[name] = ROWS[name].mask(ROWS.index == row)
    reply = sites.reply(plan, spelt, "Leeds")
    assert reply._content() == sites.reply(plan, blank, "Leeds")._content()
    assert "'Unknown' was read as 0, 1, 'a missing value'" in printed(reply)


def test_a_high_limit_does_not_shrink_the_plans_standard_deviations():
    plan = sites.plan("y ~ x0 + x1 | early", LEAD, min_count=35)
    assert plan.measurements["x0"].sd == pytest.approx(LEAD.x0.std(), rel=0.3)
    assert sites.reply(plan, hospital(900, 1), "Leeds").rows == 900


def test_1_and_0_serve_for_the_leads_yes_and_no():
    def spelt(rows):
        return rows.assign(**{k: np.take(["no", "yes"], rows[k]) for k in ("smoker", "early")})

    plan = sites.plan(FORMULA, spelt(LEAD))
    rows = hospital(200, 1, target=True)
    reply = sites.reply(plan, rows.assign(y=rows.y == "yes"), "Leeds")
    assert reply._content() == sites.reply(plan, spelt(rows), "Leeds")._content()
    assert "the event is 'yes', not 'no'" in printed(reply)


def test_an_auxiliary_that_the_lead_lacks_is_read_by_its_words():
    plan = sites.plan("y ~ x0 | early + score", LEAD.assign(early=np.nan))
    expected = sites.reply(plan, ROWS, "Leeds")._content()
    for words in (("Unchecked", "Checked"), ("survived", "died")):
        spelt = ROWS.assign(early=np.take(words, ROWS.early))
        assert sites.reply(plan, spelt, "Leeds")._content() == expected
    with pytest.raises(auxtrans.DataError, match="the lead has none"):
        sites.plan("y ~ x0 | scale(early) + score", LEAD.assign(early=np.nan))


def test_another_coding_of_an_auxiliary_is_questioned_and_shown():
    plan = sites.plan(FORMULA, LEAD)
    with pytest.warns(auxtrans.DataWarning, match="'early' has 1, 2 here, but 0, 1 at the lead"):
        reply = sites.reply(plan, ROWS.assign(early=2 - ROWS.early), "Leeds")
    assert "the event is 2, not 1" in printed(reply)
    for code in (-1, 9, "died?"):
        early = ROWS.early.astype(object).mask(ROWS.index < 20, code)
        with pytest.warns(auxtrans.DataWarning, match="20 rows, which count as missing values"):
            reply = sites.reply(plan, ROWS.assign(early=early), "Leeds")
        blank = ROWS.assign(early=ROWS.early.mask(ROWS.index < 20))
        assert reply._content() == sites.reply(plan, blank, "Leeds")._content()


def with_crp(rows, units=1):
    return rows.assign(crp=np.exp(2.5 + 1.1 * (rows.x4 - rows.x4.mean())) * units)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ np.log(crp) | early",
        "y ~ x0 + I(crp > 10) | early",
        "y ~ np.sqrt(crp):ward | early",
        "y ~ x0 | early + crp",
    ],
)
def test_other_units_are_seen_whatever_the_formula_computes(formula):
    plan = sites.plan(formula, with_crp(LEAD))
    reply = sites.reply(plan, with_crp(ROWS), "Leeds")
    assert f"crp {with_crp(ROWS).crp.mean():.4g} {plan.measurements['crp'].mean:g}" in printed(
        reply
    )
    assert plan.measurements["crp"].mean == pytest.approx(with_crp(LEAD).crp.mean(), rel=0.2)
    for units in (0.1, 10):
        with pytest.warns(auxtrans.DataWarning, match="crp.*Check its units"):
            sites.reply(plan, with_crp(ROWS, units), "Leeds")


@pytest.mark.parametrize("formula", ["y ~ x0 + crp | early", "y ~ x0 | early + crp"])
def test_minus_one_among_positive_values_is_questioned(formula):
    plan = sites.plan(formula, with_crp(LEAD))
    rows = with_crp(ROWS)
    with pytest.warns(auxtrans.DataWarning, match="'crp' holds the value -1"):
        sites.reply(plan, rows.assign(crp=rows.crp.mask(rows.index < 3, -1)), "Leeds")
    # Where the lead has negative values too, it is just a value.
    assert sites.reply(plan, rows.assign(x0=rows.x0.round().clip(-1)), "Leeds").rows == 200


def test_a_files_codes_stay_if_the_lead_has_them_too(tmp_path):
    def coded(rows):
        return rows.assign(smoker=2 - rows.smoker, early=2 - rows.early)

    words = {name: {1: "Yes", 2: "No"} for name in ("smoker", "early")}
    coded(ROWS).to_stata(tmp_path / "rows.dta", version=118, value_labels=words)
    for as_at_the_lead in (coded, pd.DataFrame.copy):
        plan = sites.plan(FORMULA, as_at_the_lead(LEAD))
        expected = sites.reply(plan, as_at_the_lead(ROWS), "Leeds")
        assert sites.reply(plan, tmp_path / "rows.dta", "Leeds")._content() == expected._content()
