import csv
import io
import re

import maketables
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from samples import FORMULA, make_patients, quick
from sklearn import metrics
from statsmodels.iolib.summary import Summary

import auxtrans


def test_the_summary_fits_one_screen_and_has_no_p_values():
    study = auxtrans.simulate(1, 2, 300, 0.25, random_state=0)
    res = auxtrans.fit(study.formula, study.data, random_state=0)
    assert isinstance(res.summary(), Summary)
    lines = str(res.summary()).splitlines()
    assert len(lines) <= 40
    assert max(map(len, lines)) <= 80
    assert "P>" not in str(res.summary())
    half = next(line for line in lines if line.startswith("1 ")).split()
    assert half[1:3] == [f"{res.gamma[1]:.3f}", res.k_star[1]]
    assert half[4:] == [
        f"{res.lambda_pool[1]:.4f}",
        f"{res.lambda_cal[1]:.4f}",
        *(str((v[1] != 0).sum()) for v in (res.w, res.delta)),
    ]
    row = next(line for line in lines if line.startswith("x11 ")).split()
    assert_allclose(
        np.array(row[1:4], float),
        [res.params["x11"], (res.gamma * res.w).mean(axis=1)["x11"], res.delta.mean(axis=1)["x11"]],
        atol=1e-4,
    )


@pytest.mark.parametrize("debiased", [False, True])
def test_users_text_stays_text(patients, debiased):
    data = patients.rename(columns={"age": "<b>", "bmi": "50%_x", "smoker": "=1+1", "pain": 'a,"b'})
    data["failed"] = np.where(data.failed, "@<i>&", "!")
    res = quick(data.assign(flat=1).rename(columns={"flat": "<u>$"}), 'failed ~ . | `a,"b` + sleep')
    summary = res.debiased(["<b>", "50%_x", "=1+1"]).summary() if debiased else res.summary()
    assert not re.search("<[biu]>", summary.as_html() + res._repr_html_())
    assert "&lt;b&gt;" in summary.as_html()
    assert r"50\%\_x" in summary.as_latex()
    assert not re.search(r"(?<!\\)[%_$]|[<>]", summary.as_latex() + res.equation("latex"))
    cells = {cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row}
    assert {"'=1+1", "'@<i>&", "50%_x"} <= cells
    assert debiased or 'a,"b' in cells
    assert any(re.fullmatch(r"-\d\.\d+", cell) for cell in cells)


def test_evaluate_agrees_with_scikit_learn_and_statsmodels(patients):
    res, new = quick(patients, "failed ~ I(age // 5) + site | pain"), make_patients(500, seed=1)
    y, risk, weights = new.failed, res.predict(new), new.walk
    slope = (
        sm.GLM(
            y * 1,
            sm.add_constant(res.predict(new, "linear")),
            sm.families.Binomial(),
            var_weights=weights,
        )
        .fit()
        .params.iloc[1]
    )
    scorers = metrics.roc_auc_score, metrics.log_loss, metrics.brier_score_loss
    expected = [
        metrics.accuracy_score(y, risk > 0.5, sample_weight=weights),
        *(f(y, risk, sample_weight=weights) for f in scorers),
        slope,
    ]
    assert_allclose(res.evaluate(new, weights="walk"), expected, atol=1e-6)
    new.loc[0, "age"] = np.nan
    with pytest.warns(auxtrans.AuxTransWarning, match="Left out 1 row"):
        res.evaluate(new)


def test_the_equation_reproduces_the_predictions(patients):
    res = quick(patients, "failed ~ age + scale(bmi) + walk | pain")
    score, remark = res.equation(digits=10).split("P(failed = True) = 1 / (1 + exp(-score))")
    centre, spread = map(float, re.findall(r"\d+\.\d+", remark))
    names = {**patients, "scale": lambda x: (x - centre) / spread}
    assert_allclose(
        eval(f"({score.removeprefix('score =')})", names),
        res.predict(patients, "linear"),
        atol=1e-4,
    )


