"""A record's contents as labelled tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .record import Record


def halves(record: Record) -> pd.Index:
    """Label the parts from 1."""
    return pd.RangeIndex(1, len(record.estimate.parts) + 1, name="half")


def tidy(record: Record) -> pd.DataFrame:
    """List the intercept and every coefficient with its two parts."""
    parts = record.estimate.parts
    shared = np.mean([part.gamma * part.w for part in parts], axis=0) + 0.0
    correction = np.mean([part.delta for part in parts], axis=0)
    return pd.DataFrame(
        {
            "term": ["Intercept", *record.covariates.names],
            "estimate": np.r_[np.mean([part.intercept for part in parts]), shared + correction],
            "shared": np.r_[np.nan, shared],
            "correction": np.r_[np.nan, correction],
            "standardized": np.r_[np.nan, (shared + correction) * record.scale],
        }
    )


def largest(table: pd.DataFrame, most: int | None) -> pd.DataFrame:
    """Keep a tidy table's selected covariates, the largest standardised ones first."""
    size = table["standardized"].abs()
    return table.loc[size[size > 0].sort_values(ascending=False, kind="stable").index[:most]]


def candidates(record: Record) -> pd.DataFrame:
    """List every k that was tried."""
    names = record.covariates.names
    rows = [
        (half, names[k], gamma, nonzero, loss, k == part.k_star)
        for half, part in zip(halves(record), record.estimate.parts, strict=True)
        if (tried := part.candidates)
        for k, gamma, nonzero, loss in zip(
            tried.columns, tried.gamma, tried.nonzero, tried.loss, strict=True
        )
    ]
    return pd.DataFrame(rows, columns=["half", "k", "gamma", "nonzero", "loss", "chosen"])


def curves(record: Record) -> pd.DataFrame:
    """List the cross-validated loss of every penalty that was tried."""
    rows = [
        (
            half,
            step,
            lam,
            loss,
            se,
            lam == (part.lambda_pool if step == "pool" else part.lambda_cal),
        )
        for half, part in zip(halves(record), record.estimate.parts, strict=True)
        for step, curve in part.curves.items()
        for lam, loss, se in zip(curve.penalties, curve.loss, curve.se, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["half", "step", "penalty", "loss", "se", "chosen"])
    if record.estimate.directions:
        table["chosen"] = table["loss"] == table.groupby("step")["loss"].transform("min")
    return table


def outcomes(record: Record) -> pd.DataFrame:
    """List the pooled indicators."""
    rows = [
        (i.outcome, i.event, np.nan if i.cut is None else i.cut, i.flipped, i.count, i.prevalence)
        for i, pooled in zip(record.indicators, record.pooled, strict=True)
        if pooled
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
