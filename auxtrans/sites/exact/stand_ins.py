"""Figures that stand in for sums that are held back.

Each is computed from the sums that are sent, and from which cells of a table are small. The sum
that it stands for is never read, so a stand-in can add nothing about its patients.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...arrays import Floats, Ints, Mask
from ...rule import distinct_counts
from .relatives import Relatives
from .small_groups import Limit, orthonormal_basis, unit_length
from .tables import Columns, Pair

#: A small cell is put this far below half the limit, so that it never looks like a true count.
_OFF_CENTRE = 0.25
#: Relatives whose variance along some direction is below this share are taken to be collinear.
_COLLINEAR = 1e-6


def _cells(values: Floats) -> tuple[Floats, Ints]:
    """Return the distinct rows, each after a 1, and which of them every row is."""
    distinct, codes = np.unique(values, axis=0, return_inverse=True)
    return np.c_[np.ones(len(distinct)), distinct], codes.ravel()


def _small_cells(row_cell: Ints, column_cell: Ints, limit: Limit) -> Mask:
    """Mark the cells of a table that have few patients, and are in a large row and column.

    Where a row is small too, to say which of its cells is small could tell the count.
    """
    patients = limit.patients.codes
    height = row_cell.max() + 1
    width = column_cell.max() + 1
    large = 2 * limit.min_count - 1
    in_large = np.outer(
        distinct_counts(row_cell, height, patients) >= large,
        distinct_counts(column_cell, width, patients) >= large,
    )
    cell = row_cell * width + column_cell
    is_small = distinct_counts(cell, height * width, patients) < limit.min_count
    return is_small & in_large.ravel()


def _from_contingency_table(
    columns: Columns, first: Relatives, second: Relatives, sent: Mask
) -> Floats:
    """Return the covariances of two sets of discrete columns, in a table that hides small cells.

    The table must give the totals and the sums that are ``sent``. As far as those leave it free,
    no small cell is above the middle of what it may hold. Otherwise the table is as near as it can
    be to independence, by ``Σ (count - expected)² / expected``.
    """
    limit = columns.limit
    rows = len(columns.values)
    u, row_cell = _cells(columns.values[:, first])
    v, column_cell = _cells(columns.values[:, second])
    margins = [np.maximum(np.bincount(codes), limit.min_count) for codes in (row_cell, column_cell)]
    expected = np.outer(*margins).ravel() / rows

    known = np.pad(sent, (1, 0), constant_values=True)  # the totals come first
    terms = np.kron(u, v)[:, known.ravel()]
    sums = np.bincount(row_cell * len(v) + column_cell, minlength=len(expected)) @ terms
    small = np.flatnonzero(_small_cells(row_cell, column_cell, limit))
    small = small[np.argsort(expected[small], kind="stable")]
    constraints = np.c_[terms, np.eye(len(expected))[:, small]]
    values = np.r_[sums, np.minimum(expected[small], limit.min_count / 2 - _OFF_CENTRE)]
    _, is_free = orthonormal_basis(unit_length(constraints))

    root = np.sqrt(expected)
    shortfall = (values - expected @ constraints)[is_free]
    table = expected + root * np.linalg.lstsq(constraints.T[is_free] * root, shortfall)[0]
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
