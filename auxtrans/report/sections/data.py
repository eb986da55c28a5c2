"""The page's account of the data: the patients, their missing values and the auxiliaries."""

from __future__ import annotations

import itertools

import numpy as np

from ...fitting import WITHHELD, Indicator, Record, Training
from ...rule import FEW, write_count
from ..count_suppression import SUPPRESSED, shareable_count, shareable_notes
from ..markup import Html, joined, note, table, tag
from .missing_values import missing_values


def shareable_event_count(record: Record) -> str:
    """Write the number of events."""
    assert record.events is not None
    if "events" in record.approximate:
        return f"all but {FEW}" if record.events else FEW
    return f"{record.events:,}"


def by_auxiliary(record: Record) -> list[list[Indicator]]:
    """Group the indicators by the auxiliary that they came from."""
    of_auxiliaries = (each for each in record.indicators if each.origin >= 0)
    groups = itertools.groupby(of_auxiliaries, lambda each: each.origin)
    return [list(group) for _, group in groups]


def shareable_event(indicator: Indicator) -> str | None:
    """Say when an indicator is positive, unless few patients are on one side of it."""
    # A saved file has already left out the cut or the prevalence of such an indicator.
    if indicator.cut == WITHHELD or (indicator.values and np.isnan(indicator.prevalence)):
        return None
    if indicator.has_a_small_side:
        return None
    return indicator.event


def _facts(record: Record) -> Html:
    target = record.rule.target
    facts = {"Target": target.name, **target.family.class_facts(target.classes)}
    facts["Patients with the target"] = shareable_count(record.nobs)
    if record.events is not None:
        facts["Events"] = shareable_event_count(record)
        if target.classes and FEW not in facts["Events"]:
            facts["Events"] += f" ({record.events / record.nobs:.1%})"
    if record.has_any("nobs_source"):
        facts["Further patients, with auxiliaries only"] = record.count_text("nobs_source")
    facts["Rows left out"] = record.count_text("dropped")
    return table(None, list(facts.items()), "ll")


def _auxiliary_row(indicators: list[Indicator]) -> list[str]:
    first = indicators[0]
    return [
        first.outcome,
        ", ".join(shareable_event(each) or SUPPRESSED for each in indicators),
        "yes" if first.pooled else "no",
        write_count(first.count, first.approximate),
    ]


def _auxiliaries(record: Record) -> Html:
    rows = [_auxiliary_row(indicators) for indicators in by_auxiliary(record)]
    if not rows or not record.method.borrows:
        return Html()
    return joined(
        [
            tag("h3", "Auxiliary outcomes"),
            tag("p", "These were offered to the fit, and are not needed to use the rule."),
            table(["Auxiliary", "Taken as", "Used", "Patients with a value"], rows, "lllr"),
        ]
    )


def study(record: Record, training: Training | None) -> Html:
    """Describe the data of a record whose counts are ready for sharing."""
    notes = shareable_notes(record.notes)
    # Counts of dropped rows are parts of a total, which the table of missing values guards.
    notes = [each for each in notes if not each.startswith("Dropped")]
    if len(notes) < len(record.notes):
        notes.append("Notes that could tell of few patients are left out; res.notes has them all.")
    return joined(
        [
            _facts(record),
            tag("h3", "Missing values"),
            missing_values(training),
            _auxiliaries(record),
            *map(note, [*record.cautions, *notes]),
        ]
    )
