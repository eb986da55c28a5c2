"""Figures that stand in for sums that are held back.

Each is computed from the sums that are sent, and from which cells of a table are small. The sum
that it stands for is never read, so a stand-in can add nothing about its patients.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...arrays import Floats, Ints, Mask
from .relatives import Relatives
from .tables import Columns, Pair

#: A small cell gives way this much less readily than another, and so only if it must.
_STIFFNESS = 1e10
#: A small cell is put this far below half the limit, so that it never looks like a true count.
_OFF_CENTRE = 0.25
#: Relatives whose variance along some direction is below this share are taken to be collinear.
_COLLINEAR = 1e-6


def _cells(values: Floats) -> tuple[Floats, Ints]:
    """Return the distinct rows, each after a 1, and which of them every row is."""
    distinct, codes = np.unique(values, axis=0, return_inverse=True)
    return np.c_[np.ones(len(distinct)), distinct], codes.ravel()


def _from_contingency_table(
    columns: Columns, first: Relatives, second: Relatives, sent: Mask
) -> Floats:
    """Return the covariances of two sets of discrete columns, in a table that hides small cells.

    The table starts from independence, with no small cell above the middle of what it may hold. It
    then moves as little as it can, by ``Σ change² / start``, to give the totals and the sums
    that are ``sent``.
    """
    limit = columns.limit
    rows = len(columns.values)
    u, row_cell = _cells(columns.values[:, first])
    v, column_cell = _cells(columns.values[:, second])
    cell = row_cell * len(v) + column_cell
    patients_cells = np.unique(cell * rows + limit.patients.codes) // rows
    is_small = np.bincount(patients_cells, minlength=len(u) * len(v)) < limit.min_count

    margins = [np.maximum(np.bincount(codes), limit.min_count) for codes in (row_cell, column_cell)]
    start = np.outer(*margins).ravel() / rows
    start[is_small] = np.minimum(start[is_small], limit.min_count / 2 - _OFF_CENTRE)
    slack = np.sqrt(start / np.where(is_small, _STIFFNESS, 1))

    known = np.pad(sent, (1, 0), constant_values=True)  # the totals come first
    terms = np.kron(u, v).T[known.ravel()]
    sums = terms @ np.bincount(cell, minlength=len(start))
    table = start + slack * np.linalg.lstsq(terms * slack, sums - terms @ start)[0]
    means = u.T @ table.reshape(len(u), len(v)) @ v / rows
    return means[1:, 1:] - np.outer(means[1:, 0], means[0, 1:])


def from_contingency_tables(
    columns: Columns,
    held_back: Collection[Pair],
    kinships: Sequence[Mapping[int, Relatives]],
    is_sent: Collection[Pair],
) -> dict[Pair, float]:
    """Find covariances for the pairs of discrete columns that are ``held_back``.

    Each pair's table is that of their relatives, by the first of the ``kinships`` in which they
    have none in common.
    """
    tables = defaultdict(list)
    for pair in held_back:
        if not columns.discrete[list(pair)].all():
            continue
        for kinship in kinships:
            first, second = (tuple(k for k in kinship[c] if columns.discrete[k]) for c in pair)
            if set(first).isdisjoint(second):
                tables[first, second].append(pair)
                break

    covariances = {}
    for (first, second), pairs in tables.items():
        sent = np.array([[(min(a, b), max(a, b)) in is_sent for b in second] for a in first])
        table = _from_contingency_table(columns, first, second, sent)
        for a, b in pairs:
            covariances[a, b] = float(table[first.index(a), second.index(b)])
    return covariances


def given_relatives(covariance: Floats, first: int, second: int, relatives: Sequence[int]) -> float:
    """Return the covariance that makes two columns unrelated, given their ``relatives`` R.

    That is ``C_aR inverse(C_RR) C_Rb``. A relative is used if none of its entries is NaN.
    """
    given: list[int] = []
    for relative in relatives:
        needed = covariance[relative, [first, second, *given]]
        if relative not in (first, second) and not np.isnan(needed).any():
            given.append(relative)
    if not given:
        return 0.0
    inverse = np.linalg.pinv(covariance[np.ix_(given, given)], rtol=_COLLINEAR, hermitian=True)
    implied = covariance[first, given] @ inverse @ covariance[given, second]
    largest = np.sqrt(covariance[first, first] * covariance[second, second])
    return float(np.clip(implied, -largest, largest))
