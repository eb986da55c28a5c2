"""A time to an event, from reading ``Surv()`` to the report."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference_solver import solve_reference
from timed_samples import follow_up, unpenalised

import auxtrans
from auxtrans import DataError, FormulaError, OptionError
from auxtrans.storage.fit_schema import FILE

TERMS = "x0 + x1 + x2 + x3"
PLAIN = f"Surv(time, event) ~ {TERMS}"
BORROWING = f"{PLAIN} | Surv(relapse_time, relapsed) + pain"


@pytest.fixture(scope="module")
def data():
    return follow_up()


@pytest.fixture(scope="module")
def new():
    return follow_up(300, seed=1)


def slopes(res):
    return res.params.drop("Intercept")


def breslow_risks(rows, score, times):
    is_event = rows["event"].to_numpy() == 1
    ended = rows["time"].to_numpy()
    jumps = 1 / ((ended >= ended[is_event, None]) @ np.exp(score))
    hazard = (ended[is_event] <= np.asarray(times)[:, None]) @ jumps
    return 1 - np.exp(-np.exp(score)[:, None] * hazard)


# Reading the formula and the status.


@pytest.mark.parametrize(
    ("censored", "event", "options"),
    [
        (False, True, {}),
        (1, 2, {}),
        ("0", "1", {}),
        ("no", "yes", {}),
        ("Alive", "Dead", {}),
        ("0:LIVING", "1:DECEASED", {}),
        ("survived", "died", {}),
        ("none", "withdrew", {}),
        ("remission", "relapse", {"positive": "relapse"}),
        (1, 0, {"positive": 0}),
        (2, 1, {"positive": 1}),
    ],
)
def test_each_coding_of_the_status_gives_one_fit(data, censored, event, options):
    coded = data.assign(event=data["event"].map({0: censored, 1: event}))
    res = unpenalised(PLAIN, coded, **options)
    assert_allclose(res.params, unpenalised(PLAIN, data).params)
    assert res.evaluate(coded)["calibration_slope"] == pytest.approx(1)


@pytest.mark.parametrize(
    "target",
    [
        "Surv(event=event, time=time)",
        "Surv(time, cause == 'stroke')",
        "Surv(time * 365.25, cause %in% c('stroke'), type='right')",
        "Surv(`time`, factor(event))",
        "Surv(time^2, !(event == 0))",
    ],
)
def test_each_spelling_of_surv_gives_one_fit_that_saves(data, target, tmp_path):
    res = unpenalised(f"{target} ~ {TERMS}", data)
    assert_allclose(slopes(res), slopes(unpenalised(PLAIN, data)))
    res.save(tmp_path / "rule.json")
    assert auxtrans.load(tmp_path / "rule.json").evaluate(data).equals(res.evaluate(data))


def test_a_time_alone_has_the_event_in_every_row(data):
    expected = unpenalised(PLAIN, data.assign(event=1))
    assert_allclose(unpenalised(f"Surv(time) ~ {TERMS}", data).params, expected.params)


def test_a_categoricals_first_level_is_censoring_as_in_r(data):
    labels = data["cause"].replace("censored", "well")
    coded = data.assign(cause=pd.Categorical(labels, ["well", "other", "stroke"]))
    fits = [
        unpenalised(f"Surv(time, cause) ~ {TERMS}", d, positive="stroke") for d in (data, coded)
    ]
    assert_allclose(fits[0].params, fits[1].params)
    assert fits[1].loss == "fine_gray"
    assert "'well' counts as censored" in fits[1].notes[0]


@pytest.mark.parametrize("first", ["censored", "well"])
def test_a_first_level_that_nobody_has_means_that_nobody_was_censored(data, first):
    ended = data[data["cause"] != "censored"]
    coded = ended.assign(cause=pd.Categorical(ended["cause"], [first, "other", "stroke"]))
    res = unpenalised(f"Surv(time, cause) ~ {TERMS}", coded, positive="stroke")
    # With no censoring, a competing event is the same as censoring after every other time.
    late = ended.assign(time=ended["time"].where(ended["event"] == 1, 13))
    assert_allclose(slopes(res), slopes(unpenalised(PLAIN, late)))


@pytest.mark.parametrize("leak", ["365.25 * time", "-time // 1", "1 - event"])
def test_a_copy_of_the_time_or_the_status_that_dot_sweeps_in_is_named(data, leak):
    rows = data[["x0", "time", "event"]].assign(copy=data.eval(leak), rare=data["time"] < 0.05)
    with pytest.warns(auxtrans.DataWarning, match="^'copy' alone predicts"):
        auxtrans.AuxTransfer.from_formula("Surv(time, event) ~ .", rows)


def test_saving_warns_of_a_competing_cause_that_few_had(data, tmp_path):
    rows = data.assign(cause=data["cause"].mask(data.index == 0, "drowning"))
    res = unpenalised(f"Surv(time, cause) ~ {TERMS}", rows, positive="stroke")
    for _ in range(2):
        with pytest.warns(auxtrans.DisclosureWarning, match="competing cause 'drowning'\\."):
            res.save(tmp_path / "rule.json")
        res = auxtrans.load(tmp_path / "rule.json")


def test_new_rows_in_another_coding_are_refused(data):
    res = unpenalised(PLAIN, data.assign(event=data["event"] + 1))
    with pytest.raises(DataError, match="has the value 0, but in training 1 meant censored"):
        res.evaluate(data)


@pytest.mark.parametrize("label", ["Lost to follow-up", "withdrew", "end of study"])
def test_several_labels_can_mean_censoring(data, label):
    lost = data["cause"].mask((data["cause"] == "censored") & (data.index < 99), label)
    fits = [
        unpenalised(f"Surv(time, cause) ~ {TERMS}", data.assign(cause=each), positive="stroke")
        for each in (data["cause"], lost)
    ]
    assert_allclose(fits[0].params, fits[1].params)
    assert repr(label) in fits[1].notes[0]
    assert fits[1].notes[0].endswith("'stroke' as the event. It competes with 'other'.")


@pytest.mark.parametrize(
    ("formula", "change", "options", "error", "message"),
    [
        (PLAIN, {"time": lambda d: d.time - 1}, {}, DataError, "'time' is negative"),
        (PLAIN, {"event": 0}, {}, DataError, "too few events"),
        (PLAIN, {"event": lambda d: d.event + 3}, {}, DataError, "not clear which means censored"),
        (PLAIN, {"event": lambda d: d.centre}, {}, DataError, "not clear which means censored"),
        (
            PLAIN,
            {"event": lambda d: d.event.map({0: "survivor", 1: "non-survivor"})},
            {},
            DataError,
            "not clear",
        ),
        (
            PLAIN,
            {"event": lambda d: d.event.map({0: "stable", 1: "unstable"})},
            {},
            DataError,
            "not clear",
        ),
        (
            PLAIN,
            {"event": lambda d: d.event.map({0: "working", 1: "lost"})},
            {},
            DataError,
            "not clear",
        ),
        (PLAIN, {"time": pd.Timestamp("2020")}, {}, DataError, r"holds dates.*dt.days"),
        (PLAIN, {}, {"positive": 7}, OptionError, "positive must be one of"),
        (PLAIN, {}, {"family": "poisson"}, OptionError, "Leave family out"),
        (PLAIN, {}, {"loss": "hinge"}, OptionError, "binary target"),
        ("Surv(time, cause) ~ x0", {}, {}, DataError, "several causes.*positive='other'"),
        (f"{PLAIN} | Surv(time, cause)", {}, {}, DataError, "several causes.*cause == "),
        ("Surv(x0, time, event) ~ x1", {}, {}, FormulaError, "delayed entry"),
        ("Surv(time, event, type='left') ~ x1", {}, {}, FormulaError, "right-censored"),
        ("Surv(tme, event) ~ x1", {}, {}, FormulaError, "'tme'.*'time'"),
        ("Surv() ~ x1", {}, {}, FormulaError, "a time and a status"),
        ("event ~ Surv(time, relapsed)", {}, {}, FormulaError, "is an outcome"),
        ("event ~ x0 + strata(centre)", {}, {}, FormulaError, "needs a target such as"),
        ("event ~ x0", {}, {"family": "cox"}, FormulaError, r"Surv\(time, event\)"),
        (f"{PLAIN} + time", {}, {}, FormulaError, "both an outcome and a covariate"),
        (f"{PLAIN} + x0:strata(centre)", {}, {}, FormulaError, "part of an interaction"),
        (f"{PLAIN} + strata(pain)", {}, {}, DataError, "too many for each to have a baseline"),
        ("Surv(time, event) ~ strata(centre)", {}, {}, FormulaError, "No covariates"),
        (f"{PLAIN} + offset(pain)", {}, {"offset": "pain"}, OptionError, "Keep one"),
    ],
)
def test_bad_input_is_refused_by_name(data, formula, change, options, error, message):
    with pytest.raises(error, match=message):
        unpenalised(formula, data.assign(**change), **options)


def test_dot_leaves_out_times_strata_and_offsets(data):
    columns = ["x0", "x1", "x2", "time", "event", "centre", "relapse_time", "relapsed"]
    formula = "Surv(time, event) ~ . + strata(centre) + offset(x2) | Surv(relapse_time, relapsed)"
    assert auxtrans.AuxTransfer.from_formula(formula, data[columns]).exog_names == ["x0", "x1"]


def test_offset_terms_add_up_in_any_family(data):
    found = unpenalised("event ~ x0 + offset(x1) + offset(x2 / 2)", data)
    expected = unpenalised("event ~ x0", data, offset="x1 + x2 / 2")
    assert_allclose(found.predict(data), expected.predict(data))


def test_a_function_of_the_callers_wins(data):
    context = {"offset": lambda x: x + 1, "strata": lambda x: x == "York"}
    res = unpenalised("event ~ offset(x0) + strata(centre)", data, context=context)
    assert list(slopes(res).index) == ["offset(x0)", "strata(centre)"]


def test_arrays_give_the_formulas_fit(data):
    x = data[["x0", "x1", "x2", "x3"]]
    for endog in (data[["time", "event"]], data[["time", "event"]].to_numpy()):
        res = auxtrans.AuxTransfer(endog, x, family="cox").fit("target_only", lambda_cal=0)
        assert_allclose(res.params, unpenalised(PLAIN, data).params)
        assert res.evaluate(x, endog)["calibration_slope"] == pytest.approx(1)


# Fitting.


@pytest.mark.parametrize("method", ["adaptive", "crossfit", "unsplit", "target_only"])
@pytest.mark.parametrize("status", ["event", "cause"])
def test_each_method_finds_the_signal(data, method, status):
    formula = BORROWING.replace("event", status)
    options = {"positive": "stroke"} if status == "cause" else {}
    res = auxtrans.fit(formula, data, method=method, random_state=0, **options)
    assert res.converged
    assert_allclose(slopes(res), [0.8, -0.6, 0, 0], atol=0.3)
    assert res.fittedvalues.mean() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("method", ["fixed_scale", "pooled", "group_lasso"])
def test_the_methods_with_one_scale_refuse_it(data, method):
    with pytest.raises(OptionError, match="family='cox'"):
        auxtrans.fit(BORROWING, data, method=method)


def test_sites_and_treatment_rules_refuse_it_by_name(data):
    for formula in (BORROWING, f"event ~ {TERMS} | Surv(relapse_time, relapsed)"):
        with pytest.raises(FormulaError, match="cannot take a time to an event"):
            auxtrans.sites.plan(formula, data)
        with pytest.raises(FormulaError, match="cannot take a time to an event"):
            auxtrans.treatment_rule(formula, data.assign(arm=data.index % 2))


def test_the_cvxpy_problem_of_step_two_gives_the_rule(data):
    res = auxtrans.fit(BORROWING, data, method="unsplit", lambda_cal=0.02, random_state=0)
    problem = res.calibration_problem()
    solve_reference(problem)
    assert problem.var_dict["gamma"].value == pytest.approx(res.gamma[1], abs=1e-3)
    assert_allclose(problem.var_dict["delta"].value, res.delta[1], atol=1e-3)


def test_a_weight_is_so_many_copies_of_a_row(data):
    copies = 1 + data.index % 3
    formula = f"Surv(time, cause) ~ {TERMS} + strata(centre)"
    options = {"method": "target_only", "lambda_cal": 0.02, "positive": "stroke"}
    weighted = auxtrans.fit(formula, data, weights=copies.to_numpy(), **options)
    repeated = auxtrans.fit(formula, data.loc[data.index.repeat(copies)], **options)
    assert_allclose(weighted.params, repeated.params, atol=1e-6)


@pytest.mark.parametrize("method", ["adaptive", "crossfit", "unsplit", "target_only"])
@pytest.mark.parametrize("unit", [1e-6, 1e14])
def test_the_unit_of_time_changes_no_coefficient(data, method, unit):
    rescaled = data.assign(time=data["time"] * unit, relapse_time=data["relapse_time"] * unit)
    expected = auxtrans.fit(BORROWING, data, method=method, random_state=0)
    found = auxtrans.fit(BORROWING, rescaled, method=method, random_state=0)
    assert_allclose(found.params, expected.params, atol=1e-8)
    assert_allclose(found.debiased().bse, expected.debiased().bse, rtol=1e-6)


def test_a_source_with_half_of_an_auxiliary_time_is_named(data, new):
    source = new.filter(regex=r"^x|relapse_time|pain")
    with pytest.warns(auxtrans.DataWarning, match="source has no column 'relapsed'"):
        auxtrans.AuxTransfer.from_formula(BORROWING, data, source=source)
    without_both = source.drop(columns="relapse_time")
    assert auxtrans.fit(BORROWING, data, source=without_both).nobs_source == len(new)


def test_a_source_whose_status_is_coded_otherwise_is_refused(data, new):
    source = new.filter(regex=r"^x|relapse|pain").assign(relapsed=new["relapsed"] + 1)
    with pytest.raises(DataError, match="coded 0 and 1 in data, but 1 and 2 in source"):
        auxtrans.fit(BORROWING, data, source=source)


@pytest.mark.parametrize("family", ["binomial", "gaussian", "ordinal", "cox"])
@pytest.mark.parametrize("method", ["adaptive", "unsplit"])
def test_source_rows_with_a_censored_auxiliary_help_any_family(family, method):
    target = {"binomial": "event", "gaussian": "pain", "ordinal": "grade"}.get(family)
    covariates = " + ".join(f"x{k}" for k in range(40))
    formula = f"{target or 'Surv(time, event)'} ~ {covariates} | Surv(relapse_time, relapsed)"
    rows = follow_up(80, columns=40)
    source = follow_up(1500, seed=1, columns=40).filter(regex=r"^x|relapse")
    truth = np.r_[0.8, -0.6, np.zeros(38)]
    res = auxtrans.fit(formula, rows, source=source, family=family, method=method, random_state=0)
    assert res.nobs_source == 1500
    alone = auxtrans.fit(formula, rows, family=family, method="target_only", random_state=0)
    assert np.corrcoef(slopes(res), truth)[0, 1] > np.corrcoef(slopes(alone), truth)[0, 1] + 0.02
    assert res.outcomes["event"].iloc[-1].startswith("by ")


def test_an_auxiliary_time_that_runs_backwards_is_flipped(data):
    recovery = np.random.default_rng(0).exponential(np.exp(data["pain"]))
    rows = data.assign(until=np.minimum(recovery, 3), recovered=recovery < 3)
    res = auxtrans.fit(f"{PLAIN} | Surv(until, recovered)", rows, random_state=0)
    assert res.outcomes["event"].iloc[-1].startswith("not by ")


def test_an_auxiliary_time_with_no_events_is_set_aside(data):
    with pytest.warns(auxtrans.DataWarning, match="has no events"):
        res = auxtrans.fit(BORROWING, data.assign(relapsed=False), random_state=0)
    assert set(res.outcomes["outcome"]) == {"Surv(time, event)", "pain"}


def test_a_missing_stratum_is_dropped_refused_or_a_level(data):
    rows = data.assign(centre=data["centre"].mask(data.index < 30))
    formula = f"{PLAIN} + strata(centre)"
    dropped = unpenalised(formula, rows)
    assert dropped.nobs == 170
    assert "Dropped 30 rows for missing values in the stratum 'centre'." in dropped.notes
    assert dropped.predict(rows, times=2)[2].isna().sum() == 30
    with pytest.raises(DataError, match="'centre' is missing in 30 rows"):
        unpenalised(formula, rows, missing="raise")
    imputed = unpenalised(formula, rows, missing="impute")
    assert "'centre' is missing in 30 rows, which share" in " ".join(imputed.notes)
    expected = unpenalised(formula, rows.fillna({"centre": "Zeal"}))
    assert_allclose(imputed.predict(rows), expected.predict(rows.fillna({"centre": "Zeal"})))


def test_a_covariate_that_is_constant_within_strata_has_no_estimate(data):
    rows = data.assign(teaching=1 * (data["centre"] == "York"))
    res = auxtrans.fit(f"{PLAIN} + teaching + strata(centre)", rows, method="adaptive")
    with pytest.warns(auxtrans.DataWarning, match="'teaching' has no estimate"):
        found = res.debiased()
    expected = unpenalised(f"{PLAIN} + strata(centre)", data)
    assert_allclose(found.params.drop("teaching"), slopes(expected), atol=1e-5)


# Risks, and the baseline that gives them.


def test_risks_come_as_a_frame_by_time(data, new):
    res = unpenalised(PLAIN, data)
    risks = res.predict(new.set_axis(new.index + 7), times=[5, 0, 1])
    assert list(risks.columns) == [5, 0, 1]
    assert risks.index[0] == 7
    assert (risks[0] == 0).all()
    assert (risks[5] > risks[1]).all()
    assert list(res.predict(new).columns) == [2, 4, 6, 8, 10]
    assert_allclose(res.predict(times=3), res.predict(data, times=[3]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": 50}, "follow-up in training ended"),
        ({"times": -1}, "at least 0"),
        ({"times": "5 years"}, "units of the target"),
        ({"which": "linear", "times": 1}, "times is for risks"),
        ({"which": "class"}, "binary target"),
    ],
)
def test_what_cannot_be_predicted_is_refused(data, arguments, message):
    with pytest.raises(OptionError, match=message):
        unpenalised(PLAIN, data).predict(data, **arguments)


def test_another_family_refuses_times(data):
    res = unpenalised("event ~ x0", data)
    calls = [lambda: res.predict(times=1), lambda: res.validate(horizon=1)]
    for call in (*calls, res.check_proportional_hazards):
        with pytest.raises(OptionError, match=r"Surv\(time, event\)"):
            call()


def test_an_unseen_stratum_matters_only_for_risks(data, new):
    res = unpenalised(f"{PLAIN} + strata(centre)", data)
    elsewhere = new.assign(centre="Hull")
    assert res.predict(new.drop(columns="centre"), "linear").notna().all()
    with pytest.raises(DataError, match="'centre' has the level 'Hull'"):
        res.predict(elsewhere)
    with pytest.warns(auxtrans.DataWarning, match="no prediction"):
        assert res.predict(elsewhere, unseen="missing").isna().all(axis=None)
    assert list(res.update(elsewhere).baseline.index.unique("stratum")) == ["Hull"]


@pytest.mark.parametrize(("rows", "unit"), [(60, 1), (200, 12), (200, 365), (2000, 1)])
def test_the_baseline_is_breslows_at_round_times_and_lists_no_event_time(rows, unit, tmp_path):
    frame = follow_up(rows)
    frame["time"] *= unit
    res = unpenalised(PLAIN, frame)
    times = unit * np.arange(1, frame["time"].nlargest(5).min() / unit)
    expected = breslow_risks(frame, res.fittedvalues.to_numpy(), times)
    assert_allclose(res.predict(times=times), expected, atol=0.02)

    res.save(tmp_path / "rule.json")
    written = re.findall(r"\d+\.?\d*(?:e-?\d+)?", (tmp_path / "rule.json").read_text())
    assert not np.isclose(np.array(written, float)[:, None], frame["time"], rtol=1e-7).any()
    assert auxtrans.load(tmp_path / "rule.json").predict(frame).equals(res.predict(frame))


def test_the_baseline_does_not_bend_among_the_last_few_patients(data):
    res = unpenalised(PLAIN, data.assign(event=1))
    assert (res.baseline.index > data["time"].nlargest(5).min()).sum() == 1


def test_a_stratum_has_no_risks_after_its_own_follow_up(tmp_path, browser):
    rows = follow_up(600)
    is_late = (rows["centre"] == "York") & (rows["time"] > 2)
    rows = rows.assign(time=rows["time"].mask(is_late, 2), event=rows["event"].mask(is_late, 0))
    res = unpenalised(f"{PLAIN} + strata(centre)", rows)
    with pytest.warns(auxtrans.DataWarning, match="stratum 'York' ended before the time 5"):
        risks = res.predict(rows, times=[2, 5])
    assert risks[2].notna().all()
    assert risks[5].isna().equals(rows["centre"] == "York")

    found = res.validate(horizon=5, folds=3, repeats=1, n_jobs=1, by="centre")
    assert "no risk at the horizon" in found.notes[0]
    assert found.table(overall=True).loc["observed_expected", "estimate"] == pytest.approx(1, 0.05)
    assert found.table().loc["York", "estimate"].notna().sum() == 2
    res.report(tmp_path / "report.html", found)
    browser.open(tmp_path / "report.html")
    shown = browser.enter(rows[rows["centre"] == "York"][:1].to_dict("records"))
    assert shown["shown"][0] == "not known"
    with pytest.raises(OptionError, match="follow-up in training ended by 2,"):
        res.validate(follow_up().assign(centre="York"), horizon=5)


def test_a_refit_is_not_judged_beyond_its_own_follow_up():
    rows = follow_up(600)
    is_late = (rows["centre"] == "York") & (rows["time"] > 2)
    rows = rows.assign(time=rows["time"].mask(is_late, 2), event=rows["event"].mask(is_late, 0))
    found = unpenalised(PLAIN, rows).validate(horizon=5, leave_out="centre", n_jobs=1)
    assert found.predictions["predicted"].isna().equals(rows["centre"] == "Leeds")
    assert found.table()["estimate"].notna().sum() == 2
    with pytest.raises(auxtrans.AuxTransError, match="earlier horizon"):
        found.net_benefit()


def test_a_stratum_with_no_events_is_named(data):
    rows = data.assign(centre=data["centre"].mask((data["event"] == 0) & (data.index < 40), "Hull"))
    with pytest.warns(auxtrans.DataWarning, match="stratum 'Hull' has no events"):
        res = unpenalised(f"{PLAIN} + strata(centre)", rows)
    assert "risk of 0" in res.notes[0]


def test_the_baseline_steps_at_visits_that_many_share(data):
    rows = data.assign(time=np.ceil(data["time"]).clip(upper=8))
    res = unpenalised(PLAIN, rows)
    times = np.arange(0.5, 8.5, 0.5)
    expected = breslow_risks(rows, res.fittedvalues.to_numpy(), times)
    assert_allclose(res.predict(times=times), expected, atol=0.02)


def test_saving_warns_of_a_stratum_with_few_events(data, tmp_path):
    small = (data["event"].cumsum() <= 3) | (data["event"] == 0) & (data.index % 9 == 0)
    res = unpenalised(
        f"{PLAIN} + strata(centre)", data.assign(centre=np.where(small, "Hull", "York"))
    )
    for _ in range(2):
        with pytest.warns(auxtrans.DisclosureWarning, match="hazard of the stratum 'Hull'"):
            res.save(tmp_path / "rule.json")
        res = auxtrans.load(tmp_path / "rule.json")


@pytest.mark.parametrize(
    "damage",
    [
        lambda rule: rule.pop("hazards"),
        lambda rule: rule.pop("strata"),
        lambda rule: rule["hazards"][0]["values"].reverse(),
        lambda rule: rule["hazards"][0]["times"].reverse(),
        lambda rule: rule.update(loss="fine_gray"),
        lambda rule: rule.update(rare_baseline=[5]),
        lambda rule: rule["target"].update(classes=None),
    ],
)
def test_a_baseline_that_does_not_suit_its_rule_is_refused(data, damage, tmp_path):
    unpenalised(f"{PLAIN} + strata(centre)", data).save(tmp_path / "rule.json")
    content = json.loads((tmp_path / "rule.json").read_text())["rule"]
    damage(content)
    FILE.write(content, tmp_path / "rule.json")
    with pytest.raises(auxtrans.StorageError):
        auxtrans.load(tmp_path / "rule.json")


def test_the_equation_gives_the_risk_by_hand(data):
    res = unpenalised(PLAIN, data)
    text = res.equation(digits=8)
    times, hazards = np.array(re.findall(r"H\(([\d.]+)\)=([\d.e-]*\d)", text), float).T
    by_hand = 1 - np.exp(-np.interp(3.3, times, hazards) * np.exp(res.fittedvalues))
    assert "1 - exp(-H(t) * exp(score))" in text
    assert_allclose(by_hand, res.predict(times=3.3)[3.3])
    assert_allclose(res.baseline, hazards)


# Updating, comparing and reporting.


def test_an_update_refits_the_baseline_and_then_the_slope(data, new):
    res = unpenalised(PLAIN, data)
    sicker = new.assign(time=new["time"] / 2)
    assert res.validate(sicker, horizon=2).table().loc["observed_expected", "estimate"] > 1.3
    updated = res.update(sicker)
    assert_allclose(slopes(updated), slopes(res))
    expected = breslow_risks(sicker, updated.fittedvalues.to_numpy(), [1, 2])
    assert_allclose(updated.predict(times=[1, 2]), expected, atol=0.02)
    assert "its baseline was refitted" in updated.notes[0]
    assert res.update(sicker, "slope").evaluate(sicker)["calibration_slope"] == pytest.approx(1)
    refitted = res.update(sicker, "coefficients", lambda_cal=0)
    assert_allclose(slopes(refitted), slopes(unpenalised(PLAIN, sicker)), atol=1e-5)


def test_compare_judges_by_the_concordance(data):
    formula = BORROWING.replace("event", "cause").replace("|", "+ strata(centre) |")
    found = auxtrans.compare(formula, data, positive="stroke", splits=2, random_state=0, n_jobs=1)
    assert found.failures.empty
    assert found.scores["concordance"].between(0.62, 0.85).all()
    assert "concordance of adaptive" in found.verdict()


def test_the_check_finds_an_effect_that_fades_among_many_columns():
    rows = follow_up(400, columns=60)
    rng = np.random.default_rng(0)
    early = rng.exponential(6 * np.exp(-1.5 * rows["x2"]))
    times = np.where(early < 1, early, 1 + rng.exponential(6, 400))
    rows = rows.filter(regex="^x").assign(time=np.minimum(times, 6), event=times < 6)
    res = auxtrans.fit("Surv(time, event) ~ .", rows, method="target_only", l1_ratio=0)
    found = res.check_proportional_hazards()["pvalue"]
    assert "(all terms)" not in found
    assert found["x2"] < 1e-5
    assert (found.drop(["x2", "(score)"]) < 0.05).mean() < 0.15


def test_the_report_computes_each_stratums_risks(data, new, tmp_path, browser):
    formula = f"Surv(time, cause) ~ {TERMS} + strata(centre) | Surv(relapse_time, relapsed)"
    res = auxtrans.fit(formula, data, positive="stroke", method="adaptive", random_state=0)
    res.report(tmp_path / "report.html", res.validate(horizon=3, folds=3, repeats=1, n_jobs=1))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<figure ") == 5
    for words in ("Fine and Gray", "Risk of stroke by time 3", "own baseline", "Competing"):
        assert words in page
    browser.open(tmp_path / "report.html")
    shown = browser.enter(new[:6].to_dict("records"))["value"].astype(float)
    expected = res.predict(new[:6], times=[2, 3, 4, 6, 8, 10])
    assert_allclose(shown, expected[3])
    assert_allclose(browser.predictions(), expected.iloc[-1])


@pytest.mark.parametrize("target", ["Surv(time, event)", "grade"])
def test_debiased_estimates_are_centred_with_more_columns_than_events(target):
    covariates = " + ".join(f"x{k}" for k in range(200))
    options = {"family": "ordinal"} if target == "grade" else {}
    z = []
    for seed in range(25):
        rows = follow_up(250, seed, columns=200)
        res = auxtrans.fit(
            f"{target} ~ {covariates}", rows, method="target_only", lambda_cal=0.06, **options
        )
        found = res.debiased(["x0", "x1"], n_jobs=1)
        z += list((found.params.abs() - [0.8, 0.6]) / found.bse)
    assert abs(np.mean(z)) < 0.4
    assert np.std(z) < 1.25
