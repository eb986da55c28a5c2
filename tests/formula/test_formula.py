import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import FIXED, assert_same_rule, quick

import auxtrans
from auxtrans import AuxTransfer, AuxTransWarning, FormulaError

COVARIATES = [
    "age + site",
    "age * site",
    "age:site + bmi",
    "site / age",
    "age %in% site",
    "(age + bmi + walk)**2 - age:bmi",
    "(age + site + C(smoker))^3",
    "site:C(smoker)",
    "(age + bmi):(walk + site) + bmi",
    "bs(age, df=5) + cr(bmi, df=3) + poly(walk, 3)",
    "bs(age, df=4):site",
    "scale(age) + center(log(walk)) + np.sqrt(bmi)",
    "I(age > 60) + {bmi ** 2} + I((age > 60) & ~smoker)",
    "C(site, contr.sum) + age",
    "C(site, Treatment('west')):age + age",
    "C(site, levels=['west', 'north', 'east']) + hashed(site, levels=4)",
]


@pytest.mark.parametrize("covariates", COVARIATES)
def test_the_design_is_formulaics_and_is_replayed_on_any_rows(patients, covariates):
    res = quick(patients, f"failed ~ {covariates} | pain")
    expected = formulaic.model_matrix(covariates, patients).drop(columns="Intercept")
    assert res.model.exog_names == list(expected.columns)
    assert_allclose(res.model.exog, expected.astype(float), atol=1e-12)
    for rows in ([7], [5, 3, 3, 90]):
        new = patients.iloc[rows].drop(columns=["failed", "pain", "sleep"])
        pd.testing.assert_series_equal(res.predict(new), res.predict().iloc[rows])


def names(formula, data, **options):
    return AuxTransfer.from_formula(formula, data, **options).exog_names


def test_dot_leaves_out_whatever_the_outcomes_weights_and_groups_use(patients):
    assert names(
        "I(pain > 5) ~ . - failed - site | scale(sleep) + poly(walk, 1)[:, 0]", patients
    ) == ["age", "bmi", "smoker"]
    assert names("failed ~ . | pain + sleep", patients, weights="walk", groups="site") == [
        "age",
        "bmi",
        "smoker",
    ]
    assert names("failed ~ (. - site - smoker)**2 | pain + sleep", patients)[3:] == [
        "age:bmi",
        "age:walk",
        "bmi:walk",
    ]


def test_the_callers_functions_and_constants(patients):
    def decades(age):
        return age // 10

    cutoff = scale = 30
    res = auxtrans.fit(
        "failed ~ decades(age) + I(bmi > cutoff) + scale(walk) | pain", patients, **FIXED
    )
    assert_allclose(res.model.exog[:, :2], np.c_[decades(patients.age), patients.bmi > cutoff])
    assert res.model.exog[:, 2].std(ddof=1) == pytest.approx(scale / 30)


@pytest.mark.parametrize(
    "name",
    ["1", "Intercept", "C", "I", "np", "a.b", "a b", "class", "50%_x", "a|b~c", "é", 7, "log"],
)
def test_any_column_name(patients, name):
    renamed = patients.rename(columns={"age": name})
    assert_same_rule(quick(renamed), quick(patients))
    formula = "failed ~ `{0}` + I(`{0}` ** 2) + np.log(`{0}`) + C(site):`{0}` | pain"
    res = quick(renamed, formula.format(name))
    assert res.params.index.is_unique
    assert_allclose(
        res.predict(renamed), quick(patients, formula.format("age")).predict(patients), atol=1e-6
    )
    as_outcome = patients.rename(columns={"pain": name})
    assert_same_rule(quick(as_outcome, f"failed ~ . | I(`{name}` + 0) + sleep"), quick(patients))


def test_dotted_names_need_no_backticks(patients):
    renamed = patients.rename(columns={"age": "pre.age", "pain": "post.pain"})
    assert names("failed ~ log(pre.age) + Q('pre.age') | I(post.pain > 3)", renamed) == [
        "log(pre.age)",
        "Q('pre.age')",
    ]


