"""The fits whose saved files and scores are kept for every format version."""

import numpy as np
import pandas as pd
from samples import FIXED, make_patients


def decades(age):
    return age // 10


CONTEXT = {"decades": decades, "limit": 30, "knots": [60, 70], "pd": pd, "pd.cut": pd.cut}
GRADES = ["mild", "moderate", "severe"]


def make_rows(n=160, seed=0):
    rows, rng = make_patients(n, seed), np.random.default_rng([seed, 1])
    rows["stage"] = rng.integers(1, 4, n)
    rows["drinker"] = rng.random(n) < 0.4
    rows["dose"] = rng.choice(np.float32([0.1, 2.2, 6.1]), n)
    rows["grade"] = pd.Categorical.from_codes(rng.integers(0, 3, n), GRADES, ordered=True)
    rows["result"] = np.where(rows.pop("failed"), "worse", "better")
    rows["age"] = rows.age.clip(52, 78)  # so that new rows stay inside the splines
    rows.loc[3::17, "bmi"] = np.nan
    rows.loc[5::37, "site"] = None
    return rows


def with_dates(rows):
    days = pd.to_timedelta(rows.walk.round(1), unit="D").astype("m8[s]")
    return rows.assign(stay=days, seen=pd.Timestamp("2024-01-01") + 30 * days[::-1].to_numpy())


def _terms(covariates, **options):
    return f"result ~ {covariates} | pain + sleep", {**FIXED, "lambda_pool": 0.004, **options}


def _method(method, **options):
    return "result ~ . | pain + sleep", {"method": method, "random_state": 1, **options}


PAPER_FITS = {
    **{
        name: _method(name)
        for name in ("crossfit", "unsplit", "target_only", "fixed_scale", "group_lasso", "pooled")
    },
    "repeats": _method("crossfit", repeats=2, include_target=False, standardize=False),
    "detection": _method("unsplit", select_aux=True, missing="impute"),
    "free": _method("crossfit", unpenalized="age", varying="smoker", weights="walk"),
    "groups": _method("crossfit", groups=np.arange(160) // 2, positive="better"),
    "squared_hinge": _method("crossfit", loss="squared_hinge"),
    "hinge": _method("unsplit", loss="hinge", lambda_pool=0.05, lambda_cal=0.05),
}
TERMS = {
    "crossed": _terms("age * site + smoker:bmi + (walk + stage)**2"),
    "nested": _terms("site / age + grade:C(stage)"),
    "cells": _terms("site:grade + site:C(smoker):walk"),
    "splines": _terms("bs(age, df=5) + cr(bmi, df=3) + cc(walk, df=3)"),
    "spline_options": _terms(
        "bs(age, knots=knots, degree=2):smoker + cr(walk, df=3, constraints='center') + "
        "bs(bmi, df=4, extrapolation='clip', include_intercept=True)"
    ),
    "polynomials": _terms("poly(age, 3) + poly(walk, 2, raw=True):site"),
    "scalings": _terms("scale(age) + center(log(walk)) + I(scale(bmi) * center(age))"),
    "patsy": _terms("standardize(age) + Q('bmi') + C(site, Sum)"),
    "contrasts": _terms(
        "C(site, contr.sum) * age + C(stage, contr.helmert) + C(grade, contr.poly) + "
        "C(smoker, contr.SAS)"
    ),
    "references": _terms(
        "C(site, Treatment('west')) * C(stage, levels=[3, 1, 2]) + "
        "C(grade, contr.custom([[1], [0], [-1]]))"
    ),
    "hashed": _terms("hashed(site, levels=4) + age"),
    "comparisons": _terms(
        "I(bmi > limit) + I((age > 60) & ~smoker) + I(site == 'West') + I(grade >= 'moderate') + "
        "I(stage.isin([1, 3])) + np.where(walk > 3, 'far', 'near')"
    ),
    "gaps": _terms("I(bmi.isna()) + I(bmi.fillna(0)) + age"),
    "imputed": _terms("bmi + site + log(bmi) + I(site == 'east'):age + C(stage)", missing="impute"),
    "functions": _terms("decades(age) + pd.cut(walk, [0, 2, 99]) + C(decades(age)):smoker"),
    "constant": _terms("age + scale(stage * 0 + walk) + C(stage > 0)"),
    "float32": _terms("dose + C(dose):age + I(dose >= 6.1)"),
    "target": ("I(scale(pain) > 0) ~ age + site | result + grade", FIXED),
}
#: Terms that version 1 read in a way that their writer did not mean.
MISREAD = {
    "added_flags": _terms("I(smoker + drinker) + age"),
    "added_comparisons": _terms("I((age > 60) + (walk > 3)) + site"),
    "alphabet": _terms("I(site >= 'north') + age"),
    "precedence": _terms("I(smoker == drinker & smoker) + age"),
}
CASES = {
    **PAPER_FITS,
    "adaptive": _method("adaptive"),
    "adaptive_sparse": _method("adaptive", sparse=True),
    **TERMS,
    **MISREAD,
}
#: Terms that version 2 computed wrongly, or could not save.
SINCE_VERSION_3 = {
    "clipped": _terms("np.clip(age, 2 * bmi, 70) + I(walk.clip(stage, 4))"),
    "durations": _terms("I(stay.dt.days) + I((seen - seen.min()) / pd.Timedelta(weeks=1)) + age"),
}
#: Ridge keeps every term in the rule.
RIDGE = {"method": "target_only", "l1_ratio": 0, "lambda_cal": 0.05, "random_state": 0}
#: Terms as format 2 computed them. It got the first three wrong.
OLD_READINGS = {
    "reversed": "np.clip(age, 2 * bmi, 70)",
    "reversed_method": "I(age.clip(lower=2 * bmi, upper=70))",
    "resolution": "I(stay.astype('int64'))",
    "constants": "np.clip(age, 60, 70)",
    "upper_column": "np.clip(age, 60, 2.5 * bmi)",
    "swapped": "np.clip(age, 70, 60)",
    "missing_bound": "I(age.clip(upper=2.5 * bmi) + bmi.isna())",
}
