"""Counting the patients behind a figure, where one patient may have several rows.

``patients`` numbers each row's patient. It is None if every row is a patient of its own.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints, Mask, Matrix, as_dense, take_rows
from ..formula import DOMINANT_SHARE, rows_behind_moments
from .small_counts import FEWEST_ROWS, is_below_limit, supporting_rows

#: Nobody fits a rule to fewer patients than this, so fewer groups are centres.
_FEWEST_GROUPS = 10


def patients_of(groups: Ints | None) -> Ints | None:
    """Take each of some rows' ``groups`` for one patient, unless they must be centres."""
    if groups is None or len(np.unique(groups)) < _FEWEST_GROUPS:
        return None
    return groups


def count_patients(rows: Mask, patients: Ints | None) -> int:
    """Count the patients who have any of these rows."""
    return int(rows.sum()) if patients is None else len(np.unique(patients[rows]))


def distinct_counts(
    codes: Ints, cells: int, patients: Ints | None, rows: Mask | None = None
) -> Ints:
    """Count the patients in each of the cells that ``codes`` number, in all rows or in some."""
    kept = codes >= 0 if rows is None else rows & (codes >= 0)
    if patients is None:
        return np.bincount(codes[kept], minlength=cells)
    pairs = np.unique(patients[kept] * cells + codes[kept])
    return np.bincount(pairs % cells, minlength=cells)


def supporting_patients(x: Matrix, patients: Ints | None) -> Ints:
    """Count each column's patients who differ from its usual value; exact if they are few."""
    if patients is None:
        return supporting_rows(x)
    # One row of each patient is enough for most columns.
    _, first_rows = np.unique(patients, return_index=True)
    counts = supporting_rows(take_rows(x, first_rows))
    for k in np.flatnonzero(counts < FEWEST_ROWS):
        column = as_dense(x[:, [k]])[:, 0]
        counts[k] = count_patients(column != np.median(column[first_rows]), patients)
    return counts


def patients_behind_moments(values: Floats, patients: Ints | None) -> int:
    """Count the patients that a mean or a variance rests on, each by their furthest row."""
    observed = ~np.isnan(values)
    if patients is None or not observed.any():
        return rows_behind_moments(values)
    values = values[observed]
    patients = patients[observed]
    _, first_rows = np.unique(patients, return_index=True)
    distance = np.abs(values - np.median(values[first_rows]))
    order = np.argsort(-distance)
    _, furthest = np.unique(patients[order], return_index=True)
    if np.median(distance[order[furthest]]) >= distance.max():
        return len(furthest)  # most patients reach the extreme, as they may a recurring event
    return rows_behind_moments(values[order[furthest]])


def is_dominated(values: Floats, patients: Ints | None = None) -> bool:
    """Tell whether the mean and the variance of some values would describe a few patients."""
    return is_below_limit(patients_behind_moments(values, patients))


def may_be_dominated(largest_share: Floats, patients: Ints | None) -> Mask:
    """Screen columns for :func:`is_dominated`, by one row's largest share of their variance."""
    most_rows = 1 if patients is None else np.bincount(patients).max()
    return largest_share >= DOMINANT_SHARE / (FEWEST_ROWS * most_rows)
