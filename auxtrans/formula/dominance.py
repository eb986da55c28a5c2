"""How many rows a mean, a standard deviation or a quantile really rests on.

If one of n values dwarfs the others, it is close to ``mean + sd * sqrt(n)``.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Floats

#: With this share of the sum of squares, a value can be worked out to within about a tenth.
DOMINANT_SHARE = 0.8
#: Skewed laboratory values often reach that share, so the values must also be outliers. They are
#: if they lie this many times as far from the median as any other,
_OUTLIER_RATIO = 10
#: or this many standard deviations out on a log scale, where such data are nearly normal.
_OUTLIER_LOG_Z = 6
#: That standard deviation is too unsteady with fewer values than this.
_FEWEST_LOGS = 10
#: No more outliers are looked for than this, which is above any usual limit on small counts.
_MOST_OUTLIERS = 20

_MOMENTS = ("mean", "average", "std", "var", "sum")
_QUANTILES = ("quantile", "percentile")


def _are_outliers(ordered: Floats, distance: Floats, count: int) -> bool:
    """Tell whether the first ``count`` values, by falling ``distance``, stand apart."""
    if distance[count - 1] > _OUTLIER_RATIO * distance[count]:
        return True
    others = ordered[count:]
    if ordered.min() < 0 or np.count_nonzero(others) < _FEWEST_LOGS:
        return False
    logs = np.log(others[others > 0])
    with np.errstate(divide="ignore"):  # a 0 among positive values is infinitely far out
        log_distance = np.abs(np.log(ordered[:count]) - logs.mean())
    return bool(log_distance.min() > _OUTLIER_LOG_Z * logs.std())


def rows_behind_moments(values: Floats) -> int:
    """Count the outliers that make up most of the variance, or else the rows that vary."""
    values = values[np.isfinite(values)]
    if not len(values) or values.min() == values.max():
        return len(values)
    distance = np.abs(values - np.median(values))
    order = np.argsort(-distance)
    ordered = values[order]
    distance = distance[order] / distance.max()  # so that huge units do not overflow

    squares = np.cumsum(distance**2)
    most = min(_MOST_OUTLIERS, len(values) // 4)
    dominant_counts = 1 + np.flatnonzero(squares[:most] > DOMINANT_SHARE * squares[-1])
    for count in dominant_counts.tolist():
        if _are_outliers(ordered, distance, count):
            return count
    unusual = int(np.count_nonzero(distance))
    # The middle one of several different values is not a usual value.
    return len(values) if unusual == len(values) - 1 else unusual


def _numeric_columns(operand: Any) -> list[Floats]:
    """Split an operand into its columns; there are none if it holds dates or labels."""
    if isinstance(operand, dict):
        return [column for each in operand.values() for column in _numeric_columns(each)]
    values = np.asarray(operand)
    if values.dtype.kind not in "biuf" or not values.ndim or not values.size:
        return []
    return list(values.astype(float).reshape(len(values), -1).T)


def _rows_from_the_end(values: Floats, quantiles: Floats) -> int:
    """Count the rows from the outermost of some quantiles to the nearer end."""
    above = np.count_nonzero(values >= quantiles.max())
    below = np.count_nonzero(values <= quantiles.min())
    return int(min(above, below))


def rows_behind_summary(statistic: str, operand: Any, value: Any = None) -> list[int]:
    """Count the rows behind a ``statistic`` such as "mean", for each column of its ``operand``."""
    statistic = statistic.removeprefix("nan")
    if statistic in _MOMENTS:
        return [rows_behind_moments(column) for column in _numeric_columns(operand)]
    if statistic in _QUANTILES:
        columns = _numeric_columns(operand)
        return [_rows_from_the_end(column, np.asarray(value, float)) for column in columns]
    if statistic == "median":
        return [int(np.isfinite(column).sum()) for column in _numeric_columns(operand)]
    return []
