"""Points scores and nomograms."""

import itertools
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import from_r, reloaded, stroke_patients
from scipy.special import logit
from sklearn.metrics import roc_auc_score

import auxtrans

PATIENTS = stroke_patients()
UNPENALISED = {"method": "target_only", "lambda_cal": 0}


def fit(formula, **options):
    return auxtrans.fit(formula, PATIENTS, method="target_only", random_state=0, **options)


def test_the_card_gives_the_totals_and_the_stated_cost():
    res = fit("poor ~ age + rcs(pressure, 3) + state")
    card = res.points()
    totals = card.predict(PATIENTS)
    change = np.abs(card.risks.iloc[:, 0].loc[totals].to_numpy() - res.predict(PATIENTS))
    aucs = [roc_auc_score(PATIENTS["poor"], each) for each in (res.predict(PATIENTS), totals)]
    assert_allclose(card.cost, [*aucs, change.mean(), change.max()])
    assert change.mean() < 0.04
    by_covariate = card.table.groupby("covariate")["points"]
    assert by_covariate.max().max() == 10
    assert (by_covariate.min() == 0).all()


def test_a_reader_who_adds_up_the_card_gets_the_same_total():
    card = fit("poor ~ state + I(age > 70)").points(max_points=100)
    points = card.table.set_index("category")["points"]
    by_age = np.where(PATIENTS["age"] > 70, points["71 or more"], points["70 or less"])
    assert_allclose(card.predict(PATIENTS), PATIENTS["state"].map(points) + by_age)
    assert card.cost["largest_change"] < 0.005


@pytest.mark.parametrize(
    ("target", "family"),
    [
        ("level", "gaussian"),
        ("grade", "poisson"),
        ("grade", "ordinal"),
        ("Surv(time, died)", "cox"),
    ],
)
def test_every_family_has_a_card_and_a_nomogram(target, family):
    res = fit(f"{target} ~ age * state + pressure", family=family)
    card = res.points(20)
    assert (card.risks.diff().dropna() >= 0).all(axis=None)
    assert card.cost["points"] == pytest.approx(card.cost["rule"], rel=0.03)
    assert res.plot_nomogram().texts


def test_a_loaded_rule_needs_patients(tmp_path):
    res = fit("poor ~ age + state")
    loaded = reloaded(res, tmp_path)
    with pytest.raises(auxtrans.AuxTransError, match="points"):
        loaded.points()
    assert loaded.points(data=PATIENTS).table.equals(res.points().table)


def test_the_points_and_their_risks_agree_with_rms():
    data = PATIENTS.assign(older=PATIENTS["age"] > 70)
    res = auxtrans.fit("poor ~ older + state", data, method="target_only", lambda_cal=0)
    card = res.points(max_points=100)
    assert card.table["points"].tolist() == from_r("points").round().tolist()
    risks = card.risks.iloc[:, 0].loc[card.predict(data[:20])]
    assert_allclose(risks, from_r("points risk"), atol=0.002)
    assert_allclose(res.points(max_points=4).cost, from_r("points cost"), atol=1e-5)


def rulers(ax):
    """Give the place of each label on the five rulers of a rule with two covariates."""
    return [
        {text.get_text(): text.xy[0] for text in ax.texts if text.xy[1] == row} for row in range(5)
    ]


def test_the_nomogram_agrees_with_that_of_rms():
    _, age, state, total, risk = rulers(fit("poor ~ age + state", lambda_cal=0).plot_nomogram())
    # rms was asked to give 0 points at 50 years, and 100 at 80.
    scale = 100 / (age["80"] - age["50"])
    ages = np.array([age[each] for each in ("50", "60", "70", "80")]) - age["50"]
    states = np.array([state[each] for each in ("alert", "drowsy", "unconscious")])
    totals = np.array([risk[each] for each in ("20%", "40%", "60%")]) * 100 / total["100"]
    assert_allclose(ages * scale, from_r("nomogram age"), atol=0.01)
    assert_allclose(states * scale, from_r("nomogram state"), atol=0.01)
    assert_allclose((totals - age["50"]) * scale, from_r("nomogram risk"), atol=0.01)


@pytest.mark.parametrize(("target", "family"), [("poor", "binomial"), ("level", "gaussian")])
def test_a_nomograms_predictions_reach_both_ends_of_the_totals(target, family):
    *_, risk = rulers(fit(f"{target} ~ age + state", family=family).plot_nomogram())
    assert min(risk.values()) < 2
    assert max(risk.values()) > 98


