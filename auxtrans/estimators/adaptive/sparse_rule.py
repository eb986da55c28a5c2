"""Shortening the averaged rule to a few columns, for ``sparse=True`` and ``max_terms=``."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints, Matrix
from ...families import GAUSSIAN
from ...solvers import regress
from ..forward_selection import ALIASED, ColumnMoments, ForwardRegression
from ..sample import Sample
from ..setup import Setup
from .directions import FittedDirection

#: With ``sparse=True``, columns enter until they give this share of the long rule's variance,
ENOUGH = 0.95
#: or until they are this share of the lasso's columns.
OF_LASSO = 0.75
#: With ``max_terms`` alone, they enter until next to nothing is left.
_NEARLY_ALL = 0.999
#: The columns' covariance is shrunk this far towards its diagonal, or else one column could stand
#: in for others by a chance likeness.
SHRINKAGE = 0.1
#: A standardised column with less variance than this is constant, but for rounding.
_LEAST_VARIANCE = 1e-12


def _ridge_around(x: Matrix, rules: Floats, weights: Floats) -> tuple[ForwardRegression, Floats]:
    """Set up, for each rule b, the regression whose loss is ``(a - b)' S (a - b)``.

    ``S = (1 - s) X' W X + s diag(variance)``, so that is the regression of ``x @ b`` on x with the
    weights ``(1 - s) W``, and a ridge of ``s * variance`` around b. The variances are returned too.
    """
    weights = weights / weights.sum()
    moments = ColumnMoments.of(x, np.tile(weights, (len(rules), 1)))
    variance = moments.sums_of_squares[0]
    # S has the variances on its diagonal, so the sums of squares stay as they are.
    moments = replace(moments, weights=(1 - SHRINKAGE) * moments.weights)
    responses = (x @ rules.T).T
    regression = ForwardRegression(x, responses, moments, ridge=SHRINKAGE * variance, prior=rules)
    return regression, variance


def project(
    x: Matrix, parts: Floats, weights: Floats, forced: Ints, most: int, enough: float
) -> Floats:
    """Approximate the sum of some rules, the rows of ``parts``, by one with few columns.

    With S the shrunken covariance and b the long rule, the short rule a minimises
    ``(a - b)' S (a - b)``. A column lowers that by ``score**2 / unexplained``, and the one that
    lowers it most enters next. Columns enter until they explain the share ``enough`` of
    ``b' S b``, or there are ``most``. Each part is projected on the same columns.
    """
    long_rule = parts.sum(axis=0)
    rules = np.vstack([long_rule, parts])  # the first chooses the columns, and the rest follow
    regression, variance = _ridge_around(x, rules, weights)
    total = regression.scores()[0] @ long_rule  # at a = 0, the scores are S b
    varies = variance > _LEAST_VARIANCE
    explained = 0.0
    for step in itertools.count():
        scores = regression.scores()[0]
        unexplained = regression.unexplained[0]
        candidates = varies & (unexplained > ALIASED * variance)
        gain = np.divide(scores**2, unexplained, out=np.zeros(len(scores)), where=candidates)
        if step < len(forced):
            best = forced[step]
        elif step < most and explained < enough * total and gain.max() > 0:
            best = gain.argmax()
        else:
            break
        regression.enter(np.full(len(rules), best), entering=varies[best])
        explained += gain[best]
    return regression.coef[1:]


def _matched(sample: Sample, score: Floats, long_score: Floats) -> tuple[float, float]:
    """Find the slope and the intercept at which a score best predicts the long rule's means."""
    has_target = sample.has_target
    score = score[has_target]
    centre = score.mean()
    columns = [np.ones(len(score))]
    if np.ptp(score) > 0:
        columns.append(score - centre)
    # With a baseline there is no one mean, so the scores themselves are matched.
    family = sample.family if sample.family.has_intercept else GAUSSIAN
    means = family.mean(long_score[has_target])
    weights = sample.weights[has_target]
    fit = regress(
        np.column_stack(columns), means, weights, family, offset=sample.offset[has_target]
    )
    slope = fit.coef[1] if len(columns) > 1 else 0.0
    return slope, fit.coef[0] - slope * centre


def shortened_rule(
    setup: Setup, x: Matrix, parts: Floats, intercept: float, lasso: FittedDirection
) -> tuple[Floats, float]:
    """Project the rule's ``parts`` on few columns, and match the long rule's level and scale."""
    sample = setup.sample
    forced = setup.forced
    most = setup.settings.max_terms or x.shape[1]
    enough = _NEARLY_ALL
    if setup.settings.sparse:
        lasso_size = len(np.union1d(np.flatnonzero(lasso.coef), forced))
        most = min(most, max(int(OF_LASSO * lasso_size), len(forced) + 3))
        enough = ENOUGH
    elif len(np.union1d(np.flatnonzero(parts.any(axis=0)), forced)) <= most:
        return parts, intercept
    short = project(x, parts, sample.weights, forced, most, enough)
    long_score = x @ parts.sum(axis=0) + intercept + sample.offset
    slope, intercept = _matched(sample, x @ short.sum(axis=0), long_score)
    return slope * short, intercept
