"""Dealing rows into halves and folds."""

from __future__ import annotations

import numpy as np

from ..arrays import Ints, Mask


def deal(strata: Ints, groups: Ints | None, count: int, rng: np.random.Generator) -> Ints:
    """Give each row one of ``count`` labels, balanced within strata and whole within groups."""
    if groups is None:
        labels = np.empty(len(strata), np.int64)
        labels[np.lexsort((rng.random(len(strata)), strata))] = np.arange(len(strata)) % count
        return labels

    group = np.unique(groups, return_inverse=True)[1]
    stratum = np.unique(strata, return_inverse=True)[1]
    share = np.zeros((group.max() + 1, stratum.max() + 1))
    np.add.at(share, (group, stratum), 1)
    share /= share.sum(axis=0)
    load = np.zeros((count, share.shape[1]))
    labels = np.empty(len(share), np.int64)
    # Groups that hold much of a stratum go first, each to where its strata are least present.
    # The jitter keeps the deal random when all groups differ in size.
    for g in np.argsort(-share.max(axis=1) * rng.uniform(0.5, 1, len(share))):
        labels[g] = np.argmin(load @ share[g] + 1e-9 * load.sum(axis=1))
        load[labels[g]] += share[g]
    return np.unique(labels, return_inverse=True)[1][group]


def training_rows(folds: Ints) -> Mask:
    """Mark the rows that each fold is trained on, and last, all rows."""
    left_out = np.r_[np.arange(folds.max() + 1), -1]
    return folds != left_out[:, None]
