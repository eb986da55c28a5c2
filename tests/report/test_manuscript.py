"""Table 1, the user's own words, and the report as the draft of a paper."""

import html
import itertools
import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import from_r, reloaded, stroke_patients

import auxtrans

PATIENTS = stroke_patients()
OWN, OTHER = PATIENTS[:600], PATIENTS[600:]
FORMULA = "poor ~ age + pressure + C(state, Treatment('drowsy')) | level"
LABELS = {
    "poor": "Dependence",
    "age": {"name": "Age", "unit": "years"},
    "state": ("Consciousness", {"alert": "Fully alert"}),
}


def fit(data=OWN, formula=FORMULA, **options):
    return auxtrans.fit(formula, data, **{"method": "target_only", "random_state": 0, **options})


def read(path):
    """Give the text that a reader sees."""
    page = path.read_text(encoding="utf-8")
    text = re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", page, flags=re.S)
    return " ".join(html.unescape(text).split())


def test_table_one_has_the_figures_of_pandas():
    data = OWN.assign(age=OWN["age"].mask(OWN.index % 10 == 0))
    table = fit(data, missing="regress").table_one()
    events = data[data["poor"] == 1]
    column = table.iloc[:, 2]
    assert column["age", "Mean (SD)"] == f"{events['age'].mean():.1f} ({events['age'].std():.1f})"
    assert column["age", "Missing"].startswith(f"{events['age'].isna().sum()} (")
    alert = events["state"] == "alert"
    assert column["state", "alert"] == f"{alert.sum()} ({alert.mean():.1%})"


@pytest.mark.parametrize("poor", [0, 1])
def test_table_one_agrees_with_tableone(poor):
    column = fit().table_one().iloc[:, 1 + poor]

    def figures(cells):
        return [float(each) for each in re.findall(r"[\d.]+", " ".join(cells))]

    assert_allclose(figures(column["age"]), from_r(f"age {poor}"), atol=0.05)
    assert_allclose(figures(column["state"].sort_index()), from_r(f"state {poor}"), atol=0.05)


def test_standardised_differences_agree_with_tableone_and_have_a_sign():
    differences = fit().table_one(other=OTHER)["SMD"].dropna()
    assert_allclose(differences.abs(), from_r("smd"))
    assert differences["age"].item() * (OTHER["age"].mean() - OWN["age"].mean()) > 0


@pytest.mark.parametrize("seed", range(8))
def test_no_small_count_in_table_one_is_shown_or_left_by_subtraction(seed):
    res = fit(PATIENTS.sample(45, random_state=seed), "poor ~ age + state")
    cells = res.table_one(min_count=1).loc["state"]
    counts = cells.map(lambda text: int(text.split()[0])).to_numpy()
    is_shown = res.table_one().loc["state"].map(lambda text: text[0].isdigit()).to_numpy()
    is_small = (counts > 0) & (counts < 5)
    assert is_small.any()
    assert not (is_shown & is_small).any()
    hidden = ~is_shown
    assert 1 not in hidden.sum(axis=0)
    assert 1 not in hidden.sum(axis=1)


def test_labels_reach_every_output_and_are_saved(tmp_path):
    res = fit(labels=LABELS)
    for rule in (res, reloaded(res, tmp_path)):
        assert "Consciousness: Fully alert vs drowsy" in str(rule.summary())
        assert "Risk of Dependence" in rule.equation()
        assert "Age (years)" in [
            each.get_text() for each in rule.plot_coefficients().get_yticklabels()
        ]
        rule.report(tmp_path / "page.html", figures=False)
        assert "Treatment(" not in read(tmp_path / "page.html").split("Software and seed")[1]
    assert res.params.equals(fit().params)
    assert "Consciousness" in res.debiased().anova()["label"].tolist()


def test_the_labels_that_a_frame_carries_are_the_default():
    data = OWN.assign(frail=1 + (OWN["age"] > 75))
    data.attrs = {
        "column_names_to_labels": {"age": "Age at onset", "pressure": None},
        "variable_value_labels": {"frail": {1.0: "Fit", 2.0: "Frail"}},
    }
    formula = "poor ~ age + pressure + C(frail)"
    table = fit(data, formula).table_one()
    assert {("Age at onset", "Mean (SD)"), ("frail", "Frail")} <= set(table.index)
    assert "Years" in fit(data, formula, labels={"age": "Years"}).table_one().index
    assert "age" in fit(data, formula, labels=False).table_one().index


