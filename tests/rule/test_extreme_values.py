"""No exact mean or standard deviation gives away an extreme value or a small count."""

import json

import numpy as np
import pytest
from samples import make_patients, quick

import auxtrans
from auxtrans import DataError, DisclosureWarning, sites
from auxtrans.formula import rows_behind_moments

pytestmark = pytest.mark.filterwarnings("ignore::auxtrans.DataWarning")
TERMS = [
    "scale(ferritin)",
    "center(ferritin)",
    "standardize(ferritin)",
    "poly(ferritin, 2)",
    "I(ferritin - ferritin.mean())",
    "I(ferritin / np.std(ferritin))",
    "scale(ferritin / bmi)",
]


def with_ferritin(*extremes, n=160, log_sd=0.5):
    rows = make_patients(n)
    rows["ferritin"] = np.exp(np.random.default_rng(0).normal(5, log_sd, n)).round()
    rows.loc[rows.index < len(extremes), "ferritin"] = np.array(extremes, float)
    return rows


def ridge(term, rows, **options):
    return quick(rows, f"failed ~ age + {term} | pain", l1_ratio=0, **options)


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("extremes", [[48000], [48000, 47000, 41000]])
def test_moments_of_extreme_values_are_reported(term, extremes, tmp_path):
    rows = with_ferritin(*extremes)
    with pytest.warns(DisclosureWarning, match="learned from 'ferritin'"):
        ridge(term, rows).save(tmp_path / "rule.json")
    with pytest.warns(DisclosureWarning, match="learned from 'ferritin'"):
        auxtrans.load(tmp_path / "rule.json").report(tmp_path / "page.html")
    with pytest.raises(DataError, match="learned from 'ferritin'"):
        sites.plan(f"failed ~ age + {term} | pain", rows)


@pytest.mark.parametrize("term", TERMS)
def test_skewed_values_are_not_reported(term, tmp_path):
    ridge(term, with_ferritin(log_sd=1.2)).save(tmp_path / "rule.json")


@pytest.mark.parametrize("term", ["scale(log(ferritin))", "scale(ferritin, center=150, scale=80)"])
def test_what_hides_an_extreme_value_is_not_reported(term):
    sites.plan(f"failed ~ age + {term} | pain", with_ferritin(2900))


@pytest.mark.parametrize(
    "term",
    ["I(bmi - (age > 80).mean())", "I(bmi + center(age > 80))", "I(bmi / age.quantile(0.999))"],
)
def test_what_counts_or_finds_the_oldest_few_is_reported(term, tmp_path):
    rows = make_patients()
    assert 0 < (rows.age > 80).sum() < 5
    with pytest.warns(DisclosureWarning, match="learned from .*'age'"):
        ridge(term, rows).save(tmp_path / "rule.json")


def test_a_plan_counts_extreme_values_against_its_own_limit():
    rows = with_ferritin(*range(41000, 48000, 1000))
    sites.plan("failed ~ scale(ferritin) | pain", rows)
    with pytest.raises(DataError, match="fewer than 10"):
        sites.plan("failed ~ scale(ferritin) | pain", rows, min_count=10)


def test_one_patients_many_extreme_rows_are_reported(tmp_path):
    res = ridge("scale(ferritin)", with_ferritin(*[48000] * 8), groups=np.arange(160) // 8)
    with pytest.warns(DisclosureWarning, match="learned from 'ferritin'"):
        res.save(tmp_path / "rule.json")


@pytest.mark.parametrize(("n", "extremes"), [(24, [48000]), (160, [48000, 47000, 46000])])
def test_a_dominated_column_has_no_standard_deviation_or_limits(n, extremes, tmp_path):
    rows = with_ferritin(*extremes, n=n)
    quick(rows, "failed ~ age + ferritin", method="target_only", lambda_pool=None, l1_ratio=0).save(
        tmp_path / "rule.json"
    )
    training = json.loads((tmp_path / "rule.json").read_text())["rule"]["training"]
    assert training["spread"]["at"] == [0]
    assert list(training["limits"]) == ["age"]


def test_an_extreme_target_is_reported_and_its_errors_are_withheld(tmp_path):
    extreme = with_ferritin(48000)
    with pytest.warns(DisclosureWarning, match="variance of 'ferritin'"):
        quick(extreme, "ferritin ~ age | pain", family="gaussian").save(tmp_path / "rule.json")
    res = quick(with_ferritin(), "ferritin ~ age | pain", family="gaussian")
    res.report(tmp_path / "page.html", res.validate(extreme))
    assert "They are withheld" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("values", "count"),
    [
        ([0] * 97 + [1] * 3, 3),
        ([1] * 98 + [0] * 2, 2),
        ([*np.linspace(0.999, 1.001, 99), 2], 1),
        ([*range(100, 180), -9999], 1),
        ([*np.linspace(-1, 1, 98), 1e200, -1e200], 2),
        ([1, 2, 3, 4, 5], 5),
        ([7, 7, 7, np.nan], 3),
    ],
)
def test_the_rows_behind_a_mean_are_counted(values, count):
    assert rows_behind_moments(np.array(values, float)) == count
