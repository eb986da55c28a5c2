"""An ordered target, from reading its levels to the report."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from timed_samples import follow_up, unpenalised

import auxtrans

PLAIN = "grade ~ x0 + x1 + x2 + x3"
WORDS = ["none", "mild", "moderate", "severe"]


@pytest.fixture(scope="module")
def data():
    return follow_up()


def fit(rows, formula=PLAIN, **options):
    return unpenalised(formula, rows, family="ordinal", **options)


def in_words(rows, categories=WORDS):
    return rows.assign(grade=pd.Categorical(np.array(WORDS)[rows["grade"]], categories, True))


def test_only_the_order_of_the_levels_matters(data):
    expected = fit(data).predict(data)
    words = in_words(data)
    text = words.assign(grade=words["grade"].astype(str))
    stated = "factor(grade, levels=c('none', 'mild', 'moderate', 'severe')) ~ x0 + x1 + x2 + x3"
    for rows, formula, levels in [
        (data.assign(grade=data["grade"] ** 2 * 2.5), PLAIN, [0, 2.5, 10, 22.5]),
        (data.assign(grade=(data["grade"] * 5).astype(str)), PLAIN, ["0", "5", "10", "15"]),
        (words, PLAIN, WORDS),
        (text, stated, WORDS),
    ]:
        found = fit(rows, formula).predict(rows)
        assert list(found.columns) == levels
        assert_allclose(found, expected)


def test_two_levels_give_logistic_regression(data):
    binary = unpenalised("event ~ x0 + x1", data)
    assert_allclose(fit(data, "event ~ x0 + x1").predict(data)[1], binary.predict(data), atol=1e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: np.array(WORDS)[d.grade], "order is not known"),
        (lambda d: d.pain, "too many for the levels"),
        (lambda d: 0 * d.grade, "only the value 0"),
    ],
)
def test_a_target_that_is_no_scale_is_refused(data, change, message):
    with pytest.raises(auxtrans.DataError, match=message):
        fit(data.assign(grade=change))


def test_a_total_that_the_levels_were_cut_from_is_named_if_dot_sweeps_it_in(data):
    rows = data[["x0", "pain"]].assign(grade=np.digitize(data["pain"], [-1, 0, 1]))
    with pytest.warns(auxtrans.DataWarning, match="'pain' alone predicts"):
        auxtrans.AuxTransfer.from_formula("grade ~ .", rows, family="ordinal")


def test_sites_and_the_estimator_refuse_it_by_name(data):
    with pytest.raises(auxtrans.OptionError, match="family='ordinal'"):
        auxtrans.sites.plan(f"{PLAIN} | pain", data, family="ordinal")
    with pytest.raises(auxtrans.OptionError, match="family must be"):
        auxtrans.AuxTransferRegressor(family="ordinal").fit(data[["x0"]], data["grade"])


@pytest.mark.parametrize("method", ["adaptive", "crossfit", "unsplit", "target_only"])
def test_each_method_finds_the_signal(data, method):
    res = auxtrans.fit(f"{PLAIN} | pain", data, family="ordinal", method=method, random_state=0)
    assert res.converged
    assert_allclose(res.params.drop("Intercept"), [0.8, -0.6, 0, 0], atol=0.3)
    assert_allclose(res.predict().mean(), data["grade"].value_counts(True).sort_index(), atol=0.01)


def test_the_cuts_and_the_score_give_the_probabilities(data):
    res = fit(in_words(data))
    reaching = expit(res.fittedvalues.to_numpy()[:, None] + res.baseline.to_numpy())
    assert list(res.baseline.index) == WORDS[1:]
    assert_allclose(1 - res.predict().cumsum(axis=1).iloc[:, :-1], reaching)
    assert f"{res.baseline['severe']:.4g} for severe" in " ".join(res.equation().split())
    assert (res.predict(which="class") == res.predict().idxmax(axis=1)).all()


def test_a_level_of_one_patient_survives_every_fold(data, tmp_path):
    rows = data.assign(grade=data["grade"].mask(data.index == 0, 4))
    res = auxtrans.fit(f"{PLAIN} | pain", rows, family="ordinal", random_state=0)
    found = res.validate(folds=4, repeats=1, n_jobs=1)
    assert found.nobs == 200
    assert not found.notes
    assert 1.2 < found.table().loc["log_loss", "estimate"] < 1.45
    assert list(found.cuts().index.unique("at_least")) == [1, 2, 3, 4]
    with pytest.warns(auxtrans.DisclosureWarning, match="probability of the level 4"):
        res.report(tmp_path / "report.html", found)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert '<td class="l">4</td><td class="r">withheld</td>' in page


def test_a_declared_level_that_nobody_has_keeps_a_small_probability(data):
    res = fit(in_words(data, ["none", "slight", *WORDS[1:]]))
    assert "No patient has the level 'slight'" in res.notes[0]
    assert 0.001 < res.predict()["slight"].mean() < 0.004
    assert_allclose(res.params, fit(data).params)


def test_a_new_level_counts_as_the_nearest_number_or_is_refused(data):
    top = data.assign(grade=data["grade"].replace(3, 4))
    with pytest.warns(auxtrans.DataWarning, match="counts as the nearest level, 3"):
        assert fit(data).evaluate(top).equals(fit(data).evaluate(data))
    with pytest.raises(auxtrans.DataError, match="has the value 'fatal'"):
        fit(in_words(data)).evaluate(data.assign(grade="fatal"))


def test_each_cut_is_validated_as_a_binary_rule_would_be(data):
    res = fit(data)
    new = follow_up(seed=1)
    cuts = res.validate(new).cuts()
    binary = unpenalised("I(grade >= 2) ~ x0", data, offset="x1")
    score = res.predict(new, "linear") + res.baseline[2]
    expected = binary.validate(new.assign(x0=0), offset=score - binary.params["Intercept"]).table()
    for measure in ("auc", "calibration_intercept", "observed_expected"):
        assert_allclose(cuts.loc[2, measure], expected.loc[measure], rtol=1e-6)
    probabilities = res.predict(new).to_numpy()[new.index, new["grade"]]
    assert res.evaluate(new)["log_loss"] == pytest.approx(-np.log(probabilities).mean())


def test_a_rule_is_updated_compared_saved_and_calculated(data, tmp_path, browser):
    rows = in_words(data)
    new = in_words(follow_up(seed=1))
    res = auxtrans.fit(f"{PLAIN} | pain", rows, family="ordinal", method="adaptive", random_state=0)
    assert res.update(new, "slope").evaluate(new)["calibration_slope"] == pytest.approx(1)
    found = auxtrans.compare(f"{PLAIN} | pain", rows, family="ordinal", splits=2, n_jobs=1)
    assert found.failures.empty
    assert list(found.scores.columns[2:]) == ["concordance", "log_loss"]

    res.save(tmp_path / "rule.json")
    loaded = auxtrans.load(tmp_path / "rule.json")
    assert loaded.predict(new).equals(res.predict(new))
    loaded.report(tmp_path / "report.html", loaded.validate(new))
    browser.open(tmp_path / "report.html")
    shown = browser.enter(new[:5].to_dict("records"))["value"].astype(int)
    assert list(shown) == list(res.predict(new[:5], "class").cat.codes)
    assert_allclose(browser.predictions(), res.predict(new).iloc[4])
