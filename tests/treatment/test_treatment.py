"""Treatment rules, where the true benefit is known."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

import auxtrans
from auxtrans import treatment_rule


def benefit(rows):
    return rows.x0 - 0.6 * rows.x1 + 0.4 * rows.x2


def patients(count, seed, confounding=None, effect=1, chance=0.5, columns=20):
    rng = np.random.default_rng(seed)
    rows, hidden = (
        pd.DataFrame(rng.normal(size=(count, columns))).add_prefix("x"),
        rng.normal(size=count),
    )
    arm = rng.random(count) < (chance if confounding is None else expit(0.5 * rows.x3 + hidden))
    y = rows.x3 + arm * effect * benefit(rows) + hidden * (0.5 + (confounding or 0) * (1 + rows.x4))
    return rows.assign(y=y + rng.normal(size=count), arm=1 * arm)


def fit(trial, formula="y ~ .", **options):
    return treatment_rule(formula, trial, random_state=0, **options)


NEW = patients(4000, 99)


def share_of_gain(rule):
    return np.mean(np.sign(rule.predict(NEW)) * benefit(NEW)) / benefit(NEW).abs().mean()


@pytest.fixture(scope="module")
def rule():
    return fit(patients(300, 0), observational=patients(2000, 1, 0.5))


def test_a_large_trial_gives_the_interactions_of_least_squares():
    trial = patients(8000, 0, chance=0.3, columns=5)
    x = sm.add_constant(trial.filter(like="x")).to_numpy()
    exact = sm.OLS(trial.y, np.hstack([x, x * trial[["arm"]].to_numpy()])).fit().params[6:]
    assert_allclose(fit(trial).params, exact, atol=0.05)


@pytest.mark.parametrize(
    ("confounding", "effect", "least"), [(0, 1, 0.03), (1.5, 1, -0.02), (0.5, -1, 0), (0, 0, -0.02)]
)
def test_a_registry_helps_or_does_no_harm(confounding, effect, least):
    gains = []
    for seed in range(5):
        trial, registry = patients(150, seed), patients(2000, 50 + seed, confounding, effect)
        gains.append(share_of_gain(fit(trial, observational=registry)) - share_of_gain(fit(trial)))
    assert np.mean(gains) > least


def test_auxiliaries_stand_in_for_a_registrys_missing_outcome():
    trial, registry = patients(150, 0), patients(3000, 1, 0)
    trial["pain"] = -trial.y + np.random.default_rng(0).normal(size=150)
    found = fit(
        trial, "y ~ . | pain", observational=registry.assign(pain=-7 * registry.y, y=np.nan)
    )
    assert found.gamma > 0.4
    assert share_of_gain(found) > max(share_of_gain(fit(trial, "y ~ . - pain")), 0.85)
    assert share_of_gain(fit(trial, "y ~ . | pain")) > 0.6


def test_the_coding_and_the_direction_change_nothing():
    trial = patients(300, 0)
    words = trial.assign(y=-trial.y, arm=np.where(trial.arm, "aspirin", "placebo"))
    plain, worded = fit(trial), fit(words, higher_is_better=False)
    assert_allclose(plain.predict(NEW), worded.predict(NEW))
    assert (worded.predict(NEW, "treatment") == "aspirin").equals(plain.predict(NEW) > 0)
    assert "A lower y is better" in str(worded.summary())
    one, other = (each.validate(repeats=1).table()["estimate"] for each in (plain, worded))
    assert_allclose(one, other * [-1, -1, -1, 1, 1])


def test_a_binary_outcome_gives_a_difference_in_risk():
    trial = patients(3000, 0, columns=5)
    found = fit(trial.assign(y=np.where(trial.y > 0, "yes", "no")))
    assert "A higher chance of y = 'yes' is better" in found._record.aim
    assert 0.15 < found.params["x0"] < 0.3
    assert found.predict(NEW.assign(x0=NEW.x0 * 3)).between(-1, 1).all()


def test_a_chance_for_each_patient_is_used_and_is_no_covariate():
    chance = np.random.default_rng(5).choice([0.2, 0.8], 3000)
    trial = patients(3000, 0, effect=0, chance=chance, columns=5).assign(chance=chance)
    found = fit(trial.assign(y=trial.y + 3 * chance), propensity="chance")
    assert list(found.params.index[1:]) == [f"x{k}" for k in range(5)]
    assert abs(found.params["Intercept"]) < 0.2


def test_validation_estimates_the_true_values(rule):
    treat = rule.predict(NEW) > 0
    truth = [
        np.mean(benefit(NEW) * treat),
        0,
        0,
        -np.mean(benefit(NEW) * ~treat),
        np.mean(benefit(NEW) * treat),
    ]
    for found in (rule.validate(), rule.validate(patients(3000, 7))):
        table = found.table(alpha=0.01)
        assert ((table["lower"] < truth) & (table["upper"] > truth)).all()
        assert found.gain_shown
    seen = found.plot().containers[0].lines[0].get_ydata()
    assert (np.diff(seen) > 0).all()
    assert rule.validate(repeats=1, n_jobs=2).table().equals(rule.validate(repeats=1).table())


def test_no_gain_is_claimed_when_nobody_differs():
    rules = [fit(patients(150, seed, effect=0, columns=8)) for seed in range(15)]
    assert sum(each.validate(folds=5, repeats=1).gain_shown for each in rules) <= 1
    assert "The data show no gain from a rule" in str(rules[0].summary())


def test_poor_overlap_is_trimmed_and_reported():
    registry = patients(2000, 1, 0)
    registry["arm"] = 1 * (4 * registry.x5 + np.random.default_rng(0).logistic(size=2000) > 0)
    with pytest.warns(auxtrans.DataWarning, match="trimmed"):
        found = fit(patients(200, 0), observational=registry)
    assert found.nobs_observational == pytest.approx(
        2000 * np.mean(registry.x5.abs() < 0.74), rel=0.15
    )
    assert "for poor overlap" in str(found.summary())


def test_it_saves_and_loads(rule, tmp_path):
    rule.save(tmp_path / "rule.json")
    loaded, gappy = (
        auxtrans.load(tmp_path / "rule.json"),
        NEW.assign(x0=NEW.x0.mask(NEW.index == 0)),
    )
    assert str(loaded.summary()) == str(rule.summary())
    assert loaded.predict(gappy, "treatment").equals(rule.predict(gappy, "treatment"))
    assert loaded.predict(gappy, "treatment").isna().sum() == 1
    assert loaded.validate(NEW).table().equals(rule.validate(NEW).table())
    assert_allclose(loaded.tidy()[1:].eval("shared + correction"), rule.params[1:])


def test_what_would_bias_a_rule_is_warned_of():
    trial, registry = patients(300, 0), patients(600, 1, 0)
    cases = {
        "'later' differs between": {
            "trial": trial.assign(later=trial.x9 + 2 * trial.arm - trial.x8)
        },
        "So unequal a loss": {
            "trial": trial.assign(y=trial.y.mask((trial.arm == 1) & (trial.x3 < 0)))
        },
        "300 rows of observational": {
            "trial": trial,
            "observational": pd.concat([registry, trial]),
        },
    }
    for said, arguments in cases.items():
        with pytest.warns(auxtrans.DataWarning, match=said):
            fit(**arguments)
    trial, registry = (rows.assign(y=rows.y + 2 * rows.arm) for rows in (trial, registry))
    swapped = registry.assign(arm=1 - registry.arm)
    found = fit(trial, observational=swapped)
    assert "other way round" in found.notes[0]
    with pytest.raises(auxtrans.DataError, match="the registry's rows"):
        found.validate(swapped)


@pytest.mark.parametrize("control", ["Placebo arm", "no aspirin", "SOC", "usual_care", "Absent"])
def test_a_control_arm_is_known_by_its_name(control):
    trial = TRIAL.assign(arm=np.where(TRIAL.arm, "Active", control))
    assert fit(trial)._record.arms.labels == (control, "Active")


TRIAL = patients(100, 0, columns=5)


@pytest.mark.parametrize(
    ("trial", "options", "said"),
    [
        (TRIAL.assign(arm=TRIAL.index % 3), {}, r"two arms, but trial has 3: 0 \(34 rows\)"),
        (TRIAL.assign(arm=TRIAL.index < 4), {}, "arm True of 'arm' has only 4"),
        (TRIAL, {"observational": TRIAL.assign(arm=TRIAL.arm + 1)}, "has 2 in observational"),
        (TRIAL, {"observational": TRIAL.drop(columns="arm")}, "observational has no column 'arm'"),
        (TRIAL, {"observational": TRIAL.drop(columns="x1")}, "observational has no column 'x1'"),
        (TRIAL.assign(given=1 - TRIAL.arm), {}, "'given' all but copies"),
        (TRIAL, {"formula": "y ~ x0 * arm"}, "names the treatment"),
        (TRIAL, {"treatment": "Arm"}, "Did you mean 'arm'"),
        (TRIAL, {"propensity": 50}, "between 0 and 1"),
        (TRIAL, {"propensity": "x0"}, "between 0 and 1"),
        (TRIAL, {"treated": "drug"}, "one of the arms"),
    ],
)
def test_bad_input_is_named(trial, options, said):
    with pytest.raises(auxtrans.AuxTransError, match=said):
        fit(trial, **options)