def test_a_nomogram_shows_a_step_as_bands_and_a_whole_number_at_whole_numbers():
    _, *covariates, total, risk = rulers(fit("poor ~ I(age > 72) + state").plot_nomogram())
    assert {"72 or less", "73 or more"} in map(set, covariates)
    assert max(total.values()) >= max(risk.values())
    _, *covariates, _, _ = rulers(
        fit("poor ~ age + I(age > 72) + state", lambda_cal=0).plot_nomogram()
    )
    assert all("." not in label for ruler in covariates for label in ruler)


def test_a_step_at_a_learned_value_is_not_passed_off_as_a_band():
    data = PATIENTS.assign(age=PATIENTS["age"] + 0.3)
    formula = "poor ~ I(age > age.median()) + state"
    ax = auxtrans.fit(formula, data, method="target_only", lambda_cal=1e-4).plot_nomogram()
    assert not any(each.get_text().endswith(("or more", "any")) for each in ax.texts)
    assert "beyond its rulers" in ax.get_xlabel()


@pytest.mark.parametrize(
    ("test", "bands"),
    [("> 150", ["150 or less", "over 150"]), (">= 150", ["under 150", "150 or more"])],
)
def test_a_cuts_own_value_is_on_the_side_that_the_formula_gives_it(test, bands):
    data = PATIENTS.assign(pressure=PATIENTS["pressure"] + PATIENTS.index % 2 / 2)
    res = auxtrans.fit(f"poor ~ I(pressure {test})", data, method="target_only", lambda_cal=0)
    card = res.points()
    assert sorted(card.table["category"]) == sorted(bands)
    assert card.cost["largest_change"] < 1e-9
    assert set(rulers(res.plot_nomogram())[1]) == set(bands)


def test_a_step_keeps_its_cut_in_an_interaction_and_beside_a_line():
    data = PATIENTS.assign(age=PATIENTS["age"] + 0.3, ill=1 * (PATIENTS["state"] == "unconscious"))

    def unpenalised(terms):
        return auxtrans.fit(f"poor ~ {terms}", data, method="target_only", lambda_cal=0)

    res = unpenalised("I(age > 70.3):ill")
    assert len(res.points().table) == 4
    assert res.points().cost["largest_change"] < 1e-6
    assert set(rulers(res.plot_nomogram())[2]) == {"70.3 or less", "over 70.3"}
    ax = unpenalised("pressure * I(age > 70.3)").plot_nomogram()
    assert "pressure, if age is over 70.3" in [each.get_text() for each in ax.get_yticklabels()]
    ax = unpenalised("age + I(age > 70.3) + ill").plot_nomogram()
    assert "over 70.3" in [each.get_text() for each in ax.texts]


def test_a_nomograms_rulers_give_the_rules_risk():
    res = fit("poor ~ age + state")
    points, age, state, total, risk = rulers(res.plot_nomogram())
    own_points = (age["70"] + state["drowsy"]) * 100 / points["100"]
    on_total_ruler = own_points * total["100"] / 100
    marks = sorted(risk, key=risk.get)
    log_odds = logit([float(mark[:-1]) / 100 for mark in marks])
    read_off = np.interp(on_total_ruler, [risk[mark] for mark in marks], log_odds)
    score = res.predict({"age": [70], "state": ["drowsy"]}, "linear")[0]
    assert read_off == pytest.approx(score, abs=0.01)


def test_a_rare_level_on_the_card_draws_a_warning():
    data = PATIENTS.assign(state=PATIENTS["state"].mask(PATIENTS.index < 3, "other"))
    res = auxtrans.fit("poor ~ age + state", data, method="target_only", l1_ratio=0)
    with pytest.warns(auxtrans.DisclosureWarning, match="level of 'state'"):
        res.points()


def test_the_printed_card_has_only_totals_that_can_occur():
    card = fit("poor ~ state + I(age > 70)").points()
    of_each = [own for _, own in card.table.groupby("covariate")["points"]]
    possible = sorted({sum(each) for each in itertools.product(*of_each)})
    assert list(map(int, re.findall(r"(?m)^(\d+) +[\d.]+%$", str(card)))) == possible
    assert len(possible) < len(card.risks)


@pytest.mark.parametrize("times", [None, [1, 0.5]])
def test_the_cost_is_of_the_last_risk_on_the_card(times):
    res = fit("Surv(time, died) ~ age + state")
    card = res.points(times=times)
    last = 1 if times else float(re.search(r"[\d.]+", card.risks.columns[-1])[0])
    on_card = card.risks.loc[card.predict(PATIENTS)].max(axis=1).to_numpy()
    change = np.abs(on_card - res.predict(PATIENTS, times=[last]).iloc[:, 0])
    assert_allclose(card.cost[["mean_change", "largest_change"]], [change.mean(), change.max()])


