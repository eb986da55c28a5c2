"""What the summary of a comparison says."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..display import interval_name, text_tables
from ..errors import counted
from ..validation import MEASURES
from .contenders import BASELINE
from .formatting import format_difference, format_measure

if TYPE_CHECKING:
    from .results import Comparison

_PAPER_MEASURES = ("accuracy", "auc")


def summarise(
    comparison: Comparison, tables: list[text_tables.TextTable], note: str, alpha: float
) -> text_tables.Summary:
    """Put a title above the tables, and below them their note, any failures and the verdict."""
    notes = [note]
    for method, failed in comparison.failures.groupby("method", sort=False):
        first_error = failed["error"].iloc[0]
        notes.append(f"FAILED: {method} on {counted(len(failed), 'split')}: {first_error}")
    notes.append(comparison.verdict(alpha))
    splits = counted(comparison.scores["split"].nunique(), "split")
    title = (
        f"Comparison over {splits}, {comparison.test_share:.0%} held out (random state "
        f"{comparison.random_state})"
    )
    return text_tables.Summary(title, tables, notes)


def paper_layout(
    table: pd.DataFrame, measures: Sequence[str]
) -> tuple[list[text_tables.TextTable], str]:
    """Lay ``Comparison.table`` out as the paper's Table 1, and give its note."""
    shown = [measure for measure in _PAPER_MEASURES if measure in measures] or measures
    rows = []
    for method in table.index.unique("method"):
        row = [method]
        for measure in shown:
            mean, se = table.loc[(measure, method), ["mean", "se"]]
            row.append(f"{mean:.3f} ({se:.3f})")
        rows.append(row)
    alignment = "l" + "r" * len(shown)
    note = (
        "(se) is the paper's standard error, sd / sqrt(splits). Splits overlap, so it understates "
        "the uncertainty."
    )
    return [text_tables.TextTable(rows, ["mean (se)", *shown], alignment)], note


def gain_layout(
    table: pd.DataFrame,
    gains: pd.DataFrame | None,
    references: Mapping[str, str],
    measures: Sequence[str],
    alpha: float,
) -> tuple[list[text_tables.TextTable], str]:
    """Lay out each measure with and without the auxiliaries, and give the tables' note.

    ``table`` and ``gains`` are from ``Comparison.table`` and ``Comparison.gain``.
    """
    available = [
        measure
        for measure in measures
        if measure != "accuracy" and table.loc[measure, "splits"].any()
    ]
    headers = ["mean", "no auxiliaries", "difference", interval_name(alpha)]
    tables = []
    for measure in available or measures[:1]:
        measure_gains = pd.DataFrame() if gains is None else gains.loc[measure]
        rows = _gain_rows(table.loc[measure], measure_gains, references)
        tables.append(text_tables.TextTable(rows, [MEASURES[measure].name, *headers], "lrrrr"))

    note = (
        "Each difference is paired, from the same method with no auxiliaries. Its interval allows "
        "for overlapping splits (Nadeau and Bengio)."
    )
    losses = [MEASURES[measure].name for measure in available if MEASURES[measure].lower_is_better]
    if losses:
        note += f" For the {' and the '.join(losses)}, lower is better."
    return tables, note


def _gain_rows(
    table: pd.DataFrame, gains: pd.DataFrame, references: Mapping[str, str]
) -> list[list[str]]:
    """Write one measure's rows, with the methods that borrow first."""
    # These have no row, since each is shown beside its method.
    only_references = set(references.values()) - {BASELINE}
    typical = table["mean"].abs().max()
    others = [method for method in table.index if method not in references]
    rows = []
    for method in [*references, *others]:
        if table.loc[method, "splits"]:
            mean = format_measure(table.loc[method, "mean"], typical)
        else:
            mean = "not available"
        if method in references and not np.isnan(gains.loc[method, "difference"]):
            gain = gains.loc[method]
            difference, limits = format_difference(gain, typical)
            without = format_measure(gain["without"], typical)
            rows.append([method, mean, without, difference, limits])
        elif method not in only_references:
            rows.append([method, mean, "", "", ""])
    return rows