def test_a_scale_that_is_used_as_a_number_keeps_its_words_but_for_a_rare_code(tmp_path):
    data = OWN.assign(frailty=np.digitize(OWN["age"], [60, 70, 80]))
    data.loc[:2, "frailty"] = 4
    words = ["Fit", "Managing", "Frail", "Housebound", "Bedridden"]
    res = fit(data, "poor ~ frailty", labels={"frailty": dict(enumerate(words))})
    with pytest.warns(auxtrans.DisclosureWarning, match="level of 'frailty'"):
        assert res.points().table["category"].tolist() == words
    loaded = reloaded(res, tmp_path)
    assert "Bedridden" not in "".join(path.read_text("utf-8") for path in tmp_path.iterdir())
    assert loaded.points(data=data).table["category"].iloc[-1] == "Housebound or more"
    for rule in (res, loaded):
        rule.report(tmp_path / "page.html", figures=False)
        codebook = "0 is Fit; 1 is Managing; 2 is Frail; 3 is Housebound."
        assert read(tmp_path / "page.html").count(codebook) == 2  # the equation; the calculator


def test_a_censored_auxiliary_is_named_in_words(tmp_path):
    res = fit(formula="poor ~ age | Surv(time, died)", method="adaptive", labels={"died": "death"})
    assert "time to death" in str(res.summary())
    res.report(tmp_path / "page.html", figures=False)
    text, _ = read(tmp_path / "page.html").rsplit("Software and seed", 1)
    assert "auxiliary outcome time to death, which" in text
    assert "Its normal scores" in text
    assert "Surv(" not in text


def test_a_long_label_is_wrapped_and_not_cut():
    label = "Level of consciousness when the patient first came to the hospital"
    lines = str(fit(labels={"state": label}).debiased().summary()).splitlines()
    names = " ".join(re.split(r"\s+-?\d\.\d", line)[0].strip() for line in lines)
    assert f"{label}: alert vs drowsy" in names
    assert max(map(len, lines)) <= 78


def test_the_effects_compare_whole_numbers_and_common_levels(tmp_path):
    data = OWN.assign(
        state=OWN["state"].mask(OWN.index < 2, "agitated"), tenths=np.arange(600) // 4
    )
    fit(data, "poor ~ tenths + state", lambda_cal=1).report(tmp_path / "a.html", figures=False)
    text = read(tmp_path / "a.html")
    assert re.search(r"tenths \d+ vs \d+ \d\.\d\d", text)
    assert re.search(r"drowsy vs alert \d\.\d\d", text)


@pytest.mark.parametrize(("factor", "verdict"), [(0.3, "too little"), (3, "too much"), (1, None)])
def test_the_headline_tells_of_a_slope_that_is_clearly_not_1(factor, verdict, tmp_path):
    res = fit(formula="poor ~ age", lambda_cal=0)
    other = OTHER.assign(age=68 + factor * (OTHER["age"] - 68))
    res.report(tmp_path / "page.html", res.validate(other), figures=False)
    said = re.search(r"differed (too \w+)", read(tmp_path / "page.html"))
    assert (said and said[1]) == verdict


def test_a_label_stays_text(tmp_path):
    words = "</script><b>$\\frac{1$ & 50%"
    res = fit(labels={"age": words, "poor": words, "state": {"alert": words}})
    res.report(tmp_path / "page.html", title=words, figures=False)
    assert "<b>$" not in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "\\frac{1" not in res.summary().as_latex() + res.equation("latex").split("=")[1][:80]
    for drawn in (res.plot_effects(), res.plot_nomogram(), res.plot_coefficients()):
        drawn.figure.canvas.draw()  # mathematics would not parse


def test_a_label_for_no_column_is_refused():
    with pytest.raises(auxtrans.OptionError, match=r"'agee'.*'age'"):
        fit(labels={"agee": "Age"})


def test_a_label_for_a_misspelt_level_draws_a_warning():
    with pytest.warns(auxtrans.AuxTransWarning, match=r"'allert'.*'state'.*'alert'"):
        fit(labels={"state": {"allert": "Fully alert"}})
    fit(labels={"poor": {0: "No", 1: "Yes", 9: "Not known"}})  # a codebook may list unused codes


