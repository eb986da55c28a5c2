"""The page's account of the data: the patients, their missing values and the auxiliaries."""

from __future__ import annotations

import itertools

import numpy as np

from ...fitting import WITHHELD as WITHHELD_CUT
from ...fitting import Indicator, Record, Training
from ...rule import FEWEST_ROWS
from ..counts import FEW, WITHHELD, cover, is_few, shareable_notes, shown
from ..markup import Html, joined, note, table, tag

_MOST_ROWS = 40


def events(record: Record) -> str:
    """Write the number of events."""
    assert record.events is not None
    return shown(record.events, record.rule.family.most_events(record.nobs))


def by_auxiliary(record: Record) -> list[list[Indicator]]:
    """Group the indicators by the auxiliary that they came from."""
    own = (each for each in record.indicators if each.origin >= 0)
    return [list(group) for _, group in itertools.groupby(own, lambda each: each.origin)]


def shareable_event(indicator: Indicator) -> str | None:
    """Say when an indicator is positive, unless few patients are on one side of it."""
    share = min(indicator.prevalence, 1 - indicator.prevalence)
    unknown = indicator.cut == WITHHELD_CUT or (indicator.values and np.isnan(share))
    return None if unknown or share * indicator.count < FEWEST_ROWS - 1e-9 else indicator.event


def _facts(record: Record) -> Html:
    target = record.rule.target
    facts = {"Target": target.name}
    if target.classes:
        facts["The event"] = f"{target.classes[1]}, as against {target.classes[0]}"
    facts["Patients with the target"] = shown(record.nobs)
    if record.events is not None:
        facts["Events"] = events(record)
        if target.classes and FEW not in facts["Events"]:
            facts["Events"] += f" ({record.events / record.nobs:.1%})"
    if record.nobs_source:
        facts["Further patients, with auxiliaries only"] = shown(record.nobs_source)
    facts["Rows left out"] = shown(record.dropped)
    return table(None, list(facts.items()), "ll")


def _missing_rows(record: Record, training: Training) -> list[list[str]]:
    data = training.data
    spec = training.data.covariates
    sheet = training.sheet.take(data.rows[data.has_target])
    imputes = spec.imputer.imputes
    guarded = [name for each in spec.computed.values() for name in each.expression.guarded]
    names = [
        name
        for name in dict.fromkeys([*data.missing_counts, *sorted(guarded)])
        if name in spec.columns
    ]
    kept = {name: int(sheet.column(name).is_missing.sum()) for name in names}
    rows = []
    # Small counts go by name, since their order would rank them.
    for name in sorted(kept, key=lambda name: (-max(kept[name], FEWEST_ROWS - 1), name)):
        filled = imputes and name in data.missing_counts
        done = "Kept, and imputed or given a level" if filled else "Kept; the formula handles it"
        rows += [[name, shown(kept[name], record.nobs), done]] if kept[name] else []
    lost = {name: count for name, count in data.missing_counts.items() if not kept.get(name)}
    lost = {name: count for name, count in lost.items() if not imputes or name not in spec.columns}
    order = sorted(lost, key=lambda name: (-max(lost[name], FEWEST_ROWS - 1), name))
    # The rows that were left out for other reasons are one more part of their total.
    counts = np.array([*map(lost.get, order), max(record.dropped - sum(lost.values()), 0)], float)
    few = np.array(list(map(is_few, counts)))
    for name, small, hidden in zip(order, few, cover(few, counts[None]), strict=False):
        count = FEW if small else WITHHELD if hidden else f"{lost[name]:,}"
        rows.append([name, count, "Rows left out"])
    return rows


def _missing_values(record: Record, training: Training | None) -> Html:
    if training is None:
        return tag(
            "p", "This rule holds no training rows, so its missing values cannot be counted."
        )
    if not (rows := _missing_rows(record, training)):
        return tag(
            "p", "No patient with the target had a missing value in a covariate that was read."
        )
    more = f"{len(rows) - _MOST_ROWS:,} more columns had missing values."
    return joined(
        [
            table(["Covariate", "Missing values", "What was done"], rows[:_MOST_ROWS], "lrl"),
            note(more) if len(rows) > _MOST_ROWS else "",
        ]
    )


def _auxiliaries(record: Record) -> Html:
    rows = [
        [
            own[0].outcome,
            ", ".join(shareable_event(each) or WITHHELD for each in own),
            "yes" if own[0].pooled else "no",
            shown(own[0].count, record.nobs + record.nobs_source),
        ]
        for own in by_auxiliary(record)
    ]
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
    """Describe the data."""
    notes = shareable_notes(record.notes)
    # Counts of dropped rows are parts of a total, which the table of missing values guards.
    notes = [each for each in notes if not each.startswith("Dropped")]
    if len(notes) < len(record.notes):
        notes.append("Notes that could tell of few patients are left out; res.notes has them all.")
    return joined(
        [
            _facts(record),
            tag("h3", "Missing values"),
            _missing_values(record, training),
            _auxiliaries(record),
            *map(note, [*record.cautions, *notes]),
        ]
    )
