"""What is checked in training is checked on new rows too."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from saved_cases import RIDGE
from scipy.special import expit

import auxtrans
from auxtrans import DataWarning


def people(rows=200, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.normal(65, 8, rows).round(), "z": rng.normal(size=rows)})
    data["crp"] = rng.lognormal(1.5, 1.2, rows).round(1) + 0.1
    data["years"] = rng.uniform(0.3, 5, rows)
    data["falls"] = rng.poisson(data.years * np.exp(0.4 * data.z - 0.3))
    return data.assign(y=rng.random(rows) < expit((data.age - 65) / 8), logged=np.log(data.years))


def reloaded(rule, tmp_path):
    rule.save(tmp_path / "rule.json")
    return auxtrans.load(tmp_path / "rule.json")


@pytest.mark.filterwarnings("ignore::auxtrans.DisclosureWarning")
@pytest.mark.parametrize("value", [-60, 190])
@pytest.mark.parametrize(
    "term",
    [
        "age",
        "age:z",
        "cr(age, df=3)",
        "cc(age, df=3)",
        "bs(age, df=4, extrapolation='clip')",
        "I(age > 70)",
        "np.tanh(age / 50)",
        "np.clip(age, 50, 80)",
        "C(np.digitize(age, [60, 70]))",
    ],
)
def test_an_impossible_value_warns_under_any_term(term, value, tmp_path):
    res, new = auxtrans.fit(f"y ~ {term}", people(), **RIDGE), people(60, seed=1)
    odd = new.assign(age=new.age.mask(new.index == 3, value))
    for rule in (res, reloaded(res, tmp_path)):
        assert rule.predict(new).notna().all()
        for call in (rule.predict, rule.evaluate, rule.validate, rule.update):
            with pytest.warns(
                DataWarning, match=rf"^'age' (holds the value {value}|has values).* in row 3,"
            ):
                call(odd)


def test_a_skewed_covariate_may_reach_far_but_not_anywhere():
    for seed in range(10):
        res = auxtrans.fit("y ~ log(crp)", people(100, seed), **RIDGE)
        assert res.predict(people(2000, seed=99)).notna().all()
    with pytest.warns(DataWarning, match="'crp' holds the value 1e\\+06"):
        res.predict(pd.DataFrame({"crp": [1e6]}))


def test_a_column_or_a_code_that_cannot_move_the_score_is_not_checked():
    res = auxtrans.fit("y ~ age + z", people(), method="target_only", lambda_cal=0.1)
    assert res.params["z"] == 0
    assert res.predict(people(5).assign(z=20.0)).notna().all()
    res = auxtrans.fit("y ~ np.where(age == 888, 65, age)", people(), **RIDGE)
    assert_allclose(*res.predict(pd.DataFrame({"age": [888, 65]})))


def test_the_saved_limits_give_no_patient_away(tmp_path):
    data = people()
    data.loc[0, "z"] = 500.0  # it makes up most of the standard deviation
    data["dose"] = np.where(data.index < 4, 7.5, 0)
    formula = "y ~ I(age > 70) + I(z > 0) + I(crp > 5) + I(dose + years > 2)"
    reloaded(auxtrans.fit(formula, data, **RIDGE), tmp_path)
    limits = json.loads((tmp_path / "rule.json").read_text())["rule"]["training"]["limits"]
    assert set(limits) == {"age", "crp", "years"}
    assert all(
        float(f"{value:.3g}") == pytest.approx(value) for pair in limits.values() for value in pair
    )


def counts(offset, data=None):
    data = people() if data is None else data
    return auxtrans.fit("falls ~ z", data, family="poisson", offset=offset, **RIDGE)


@pytest.mark.parametrize("offset", ["years", "2 * years", people().years.to_numpy()])
def test_an_unlogged_exposure_warns_in_training(offset):
    with pytest.warns(DataWarning, match="in proportion to the offset itself.*logarithm"):
        counts(offset)


@pytest.mark.parametrize("method", ["target_only", "crossfit", "adaptive"])
@pytest.mark.parametrize("longest", [12, 60, 290, 2000])
@pytest.mark.filterwarnings("ignore::auxtrans.ConvergenceWarning")
def test_an_unlogged_exposure_of_any_size_is_named_and_breaks_nothing(method, longest):
    data = people().assign(days=lambda d: d.years / 5 * longest)

    def fit():
        options = {"family": "poisson", "method": method, "offset": "days", "random_state": 0}
        return auxtrans.fit("falls ~ z | crp", data, **options).summary()

    noticed = pytest.raises if longest > 300 else pytest.warns
    with noticed(auxtrans.DataError if longest > 300 else DataWarning, match="logarithm"):
        fit()


@pytest.mark.parametrize("longest", [60, 290, 2000])
@pytest.mark.filterwarnings("ignore:'logged' holds the value")
def test_an_unlogged_exposure_of_any_size_is_named_on_new_rows(longest):
    res, new = counts("logged"), people(seed=1).assign(logged=lambda d: d.years / 5 * longest)
    with pytest.warns(DataWarning, match="logarithm"):
        assert np.isfinite(res.predict(new)).all()
    noticed = pytest.raises if longest > 300 else pytest.warns
    for call in (res.evaluate, res.update, lambda rows: repr(res.validate(rows))):
        with noticed(auxtrans.DataError if longest > 300 else DataWarning, match="logarithm"):
            call(new)


def test_a_logged_exposure_does_not_warn_although_it_is_positive():
    for seed in range(30):
        data = people(60, seed)
        noisy = np.random.default_rng(seed).poisson(data.falls * 5) * (seed % 2) + data.falls
        assert counts(np.log(365 * data.years), data.assign(falls=noisy)).converged


@pytest.mark.parametrize("fitted_with", ["np.log(years)", "logged", people().logged])
def test_an_unlogged_exposure_warns_on_new_rows(fitted_with, tmp_path):
    res, new = counts(fitted_with), people(40, seed=1)
    for rule in (res, reloaded(res, tmp_path)):
        for offset in (new.logged, 0, 1, np.log(10), "np.log(years)"):
            assert rule.predict(new, offset=offset).notna().all()
        for call in (rule.predict, rule.evaluate, rule.validate):
            for offset in (new.years, "years"):
                with pytest.warns(DataWarning, match="offset.*pass its logarithm"):
                    call(new, offset=offset)
        with pytest.warns(DataWarning, match="offset.*pass its logarithm"):
            rule.update(new, offset=new.years)


def test_an_exposure_in_other_units_warns_on_new_rows():
    new = people(40, seed=1)
    with pytest.warns(DataWarning, match="'years' holds the value"):
        counts("np.log(years)").predict(new.assign(years=365 * new.years))


@pytest.mark.parametrize(("value", "message"), [(999, "holds the value 999"), (0.5, "fractions")])
def test_the_target_of_new_rows_is_checked(value, message):
    new = people(60, seed=1)
    with pytest.warns(DataWarning, match=message):
        counts("logged").evaluate(
            new.assign(falls=new.falls.astype(float).mask(new.index == 0, value))
        )


def trial(rows=600, seed=0, chances=(0.8, 0.2)):
    """The benefit is 1 + x. The stratum changes the outcome and the chance, but not the benefit."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=rows), "stratum": rng.integers(2, size=rows)})
    data["chance"] = np.where(data.stratum, *chances)
    data["arm"] = 1 * (rng.random(rows) < data.chance)
    return data.assign(y=3 * data.stratum + data.arm * (1 + data.x) + rng.normal(size=rows))