def test_the_events_of_a_small_level_are_not_told_from_those_of_a_large_one(tmp_path):
    # Five patients whose events were known not to be few would all have had the event.
    had_event = OWN.index[OWN["poor"] == 1][:5]
    had_none = OWN.index[OWN["poor"] == 0][:5]
    rows = []
    for patients in (had_event, had_none):
        data = OWN.assign(state=OWN["state"].mask(OWN.index.isin(patients), "other"))
        fit(data, "poor ~ age + state", lambda_cal=0.1).report(tmp_path / "a.html", figures=False)
        terms = read(tmp_path / "a.html").split("The candidate terms.")[1]
        rows.append(re.search(r"other (\S+) (\S+)", terms).groups())
    assert rows == [("5", "withheld")] * 2


def test_the_headline_says_when_chance_is_within_the_interval(tmp_path):
    noise = np.random.default_rng(0).normal(size=len(PATIENTS))
    data = PATIENTS.assign(noise=noise)
    for covariate, is_said in [("noise", True), ("age", False)]:
        res = fit(data[:600], f"poor ~ {covariate}", lambda_cal=0)
        res.report(tmp_path / "page.html", res.validate(data[600:]), figures=False)
        assert ("better than chance" in read(tmp_path / "page.html")) == is_said


def test_the_headline_and_the_flow_tell_of_trouble_in_another_cohort(tmp_path):
    res = fit(formula="poor ~ age + state")
    healthier = OTHER.assign(poor=OTHER["poor"] * (OTHER.index % 2))
    healthier.loc[600:601, "age"] = np.nan
    with pytest.warns(auxtrans.AuxTransWarning, match="Left out 2 rows"):
        found = res.validate(healthier)
    res.report(tmp_path / "page.html", {"Leeds": found}, figures=False)
    text = read(tmp_path / "page.html")
    assert "predictions were too high" in text
    assert "Other rows, with no target or no prediction (Leeds) <5" in text
    assert "the intervals are rough" not in text
    res.report(tmp_path / "page.html", res.validate(OTHER[:30]), figures=False)
    assert "the intervals are rough" in read(tmp_path / "page.html")


def test_the_page_says_how_another_cohorts_missing_values_and_new_levels_were_scored(tmp_path):
    res = fit(formula="poor ~ age + state", missing="regress")
    other = OTHER.assign(
        age=OTHER["age"].mask(OTHER.index < 700),
        state=OTHER["state"].mask(OTHER.index > 850, "new"),
    )
    with pytest.warns(auxtrans.AuxTransWarning, match="unseen level"):
        res.report(tmp_path / "page.html", res.validate(other, unseen="commonest"), figures=False)
    text = read(tmp_path / "page.html")
    assert "No training patient with the target lacked" in text
    assert "Some patients lacked a covariate" in text
    assert "scored as if they had the commonest" in text
    assert "Other patients, for validation 300" in text
    assert not res.validate(OTHER).notes


def test_table_one_describes_those_of_another_cohort_who_have_the_target():
    other = OTHER.assign(poor=OTHER["poor"].mask(OTHER.index < 700))
    with pytest.warns(auxtrans.AuxTransWarning, match=r"rows of other with no target \(100\)"):
        assert fit().table_one(other=other).equals(fit().table_one(other=OTHER[100:]))
    assert fit().table_one(other=OTHER.assign(poor=np.nan))["Other"].iloc[0] == "300"


def test_a_cohort_of_nearly_the_same_size_is_shown_if_its_index_sets_it_apart(tmp_path):
    res = fit(OWN[:302], "poor ~ age + pressure")
    for other, patients in [(OTHER, "300"), (OTHER.reset_index(), "about 302")]:
        res.report(tmp_path / "page.html", res.validate(other), figures=False)
        assert f"They rest on {patients} patients" in read(tmp_path / "page.html")


def test_the_headline_tells_of_a_rule_that_points_the_wrong_way(tmp_path):
    res = fit(formula="poor ~ age + state")
    found = res.validate(OTHER.assign(poor=1 - OTHER["poor"]))
    res.report(tmp_path / "page.html", found, figures=False)
    assert "did worse than chance" in read(tmp_path / "page.html")
    assert "differed too" not in read(tmp_path / "page.html")


