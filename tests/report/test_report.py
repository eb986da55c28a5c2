"""The report: its calculator in a real browser, its words, and what it keeps to itself."""

import html
import re
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from chromium import ENTRIES
from numpy.testing import assert_allclose
from samples import FIXED, FORMULA, STORED, make_incomplete, make_outcomes, make_patients, quick
from saved_cases import CASES, CONTEXT, MISREAD, RIDGE, TERMS, make_rows

import auxtrans
from auxtrans import AuxTransWarning, DisclosureWarning, OptionError, StorageError
from auxtrans.estimators.methods import METHODS
from auxtrans.report.gallery import Gallery

pytestmark = [
    pytest.mark.filterwarnings("ignore::auxtrans.DisclosureWarning"),
    pytest.mark.filterwarnings("ignore::auxtrans.DataWarning"),
]
OLD_FILES = STORED / "format1" / "cases"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "report.html"


@pytest.fixture
def page(file):
    def write(res, validation=None, **options):
        res.report(file, validation, **options)
        return file.read_text(encoding="utf-8")

    return write


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("auxtrans.report.page.Gallery", lambda figures: Gallery(False))


def section(text, name):
    return re.search(rf'<section id="{name}">(.*?)</section>', text, re.S)[1]


def words(markup):
    return html.unescape(re.sub("<[^>]*>", "", markup))


def cells(text, name):
    rows = re.findall("<tr>(.*?)</tr>", section(text, name), re.S)
    return [list(map(words, re.findall("<t[dh].*?</t[dh]>", row, re.S))) for row in rows]


def new_rows():
    """Patients with missing values, and values on knots, on cut-offs and far outside training."""
    rows = make_rows(36, seed=5)
    rows["dose"] = rows.dose.astype(float).round(1)
    rows.loc[:7, "age"] = [20, 52, 60, 70, 78, 65, 110, 62.5]
    rows.loc[8:15, "walk"] = [0.01, 2, 3, 40, 120, 2.5, 3.5, 5.7]
    rows.loc[16:19, "bmi"] = [8, 30, 75, 25]
    rows = rows.astype({"smoker": object, "drinker": object})
    for at, name in enumerate(["age", "walk", "smoker", "stage", "grade", "site", "drinker"]):
        rows.loc[21 + at, name] = None
    return rows


def assert_calculates(browser, file, res, rows, entered=None, **options):
    res.report(file, debiased=False, figures=False)
    browser.open(file)
    shown = browser.enter((rows if entered is None else entered).to_dict("records"))
    # predict also loses a row for a missing value in a column that the rule does not use.
    unused = set(rows).intersection(res._rule.covariates.columns)
    unused -= set(res._rule.covariates.reads(res._rule.spans()))
    rows = rows.assign(**{name: rows[name].ffill().bfill() for name in unused})
    parts = res.predict(rows, "terms", unseen="missing", **options)
    parts["the score"] = score = res.predict(rows, "linear", unseen="missing", **options)
    hinged = "hinge" in res.loss
    expected = (score > 0).where(score.notna()) if hinged else res._rule.family.mean(score)
    assert score.notna().sum() > len(rows) / 3
    assert_allclose(shown.value.astype(float), expected.astype(float), rtol=1e-9, atol=1e-9)
    assert_allclose(list(shown.parts[score.notna()]), parts.dropna(), rtol=1e-9, atol=1e-9)
    assert shown.message[score.isna()].str.len().all()
    return shown