def rule_for(data, formula="y ~ x", **options):
    return auxtrans.treatment_rule(formula, data, random_state=0, **options)


def test_another_trial_is_read_with_the_same_column_of_chances(tmp_path):
    rule, other = rule_for(trial(), propensity="chance"), trial(seed=1)
    expected = rule.validate(other, propensity=other.chance).table()
    assert expected.loc["treat_all", "estimate"] - expected.loc[
        "treat_none", "estimate"
    ] == pytest.approx(1, abs=0.4)
    for each in (rule, reloaded(rule, tmp_path)):
        assert_frame_equal(each.validate(other).table(), expected)
        with pytest.warns(DataWarning, match="varied in the rule's own trial.*Pass propensity="):
            each.validate(other.drop(columns="chance"))
    by_formula = rule.validate(other, propensity="np.where(stratum == 1, 0.8, 0.2)")
    assert_frame_equal(by_formula.table(), expected)
    with pytest.warns(DataWarning, match="Pass propensity="):
        rule_for(trial(), propensity=trial().chance).validate(other)


def test_another_trial_is_checked_for_balance_on_covariates_that_the_rule_left_out(tmp_path):
    rule = rule_for(
        trial(seed=3, chances=(0.5, 0.5)).assign(y=lambda d: d.y - 3 * d.stratum), "y ~ x + stratum"
    )
    assert rule.params["stratum"] == 0
    for each in (rule, reloaded(rule, tmp_path)):
        assert each.validate(trial(seed=1), propensity="chance").table().notna().all(axis=None)
        with pytest.warns(DataWarning, match="'stratum' differs between the trial's arms"):
            each.validate(trial(seed=1))
        with pytest.raises(auxtrans.DataError, match="copies the treatment 'arm' in data"):
            each.validate(trial(seed=1, chances=(1, 0)))


