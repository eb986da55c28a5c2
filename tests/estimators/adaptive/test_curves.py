"""Covariates that bend, with ``nonlinear=True``."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import make_incomplete, make_outcomes, reloaded
from scipy import sparse

import auxtrans
from auxtrans.design import round_quantiles
from auxtrans.estimators.adaptive.shapes import Shapes


def bent(data, formula="y ~ . | a", **options):
    options = {"method": "adaptive", "nonlinear": True, "random_state": 0, **options}
    return auxtrans.fit(formula, data, **options)


@pytest.fixture(scope="module")
def data():
    return make_incomplete(share=0)


@pytest.fixture(scope="module")
def res(data):
    return bent(data)


@pytest.fixture(scope="module")
def new():
    return make_incomplete(2000, seed=1, share=0).query("crp < 100")


def test_a_logarithm_and_a_turn_are_found():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(800, 3))
    effects = np.column_stack([z[:, 0], 1.5 * np.abs(z[:, 1])])
    data = pd.DataFrame({"lab": np.exp(1.5 * z[:, 0]), "turn": z[:, 1], "noise": z[:, 2]})
    data["y"] = effects.sum(axis=1) + 0.5 * rng.normal(size=800)
    terms = bent(data, "y ~ .", family="gaussian").predict(data, "terms")
    for name, truth in zip(["lab", "turn"], effects.T, strict=True):
        assert np.corrcoef(terms[name], truth)[0, 1] > 0.9
        assert terms[name].std() == pytest.approx(truth.std(), rel=0.15)


def test_where_the_truth_is_straight_little_is_lost():
    test = make_outcomes("binomial", 4000, seed=99)

    def auc(seed, nonlinear):
        train = make_outcomes("binomial", 200, seed)
        return bent(train, "y ~ . | a + b", nonlinear=nonlinear).evaluate(test)["auc"]

    assert np.mean([auc(seed, False) - auc(seed, True) for seed in range(10)]) < 0.005


@pytest.mark.parametrize("as_sparse", [False, True])
def test_summing_the_shapes_into_curves_changes_no_score(data, as_sparse):
    x = data[["age", "crp", "bmi", "smoker"]].astype(float).to_numpy(copy=True)
    x[::3, 1] = 0
    model = auxtrans.AuxTransfer(data.y, sparse.csc_array(x) if as_sparse else x)
    setup = model.fit("adaptive", nonlinear=True, random_state=0)._training.setup
    shapes = Shapes.of(setup, setup.standardised(np.arange(len(x))))
    parts = np.random.default_rng(0).normal(size=(2, shapes.x.shape[1]))
    found = shapes.summed(parts, 0.3)
    assert len(found.curves) == 3
    assert_allclose(
        found.x @ found.parts.sum(axis=0) + found.intercept, shapes.x @ parts.sum(axis=0) + 0.3
    )


def test_each_covariate_has_one_term_which_follows_its_table(res, new):
    assert list(res.params.index) == list(bent(new[:200], nonlinear=False).params.index)
    terms = res.predict(new, "terms")
    assert_allclose(terms.sum(axis=1), res.predict(new, "linear"))
    assert set(res.curves["term"]) == {"age", "crp", "bmi"}
    for name, curve in res.curves.groupby("term"):
        beyond = new[name] - new[name].clip(curve.knot.min(), curve.knot.max())
        expected = np.interp(new[name], curve.knot, curve.effect) + curve.slope.iloc[-1] * beyond
        assert beyond.any()
        assert_allclose(terms[name], expected, atol=1e-10)
    assert "crp (curve)" in str(res.summary())


def test_the_equation_can_be_followed_by_hand(data, new):
    res = bent(data, "y ~ crp + log(age) | a")
    text = res.equation(digits=12)
    score = np.full(len(new), float(re.match(r"score = (\S+)", text)[1]))
    for block, values in zip(text.split(", is\n")[1:], [new.crp, np.log(new.age)], strict=True):
        for span, line in re.findall(r"^  ((?:below|from|above) .*?): (.*)$", block, re.M):
            ends = [float(each) for each in re.findall(r"[\d.]+", span)]
            low, high = {"b": (-np.inf, ends[0]), "a": (ends[0], np.inf), "f": ends}[span[0]]
            value = eval(line, {"crp": new.crp, "age": new.age, "log": np.log})
            score += np.where((low <= values) & (values < high), value, 0)
    assert_allclose(score, res.predict(new, "linear"), atol=1e-8)


def test_the_file_has_a_curve_for_each_covariate_and_no_patients_value(res, data, new, tmp_path):
    loaded = reloaded(res, tmp_path)
    assert_allclose(loaded.predict(new, "terms"), res.predict(new, "terms"))
    assert str(loaded.summary()) == str(res.summary())
    curves = json.loads((tmp_path / "rule").read_text())["rule"]["curves"]
    for name, curve in curves.items():
        assert 3 <= len(curve["knots"]) <= 5
        assert not [knot for knot in curve["knots"] if 0 < (data[name] == knot).sum() < 5]


def test_an_outlier_sets_neither_the_knots_nor_the_scale_of_a_curve(data):
    with auxtrans.errors.collected_warnings():
        fits = [bent(data.assign(crp=data.crp.mask(data.index == 0, top))) for top in (1e4, 1e6)]
    first, second = (each._rule.curves["crp"] for each in fits)
    assert (first.knots, first.sd) == (second.knots, second.sd)
    assert np.abs(second.values).max() < 3 * second.knots[-1]


def test_max_terms_counts_a_covariate_with_a_curve_once(data, new):
    short = bent(data, max_terms=1)
    assert list(short.predict(new, "terms")) == ["baseline", "crp"]
    assert set(short.curves["term"]) == {"crp"}
    straight = bent(data, max_terms=1, nonlinear=False)
    assert short.evaluate(new)["log_loss"] < straight.evaluate(new)["log_loss"] - 0.01


def test_unpenalised_few_valued_and_already_curved_covariates_stay_as_written(data):
    res = bent(data, "y ~ age + I(age^2) + bmi + stage + crp + crp:smoker | a", unpenalized="bmi")
    assert set(res.curves["term"]) == {"crp"}
    none = bent(data, "y ~ stage + smoker + ward | a")
    assert none.curves is None
    assert "nonlinear=True changed nothing" in none.notes[-1]
    assert none.params.equals(bent(data, "y ~ stage + smoker + ward | a", nonlinear=False).params)


def test_the_fills_of_a_few_valued_covariate_do_not_make_it_bend():
    assert "stage" not in set(bent(make_incomplete(), missing="regress").curves["term"])


def test_another_method_refuses_it(data):
    with pytest.raises(auxtrans.OptionError, match=r"nonlinear has no meaning.*'adaptive'"):
        bent(data, method="crossfit")


@pytest.mark.parametrize("how", ["intercept", "slope", "coefficients"])
def test_an_update_keeps_each_curves_shape(res, new, how, tmp_path):
    updated = reloaded(res, tmp_path).update(new, how)
    before, after = (each.predict(new, "terms")["crp"] for each in (res, updated))
    assert np.corrcoef(before, after)[0, 1] == pytest.approx(1)
    assert updated.predict(new).mean() == pytest.approx(new.y.mean(), abs=1e-4)
    assert_allclose(reloaded(updated, tmp_path).predict(new), updated.predict())


def test_a_cox_rule_is_centred_and_checked_on_its_curves(data):
    time = np.random.default_rng(0).exponential(1 / data.crp)
    res = bent(data.assign(time=time, died=True), "Surv(time, died) ~ crp + age")
    assert res.fittedvalues.mean() == pytest.approx(0, abs=1e-10)
    assert np.corrcoef(res.fittedvalues, np.log(data.crp))[0, 1] > 0.95
    assert res.check_proportional_hazards()["pvalue"].min() > 0.01


def test_units_and_threads_change_nothing(res, data, new):
    other = bent(data.assign(crp=1000 * data.crp), n_jobs=2)
    assert_allclose(other.predict(new.assign(crp=1000 * new.crp)), res.predict(new), atol=1e-5)


def test_a_knot_avoids_a_value_that_one_patient_has_but_for_rounding():
    values = np.linspace(0, 10, 41)[:, None] * (1 + 2e-16)
    knots = round_quantiles(values, 0.03, 5)
    assert not np.isclose(values, knots.T, rtol=1e-9).any()


def test_no_two_knots_nearly_coincide():
    rng = np.random.default_rng(0)
    pressure = np.repeat(
        [40, 50, 60, 65, 70, 79.6, 80, 85, 90, 100, 110], [5, 5, 9, 5, 20, 20, 60, 5, 50, 12, 9]
    )
    data = pd.DataFrame({"pressure": pressure, "y": pressure + rng.normal(0, 10, 200) > 80})
    res = auxtrans.fit("y ~ pressure", data, method="adaptive", nonlinear=True, random_state=0)
    assert np.diff(res.curves["knot"]).min() >= 5
