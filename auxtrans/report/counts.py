"""Showing counts so that none of few patients can be read off, or found by subtraction."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..errors import counted
from ..families import Family
from ..rule import FEWEST_ROWS

FEW = f"<{FEWEST_ROWS}"
WITHHELD = "withheld"
_SMALL_COUNT = re.compile(rf"(?<![\d,.])[1-{FEWEST_ROWS - 1}] (row|patient|gap|missing value)s?\b")
_QUOTATION = re.compile(r"""(?<!\w)['"\[]""")


def is_few(count: float) -> bool:
    """Tell some patients, but too few, from none and from enough."""
    return 1e-9 < count < FEWEST_ROWS - 1e-9


def shown(count: int, total: int | None = None) -> str:
    """Write a count, minding what it leaves of a ``total`` that the page also gives."""
    if is_few(count):
        return FEW
    return f"all but {FEW}" if total is not None and is_few(total - count) else f"{count:,}"


def some(count: int, noun: str) -> str:
    """Write ``12 rows`` or ``<5 rows``."""
    return f"{FEW} {noun}s" if is_few(count) else counted(count, noun)


def shareable_notes(notes: Iterable[str]) -> list[str]:
    """Mask small counts, and leave out any note that quotes columns or levels of the data."""
    return [_SMALL_COUNT.sub(rf"{FEW} \1s", each) for each in notes if not _QUOTATION.search(each)]


def cover(small: Mask, sides: Floats, told: Mask | None = None) -> Mask:
    """Hide the ``small`` cells, and enough others that the totals do not give them away.

    ``sides`` has a row for each count that adds up to a known total. A cell that is ``told``
    elsewhere on the page hides nothing.
    """
    hidden = small.copy()
    spare = ~small if told is None else ~small & ~told
    for at in np.argsort(sides.sum(axis=0), kind="stable") if small.any() else ():
        # With twice the limit beside it, a small cell could be any number below the limit.
        if (sides[:, hidden & ~small].sum(axis=1) >= 2 * FEWEST_ROWS).all():
            break
        hidden[at] |= spare[at]
    return hidden


@dataclass(frozen=True)
class Tally:
    """The patients and events in each of some cells, which between them hold every patient."""

    patients: Ints
    events: Floats
    #: For each cell, the patients with an event and, if the target is binary, those without.
    sides: Floats

    @classmethod
    def of(cls, codes: Ints, cells: int, y: Floats, family: Family) -> Tally:
        """Count the patients whose cells are ``codes``."""
        sides = family.disclosed_rows(y)
        return cls(
            np.bincount(codes, minlength=cells),
            np.bincount(codes, family.observed(y), cells).astype(float),
            np.array([np.bincount(codes, side, cells) for side in sides]),
        )

    @property
    def thin(self) -> Mask:
        """Mark the cells with few patients, few events, or few patients without the event."""
        return self.sides.min(axis=0) < FEWEST_ROWS

    def written(self, rare: Mask | None = None, told: Mask | None = None) -> list[tuple[str, str]]:
        """Write each cell's patients and events. A ``rare`` cell counts as few patients."""
        few = self.patients < FEWEST_ROWS if rare is None else rare
        no_patients = cover(few, self.patients[None].astype(float), told)
        no_events = cover(self.thin | few, self.sides)
        return [
            (
                FEW if few[at] else WITHHELD if no_patients[at] else f"{self.patients[at]:,}",
                (FEW if events < FEWEST_ROWS else WITHHELD) if no_events[at] else f"{events:,.0f}",
            )
            for at, events in enumerate(self.events)
        ]