@pytest.mark.parametrize(("least", "name"), [(0, "0"), (-1, "-1 or less")])
def test_a_card_offers_no_count_below_zero(least, name):
    patients = PATIENTS.assign(falls=(PATIENTS["grade"] - 1).clip(lower=least))
    res = auxtrans.fit("level ~ falls", patients, family="gaussian", method="target_only")
    names = res.points().table["category"].tolist()
    assert names[0] == name


STEPPED = PATIENTS.assign(excess=(PATIENTS["pressure"] - 150) / 20)
OLDEST = 90  # fewer than one patient in forty is older
EDGES = (60, 90)


@pytest.mark.parametrize(
    ("term", "bands"),
    [
        ("I(age > 90)", ["90 or less", "91 or more"]),
        ("I(age > OLDEST)", ["90 or less", "91 or more"]),
        ("np.digitize(age, EDGES)", ["59 or less", "60 to 89", "90 or more"]),
        ("factor(age > 65)", ["65 or less", "66 or more"]),
        ("I(age >= 70.5)", ["70 or less", "71 or more"]),
        ("I(age / 10 > OLDEST / 10)", ["90 or less", "91 or more"]),
        ("I(8 * excess >= 17)", ["under 2.125", "2.125 or more"]),
        ("I(excess < -0.25)", ["under -0.25", "-0.25 or more"]),
        ("I(excess == 0)", ["under 0", "0", "over 0"]),
    ],
)
def test_a_stated_cut_is_kept_wherever_it_lies(term, bands):
    res = auxtrans.fit(f"level ~ {term}", STEPPED, family="gaussian", **UNPENALISED)
    card = res.points()
    assert card.table["category"].tolist() == bands
    assert card.cost["largest_change"] < 1e-9
    assert set(bands) <= {each.get_text() for each in res.plot_nomogram().texts}
    drawn = res.plot_effects().axes[0].lines[0].get_ydata()
    assert np.ptp(drawn) == pytest.approx(np.ptp(res.predict(STEPPED)))


def test_a_bend_among_the_last_few_patients_gets_its_points():
    res = fit("level ~ pmax(age - 90, 0)", family="gaussian", lambda_cal=0)
    assert res.points().table["category"].tolist() == ["89 or less", "90 or more"]


def test_a_fraction_is_on_the_side_of_a_cut_that_the_formula_gives_it():
    card = fit("poor ~ I(age > 65)").points()
    assert card.predict(PATIENTS[:3].assign(age=[65, 65.5, 66])).tolist() == [0, 10, 10]


@pytest.mark.parametrize("formula", ["age + I(age >= 72)", "age + I(age >= 72) * pressure"])
def test_a_nomogram_has_the_whole_number_on_each_side_of_a_step(formula):
    res = auxtrans.fit(f"poor ~ {formula}", PATIENTS, **UNPENALISED)
    assert {"71", "72"} <= {each.get_text() for each in res.plot_nomogram().texts}


def test_a_card_names_its_strata(tmp_path):
    labels = {"hospital": ("Hospital", {1: "Leeds"}), "state": ("State", {"alert": "Awake"})}
    res = fit("Surv(time, died) ~ age + strata(hospital, state)", labels=labels)
    for rule in (res, reloaded(res, tmp_path)):
        first, *_ = rule.points(times=1, data=PATIENTS).risks
        assert first == "Risk by time 1, Hospital, State: Leeds, Awake"


@pytest.mark.parametrize(
    ("family", "advice"),
    [("gaussian", "add it to the prediction"), ("ordinal", "use the equation")],
)
def test_a_card_says_what_to_do_with_an_offset(family, advice):
    res = fit("grade ~ age + offset(log(old))", family=family)
    assert advice in " ".join(str(res.points()).split())


def test_a_rule_that_keeps_only_a_categoricals_missingness_has_a_card():
    data = PATIENTS.assign(state=PATIENTS["state"].mask(PATIENTS["level"] > 1.5))
    options = {"method": "adaptive", "missing": "regress", "flag_missing": True, "max_terms": 1}
    card = auxtrans.fit("poor ~ state", data, random_state=0, **options).points()
    assert card.table.set_index("category")["points"].to_dict() == {
        "alert": 0,
        "drowsy": 0,
        "unconscious": 0,
        "missing": 10,
    }


@pytest.mark.parametrize(
    ("terms", "label"),
    [("excess + I(excess >= 1.25)", "under 1.25"), ("pmax(excess - 1.25, 0)", "1.25")],
)
def test_a_crowded_ruler_keeps_the_labels_of_its_breaks(terms, label):
    data = STEPPED.assign(y=STEPPED["level"] + 30 * (STEPPED["excess"] >= 1.25))
    res = auxtrans.fit(f"y ~ {terms}", data, family="gaussian", **UNPENALISED)
    assert label in {each.get_text() for each in res.plot_nomogram().texts}
