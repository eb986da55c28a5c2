"""A stand-in for the target on every row, so that intervals can use source-only rows.

This is prediction-powered inference. With f an out-of-fold prediction of the target from the
auxiliaries and covariates, the stand-in is ``f + (y - f) N / n`` where there is a target and ``f``
elsewhere. If targets are missing by chance alone, its mean is the target's, however poor f is.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats, Mask, Matrix, is_sparse, squared
from ..estimators import Setup, adaptive
from ..solvers import ridge_regressions

#: Rows differ plainly if a test at this level over all columns says so, and by this many SDs.
_LEVEL = 0.005
_PLAIN = 0.15


def stand_in(setup: Setup, covariates: Floats) -> Floats:
    """Build the stand-in, with these standardised columns of all rows among the predictors."""
    sample = setup.sample
    family = sample.family
    own = setup.sample.has_target
    seen = ~np.isnan(sample.auxiliaries)
    shares = np.array([seen[:, own].mean(axis=1), seen[:, ~own].mean(axis=1)])
    # One that only one kind of row has would make f mean two different things.
    usable = sample.auxiliaries[shares.min(axis=0) > shares.max(axis=0) / 2]
    scores = np.reshape(
        [adaptive.normal_scores(each, sample.weights) for each in usable], (-1, len(own))
    )
    # What is known of a measurement is taken off first, or the ridge would shrink it.
    y, not_taken_off = family.take_off(sample.y, setup.residual_sample.offset)
    known = setup.residual_sample.offset - not_taken_off
    _, offset = family.take_off(sample.y, sample.offset)
    offset = (offset - offset.mean()) / (offset.std() or 1)
    design = np.vstack(
        [np.ones(len(own)), adaptive.filled_scores(scores, sample.weights), covariates, offset]
    ).T
    rows = np.flatnonzero(own)
    folds = setup.folds(rows, sample.target.take(rows=rows), setup.rng(0, 1))
    kept = sample.weights[own] * (folds != np.arange(folds.max() + 1)[:, None])
    prior = np.zeros(design.shape[1] - 1)
    coef = ridge_regressions(
        design[own], y[own], kept, family.working_family, adaptive.INDEX_RIDGE, prior
    )
    predicted = family.working_family.mean(coef @ design.T)
    values = predicted.mean(axis=0)
    heldout = predicted[folds, rows]
    values[own] = heldout + (y[own] - heldout) * sample.weights.sum() / sample.weights[own].sum()
    return values + known


def plainly_differ(x: Matrix, own: Mask) -> Mask:
    """Mark the columns whose mean is not the same in the ``own`` rows as in the rest."""
    n = len(own)
    inside = np.count_nonzero(own)
    if not 0 < inside < n:
        return np.zeros(x.shape[1], bool)
    mean = np.asarray(x.mean(axis=0))
    spread = (
        np.sqrt(np.maximum(squared(x).mean(axis=0) - mean**2, 0)) if is_sparse(x) else x.std(axis=0)
    )
    gap = np.abs(np.where(own, 1 / inside, -1 / (n - inside)) @ x)
    chance = ndtri(1 - _LEVEL / 2 / x.shape[1]) * np.sqrt(1 / inside + 1 / (n - inside))
    # A few rows with a rare value can make a large z by chance.
    carried = np.abs(x - mean).max(axis=0) if not is_sparse(x) else abs(x).max(axis=0).toarray()
    return gap > max(chance, _PLAIN) * spread + 2 * carried / min(
        inside, n - inside
    ) + 1e-9 * np.abs(mean)


def differences(setup: Setup) -> tuple[Mask, Mask]:
    """Mark the covariates, and the auxiliaries, in which the rows with a target are not typical."""
    sample = setup.sample
    own = setup.sample.has_target
    auxiliaries = [
        plainly_differ(
            adaptive.normal_scores(values[seen], np.ones(seen.sum()))[:, None], own[seen]
        )[0]
        for values in sample.auxiliaries
        for seen in [~np.isnan(values)]
    ]
    return plainly_differ(sample.x, own), np.array(auxiliaries, bool)
