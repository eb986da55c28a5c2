"""Every function that a saved file may run gives NumPy's value, in Python and in the calculator."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import STORED
from saved_cases import OLD_READINGS, RIDGE, make_rows, with_dates

import auxtrans
from auxtrans import sites
from auxtrans.formula import r_names
from auxtrans.formula.backend.functions import TRANSFORMS
from auxtrans.formula.expressions import Expression
from auxtrans.formula.nodes import Chain, Constant, MethodCall, Node, tree_of
from auxtrans.formula.program import provided
from auxtrans.formula.safety import _METHODS

pytestmark = pytest.mark.filterwarnings("ignore::auxtrans.DisclosureWarning")
ROWS = 40
UFUNCS = {f.__name__: f for f in provided().values() if isinstance(f, np.ufunc)}
#: These give no number for each row of a numeric column.
NOT_ELEMENTWISE = {"matmul", "vecdot", "matvec", "vecmat", "divmod", "modf", "frexp", "isnat"}
#: These need a whole-number dtype, and a column is always read as decimals.
OF_INTEGERS = {"gcd", "lcm", "left_shift", "right_shift", "bitwise_count"}
OF_CONDITIONS = {"bitwise_and", "bitwise_or", "bitwise_xor", "invert"}
#: The functions of one argument that are defined on only part of the line.
ARGUMENT = {"arccosh": "(1 + p)", **dict.fromkeys(["arcsin", "arccos", "arctanh"], "(a / 9)")}
ARGUMENT.update(dict.fromkeys(["log", "log2", "log10", "log1p", "sqrt"], "p"))
BOUNDS = [
    ("b", "1"),
    ("-1", "b"),
    ("b", "p"),
    ("-1", "1"),
    ("None", "b"),
    ("b", "None"),
    ("0", "None"),
]
#: A formula's term, and where NumPy on plain arrays writes it otherwise, that too.
OTHERS = [
    *(f"np.clip(a, {low}, {high})" for low, high in BOUNDS),
    *((f"a.clip({low}, {high})", f"np.clip(a, {low}, {high})") for low, high in BOUNDS),
    "np.clip(0.5, a, p) + np.clip(a, 1, -1)",
    "np.clip(a, a_min=b, a_max=1)",
    "np.clip(np.where(b > 0, a, p), b, 1)",
    ("a.clip(upper=1, lower=b)", "np.clip(a, b, 1)"),
    ("np.clip(a > 0, b, 0.5)", "np.clip(1.0 * (a > 0), b, 0.5)"),
    "np.where(a > b, a, 2)",
    "np.where(k, 1, b)",
    "np.round(a) + np.round(a, 1) + np.round(100 * a, decimals=-1) + a.round(2)",
    ("round(a) + round(a, ndigits=1)", "np.round(a) + np.round(a, 1)"),
    ("np.isin(k, [0, 2]) + 2 * k.isin([1])", "np.isin(k, [0, 2]) + 2 * np.isin(k, [1])"),
    "np.isin(k, [0, 2], invert=True)",
    "np.digitize(a, [-1, 0, 1]) + np.digitize(k, [1, 2], right=True)",
    "np.nan_to_num(np.log(a)) + np.nan_to_num(a / k, nan=1, posinf=7, neginf=-7)",
    ("abs(a) + b.abs()", "abs(a) + abs(b)"),
    "a * np.pi + np.e + (a < np.inf)",
    "a * float('2.5') + int(2.7) + bool(3) + float(str(4))",
    ("a.astype(int) + k.astype('bool') + k.astype(float)", "np.trunc(a) + (k != 0) + k"),
    ("a.between(b, 1)", "(a >= b) & (a <= 1)"),
    ("k.between(0, p, inclusive='right')", "(k > 0) & (k <= p)"),
    ("np.log(a).fillna(b)", "np.where(a < 0, b, np.log(a))"),
    ("np.log(a).isna() + 2 * np.log(b).notnull()", "(a < 0) + 2 * (b > 0)"),
    ("np.log(a).isnull() + 2 * np.log(b).notna()", "(a < 0) + 2 * (b > 0)"),
    ("np.where(a > 0, b, np.nan) > -9", "np.where(a > 0, 1, np.nan)"),
    "a // p + a % -p + 2**a + 3 / p - b * -a",
    (
        "exp10(a) + log(p) + log2(p) + log10(p) + exp(a) + exp2(a)",
        "10**a + np.log(p) + np.log2(p) + np.log10(p) + np.exp(a) + 2**a",
    ),
]


def calls_of(name):
    """Call a function on columns, and on a column and a constant in either order."""
    if name in OF_CONDITIONS:
        return [f"np.{name}({'a > 0' if name == 'invert' else 'a > 0, b > 0'})"]
    if name == "ldexp":
        return ["np.ldexp(a, 3)"]
    if UFUNCS[name].nin == 1:
        return [f"np.{name}({ARGUMENT.get(name, 'a')})"]
    first = "p" if "power" in name else "a"
    pairs = [(first, "b"), (first, "1.5"), ("2", "b")]
    pairs += [("k", "1")] * (name != "nextafter")
    return [f"np.{name}({x}, {y})" for x, y in pairs]


def arguments(seed):
    rng = np.random.default_rng(seed)
    a, b = (rng.normal(0, 2, (2, ROWS)).round(3) + 0.0001).clip(-8, 8)
    data = pd.DataFrame({"a": a, "b": b, "p": rng.uniform(0.2, 3, ROWS).round(3)})
    return data.assign(k=1.0 * (np.arange(ROWS) % 4), y=rng.normal(size=ROWS))


def by_numpy(text, data):
    with np.errstate(all="ignore"):
        value = eval(text, {"np": np, **{name: data[name].to_numpy() for name in data}})
    return np.asarray(value, float)


def check(pairs, request, tmp_path):
    """Compare each term with NumPy on arrays, and the rule of them all with its calculator."""
    data, new = arguments(0), arguments(1)
    for term, reference in pairs:
        expected = by_numpy(reference, data)
        model = auxtrans.AuxTransfer.from_formula(
            f"y ~ I({term})", data, family="gaussian", context={}
        )
        assert_allclose(model.exog[:, 0], expected[~np.isnan(expected)], rtol=1e-13, err_msg=term)
    # Adding p keeps a term that is constant in the rule.
    formula = "y ~ " + " + ".join(f"I(({term}) + p)" for term, _ in pairs)
    auxtrans.fit(formula, data, family="gaussian", context={}, **RIDGE).save(tmp_path / "rule.json")
    rule = auxtrans.load(tmp_path / "rule.json")
    columns = np.column_stack([by_numpy(reference, new) + new.p for _, reference in pairs])
    expected = rule.params.iloc[0] + columns @ rule.params.iloc[1:]
    assert_allclose(rule.predict(new), expected, rtol=1e-10)
    browser = request.getfixturevalue("browser")  # only now, so that the above runs without one
    rule.report(tmp_path / "report.html", figures=False)
    browser.open(tmp_path / "report.html")
    assert_allclose(browser.enter(new.to_dict("records")).value.astype(float), expected, rtol=1e-9)


@pytest.mark.parametrize("name", sorted(UFUNCS.keys() - NOT_ELEMENTWISE - OF_INTEGERS))
def test_an_elementwise_function_has_numpys_value(name, request, tmp_path):
    check([(call, call) for call in calls_of(name)], request, tmp_path)


@pytest.mark.filterwarnings("ignore:.*(is undefined in|rows were dropped)")
@pytest.mark.parametrize("case", OTHERS, ids=str)
def test_any_other_function_has_numpys_value(case, request, tmp_path):
    check([(case, case) if isinstance(case, str) else case], request, tmp_path)


@pytest.mark.parametrize("name", sorted(UFUNCS.keys() & (NOT_ELEMENTWISE | OF_INTEGERS)))
def test_a_function_with_no_value_for_a_numeric_column_is_refused(name):
    with pytest.raises(auxtrans.AuxTransError):
        term = f"np.{name}({', '.join('ab'[: UFUNCS[name].nin])})"
        auxtrans.AuxTransfer.from_formula(f"y ~ {term}", arguments(0), family="gaussian")


def test_nothing_that_a_file_may_run_is_left_out():
    # formulaic's transforms are compared with formulaic, and dates have tests of their own.
    elsewhere = {*TRANSFORMS, "np.timedelta64", "np.datetime64", "pd.Timedelta", "pd.Timestamp"}
    elsewhere |= {*r_names.FUNCTIONS, *r_names.CONSTANTS}  # these are compared with R
    names = [n for n, f in provided().items() if not isinstance(f, np.ufunc) and "numpy." not in n]
    wanted = {*names, *(f".{method}(" for method in _METHODS)} - elsewhere
    assert [name for name in wanted if name not in str(OTHERS)] == []


def test_each_node_of_a_tree_lists_its_columns_and_runs_on_its_own():
    data = arguments(0)
    root = tree_of(Expression.bind("I(np.log(p + 1) > b.clip(0, 2 * 2) + a[0])", data, {}))
    (comparison,) = root.arguments
    logarithm, total = comparison.operands
    ((operator, subscript),) = total.steps
    assert (root.name, comparison.name, logarithm.name, operator) == ("I", "gt", "np.log", "add")
    assert (root.columns, total.columns) == (["p", "b", "a"], ["b", "a"])
    assert [type(node) for node in (total, total.first, subscript)] == [Chain, MethodCall, Node]
    upper = total.first.arguments[1]
    assert isinstance(upper, Constant)
    assert upper.value == 4
    assert_allclose(logarithm.evaluate({"p": data.p}), np.log(data.p + 1))


def capped(x, low):
    return np.clip(x, low, 1) + x.clip(lower=low, upper=1) + x.between(low, 1)


def test_the_same_holds_inside_a_function_of_your_own():
    data = arguments(0)
    model = auxtrans.AuxTransfer.from_formula("y ~ capped(a, b)", data, family="gaussian")
    assert_allclose(model.exog[:, 0], capped(data.a, data.b))


OLD = STORED / "old_readings"
WRONG = {"reversed": "upper bound", "reversed_method": "upper bound", "resolution": "resolution"}


def loaded(path):
    """Load a rule, and give what it warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return auxtrans.load(path), " ".join(str(each.message) for each in caught)


