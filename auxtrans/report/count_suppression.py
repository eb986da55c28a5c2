"""Showing counts so that no small one can be read off, or found by subtraction."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..errors import counted
from ..families import Family
from ..rule import count_limit, distinct_counts, few_text, is_below_limit, is_few, is_withholding

#: What the page writes for a figure that would give a small count away.
SUPPRESSED = "withheld"

#: The notes in older files call a missing value a "gap".
_COUNT = re.compile(r"(?<![\d,.<])(\d+) (row|patient|gap|missing value)s?\b")
_QUOTATION = re.compile(r"""(?<!\w)['"\[]""")


def are_few(counts: Iterable[float]) -> Mask:
    """Mark the counts that are above 0, but too small to be shown."""
    return np.array([is_few(count) for count in counts])


def are_below_limit(counts: Iterable[float]) -> Mask:
    """Mark the counts that are too small to be shown, 0 among them."""
    return np.array([is_below_limit(count) for count in counts], bool)


def shareable_count(count: int, total: int | None = None) -> str:
    """Write a count, minding what it leaves of a ``total`` that the page also gives."""
    if is_few(count):
        return few_text()
    if total is not None and is_few(total - count):
        return f"all but {few_text()}"
    return f"{count:,}"


def count_with_noun(count: int, noun: str) -> str:
    """Write ``12 rows`` or ``<5 rows``."""
    return f"{few_text()} {noun}s" if is_few(count) else counted(count, noun)


def _masked_count(match: re.Match[str]) -> str:
    return f"{few_text()} {match[2]}s" if is_few(int(match[1])) else match[0]


def shareable_notes(notes: Iterable[str]) -> list[str]:
    """Mask small counts, and leave out any note that quotes columns or levels of the data."""
    if not is_withholding():
        return list(notes)
    return [_COUNT.sub(_masked_count, each) for each in notes if not _QUOTATION.search(each)]


def cells_to_suppress(small: Mask, counts: Floats, shown_elsewhere: Mask | None = None) -> Mask:
    """Mark the ``small`` cells, and enough others that the totals do not give them away.

    ``counts`` has a column for each cell, and each of its rows adds up to a known total. The
    other cells are taken from the smallest up. One that is ``shown_elsewhere`` would hide nothing.
    """
    if not small.any():
        return small.copy()
    eligible = ~small
    if shown_elsewhere is not None:
        eligible &= ~shown_elsewhere
    complement = np.zeros(len(small), bool)
    for cell in np.argsort(counts.sum(axis=0), kind="stable"):
        # With twice the limit suppressed beside it, a small cell could be any number below it.
        if (counts[:, complement].sum(axis=1) >= 2 * count_limit()).all():
            break
        complement[cell] = eligible[cell]
    return small | complement


def cell_text(count: int, small: bool, suppressed: bool) -> str:
    """Write the count of one cell, or what stands in for it."""
    if small:
        return few_text()
    if suppressed:
        return SUPPRESSED
    return f"{count:,}"


@dataclass(frozen=True)
class Tally:
    """The patients and events in each of some cells, which between them hold every patient."""

    patients: Ints
    events: Floats
    #: A row for the patients with an event and, if the target is binary, one for those without.
    by_outcome: Floats
    #: The different patients in each cell, who are fewer than ``patients`` if some have many rows.
    distinct: Ints

    @classmethod
    def of(
        cls, codes: Ints, cells: int, y: Floats, family: Family, groups: Ints | None = None
    ) -> Tally:
        """Count the rows whose cells are ``codes``. Each of any ``groups`` is one patient."""
        by_outcome = [
            distinct_counts(codes, cells, groups, rows) for rows in family.disclosed_rows(y)
        ]
        return cls(
            patients=np.bincount(codes, minlength=cells),
            events=np.bincount(codes, family.observed(y), cells).astype(float),
            by_outcome=np.array(by_outcome, float),
            distinct=distinct_counts(codes, cells, groups),
        )

    @property
    def too_small(self) -> Mask:
        """Mark the cells with few patients, few events, or few patients without the event."""
        return are_below_limit(self.by_outcome.min(axis=0))

    def written(
        self, few_patients: Mask | None = None, shown_elsewhere: Mask | None = None
    ) -> list[tuple[str, str]]:
        """Write each cell's patients and events. By default an empty cell has ``few_patients``."""
        if few_patients is None:
            few_patients = are_below_limit(self.distinct)
        as_one_row = self.distinct[np.newaxis].astype(float)
        hide_patients = cells_to_suppress(few_patients, as_one_row, shown_elsewhere)
        hide_events = cells_to_suppress(self.too_small | few_patients, self.by_outcome)
        texts = []
        for cell in range(len(self.events)):
            patients = cell_text(self.patients[cell], few_patients[cell], hide_patients[cell])
            # Beside its patients, telling whether a cell's events are few could give them away.
            events = SUPPRESSED if hide_events[cell] else f"{self.events[cell]:,.0f}"
            texts.append((patients, events))
        return texts
