"""Finding the auxiliaries that run against the target, which they would cancel in the pool."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Mask
from .cutting import TARGET, PooledOutcomes
from .sample import Sample
from .standardising import Scaling

#: With fewer rows in common than this, the covariates decide which way an auxiliary runs.
FEWEST_COMMON_ROWS = 10
#: A covariance below this, in squared units of the score, is rounding error and has no sign.
_NEGLIGIBLE = 1e-9


def _weighted_deviation(values: Floats, weights: Floats) -> Floats:
    return weights * (values - np.average(values, weights=weights))


def _cross_product(target: Floats, auxiliary: Floats, rows: Mask, weights: Floats) -> float:
    """Return ``sum_i w_i (target_i - mean) (auxiliary_i - mean)`` over some rows."""
    # Both are centred, or rounding would decide the sign for outcomes far from 0.
    deviation = _weighted_deviation(target, weights * rows)
    return float(deviation @ (auxiliary - auxiliary[rows].mean()))


def _covariate_profile(values: Floats, rows: Mask, sample: Sample, scaling: Scaling) -> Floats:
    """Return ``sum_i w_i (value_i - mean) x_i`` over some rows, for each standardised column x."""
    products = _weighted_deviation(values, sample.weights * rows) @ sample.x
    return (products / scaling.scale)[scaling.kept]


def opposed(pooled: PooledOutcomes, sample: Sample, scaling: Scaling) -> Mask:
    """Mark the pooled outcomes whose auxiliary has a negative covariance with the target.

    If the rows that have both cannot tell, an auxiliary is opposed when its covariances with the
    covariates point away from the target's.
    """
    target = np.nan_to_num(pooled.level(TARGET))
    unit = pooled.outcomes.family.score_scale(pooled.outcomes.seen())
    negligible = _NEGLIGIBLE * sample.weights.sum() * unit**2
    flipped = np.zeros(len(pooled.origin), bool)
    for origin in np.unique(pooled.origin[pooled.origin != TARGET]):
        level = pooled.level(origin)
        seen = ~np.isnan(level)
        auxiliary = np.nan_to_num(level)
        both = seen & sample.has_target
        if both.sum() >= FEWEST_COMMON_ROWS and np.ptp(target[both]) and np.ptp(auxiliary[both]):
            is_opposed = _cross_product(target, auxiliary, both, sample.weights) < -negligible
        else:
            target_profile = _covariate_profile(target, sample.has_target, sample, scaling)
            auxiliary_profile = _covariate_profile(auxiliary, seen, sample, scaling)
            is_opposed = target_profile @ auxiliary_profile < 0
        flipped[pooled.origin == origin] = is_opposed
    return flipped
