"""Trimming a registry to the patients who could well have had either treatment."""

from __future__ import annotations

import numpy as np
from scipy.special import logit

from ..arrays import Floats, Mask
from ..errors import DataError
from .patients import FEWEST_IN_ARM

#: Registry rows are trimmed if their odds of treatment are this many times those of the whole
#: registry, or as many times less. With half treated, that keeps propensities from 5% to 95%.
_LARGEST_ODDS_RATIO = 19


def trim(treated: Floats, log_odds: Floats) -> Mask:
    """Mark the rows to keep, given each one's estimated log odds of treatment."""
    log_odds_ratio = log_odds - logit(treated.mean())
    overlapping: Mask = np.abs(log_odds_ratio) <= np.log(_LARGEST_ODDS_RATIO)
    _check_overlap(treated, overlapping)
    return overlapping


def _check_overlap(treated: Floats, overlapping: Mask) -> None:
    """Refuse a registry that trimming leaves with too small an arm, and say which is to blame."""
    for in_arm in (treated, 1 - treated):
        arm_size = in_arm.sum()
        remaining = in_arm @ overlapping
        if remaining >= FEWEST_IN_ARM:
            continue
        if remaining > arm_size / 2:
            raise DataError(
                f"One arm of observational has too few patients: {arm_size:.0f}, of whom "
                f"{remaining:.0f} are like patients in the other arm, and each arm needs "
                f"{FEWEST_IN_ARM}. Find more, or use the trial alone."
            )
        raise DataError(
            "In observational the covariates all but decide the treatment, so its arms cannot be "
            "compared. Leave out any covariate that records the treatment, or use the trial alone."
        )
