"""What was released stays: saved files predict as they did, and seeds give the same rules."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import STORED, make_incomplete
from saved_cases import CASES, CONTEXT, PAPER_FITS, TERMS, make_rows, with_dates

import auxtrans
from auxtrans.storage.fit_schema import VERSION

pytestmark = pytest.mark.filterwarnings("ignore::auxtrans.DataWarning")


def coefficients(version, name):
    table = pd.read_csv(
        STORED / f"format{version}" / "cases" / "coefficients.csv", index_col=[0, 1]
    )
    return table.loc[name].reset_index(drop=True)


@pytest.mark.parametrize(
    ("version", "name"),
    [
        (v, name)
        for v in range(1, VERSION + 1)
        for name in pd.read_csv(STORED / f"format{v}/cases/scores.csv")
    ],
)
def test_a_saved_file_predicts_as_it_did(version, name):
    folder = STORED / f"format{version}" / "cases"
    res = auxtrans.load(folder / f"{name}.json", CONTEXT)
    expected = pd.read_csv(folder / "scores.csv")[name]
    assert_allclose(res.predict(with_dates(make_rows(30, seed=1)), "linear"), expected, rtol=1e-10)
    # Later files withhold rare levels' names and rare columns' spreads.
    shown = slice(None) if version == 1 else slice("estimate", "correction")
    pd.testing.assert_frame_equal(
        res.tidy().loc[:, shown], coefficients(version, name).loc[:, shown]
    )


def test_saved_curves_and_fills_predict_as_they_did():
    folder = STORED / "format3" / "fills"
    scores, new = pd.read_csv(folder / "scores.csv"), make_incomplete(30, seed=1)
    for name in scores:
        assert_allclose(auxtrans.load(folder / f"{name}.json").predict(new), scores[name])
    reply = auxtrans.sites.reply(folder / "plan.json", make_incomplete(seed=2), "Leeds")
    res = auxtrans.sites.fit(folder / "plan.json", make_incomplete(), [reply])
    assert_allclose(res.predict(new), scores["sites"], atol=1e-5)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_plans_replies_and_treatment_rules_of_each_version_still_work(version):
    folder = STORED / f"exchange{version}"
    lead, scores = pd.read_csv(folder / "lead.csv"), pd.read_csv(folder / "scores.csv")
    for name in scores:
        assert_allclose(auxtrans.load(folder / f"{name}.json").predict(lead), scores[name])
    assert (
        auxtrans.sites.reply(folder / "plan1.json", lead, "Leeds").plan
        == auxtrans.sites.load_reply(folder / "reply10.json").plan
    )
    res = auxtrans.sites.fit(folder / "plan2.json", lead, folder.glob("reply2*"))
    assert_allclose(res.predict(lead), scores["rule"], atol=1e-5)


@pytest.mark.parametrize("name", [*PAPER_FITS, *(name for name in TERMS if name != "float32")])
def test_a_seed_gives_the_rule_that_it_gave(name):
    formula, options = CASES[name]
    res, expected = (
        auxtrans.fit(formula, make_rows(), context=CONTEXT, **options),
        coefficients(1, name),
    )
    assert list(res.params.index) == list(expected["term"])
    assert_allclose(res.params, expected["estimate"], rtol=1e-4, atol=1e-5)
