"""A record's contents as labelled tables."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..estimators import estimates
from ..fitting import Record
from ..rule import Rule


def halves(record: Record) -> pd.Index:
    """Label the components from 1."""
    return pd.RangeIndex(1, len(record.estimate.components) + 1, name="half")


def tidy(record: Record) -> pd.DataFrame:
    """List a fit's coefficients."""
    return coefficients(record.rule, record.estimate.borrowed, record.estimate.correction)


def coefficients(rule: Rule, shared: Floats, correction: Floats) -> pd.DataFrame:
    """List the intercept and every coefficient with its two parts."""
    return pd.DataFrame(
        {
            "term": ["Intercept", *rule.names],
            "estimate": np.r_[rule.intercept, rule.coefficients],
            "shared": np.r_[np.nan, shared],
            "correction": np.r_[np.nan, correction],
            "standardized": np.r_[np.nan, rule.standardised],
        }
    )


def _renamed(tidy: pd.DataFrame, rule: Rule, name_of: Callable[[str], str]) -> pd.DataFrame:
    """Rename the terms that are used, and say beside a name if it bends."""
    names = tidy["term"].to_numpy(object, copy=True)
    for row in 1 + np.flatnonzero(rule.coefficients):  # the first row is the intercept
        names[row] = name_of(names[row]) + " (curve)" * (names[row] in rule.curves)
    return tidy.assign(term=names)


def in_words(tidy: pd.DataFrame, rule: Rule) -> pd.DataFrame:
    """Name a tidy table's terms for a reader."""
    return _renamed(tidy, rule, rule.words.column)


def as_printed(tidy: pd.DataFrame, rule: Rule) -> pd.DataFrame:
    """Name them for a summary, which keeps the names of ``params`` unless there are labels."""
    return _renamed(tidy, rule, rule.words.column if rule.labels else str)


def baseline(rule: Rule) -> pd.Series | None:
    """List a scale's cuts, or the baseline cumulative hazard at the times where its line bends."""
    found = rule.baseline
    if found.points:
        return pd.Series(found.shifts, pd.Index(found.points, name="at_least"), name="cut")
    curves = [
        pd.Series(each.values, pd.Index(each.times, name="time"), name="cumulative_hazard")
        for each in found.curves
    ]
    if rule.strata is not None:
        return pd.concat(curves, keys=rule.strata.levels.values, names=["stratum", "time"])
    return curves[0] if curves else None


def largest(table: pd.DataFrame, most: int | None) -> pd.DataFrame:
    """Keep a tidy table's selected covariates, the largest standardised ones first."""
    size = table["standardized"].abs().iloc[1:]  # the first row is the intercept
    ranked = size[size != 0].sort_values(ascending=False, kind="stable")
    return table.loc[ranked.index[:most]]


def candidates(record: Record) -> pd.DataFrame:
    """List every k that was tried."""
    names = record.rule.names
    rows = []
    for half, component in zip(halves(record), record.estimate.components, strict=True):
        tried = component.candidates
        if tried is None:
            continue
        results = zip(tried.columns, tried.gamma, tried.nonzero, tried.loss, strict=True)
        for k, gamma, nonzero, loss in results:
            rows.append((half, names[k], gamma, nonzero, loss, k == component.k_star))
    return pd.DataFrame(rows, columns=["half", "k", "gamma", "nonzero", "loss", "chosen"])


def curves(record: Record) -> pd.DataFrame:
    """List the cross-validated loss of every penalty that was tried."""
    rows = []
    for half, component in zip(halves(record), record.estimate.components, strict=True):
        for step, curve in component.curves.items():
            points = zip(curve.penalties, curve.loss, curve.se, strict=True)
            for position, (penalty, loss, se) in enumerate(points):
                rows.append((half, step, penalty, loss, se, position == curve.chosen))
    return pd.DataFrame(rows, columns=["half", "step", "penalty", "loss", "se", "chosen"])


def curves_of_main_shape(record: Record) -> pd.DataFrame:
    """Keep the steps of the shape that has the most weight, if there are several shapes."""
    table = curves(record)
    weighed = directions(record)
    if weighed is None or "shape" not in weighed:
        return table
    shapes = table["step"].str.split(", ").str[2].fillna(estimates.STRAIGHT)
    return table[shapes == weighed.groupby("shape")["weight"].sum().idxmax()]


def outcomes(record: Record) -> pd.DataFrame:
    """List the pooled indicators."""
    rows = []
    for each in record.indicators:
        if each.pooled:
            cut = np.nan if each.cut is None else each.cut
            rows.append((each.outcome, each.event, cut, each.flipped, each.count, each.prevalence))
    return pd.DataFrame(rows, columns=["outcome", "event", "cut", "flipped", "count", "prevalence"])


def sources(record: Record) -> pd.DataFrame | None:
    """List source detection's verdicts."""
    verdicts = record.estimate.verdicts
    if verdicts is None:
        return None
    names = pd.Index([record.auxiliaries[k] for k in verdicts.auxiliaries], name="auxiliary")
    columns = {"change": verdicts.change, "noise": verdicts.noise, "kept": verdicts.kept}
    return pd.DataFrame(columns, names)


def directions(record: Record) -> pd.DataFrame | None:
    """List the adaptive rule's directions."""
    if not record.estimate.directions:
        return None
    table = pd.DataFrame(record.estimate.directions)
    return table if table["shape"].nunique() > 1 else table.drop(columns="shape")


def covariate_curves(rule: Rule) -> pd.DataFrame | None:
    """List what each curve adds to the score at its knots, and its slope from each knot on."""
    if not rule.curves:
        return None
    position = {name: k for k, name in enumerate(rule.names)}
    rows = []
    for name, curve in rule.curves.items():
        coefficient = rule.coefficients[position[name]]
        effects = coefficient * (np.array(curve.values) - rule.reference[position[name]])
        slopes = np.r_[np.diff(effects) / np.diff(curve.knots), coefficient * curve.slope + 0.0]
        rows += [(name, *each) for each in zip(curve.knots, effects, slopes, strict=True)]
    return pd.DataFrame(rows, columns=["term", "knot", "effect", "slope"])
