"""Signs, within one fit, that Algorithm 1 did worse than the target alone would have."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints
from ..errors import DataError
from .adaptive.directions import FittedDirection, penalised
from .adaptive.weighing import Judge
from .estimates import Estimate
from .setup import Setup

#: A γ of 0 or less is no sign: it is nearly as common in fits that do well.
TROUBLE_SIGNS = ("halves", "heldout")
#: The halves disagree if their scores correlate less than this.
AGREEMENT = 0.1
#: The held-out loss is worse if it is this many paired standard errors above the lasso's.
WORSE = 1.5


def _behind_the_lasso(setup: Setup, heldout: Floats) -> bool:
    """Compare after refitting both scales, since a scale that is too large spoils no ranking."""
    sample = setup.sample
    rows = np.flatnonzero(setup.sample.has_target)
    folds = setup.folds(rows, sample.target.take(rows=rows), setup.rng(0, 0, 0))
    lasso = penalised(setup, setup.target_layout(setup.standardised(rows), rows), folds)
    alone = np.zeros(len(heldout))
    alone[rows] = lasso.heldout
    judge = Judge(setup, [FittedDirection(lasso.coef, 0, score) for score in (heldout, alone)])
    gap, se = judge.difference(judge.alone[0].losses, judge.alone[1].losses)
    return gap > WORSE * se


def signs_of_trouble(
    setup: Setup, estimate: Estimate, halves: Sequence[Ints | None]
) -> tuple[str, ...]:
    """List the ``TROUBLE_SIGNS`` that a cross-fitted rule shows. The last needs another fit."""
    sample = setup.sample
    parts = estimate.components
    scores = np.array([sample.x @ each.beta + each.intercept for each in parts])
    own = scores[:, sample.has_target]
    pairs = [pair for pair in own.reshape(-1, 2, own.shape[1]) if np.ptp(pair, axis=1).all()]
    heldout = np.zeros(len(sample.y))
    worse = False
    for at, score in enumerate(scores):
        heldout[halves[at ^ 1]] += score[halves[at ^ 1]] * 2 / len(parts)
    if sample.family.has_likelihood:
        with contextlib.suppress(DataError):  # too few events to tune the lasso
            worse = _behind_the_lasso(setup, heldout)
    shown = (
        bool(pairs) and np.mean([np.corrcoef(pair)[0, 1] for pair in pairs]) < AGREEMENT,
        worse,
    )
    return tuple(sign for sign, holds in zip(TROUBLE_SIGNS, shown, strict=True) if holds)