def test_another_trial_is_checked_for_unequal_losses_and_a_constant_outcome():
    rule, other = rule_for(trial(chances=(0.5, 0.5))), trial(seed=1, chances=(0.5, 0.5))
    with pytest.warns(DataWarning) as caught:
        rule.validate(other.assign(y=other.y.mask((other.arm == 1) & (other.index % 3 == 0))))
    assert any("So unequal a loss" in str(each.message) for each in caught)
    with pytest.raises(auxtrans.DataError, match="'y' does not vary in data"):
        rule.validate(other.assign(y=1.0))


@pytest.mark.parametrize(
    "stated",
    [
        lambda d: 1 - d.chance,
        lambda d: np.where(d.arm, d.chance, 1 - d.chance),
        lambda d: expit(2 * d.x),
    ],
    ids=["reversed", "of the arm that was given", "by another covariate"],
)
def test_chances_are_checked_where_they_vary(stated):
    data, rule = trial(), rule_for(trial(seed=1), propensity="chance")
    for call in (rule_for, rule.validate):
        with pytest.warns(DataWarning) as caught:
            call(data, propensity=stated(data))
        assert any("propensity averages" in str(each.message) for each in caught)


def registry(rows, share, steepness):
    rng = np.random.default_rng(5)
    data = trial(rows, seed=4).drop(columns="chance")
    data["arm"] = 1 * (rng.random(rows) < expit(np.log(share / (1 - share)) + steepness * data.x))
    return data.assign(y=data.arm * (1 + data.x) + rng.normal(size=rows))


@pytest.mark.parametrize("share", [0.02, 0.98])
def test_a_rare_arm_in_the_registry_is_used(share):
    rule = rule_for(trial(150, chances=(0.5, 0.5)), observational=registry(4000, share, 0.3))
    assert rule.nobs_observational == 4000
    assert rule.gamma > 0


def test_trimming_is_relative_to_the_share_treated():
    rows = registry(6000, 0.01, 1.5)
    rule = rule_for(trial(150, chances=(0.5, 0.5)), observational=rows)
    log_odds = np.log(0.01 / 0.99) + 1.5 * rows.x - np.log(rows.arm.mean() / (1 - rows.arm.mean()))
    expected = np.mean(np.abs(log_odds) > np.log(19))
    assert 1 - rule.nobs_observational / 6000 == pytest.approx(expected, abs=0.04)
    assert expected > 0.05
