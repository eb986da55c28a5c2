"""A record's contents as labelled tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..arrays import Floats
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
    standardized = np.where(rule.coefficients == 0, 0, rule.coefficients * rule.summary.sd)
    return pd.DataFrame(
        {
            "term": ["Intercept", *rule.names],
            "estimate": np.r_[rule.intercept, rule.coefficients],
            "shared": np.r_[np.nan, shared],
            "correction": np.r_[np.nan, correction],
            "standardized": np.r_[np.nan, standardized],
        }
    )


def largest(table: pd.DataFrame, most: int | None) -> pd.DataFrame:
    """Keep a tidy table's selected covariates, the largest standardised ones first."""
    size = table["standardized"].abs().iloc[1:]
    return table.loc[size[size != 0].sort_values(ascending=False, kind="stable").index[:most]]


def candidates(record: Record) -> pd.DataFrame:
    """List every k that was tried."""
    names = record.rule.names
    rows = [
        (half, names[k], gamma, nonzero, loss, k == each.k_star)
        for half, each in zip(halves(record), record.estimate.components, strict=True)
        if (tried := each.candidates)
        for k, gamma, nonzero, loss in zip(
            tried.columns, tried.gamma, tried.nonzero, tried.loss, strict=True
        )
    ]
    return pd.DataFrame(rows, columns=["half", "k", "gamma", "nonzero", "loss", "chosen"])


def curves(record: Record) -> pd.DataFrame:
    """List the cross-validated loss of every penalty that was tried."""
    rows = [
        (half, step, *point, at == curve.chosen)
        for half, each in zip(halves(record), record.estimate.components, strict=True)
        for step, curve in each.curves.items()
        for at, point in enumerate(zip(curve.penalties, curve.loss, curve.se, strict=True))
    ]
    return pd.DataFrame(rows, columns=["half", "step", "penalty", "loss", "se", "chosen"])


def outcomes(record: Record) -> pd.DataFrame:
    """List the pooled indicators."""
    rows = [
        (i.outcome, i.event, np.nan if i.cut is None else i.cut, i.flipped, i.count, i.prevalence)
        for i in record.indicators
        if i.pooled
    ]
    return pd.DataFrame(rows, columns=["outcome", "event", "cut", "flipped", "count", "prevalence"])


def sources(record: Record) -> pd.DataFrame | None:
    """List source detection's verdicts."""
    verdicts = record.estimate.verdicts
    if verdicts is None:
        return None
    names = pd.Index([record.auxiliaries[at] for at in verdicts.auxiliaries], name="auxiliary")
    return pd.DataFrame(
        {"change": verdicts.change, "noise": verdicts.noise, "kept": verdicts.kept}, names
    )


def directions(record: Record) -> pd.DataFrame | None:
    """List the adaptive rule's directions."""
    return pd.DataFrame(record.estimate.directions) if record.estimate.directions else None
