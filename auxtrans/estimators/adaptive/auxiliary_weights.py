"""An index of the uncut auxiliaries, in which each has its own sign and scale.

The target is regressed on the auxiliaries' normal scores. A row's index is then its expected
latent value given both. Regressing the index on the covariates borrows from every auxiliary as far
as it tells of the target, and from rows that have no target.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from ...arrays import Floats, Ints, Mask
from ...solvers import ridge_regressions
from ..folds import training_rows
from ..reversed_auxiliaries import FEWEST_COMMON_ROWS
from ..sample import Sample

#: The ridge penalty on each normal score's coefficient, against the summed loss.
INDEX_RIDGE = 3.0
#: A correlation is shrunk as if by this many more rows with none, since few common rows say little.
_SHRINKAGE_ROWS = 10
#: Correlations from different rows need not fit together, so their eigenvalues are raised to this.
_LEAST_EIGENVALUE = 0.05
#: Added to a variance, so that a constant score has a z statistic of 0.
_LEAST_VARIANCE = 1e-12


def normal_scores(values: Floats, weights: Floats) -> Floats:
    """Replace values by the normal quantiles of their mid-ranks, standardised. NaN stays."""
    seen = ~np.isnan(values)
    level_of_row = np.unique(values[seen], return_inverse=True)[1]
    share = np.bincount(level_of_row, weights[seen]) / weights[seen].sum()
    mid_ranks = np.cumsum(share) - share / 2
    quantiles = scipy.special.ndtri(mid_ranks)
    quantiles -= share @ quantiles
    sd = np.sqrt(share @ quantiles**2)
    scores = np.full(len(values), np.nan)
    scores[seen] = (quantiles / (sd or 1))[level_of_row]
    return scores


def _pairwise_correlation(scores: Floats, seen: Mask, weights: Floats) -> Floats:
    """Correlate each pair of standardised scores on the rows that have both; 0 stands for missing.

    The result is shrunk, and positive definite.
    """
    common_rows = (seen * weights) @ seen.T
    products = (scores * weights) @ scores.T
    correlation = products / (common_rows + _SHRINKAGE_ROWS)
    with_unit_diagonal = correlation + np.diag(1 - np.diag(correlation))
    eigenvalues, eigenvectors = np.linalg.eigh(with_unit_diagonal)
    return (eigenvectors * np.maximum(eigenvalues, _LEAST_EIGENVALUE)) @ eigenvectors.T


def _conditional_mean(correlation: Floats, known: Mask, known_scores: Floats) -> Floats:
    """Return the expected normal scores m given the ``known`` ones k: ``R_mk inverse(R_kk) k``."""
    among_known = correlation[np.ix_(known, known)]
    with_missing = correlation[np.ix_(known, ~known)]
    slopes = np.linalg.solve(among_known, with_missing)
    return slopes.T @ known_scores


def filled_scores(scores: Floats, weights: Floats) -> Floats:
    """Fill each missing value with its expected value given the row's other auxiliaries.

    ``scores`` is auxiliaries by rows. A row with no auxiliary at all gets their mean, 0.
    """
    seen = ~np.isnan(scores)
    filled = np.nan_to_num(scores)
    if seen.all():
        return filled
    correlation = _pairwise_correlation(filled, seen, weights)
    patterns, pattern_of_row = np.unique(seen.T, axis=0, return_inverse=True)
    for pattern, known in enumerate(patterns):
        if known.any() and not known.all():
            rows = np.flatnonzero(pattern_of_row == pattern)
            known_scores = filled[np.ix_(known, rows)]
            filled[np.ix_(~known, rows)] = _conditional_mean(correlation, known, known_scores)
    return filled


def associations(scores: Floats, y: Floats, weights: Floats) -> Floats:
    """Return the z statistic of each auxiliary's score s against the target y.

    With ``r_i = w_i (y_i - mean)``, it is ``sum_i s_i r_i / sqrt(var(s) sum_i r_i**2)``.
    """
    share = weights / weights.sum()
    weighted_residual = weights * (y - share @ y)
    score_variance = np.maximum(scores**2 @ share - (scores @ share) ** 2, 0)
    null_variance = score_variance * (weighted_residual @ weighted_residual)
    return scores @ weighted_residual / np.sqrt(null_variance + _LEAST_VARIANCE)


@dataclass(frozen=True)
class Index:
    """Each row's index, from all rows and as each fold has it."""

    auxiliaries: Ints  #: those that it is made of
    values: Floats
    fold_values: Floats
    weights: Floats  #: of each auxiliary's normal score
    #: Each auxiliary's z statistic against the target; infinite if too few rows have both to tell.
    association: Floats


def build_index(sample: Sample, auxiliaries: Ints, signs: Floats, folds: Ints) -> Index:
    """Fit the index on all rows, and without each fold, so that no held-out target shapes it.

    An auxiliary that is seldom seen beside the target is taken to run the way of its ``signs``.
    """
    has_target = sample.has_target
    family = sample.family
    uncut = sample.auxiliaries[auxiliaries]
    scores = np.array([normal_scores(values, sample.weights) for values in uncut])
    common_rows = np.count_nonzero(~np.isnan(uncut[:, has_target]), axis=1)
    rarely_joint = common_rows < FEWEST_COMMON_ROWS
    response, latent_sd = family.working_response(sample.target.seen(), sample.offset[has_target])
    weights = sample.weights[has_target]
    association = associations(np.nan_to_num(scores[:, has_target]), response, weights)

    design = np.column_stack([np.ones(len(has_target)), filled_scores(scores, sample.weights).T])
    # Together, the rarely joint auxiliaries are expected to span one latent standard deviation.
    assumed_signs = signs * rarely_joint
    signed_sum = assumed_signs @ design[:, 1:].T
    prior = latent_sd * assumed_signs / (signed_sum.std() or 1)
    fold_weights = training_rows(folds)[:, has_target] * weights
    coef = ridge_regressions(
        design[has_target], response, fold_weights, family.working_family, INDEX_RIDGE, prior
    )
    coef /= latent_sd
    values = coef @ design.T
    values[:, has_target] = family.expected_latent(values[:, has_target], response)
    return Index(
        auxiliaries=auxiliaries,
        values=values[-1],
        fold_values=values[:-1],
        weights=coef[-1, 1:],
        association=np.where(rarely_joint, np.inf, association),
    )
