"""What follows from acting on a threshold: who is flagged, and the net benefit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Mask
from ..errors import OptionError
from .heldout import Estimated, Heldout
from .measures import combine

#: A share's variance below this is 0 but for rounding, and so gives no effective sample size.
_LEAST_VARIANCE = 1e-12
#: The distances between the thresholds that are offered by default.
_ROUND_STEPS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)
#: Those thresholds reach this quantile of the risks, but never pass this risk.
_TOP_QUANTILE = 0.98
_TOP_THRESHOLD = 0.99


def read_thresholds(thresholds: Any) -> pd.Index:
    """Require one risk or several, each from 0 to 1."""
    try:
        values = np.atleast_1d(np.asarray(thresholds, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    are_risks = ((values >= 0) & (values <= 1)).all()
    if values.ndim != 1 or not len(values) or not are_risks:
        raise OptionError(
            f"thresholds must be risks from 0 to 1, such as [0.1, 0.2]; got {thresholds!r}."
        )
    return pd.Index(values, name="threshold")


def usual_thresholds(repeats: Sequence[Heldout], most: int) -> Floats:
    """Return from two to ``most`` round thresholds that span the predicted risks."""
    risks = np.concatenate([rows.mean for rows in repeats])
    top = np.quantile(risks, _TOP_QUANTILE)
    step = next(size for size in _ROUND_STEPS if size * (most + 1) > top)
    count = max(int(min(top, _TOP_THRESHOLD) / step), 2)
    return np.round(step * np.arange(1, count + 1), 3)


def above_threshold(risk: Floats, threshold: float) -> Mask:
    """Mark the patients who are flagged. At 0 all are, even if a risk has been rounded to 0."""
    return risk >= 0 if threshold == 0 else risk > threshold


def _share(rows: Heldout, counted: Mask, among: Mask) -> tuple[float, float, float]:
    """Return a weighted share's numerator, its denominator and its effective sample size."""
    weights = rows.weights * among
    if not weights.any():
        return 0.0, 0.0, 0.0
    numerator = weights @ counted
    denominator = weights.sum()
    effective_size = denominator**2 / (weights @ weights)
    if rows.groups is not None:
        share = numerator / denominator
        variance = rows.covariance(weights * (counted - share) / denominator).item()
        if variance > _LEAST_VARIANCE:
            clustered_size = share * (1 - share) / variance
        else:
            clustered_size = len(np.unique(rows.groups[among]))
        effective_size = min(effective_size, clustered_size)
    return float(numerator), float(denominator), effective_size


def _classify(rows: Heldout, threshold: float) -> dict[str, tuple[float, float, float]]:
    """Return the parts of each share in the table of thresholds, for one repeat."""
    event = rows.y > 0
    flagged = above_threshold(rows.mean, threshold)
    everyone = np.ones(len(event), bool)
    return {
        "sensitivity": _share(rows, flagged, among=event),
        "specificity": _share(rows, ~flagged, among=~event),
        "ppv": _share(rows, event, among=flagged),
        "npv": _share(rows, ~event, among=~flagged),
        "flagged": _share(rows, flagged, among=everyone),
    }


def _wilson_limits(share: float, size: float, z: float) -> Floats:
    """Return (n p + z²/2 ± z √(n p (1 - p) + z²/4)) / (n + z²), for a share p of n rows."""
    margin = z * np.sqrt(size * share * (1 - share) + z**2 / 4)
    return (size * share + z**2 / 2 + margin * np.array([-1, 1])) / (size + z**2)


def threshold_table(
    repeats: Sequence[Heldout], thresholds: pd.Index, alpha: float | None
) -> pd.DataFrame:
    """Classify at each threshold; with an ``alpha``, add Wilson's limits."""
    table = []
    for threshold in thresholds:
        by_repeat = [_classify(rows, threshold) for rows in repeats]
        row = {}
        for name in by_repeat[0]:
            numerator, denominator, size = np.mean([shares[name] for shares in by_repeat], axis=0)
            row[name] = numerator / denominator if denominator else np.nan
            if alpha is not None:
                lower, upper = _wilson_limits(row[name], size, repeats[0].critical_value(alpha))
                row[f"{name}_lower"] = lower
                row[f"{name}_upper"] = upper
        table.append(row)
    return pd.DataFrame(table, thresholds)


def _benefit_if_treated(rows: Heldout, threshold: float) -> Floats:
    return rows.y - (1 - rows.y) * threshold / (1 - threshold)


def net_benefit(rows: Heldout, threshold: float) -> Estimated:
    """Average y - (1 - y) t / (1 - t) over the patients, counting 0 for one who is not treated."""
    treated = above_threshold(rows.mean, threshold)
    return Estimated.of(rows, *rows.average(_benefit_if_treated(rows, threshold) * treated))


def _benefit_row(
    repeats: Sequence[Heldout], threshold: float, alpha: float | None
) -> dict[str, Any]:
    of_rule = [net_benefit(rows, threshold) for rows in repeats]
    estimate, se = combine([(each.value, each.variance) for each in of_rule])
    of_treating_all = [rows.average(_benefit_if_treated(rows, threshold))[0] for rows in repeats]
    row = {"rule": estimate, "treat_all": np.mean(of_treating_all), "treat_none": 0.0}
    if alpha is not None:
        margin = repeats[0].critical_value(alpha) * se
        row["lower"] = estimate - margin
        row["upper"] = estimate + margin
    return row


def require_below_one(thresholds: pd.Index) -> None:
    """Refuse the one threshold that has no net benefit."""
    if thresholds.max() == 1:
        raise OptionError(
            "At a threshold of 1 a needless treatment does infinite harm, so there is no net "
            "benefit. Give thresholds below 1."
        )


def net_benefit_table(
    repeats: Sequence[Heldout], thresholds: pd.Index, alpha: float | None
) -> pd.DataFrame:
    """Count true positives less false ones, weighed by the threshold's odds, for each patient."""
    require_below_one(thresholds)
    table = [_benefit_row(repeats, threshold, alpha) for threshold in thresholds]
    return pd.DataFrame(table, thresholds)
