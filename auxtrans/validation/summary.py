"""What the summary of a validation says."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..display import interval_name, summary, text_tables
from ..errors import counted
from ..families import event_times
from .binary_views import at_horizon, with_a_risk
from .cautions import ENOUGH_CLUSTERS, FEW_IN_CLASS, cautions_on_pooling, slope_cautions
from .heldout import Heldout
from .heterogeneity import Clusters
from .measures import MEASURES, measure_table

if TYPE_CHECKING:
    from .results import Validation

#: The summary lists this many subgroups; ``table()`` has them all.
_SUBGROUPS_SHOWN = 12


def _estimate_and_interval(row: pd.Series) -> list[str]:
    """Write one measure in two cells: to three decimals, unless it is very small or large."""
    style = ".3f" if 0.01 <= abs(row).max() < 1e4 else ".3g"
    estimate, lower, upper = ("" if np.isnan(value) else format(value, style) for value in row)
    interval = f"{lower} to {upper}" if lower else ""
    return [estimate or "undefined", interval]


def _lay_out_measures(table: pd.DataFrame, alpha: float) -> text_tables.TextTable:
    """Write each measure with its interval and its ideal value."""
    rows = []
    for name, row in table.iterrows():
        measure = MEASURES[name]
        rows.append([measure.title, *_estimate_and_interval(row), measure.ideal])
    headers = ["", "estimate", interval_name(alpha), "ideal"]
    return text_tables.TextTable(rows, headers, "lrrr")


def _lay_out_cuts(
    cuts: pd.DataFrame, names: Mapping[Any, str], alpha: float
) -> text_tables.TextTable:
    """Write the calibration of reaching each level."""
    rows = []
    for level in cuts.index.unique(0):
        intercept = _estimate_and_interval(cuts.loc[(level, "calibration_intercept")])
        slope = _estimate_and_interval(cuts.loc[(level, "calibration_slope")])
        rows.append([names[level], *intercept, *slope])
    interval = interval_name(alpha)
    headers = ["calibration, at least", "intercept", interval, "slope", interval]
    return text_tables.TextTable(rows, headers, "lrrrr")


def _lay_out_subgroups(
    name: str,
    subgroups: Sequence[tuple[str, Sequence[Heldout]]],
    measure: str,
    alpha: float,
    *,
    with_events: bool,
) -> text_tables.TextTable:
    """Write each subgroup's size, and one measure with its interval."""
    rows = []
    for level, repeats in subgroups[:_SUBGROUPS_SHOWN]:
        y = repeats[0].observed
        cells = [level, f"{len(y):,}"]
        if with_events:
            cells.append(f"{y.sum():,.0f}")
        cells += _estimate_and_interval(measure_table(repeats, alpha).loc[measure])
        rows.append(cells)
    headers = [name, "patients"]
    if with_events:
        headers.append("events")
    headers += [MEASURES[measure].title, interval_name(alpha)]
    return text_tables.TextTable(rows, headers, "l" + "r" * (len(headers) - 1))


def _lay_out_heterogeneity(pooled: pd.DataFrame, alpha: float) -> text_tables.TextTable:
    """Write each measure's mean over the clusters, and the range for a new one."""
    rows = []
    for name, row in pooled.iterrows():
        mean = _estimate_and_interval(row[["estimate", "lower", "upper"]])
        _, for_new = _estimate_and_interval(
            row[["estimate", "prediction_lower", "prediction_upper"]]
        )
        i2 = "" if np.isnan(row["i2"]) else f"{row['i2']:.0%}"
        rows.append([MEASURES[name].title, *mean, i2, for_new])
    headers = ["", "pooled", interval_name(alpha), "I²", "in a new one"]
    return text_tables.TextTable(rows, headers, "lrrrr")