@pytest.mark.parametrize(("target", "family"), [("level", "gaussian"), ("grade", "poisson")])
def test_the_headline_sets_a_loss_beside_the_share_explained(target, family, tmp_path):
    data = PATIENTS.assign(noise=np.random.default_rng(0).normal(size=900))
    for covariate in ("noise", "age"):
        res = fit(data[:600], f"{target} ~ {covariate}", family=family, lambda_cal=0)
        res.report(tmp_path / "page.html", res.validate(data[600:]), figures=False)
        text = read(tmp_path / "page.html")
        share = res.evaluate(data[600:]).filter(["r2", "d2"]).item()
        said = float(re.search(r"the share explained, was (\S+)", text)[1])
        assert said == pytest.approx(share, abs=1e-3)
        assert ("than chance" in text or "worse than" in text) == (covariate == "noise")


def test_a_report_on_competing_risks_counts_them_and_names_its_ratios(tmp_path):
    for competing, shown in [(60, "60"), (3, "withheld")]:
        cause = np.where(
            OWN.index < competing, "other", OWN["died"].map({0: "censored", 1: "stroke"})
        )
        res = fit(OWN.assign(cause=cause), "Surv(time, cause) ~ age", positive="stroke")
        with warnings.catch_warnings(action="ignore", category=auxtrans.DisclosureWarning):
            res.report(tmp_path / "page.html", figures=False)
        text = read(tmp_path / "page.html")
        assert f"Competing events {shown}" in text
        assert "were competing events" in text
        assert "Subdistribution hazard ratio 95% interval" in text
        assert "No event" not in text


def test_validations_at_different_horizons_say_so_side_by_side(tmp_path):
    res = fit(formula="Surv(time, died) ~ age", labels={"time": {"unit": "years"}})
    early = res.validate(OTHER[:140], horizon=0.5)
    late = res.validate(OTHER[140:], horizon=1)
    res.report(tmp_path / "page.html", {"York": early, "Hull": late}, figures=False)
    assert "York, by 0.5 years Hull, by 1 year Ideal" in read(tmp_path / "page.html")
    assert late.plot_roc(early.plot_roc()).get_ylabel() == "Sensitivity"


def with_a_small_level(name):
    rows = [*OWN.index[OWN["poor"] == 1][:9], *OWN.index[OWN["poor"] == 0][:2]]
    return OWN.assign(state=OWN["state"].mask(OWN.index.isin(rows), name))


def test_a_crude_ratio_does_not_tell_events_that_are_withheld_to_guard_a_small_count(tmp_path):
    for formula, is_shown in [("poor ~ state", False), ("poor ~ state + age", True)]:
        fit(with_a_small_level("other"), formula).report(tmp_path / "page.html", figures=False)
        effects = read(tmp_path / "page.html").split("without shrinkage")[1]
        assert "other vs alert withheld" in effects
        assert ("unconscious vs alert withheld" not in effects) == is_shown


def test_a_reference_level_with_few_events_does_not_blank_the_others(tmp_path):
    fit(with_a_small_level("agitated"), "poor ~ state + age").report(
        tmp_path / "a.html", figures=False
    )
    assert re.search(r"drowsy vs alert \d\.\d\d", read(tmp_path / "a.html"))


def test_a_huge_ratio_for_a_level_comes_with_a_caution(tmp_path):
    spared = OWN.index.isin(OWN.index[OWN["poor"] == 0][:20])
    for data, is_said in [
        (OWN.assign(state=OWN["state"].mask(spared, "well")), True),
        (OWN, False),
    ]:
        res = fit(data, "poor ~ age + state", lambda_cal=1e-4)
        res.report(tmp_path / "page.html", debiased=False, figures=False)
        assert ("nearly all had one outcome" in read(tmp_path / "page.html")) == is_said


def test_long_labels_stay_apart_and_inside_a_figure():
    stem = "Stroke syndrome of the Oxfordshire Community Stroke Project, without any imaging"
    ax = fit(labels={"state": stem}).debiased().plot()
    ax.figure.canvas.draw()
    names = [" ".join(each.get_text().split()) for each in ax.get_yticklabels()]
    assert f"{stem}: alert vs drowsy" in names
    boxes = [each.get_window_extent() for each in (ax.xaxis.label, *ax.get_yticklabels())]
    assert all(box.x0 >= 0 and box.x1 <= ax.figure.bbox.x1 for box in boxes)
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_no_note_tells_that_a_rare_level_has_just_one_patient(tmp_path):
    data = OWN.assign(state=OWN["state"].mask(OWN.index == 0, "other"))
    res = fit(data, "poor ~ age + state", lambda_cal=0.1)
    found = res.validate(repeats=1, n_jobs=1)
    assert "had not seen" in " ".join(found.notes)
    res.report(tmp_path / "page.html", found, figures=False)
    assert not re.search("had not seen|validation has further notes", read(tmp_path / "page.html"))


