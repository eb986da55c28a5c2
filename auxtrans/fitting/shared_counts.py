"""The counts of a record as a file or a report may give them.

The patients with a target are always exact. Any other count that is small, or is a few patients
away from one that is given, is replaced by that one and marked as approximate.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import to_digits
from ..rule import counts_in, is_few, stand_in, without_telling_counts
from .record import Indicator, Record


def _rows_of_sites(record: Record) -> int:
    return sum(site.rows for site in record.sites if site.outcomes)


def _totals_of_patients(record: Record) -> list[int]:
    """List the patients with a target, those without, and both; with other sites' and without."""
    own_source = record.nobs_source - _rows_of_sites(record)
    sources = [0, record.nobs_source, own_source]
    if not record.method.borrows:  # a note counts the rows without a target
        sources += counts_in(record.notes)
    return [target + source for target in (record.nobs, 0) for source in sources]


def known_totals(record: Record) -> list[int]:
    """List the totals that a reader of a shared record has."""
    of_indicators = [each.count for each in record.indicators]
    return [*_totals_of_patients(record), *of_indicators, *counts_in(record.notes)]


def _with_shared_totals(record: Record) -> Record:
    shared = {
        "dropped": stand_in(record.dropped, [0]),
        "nobs_source": stand_in(record.nobs_source, [_rows_of_sites(record)]),
    }
    if record.events is not None:
        most_events = record.rule.family.most_events(record.nobs)
        shared["events"] = stand_in(record.events, [0, most_events or 0])
    changed = {name for name, count in shared.items() if count != getattr(record, name)}
    return replace(
        record,
        dropped=shared["dropped"],
        nobs_source=shared["nobs_source"],
        events=shared.get("events"),
        approximate=tuple(sorted(changed.union(record.approximate))),
    )


def _is_near_an_earlier_cut(indicator: Indicator, earlier: list[Indicator]) -> bool:
    """Tell whether few patients lie between two cuts of one outcome."""
    others = [each.prevalence for each in earlier if each.origin == indicator.origin]
    return any(is_few(abs(indicator.prevalence - other) * indicator.count) for other in others)


def _shared_indicators(record: Record) -> Iterator[Indicator]:
    totals = _totals_of_patients(record)
    earlier: list[Indicator] = []
    for indicator in record.indicators:
        shared = indicator
        count = stand_in(indicator.count, totals)
        if count != indicator.count:
            shared = replace(shared, count=count, approximate=True)
        if indicator.has_a_small_side:  # which the stand-in for its count might hide
            shared = replace(shared, smaller_side=0)
        elif _is_near_an_earlier_cut(indicator, earlier):
            shared = replace(shared, prevalence=np.nan)
        elif count != indicator.count:
            # The exact prevalence is a fraction whose denominator is the count.
            shared = replace(shared, prevalence=to_digits(indicator.prevalence, 2))
        totals.append(count)
        earlier.append(indicator)
        yield shared


def with_shared_counts(record: Record) -> Record:
    """Leave no small count in a record, whether stated or left by subtraction."""
    record = _with_shared_totals(record)
    totals = [record.nobs, record.nobs + record.nobs_source, record.dropped]
    record = replace(record, notes=without_telling_counts(record.notes, totals))
    earlier = record.settings.get("origin_patients")
    if type(earlier) is int and stand_in(earlier, totals) != earlier:
        record = replace(record, settings={**record.settings, "origin_patients": None})
    return replace(record, indicators=tuple(_shared_indicators(record)))
