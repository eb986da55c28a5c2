"""A stand-in for the target on every row, so that intervals can use source-only rows.

This is prediction-powered inference. With f an out-of-fold prediction of the target from the
auxiliaries and covariates, the stand-in is ``f + (y - f) N / n`` where there is a target and ``f``
elsewhere. If targets are missing by chance alone, its mean is the target's, however poor f is.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from ..estimators import Sample, Setup, adaptive
from ..solvers import ridge_regressions


def stand_in(setup: Setup, covariates: Floats) -> Floats:
    """Build the stand-in, with these standardised columns of all rows among the predictors."""
    sample = setup.sample
    has_target = sample.has_target
    # What is known of a measurement is taken off first, or the ridge would shrink it.
    y, not_taken_off = sample.family.take_off(sample.y, setup.residual_sample.offset)
    taken_off = setup.residual_sample.offset - not_taken_off

    rows = np.flatnonzero(has_target)
    folds = setup.folds(rows, sample.target.take(rows=rows), setup.rng(0, 1))
    predictions = _predictions_by_fold(sample, _design(sample, covariates), y, folds)
    # No fold was trained on a row without a target, so such a row gets the mean of them all.
    values = predictions.mean(axis=0)
    heldout = predictions[folds, rows]
    residual = y[has_target] - heldout
    correction = residual * sample.weights.sum() / sample.weights[has_target].sum()
    values[has_target] = heldout + correction
    return values + taken_off


def _design(sample: Sample, covariates: Floats) -> Floats:
    """Return f's predictors as columns: a constant, the auxiliaries, the covariates, the offset."""
    _, offset = sample.family.take_off(sample.y, sample.offset)
    standardised_offset = (offset - offset.mean()) / (offset.std() or 1)
    constant = np.ones(len(sample.has_target))
    return np.vstack([constant, _auxiliary_scores(sample), covariates, standardised_offset]).T


def _auxiliary_scores(sample: Sample) -> Floats:
    """Return the filled normal scores of the auxiliaries that both kinds of row have.

    One that only one kind of row has would make f mean two different things.
    """
    has_target = sample.has_target
    seen = ~np.isnan(sample.auxiliaries)
    shares_seen = np.array([seen[:, has_target].mean(axis=1), seen[:, ~has_target].mean(axis=1)])
    usable = shares_seen.min(axis=0) > shares_seen.max(axis=0) / 2
    scores = [adaptive.normal_scores(each, sample.weights) for each in sample.auxiliaries[usable]]
    return adaptive.filled_scores(np.reshape(scores, (-1, len(has_target))), sample.weights)


def _predictions_by_fold(sample: Sample, design: Floats, y: Floats, folds: Ints) -> Floats:
    """Fit a ridge regression without each fold, and predict every row's mean: folds by rows."""
    has_target = sample.has_target
    family = sample.family.working_family
    is_training = folds != np.arange(folds.max() + 1)[:, None]
    weights = sample.weights[has_target] * is_training
    prior = np.zeros(design.shape[1] - 1)
    coef = ridge_regressions(
        design[has_target], y[has_target], weights, family, adaptive.INDEX_RIDGE, prior
    )
    return family.mean(coef @ design.T)
