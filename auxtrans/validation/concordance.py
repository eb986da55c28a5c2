"""Harrell's concordance, with its variance, in time that is nearly linear in the rows."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from .heldout import Estimated, Heldout


def _ranks(values: Floats | Ints) -> Ints:
    return np.unique(values, return_inverse=True)[1]


def _weight_later(cells: Ints, order: Ints, weights: Floats) -> Floats:
    """For each row, sum the weights of those in its cell that are later in the order."""
    size = order.max() + 1
    keys = cells * size + order
    sorting = np.argsort(keys)
    cumulative = np.r_[0, np.cumsum(weights[sorting])]
    end_of_cell = np.searchsorted(keys[sorting], (cells + 1) * size)
    return cumulative[end_of_cell] - cumulative[np.searchsorted(keys[sorting], keys, "right")]


def _pairs_with_later(cells: Ints, order: Ints, ranks: Ints, weights: Floats) -> Floats:
    """For each row, sum the weights of the later ones: those with a lower rank, and all.

    A tie in rank counts half. Two ranks differ first at one binary digit, so the rows with a lower
    one are found a digit at a time, among those that agree in all the digits before it.
    """
    size = ranks.max() + 1
    lower = _weight_later(_ranks(cells * size + ranks), order, weights) / 2
    for digit in range(int(ranks.max()).bit_length()):
        is_one = (ranks >> digit) & 1
        agreeing = _ranks(cells * size + (ranks >> (digit + 1)))
        lower += is_one * _weight_later(agreeing, order, weights * (1 - is_one))
    return np.array([lower, _weight_later(cells, order, weights)])


def concordance(rows: Heldout) -> Estimated:
    """Return the share of comparable pairs that the score orders rightly, and its variance.

    A pair is of one stratum, since each has its own baseline, and of one fold, since each refit
    has its own scale. The variance is from each patient's influence, as in R's ``concordance``.
    """
    values, can_be_first = rows.family.pair_order(rows.y)
    order = _ranks(values)
    ranks = _ranks(rows.score)
    folds = np.zeros(len(order), int) if rows.folds is None else rows.folds
    cells = _ranks(rows.family.stratum_of(rows.y) * (folds.max() + 1) + folds)
    # A fold counts in proportion to its patients, and not to its pairs.
    weights = rows.weights / np.sqrt(np.bincount(folds, rows.weights)[folds])
    as_first = can_be_first * _pairs_with_later(cells, order, ranks, weights)
    as_second = _pairs_with_later(
        cells, order.max() - order, ranks.max() - ranks, weights * can_be_first
    )
    concordant, comparable = weights * (as_first + as_second)
    if not comparable.sum() > 1e-9 * weights.min() ** 2:
        return Estimated()
    estimate = float(np.clip(concordant.sum() / comparable.sum(), 0, 1))
    influence = 2 * (concordant - estimate * comparable) / comparable.sum()
    return Estimated.of(rows, estimate, influence)
