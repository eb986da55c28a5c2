import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from samples import FORMULA, STORED, make_outcomes, make_patients, quick
from sklearn import metrics
from statsmodels.stats.proportion import proportion_confint

import auxtrans
from auxtrans.fitting import fit as fitting

QUICK = {"folds": 4, "repeats": 2, "n_jobs": 1}
BINARY = [
    "auc",
    "brier",
    "log_loss",
    "calibration_slope",
    "calibration_intercept",
    "observed_expected",
]


@pytest.fixture(scope="module")
def res():
    return quick(make_patients())


@pytest.fixture(scope="module")
def found(res):
    return res.validate(**QUICK)


@pytest.fixture(scope="module")
def new():
    return make_patients(600, seed=1)


@pytest.fixture
def refits(monkeypatch):
    """The rows that each refit was given, with its record."""
    calls = []
    again = fitting.FitAgain.__call__

    def spy(self, rows, seed):
        calls.append((rows, again(self, rows, seed)))
        return calls[-1][1]

    monkeypatch.setattr(fitting.FitAgain, "__call__", spy)
    return calls


def test_the_measures_are_those_of_rms_and_proc():
    data = pd.read_csv(STORED / "validation_data.csv")
    expected = pd.read_csv(STORED / "validation.csv", index_col=0)
    rule = auxtrans.fit("y ~ score", data, method="target_only", lambda_cal=0)
    intercept, slope = rule.params
    table = rule.validate(data.assign(score=(data.score - intercept) / slope)).table()
    assert list(table.index) == BINARY
    assert_allclose(table.loc[expected.index].where(expected.notna()), expected, atol=1e-5)


def test_weighted_measures_are_scikit_learns_and_statsmodels(res, new):
    y = new.failed * 1
    risk = res.predict(new)
    score = res.predict(new, "linear")
    weights = new.walk
    groups = np.arange(600) // 3
    table = res.validate(new, weights="walk", groups=groups).table()
    scorers = metrics.roc_auc_score, metrics.brier_score_loss, metrics.log_loss
    assert_allclose(table["estimate"][:3], [f(y, risk, sample_weight=weights) for f in scorers])
    assert table.loc["observed_expected", "estimate"] == pytest.approx(
        weights @ y / (weights @ risk)
    )
    glm = sm.GLM(y, sm.add_constant(score), sm.families.Binomial(), var_weights=weights)
    with pytest.warns(Warning, match="not fully supported"):
        robust = glm.fit(cov_type="cluster", cov_kwds={"groups": groups})
    assert_allclose(
        table.loc["calibration_slope"],
        [robust.params.iloc[1], *robust.conf_int().iloc[1]],
        rtol=1e-3,
    )


def test_copies_of_a_patient_do_not_narrow_an_interval_if_they_are_a_group(res, new):
    thrice = new.loc[new.index.repeat(3)]
    once = res.validate(new)
    grouped = res.validate(thrice, groups=thrice.index)
    assert_allclose(grouped.table().iloc[:3], once.table().iloc[:3], rtol=1e-3)
    assert_allclose(*(each.thresholds(0.4, intervals=True) for each in (grouped, once)), rtol=1e-3)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_other_families(family):
    rule = auxtrans.fit(
        "y ~ . | a + b", make_outcomes(family), family=family, offset="known", random_state=0
    )
    new = make_outcomes(family, n=500, seed=1)
    table = rule.validate(new).table()
    mean = rule.predict(new)
    assert table.loc["mae", "estimate"] == pytest.approx(metrics.mean_absolute_error(new.y, mean))
    design = sm.add_constant(rule.predict(new, "linear") - new.known)
    if family == "gaussian":
        assert table.loc["r2", "estimate"] == pytest.approx(metrics.r2_score(new.y, mean))
        slope = sm.GLM(new.y, design, offset=new.known).fit()
    else:
        assert table.loc["deviance", "estimate"] == pytest.approx(
            metrics.mean_poisson_deviance(new.y, mean)
        )
        slope = sm.GLM(new.y, design, sm.families.Poisson(), offset=new.known).fit(cov_type="HC0")
    assert_allclose(
        table.loc["calibration_slope"], [slope.params.iloc[1], *slope.conf_int().iloc[1]], rtol=1e-3
    )
    inner = rule.validate(**QUICK)
    assert (
        inner.table().loc["rmse", "lower"]
        < table.loc["rmse", "estimate"]
        < 1.2 * inner.table().loc["rmse", "upper"]
    )
    plt.close(inner.plot_calibration().figure)
    with pytest.raises(auxtrans.AuxTransError, match="needs risks"):
        inner.net_benefit([0.2])


