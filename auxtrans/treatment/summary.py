"""What the summary of a treatment rule says."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..display import frames, summary, text_tables
from ..errors import counted
from ..rule import few_text
from .record import TreatmentRecord


def summarise(record: TreatmentRecord, tidy: pd.DataFrame, most: int | None) -> text_tables.Summary:
    """Build the summary, with at most ``most`` coefficients."""
    notes = _notes(record)
    tables = [
        _header(record),
        summary.coefficient_table(frames.as_printed(tidy, record.rule), most, notes),
    ]
    return text_tables.Summary("Treatment Rule", tables, [*notes, *record.notes])


def _share_treated(record: TreatmentRecord) -> str:
    if "share_treated" in record.approximate:
        return f"all but {few_text()} rows" if record.share_treated else f"{few_text()} rows"
    return f"{round(record.share_treated, 2):.0%}"  # as in the file, so that a loaded rule agrees


def _header(record: TreatmentRecord) -> text_tables.TextTable:
    arms = record.arms
    words = record.rule.words
    control_arm = f"{words.variable(arms.name)} = {arms.labels[0]}"
    treated_arm = f"{words.variable(arms.name)} = {arms.labels[1]}"
    selected = f"{np.count_nonzero(record.rule.coefficients):,} of {len(record.rule.names):,}"
    rows = [
        [
            "Outcome:",
            words.outcome(record.outcome.name) if record.rule.labels else record.outcome.name,
            "Trial rows:",
            f"{record.nobs:,}",
        ],
        ["Treated arm:", treated_arm, "Of them treated:", f"{record.nobs_treated:,}"],
        ["Control arm:", control_arm, "Registry rows:", f"{record.nobs_observational:,}"],
        ["gamma:", f"{record.gamma:.3f}", "The rule would treat:", _share_treated(record)],
        ["Random state:", str(record.random_state), "Selected columns:", selected],
    ]
    return text_tables.TextTable(rows, None, "lllr")


def _notes(record: TreatmentRecord) -> list[str]:
    notes = []
    if not record.converged:
        notes.append("NOT CONVERGED: the rule may be inaccurate.")
    notes.append(f"{record.aim} The rule treats where the benefit is above 0.")
    if record.verdict:
        notes.append(record.verdict)
    slope, _ = record.slope
    if not np.isnan(slope):
        notes.append(_describe_slope(record))
    elif record.nobs_observational:
        notes.append("Nothing in the registry predicted benefit, so the rule is the trial's own.")
    few_trimmed = "trimmed" in record.approximate
    if record.trimmed or few_trimmed:
        rows = (
            f"{few_text()} registry rows"
            if few_trimmed
            else counted(record.trimmed, "registry row")
        )
        notes.append(f"Trimmed {rows} for poor overlap: few patients like them had the other arm.")
    return notes


def _describe_slope(record: TreatmentRecord) -> str:
    """Say how far the trial bore out the benefit that step one predicted."""
    slope, se = record.slope
    source = "the registry" if record.nobs_observational else "the pooled outcomes"
    if not record.gamma:
        meaning = f"The trial did not bear {source} out, so the rule is the trial's own."
    elif slope < 0:
        meaning = (
            f"The trial ran AGAINST {source}. Check that the arms and the outcome are coded alike."
        )
    else:
        meaning = (
            f"gamma is how far the trial bore {source} out: 1 is in full, and 0 is not at all."
        )
    margin = 1.96 * se
    return (
        f"{meaning} Before any correction, the trial showed {slope:.2f} (95% interval "
        f"{slope - margin:.2f} to {slope + margin:.2f}) of each difference in benefit that "
        f"{source} predicted."
    )
