"""Turning each auxiliary to run with the target. Left opposed, it would cancel it in the pool."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Mask
from .scaling import Scaling
from .values import Sample

#: With fewer rows in common than this, the covariates decide.
FEWEST_COMMON_ROWS = 10


def _weighted_deviation(values: Floats, weights: Floats) -> Floats:
    return weights * (values - np.average(values, weights=weights))


def opposed(sample: Sample, scaling: Scaling) -> Mask:
    """Mark the outcomes whose auxiliary is negatively associated with the target."""
    target, flips = sample.signs[0].astype(float), np.zeros(len(sample.signs), bool)
    for auxiliary in np.unique(sample.origin[1:]):
        own = sample.origin == auxiliary
        level, seen = sample.signs[own].sum(axis=0, dtype=float), sample.signs[own][0] != 0
        both = seen & sample.labelled
        if both.sum() >= FEWEST_COMMON_ROWS and np.ptp(target[both]) and np.ptp(level[both]):
            association = _weighted_deviation(target, sample.weights * both) @ level
            association = association if abs(association) > 1e-9 * sample.weights.sum() else 0
        else:
            profiles = [
                (_weighted_deviation(values, sample.weights * rows) @ sample.x / scaling.scale)[
                    scaling.kept
                ]
                for values, rows in ((target, sample.labelled), (level, seen))
            ]
            association = profiles[0] @ profiles[1]
        flips[own] = association < 0
    return flips
