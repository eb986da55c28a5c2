"""Signs, within one fit, that Algorithm 1 did worse than the target alone would have."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints
from ..errors import DataError
from .adaptive.borrowing_weights import Judge
from .adaptive.directions import FittedDirection, penalised
from .estimates import Estimate
from .setup import Setup

#: A γ of 0 or less is no sign: it is nearly as common in fits that do well.
TROUBLE_SIGNS = ("halves", "heldout")
#: The halves disagree if their scores correlate less than this.
AGREEMENT = 0.1
#: The held-out loss is worse if it is this many paired standard errors above the lasso's.
WORSE = 1.5


def _halves_disagree(scores: Floats) -> bool:
    """Tell whether the scores of each split's two halves hardly correlate, on average."""
    correlations = []
    for first, second in zip(scores[::2], scores[1::2], strict=True):
        if np.ptp(first) and np.ptp(second):  # a constant score has no correlation
            correlations.append(np.corrcoef(first, second)[0, 1])
    if not correlations:
        return False
    return bool(np.mean(correlations) < AGREEMENT)


def _heldout_score(scores: Floats, halves: Sequence[Ints | None]) -> Floats:
    """Give each row the score of the half that it was not in, averaged over the splits."""
    splits = len(scores) // 2
    heldout = np.zeros(scores.shape[1])
    for split in range(splits):
        first = 2 * split
        second = first + 1
        heldout[halves[second]] += scores[first][halves[second]] / splits
        heldout[halves[first]] += scores[second][halves[first]] / splits
    return heldout


def _behind_the_lasso(setup: Setup, heldout: Floats) -> bool:
    """Tell whether a held-out score has a clearly greater loss than the target-only lasso's.

    Both scales are refitted first, since a scale that is too large spoils no ranking.
    """
    sample = setup.sample
    rows = np.flatnonzero(sample.has_target)
    folds = setup.folds(rows, sample.target.take(rows=rows), setup.rng(0, 0, 0))
    lasso = penalised(setup, setup.target_layout(setup.standardised(rows), rows), folds)
    lasso_heldout = np.zeros(len(heldout))
    lasso_heldout[rows] = lasso.heldout
    # The judge reads only the held-out scores, so the coefficients are placeholders.
    rivals = [FittedDirection(lasso.coef, 0, score) for score in (heldout, lasso_heldout)]
    judge = Judge(setup, rivals)
    of_rule, of_lasso = judge.alone
    difference, se = judge.difference(of_rule.losses, of_lasso.losses)
    return difference > WORSE * se


def signs_of_trouble(
    setup: Setup, estimate: Estimate, halves: Sequence[Ints | None]
) -> tuple[str, ...]:
    """List the ``TROUBLE_SIGNS`` that a cross-fitted rule shows. The last needs another fit.

    ``halves`` holds each component's rows. The two halves of a split come one after the other.
    """
    sample = setup.sample
    scores = np.array([sample.x @ each.beta + each.intercept for each in estimate.components])
    signs = []
    if _halves_disagree(scores[:, sample.has_target]):
        signs.append("halves")
    if sample.family.has_likelihood:
        with contextlib.suppress(DataError):  # too few events to tune the lasso
            if _behind_the_lasso(setup, _heldout_score(scores, halves)):
                signs.append("heldout")
    return tuple(signs)
