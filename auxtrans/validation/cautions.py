"""When a validation's figures mean less than they seem to."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .heldout import Heldout
from .measures import MEASURES

#: With fewer patients than this in a class, intervals are called rough.
FEW_IN_CLASS = 20
#: A rule is weak if over this share of its score's variance is noise.
_MOSTLY_NOISE = 0.5


def slope_cautions(measures: pd.DataFrame, repeats: Sequence[Heldout]) -> list[str]:
    """Say why a calibration slope is undefined, or why a cross-validated one is too low."""
    if "calibration_slope" not in measures.index:
        return []
    slope = measures.loc["calibration_slope"]
    if np.isnan(slope["estimate"]):
        return [
            "The calibration slope is undefined: the scores hardly vary, or they separate the "
            "outcomes."
        ]
    is_noisy = np.mean([rows.instability for rows in repeats]) > _MOSTLY_NOISE
    if repeats[0].folds is not None and (is_noisy or slope["lower"] < 0):
        return [
            "The rule may be weak. Cross-validation then biases the calibration slope down, even "
            "below 0, so it does not show that the predictions are too extreme."
        ]
    return []


def cautions_on_pooling(pooled: pd.DataFrame, clusters: int) -> list[str]:
    """Name the measures whose random effects left out some of the ``clusters``."""
    partial = [MEASURES[name].name for name in pooled.index[pooled["clusters"] < clusters]]
    if not partial:
        return []
    return [
        f"Some clusters are too small to have every measure, and were left out of these: "
        f"{', '.join(partial)}. That can bias them, since the clusters with more events remain."
    ]
