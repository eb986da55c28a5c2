"""The page's account of the data: the patients, their missing values and the auxiliaries."""

from __future__ import annotations

import itertools

import numpy as np

from ...families import event_times
from ...fitting import WITHHELD, Indicator, Record, Training
from ...rule import Words, distinct_counts, few_text, stand_in, write_count
from ..count_suppression import SUPPRESSED, are_few, shareable_count, shareable_notes
from ..markup import Html, joined, note, table, tag
from ..material import UNNAMED, Material
from .characteristics import characteristics
from .missing_values import missing_values


def shareable_event_count(record: Record) -> str:
    """Write the number of events."""
    assert record.events is not None
    if "events" in record.approximate:
        return f"all but {few_text()}" if record.events else few_text()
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


def _flow_before_the_target(record: Record, training: Training | None) -> dict[str, str]:
    """Count the rows that were given, and those that each step set aside."""
    steps = {}
    if training is not None:
        data = training.data
        given = len(training.sheet)
        without_target = int((~data.has_target).sum())
        parts = [given - len(data.rows) - data.dropped, data.dropped, without_target]
        # The total is of the parts as they are shown, so it leaves no small count.
        shown = [stand_in(each, [0]) for each in parts]
        steps["Rows in the data"] = write_count(record.nobs + sum(shown), shown != parts)
        if parts[0]:
            steps["Outside the chosen subset"] = write_count(shown[0], shown[0] != parts[0])
        if without_target and not record.has_any("nobs_source"):
            steps["Without the target, and not used"] = write_count(shown[2], shown[2] != parts[2])
    if record.has_any("nobs_source"):
        whose = "Further patients, here and at other sites" if record.sites else "Further patients"
        steps[f"{whose}, with auxiliaries only"] = record.count_text("nobs_source")
    steps["Rows left out"] = record.count_text("dropped")
    return steps


def _competing_events(training: Training) -> str:
    """Count them, unless that would show how few they are, or how few were censored."""
    data = training.data
    status = data.y[data.has_target, event_times.STATUS]
    _, patients = training.with_a_target()
    counts = distinct_counts(status.astype(int), event_times.COMPETING + 1, patients)
    if are_few(counts).any():
        return SUPPRESSED
    return f"{np.count_nonzero(status == event_times.COMPETING):,}"


def _flow(material: Material) -> Html:
    record = material.record
    steps = _flow_before_the_target(record, material.training)
    steps["Patients with the target"] = shareable_count(record.nobs)
    if record.events is not None:
        steps["Events"] = shareable_event_count(record)
        if record.rule.target.classes and few_text() not in steps["Events"]:
            steps["Events"] += f" ({record.events / record.nobs:.1%})"
    if material.words.competing and material.training is not None:
        steps["Competing events"] = _competing_events(material.training)
    for name, evidence in material.evidence.items():
        if not evidence.is_external:
            continue
        of = "" if name == UNNAMED else f" ({name})"
        steps[f"Other patients, for validation{of}"] = evidence.patients.removesuffix(" patients")
        if evidence.left_out:
            left_out = shareable_count(evidence.left_out)
            steps[f"Other rows, with no target or no prediction{of}"] = left_out
    return table(["Flow of patients", "Number"], list(steps.items()), "lr")


def _target(material: Material) -> Html:
    words = material.words
    facts = material.record.rule.family.class_facts(words.classes)
    if material.record.rule.family.has_an_event and words.classes == (0, 1):
        facts = {}  # the name says it all
    return tag(
        "p",
        f"The outcome to predict, or target, is {words.target}.",
        *(f" {name}: {text}." for name, text in facts.items()),
    )


def _auxiliary_row(indicators: list[Indicator], words: Words) -> list[str]:
    first = indicators[0]
    return [
        words.outcome(first.outcome),
        ", ".join(shareable_event(each) or SUPPRESSED for each in indicators),
        "yes" if first.pooled else "no",
        write_count(first.count, first.approximate),
    ]


def _auxiliaries(record: Record) -> Html:
    rows = [_auxiliary_row(indicators, record.rule.words) for indicators in by_auxiliary(record)]
    if not rows or not record.method.borrows:
        return Html()
    headers = ["Auxiliary", "Cut for pooling", "Used", "Patients with a value"]
    align = "lllr"
    directions = record.estimate.directions
    if directions and all(each.outcomes != "pool" for each in directions):  # so no cut was used
        headers, *rows = ([row[0], *row[2:]] for row in (headers, *rows))
        align = "llr"
    return joined(
        [
            tag("h3", "Auxiliary outcomes"),
            tag("p", "These were offered to the fit, and are not needed to use the rule."),
            table(headers, rows, align, "The auxiliary outcomes."),
        ]
    )


def study(material: Material) -> Html:
    """Describe the patients."""
    record = material.record
    notes = shareable_notes(record.notes)
    # Counts of dropped rows are parts of a total, which the table of missing values guards.
    notes = [each for each in notes if not each.startswith("Dropped")]
    if len(notes) < len(record.notes):
        notes.append("Notes that could tell of few patients are left out; res.notes has them all.")
    return joined(
        [
            _target(material),
            _flow(material),
            characteristics(material),
            tag("h3", "Missing values"),
            missing_values(material.training, material.words),
            _auxiliaries(record),
            *map(note, [*record.cautions, *notes]),
        ]
    )