def test_the_auc_is_averaged_over_folds(found):
    by_fold = found.predictions.groupby(["repeat", "fold"])
    areas = by_fold.apply(lambda each: metrics.roc_auc_score(each.observed, each.predicted))
    assert len(areas) == 8
    assert found.table().loc["auc", "estimate"] == pytest.approx(areas.mean(), abs=2e-4)
    assert found.predictions.groupby(level=0).size().eq(2).all()


def test_repeats_do_not_narrow_an_interval(res):
    tables = [res.validate(folds=4, repeats=repeats, n_jobs=1).table() for repeats in (1, 8)]
    widths = [table["upper"] - table["lower"] for table in tables]
    assert_allclose(widths[1] / widths[0], 1, atol=0.15)


def test_a_refit_is_a_fit_to_the_other_patients(patients, refits):
    patients.loc[::6, "bmi"] = np.nan
    formula = "failed ~ scale(age) + bmi + site | pain + I(sleep > sleep.median())"
    options = {"missing": "impute", "weights": "walk"}
    held = (
        auxtrans.fit(formula, patients, **options)
        .validate(**QUICK)
        .predictions.query("repeat == 1 and fold == 1")
    )
    rows, record = refits[0]
    assert sorted([*rows, *held.index]) == list(patients.index)
    alone = auxtrans.fit(formula, patients.iloc[rows], random_state=record.random_state, **options)
    assert_allclose(held["predicted"], alone.predict(patients.loc[held.index]))
    assert_allclose(held["weight"] / patients.walk[held.index], 1 / patients.walk.mean())


def test_a_held_out_group_is_not_trained_on_even_in_the_source(patients, refits):
    patients["who"] = np.arange(160) // 2
    source = pd.concat([patients, make_patients(40, seed=2).assign(who=999)]).drop(columns="failed")
    held = (
        quick(patients, groups="who", source=source)
        .validate(**QUICK)
        .predictions.query("repeat == 1 and fold == 1")
    )
    who = np.r_[patients.who, source.who]
    assert not set(who[refits[0][0]]) & set(patients.who[held.index])
    assert refits[0][1].nobs_source == 200 - len(held)


def test_noise_validates_at_chance_even_with_an_auxiliary_that_copies_it():
    areas = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.normal(size=(150, 60))).assign(y=rng.random(150) < 0.4)
        rule = auxtrans.fit(
            "y ~ . | twin",
            data.assign(twin=data.y),
            method="unsplit",
            lambda_pool=0.05,
            lambda_cal=0.05,
        )
        assert rule.evaluate(data)["auc"] > 0.7
        areas.append(
            rule.validate(folds=5, repeats=1, random_state=seed, n_jobs=1)
            .table()
            .loc["auc", "estimate"]
        )
    assert np.mean(areas) == pytest.approx(0.5, abs=0.04)


def test_subgroups(res, new):
    table = res.validate(new, by="site").table()
    assert_frame_equal(table.loc["west"], res.validate(new[new.site == "west"]).table())
    inner = res.validate(by=make_patients().age > 65, **QUICK)
    assert list(inner.table().index.unique(0)) == [False, True]
    assert_frame_equal(inner.table(overall=True), res.validate(**QUICK).table())
    assert "\nyes " in str(inner)


def test_leaving_out_one_hospital_at_a_time(res):
    found = res.validate(leave_out="site", by="site", n_jobs=1)
    held = found.predictions
    assert (
        pd.crosstab(held["fold"], held["subgroup"]).gt(0).to_numpy().tolist() == np.eye(3).tolist()
    )
    assert "each site in turn (3 in all)" in str(found)
    assert "commonest level" in " ".join(found.notes)


def test_a_loaded_rule_validates_on_new_patients_only(res, new, tmp_path):
    res.save(tmp_path / "rule")
    loaded = auxtrans.load(tmp_path / "rule")
    assert_frame_equal(loaded.validate(new).table(), res.validate(new).table())
    with pytest.raises(auxtrans.AuxTransError, match="training rows"):
        loaded.validate()
    with pytest.warns(auxtrans.AuxTransWarning, match="These are the training rows"):
        res.validate(make_patients())


