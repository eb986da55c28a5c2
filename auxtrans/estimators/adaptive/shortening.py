"""Shortening the averaged rule to a few columns, for ``sparse=True`` and ``max_terms=``."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints, Matrix
from ...solvers import regress
from ..forward import ColumnMoments, ForwardRegression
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


def project(
    x: Matrix, parts: Floats, weights: Floats, forced: Ints, most: int, enough: float
) -> Floats:
    """Approximate the sum of some rules, the rows of ``parts``, by one with few columns.

    With S the shrunken covariance and b the long rule, the short rule a minimises
    ``(a - b)' S (a - b)``. Columns enter until it has the share ``enough`` of ``b' S b``, or there
    are ``most``. Each part is projected on the same columns.
    """
    weights = weights / weights.sum()
    rules = np.vstack([parts.sum(axis=0), parts])
    # S = (1 - s) X' W X + s diag(variance), so this is a ridge regression of x @ b around b.
    moments = ColumnMoments.of(x, np.tile(weights, (len(rules), 1)))
    variance = moments.sums_of_squares[0]
    moments = replace(moments, weights=(1 - SHRINKAGE) * moments.weights)
    regression = ForwardRegression(x, (x @ rules.T).T, moments, SHRINKAGE * variance, rules)
    total = regression.scores()[0] @ rules[0]
    varies = variance > 1e-12
    explained = 0.0
    for step in itertools.count():
        unexplained = regression.unexplained[0]
        candidates = varies & (unexplained > 1e-8 * variance)
        gain = np.where(
            candidates, regression.scores()[0] ** 2 / np.maximum(unexplained, 1e-300), 0
        )
        if step < len(forced):
            best = forced[step]
        elif step < most and explained < enough * total and gain.max() > 0:
            best = gain.argmax()
        else:
            break
        regression.enter(np.full(len(rules), best), varies[best])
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
    family = sample.family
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
    most = setup.settings.max_terms or len(lasso.coef)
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
