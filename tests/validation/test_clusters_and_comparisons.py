"""Random effects over hospitals, paired comparisons, stability, and the sample size."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import STORED, from_r, make_patients, stroke_patients

import auxtrans
from auxtrans.validation import heterogeneity, splits, stability

PATIENTS = stroke_patients()
NEW = PATIENTS[300:]


def unpenalised(formula, data=PATIENTS[:300], **options):
    return auxtrans.fit(
        formula, data, method="target_only", lambda_cal=0, random_state=0, **options
    )


@pytest.fixture(scope="module")
def rule():
    return unpenalised("poor ~ age + state")


@pytest.mark.parametrize(
    "measure", ["auc", "calibration_intercept", "calibration_slope", "observed_expected", "brier"]
)
def test_random_effects_agree_with_metafor(rule, measure):
    found = rule.validate(NEW, by="hospital").heterogeneity().loc[measure]
    assert_allclose(found.drop("clusters"), from_r(measure), atol=2e-4)
    assert found["clusters"] == 7


@pytest.mark.parametrize("cluster", ["hospital", "ward"])
@pytest.mark.parametrize(
    ("target", "family", "measures"),
    [
        ("level", "gaussian", "mse rmse mae r2 calibration_slope calibration_intercept"),
        ("grade", "poisson", "deviance"),
        ("poor", "binomial", "log_loss"),
        ("Surv(time, died)", "cox", "concordance"),
    ],
)
def test_the_other_pooled_measures_agree_with_metafor(target, family, measures, cluster):
    new = NEW.assign(ward=np.arange(len(NEW)) // 20)
    res = unpenalised(f"{target} ~ age + state", family=family)
    pooled = res.validate(new, by=cluster).heterogeneity().drop(columns="clusters")
    for measure in measures.split():
        assert_allclose(pooled.loc[measure], from_r(f"{measure} by {cluster}"), atol=2e-4)


@pytest.mark.parametrize(
    ("target", "family"),
    [("rare", "binomial"), ("rare", "poisson"), ("level", "gaussian"), ("Surv(time, rare)", "cox")],
)
def test_tiny_hospitals_that_are_alike_pool_to_the_means_of_their_patients(target, family):
    data = PATIENTS.assign(rare=1 * (PATIENTS["level"] > 2), hospital=np.arange(900) // 6)
    found = unpenalised(f"{target} ~ age", data[:300], family=family).validate(
        data[300:], by="hospital"
    )
    pooled = found.heterogeneity()
    means = pooled.index.intersection(
        ["brier", "log_loss", "deviance", "mse", "rmse", "observed_expected"]
    )
    overall = found.table(overall=True).loc[means, "estimate"]
    # Their own logarithms and variances would be out by a fifth or more.
    assert_allclose(pooled.loc[means, "estimate"], overall, rtol=0.08)


def test_large_hospitals_pool_to_the_mean_of_their_logarithms():
    scales = np.array([0.1, 1, 5, 30])
    rng = np.random.default_rng(0)
    new = pd.DataFrame({"hospital": np.arange(8000) % 4, "age": 68})
    res = unpenalised("level ~ age", family="gaussian")
    new["level"] = res.predict(new) + scales[new["hospital"]] * rng.normal(size=8000)
    pooled = res.validate(new, by="hospital").heterogeneity().loc["rmse"]
    assert np.log(pooled["estimate"]) == pytest.approx(np.log(scales).mean(), abs=0.03)
    assert pooled["tau"] == pytest.approx(np.log(scales).std(ddof=1), abs=0.03)


@pytest.mark.parametrize(("target", "family"), [("level", "gaussian"), ("grade", "poisson")])
def test_no_tiny_hospital_outweighs_a_large_one(target, family):
    res = unpenalised(f"{target} ~ age + state", family=family)
    for start in range(0, 300, 30):
        new = NEW[start : start + 330].assign(
            hospital=np.r_[[0] * 300, np.repeat(np.arange(1, 8), [3, 3, 3, 4, 5, 6, 6])]
        )
        found = res.validate(new, by="hospital")
        pooled = found.heterogeneity().loc["calibration_slope", "estimate"]
        assert pooled == pytest.approx(found.table().loc[0, "calibration_slope"].iloc[0], abs=0.4)


def test_hospitals_whose_refits_are_empty_count_as_chance():
    res = auxtrans.fit("poor ~ age", PATIENTS, method="target_only", lambda_cal=5, random_state=0)
    pooled = res.validate(leave_out="hospital", n_jobs=1).heterogeneity().loc["auc"]
    assert pooled[["estimate", "clusters"]].tolist() == pytest.approx([0.5, 7])
    assert 0.03 < pooled["upper"] - 0.5 < 0.1


def test_a_wide_interval_from_two_hospitals_is_not_taken_for_no_signal(tmp_path):
    res = unpenalised("poor ~ age + state", PATIENTS[:200].assign(half=np.arange(200) % 2))
    res.report(tmp_path / "page.html", res.validate(leave_out="half", n_jobs=1), figures=False)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "the mean of so few clusters includes chance" in page
    assert "do not show that the rule predicts" not in page


def test_a_ranking_that_is_perfect_but_for_rounding_is_left_out():
    logits, _ = heterogeneity._on_logit_scale(np.array([0.7, 1 - 2e-16, 1]), np.full(3, 1e-17))
    assert np.isnan(logits).tolist() == [False, True, True]


def test_hospitals_with_no_events_are_not_taken_for_risks_that_are_too_low(tmp_path):
    data = PATIENTS.assign(rare=1 * (PATIENTS["level"] > 2.5), hospital=np.arange(900) // 8)[:320]
    res = unpenalised("rare ~ age", data)
    found = res.validate(leave_out="hospital", n_jobs=1)
    assert found.heterogeneity().loc["calibration_intercept", "lower"] > 0
    res.report(tmp_path / "page.html", found, figures=False)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "too low" not in page
    for text in (page, str(found)):
        assert "That can bias them" in " ".join(text.split())


def test_a_hospital_in_which_all_had_the_event_has_no_interval_for_its_ratio(rule):
    found = rule.validate(NEW.assign(poor=NEW["poor"] | (NEW["hospital"] == 1)), by="hospital")
    assert found.table().loc[1, "observed_expected"].isna().tolist() == [False, True, True]
    assert found.heterogeneity().loc["observed_expected", "clusters"] == 7


def test_leaving_hospitals_out_prints_how_they_differ():
    found = unpenalised("poor ~ age + state", PATIENTS).validate(leave_out="hospital", n_jobs=1)
    shift = found.heterogeneity().loc["calibration_intercept"]
    assert f"{shift['prediction_lower']:.3f} to {shift['prediction_upper']:.3f}" in str(found)
    pooled_patients = found.table().loc["calibration_intercept"]
    assert shift["upper"] - shift["lower"] > 2 * (
        pooled_patients["upper"] - pooled_patients["lower"]
    )
    assert len(found.plot_forest().get_yticklabels()) == 7 + 2


def test_heterogeneity_needs_clusters(rule):
    with pytest.raises(auxtrans.AuxTransError, match="leave_out"):
        rule.validate(NEW).heterogeneity()


def test_the_paired_difference_in_auc_agrees_with_proc(rule):
    assert_allclose(rule.validate(NEW).versus("old").loc["auc"], from_r("versus"), atol=1e-5)


@pytest.mark.parametrize(
    "measure",
    [
        "brier",
        "log_loss",
        "calibration_slope",
        "calibration_intercept",
        "observed_expected",
        "net_benefit_0.4",
    ],
)
def test_the_other_paired_differences_agree_with_r(rule, measure):
    found = rule.validate(NEW).versus(NEW["old"], thresholds=0.4)
    assert_allclose(found.loc[measure], from_r(f"versus {measure}"), rtol=1e-4)


def test_the_paired_difference_in_concordance_agrees_with_survival(rule):
    scored = PATIENTS.assign(score=rule.predict(PATIENTS, "linear"))
    timed = unpenalised("Surv(time, died) ~ score", scored[:300])
    found = timed.validate(scored[300:], horizon=1).versus("old")
    assert_allclose(found.loc["concordance"], from_r("versus concordance"), atol=1e-4)


def test_two_validations_are_paired_by_patient_in_any_order(rule):
    other = unpenalised("poor ~ age")
    found = rule.validate(NEW)
    shuffled = other.validate(NEW.sample(frac=1, random_state=0))
    assert_allclose(found.versus(shuffled), found.versus(other.predict(NEW)), atol=1e-9)
    assert_allclose(found.versus(found), 0, atol=1e-12)


def test_a_comparison_refuses_percentages_and_tells_of_lost_patients(rule):
    found = rule.validate(NEW)
    with pytest.raises(auxtrans.DataError, match="percentages"):
        found.versus(100 * NEW["old"])
    with pytest.warns(auxtrans.AuxTransWarning, match="Left out 10 patients"):
        found.versus(NEW["old"][10:])


def test_two_rules_share_a_plot_under_their_labels(rule):
    ax = rule.validate(NEW).plot_roc(label="Ours")
    unpenalised("poor ~ age").validate(NEW).plot_roc(ax, label="Age alone")
    legend = " ".join(each.get_text() for each in ax.get_legend().get_texts())
    assert "Ours" in legend
    assert "Age alone" in legend


@pytest.mark.parametrize(("target", "family"), [("poor", "binomial"), ("level", "gaussian")])
def test_stability_agrees_with_glmnet_on_the_same_draws(target, family, monkeypatch):
    copies = np.loadtxt(STORED / "bootstrap_copies.csv", int, delimiter=",").T
    draws = [
        splits.Split(k, 0, each == 0, each == 0, seed=k, drawn=np.repeat(np.arange(100), each))
        for k, each in enumerate(copies)
    ]
    monkeypatch.setattr(stability, "bootstrap_splits", lambda *_: draws)
    formula = f"{target} ~ age + pressure + state"
    res = auxtrans.fit(
        formula, PATIENTS[:100], method="target_only", family=family, lambda_cal=0.04
    )
    found = res.stability(20, n_jobs=1)

    terms = found.terms.loc[res.model.exog_names, ["selected", "positive", "lower", "upper"]]
    assert_allclose(terms.T.stack(), from_r(f"{family} stability of terms"), atol=1e-4)
    patients = found.patients[["lower", "upper", "change"]][:5]
    assert_allclose(patients.T.stack(), from_r(f"{family} stability of patients"), atol=1e-4)
    mean, worst = from_r(f"{family} instability")
    assert f"by {mean:.2g} on average, and by over {worst:.2g} for one" in found.sentence


def test_the_widened_interval_of_the_auc_agrees_with_proc_and_survey():
    found = unpenalised("poor ~ age + pressure", PATIENTS).validate(leave_out="hospital", n_jobs=1)
    assert_allclose(found.table().loc["auc"], from_r("widened auc"), atol=1e-5)


def test_bootstrap_instability_is_that_of_new_samples():
    def fit(seed):
        return unpenalised("failed ~ age + bmi + smoker + site", make_patients(200, seed))

    patients = make_patients(200, 0)
    risks = np.array([fit(seed).predict(patients) for seed in range(1, 41)])
    real = np.abs(risks - risks.mean(axis=0)).mean()
    res = fit(0)
    assert res.stability(40, n_jobs=1).patients["change"].mean() == pytest.approx(real, rel=0.3)
    assert "moved by" not in str(res.validate(repeats=1, n_jobs=1))


def test_a_patients_copies_do_not_vouch_for_each_other_in_tuning():
    rng = np.random.default_rng(0)
    noise = pd.DataFrame(rng.normal(size=(100, 40))).add_prefix("x").assign(y=rng.random(100) < 0.5)
    res = auxtrans.fit("y ~ .", noise, method="target_only", random_state=0)
    # With copies in different folds, over half of the columns would be chosen.
    assert res.stability(10, n_jobs=1).terms["selected"].mean() < 0.3


def test_the_interval_of_the_auc_covers_a_half_on_noise():
    covered = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        noise = pd.DataFrame(rng.normal(size=(150, 20))).add_prefix("x")
        noise["y"] = rng.random(150) < 0.4
        options = {"l1_ratio": 0, "lambda_cal": 0.3, "random_state": seed}
        res = auxtrans.fit("y ~ .", noise, method="target_only", **options)
        found = res.validate(repeats=1, n_jobs=1)
        _, lower, upper = found.table().loc["auc"]
        covered.append(lower < 0.5 < upper)
    assert np.mean(covered) >= 0.9
    assert "biases the calibration slope down" in " ".join(str(found).split())


SIZES = pd.read_csv(STORED / "sample_size.csv")


@pytest.mark.parametrize("case", SIZES.index)
def test_sample_sizes_agree_with_pmsampsize(case):
    given = SIZES.loc[case].dropna().to_dict()
    expected = [given.pop(name) for name in ("first", "second", "all")]
    found = auxtrans.sample_size(int(given.pop("parameters")), **given)["patients"]
    # From an AUC, pmsampsize simulates the R² and rounds it.
    tolerance = 0.005 if "auc" in given else 0
    assert_allclose(found[["shrinkage", "optimism", "all"]], expected, rtol=tolerance)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"r2": 0.1}, "Describe the target"),
        ({"prevalence": 0.2}, "one of r2 and auc"),
        ({"prevalence": 0.2, "auc": 0.4}, "above 0.5"),
        ({"prevalence": 0.02, "r2": 0.5}, "must be below"),
    ],
)
def test_an_impossible_study_is_refused(given, message):
    with pytest.raises(auxtrans.OptionError, match=message):
        auxtrans.sample_size(10, **given)


def test_intervals_from_few_groups_agree_with_sandwich(rule):
    found = rule.validate(NEW, groups="hospital")
    benefit = found.net_benefit(0.4, intervals=True)[["rule", "lower", "upper"]]
    assert_allclose(benefit.iloc[0], from_r("net benefit in hospitals"), atol=1e-5)
    intercept = found.table().loc["calibration_intercept"]
    assert_allclose(intercept, from_r("intercept in hospitals"), atol=1e-4)
    brier = found.versus("old").loc["brier"]
    assert_allclose(brier, from_r("versus brier in hospitals"), atol=1e-5)


def test_hospitals_that_are_the_groups_too_keep_their_own_intervals(rule):
    grouped = rule.validate(NEW, by="hospital", groups="hospital")
    assert grouped.table().equals(rule.validate(NEW, by="hospital").table())
    assert_allclose(grouped.heterogeneity().loc["auc"].drop("clusters"), from_r("auc"), atol=2e-4)


def test_a_fit_with_hospitals_as_its_groups_can_leave_each_out():
    with_groups, without = (
        unpenalised("poor ~ age", PATIENTS, groups=groups).validate(leave_out="hospital", n_jobs=1)
        for groups in ("hospital", None)
    )
    assert_allclose(with_groups.heterogeneity(), without.heterogeneity(), atol=1e-5)
    assert (with_groups.heterogeneity()["clusters"] == 7).all()


def test_hospitals_that_a_flat_rule_suits_do_not_outweigh_the_others_in_r2():
    hospital = np.repeat(np.arange(8), 60)
    shifts = 0.6 * np.array([0, 0, 0, 0, 1, -1, 1, -1])[hospital]
    noise = pd.Series(np.random.default_rng(0).normal(size=480))
    noise -= noise.groupby(hospital).transform("mean") - 0.01
    rule = unpenalised("level ~ age", family="gaussian")
    new = pd.DataFrame({"age": 68, "hospital": hospital})
    new["level"] = rule.predict(new) + shifts + noise
    pooled = rule.validate(new, by="hospital").heterogeneity().loc["r2"]
    assert pooled["estimate"] == pytest.approx(-0.18, abs=0.06)  # half have 0, and half -0.36


def test_a_slope_from_folds_that_are_a_few_hospitals_has_its_caution():
    res = unpenalised("poor ~ age", PATIENTS, groups="hospital")
    assert "Each fold is a few groups" in str(res.validate(repeats=1, n_jobs=1))
    assert "Each fold" not in str(res.validate(leave_out="hospital", n_jobs=1))


def test_a_held_out_stratum_borrows_a_baseline_that_reaches_the_horizon():
    largest = PATIENTS["hospital"] == PATIENTS["hospital"].mode()[0]
    is_cut = largest & (PATIENTS["time"] > 0.5)
    data = PATIENTS.assign(time=PATIENTS["time"].mask(is_cut, 0.5), died=PATIENTS["died"] * ~is_cut)
    res = unpenalised("Surv(time, died) ~ age + strata(hospital)", data)
    found = res.validate(leave_out="hospital", horizon=1, n_jobs=1)
    assert found.predictions["predicted"].notna().all()
    assert found.heterogeneity().loc["auc", "clusters"] == 6


def test_a_negative_mean_needs_as_many_patients_as_a_positive_one():
    below, above = (auxtrans.sample_size(10, r2=0.3, mean=mean, sd=20) for mean in (-10, 10))
    assert below.equals(above)


def test_risks_that_are_all_but_zero_give_a_ratio_with_no_interval(rule):
    with pytest.warns(auxtrans.DataWarning):
        found = rule.validate(NEW.assign(age=NEW["age"] - 7000))
    ratio = found.table().loc["observed_expected"]
    assert ratio["estimate"] > 1e100
    assert np.isnan(ratio["upper"])
