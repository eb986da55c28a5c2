"""Dealing rows into halves and folds."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints, Mask

#: The weight of a fold's total size in placing a group. It is small, so that it only breaks ties.
_TIE_BREAK = 1e-9


def deal(strata: Ints, groups: Ints | None, count: int, rng: np.random.Generator) -> Ints:
    """Give each row one of ``count`` labels, balanced within strata and whole within groups."""
    if groups is None:
        return _deal_rows(strata, count, rng)
    group_of_row = np.unique(groups, return_inverse=True)[1]
    labels = _deal_groups(_stratum_shares(strata, group_of_row), count, rng)
    return labels[group_of_row]


def _deal_rows(strata: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Shuffle the rows within each stratum, and hand out the labels in turn."""
    order = np.lexsort((rng.random(len(strata)), strata))
    labels = np.empty(len(strata), np.int64)
    labels[order] = np.arange(len(strata)) % count
    return labels


def _stratum_shares(strata: Ints, group_of_row: Ints) -> Floats:
    """Return the share of each stratum's rows that each group holds, groups by strata."""
    stratum_of_row = np.unique(strata, return_inverse=True)[1]
    counts = np.zeros((group_of_row.max() + 1, stratum_of_row.max() + 1))
    np.add.at(counts, (group_of_row, stratum_of_row), 1)
    return counts / counts.sum(axis=0)


def _deal_groups(shares: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Put each group in the fold where its strata are least present so far.

    Groups that hold much of a stratum go first. A fold that stays empty gets no label.
    """
    # The jitter keeps the deal random when all groups differ in size.
    priority = shares.max(axis=1) * rng.uniform(0.5, 1, len(shares))
    fold_shares = np.zeros((count, shares.shape[1]))
    labels = np.empty(len(shares), np.int64)
    for group in np.argsort(-priority):
        overlap = fold_shares @ shares[group]
        fold = np.argmin(overlap + _TIE_BREAK * fold_shares.sum(axis=1))
        labels[group] = fold
        fold_shares[fold] += shares[group]
    return np.unique(labels, return_inverse=True)[1]


def training_rows(folds: Ints) -> Mask:
    """Mark the rows that each fold is trained on, and last, all rows."""
    left_out = np.r_[np.arange(folds.max() + 1), -1]
    return folds != left_out[:, None]
