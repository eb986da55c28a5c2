"""Warnings about numbers that can be read, but are unlikely to be what the user meant."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence

import numpy as np

from ..arrays import Floats, Ints, Mask, Matrix, as_dense, column_ends, stored_values
from ..errors import listing, warn

_IDENTIFIER = re.compile(
    r"(?i:(^|[\W_])(id|index|seqn|mrn|date|dob)($|[\W_])|^unnamed: )|[a-z]I[dD]$"
)
#: What surveys and registries write for "refused" or "unknown": 99, 998, -7777 and the like.
_GAP_CODES = [-9, 99.9, 999.9] + [
    sign * int(code)
    for sign in (1, -1)
    for width in range(1, 6)
    for code in ("7" * width + "7", "8" * width + "8", *("9" * width + last for last in "789"))
]
_GLANCE = 8  # rows that rule out nearly every column, so that few are read in full


def _looks_coded(name: str, values: Floats) -> bool:
    """Spot whole numbers that count rows, name patients or spell dates."""
    if len(values) < 20 or (values != np.round(values)).any():
        return False
    distinct = len(np.unique(values))
    if distinct == len(values) and (np.ptp(values) < 1.2 * distinct or (np.diff(values) > 0).all()):
        return True
    year, month, day = values // 10_000, values // 100 % 100, values % 100
    dates = ((year >= 1900) & (year <= 2100) & (month <= 12) & (day <= 31)).all()
    return bool(dates or (_IDENTIFIER.search(name) and distinct >= max(20, len(values) / 4)))


def warn_of_identifiers(names: Sequence[str], block: Matrix, swept: Collection[str]) -> None:
    """Warn of identifiers and dates that are stored as numbers."""
    head = as_dense(block[:_GLANCE])
    possible = (head == np.round(head)).all(axis=0) & (head.max(axis=0) > 1)
    for k in np.flatnonzero(possible).tolist():
        if names[k] in swept and _looks_coded(names[k], stored_values(block, k)[0]):
            warn(
                f"'.' brought in {names[k]!r}, which looks like an identifier or a date. Leave it "
                f"out with `- {names[k]}`, or name it in the formula to confirm that it is a "
                "covariate."
            )


def warn_of_gap_codes(names: Sequence[str], block: Matrix) -> None:
    """Warn of values such as 999 that lie far from the rest of their column."""
    if not all(block.shape):
        return
    suspects: dict[str, Floats] = {}
    for k in np.flatnonzero(np.isin(column_ends(block), _GAP_CODES).any(axis=0)).tolist():
        values = np.unique(as_dense(block[:, [k]]))
        coded = np.isin(values, _GAP_CODES)
        codes, rest = values[coded], values[~coded & np.isfinite(values)]
        if len(rest) > 1:
            far = np.maximum(codes - rest[-1], rest[0] - codes) > 3 * np.ptp(rest)
            if far.any():
                suspects[names[k]] = codes[far]
    if suspects:
        warn(
            f"{listing(suspects)} holds the value {next(iter(suspects.values()))[-1]:g}, far from "
            "its others, and it was used as a number. If it marks a gap, replace it with None."
        )


def _apart(block: Floats, event: Mask) -> Mask:
    high, low = block[event], block[~event]
    return (high.min(axis=0) > low.max(axis=0)) | (high.max(axis=0) < low.min(axis=0))


def warn_of_leaks(target: str, signs: Ints, x: Matrix, swept: dict[int, str]) -> None:
    """Warn if one of the ``swept`` columns tells the classes apart, and chance cannot be why."""
    classes = [np.flatnonzero(signs == sign) for sign in (1, -1)]
    rows = np.concatenate(classes)
    orderings = math.comb(len(rows), min(*map(len, classes), 30))
    if not swept or orderings < 10_000 * len(swept):
        return
    head = np.concatenate([own[:_GLANCE] for own in classes])
    leaks = [
        swept[k]
        for k in np.flatnonzero(_apart(as_dense(x[head]), signs[head] > 0)).tolist()
        if k in swept and _apart(as_dense(x[:, [k]])[rows], signs[rows] > 0)
    ]
    if leaks:
        warn(
            f"{listing(leaks)} alone predicts the target {target!r} in every row, so one was "
            f"probably computed from the other. Leave it out with `- {leaks[0]}`, or name it in "
            "the formula to confirm that it is known beforehand."
        )
