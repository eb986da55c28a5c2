"""Laying out the tables in a summary of debiased estimates."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..display import summary, text_tables
from ..fitting import Record
from ..inference import Debiased


def _estimator_name(estimates: Debiased) -> str:
    if estimates.source_rows:
        return "prediction-powered"
    if estimates.whole_model:
        return "maximum likelihood"
    return "decorrelated score"


def lay_out_header(
    record: Record, estimates: Debiased, robust: bool, *, with_events: bool
) -> text_tables.TextTable:
    """Say what was estimated, on which rows, and how."""
    if with_events:
        events_or_dispersion = ["Events:", f"{record.events:,}"]
    else:
        events_or_dispersion = ["Dispersion:", f"{estimates.dispersion:.4g}"]
    standard_errors = "sandwich" if robust else "model-based"
    rows = [
        ["Target:", summary.target_name(record.rule), "Rows with a target:", f"{record.nobs:,}"],
        [*record.rule.family.summary_line(record.rule.words.classes), *events_or_dispersion],
        ["Estimator:", _estimator_name(estimates), "Standard errors:", standard_errors],
    ]
    return text_tables.TextTable(rows, None, "lllr")


def _write_pvalue(pvalue: float) -> str:
    return "" if np.isnan(pvalue) else f"{pvalue:.3f}"


def lay_out_coefficients(
    table: pd.DataFrame, alpha: float, adjust: str, degrees_of_freedom: float | Floats
) -> text_tables.TextTable:
    """Write each term's estimate, standard error and limits, and its two p-values."""
    rows = []
    for term, row in table.iterrows():
        figures = [summary.number(row[name]) for name in ("estimate", "se", "lower", "upper")]
        rows.append([term, *figures, _write_pvalue(row["pvalue"]), _write_pvalue(row["adjusted"])])
    test = "P>|z|" if np.isinf(degrees_of_freedom).all() else "P>|t|"
    headers = ["", "coef", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", test, adjust]
    return text_tables.TextTable(rows, headers, "lrrrrrr")
