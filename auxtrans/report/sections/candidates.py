"""How many patients and events there were for the terms that the rule could choose from."""

from __future__ import annotations

from ...errors import counted
from ...fitting import Record, Training
from ...rule import few_text, is_below_limit
from ..markup import Html, joined, note, table, tag
from ..material import Material
from ..term_counts import TermCounter
from .sample_size import needed_patients

#: The table lists no more terms than this.
_MOST_TERMS = 120


def _limiting_count(record: Record) -> tuple[int, str, str]:
    """Return the count that limits the rule's size, and a long and a short name for it."""
    if record.events is None or record.events > record.nobs:  # as with counts
        return record.nobs, "patients", "patients"
    is_binary = record.rule.family.has_an_event and not record.rule.target.variable.parts
    if is_binary and record.nobs < 2 * record.events:  # a censored time tells little
        non_events = record.nobs - record.events
        return non_events, "patients without the event (the smaller class)", "non-events"
    return record.events, "events", "events"


def _events_per_column(record: Record) -> str:
    count, noun, unit = _limiting_count(record)
    columns = counted(len(record.rule.names), "candidate column")
    if is_below_limit(count):
        return f"There were {few_text()} {noun} for {columns}."
    if "update" in record.settings:
        return (
            f"The update had {count:,} {noun}. The rule that it started from chose its terms on "
            "other patients."
        )
    ratio = count / len(record.rule.names)
    style = ",.1f" if ratio >= 1 else ".2g"
    return (
        f"There were {count:,} {noun} for {columns}, which is {ratio:{style}} {unit} per candidate "
        "column."
    )


def _term_table(record: Record, training: Training, counter: TermCounter) -> Html:
    spans = training.data.covariates.spans()
    used = record.rule.spans()
    used_first = sorted(spans, key=lambda term: term not in used)
    listed = set(used_first[:_MOST_TERMS])
    rows = []
    for term, span in spans.items():
        if term not in listed:
            continue
        about_term = [
            record.rule.words.term(term),
            f"{len(span):,}",
            "yes" if term in used else "no",
        ]
        for level_row in counter.rows(term):
            rows.append([*about_term, *level_row])
            about_term = ["", "", ""]  # only a term's first row describes it

    headers = ["Term", "Columns", "In the rule", "Level", "Patients"]
    align = "lrllr"
    if record.events is None:
        rows = [row[:-1] for row in rows]
    else:
        headers.append("Events")
        align += "r"
    remark = "A numeric term draws on every patient, and an interaction is not broken down."
    if record.rule.covariates.imputer.imputes and training.data.missing_counts:
        remark += " A value that was filled counts with the level that it was given."
    if len(listed) < len(spans):
        remark += f" Shown are {len(listed)} of {len(spans):,} terms, those in the rule first."
    return joined([table(headers, rows, align, "The candidate terms."), note(remark)])


def candidates(material: Material) -> Html:
    """Give the events per candidate column, the size that is needed, and each term's counts."""
    record = material.record
    training = material.training
    counter = material.counter
    lead = _events_per_column(record)
    if record.settings.get("weighted"):
        lead += " All counts are unweighted."
    if record.settings.get("grouped"):
        lead += " All counts are of rows, of which a group may have several."
    if training is None or counter is None:
        absent = "This rule holds no training rows, so each term's patients cannot be counted."
        return joined([tag("p", lead), needed_patients(material), tag("p", absent)])
    return joined(
        [tag("p", lead), needed_patients(material), _term_table(record, training, counter)]
    )
