"""Changes to a study that must change its rule in one known way, and in no other."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from samples import make_outcomes
from study_generator import draw_study

import auxtrans
from auxtrans.estimators.methods import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::auxtrans.DataWarning", "ignore:.* had no effect")
FORMULA = "y ~ . - known | a + b"
FOLDS = np.arange(150) % 5
#: The tolerance of a fit is 1e-8, but a tuned one can stop anywhere within that of each fold.
CLOSE = {"rtol": 0, "atol": 1e-5}


def generated(family, count):
    """Draw studies of a family, but not the smallest, whose best rule is seldom unique."""
    studies = (draw_study(seed) for seed in range(1000))
    chosen = (each for each in studies if each.population.family == family)
    chosen = (
        each for each in chosen if "offset(" not in each.covariates
    )  # the tests set their own
    usable = (each for each in chosen if len(each.data) > 40 and "rarer" not in each.covariates)
    return [next(usable) for _ in range(count)]


def scores(study, data, **options):
    options = {**study.reading, **study.fitting, **options}
    return auxtrans.fit(study.formula, data, random_state=1, n_jobs=1, **options).fittedvalues


def fit(data, method, **options):
    options = {"family": "gaussian", "random_state": 0, "n_jobs": 1, **options}
    return auxtrans.fit(FORMULA, data, method=method, **options)


@pytest.mark.parametrize("size", [1, 1e3, 1e7])
@pytest.mark.parametrize("method", METHODS)
def test_an_offset_equals_subtracting_it(method, size):
    data = make_outcomes("gaussian")
    shifted = data.assign(y=data.y + size * data.known, known=size * data.known)
    assert_allclose(fit(shifted, method, offset="known").params, fit(data, method).params, **CLOSE)


def test_an_offset_equals_subtracting_it_in_generated_studies():
    for study in generated("gaussian", 16):
        data, units = study.data, study.population.units
        offset = 1e4 * units * data.years
        moved = scores(study, data.assign(y=data.y + offset), offset=offset)
        plain = scores(study, data, offset=None)
        assert_allclose((moved - offset[moved.index]) / units, plain / units, **CLOSE)


@pytest.mark.parametrize("options", [{"solver": "cvxpy"}, {"l1_ratio": 0}, {"select_aux": True}])
def test_an_offset_equals_subtracting_it_under_other_options(options):
    data = make_outcomes("gaussian")
    shifted = data.assign(y=data.y + 1e3 * data.known, known=1e3 * data.known)
    found = fit(shifted, "unsplit", offset="known", **options)
    assert_allclose(found.params, fit(data, "unsplit", **options).params, atol=1e-4)


def test_an_offset_equals_subtracting_it_after_the_fit():
    data, new = make_outcomes("gaussian"), make_outcomes("gaussian", seed=1)
    data.loc[::4, "y"] = np.nan

    def later_steps(size, **options):
        rows, other = (d.assign(y=d.y + size * d.known, known=size * d.known) for d in (data, new))
        res = fit(rows, "adaptive", **options)
        return [
            res.validate(folds=3, repeats=1, n_jobs=1).table().drop("r2"),
            res.evaluate(other).drop("r2"),
            res.debiased().conf_int(),
            res.debiased(use_source=True).conf_int(),
            res.update(other, "slope").params,
            res.update(other, "coefficients").params,
        ]

    for moved, plain in zip(later_steps(1e7, offset="known"), later_steps(0), strict=True):
        assert_allclose(moved, plain, **CLOSE)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("method", ["crossfit", "target_only", "adaptive"])
def test_a_constant_in_the_offset_moves_only_the_intercept(family, method):
    data = make_outcomes(family)
    plain = fit(data, method, family=family, offset="known").params
    moved = fit(data.assign(known=data.known + 12), method, family=family, offset="known").params
    moved["Intercept"] += 12
    assert_allclose(moved, plain, atol=2e-3)


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e9)])
@pytest.mark.parametrize("method", METHODS)
def test_the_units_of_the_target_change_nothing_else(method, scale, shift):
    data = make_outcomes("gaussian")
    found = fit(data.assign(y=scale * data.y + shift), method).params
    found["Intercept"] -= shift
    assert_allclose(found / scale, fit(data, method).params, atol=1e-4)


def test_the_units_of_the_target_change_nothing_else_in_generated_studies():
    for study in generated("gaussian", 24):
        # A fixed penalty has the target's units, and so has the mix of an elastic net.
        if {"lambda_pool", "lambda_cal"} & set(study.fitting) or study.fitting.get("l1_ratio"):
            continue
        data, units = study.data, study.population.units
        rescaled = scores(study, data.assign(y=64 * data.y, known=64 * data.known))
        assert_allclose(rescaled / 64 / units, scores(study, data) / units, **CLOSE)


def with_multiple(data, multiple, method, **options):
    """Fit with a multiple of x5 added to the target, and take it off the coefficient again."""
    res = fit(data.assign(y=data.y + multiple * data.x5), method, unpenalized="x5", **options)
    return res.params - multiple * (res.params.index == "x5")


@pytest.mark.parametrize("multiple", [0.5, -3, 1e3, 1e6])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("adaptive", {}),
        ("adaptive", {"sparse": True}),
        ("adaptive", {"max_terms": 3, "select_aux": True}),
        ("target_only", {"cv": FOLDS}),
        ("target_only", {"cv": FOLDS, "lambda_rule": "1se", "l1_ratio": 0.5}),
        ("unsplit", {"cv": FOLDS, "include_target": False}),
    ],
)
def test_a_multiple_of_an_unpenalised_covariate_changes_only_its_coefficient(
    method, options, multiple
):
    data = make_outcomes("gaussian")
    plain = with_multiple(data, 0, method, **options)
    assert_allclose(with_multiple(data, multiple, method, **options), plain, **CLOSE)


@pytest.mark.parametrize("method", METHODS)
def test_no_method_loses_the_signal_under_a_dominant_unpenalised_covariate(method):
    data = make_outcomes("gaussian")
    found = with_multiple(data, 1e5, method)
    assert_allclose(found, with_multiple(data, -40, method), **CLOSE)
    # The paper's methods cut and split a target that nothing dominates as it is, not as residuals.
    change = (found - with_multiple(data, 0, method)).iloc[1:] * data.std()
    assert change.abs().max() < 0.5


@pytest.mark.parametrize("method", METHODS)
def test_swapping_the_classes_flips_the_signs(method):
    data = make_outcomes("binomial")
    # Halves and folds are dealt class by class, so they are held fixed.
    options = {"family": "binomial", "cv": FOLDS, "offset": "known"}
    if "split" in METHODS[method].options:
        options["split"] = np.arange(150) % 2 == 0
    plain = fit(data, method, **options).params
    swapped = fit(data.assign(known=-data.known), method, positive=0, **options).params
    assert np.count_nonzero(plain) > 2
    assert_allclose(swapped, -plain, **CLOSE)


def test_swapping_the_classes_flips_the_signs_in_generated_studies():
    for study in generated("binomial", 24):
        data, options = study.data, {"offset": None, "source": None, "positive": None}
        options["cv"] = data.patient % 5
        if "split" in METHODS[study.fitting["method"]].options:
            options.update(split=data.patient % 2 == 0, repeats=1)
        if study.fitting.get("orient", True):
            swapped = scores(study, data, **{**options, "positive": study.population.classes[0]})
            assert_allclose(swapped, -scores(study, data, **options), atol=1e-4)


GLM = {
    "binomial": sm.families.Binomial(),
    "gaussian": sm.families.Gaussian(),
    "poisson": sm.families.Poisson(),
}


@pytest.mark.parametrize("family", GLM)
@pytest.mark.parametrize(
    "options",
    [
        {"unpenalized": ["x0", "x7"]},
        {"unpenalized": "x0", "varying": "x7"},
        {"unpenalized": ["x0", "x7"], "sparse": True},
        {"unpenalized": ["x0", "x7"], "max_terms": 3},
        {"unpenalized": ["x0", "x7"], "max_terms": 2},
    ],
)
def test_unpenalised_coefficients_are_maximum_likelihood_given_the_rest(family, options):
    data = make_outcomes(family)
    data.loc[::7, "y"] = np.nan
    weights = np.random.default_rng(0).uniform(0.5, 2, len(data))
    params = fit(data, "adaptive", family=family, offset="known", weights=weights, **options).params
    free, seen = ["Intercept", "x0", "x7"], data.y.notna()
    rest = params.drop(free)
    reference = sm.GLM(
        data.y[seen],
        sm.add_constant(data.loc[seen, free[1:]]),
        GLM[family],
        offset=(data.known + data[rest.index] @ rest)[seen],
        var_weights=weights[seen],
    ).fit()
    assert_allclose(params[free], reference.params, atol=1e-6)
    assert np.count_nonzero(params) - 1 <= options.get("max_terms", 10)
    assert rest.any() or options.get("max_terms") == 2


def test_an_unpenalised_covariate_that_separates_the_classes_stays_finite_and_is_noted():
    data = make_outcomes("binomial")
    data["x9"] = 1.0 * (data.y == 1) * (np.arange(len(data)) < 20)
    res = fit(data, "adaptive", family="binomial", unpenalized="x9")
    assert 1 < res.params["x9"] < 20
    assert any("weak ridge" in note for note in res.notes)
    assert "but for 1 unpenalised column" in str(res.summary())


def test_the_one_standard_error_rule_for_counts_follows_the_deviance():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 5))).add_prefix("x")
    years = rng.lognormal(3, 1, 300)
    data["y"] = rng.poisson(years * np.exp(0.3 * data.x0))
    options = {"family": "poisson", "offset": np.log(years), "lambda_rule": "1se"}
    res = auxtrans.fit("y ~ .", data, method="target_only", random_state=0, **options)
    assert res.params["x0"] == pytest.approx(0.3, abs=0.06)


def test_a_score_that_is_all_offset_has_no_calibration_slope():
    data = make_outcomes("gaussian")
    res = fit(data, "target_only", offset="known", lambda_cal=99)
    new = make_outcomes("gaussian", seed=1)
    assert np.isnan(res.evaluate(new)["calibration_slope"])
    assert res.validate(new).table().loc["calibration_slope"].isna().all()


@pytest.mark.parametrize("method", ["unsplit", "fixed_scale"])
def test_cvxpy_is_not_troubled_by_a_target_far_from_0(method):
    data = make_outcomes("gaussian")
    options = {"solver": "cvxpy", "lambda_pool": 0.1, "lambda_cal": 0.1}
    found = fit(data.assign(y=data.y + 1e9), method, **options).params
    assert_allclose(found.iloc[1:], fit(data, method, **options).params.iloc[1:], atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_target_that_is_all_offset_leaves_an_empty_rule_or_is_refused(method):
    data = make_outcomes("gaussian").assign(known=np.arange(150.0), y=np.arange(150.0) + 2)
    if method in ("pooled", "group_lasso"):
        with pytest.raises(auxtrans.DataError, match="does not vary once its offset"):
            fit(data, method, offset="known")
    else:
        assert_allclose(fit(data, method, offset="known").params, [2] + [0] * 10, atol=1e-9)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_source_only_rows_keep_their_offset_in_the_intervals(family):
    data = make_outcomes(family, 4000).assign(known=lambda d: d.known + 1)
    complete = fit(data, "target_only", family=family, offset="known").debiased("Intercept")
    data.loc[1000:, "y"] = np.nan
    found = fit(data, "adaptive", family=family, offset="known").debiased("Intercept", True)
    assert found.params.item() == pytest.approx(complete.params.item(), abs=2.5 * found.bse.item())


def test_the_signs_of_auxiliaries_do_not_depend_on_the_origin_of_the_target():
    for seed in range(8):
        data = make_outcomes("gaussian", seed=seed).assign(y=lambda d: d.y + 1e10, b=lambda d: -d.b)
        flipped = fit(data, "pooled", lambda_pool=0.1).outcomes.set_index("outcome")["flipped"]
        assert flipped[["a", "b"]].tolist() == [False, True]


@pytest.mark.parametrize("options", [{}, {"unpenalized": "u"}])
def test_a_few_large_counts_do_not_hide_the_other_covariates(options):
    found = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.normal(size=(200, 4)), columns=["u", "x", "a", "b"])
        data["y"] = rng.poisson(np.exp(3 + 3 * data.u + 0.3 * data.x))
        res = auxtrans.fit(
            "y ~ .", data, family="poisson", method="adaptive", random_state=0, **options
        )
        found.append(res.params["x"])
    assert_allclose(found, 0.3, atol=0.02)


@pytest.mark.parametrize("scale", [1e-8, 1e-3, 1e6])
def test_a_comparison_prints_its_figures_in_any_units(scale):
    data = make_outcomes("gaussian").assign(y=lambda d: d.y * scale)
    found = auxtrans.compare(FORMULA, data, "unsplit", 3, 0.3, 0, family="gaussian", n_jobs=1)
    line = next(line for line in str(found).splitlines() if line.startswith("unsplit"))
    printed = [float(word) for word in line.split()[1:] if word != "to"]
    assert_allclose(printed, found.gain().loc["mse", "unsplit"], rtol=6e-3)
