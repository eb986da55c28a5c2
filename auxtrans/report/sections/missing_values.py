"""The page's table of missing values, and of what was done about them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...fitting import Training
from ...rule import Words, count_limit
from ..count_suppression import are_few, cell_text, cells_to_suppress, shareable_count
from ..markup import Html, joined, note, table, tag

#: The table lists no more covariates than this.
_MOST_ROWS = 40


def _largest_first(counts: Mapping[str, int]) -> list[str]:
    """Order names by their counts. Small counts go by name, since their order would rank them."""
    return sorted(counts, key=lambda name: (-max(counts[name], count_limit() - 1), name))


def _missing_in_kept_rows(training: Training) -> dict[str, int]:
    """Count the missing values of each incomplete covariate, among patients with the target."""
    data = training.data
    covariates = data.covariates
    sheet = training.sheet.take(data.rows[data.has_target])
    names = set(data.missing_counts)
    for computed in covariates.computed.values():
        names.update(computed.expression.guarded)
        if computed.expression.r_calls.follow_missing_values:
            names.update(computed.expression.columns)
    counts = {}
    for name in sorted(names.intersection(covariates.columns)):
        count = int(sheet.column(name).is_missing.sum())
        if count:
            counts[name] = count
    return counts


def _missing_in_dropped_rows(training: Training, kept: Mapping[str, int]) -> dict[str, int]:
    """Count the missing values of each column for which rows were left out."""
    covariates = training.data.covariates
    counts = {}
    for name, count in training.data.missing_counts.items():
        imputed = covariates.imputer.imputes and name in covariates.columns
        if name not in kept and not imputed:
            counts[name] = count
    return counts


def _lines_for_kept(training: Training, kept: Mapping[str, int]) -> list[list[str]]:
    data = training.data
    nobs = int(data.has_target.sum())
    lines = []
    for name in _largest_first(kept):
        if data.covariates.imputer.imputes and name in data.missing_counts:
            action = "Kept, and imputed or given a level"
            if data.covariates.imputer.regression(name) is not None:
                action = "Kept, and imputed by regression"
        else:
            action = "Kept; the formula handles it"
        lines.append([name, shareable_count(kept[name], nobs), action])
    return lines


def _lines_for_dropped(total: int, dropped: Mapping[str, int]) -> list[list[str]]:
    names = _largest_first(dropped)
    # The rows that were left out for other reasons are one more part of the page's total.
    for_other_reasons = max(total - sum(dropped.values()), 0)
    counts = np.array([*(dropped[name] for name in names), for_other_reasons], float)
    small = are_few(counts)
    suppressed = cells_to_suppress(small, counts[np.newaxis])
    # A row may lack several values, so the total less any one count is a count too.
    suppressed |= are_few(total - counts)
    return [
        [name, cell_text(dropped[name], small[k], suppressed[k]), "Rows left out"]
        for k, name in enumerate(names)
    ]


def missing_values(training: Training | None, words: Words) -> Html:
    """List the covariates that had missing values."""
    if training is None:
        absent = "This rule holds no training rows, so its missing values cannot be counted."
        return tag("p", absent)
    kept = _missing_in_kept_rows(training)
    dropped = _missing_in_dropped_rows(training, kept)
    lines = _lines_for_kept(training, kept) + _lines_for_dropped(training.data.dropped, dropped)
    if not lines:
        return tag("p", "No training patient with the target lacked a candidate covariate.")
    named = [[words.outcome(name), *rest] for name, *rest in lines[:_MOST_ROWS]]
    headers = ["Covariate", "Missing values", "What was done"]
    parts = [table(headers, named, "lrl", "The training patients' missing values.")]
    if len(lines) > _MOST_ROWS:
        parts.append(note(f"{len(lines) - _MOST_ROWS:,} more columns had missing values."))
    return joined(parts)
