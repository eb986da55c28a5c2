"""R's formulas mean what they mean in R. tests/stored/r_formulas.R made the references."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import STORED, make_patients, numbers_in, quick, reloaded
from saved_cases import RIDGE

import auxtrans
from auxtrans import AuxTransfer, DataError, DataWarning, DisclosureWarning, FormulaError, sites
from auxtrans.formula import bind, r_names

ROWS = pd.read_csv(STORED / "r_formulas_data.csv")
TRAINING = ROWS[~ROWS.new]
GLM = pd.read_csv(STORED / "r_formulas.csv")
KNOTS = pd.read_csv(STORED / "r_knots.csv")

#: The reference formulas lose rows and extrapolate on purpose.
ignoring_data = pytest.mark.filterwarnings("ignore::auxtrans.DataWarning")
ignoring_disclosure = pytest.mark.filterwarnings("ignore::auxtrans.DisclosureWarning")


def ridge(formula, data=TRAINING, **options):
    return auxtrans.fit(formula, data, **{"context": {}, **RIDGE, **options})


def design(terms, data=TRAINING, **options):
    model = AuxTransfer.from_formula(f"y ~ {terms}", data, **{"context": {}, **options})
    return pd.DataFrame(model.exog, columns=model.exog_names)


def saved(res, folder):
    res.save(folder / "rule.json")
    return json.loads((folder / "rule.json").read_text(encoding="utf-8"))


# The same numbers as R.


@ignoring_data
@ignoring_disclosure
@pytest.mark.parametrize("formula", list(GLM))
def test_a_formula_gives_glms_scores_and_keeps_them_when_saved(formula, tmp_path):
    res = auxtrans.fit(formula, TRAINING, method="target_only", lambda_cal=0, context={})
    scores = res.predict(ROWS, "linear")
    assert_allclose(scores, GLM[formula], rtol=1e-5, atol=1e-5)
    loaded = reloaded(res, tmp_path)
    assert loaded.equation() == res.equation()
    assert "only by the saved rule" not in res.equation()
    assert_allclose(loaded.predict(ROWS, "linear"), scores, rtol=1e-12)
    alone = [loaded.predict(ROWS[k : k + 1], "linear").iloc[0] for k in range(128, 136)]
    assert_allclose(alone, scores[128:136], rtol=1e-9)


def test_the_references_use_each_of_rs_names():
    words = set(re.findall(r"[\w.]+|%in%|[!:]", " ".join(GLM)))
    assert {*r_names.FUNCTIONS, *r_names.CONSTANTS} - words == {"NaN", "NULL"}


def test_the_columns_of_a_spline_are_rs():
    expected = pd.read_csv(STORED / "r_splines.csv")
    found = design("ns(age, 4) + ns(age, 3, intercept=TRUE) + rcs(age, 5)")
    assert_allclose(found[expected.columns][:12], expected, atol=1e-9)


@ignoring_data
@pytest.mark.parametrize(
    "case", list(KNOTS.itertuples()), ids=lambda case: f"{case.sample}-{case.asked}"
)
def test_rcs_has_hmiscs_knots(case):
    values = KNOTS["values"][KNOTS["sample"] == case.sample].iloc[0]
    x = pd.Series(values.split()).astype(float)
    learned = r_names.LEARNERS["rcs"](None, x, case.asked).learned
    assert_allclose(learned["knots"], np.array(case.knots.split(), float), atol=1e-9)


@pytest.mark.parametrize(
    ("term", "levels"),
    [
        ("cut(age, c(0,50,70,Inf))", ["(50,70]", "(70,Inf]"]),
        ("cut(age, c(Inf,60,-Inf), right=FALSE, include.lowest=TRUE)", ["[60,Inf]"]),
        ("cut(100 * age, c(0,6001,6004,1e4), dig.lab=2)", ["(6004,1e+04]"]),
        ("cut(stage, 3)", ["(2,3]", "(3,4]"]),
        ("factor(site, levels=c('west','north','south','east'))", ["north", "east"]),
        ("factor(stage, labels='s')", ["s2", "s3", "s4"]),
        ("relevel(site, 'west')", ["east", "north"]),
        ("relevel(factor(stage - 1), 2)", ["0", "2", "3"]),
        ("C(factor(smoker, labels=c('no','yes')), Treatment('yes'))", ["no"]),
    ],
)
def test_levels_have_rs_names_and_order(term, levels):
    assert [name.split("[T.")[1][:-1] for name in design(term)] == levels


def test_tied_values_that_cost_knots_are_told():
    with pytest.warns(DataWarning, match="ns has 2 inner knots and not 3"):
        assert design("ns(packs, 4)").shape[1] == 3
    with pytest.warns(DataWarning, match="rcs has 4 knots and not 5"):
        design("rcs(stage + 2 * smoker)")


# Syntax.


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("I(-2*age^2)", "I(-2 * age ** 2)"),
        ("I(!age > 60 & smoker | !stage %in% 1:2)", "I(!(age > 60) & smoker | !(stage %in% 1:2))"),
        ("I(age + !smoker + stage)", "I(age + (!(smoker + stage)))"),
        ("I(-stage %in% -2:-1 * age)", "I((-stage %in% -2:-1) * age)"),
        ("I(2 * age %/% 10 %% 3L)", "I(2 * (age // 10 % 3))"),
        ("I(!!`is.male` != (site == '!a^b %in% 1:2'))", None),
        ("I((age - 60)^stage)", "I((age - 60) ^ stage)"),
        ("I(!age[::1].between(50, 60))", "I(!age[::1].between(50, 60))"),
    ],
)
def test_a_term_is_named_with_the_brackets_that_show_its_reading(text, name):
    written = bind(text, ROWS.columns, {}, ()).text
    assert written == (name or "I(!(!(`is.male` != (site == '!a^b %in% 1:2'))))")
    assert bind(written, ROWS.columns, {}, ()).text == written


def test_names_with_dots_need_no_backticks():
    data = TRAINING.rename(columns={"age": "in.years", "dose": "dose.1"})
    assert_array_equal(design("log(in.years / dose.1)", data), design("log(age / dose)"))


def test_a_caret_between_conditions_stays_an_exclusive_or_and_says_so():
    for term in ("I(smoker ^ is.male)", "ifelse(smoker ^ is.male, 1, 0)"):
        assert_array_equal(design(term)[term], TRAINING.smoker != TRAINING["is.male"])
        assert "R would read it as a power" in " ".join(ridge(f"y ~ {term}").notes)


def test_a_caret_between_numbers_keeps_pythons_value_only_in_pythons_text():
    with pytest.warns(DataWarning, match="R would read it as a power"):
        assert_allclose(design("I(age / (10^2))").iloc[:, 0], TRAINING.age / 8)
    assert_allclose(design("sqrt(age / (10^2))").iloc[:, 0], TRAINING.age**0.5 / 10)
    assert_allclose(design("I(age^k)", context={"k": 3}).iloc[:, 0], TRAINING.age**3)


def test_a_power_of_columns_stays_a_power_for_a_row_of_zeros_and_ones(tmp_path):
    res = reloaded(ridge("y ~ I(dose^smoker)"), tmp_path)
    assert_allclose(res.predict({"dose": [1], "smoker": [1]}, "linear"), res.params.sum())


@ignoring_data
def test_a_condition_that_r_would_settle_stays_missing_and_says_so():
    res = ridge("y ~ I(bmi > 27 | smoker == 1)")
    assert res.nobs == TRAINING.bmi.count()
    assert "R would keep the rows" in " ".join(res.notes)


# The user's own names.


@pytest.mark.parametrize("name", ["c", "cut", "factor", "ns", "TRUE", "T", "Inf", "NA", "is.na"])
def test_a_column_may_have_any_of_rs_names(name, tmp_path):
    data = TRAINING.rename(columns={"dose": name})
    res = ridge(f"y ~ {name} + I({name} * age) + factor(cut(age, c(0, 60, 200)))", data)
    expected = ridge("y ~ dose + I(dose * age) + I(age > 60)").predict(TRAINING)
    assert_allclose(reloaded(res, tmp_path).predict(data), expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["c", "sqrt", "T", "F"])
def test_rs_names_do_not_hide_a_column_that_is_absent(name):
    with pytest.raises(FormulaError, match="not a column"):
        design(f"I(age * {name})")


@pytest.mark.parametrize("name", ["factor", "ns", "rcs", "cut", "ifelse", "sqrt", "c", "pmax"])
def test_the_users_own_function_wins(name, tmp_path):
    context = {name: lambda x, k: x * k}
    res = ridge(f"y ~ {name}(age, 2)", context=context)
    assert_allclose(res.params, ridge("y ~ I(age * 2)").params)
    res.save(tmp_path / "rule.json")
    with pytest.raises(auxtrans.StorageError, match=f"needs '{name}'"):
        auxtrans.load(tmp_path / "rule.json")
    assert_allclose(auxtrans.load(tmp_path / "rule.json", context).predict(ROWS), res.predict(ROWS))


def test_the_users_variable_does_not_hide_a_function_but_wins_over_a_constant():
    found = design("I(stage %in% c(1, Inf))", context={"c": 5, "Inf": 2})
    assert_array_equal(found.iloc[:, 0], TRAINING.stage <= 2)


# Missing values and bad input.


def test_in_says_that_it_makes_a_missing_value_false():
    for formula in ("y ~ I(ward %in% 'a')", "I(ward %in% 'a') ~ age"):
        with pytest.warns(DataWarning, match="FALSE for the missing values of 'ward'"):
            assert ridge(formula).nobs == len(TRAINING)
    ridge("y ~ I(!is.na(ward) & ward %in% 'a')")


@pytest.mark.parametrize(
    ("test", "plain"),
    [
        ('factor(stage) == "4"', "stage == 4"),
        ('"4" != as.factor(stage)', "stage != 4"),
        ('relevel(stage, "2") == "4"', "stage == 4"),
        ('factor(stage, levels=1:4) >= "3"', "stage >= 3"),
        ('factor(stage).isin(c("1", "4"))', "stage.isin([1, 4])"),
        ('factor(stage, labels=c("9", "8", "7", "6")) == 6', "stage == 4"),
    ],
)
def test_a_factors_level_is_found_as_a_number_or_as_text(test, plain, tmp_path):
    rows = TRAINING.dropna(subset="stage")
    res = reloaded(ridge(f"y ~ I({test})", rows), tmp_path)
    expected = ridge(f"y ~ I({plain})", rows).predict(rows)
    assert_allclose(res.predict(rows), expected)
    assert_allclose(res.predict(rows[:1]), expected[:1])


def test_a_factor_is_compared_by_order_only_if_its_levels_are_stated():
    with pytest.raises(FormulaError, match="List them in order with levels="):
        design("I(factor(stage, ordered=TRUE) >= 3)")


@pytest.mark.parametrize(
    "test",
    [
        'ifelse(dose > 1, "hi", "lo") == "high"',
        'ifelse(dose > 1, "hi", "lo") %in% c("lo", "high")',
        'np.where(dose > 1, "hi", "lo") != "high"',
        'cut(dose, c(-Inf, 1, Inf), labels=c("hi", "lo")) == "high"',
        'factor(stage) == "high"',
    ],
)
def test_a_computed_label_that_no_row_has_is_named(test):
    rows = TRAINING.dropna(subset=["dose", "stage"])
    with pytest.warns(DataWarning, match="looks for 'high', which no row has"):
        design(f"age + I({test})", rows)


def test_in_finds_a_word_in_any_case_but_not_a_code_and_warns_of_a_misspelling():
    data = TRAINING.assign(gene=pd.Categorical(np.where(TRAINING.smoker, "AA", "Aa")))
    found = design("I(gene %in% 'AA') + I(site %in% 'West')", data)
    assert_array_equal(found, np.column_stack([data.smoker, data.site == "west"]))
    with pytest.warns(DataWarning, match="Did you mean 'west'"):
        design("I(site %in% c('east', 'wset'))")


def test_imputing_fills_what_the_formula_does_not_test_for():
    terms = "factor(ward) + ifelse(smoker, bmi, 0) + pmax(bmi, 10, na.rm=TRUE)"
    found = design(terms, missing="impute").set_axis(TRAINING.index)
    assert_array_equal(found["factor(ward)[T.(missing)]"], TRAINING.ward.isna())
    assert_allclose(found.iloc[:, -2], TRAINING.bmi.fillna(TRAINING.bmi.median()) * TRAINING.smoker)
    assert_allclose(found.iloc[:, -1], TRAINING.bmi.fillna(10))


@pytest.mark.filterwarnings("ignore:.*rows were dropped")
@pytest.mark.parametrize("missing", ["drop", "impute"])
@pytest.mark.parametrize("term", ["cut(age, c(50, 60, 70))", "factor(stage, levels=1:3)"])
def test_a_value_outside_the_breaks_or_levels_is_not_lost_in_silence(term, missing):
    with pytest.warns(DataWarning, match="is undefined in"):
        design(term, missing=missing)


@pytest.mark.parametrize("right", ["TRUE", "FALSE"])
def test_learned_breaks_take_in_a_new_value_beyond_them(right):
    res = ridge(f"y ~ cut(age, 3, right={right})")
    with pytest.warns(DataWarning, match="first or last interval"):
        beyond = res.predict({"age": [TRAINING.age.min() - 1, TRAINING.age.max() + 1]})
    assert_allclose(beyond, res.predict({"age": [TRAINING.age.min(), TRAINING.age.max()]}))


def test_a_new_level_of_a_factor_is_refused():
    with pytest.raises(DataError, match="has the level 5"):
        ridge("y ~ relevel(factor(stage), '2')").predict(ROWS.assign(stage=5))


@pytest.mark.parametrize(
    ("term", "said"),
    [
        ("ns(site, 3)", "'site' holds labels"),
        ("ns(age, 2.5)", "df is 2.5"),
        ("ns(age, knots=c(50, 200))", "not inside the range of 'age'"),
        ("ns(age, 3, Boundary.knots=50)", "two different numbers"),
        ("ns(log(packs), 3)", "infinite values"),
        ("ns(0 * age, 3)", "does not vary"),
        ("ns(age, 5000)", "too large"),
        ("rcs(age, 2)", "at least 3"),
        ("rcs(age, c(50, 60))", "fewer than 3"),
        ("rcs(smoker)", "'smoker' has too few different values"),
        ("rcs(age, c(5000))", "too large"),
        ("cut(age, c(0, 50, 50, 99))", "breaks are equal"),
        ("cut(age, c(0, NA))", "breaks must be numbers"),
        ("cut(age, c(0, 50, 99), labels='a')", "1 name for 2 intervals"),
        ("cut(age, 3, right='no')", "TRUE or FALSE"),
        ("cut(age, breaks=1e9)", "too large"),
        ("cut(age, age)", "breaks are equal"),
        ("factor(site, levels=c('e', 'w'))", "new names in labels="),
        ("factor(site, levels=c('east', 'east'))", "has a repeat"),
        ("factor(site, labels=c('a', 'b'))", "2 labels for the levels 'east'"),
        ("relevel(site, 'south')", "Choose ref from 'east'"),
        ("relevel(factor(10 * stage), 20)", "ref='20'"),
        ("ifelse(site, 1, 0)", "holds labels"),
        ("I(!site)", "was given labels"),
        ("I(age:stage)", "write a * b"),
        ("I(stage %in% 1:1e9)", "too large"),
        ("I(stage %in% smoker)", "depends on the other rows"),
        ("I(stage %in%)", "needs a value on each side"),
        ("I(dose^(smoker & is.male))", "write it with **"),
    ],
)
def test_bad_input_is_named(term, said):
    with pytest.raises(FormulaError, match=re.escape(said)):
        design(term)


# Outcomes and arguments.


def test_outcomes_may_be_written_as_in_r(patients):
    as_r = quick(patients, "I(!failed) ~ age + bmi | cut(pain, c(-Inf, 3, 6, Inf)) + I(sleep^2)")
    as_python = "I(~failed) ~ age + bmi | np.digitize(pain, [3, 6], right=True) + I(sleep**2)"
    assert_allclose(as_r.params, quick(patients, as_python).params)


def test_arguments_may_be_written_as_in_r():
    as_r = ridge("y ~ age", offset="pmin(dose, 2)^2", subset="!stage %in% 1 & bmi > 20")
    chosen = (TRAINING.stage != 1) & (TRAINING.bmi > 20)
    as_python = ridge("y ~ age", offset="np.minimum(dose, 2)**2", subset=chosen)
    assert_allclose(as_r.params, as_python.params)
    assert "is missing were left out" in " ".join(as_r.notes)
    with pytest.raises(auxtrans.OptionError, match="true or false in each row"):
        ridge("y ~ age", subset="stage")


@ignoring_data
@pytest.mark.parametrize("term", ["ns(age, 3)", "rcs(age, 4)", "cut(age, 3)"])
def test_each_fold_learns_its_own_knots(term):
    data = TRAINING.assign(half=np.arange(len(TRAINING)) % 2)
    found = ridge(f"y ~ {term}", data).validate(leave_out="half", n_jobs=1).predictions
    expected = ridge(f"y ~ {term}", data[data.half == 0]).predict(data[data.half == 1], "linear")
    assert_allclose(found["linear"][expected.index], expected, atol=1e-6)


# The equation and the calculator.


def by_pieces(text, x, name):
    """Compute the pieces that an equation prints."""
    values = pd.Series(np.nan, x.index)
    for low, high, below, above, piece in re.findall(
        r"(?:from (\S+) to (\S+)|below (\S+)|above (\S+)): (.*)", text
    ):
        inside = x.between(float(low or above or "-inf"), float(high or below or "inf"))
        values[inside] = eval(piece.replace("^", "**"), {name: x[inside]})
    return values


@ignoring_data
@pytest.mark.parametrize("term", ["ns(age, 4)", "rcs(age, 4)"])
def test_the_equation_writes_a_spline_beyond_its_knots_too(term):
    res = ridge(f"y ~ {term}")
    score = res.params["Intercept"] + by_pieces(res.equation(digits=12), ROWS.age, "age")
    assert_allclose(score, res.predict(ROWS, "linear"), atol=1e-6)


@pytest.mark.parametrize("term", ["ns(log(age), 3)", "rcs(log(age), 4)"])
def test_the_equation_defines_the_columns_of_a_spline_in_an_interaction(term):
    text = ridge(f"y ~ {term}:dose").equation(digits=12)
    columns = [by_pieces(part, np.log(TRAINING.age), "x") for part in text.split("with x for")[1:]]
    assert_allclose(np.column_stack(columns), design(term), atol=1e-6)


def test_the_equation_gives_learned_breaks_and_what_labels_stand_for():
    res = ridge("y ~ cut(stage, 2) + factor(smoker, labels=c('50%', '$b')) + I(stage %in% 1:2)")
    text = " ".join(res.equation().split())
    assert "the breaks are 0.997, 2.5, 4.003" in text
    assert "the labels stand for 0, 1, in that order" in text
    assert not re.search(r"(?<!\\)[%$]", res.equation("latex"))


CALCULATED = [
    *GLM,
    "y ~ cut(age, 3) + cut(dose, c(0, dose.median(), Inf)) + ns(pmax(age, 55), 4) * factor(ward)",
    "y ~ I(cut(age, c(0, 50, 70, Inf)) %in% '(50,70]') + I(age * !site %in% 'east')",
    "y ~ factor(ifelse(age > 60, site, 'young'), levels=c('young', 'west', 'east', 'North'))",
    "y ~ ifelse(dose > 1, 'high', ifelse(bmi > 25, 0, NA)) + I(age * is.na(ward))",
    "y ~ I(round(bmi) %in% c(NA, '26', 27)) + C(factor(stage, labels='s'), contr.sum)",
]


@ignoring_data
@ignoring_disclosure
@pytest.mark.parametrize("missing", ["drop", "impute"])
@pytest.mark.parametrize("formula", CALCULATED)
def test_the_calculator_computes_it(browser, tmp_path, formula, missing):
    res = ridge(formula, missing=missing)
    rows = ROWS[100:].astype({"is.male": object}).reset_index(drop=True)
    for k, name in enumerate(["age", "stage", "site", "smoker", "is.male", "dose"]):
        rows.loc[k, name] = None
    res.report(tmp_path / "report.html", figures=False)
    assert "cannot compute" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    browser.open(tmp_path / "report.html")
    if 'levels=c("west' in formula:  # the list offers only the levels
        rows = rows[rows.site != "north"]
    shown = browser.enter(rows.to_dict("records"))
    assert_allclose(shown.value.astype(float), res.predict(rows), rtol=1e-9, atol=1e-12)


# Sharing.


@pytest.mark.parametrize(
    ("term", "rows", "said"),
    [
        ("ns(age, 3)", 130, "the boundary knots of ns"),
        ("cut(age, 3)", 130, "the breaks of cut"),
        ("rcs(age, 4)", 60, "what rcs(age, 4) learned from 'age'"),
        ("rcs(age, 7)", 130, "what rcs(age, 7) learned from 'age'"),
    ],
)
def test_a_knot_that_may_be_a_patients_value_is_told_and_kept_from_sites(
    term, rows, said, tmp_path
):
    data = make_patients(rows)
    with pytest.warns(DisclosureWarning, match=re.escape(said)):
        ridge(f"failed ~ {term}", data).save(tmp_path / "rule.json")
    with pytest.raises(DataError, match=re.escape(said)):
        sites.plan(f"failed ~ {term} | pain", data)


@pytest.mark.parametrize("term", ["rcs(walk, 4)", "ns(walk, 3, Boundary.knots=c(0, 15))"])
def test_quantiles_of_many_patients_are_saved_without_a_warning(patients, term, tmp_path):
    numbers = numbers_in(saved(ridge(f"failed ~ {term}", patients), tmp_path))
    assert not {patients.walk.min(), patients.walk.max()} & set(numbers)


def test_an_unused_cut_does_not_give_away_the_range(patients, tmp_path):
    patients["noise"] = np.linspace(100, 776.3, len(patients))
    res = quick(patients, "failed ~ age + cut(noise, 2) | pain", lambda_pool=0.1, lambda_cal=0.1)
    assert "777" in res.params.index[-1] and res.params.iloc[-1] == 0
    res.report(tmp_path / "report.html", figures=False)
    assert ",777]" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ",777]" not in str(saved(res, tmp_path))


SHARED = (
    "rcs(age, 4) + ns(bmi, 2, Boundary.knots=c(10, 50)) + cut(walk, c(0, 2, 4, Inf)) + "
    "relevel(factor(site, labels=c('E', 'N', 'W')), 'W') + I(!smoker) + I(walk^2 / bmi)"
)


@ignoring_disclosure
def test_a_plan_carries_them_to_the_sites(tmp_path):
    lead = make_patients(200)
    plan = sites.plan(f"failed ~ {SHARED} | I(pain %in% 6:10) + I(sleep^2)", lead, random_state=0)
    plan.save(tmp_path / "plan.json")
    reply = sites.reply(tmp_path / "plan.json", make_patients(400, seed=1), "Leeds")
    res = sites.fit(plan, lead, [reply])
    assert list(res.params.index) == list(ridge(f"failed ~ {SHARED}", lead).params.index)
    assert np.isfinite(res.predict(make_patients(seed=2))).all()


def test_a_treatment_rule_takes_them():
    trial = make_patients(200).assign(arm=np.arange(200) % 2)
    rule = auxtrans.treatment_rule(f"failed ~ {SHARED}", trial, random_state=0)
    assert np.isfinite(rule.predict(trial)).all()
