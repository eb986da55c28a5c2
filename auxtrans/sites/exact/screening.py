"""Which design columns a site may send at all. The choice is the same in every round."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ...arrays import Floats, Ints, Mask
from .relatives import Relatives
from .small_groups import Limit, unit_length
from .tables import Columns, is_two_valued

#: Columns are compared this many at a time, which bounds the memory.
_CHUNK = 1000
#: Fingerprints that differ by less than this differ only by rounding.
_SAME_FINGERPRINT = 1e-9


def without_rare_third_values(x: Floats, limit: Limit) -> tuple[Floats, Ints]:
    """Where all but a few patients have one of two values, give those few the nearer of the two.

    Otherwise the column's mean and variance would tell what they have. Also lists such columns.
    """
    merged = x.copy()
    changed = []
    for k, column in enumerate(x.T):
        values, counts = np.unique(column, return_counts=True)
        common = values[np.argsort(-counts, kind="stable")[:2]]
        other = ~np.isin(column, common)
        both_common = all(limit.is_met_by(column == value) for value in common)
        if both_common and other.any() and not limit.is_met_by(other):
            merged[:, k] = common[np.abs(column[:, None] - common).argmin(axis=1)]
            changed.append(k)
    return merged, np.array(changed, int)


def stands_alone(columns: Columns, column: int) -> bool:
    """Tell whether a column varies, and not by a few patients only."""
    values = columns.values[:, [column]]
    return bool(values.any() and columns.limit.admit(columns.with_constant([]), values)[0])


def unsafe_among_relatives(columns: Columns, kin_sets: Sequence[Relatives]) -> set[int]:
    """Find the columns whose mean or variance, with their relatives', rests on a few patients."""
    unsafe: set[int] = set()
    for kin in kin_sets:
        members = [column for column in kin if column not in unsafe]
        if len(members) > 1:
            admitted = columns.limit.admit(columns.with_constant([]), columns.values[:, members])
            unsafe.update(itertools.compress(members, ~admitted))
            members = list(itertools.compress(members, admitted))
        squares = [(column, column) for column in members if not columns.discrete[column]]
        unsafe.update(column for column, _ in columns.unsafe_pairs(tuple(members), squares))
    return unsafe


def _indicator_copies(x: Floats, limit: Limit) -> Mask:
    """Mark each two-valued column that an earlier one matches, or mirrors, in all but a few rows.

    With the columns coded as 1 and -1, ``(n - |a'b|) / 2`` counts the patients who break the match.
    """
    is_copy = np.zeros(x.shape[1], bool)
    two_valued = np.flatnonzero(is_two_valued(x))
    signs = np.where(x[:, two_valued] != 0, 1, -1).astype(np.float32)
    weighted = signs * limit.patients.row_shares[:, None].astype(np.float32)
    for start in range(0, len(two_valued), _CHUNK):
        end = start + _CHUNK
        agreement = np.abs(weighted[:, start:end].T @ signs[:, :end])
        differing = np.round((limit.patients.size - agreement) / 2, 2)
        close = (differing > 0) & (differing < limit.min_count)
        close_to_earlier = np.tril(close, start - 1)
        is_copy[two_valued[start:end]] = close_to_earlier.any(axis=1)
    return is_copy


def _measurement_copies(x: Floats, limit: Limit) -> Mask:
    """Mark each other column that an earlier one matches in all but a few rows, in any units.

    Deal the patients into ``min_count`` blocks. Two such columns then agree on the whole of some
    block, so only those with the same fingerprint on a block need to be compared.
    """
    is_copy = np.zeros(x.shape[1], bool)
    measured = np.flatnonzero(~is_two_valued(x))
    ones = np.ones((len(x), 1))
    for block in range(limit.min_count):
        rows = np.flatnonzero(limit.patients.codes % limit.min_count == block)
        centred = x[np.ix_(rows, measured)]
        centred -= centred.mean(axis=0)
        # Any fixed vector with no pattern will do, and its sign is ignored along with the column's.
        fingerprints = np.abs(np.sin(np.arange(len(rows)) ** 2 + 1) @ unit_length(centred))
        order = np.argsort(fingerprints)
        order = order[fingerprints[order] > _SAME_FINGERPRINT]
        breaks = np.flatnonzero(np.diff(fingerprints[order]) > _SAME_FINGERPRINT) + 1
        for alike in np.split(measured[order], breaks):
            for first, second in itertools.combinations(np.sort(alike), 2):
                if not is_copy[first] and not is_copy[second]:
                    is_copy[second] = not limit.admit(np.c_[ones, x[:, first]], x[:, [second]])[0]
    return is_copy


def near_copies(x: Floats, limit: Limit) -> Mask:
    """Mark the columns that repeat an earlier one in all but a few rows.

    The difference between their figures would be those patients' own, even if neither column is in
    the working set.
    """
    return _indicator_copies(x, limit) | _measurement_copies(x, limit)
