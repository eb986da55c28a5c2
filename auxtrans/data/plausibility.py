"""Warnings about values that can be read, but are unlikely to be what the user meant."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ..arrays import Floats, Mask, Matrix, as_dense, column_ends, stored_values, take_rows
from ..errors import listing
from .columns import Column
from .labels import fold, level_counts, merge_spellings
from .remarks import Remarks

_IDENTIFIER = re.compile(
    r"(?i:(^|[\W_])(id|index|seqn|mrn|date|dob)($|[\W_])|^unnamed: )|[a-z]I[dD]$"
)
#: What surveys and registries write for "refused" or "unknown": 99, 998, -7777 and the like.
_MISSING_CODES = [-9, 99.9, 999.9] + [
    sign * int(code)
    for sign in (1, -1)
    for width in range(1, 6)
    for code in ("7" * width + "7", "8" * width + "8", *("9" * width + last for last in "789"))
]
_FLAG_CODES = [7, 8, 9]
#: On a log scale this is a factor of 7e10.
_WIDEST_LOG_OFFSET = 25
#: So many rows rule out nearly every column, so that few are read in full.
GLANCE = 8


def _looks_coded(name: str, values: Floats) -> bool:
    """Spot whole numbers that count rows, name patients or spell dates."""
    if len(values) < 20 or (values != np.round(values)).any():
        return False
    distinct = len(np.unique(values))
    if distinct == len(values) and (np.ptp(values) < 1.2 * distinct or (np.diff(values) > 0).all()):
        return True
    year = values // 10_000
    month = values // 100 % 100
    day = values % 100
    dates = ((year >= 1900) & (year <= 2100) & (month <= 12) & (day <= 31)).all()
    return bool(dates or (_IDENTIFIER.search(name) and distinct >= max(20, len(values) / 4)))


def warn_of_identifiers(
    names: Sequence[str], block: Matrix, swept: Collection[str], remarks: Remarks
) -> None:
    """Warn of identifiers and dates that are stored as numbers."""
    head = as_dense(block[:GLANCE])
    possible = (head == np.round(head)).all(axis=0) & (head.max(axis=0) > 1)
    if possible.any():  # an identifier has at least 20 values, and a date has eight digits
        ends = column_ends(block)
        possible &= (ends[1] - ends[0] >= 19) | (ends[1] > 1e7)
    for k in np.flatnonzero(possible).tolist():
        if names[k] in swept and _looks_coded(names[k], stored_values(block, k)[0]):
            remarks.warn(
                f"'.' brought in {names[k]!r}, which looks like an identifier or a date. Leave it "
                f"out with `- {names[k]}`, or name it in the formula to confirm that it is a "
                "covariate.",
                "identifier",
                names[k],
            )


def warn_of_missing_codes(
    names: Sequence[str], block: Matrix, remarks: Remarks, ends: Floats | None = None
) -> list[int]:
    """Warn of values such as 999 far from the rest, and of a 9 among 0 and 1; list the columns."""
    found: list[int] = []
    if not all(block.shape):
        return found
    ends = column_ends(block) if ends is None else ends
    for k in np.flatnonzero(np.isin(ends, [*_MISSING_CODES, *_FLAG_CODES]).any(axis=0)).tolist():
        values = np.unique(as_dense(block[:, [k]]))
        values = values[np.isfinite(values)]
        coded = np.isin(values, _MISSING_CODES)
        if values[~coded & ~np.isin(values, _FLAG_CODES)].tolist() in ([0, 1], [1, 2]):
            coded |= np.isin(values, _FLAG_CODES)
        codes = values[coded]
        rest = values[~coded]
        if (
            len(rest) > 1
            and (far := np.maximum(codes - rest[-1], rest[0] - codes) > 3 * np.ptp(rest)).any()
        ):
            remarks.warn(
                f"{names[k]!r} holds the value {codes[far][-1]:g}, far from its others, and it was "
                "used as a number. If it marks a missing value, replace it with None.",
                "gap code",
                names[k],
            )
            found.append(k)
    return found


def holds_only_flags(block: Matrix, ends: Floats) -> Mask:
    """Mark the columns that hold 0 and 1 and nothing else."""
    found = (ends.T == [0, 1]).all(axis=1)
    if not found.any() or (ends.T == [0, 2]).all(axis=1).sum() > max(found.sum(), 10):
        return found & False  # among genotypes, these are the ones whose 2 is rare
    for chosen in np.array_split(np.flatnonzero(found), 1 + block.size // 1_000_000):
        part = block[:, chosen]
        found[chosen] = (part > 0).sum(axis=0) == (part == 1).sum(axis=0)
    return found


def warn_of_impossible_flags(names: Sequence[str], block: Matrix, remarks: Remarks) -> None:
    """Warn of other values in columns that held only 0 and 1 in training."""
    odd = (block < 0).sum(axis=0) + (block > 0).sum(axis=0) > (block == 1).sum(axis=0)
    for k in np.flatnonzero(odd).tolist():
        values = stored_values(block, k)[0]
        value = values[(values != 0) & (values != 1) & ~np.isnan(values)][0]
        remarks.warn(
            f"{names[k]!r} held only 0 and 1 in training but holds {value:g} here, which was used "
            "as a number. If it marks a missing value or is another coding, recode it.",
            "flag",
            names[k],
        )


def warn_of_other_numbers(
    names: Sequence[str], block: Matrix, in_source: Mask, remarks: Remarks
) -> None:
    """Warn of numbers that the source seems to code differently, or to hold in other units."""
    if not block.shape[1] or min(in_source.sum(), (~in_source).sum()) < 10:
        return
    sides = [take_rows(block, np.flatnonzero(side)) for side in (~in_source, in_source)]
    (low, high), (source_low, source_high) = ends = [column_ends(side) for side in sides]
    varies = (low < high) & (source_low < source_high)
    for k in np.flatnonzero(varies & ((high <= source_low) | (source_high <= low))).tolist():
        data, source = (f"from {side[0, k]:g} to {side[1, k]:g}" for side in ends)
        remarks.warn(
            f"{names[k]!r} runs {data} in data but {source} in source. If its coding or its units "
            "differ, make them the same.",
            "source numbers",
            names[k],
        )


def _resembles(one: Any, other: Any) -> bool:
    first, second = sorted((fold(str(one)), fold(str(other))), key=len)
    if any(character.isdigit() for character in first + second):
        return False
    return second.startswith(first) or difflib.SequenceMatcher(None, first, second).ratio() > 0.8


def warn_of_other_coding(column: Column, in_source: Mask, remarks: Remarks) -> None:
    """Warn if the source has levels that look like other names for those of the data."""
    name = column.name
    if column.holds == "numbers":
        warn_of_other_numbers([name], column.values.to_numpy()[:, None], in_source, remarks)
    if column.holds != "labels" or column.agreed or not in_source.any():
        return
    labels = merge_spellings(column.labels(), words_only=True)
    data, source = (level_counts(labels[side]) for side in (~in_source, in_source))
    if not data.any() or not source.any() or len(data) > 100:
        return
    new = data == 0
    lacking = source == 0
    levels = labels.categories
    # Each side has levels that the other, at its size, would hardly have missed by chance.
    apart = max(
        (1 - source[new].sum() / source.sum()) ** data.sum(),
        (1 - data[lacking].sum() / data.sum()) ** source.sum(),
    )
    telling = new & ((1 - source / source.sum()) ** data.sum() < 0.01)
    if apart < 1e-3 or any(_resembles(a, b) for a in levels[telling] for b in levels[~new]):
        remarks.warn(
            f"{name!r} has the level {listing(levels[new])} in source alone, where data has "
            f"{listing(levels[~new])}. They were kept apart. If they mean the same, recode them; "
            "if not, give both frames one categorical dtype to confirm it.",
            "source levels",
            name,
        )


def says_it_is_logged(name: str) -> bool:
    """Tell whether an offset's name, or its expression, has a logarithm in it."""
    return bool(re.search(r"(?<![a-z])(log|ln(?![a-z]))", name.lower()))


def warn_of_unlogged_offset(evidence: str, remarks: Remarks) -> None:
    """Warn that an exposure seems to have been given as it is, and not as its logarithm."""
    remarks.warn(
        f"{evidence}, but an offset is added to the score on the log scale. For an exposure, pass "
        "its logarithm, as in offset='np.log(years)'.",
        "unlogged offset",
    )


def warn_of_wide_offset(offset: Floats, remarks: Remarks) -> bool:
    """Warn of an offset that spans too much to be a logarithm; tell whether it does."""
    seen = offset[~np.isnan(offset)]
    too_wide = bool(len(seen) and np.ptp(seen) > _WIDEST_LOG_OFFSET)
    if too_wide:
        warn_of_unlogged_offset(f"offset spans {np.ptp(seen):.3g} units", remarks)
    return too_wide
