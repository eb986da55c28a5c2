"""What follows from acting on a threshold: who is flagged, and the net benefit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..arrays import Floats, Mask
from ..errors import OptionError
from .heldout import Heldout
from .measures import combine


def read_thresholds(thresholds: Any) -> pd.Index:
    """Check some risks."""
    try:
        values = np.atleast_1d(np.asarray(thresholds, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not ((values >= 0) & (values <= 1)).all():
        raise OptionError(
            f"thresholds must be risks from 0 to 1, such as [0.1, 0.2]; got {thresholds!r}."
        )
    return pd.Index(values, name="threshold")


def above_threshold(risk: Floats, threshold: float) -> Mask:
    """Mark the patients who are flagged. At 0 all are, even if a risk has been rounded to 0."""
    return risk >= 0 if threshold == 0 else risk > threshold


def _share(rows: Heldout, counted: Mask, among: Mask) -> tuple[float, float, float]:
    """Give the weighted sums behind a share, and the number of independent rows it is worth."""
    weights = rows.weights * among
    if not weights.any():
        return 0.0, 0.0, 0.0
    share = weights @ counted / weights.sum()
    size = weights.sum() ** 2 / (weights @ weights)
    if rows.groups is not None:
        variance = rows.covariance(weights * (counted - share) / weights.sum()).item()
        clusters = len(np.unique(rows.groups[among]))
        size = min(size, share * (1 - share) / variance if variance > 1e-12 else clusters)
    return float(weights @ counted), float(weights.sum()), size


def _wilson(share: float, size: float, alpha: float) -> Floats:
    z = ndtri(1 - alpha / 2)
    margin = z * np.sqrt(size * share * (1 - share) + z**2 / 4)
    return (size * share + z**2 / 2 + margin * np.array([-1, 1])) / (size + z**2)


def threshold_table(
    repeats: Sequence[Heldout], thresholds: pd.Index, alpha: float | None
) -> pd.DataFrame:
    """Classify at each threshold; with an ``alpha``, add Wilson's limits."""
    table = []
    for threshold in thresholds:
        found: dict[str, list[tuple[float, float, float]]] = {}
        for rows in repeats:
            event = rows.y > 0
            flagged = above_threshold(rows.mean, threshold)
            for name, (counted, among) in {
                "sensitivity": (flagged, event),
                "specificity": (~flagged, ~event),
                "ppv": (event, flagged),
                "npv": (~event, ~flagged),
                "flagged": (flagged, event | ~event),
            }.items():
                found.setdefault(name, []).append(_share(rows, counted, among))
        row = {}
        for name, sums in found.items():
            counted, among, size = np.mean(sums, axis=0)
            row[name] = counted / among if among else np.nan
            if alpha is not None:
                row[f"{name}_lower"], row[f"{name}_upper"] = _wilson(row[name], size, alpha)
        table.append(row)
    return pd.DataFrame(table, thresholds)


def net_benefit_table(
    repeats: Sequence[Heldout], thresholds: pd.Index, alpha: float | None
) -> pd.DataFrame:
    """Count true positives less false ones, weighed by the threshold's odds, for each patient."""
    if thresholds.max() == 1:
        raise OptionError(
            "At a threshold of 1 a needless treatment does infinite harm, so there is no net "
            "benefit. Give thresholds below 1."
        )
    table = []
    for threshold in thresholds:
        of_rule = []
        of_all = []
        for rows in repeats:
            gain = rows.y - (1 - rows.y) * threshold / (1 - threshold)
            mean, influence = rows.average(gain * above_threshold(rows.mean, threshold))
            of_rule.append((mean, rows.covariance(influence).item()))
            of_all.append(rows.average(gain)[0])
        estimate, se = combine(of_rule)
        table.append({"rule": estimate, "treat_all": np.mean(of_all), "treat_none": 0.0})
        if alpha is not None:
            margin = ndtri(1 - alpha / 2) * se
            table[-1].update(lower=estimate - margin, upper=estimate + margin)
    return pd.DataFrame(table, thresholds)