def test_a_report_checks_its_arguments_before_it_estimates(tmp_path, monkeypatch):
    res = fit()
    monkeypatch.setattr(type(res), "debiased", lambda *_, **__: pytest.fail("it estimated"))
    for given in ({"min_count": 0}, {"validation": "internal"}):
        with pytest.raises(auxtrans.OptionError, match=next(iter(given))):
            res.report(tmp_path / "page.html", **given)


def test_the_report_sets_validations_side_by_side_and_saves_its_figures(tmp_path):
    res = fit(labels=LABELS, method="adaptive")
    validations = {
        "By hospital": res.validate(leave_out="hospital", n_jobs=1),
        "Later patients": res.validate(OTHER),
    }
    res.report(tmp_path / "page.html", validations, "A title", figures=tmp_path / "figures")
    text = read(tmp_path / "page.html")
    pooled = validations["By hospital"].heterogeneity().loc["auc"]
    external = validations["Later patients"].table().loc["auc"]
    cells = [
        f"{e['estimate']:.3f} ({e['lower']:.3f} to {e['upper']:.3f})" for e in (pooled, external)
    ]
    assert f"AUC {cells[0]} {cells[1]}" in text
    needed = auxtrans.sample_size(4, OWN["poor"].mean(), auc=pooled["estimate"])
    assert f"the {needed.loc['all', 'patients']} that the criteria" in text
    assert "unpenalised fit with no auxiliary outcomes" in text
    captions = len(re.findall(r"Figure \d+\.", text))
    assert captions == len(list((tmp_path / "figures").glob("*.pdf"))) > 4


def test_min_count_turns_the_withholding_off_for_that_page_alone(tmp_path):
    data = OWN.assign(age=OWN["age"].mask(OWN.index < 3))
    res = fit(data, missing="impute")
    for least, cell in [(1, "Missing 3 (0.5%)"), (5, "Missing <5")]:
        res.report(tmp_path / "page.html", min_count=least, figures=False)
        assert cell in read(tmp_path / "page.html")


def test_an_updated_rules_methods_name_the_rule_that_it_came_from(tmp_path):
    updated = fit(method="adaptive").update(OTHER, "slope")
    reloaded(updated, tmp_path).report(tmp_path / "page.html", figures=False)
    assert re.search(
        "original rule was fitted on 600 patients.*adaptive", read(tmp_path / "page.html")
    )


@pytest.mark.parametrize("seed", range(4))
def test_borrowing_is_called_helpful_only_if_its_interval_says_so(seed):
    res = fit(PATIENTS.sample(80, random_state=seed), method="adaptive")
    found = res.borrowing
    assert found["lower"] < found["upper"]
    assert found["helpful"] <= (found["lower"] > 0)
    assert "95% interval" in " ".join(str(res.summary()).split())


def test_training_patients_are_not_passed_off_as_others(tmp_path):
    res = fit()
    with pytest.warns(auxtrans.AuxTransWarning, match="include training patients"):
        found = res.validate(PATIENTS[500:])
    res.report(tmp_path / "page.html", found, figures=False)
    assert "separate set" not in read(tmp_path / "page.html")
    renumbered = [each.reset_index(drop=True) for each in (OWN[2:], PATIENTS[1:601])]
    for other in (OWN[2:], *renumbered, renumbered[0].assign(age=np.nan)):
        with pytest.raises(auxtrans.DataError, match="includes training patients"):
            res.table_one(other=other)
    assert fit(OWN[:302]).table_one(other=OTHER)["Other"].iloc[0] == "300"
    assert "other patients" in str(res.validate(OTHER.reset_index(drop=True)))


def test_a_table_by_outcome_compares_the_cohorts_outcomes_too(tmp_path):
    res = fit(labels=LABELS)
    line = res.table_one(by="poor", other=OTHER).loc["Dependence", "yes"]
    own, other = (f"{each['poor'].sum()} ({each['poor'].mean():.1%})" for each in (OWN, OTHER))
    assert line.tolist() == [own, "", "", other, pytest.approx(-from_r("smd")[0])]
    res.report(tmp_path / "r.html", res.validate(OTHER), debiased=False, figures=False)
    assert f"Dependence yes {own} {other}" in read(tmp_path / "r.html")


