"""Dates and durations mean the same in any storage, and on every road in."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from samples import make_patients

import auxtrans
from auxtrans import DataError, DataWarning, sites

OPTIONS = {"family": "gaussian", "method": "target_only", "lambda_cal": 0}
START = pd.Timestamp("2023-01-01")
DAY = np.timedelta64(1, "D")


def stays(rows=80, seed=0):
    data = make_patients(rows, seed)
    rng = np.random.default_rng(seed)
    data["days"] = rng.integers(1, 40, rows)
    data["since"] = rng.integers(0, 700, rows)
    data["sleep"] += data.days / 10
    stay = pd.to_timedelta(data.days, unit="D")
    since = pd.to_timedelta(data.since, unit="D")
    return data.assign(stay=stay, seen=START + since).astype({"stay": "m8[us]", "seen": "M8[us]"})


def _as_arrow(data):
    dtypes = {"stay": "duration[ms][pyarrow]", "seen": "timestamp[s][pyarrow]"}
    return data.astype(dtypes)


def _as_objects(data):
    stay = pd.Series([datetime.timedelta(days=int(k)) for k in data.days], dtype=object)
    return data.assign(stay=stay, seen=data.seen.dt.date)


STORAGES = {
    **{
        u: lambda d, u=u: d.astype({"stay": f"m8[{u}]", "seen": f"M8[{u}]"})
        for u in ("s", "ms", "ns")
    },
    "arrow": _as_arrow,
    "objects": _as_objects,
    "numpy objects": lambda d: d.assign(
        stay=pd.Series(list(d.stay.to_numpy("m8[s]")), dtype=object)
    ),
    "polars": lambda d: pl.from_pandas(d).with_columns(pl.col("seen").cast(pl.Date)),
}
TERMS = {
    "I(stay.dt.days)": lambda d: d.days,
    "I(stay.dt.total_seconds() / 3600)": lambda d: 24 * d.days,
    "I(stay / DAY)": lambda d: d.days,
    "I(stay / np.timedelta64(1, 'W'))": lambda d: d.days / 7,
    "I(stay > 2 * pd.Timedelta(days=7))": lambda d: d.days > 14,
    "I((seen - START).dt.days)": lambda d: d.since,
    "I((seen + stay - pd.Timestamp('2023-01-01')).dt.days)": lambda d: d.since + d.days,
    "I(seen.dt.month)": lambda d: d.seen.dt.month,
    "I(stay > stay.median())": lambda d: d.days > stays().days.median(),
}


@pytest.mark.parametrize("term", TERMS)
def test_a_term_has_one_value_in_every_storage_and_can_be_saved(term, tmp_path):
    data = stays()
    new = stays(20, seed=1)
    for store in STORAGES.values():
        res = auxtrans.fit(f"sleep ~ {term}", store(data), **OPTIONS)
        assert_allclose(res.model.exog[:, 0], TERMS[term](data))
    res.save(tmp_path / "rule.json")
    loaded = auxtrans.load(tmp_path / "rule.json")
    expected = res.params.iloc[0] + res.params.iloc[1] * TERMS[term](new)
    as_text = new.astype({"stay": str, "seen": str})
    for rows in (as_text, *(store(new) for store in STORAGES.values())):
        assert_allclose(loaded.predict(rows), expected)


@pytest.mark.parametrize(
    "term", ["I(stay.astype('int64'))", "I(seen.astype('int64') / 1e15)", "pd.to_numeric(stay)"]
)
def test_a_count_in_the_stored_unit_warns_and_is_replayed_in_that_unit(term, tmp_path):
    with pytest.warns(DataWarning, match=r"depends on the resolution.*64\[us\]"):
        res = auxtrans.fit(f"sleep ~ {term}", stays(), **OPTIONS)
    res.save(tmp_path / "rule.json")
    loaded = auxtrans.load(tmp_path / "rule.json", {"pd.to_numeric": pd.to_numeric})
    for store in STORAGES.values():
        assert_allclose(loaded.predict(store(stays())), res.fittedvalues)


@pytest.mark.parametrize("zone", ["Asia/Tokyo", datetime.timezone(datetime.timedelta(hours=2))])
def test_a_time_is_read_in_the_zone_of_training(zone, tmp_path):
    data = stays().assign(seen=lambda d: d.seen + pd.to_timedelta(d.days % 24, unit="h"))
    data["seen"] = data.seen.dt.tz_localize(zone)
    rows = pl.from_pandas(data) if isinstance(zone, str) else data
    res = auxtrans.fit("sleep ~ I(seen.dt.hour)", rows, **OPTIONS)
    res.save(tmp_path / "rule.json")
    loaded = auxtrans.load(tmp_path / "rule.json")
    assert_allclose(res.model.exog[:, 0], data.days % 24)
    assert_allclose(
        loaded.predict(data.assign(seen=data.seen.dt.tz_convert("UTC"))), res.fittedvalues
    )


@pytest.mark.parametrize(
    "other", [lambda d: d.days, lambda d: d.days.astype(str), lambda d: d.seen]
)
def test_what_was_a_duration_may_not_come_as_anything_else(other):
    res = auxtrans.fit("sleep ~ I(stay / DAY)", stays(), **OPTIONS)
    new = stays(5, seed=1)
    with pytest.raises(DataError, match="'stay' held durations in training"):
        res.predict(new.assign(stay=other(new)))
    assert res.predict(new.assign(stay=None)).isna().all()


def test_a_duration_can_be_an_offset_and_reach_a_site(tmp_path):
    data = stays(200)
    options = {**OPTIONS, "family": "poisson"}
    res = auxtrans.fit("pain ~ age", data, offset="np.log(stay.dt.days)", **options)
    res.save(tmp_path / "rule.json")
    assert_allclose(auxtrans.load(tmp_path / "rule.json").predict(_as_objects(data)), res.predict())
    plan = sites.plan("failed ~ age + I(stay.dt.days) | pain", stays(seed=1))
    data.to_csv(tmp_path / "site.csv")
    replies = [sites.reply(plan, rows, "York") for rows in (data, tmp_path / "site.csv")]
    assert replies[0]._content() == replies[1]._content()


ROADS = {
    "frame": lambda d: d[["age", "stay"]],
    "durations alone": lambda d: d[["stay"]],
    "dates alone": lambda d: d[["seen"]],
    "array": lambda d: d[["stay"]].to_numpy(),
    "objects": lambda d: np.array([[1.0, each] for each in d.stay.to_numpy()], object),
    "lists": lambda d: [[each] for each in d.stay.to_numpy()],
    "polars": lambda d: pl.from_pandas(d[["age", "stay"]]),
}


@pytest.mark.parametrize("road", ROADS)
def test_a_date_that_is_not_made_a_number_is_refused_on_every_road(road):
    data = stays()
    x = ROADS[road](data)
    numbers = np.random.default_rng(0).normal(size=np.shape(x))
    classifier = auxtrans.AuxTransferClassifier("target_only")
    regressor = auxtrans.AuxTransferRegressor("target_only")
    calls = [
        lambda: auxtrans.AuxTransfer(data.failed, x),
        lambda: classifier.fit(x, data.failed),
        lambda: regressor.fit(x, data.sleep),
        lambda: regressor.fit(numbers, data.sleep).predict(x),
    ]
    for call in calls:
        with pytest.raises(DataError, match="holds dates or times"):
            call()


def test_a_duration_is_refused_as_a_target_a_weight_or_an_offset():
    data = stays()
    regressor = auxtrans.AuxTransferRegressor("target_only")
    calls = [
        lambda: regressor.fit(data[["age"]], data.stay),
        lambda: regressor.fit(data[["age"]], data.sleep, sample_weight=data.stay),
        lambda: auxtrans.fit("stay ~ age", data, **OPTIONS),
        lambda: auxtrans.fit("sleep ~ age", data, weights="stay", **OPTIONS),
        lambda: auxtrans.fit("sleep ~ age", data, offset=data.stay.to_numpy(), **OPTIONS),
        lambda: auxtrans.fit("sleep ~ age", data, offset=DAY, **OPTIONS),
    ]
    for call in calls:
        with pytest.raises(DataError, match="holds dates or times"):
            call()


NEW_YEAR = datetime.date(2024, 1, 1)


def days_to_new_year(dates):
    return dates.map(lambda date: (NEW_YEAR - date).days) * (dates < NEW_YEAR)


@pytest.mark.parametrize("term", ["days_to_new_year(seen)", "I(seen < NEW_YEAR)", "C(seen)"])
def test_pythons_own_dates_work_with_its_own_constants_and_functions(term, tmp_path):
    data = stays().assign(seen=lambda d: np.tile(d.seen[:4], 20))
    res = auxtrans.fit(f"sleep ~ {term}", _as_objects(data), **OPTIONS)
    res.save(tmp_path / "rule.json")
    loaded = auxtrans.load(tmp_path / "rule.json", {"days_to_new_year": days_to_new_year})
    assert res.fittedvalues.nunique() > 1
    for rows in (data, _as_objects(data)):
        assert_allclose(loaded.predict(rows), res.fittedvalues)


def test_a_missing_date_is_not_said_to_be_imputed():
    data = stays().assign(
        stay=lambda d: d.stay.mask(d.index < 2), age=lambda d: d.age.mask(d.index == 9)
    )
    res = auxtrans.fit("sleep ~ age + I(stay.dt.days)", data, missing="impute", **OPTIONS)
    assert res.notes == (
        "Imputed 1 missing value in 'age' (1).",
        "Dropped 2 rows for missing values in 'stay' (2).",
    )