@pytest.mark.filterwarnings("ignore:.*is undefined in")
@pytest.mark.parametrize("name", [*OLD_READINGS, "treatment"])
def test_an_older_file_keeps_its_reading_and_warns_if_that_was_wrong(name, tmp_path):
    new, expected = with_dates(make_rows(30, seed=1)), pd.read_csv(OLD / "scores.csv")[name]
    message = "upper bound" if name == "treatment" else WRONG.get(name)
    loaded(OLD / f"{name}.json")[0].save(tmp_path / "again.json")
    for path in (OLD / f"{name}.json", tmp_path / "again.json"):
        rule, said = loaded(path)
        assert (message in said and "refitted" in said) if message else not said
        score = rule.predict(new) if name == "treatment" else rule.predict(new, "linear")
        assert_allclose(score, expected, rtol=1e-10)


@pytest.mark.parametrize("name", [name for name in OLD_READINGS if name != "resolution"])
def test_the_calculator_keeps_an_older_files_reading(name, browser, tmp_path):
    rule, new = loaded(OLD / f"{name}.json")[0], make_rows(30, seed=1)
    rule.report(tmp_path / "report.html", figures=False)
    browser.open(tmp_path / "report.html")
    shown = browser.enter(new.to_dict("records")).value.astype(float)
    assert_allclose(np.log(shown / (1 - shown)), pd.read_csv(OLD / "scores.csv")[name], rtol=1e-8)


def test_an_older_plan_works_unless_its_sites_computed_a_term_wrongly(tmp_path):
    lead, site = make_rows(), make_rows(200, seed=2)
    plan = sites.load_plan(OLD / "plan_constants.json")
    plan.save(tmp_path / "plan.json")
    assert (tmp_path / "plan.json").read_text() == (OLD / "plan_constants.json").read_text()
    following = sites.refine(plan, lead, [OLD / "reply_constants.json"])
    assert sites.fit(following, lead, [sites.reply(following, site, "York")]).nobs_source == 200
    with pytest.warns(auxtrans.DataWarning, match="upper bound.*written again"):
        plan = sites.load_plan(OLD / "plan_reversed.json")
    with pytest.raises(auxtrans.StorageError, match="Write the plan again"):
        sites.fit(plan, lead, [OLD / "reply_reversed.json"])


def test_a_bound_under_a_name_that_clip_does_not_know_is_refused():
    with pytest.raises(auxtrans.FormulaError, match="no argument 'min'"):
        auxtrans.AuxTransfer.from_formula("y ~ I(a.clip(min=0))", arguments(0), family="gaussian")