@pytest.mark.parametrize("name", ["age", "state"])
def test_a_covariate_that_another_cohort_never_recorded_is_counted_as_missing(name):
    lines = fit().table_one(other=OTHER.assign(**{name: np.nan})).loc[name]
    assert lines.loc["Missing", "Other"] == "300 (100.0%)"
    assert lines["SMD"].isna().all()


def report_text(res, tmp_path, validation=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", auxtrans.DisclosureWarning)
        res.report(tmp_path / "r.html", validation, figures=False, **options)
    return read(tmp_path / "r.html")


@pytest.mark.parametrize(
    ("terms", "compared", "values"),
    [
        ("I(age > 80)", "81 or more vs 80 or less", (85, 60)),
        ("factor(age > 80)", "81 or more vs 80 or less", (85, 60)),
        ("age + I(age >= 80)", "80 vs 79", (80, 79)),
        ("pmax(age - 80, 0)", "86 vs 80", (86, 80)),
    ],
)
def test_a_step_is_compared_across_its_cut(terms, compared, values, tmp_path):
    res = fit(formula=f"poor ~ {terms} + state")
    ratio, lower, upper = res.debiased().contrast(age=values).iloc[0]
    assert f"{compared} {ratio:.2f} {lower:.2f} to {upper:.2f}" in report_text(res, tmp_path)


def test_the_ratio_of_a_step_with_few_events_is_withheld(tmp_path):
    oldest = OWN.index[OWN["age"] > 80]
    data = OWN.assign(poor=OWN["poor"].mask(OWN.index.isin(oldest[2:]), 1))
    data.loc[oldest[:2], "poor"] = 0
    text = report_text(fit(data, "poor ~ I(age > 80) + state"), tmp_path)
    assert "81 or more vs 80 or less withheld" in text


def test_an_external_subgroup_does_not_complete_table_one(tmp_path):
    other = OTHER.assign(state=OTHER["state"].replace("unconscious", "alert"))
    other.loc[other.index[:3], "state"] = "unconscious"
    res = fit()
    text = report_text(res, tmp_path, res.validate(other, by="state == 'drowsy'"), debiased=False)
    assert "yes withheld withheld" in text.partition("Performance in subgroups")[2]
    text = report_text(res, tmp_path, res.validate(other, by="state"), debiased=False)
    assert "Another cohort is not described" in text


def test_a_loaded_rule_withholds_the_events_of_a_corrected_copy_of_training(tmp_path):
    loaded = reloaded(fit(), tmp_path)
    corrected = OWN.copy()
    corrected.loc[OWN.query("poor == 0").index[:2], "poor"] = 1
    assert "They rest on 600 patients." in report_text(loaded, tmp_path, loaded.validate(corrected))


def test_a_time_to_an_event_is_limited_by_its_events_however_few_are_censored(tmp_path):
    data = OWN.assign(died=OWN.index >= 20)
    text = report_text(fit(data, "Surv(time, died) ~ age"), tmp_path, debiased=False)
    assert "There were 580 events for 1 candidate column" in text


def test_the_headline_says_if_an_ordered_targets_predictions_are_too_low(tmp_path):
    res = fit(formula="grade ~ age + state", family="ordinal")
    found = res.validate(OTHER.assign(age=OTHER["age"] - 20))
    assert "its predictions were too low" in report_text(res, tmp_path, found, debiased=False)


def test_crossed_groups_and_a_time_have_their_labels():
    labels = {**LABELS, "died": ("Death", {0: "Alive"}), "time": "Years followed"}
    table = fit(labels=labels).table_one(by=["state", "died"], min_count=1)
    assert table.columns[1] == "Consciousness, Death: Fully alert, Alive"
    timed = fit(formula="Surv(time, died) ~ age", labels=labels)
    assert "Years followed" in timed.table_one().index


def test_a_cohort_from_other_hospitals_is_counted():
    res = fit(formula="poor ~ age + C(hospital)")
    lines = res.table_one(other=OTHER.assign(hospital=9)).loc["hospital", "Other"]
    assert lines.tolist() == [*["0"] * 7, "300 (100.0%)"]


def test_values_that_the_formula_treats_alike_get_no_ratio(tmp_path):
    text = report_text(fit(formula="poor ~ I(age.between(60, 80)) + state"), tmp_path)
    assert "81 or more vs 59 or less alike in the model" in text
