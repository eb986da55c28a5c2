"""When a validation's figures mean less than they seem to."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..critical_values import are_few_groups
from .heldout import Heldout
from .heterogeneity import SMALL_CLUSTER, Clusters
from .measures import MEASURES

#: With fewer patients than this in a class, intervals are called rough.
FEW_IN_CLASS = 20
#: With fewer clusters than this, I² and the intervals are called rough.
ENOUGH_CLUSTERS = 5
#: A rule is weak if over this share of its score's variance is noise.
_MOSTLY_NOISE = 0.5


def slope_cautions(measures: pd.DataFrame, repeats: Sequence[Heldout]) -> list[str]:
    """Say why a calibration slope is undefined, or why a cross-validated one is too low."""
    if "calibration_slope" not in measures.index:
        return []
    slope = measures.loc["calibration_slope"]
    first = repeats[0]
    pools_patients = "i2" not in measures.columns
    has_intercepts = first.folds is not None and first.horizon is None
    if pools_patients and has_intercepts and are_few_groups(first.groups):
        return [
            "Each fold is a few groups, and its intercept runs against their own outcomes. That "
            "biases a calibration slope down, even below 0, or leaves it undefined. Holding out "
            "each group with leave_out= gives the slope within them."
        ]
    if np.isnan(slope["estimate"]):
        return [
            "The calibration slope is undefined: the scores hardly vary, or they separate the "
            "outcomes."
        ]
    is_noisy = np.mean([rows.instability for rows in repeats]) > _MOSTLY_NOISE
    if first.folds is not None and (is_noisy or slope["lower"] < 0):
        return [
            "The rule may be weak. Cross-validation then biases the calibration slope down, even "
            "below 0, so it does not show that the predictions are too extreme."
        ]
    return []


def cautions_on_pooling(pooled: pd.DataFrame, clusters: Clusters) -> list[str]:
    """Say if the ``clusters`` are few or small, and name the measures that left some out."""
    cautions = []
    if len(clusters) < ENOUGH_CLUSTERS:
        cautions.append("With so few clusters, I² and the intervals are rough.")
    elif np.median([len(rows.y) for rows, *_ in clusters.values()]) < SMALL_CLUSTER:
        cautions.append("Most clusters are small, so I² and the pooled figures are rough.")
    partial = [MEASURES[name].name for name in pooled.index[pooled["clusters"] < len(clusters)]]
    if partial:
        cautions.append(
            "Clusters with few patients or events, or with one score for all, were left out of "
            f"some measures ({', '.join(partial)}). That can bias them."
        )
    return cautions