def _describe_patients(found: Validation) -> str:
    patients = counted(found.nobs, "patient")
    if found._family.has_an_event:
        patients += f", {found._repeats[0].observed.sum():,.0f} of them with the event"
    return f"From {found.description}, on {patients}."


def _describe_horizon(found: Validation) -> str:
    assert found.horizon is not None
    rows = with_a_risk(found._repeats[0])
    events = found._at_horizon[0].y.sum()
    followed = np.count_nonzero(rows.y[:, event_times.TIME] > found.horizon)
    within = ", within strata" if found._rule.strata else ""
    return (
        f"The concordance and the slope are of the score over all of follow-up{within}. The "
        f"others are of the risk at horizon={found.horizon:g}, when {events:,.0f} had had the "
        f"event and {followed:,} were still followed, and they allow for censoring."
    )


def _describe_pooling(pooled: pd.DataFrame, clusters: Clusters) -> list[str]:
    for_a_new_one = ", and the last column is the prediction interval for a new one"
    return [
        f"The {len(clusters)} were pooled by random effects. I² is the share of their differences "
        f"that is beyond chance{for_a_new_one if len(clusters) > 2 else ''}. table() pools the "
        "patients instead, which hides those differences. See also plot_forest().",
        *cautions_on_pooling(pooled, clusters),
    ]


def _subgroups(found: Validation, alpha: float, notes: list[str]) -> text_tables.TextTable:
    assert found._subgroups is not None
    words = found._rule.words
    name = str(found._subgroups.name)
    subgroups = found._by_subgroup()
    if found.horizon is not None and not all(
        len(at_horizon(each[0]).y) for each in subgroups.values()
    ):
        notes.append("A subgroup whose follow-up ends before the horizon has no measures there.")
    notes.append(f"All measures of the {len(subgroups)} subgroups are in table().")
    if found._patients.clusters is None and len(subgroups) >= ENOUGH_CLUSTERS:
        notes.append("If they are centres, heterogeneity() allows for their differences.")
    rows = [(words.level(name, level), each) for level, each in subgroups.items()]
    family = found._family
    return _lay_out_subgroups(
        words.outcome(name), rows, family.validated[0], alpha, with_events=family.has_an_event
    )


def _closing_notes(found: Validation, measures: pd.DataFrame) -> list[str]:
    """Say what was refitted, and how far the figures can be trusted."""
    notes = []
    if found._scheme.internal:
        notes.append(
            "Every step was refitted without the held-out patients (random state "
            f"{found.random_state})."
        )
    notes += slope_cautions(measures, found._repeats)
    if found._family.has_an_event:
        rows = found._at_horizon[0]
        fewest = rows.family.information(rows.y)
        if not fewest:
            notes.append("One class has no patients, so some measures are undefined.")
        elif fewest < FEW_IN_CLASS:
            patients = counted(fewest, "patient")
            notes.append(f"With only {patients} in one class, the intervals are rough.")
    return [*notes, *found.notes]


def summarise(found: Validation, alpha: float) -> text_tables.Summary:
    """Build the summary."""
    rule = found._rule
    notes = [_describe_patients(found)]
    if found._patients.clusters is None:
        measures = found.table(alpha, overall=True)
        tables = [_lay_out_measures(measures, alpha)]
    else:
        measures = found.heterogeneity(alpha)
        tables = [_lay_out_heterogeneity(measures, alpha)]
        notes += _describe_pooling(measures, found._clusters[1])
    if found.horizon is not None:
        notes.append(_describe_horizon(found))
    if rule.baseline.points and found._patients.clusters is None:
        names = {level: rule.words.level(rule.target.name, level) for level in rule.baseline.points}
        tables.append(_lay_out_cuts(found.cuts(alpha), names, alpha))
    if found._subgroups is not None:
        tables.append(_subgroups(found, alpha, notes))
    notes += _closing_notes(found, measures)
    title = f"Validation of the rule for {summary.target_name(rule)}"
    return text_tables.Summary(title, tables, notes)