@pytest.mark.parametrize(
    "term",
    ["bs(age, df=5)", "bs(age, df=3, degree=1)", "cr(age, df=4)", "cc(age, df=3)", "poly(age, 3)"],
)
def test_the_equation_writes_a_curve_in_its_own_covariate(patients, term):
    res = quick(patients, f"failed ~ {term} | pain", lambda_pool=0.002)
    text, age = res.equation(digits=10), patients.age
    score = pd.Series(np.nan, patients.index)
    for low, high, piece in re.findall(r"(?:from (\S+) to (\S+)|everywhere): (.*)", text):
        inside = age.between(float(low or "-inf"), float(high or "inf"))
        score[inside] = eval(piece.replace("^", "**"), {"age": age[inside]})
    assert "+ f1(age)" in text
    assert_allclose(score + res.params["Intercept"], res.predict(patients, "linear"), atol=1e-6)


@pytest.mark.parametrize("contrast", ["sum", "helmert", "diff", "poly"])
def test_the_equation_gives_each_level_of_a_contrast_its_value(patients, contrast):
    patients.loc[:9, "site"] = None
    formula = f"failed ~ C(site, contr.{contrast}) | pain"
    res = quick(patients, formula, lambda_pool=0.002, missing="impute")
    values = dict(re.findall(r"  (\S+): (\S+)", res.equation(digits=10)))
    effect = patients.site.fillna("(missing)").map(values).astype(float)
    assert_allclose(effect + res.params["Intercept"], res.predict(patients, "linear"), atol=1e-8)


def test_the_equation_says_what_fills_a_missing_value_and_what_it_cannot_write_out(patients):
    formula = "failed ~ bmi + site + bs(age, df=3):smoker | pain"
    text = quick(patients, formula, lambda_pool=0.002, missing="impute").equation()
    assert f"use bmi = {patients.bmi.median():g}; site = {patients.site.mode()[0]};" in text
    assert "bs(age, df=3) can be computed only by the saved rule" in text


def test_maketables(patients):
    res = quick(patients)
    table = maketables.ETable([res, res.debiased()]).df.to_string()
    assert f"{res.params['age']:.3f}" in table
    assert f"{res.debiased().bse['age']:.3f}" in table
    assert "nan" not in table


def test_each_plot_draws_the_results_on_the_axes_given(patients):
    res, new = (
        auxtrans.fit(FORMULA, patients.rename(columns={"age": "$a^$" + "x" * 90}), random_state=0),
        make_patients(400, 1),
    )
    new = new.rename(columns={"age": res.params.index[1]})
    plots = {
        "coefficients": res.plot_coefficients,
        "cv": res.plot_cv,
        "candidates": res.plot_candidates,
        "roc": lambda ax: res.plot_roc(new, ax=ax),
        "calibration": lambda ax: res.plot_calibration(new, bins=4, ax=ax),
        "intervals": res.debiased().plot,
    }
    axes = {name: plt.subplots()[1] for name in plots}
    for name, draw in plots.items():
        assert draw(ax=axes[name]) is axes[name]
        draw(ax=None).figure.canvas.draw()
    standardised = res.tidy()["standardized"].dropna()
    assert_allclose(
        sorted(axes["coefficients"].lines[0].get_xdata()), sorted(standardised[standardised != 0])
    )
    assert_allclose(
        axes["candidates"].lines[0].get_xdata(), res.candidates.query("half == 1")["loss"]
    )
    assert "bmi" in [tick.get_text() for tick in axes["candidates"].get_yticklabels()]
    assert len(axes["cv"].get_legend().get_texts()) == 4
    assert metrics.auc(*axes["roc"].lines[-1].get_data()) == pytest.approx(res.evaluate(new)["auc"])
    assert axes["calibration"].lines[-1].get_ydata().mean() == pytest.approx(new.failed.mean())
    assert_allclose(
        axes["intervals"].lines[0].get_xdata(),
        res.debiased().odds_ratios(step="iqr")["odds_ratio"].iloc[1:],
    )


def test_a_plot_with_nothing_to_show_says_why(patients):
    with pytest.raises(auxtrans.AuxTransError, match="No penalty was tuned"):
        quick(patients).plot_cv()
    with pytest.raises(auxtrans.AuxTransError, match="no candidates"):
        quick(patients, method="unsplit").plot_candidates()
