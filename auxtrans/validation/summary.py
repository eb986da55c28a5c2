"""Laying out the tables of a validation's summary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..display import interval_name, text_tables
from .heldout import Heldout
from .measures import MEASURES, measure_table

#: The summary lists this many subgroups; ``table()`` has them all.
_SUBGROUPS_SHOWN = 12


def _estimate_and_interval(row: pd.Series) -> list[str]:
    """Write one measure in two cells: to three decimals, unless it is very small or large."""
    style = ".3f" if 0.01 <= abs(row).max() < 1e4 else ".3g"
    estimate, lower, upper = ("" if np.isnan(value) else format(value, style) for value in row)
    interval = f"{lower} to {upper}" if lower else ""
    return [estimate or "undefined", interval]


def lay_out_measures(table: pd.DataFrame, alpha: float) -> text_tables.TextTable:
    """Write each measure with its interval and its ideal value."""
    rows = []
    for name, row in table.iterrows():
        measure = MEASURES[name]
        rows.append([measure.title, *_estimate_and_interval(row), measure.ideal])
    headers = ["", "estimate", interval_name(alpha), "ideal"]
    return text_tables.TextTable(rows, headers, "lrrr")


def lay_out_cuts(cuts: pd.DataFrame, alpha: float) -> text_tables.TextTable:
    """Write the calibration of reaching each level."""
    rows = []
    for level in cuts.index.unique(0):
        intercept = _estimate_and_interval(cuts.loc[(level, "calibration_intercept")])
        slope = _estimate_and_interval(cuts.loc[(level, "calibration_slope")])
        rows.append([str(level), *intercept, *slope])
    interval = interval_name(alpha)
    headers = ["calibration, at least", "intercept", interval, "slope", interval]
    return text_tables.TextTable(rows, headers, "lrrrr")


def lay_out_subgroups(
    name: str,
    subgroups: Mapping[Any, Sequence[Heldout]],
    measure: str,
    alpha: float,
    *,
    with_events: bool,
) -> text_tables.TextTable:
    """Write each subgroup's size, and one measure with its interval."""
    rows = []
    for level, repeats in list(subgroups.items())[:_SUBGROUPS_SHOWN]:
        y = repeats[0].observed
        cells = [str(level), f"{len(y):,}"]
        if with_events:
            cells.append(f"{y.sum():,.0f}")
        cells += _estimate_and_interval(measure_table(repeats, alpha).loc[measure])
        rows.append(cells)
    headers = [name, "patients"]
    if with_events:
        headers.append("events")
    headers += [MEASURES[measure].title, interval_name(alpha)]
    return text_tables.TextTable(rows, headers, "l" + "r" * (len(headers) - 1))
