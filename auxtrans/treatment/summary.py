"""What the summary of a treatment rule says."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..display import summary, text_tables
from ..errors import counted
from .record import TreatmentRecord


def _borne_out(record: TreatmentRecord) -> str:
    slope, se = record.slope
    source = "the registry" if record.nobs_observational else "the pooled outcomes"
    if np.isnan(slope):
        return "Nothing in the registry predicted benefit, so the rule is the trial's own." * bool(
            record.nobs_observational
        )
    meaning = (
        f"The trial did not bear {source} out, so the rule is the trial's own."
        if not record.gamma
        else f"The trial ran AGAINST {source}. Check that the arms and the outcome are coded alike."
        if slope < 0
        else f"gamma is how far the trial bore {source} out: 1 is in full, and 0 is not at all."
    )
    return (
        f"{meaning} Before any correction, the trial showed {slope:.2f} (95% interval "
        f"{slope - 1.96 * se:.2f} to {slope + 1.96 * se:.2f}) of each difference in benefit that "
        f"{source} predicted."
    )


def summarise(record: TreatmentRecord, tidy: pd.DataFrame, most: int | None) -> text_tables.Summary:
    """Build the summary, with at most ``most`` coefficients."""
    arms = record.arms
    rule = record.rule
    header = [
        ["Outcome:", record.outcome.name, "Trial rows:", f"{record.nobs:,}"],
        [
            "Treated arm:",
            f"{arms.name} = {arms.labels[1]}",
            "Of them treated:",
            f"{record.nobs_treated:,}",
        ],
        [
            "Control arm:",
            f"{arms.name} = {arms.labels[0]}",
            "Registry rows:",
            f"{record.nobs_observational:,}",
        ],
        [
            "gamma:",
            f"{record.gamma:.3f}",
            "The rule would treat:",
            f"{round(record.share_treated, 2):.0%}",
        ],
        [
            "Random state:",
            str(record.random_state),
            "Selected columns:",
            f"{np.count_nonzero(rule.coefficients):,} of {len(rule.names):,}",
        ],
    ]
    notes = [
        "" if record.converged else "NOT CONVERGED: the rule may be inaccurate.",
        f"{record.aim} The rule treats where the benefit is above 0.",
        record.verdict or "",
        _borne_out(record),
    ]
    if record.trimmed:
        notes.append(
            f"Trimmed {counted(record.trimmed, 'registry row')} for poor overlap: few patients "
            "like them had the other arm."
        )
    tables = [
        text_tables.TextTable(header, None, "lllr"),
        summary.coefficient_table(tidy, most, notes),
    ]
    return text_tables.Summary("Treatment Rule", tables, [*filter(None, notes), *record.notes])
