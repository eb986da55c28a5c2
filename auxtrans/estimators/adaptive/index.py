"""An index of the uncut auxiliaries, in which each has its own sign and scale.

The target is regressed on the auxiliaries' normal scores. A row's index is then its expected
latent value given both. Regressing the index on the covariates borrows from every auxiliary as far
as it tells of the target, and from rows that have no target.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ...arrays import Floats, Ints
from ...solvers import ridge_regressions
from ..cutting import FEWEST_COMMON_ROWS
from ..folds import training_rows
from ..sample import Sample

#: The ridge penalty on each normal score's coefficient, against the summed loss.
INDEX_RIDGE = 3.0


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
    rarely_joint = np.count_nonzero(~np.isnan(uncut[:, has_target]), axis=1) < FEWEST_COMMON_ROWS
    response, latent_sd = family.working_response(sample.target.seen(), sample.offset[has_target])
    weights = sample.weights[has_target]
    association = associations(np.nan_to_num(scores[:, has_target]), response, weights)

    design = np.column_stack([np.ones(len(has_target)), filled_scores(scores, sample.weights).T])
    # Together, the rarely joint auxiliaries are expected to span one latent standard deviation.
    assumed = signs * rarely_joint
    prior = latent_sd * assumed / ((assumed @ design[:, 1:].T).std() or 1)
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