@pytest.mark.parametrize(
    ("formula", "message", "at"),
    [
        ("failed ~ age | pain | sleep", "extra or misplaced", "| sleep"),
        ("failed ~ age ~ bmi", "extra or misplaced", "~ bmi"),
        ("failed ~ age |", "auxiliaries should be", ""),
        ("failed ~ | pain", "covariates should be", "| pain"),
        ("~ age | pain", "target should be", "~ age | pain"),
        ("failed age", "no '~'", ""),
        ("failed ~ age bmi | pain", "operator such as", "bmi | pain"),
        ("failed ~ age + | pain", "is expected", "| pain"),
        ("failed ~ age:-bmi | pain", "is expected", "-bmi | pain"),
        ("failed ~ age * * bmi | pain", "is expected", "* bmi | pain"),
        ("failed ~ (age + bmi | pain", "never closed", "(age + bmi | pain"),
        ("failed ~ age) | pain", "closes nothing", ") | pain"),
        ("failed ~ log(age | pain", "not closed", "log(age | pain"),
        ("failed ~ I(age +) | pain", "not valid Python", "I(age +) | pain"),
        ("failed ~ age | pain > 3", "inside I", "> 3"),
        ("failed ~ age | .", "Name each outcome", "."),
        ("failed ~ age | pain:sleep", "one column", "pain:sleep"),
        ("failed ~ age - 1 | pain", "always has an intercept", "- 1 | pain"),
        ("failed + pain ~ age | sleep", "only one target", "+ pain ~ age | sleep"),
        ("failed ~ agee | pain", "Did you mean 'age'", "agee | pain"),
        ("failed ~ . - sight | pain", "Did you mean 'site'", "sight | pain"),
        ("failed ~ bs(BMI, df=4) | pain", "Did you mean 'bmi'", "bs(BMI, df=4) | pain"),
        ("failed ~ scael(age) | pain", "Did you mean 'scale'", "scael(age) | pain"),
    ],
)
def test_a_bad_formula_is_pointed_at(patients, formula, message, at):
    with pytest.raises(FormulaError, match=message) as caught:
        quick(patients, formula)
    line, caret = str(caught.value).splitlines()[-2:]
    assert line[caret.index("^") :] == at


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("failed ~ age | failed + pain", "also an auxiliary"),
        ("failed ~ age + pain | I(pain > 3)", "'pain' is both an outcome and a covariate"),
        ("failed ~ scale(failed) | pain", "'failed' is both"),
        ("failed ~ age", "needs auxiliary outcomes"),
        ("failed ~ log(site) | pain", r"log\(site\) could not be computed"),
        ("failed ~ I(age.mean()) | pain", "one value for each row"),
        ("failed ~ C(site, Treatment('south')) | pain", "contrasts of C"),
        ("failed ~ age | bs(pain, df=4)", "several columns"),
        (None, "must be a string"),
    ],
)
def test_a_formula_that_cannot_mean_anything_is_refused(patients, formula, message):
    with pytest.raises(FormulaError, match=message):
        quick(patients, formula)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("failed ~ age**2 | pain", r"Write I\(age\*\*2\)"),
        ("failed ~ age + walk | I(pain - walk)", "baseline score"),
    ],
)
def test_a_doubtful_formula_warns(patients, formula, message):
    with pytest.warns(AuxTransWarning, match=message):
        quick(patients, formula)


def test_a_spline_is_extended_with_a_warning(patients):
    res = quick(patients, "failed ~ bs(age, df=4) | pain")
    with pytest.warns(AuxTransWarning, match="'age' lies outside"):
        assert res.predict({"age": patients.age.max() + 1}).notna().all()


def test_a_huge_design_is_refused_with_its_size(patients):
    wide = pd.DataFrame(np.zeros((160, 5000))).assign(failed=patients.failed, pain=patients.pain)
    for covariates in ("(.)**2", ".:.", ". * ."):
        with pytest.raises(auxtrans.DataError, match=r"12,502,500 columns.*GB.*max_design_gb"):
            quick(wide, f"failed ~ {covariates} | pain")
    with pytest.raises(auxtrans.DataError, match="max_design_gb"):
        quick(patients, "failed ~ C(bmi):C(age) | pain", max_design_gb=0.01)


def test_a_long_written_formula(patients):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(160, 6000))).add_prefix("x")
    formula = f"failed ~ {' + '.join(wide.columns)} | pain"
    assert names(formula, pd.concat([wide, patients], axis=1)) == list(wide.columns)


@pytest.mark.filterwarnings("ignore::auxtrans.DataWarning")
def test_a_term_that_needs_other_rows_is_refused(patients):
    with pytest.raises(auxtrans.DataError, match="as a column before fitting"):
        quick(patients, "failed ~ lag(age) | pain")


def test_a_file_read_with_the_wrong_separator_is_recognised():
    with pytest.raises(FormulaError, match="wrong sep="):
        quick(pd.DataFrame({"failed;age;pain": ["1;2;3"]}))
