"""Checking that the rows with a target are typical of all rows, as the stand-in assumes."""

from __future__ import annotations

import numpy as np
import scipy

from ..arrays import Floats, Mask, Matrix, is_sparse, squared
from ..estimators import Setup, adaptive

#: Means differ plainly if a test at this level says so, after Bonferroni's correction,
_LEVEL = 0.005
#: and they differ by this many standard deviations.
_PLAIN = 0.15
#: A difference must not rest on this many rows with a rare value, which can be there by chance.
_RARE_ROWS = 2
#: A difference below this share of the mean is rounding error.
_ROUNDING = 1e-9


def _sd_and_reach(x: Matrix, mean: Floats) -> tuple[Floats, Floats]:
    """Return each column's standard deviation, and its largest distance from the mean.

    A sparse column's distance is from 0, so that it need not be filled in.
    """
    if is_sparse(x):
        variance = np.maximum(squared(x).mean(axis=0) - mean**2, 0)
        return np.sqrt(variance), abs(x).max(axis=0).toarray()
    return x.std(axis=0), np.abs(x - mean).max(axis=0)


def _plainly_differ(x: Matrix, has_target: Mask) -> Mask:
    """Mark the columns whose mean is not the same in the rows with a target as in the rest."""
    n_target = np.count_nonzero(has_target)
    n_source = len(has_target) - n_target
    if not n_target or not n_source:
        return np.zeros(x.shape[1], bool)
    contrast = np.where(has_target, 1 / n_target, -1 / n_source)
    difference = np.abs(contrast @ x)

    mean = np.asarray(x.mean(axis=0))
    sd, reach = _sd_and_reach(x, mean)
    critical_z = scipy.special.ndtri(1 - _LEVEL / 2 / x.shape[1])
    significant = critical_z * np.sqrt(1 / n_target + 1 / n_source)  # in standard deviations
    from_rare_values = _RARE_ROWS * reach / min(n_target, n_source)
    threshold = max(significant, _PLAIN) * sd + from_rare_values + _ROUNDING * np.abs(mean)
    return difference > threshold


def _auxiliary_differs(values: Floats, has_target: Mask) -> bool:
    """Compare an auxiliary's normal scores, on the rows that have it."""
    seen = ~np.isnan(values)
    scores = adaptive.normal_scores(values[seen], np.ones(seen.sum()))
    return _plainly_differ(scores[:, None], has_target[seen])[0]


def differences(setup: Setup) -> tuple[Mask, Mask]:
    """Mark the covariates, and the auxiliaries, in which the rows with a target are not typical."""
    sample = setup.sample
    auxiliaries = [_auxiliary_differs(values, sample.has_target) for values in sample.auxiliaries]
    return _plainly_differ(sample.x, sample.has_target), np.array(auxiliaries, bool)