@pytest.mark.parametrize("name", [*TERMS, *MISREAD, "hinge"])
def test_the_calculator_matches_predict_for_old_and_new_rules(browser, file, name):
    (formula, options), rows = CASES[name], new_rows()
    entered = rows.assign(**dict.fromkeys(["decades(age)", "C(decades(age))"], rows.age // 10))
    entered["I(site >= 'north')"] = rows.site.map({"east": 0, "north": 1, "west": 1})
    if name == "functions":
        rows, entered = (each[rows.age.between(50, 79)].reset_index() for each in (rows, entered))
    if name == "hashed":
        hashed = auxtrans.formula.provided()["hashed"](rows.site, 4).data
        entered["hashed(site, levels=4)"] = pd.Series(hashed).where(rows.site.notna())
    rules = [auxtrans.load(OLD_FILES / f"{name}.json", CONTEXT)]
    if name in TERMS:
        missing = options.get("missing", "drop")
        rules += [auxtrans.fit(formula, make_rows(), context=CONTEXT, missing=missing, **RIDGE)]
    for res in rules:
        assert_calculates(browser, file, res, rows, entered)


@pytest.mark.parametrize("name", sorted(set(TERMS) - {"functions", "hashed"}))
def test_the_calculator_fills_blanks_by_regression_as_predict_does(browser, file, name):
    def related(rows):
        frail = (rows.age - 65) / 8
        rows["bmi"] = (rows.bmi + 3 * frail.fillna(0)).round(2).clip(12, 50)
        rows["site"] = rows.site.mask(frail > 0.7, "west")
        rows["stage"] = rows.stage.mask(frail < -0.7, 1)
        rows["smoker"] = rows.smoker.mask(frail > 1, True)
        return rows

    res = auxtrans.fit(
        CASES[name][0], related(make_rows()), context=CONTEXT, missing="regress", **RIDGE
    )
    assert_calculates(browser, file, res, related(new_rows()))


@pytest.mark.parametrize("options", [{}, {"max_terms": 1}, {"max_terms": 3, "flag_missing": True}])
def test_the_calculator_follows_curves_and_asks_for_what_fills_a_blank(browser, file, options):
    res = auxtrans.fit(
        "y ~ . | a",
        make_incomplete(),
        method="adaptive",
        missing="regress",
        nonlinear=True,
        random_state=0,
        **options,
    )
    rows = make_incomplete(60, seed=1, share=0.3)
    rows.loc[:4, "crp"] = [0, *res.curves.query("term == 'crp'").knot.iloc[[0, 1, -1]], 150]
    res.report(file)
    browser.open(file)
    shown = browser.enter(rows.to_dict("records"))
    assert_allclose(shown.value.astype(float), res.predict(rows), rtol=1e-9)
    assert ("<details>" in file.read_text(encoding="utf-8")) == bool(options)


def points(site, grade):
    return site.map({"east": 1, "north": 2, "west": 5}) * (grade == "severe")


EXPRESSIONS = {
    "splines": "bs(age, df=6, degree=2) + cr(log(walk), df=4):site + cc(bmi, df=4) + "
    "bs(walk, df=3, degree=0) + bs(np.maximum(age, 65), df=6) + poly(sqrt(walk), 4)",
    "extrapolation": "bs(age, df=4, extrapolation='zero') + cr(bmi, df=3, extrapolation='clip') + "
    "cc(walk, df=3, extrapolation='clip') + cr(age, df=3, extrapolation='na')",
    "arithmetic": "I(age // 7 + -age % 4 - walk ** 0.5 / 3) + I(walk - 5.4 >= 0.3) + "
    "I(age.round(-1)) + np.round(walk) + I(round(bmi, 1)) + I(abs(age - 65).astype(int)) + "
    "np.clip(walk, None, 4) + I(bmi.clip(lower=25, upper=age / 2)) + exp10(walk / 99)",
    "logic": "I(age.between(60, 70) | (walk > 3) & ~smoker) + I((age > 60) ^ drinker) + "
    "I(age.between(60, 70, inclusive='neither')) + np.logical_and(stage - 1, age.gt(62)) + "
    "np.isin(walk, [2, 3]):age + I(age.astype(int).isin([60, 61, 62, 63]))",
    "missing": "I(bmi.fillna(bmi.median()) / age) + I(bmi.notna() & (bmi > 30)) + "
    "np.nan_to_num(bmi) + np.where(np.isnan(bmi), 20, bmi) + "
    "I(site.isna() * walk) + I(smoker.fillna(1) * dose)",
    "labels": "I((site == 'West') * age) + I((grade >= 'moderate') & (walk > 2)) + "
    "np.where(age > 65, site, 'young') + I(points(site, grade) * walk) + points(site, grade)",
    "cuts": "C(np.digitize(age, age.quantile([0.3, 0.6]))) + np.digitize(walk, [2, 3], right=True) "
    "+ pd.cut(bmi, [20, 25, 30, 50]) + C(age // 10):walk + I(walk - walk.mean())",
    "summary_first": "cr(walk.mean() + age, df=3) + np.digitize(walk.median() + age, [65, 70])",
    "ufuncs": "I("
    + " + ".join(
        f"np.{name}(walk / 200)"
        for name in re.findall(
            r"\w+",
            "exp exp2 expm1 log2 log10 log1p sqrt cbrt square fabs sign floor ceil trunc rint sin "
            "cos tan arcsin arccos arctan sinh cosh tanh arcsinh arctanh deg2rad radians isfinite",
        )
    )
    + ") + I("
    + " + ".join(
        f"np.{name}(walk, bmi / 9)"
        for name in re.findall(r"\w+", "logaddexp arctan2 hypot heaviside fmod minimum fmax fmin")
    )
    + ") + np.arccosh(age) + np.reciprocal(age) + log(bmi - 20)",
}


@pytest.mark.parametrize("options", [{}, {"flag_missing": True}], ids=["dropping", "imputing"])
@pytest.mark.parametrize("name", EXPRESSIONS)
def test_the_calculator_computes_expressions_itself(browser, file, name, options):
    context = {"points": points, "pd": pd, "sqrt": np.sqrt}
    formula = f"result ~ {EXPRESSIONS[name]}"
    res = auxtrans.fit(formula, make_rows(), context=context, **options, **RIDGE)
    assert_calculates(browser, file, res, new_rows())
    assert "cannot compute" not in file.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("family", "offset"), [("gaussian", "known"), ("poisson", "log(x9 + 20)"), ("binomial", None)]
)
def test_families_offsets_and_updates(browser, file, family, offset):
    rows, new = make_outcomes(family), make_outcomes(family, 60, seed=1)
    given = {} if offset else {"offset": new.known.to_numpy()}
    offset = offset or rows.known.to_numpy()
    res = quick(rows, "y ~ x0 + x1 + x2 + x3 | a + b", family=family, offset=offset)
    for rule in (res, res.update(new, "coefficients", lambda_cal=0.01, **given)):
        assert_calculates(browser, file, rule, new, new.assign(offset=new.known), **given)


def test_a_rule_fitted_on_arrays_and_a_rule_of_no_terms(browser, file, patients):
    x = patients[["age", "bmi"]].to_numpy()
    res = auxtrans.AuxTransfer(patients.failed.to_numpy(), x).fit(**RIDGE)
    assert_calculates(browser, file, res, pd.DataFrame(x[:9], columns=res.params.index[1:]))
    empty = quick(patients, lambda_pool=9, lambda_cal=9)
    assert_calculates(browser, file, empty, patients[:3])
    assert browser.run(ENTRIES) == []


def test_the_calculator_asks_only_for_what_it_needs_and_explains_itself(browser, file):
    def bends(x):
        return np.column_stack([np.sin(x), np.cos(x)])

    formula = "failed ~ age + bs(bmi, df=3) + bends(walk)"
    res = auxtrans.fit(formula, make_patients(), context={"bends": bends}, **RIDGE)
    rows = make_patients(4, seed=2).assign(age=[60, 600, 60, 60], bmi=[25, 25, 90, 25])
    names = ["bends(walk)[0]", "bends(walk)[1]"]
    entered = rows.assign(**dict(zip(names, bends(rows.walk).T, strict=True)))
    shown = assert_calculates(browser, file, res, rows, entered)
    assert [name for name, _ in browser.run(ENTRIES)] == ["age", "bmi", *names]
    assert "cannot compute this term" in browser.run("document.body.innerText")
    assert shown.shown[0] == f"{res.predict(rows)[0]:.1%}"
    assert shown.message[0] == ""
    assert "Check its units" in shown.message[1]
    assert "outside the range" in shown.message[2]
    slip = browser.enter([{**entered.iloc[0], "age": "6,5"}]).iloc[0]
    assert (slip.value, slip.message[:20]) == ("nan", "age is not a number.")


def test_users_text_stays_text(browser, file):
    nasty = "</script><img src=x onerror=document.title=1><!--\"'&amp;$x^{$"
    rows = make_patients().rename(columns={"age": nasty, "bmi": "__proto__", "pain": f"<b>{nasty}"})
    rows["site"] = rows.site.map({"east": nasty, "north": "constructor", "west": "<script>"})
    rows[f"<i>{nasty}"] = np.where(rows.pop("failed"), f"<u>{nasty}", "</title>")
    res = auxtrans.fit(
        f"`<i>{nasty}` ~ `{nasty}` + __proto__ + site + I(site == '<script>'):walk | `<b>{nasty}`",
        rows,
        l1_ratio=0,
        **FIXED,
    )
    assert_calculates(browser, file, res, rows[:9])
    res.report(file, res.validate(folds=2, repeats=1, n_jobs=1, by=rows.site.rename(nasty)))
    browser.open(file)
    browser.enter(rows[:1].to_dict("records"))
    assert browser.run("document.title") == f"A prediction rule for <i>{nasty}"
    assert browser.run("document.querySelectorAll('b, i, u, [onerror]').length") == 0
    assert browser.run("document.scripts.length") == 2
    assert (
        browser.run("document.querySelector('#contributions').rows[1].innerText")[:9] == nasty[:9]
    )
    assert (
        browser.run("[...document.images].map((x) => x.naturalWidth > 0 && !!x.alt)") == [True] * 4
    )
    assert browser.run("getComputedStyle(document.querySelector('nav')).display") == "flex"
    text = file.read_text(encoding="utf-8")
    assert "default-src &#x27;none&#x27;" in text
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^#][^"]*)', text)} == {"data:"}


def test_the_page_gives_the_counts_the_rule_and_the_validation(page, no_plots):
    rows = make_patients(400)
    rows.loc[:29, "bmi"] = np.nan
    res = quick(rows, flag_missing=True)
    validation = res.validate(folds=2, repeats=1, n_jobs=1, by="site", random_state=77)
    text, events, west = page(res, validation), rows.failed.sum(), rows[rows.site == "west"]
    assert ["bmi", "30", "Kept, and imputed or given a level"] in cells(text, "data")
    assert f"{events / 7:.1f} events per candidate column" in text
    counts = [row[3:] for row in cells(text, "terms")]
    assert ["west", str(len(west)), str(west.failed.sum())] in counts
    assert ["yes (1)", "30", str(rows.failed[:30].sum())] in counts
    assert ["age", f"{res.params['age']:.4g}"] in [row[:2] for row in cells(text, "rule")]
    assert f"{res.params['age']:.6g} * age" in words(section(text, "rule"))
    auc, found = validation.table(overall=True).loc["auc"], cells(text, "validation")
    assert found[1][:3] == ["AUC", f"{auc.estimate:.3f}", f"{auc.lower:.3f} to {auc.upper:.3f}"]
    by_first = {row[0]: row for row in found}
    assert by_first["west"][3].startswith(f"{validation.table().estimate['west', 'auc']:.3f}")
    benefit = validation.net_benefit(0.3, intervals=True).iloc[0]
    assert by_first["30%"][6] == f"{benefit.rule:.3f} ({benefit.lower:.3f} to {benefit.upper:.3f})"
    facts = dict(cells(text, "software"))
    assert (facts["Seed of the fit"], facts["Seed of the validation"]) == ("0", "77")
    assert f"auxtrans {auxtrans.__version__}" in facts["Versions"]
    assert "not been validated" not in text


@pytest.mark.parametrize(
    ("options", "titles"),
    [
        ({"family": "gaussian"}, ["Calibration"]),
        ({"family": "poisson"}, ["Calibration"]),
        ({"loss": "squared_hinge"}, ["ROC curve"]),
    ],
)
def test_each_family_gets_the_plots_that_it_can_have(page, options, titles):
    family = options.get("family", "binomial")
    res = quick(make_outcomes(family), "y ~ x0 + x1 + I(x2 > 1) | a + b", **options)
    new = make_outcomes(family, seed=1)
    text = page(res, res.validate(new, by=new.x0 > 1))
    assert re.findall(r'alt="([^.]*)', text) == ["Effects in the rule", *titles]
    assert "Net benefit" not in text
    assert "validated, unchanged, on a separate set of 150 patients" in text


def test_without_matplotlib_it_warns_and_writes_the_rest(page, patients, monkeypatch):
    res = quick(patients)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.warns(AuxTransWarning, match="pip install matplotlib"):
        text = page(res, res.validate(make_patients(seed=1)))
    assert "<img" not in text
    assert "Brier score" in text


def test_it_says_when_a_rule_is_unvalidated_or_flattered(page, patients, no_plots):
    res = quick(patients)
    assert "validation=res.validate())" in section(page(res), "validation")
    assert "has not been validated" in section(page(res), "methods")
    text = page(res, res.validate(patients))
    assert "only on the training patients" in section(text, "methods")
    assert "other patients" not in text
    res.remove_data()
    assert "res.validate(new_patients)" in page(res)


def test_bad_arguments_leave_the_old_page_whole(page, file, patients, no_plots):
    res, new = quick(patients), make_patients(seed=1)
    before, validation = page(res), res.validate(new)
    for other in (quick(patients, random_state=1), res.update(new)):
        with pytest.raises(OptionError, match="validation is of another rule"):
            other.report(file, validation)
    with pytest.raises(OptionError, match="validation must be what validate"):
        res.report(file, new)
    with pytest.raises(StorageError, match="path must be a file name"):
        res.report(None)
    with pytest.raises(StorageError, match="folder exists"):
        res.report(file.with_name("absent") / "report.html")
    assert (file.read_text(encoding="utf-8"), list(file.parent.iterdir())) == (before, [file])
    res.save(saved := file.with_name("rule.json"))
    assert "Brier score" in page(auxtrans.load(saved), validation)


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({}, "correction step at 0.03", "cross-validation"),
        ({}, "pain was cut at 4, 5 and 6", "offset"),
        ({}, "reversed the auxiliary outcome sleep", "weighted"),
        ({"orient": False}, "the lasso", "reversed"),
        ({"l1_ratio": 0.5}, "the lasso had a share of 0.5", "was the lasso"),
        ({"l1_ratio": 0}, "was ridge", "lasso"),
        ({"lambda_cal": None, "cv": 4}, "correction step by 4-fold", "standard error"),
        ({"lambda_pool": None, "lambda_rule": "1se"}, "one standard error", "pooled step at"),
        ({"loss": "squared_hinge"}, "squared hinge loss", "logistic"),
        ({"missing": "impute"}, "training median", "flag"),
        ({"flag_missing": True}, "missing-value indicator", "not imputed"),
        ({"weights": "walk"}, "were weighted", "one group"),
        ({"groups": np.arange(160) // 2}, "kept together", "weighted"),
        ({"offset": "log(walk)"}, "log(walk) as an offset", "median"),
        ({"include_target": False}, "left out of the pool", "unpenalised"),
        ({"unpenalized": "site"}, "2 columns unpenalised", "repeated"),
        ({"repeats": 2}, "4 rules were averaged", "A further"),
        ({"standardize": False}, "their own scales", "standardised"),
        ({"select_aux": True}, "screened", "A further"),
        ({"source": make_patients(50, 1).drop(columns="failed")}, "A further 50", "screened"),
    ],
)
def test_the_methods_paragraph_follows_the_options(no_plots, page, patients, options, said, unsaid):
    paragraph = words(section(page(quick(patients, **options)), "methods"))
    assert said in paragraph
    assert unsaid not in paragraph
    assert "calibration" not in paragraph.lower()


def test_the_methods_paragraph_follows_the_method(no_plots, page, patients, monkeypatch):
    monkeypatch.setitem(METHODS, "later", replace(METHODS["unsplit"], description="it was guessed"))
    for name, method in METHODS.items():
        res = auxtrans.fit(FORMULA, patients, method="unsplit" if name == "later" else name, cv=3)
        res._record = replace(res._record, method_name=name)
        paragraph = words(section(page(res), "methods"))
        assert method.description in paragraph
        assert ("No auxiliary outcome was used" in paragraph) != method.borrows
        assert "3-fold cross-validation" in paragraph
    updated = words(section(page(res.update(make_patients(seed=1), "slope")), "methods"))
    assert "its overall slope were refitted" in updated
    assert "penal" not in updated


def test_a_loaded_rule_says_only_what_it_knows(page, file, patients):
    res = quick(patients, l1_ratio=0.5)
    res.save(saved := file.with_name("rule.json"))
    text, loaded = page(res, debiased=False), page(auxtrans.load(saved))
    for name in ("rule", "calculator", "methods"):
        unnumbered = [re.sub(r"Table \d+", "", section(each, name)) for each in (loaded, text)]
        assert unnumbered[0] == unnumbered[1]
    assert "holds no training rows" in section(loaded, "terms")
    old = section(page(auxtrans.load(OLD_FILES / "crossfit.json")), "methods")
    assert "10-fold cross-validation." in old
    assert not re.search("lasso|standardised|imputed|weighted|held-out loss", old)


def with_a_rare_site():
    rows = make_patients(300)
    rows.loc[:2, "site"] = "Zanzibar"
    rows.loc[3:4, "bmi"] = np.nan
    rows.loc[5, "age"] = 93.217
    return rows


@pytest.mark.filterwarnings("error::auxtrans.DisclosureWarning")
def test_rare_levels_and_small_counts_stay_off_the_page(page, no_plots):
    rows = with_a_rare_site().assign(site=lambda rows: rows.site.mask(rows.index > 150, "south"))
    rows["failed"] = rows.age + np.random.default_rng(0).normal(0, 6, 300) > 65
    res = auxtrans.fit(FORMULA, rows, method="target_only", lambda_cal=0.1, missing="impute")
    text = page(res, res.validate(folds=2, repeats=1, n_jobs=1, by="site"))
    assert not re.search(r"Zanzibar|93\.2", text)
    assert ["bmi", "<5"] in [row[:2] for row in cells(text, "data")]
    assert "Imputed 2" not in text
    for name, start in (("terms", 3), ("validation", 0)):
        wide = [row for row in cells(text, name) if len(row) > start]
        counts = {row[start]: row[start + 1 : start + 3] for row in wide}
        assert counts["(rare level)" if start else "(rare subgroup)"] == ["<5", "withheld"]
        patients, events = zip(
            *(counts[x] for x in ("east", "north", "west", "south")), strict=True
        )
        assert (patients.count("withheld"), events.count("withheld")) == (1, 1)


def test_counts_that_subtraction_would_give_away_are_withheld(page, no_plots):
    rows = make_patients(200).assign(usual=np.arange(200) > 2)
    rows["bad"] = rows.failed & (rows.index < 60) | (rows.index == rows.failed.idxmin())
    low, high = np.sort(rows.walk)[[100, 102]]
    terms = f"usual + bad + I(walk > {low}) + I(walk > {high}) + age"
    res = auxtrans.fit(f"failed ~ {terms}", rows, **RIDGE)
    new = make_patients(90, seed=1).assign(usual=True, bad=False)
    text = page(res, res.validate(new))
    usual, bad, first, second = (row[4:] for row in cells(text, "terms")[-5:-1])
    assert usual == second == ["withheld", "withheld"]
    assert (bad, first[0]) == ([str(rows.bad.sum()), "withheld"], "99")
    shown = [float(row[0][:-1]) / 100 for row in cells(text, "validation") if row[0][-1] == "%"]
    bands = pd.crosstab(np.digitize(res.predict(new), shown), new.failed).to_numpy()
    assert len(shown) > 1
    assert not ((bands > 0) & (bands < 5)).any()
    few = pd.concat([new[new.failed][:3], new[~new.failed]])
    assert not re.search(r"AUC\D{0,9}\d", words(page(res, res.validate(few))))


def test_it_warns_as_save_does_of_the_rare_values_that_it_needs(page, file):
    res = auxtrans.fit("failed ~ site + bs(age, df=4)", with_a_rare_site(), **RIDGE)
    with pytest.warns(DisclosureWarning) as saving:
        res.save(file)
    with pytest.warns(DisclosureWarning) as reporting:
        text = page(res)
    assert [str(each.message) for each in reporting] == [str(saving[0].message)]
    assert reporting[0].filename == __file__
    assert "Zanzibar" in section(text, "calculator")
    assert "Zanzibar" not in section(text, "terms")


def test_a_level_that_is_only_tested_against_needs_no_rare_name(browser, file):
    rows = with_a_rare_site().assign(code=[f"c{k % 120 if k % 2 else 0}" for k in range(300)])
    rows["code"] += np.where(rows.index > 200, "x", "")
    res = auxtrans.fit("failed ~ I(site == 'west') + I(code == 'c0') + walk", rows, **RIDGE)
    assert_calculates(browser, file, res, rows[:20])
    assert not re.search("Zanzibar|c11", file.read_text(encoding="utf-8"))


def test_a_blank_form_shows_no_error_of_rounding_as_a_contribution(browser, file):
    rows = make_patients()
    for k in range(9):  # enough means that some are not given back to the last digit
        rows[f"z{k}"] = np.random.default_rng(k).gamma(3, size=len(rows))
    formula = f"failed ~ {' + '.join(rows.filter(regex='^z'))} | pain"
    res = auxtrans.fit(formula, rows, missing="regress", l1_ratio=0, **FIXED)
    res.report(file, debiased=False, figures=False)
    browser.open(file)
    shown = browser.run("document.querySelector('#contributions').innerText")
    assert "+0.000" in shown
    assert not re.search(r"\de-1\d", shown)
