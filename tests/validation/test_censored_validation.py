"""Measures that allow for censoring and competing events."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from timed_samples import FROM_R, R_DATA, follow_up, unpenalised

import auxtrans
from auxtrans.families import COX, FAMILIES
from auxtrans.validation import MEASURES, Heldout, risk_groups

PLAIN = "Surv(time, event) ~ x0 + x1"


def fixed_risks(status):
    """The column of risks that the R script judges, at its horizon."""
    y = np.column_stack([R_DATA["time"], R_DATA[status], np.zeros(240)])
    score = R_DATA["x1"].to_numpy()
    return Heldout(COX, y, score, 0 * score, np.ones(240), forecast=expit(score - 1.5), horizon=4)


@pytest.mark.parametrize("status", ["event", "cause"])
@pytest.mark.parametrize("measure", ["auc", "brier"])
def test_the_measures_at_a_horizon_are_riskregressions(status, measure):
    estimate, variance, *_ = MEASURES[measure].estimate(fixed_risks(status))
    expected, se = FROM_R[f"{status} {measure}"]
    assert estimate == pytest.approx(expected, abs=1e-8)
    assert se <= np.sqrt(variance) < 1.02 * se  # ours takes the weights as known


@pytest.mark.parametrize("status", ["event", "cause"])
def test_the_curves_and_the_observed_risk_are_survfits(status):
    rows = fixed_risks(status)
    groups = risk_groups.risk_groups([(np.arange(240), rows)], 1)
    table = risk_groups.curve_table(groups, np.array([1, 4, 8]))
    assert_allclose(table["risk"], FROM_R[f"{status} incidence"])
    assert_allclose(table["at_risk"], FROM_R[f"{status} at risk"])
    ratio, *_ = MEASURES["observed_expected"].estimate(rows)
    assert ratio * rows.mean.mean() == pytest.approx(FROM_R[f"{status} incidence"][1])


@given(seed=st.integers(0, 1000), ordered=st.booleans())
def test_the_concordance_counts_every_pair(seed, ordered):
    rng = np.random.default_rng(seed)
    times, statuses, strata, score = rng.integers(0, [[6], [3], [2], [9]], (4, 40)) * 1.0
    weights = rng.uniform(0.5, 2, 40)
    if ordered:
        rows = Heldout(FAMILIES["ordinal"], times, score, 0 * score, weights)
        pairs = times[:, None] > times
    else:
        rows = Heldout(COX, np.c_[times, statuses, strata], score, 0 * score, weights)
        outlasts = (times[:, None] < times) | (times[:, None] == times) & (statuses == 0)
        pairs = (
            (statuses == 1)[:, None] & (outlasts | (statuses == 2)) & (strata[:, None] == strata)
        )
    pair_weights = pairs * weights[:, None] * weights
    expected = np.average((np.sign(score[:, None] - score) + 1) / 2, weights=pair_weights)
    assert MEASURES["concordance"].estimate(rows)[0] == pytest.approx(expected)


def test_with_no_censoring_the_figures_are_those_of_a_binary_target():
    res = unpenalised(PLAIN, follow_up())
    new = follow_up(seed=1).assign(event=1)
    found = res.validate(new, horizon=3)
    binary = unpenalised("I(time <= 3) ~ x2", new, offset="x3")
    score = logit(res.predict(new, times=3)[3]) - binary.params["Intercept"]
    expected = binary.validate(new.assign(x2=0), offset=score)
    shared = ["auc", "brier", "calibration_intercept", "observed_expected"]
    assert_allclose(found.table().loc[shared], expected.table().loc[shared], rtol=1e-6)
    assert_allclose(found.net_benefit(intervals=True), expected.net_benefit(intervals=True))
    assert_allclose(found.thresholds(0.2), expected.thresholds(0.2))
    assert_allclose(found.calibration_curve(), expected.calibration_curve(), rtol=1e-5)


def test_censoring_does_not_move_the_figures_of_a_large_study():
    res = unpenalised("Surv(time, cause) ~ x0 + x1", follow_up(), positive="stroke")
    new = follow_up(20_000, seed=1)
    cut = np.random.default_rng(0).exponential(4, len(new))
    censored = new.assign(
        time=np.minimum(new["time"], cut), cause=new["cause"].where(new["time"] < cut, "censored")
    )
    full, partial = (res.validate(each, horizon=4) for each in (new, censored))
    shared = ["auc", "brier", "observed_expected"]
    estimates = [each.table().loc[shared, "estimate"] for each in (full, partial)]
    assert_allclose(*estimates, rtol=0.025)
    assert_allclose(partial.net_benefit([0.2, 0.4]), full.net_benefit([0.2, 0.4]), atol=0.01)


@pytest.mark.parametrize("external", [False, True])
def test_a_horizon_at_or_past_the_end_of_follow_up_is_refused(external):
    data = follow_up()
    res = unpenalised(PLAIN, data)
    rows = follow_up(seed=1) if external else data
    for horizon in (rows["time"].max(), 100):
        with pytest.raises(auxtrans.DataError, match="follow-up ends at"):
            res.validate(rows if external else None, horizon=horizon)
    for horizon in (0, -1, [1, 2], "5"):
        with pytest.raises(auxtrans.OptionError, match="horizon must be"):
            res.validate(horizon=horizon)
    with pytest.raises(auxtrans.OptionError, match="follow-up in training ended"):
        res.validate(rows.assign(time=rows["time"] * 3), horizon=20)


def test_a_horizon_before_any_event_leaves_its_measures_undefined(tmp_path):
    data = follow_up()
    res = unpenalised(PLAIN, data.assign(time=data["time"] + 2))
    found = res.validate(horizon=1, folds=3, repeats=1, n_jobs=1)
    assert found.table()["estimate"][["auc", "calibration_intercept"]].isna().all()
    assert "when 0 had had the event" in " ".join(str(found).split())
    res.report(tmp_path / "report.html", found)
    assert "too few patients" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_cross_validation_uses_each_refits_own_baseline():
    data = follow_up()
    formula = f"{PLAIN} + strata(centre)"
    found = unpenalised(formula, data).validate(horizon=3, folds=2, repeats=1, n_jobs=1)
    held = found.predictions["fold"] == 1
    refit = unpenalised(formula, data[~held])
    assert_allclose(found.predictions["predicted"][held], refit.predict(data[held], times=3)[3])
    assert found.horizon == 3


def test_leaving_out_a_stratum_says_whose_baseline_it_got():
    res = unpenalised(f"{PLAIN} + strata(centre)", follow_up())
    found = res.validate(leave_out="centre", n_jobs=1)
    assert "given that of the largest other one" in found.notes[0]
    assert found.nobs == 200


def test_the_plot_has_each_groups_curve_and_its_numbers_at_risk():
    res = unpenalised(PLAIN, follow_up())
    new = follow_up(300, seed=1)
    found = res.validate(new, horizon=4)
    table = found.kaplan_meier()
    assert table["risk"].xs(4, level="time").is_monotonic_increasing
    for ax in (found.plot_kaplan_meier(), res.plot_kaplan_meier(new, horizon=4)):
        numbers = [int(text.get_text()) for text in ax.texts if text.get_text().isdigit()]
        assert numbers == list(table["at_risk"])
        times, survival = next(line for line in ax.lines if line.get_label() == "High").get_data()
        assert np.array(survival)[times <= 4][-1] == pytest.approx(1 - table["risk"]["High", 4])
    assert found.plot_calibration().get_xlabel() == "Predicted risk by time 4"


def test_a_curve_for_sharing_shows_no_patients_time():
    rows = fixed_risks("event")
    groups = risk_groups.risk_groups([(np.arange(240), rows)], 3)
    ax = risk_groups.draw_curves(groups, replace(rows, horizon=4), None, exact=False)
    for group in groups:
        times = next(line for line in ax.lines if line.get_label() == group.name).get_xdata()
        events = np.diff(group.events_by(times))
        assert len(times) > 2
        assert not (times % 1).any()
        assert ((events == 0) | (events >= 5)).all()
    assert not {"1", "2", "3", "4"} & {text.get_text() for text in ax.texts}
