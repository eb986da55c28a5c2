"""Sharing totals so that no two of them leave a small count by subtraction."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from .small_counts import few_text, is_few

_NUMBER = r"(?<![\d,.<])(\d[\d,]*)"
#: How notes count patients: "12 rows", "'age' (12)", and "12 of 80 with 'placebo'". Those in older
#: files call a missing value a "gap".
_WHOLE = re.compile(rf"{_NUMBER} ((?:other )?(?:row|patient|gap|missing value))s?\b")
_PART = re.compile(rf"(?<=['\"]) \({_NUMBER}\)")
_OF_AN_ARM = re.compile(rf"{_NUMBER} of {_NUMBER}(?= with )")


def stand_in(count: int, totals: Iterable[int]) -> int:
    """Return the count, or in its place a known total from which it is a few patients away."""
    nearest = min(totals, key=lambda total: abs(count - total), default=count)
    return nearest if is_few(abs(count - nearest)) else count


def write_count(count: int, approximate: bool) -> str:
    """Write a count, or what :func:`stand_in` put in its place."""
    if not approximate:
        return f"{count:,}"
    return f"about {count:,}" if count else few_text()


def _numbers(pattern: re.Pattern[str], note: str) -> list[int]:
    return [int(match[1].replace(",", "")) for match in pattern.finditer(note)]


def counts_in(notes: Iterable[str]) -> list[int]:
    """List the counts of rows or patients that some notes give."""
    return [count for note in notes for count in _numbers(_WHOLE, note)]


def _tells(note: str, totals: Sequence[int]) -> bool:
    """Tell whether a note has a small count, or leaves one of its own whole or of a total."""
    wholes = _numbers(_WHOLE, note)
    parts = [*_numbers(_PART, note), *_numbers(_OF_AN_ARM, note)]
    counts = [*wholes, *parts, sum(parts)]
    differences = [count - total for count in counts if count for total in (0, *totals)]
    differences += [whole - part for whole in wholes for part in (*parts, sum(parts))]
    return any(is_few(abs(difference)) for difference in differences)


def _without_counts(note: str) -> str:
    note = _WHOLE.sub(r"some \2s", note).replace("the some ", "the ")
    note = _OF_AN_ARM.sub("an unstated number", note)
    return _PART.sub("", note)


def without_telling_counts(notes: Sequence[str], totals: Sequence[int]) -> tuple[str, ...]:
    """Take the counts out of some notes, if any is small or is near one of the ``totals``.

    All go together, since the others could be subtracted from their sum.
    """
    if any(_tells(note, totals) for note in notes):
        return tuple(map(_without_counts, notes))
    return tuple(notes)
