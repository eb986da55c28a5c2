"""An index of the uncut auxiliaries, in which each has its own sign and scale.

The target is regressed on the auxiliaries' normal scores. A row's index is then its expected
latent value given both. Regressing the index on the covariates borrows from every auxiliary as far
as it tells of the target, and from rows that have no target.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_ndtr, ndtri

from ...arrays import Floats, Ints
from ...families.base import POISSON
from ..cutting import FEWEST_COMMON_ROWS
from ..values import Sample

#: The ridge penalty on each normal score's coefficient, against the summed loss.
RIDGE = 3.0
_LOGIT_PER_PROBIT = 1.7


def normal_scores(values: Floats, weights: Floats) -> Floats:
    """Replace values by the normal quantiles of their mid-ranks, at unit spread. NaN stays."""
    seen = ~np.isnan(values)
    scores = np.full(len(values), np.nan)
    level = np.unique(values[seen], return_inverse=True)[1]
    share = np.bincount(level, weights[seen]) / weights[seen].sum()
    quantiles = ndtri(np.cumsum(share) - share / 2)
    quantiles -= share @ quantiles
    scores[seen] = (quantiles / (np.sqrt(share @ quantiles**2) or 1))[level]
    return scores


def filled_scores(scores: Floats, weights: Floats) -> Floats:
    """Fill each missing value with its expected value given the row's other auxiliaries."""
    seen = ~np.isnan(scores)
    filled = np.nan_to_num(scores)
    if seen.all():
        return filled
    pairs = (seen * weights) @ seen.T
    correlation = (filled * weights) @ filled.T / (pairs + 10)  # few common rows say little
    values, vectors = np.linalg.eigh(correlation + np.diag(1 - np.diag(correlation)))
    correlation = vectors * np.maximum(values, 0.05) @ vectors.T
    patterns, pattern_of = np.unique(seen.T, axis=0, return_inverse=True)
    for at, known in enumerate(patterns):
        if known.any() and not known.all():
            rows = np.flatnonzero(pattern_of == at)
            slopes = np.linalg.solve(
                correlation[np.ix_(known, known)], correlation[np.ix_(known, ~known)]
            )
            filled[np.ix_(~known, rows)] = slopes.T @ filled[np.ix_(known, rows)]
    return filled


def associations(scores: Floats, y: Floats, weights: Floats) -> Floats:
    """Give each auxiliary's z statistic against the target."""
    share = weights / weights.sum()
    deviation = weights * (y - share @ y)
    spread = scores**2 @ share - (scores @ share) ** 2
    return scores @ deviation / np.sqrt(np.maximum(spread, 0) * (deviation @ deviation) + 1e-12)


def ridge_fits(design: Floats, y: Floats, weights: Floats, prior: Floats, binary: bool) -> Floats:
    """Fit one small ridge regression around ``prior`` for each row of ``weights``, all at once."""
    penalty = np.r_[1e-6, np.full(len(prior), RIDGE)]
    centre = np.r_[0, prior]
    coef = np.zeros((len(weights), design.shape[1]))
    for _ in range(50 if binary else 1):
        mean = expit(coef @ design.T) if binary else coef @ design.T
        curvature = weights * (mean * (1 - mean) if binary else 1)
        hessian = np.array([(design.T * each) @ design for each in curvature]) + np.diag(penalty)
        gradient = (weights * (y - mean)) @ design - penalty * (coef - centre)
        step = np.linalg.solve(hessian, gradient[..., None])[..., 0]
        coef += (
            step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / 2, 1) if binary else step
        )
        if np.abs(step).max() < 1e-6:
            break
    return coef


def variance_stabilised(sample: Sample) -> Floats:
    """Give the target as least squares needs it, at unit spread; 0 where there is none."""
    own = sample.has_target
    values = np.zeros(len(sample.y))
    y = sample.family.per_offset(sample.y, sample.offset)[own]
    y = np.sqrt(y) if sample.family == POISSON else y  # which steadies a count's variance
    values[own] = (y - y.mean()) / (y.std() or 1)
    return values


@dataclass(frozen=True)
class Index:
    """Each row's index, from all rows and as each fold has it."""

    values: Floats
    fold_values: Floats
    weights: Floats  #: of each auxiliary's normal score
    #: Each auxiliary's z statistic against the target; infinite if too few rows have both to tell.
    association: Floats


def build_index(sample: Sample, auxiliaries: Ints, signs: Floats, folds: Ints) -> Index:
    """Fit the index on all rows, and without each fold, so that no held-out target shapes it.

    An auxiliary that is seldom seen beside the target is taken to run the way of its ``signs``.
    """
    own = sample.has_target
    binary = sample.family.binary
    uncut = sample.auxiliaries[auxiliaries]
    scores = np.array([normal_scores(values, sample.weights) for values in uncut])
    apart = np.count_nonzero(~np.isnan(uncut[:, own]), axis=1) < FEWEST_COMMON_ROWS
    y, unit = (
        (sample.y[own], _LOGIT_PER_PROBIT) if binary else (variance_stabilised(sample)[own], 1.0)
    )
    association = associations(np.nan_to_num(scores[:, own]), y, sample.weights[own])
    design = np.column_stack([np.ones(len(own)), filled_scores(scores, sample.weights).T])
    kept = folds[own] != np.r_[np.arange(folds.max() + 1), -1][:, None]
    prior = unit * signs * apart / (((signs * apart) @ design[:, 1:].T).std() or 1)
    coef = ridge_fits(design[own], y, kept * sample.weights[own], prior, binary) / unit
    values = coef @ design.T
    if binary:
        sign = 2 * y - 1
        eta = values[:, own]
        values[:, own] += sign * np.exp(-(eta**2) / 2 - log_ndtr(sign * eta)) / np.sqrt(2 * np.pi)
    else:
        values[:, own] = (values[:, own] + y) / 2
    return Index(values[-1], values[:-1], coef[-1, 1:], np.where(apart, np.inf, association))