def test_an_array_model_validates_as_its_formula_does(patients):
    res = auxtrans.AuxTransfer(
        patients.failed, patients[["age", "bmi"]].to_numpy(), patients.pain
    ).fit(random_state=0)
    same = auxtrans.fit("failed ~ age + bmi | pain", patients, random_state=0)
    assert_frame_equal(res.validate(**QUICK).table(), same.validate(**QUICK).table())


def test_thresholds_and_net_benefit(res, new):
    found = res.validate(new)
    flagged = res.predict(new, "class", threshold=0.3)
    assert_array_equal(flagged, res.predict(new) > 0.3)
    (tn, fp), (fn, tp) = metrics.confusion_matrix(new.failed, flagged)
    row = found.thresholds([0.3], intervals=True).loc[0.3]
    expected = [tp / (tp + fn), tn / (tn + fp), tp / (tp + fp), tn / (tn + fn), (tp + fp) / 600]
    assert_allclose(found.thresholds([0.3]).loc[0.3], expected)
    assert_allclose(
        row[["ppv_lower", "ppv_upper"]], proportion_confint(tp, tp + fp, method="wilson")
    )
    benefit = found.net_benefit([0.3])
    assert list(benefit.columns) == ["rule", "treat_all", "treat_none"]
    assert_allclose(
        benefit.loc[0.3], [(tp - fp * 3 / 7) / 600, (tp + fn - (tn + fp) * 3 / 7) / 600, 0]
    )
    assert np.isnan(found.thresholds(0.99999).loc[0.99999, "ppv"])


def test_stability(patients, refits):
    res = quick(patients, lambda_pool=0.3, lambda_cal=0.3)
    stability = res.validate(**QUICK).stability
    coefficients = np.array([record.rule.coefficients for _, record in refits])
    assert_allclose(
        stability.terms["selected"][res.model.exog_names], (coefficients != 0).mean(axis=0)
    )
    risks = [auxtrans.AuxTransferResults(record).predict(patients) for _, record in refits]
    assert_allclose(
        stability.patients["change"],
        np.abs(np.array(risks) - res.predict().to_numpy()).mean(axis=0),
    )


def test_the_smooth_curve_finds_a_known_miscalibration(res):
    new = make_patients(8000, seed=1)
    score = res.predict(new, "linear")
    new["failed"] = 0.5 * score - 1 + np.random.default_rng(0).logistic(size=8000) > 0
    curve = res.validate(new).calibration_curve(alpha=0.001)
    truth = 1 / (1 + np.exp(1 - 0.5 * np.log(curve.predicted / (1 - curve.predicted))))
    assert truth.between(curve.lower, curve.upper).all()
    assert (curve.upper - curve.lower).median() < 0.07


def test_plots_draw_on_the_axes_given(found):
    for draw in (
        found.plot_calibration,
        found.plot_roc,
        found.plot_net_benefit,
        found.plot_stability,
    ):
        ax = plt.subplots()[1]
        assert draw(ax=ax) is ax
        ax.figure.canvas.draw()
    drawn = found.plot_net_benefit([0.2, 0.4]).lines[-1].get_ydata()
    assert_allclose(drawn, found.net_benefit([0.2, 0.4])["rule"])
    assert (
        "AUC {:.2f} ({:.2f} to {:.2f})".format(*found.table().loc["auc"])
        in found.plot_roc().get_legend_handles_labels()[1][0]
    )
    assert found.plot_stability("patients").collections
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "folds must be"),
        ({"data": 5}, "Write folds=5"),
        ({"by": "sight"}, "Did you mean 'site'"),
        ({"by": "walk"}, "too many to be subgroups"),
        ({"leave_out": "walk"}, "each with several rows"),
        ({"weights": "walk"}, "is for new data"),
        ({"data": make_patients(seed=1), "folds": 5}, "are for cross-validation"),
    ],
)
def test_bad_arguments_are_named(res, options, message):
    with pytest.raises(auxtrans.AuxTransError, match=message):
        res.validate(**options)


def test_failed_refits_are_reported(patients):
    patients["failed"] = patients.pain.rank(method="first") > 156
    with pytest.raises(auxtrans.DataError, match=r"8 of 8 refits failed.*too few events"):
        auxtrans.fit(FORMULA, patients, random_state=0).validate(**QUICK)
