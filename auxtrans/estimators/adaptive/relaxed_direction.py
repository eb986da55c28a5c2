"""The relaxed direction: the columns that pass a score test, refitted with hardly any penalty."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints, Matrix, squared
from ..forward_selection import ColumnMoments, ForwardRegression

#: A column enters while its squared score statistic is above this times the log of their count.
ENTRY = 1.7
_MOST_STEPS = 25
#: The ridge penalty of the refit, which counts as much as this many rows.
_WEAK_RIDGE = 2.0
#: A column cannot enter if this little of it, or of a standardised column, is left.
_NEGLIGIBLE = 1e-6


def _score_variance(
    x: Matrix, squares: Matrix, moments: ColumnMoments, regression: ForwardRegression
) -> Floats:
    """Estimate the variance of each column's score, given the columns that have entered.

    With r the weighted residuals, the sandwich estimate is ``sum_i r_i**2 (x_i - mean)**2``. A
    rare column's is far from the model's, ``mean(r**2) sum_i (x_i - mean)**2``, so the larger is
    taken. It is scaled to the share of the column that is still unexplained.
    """
    squared_residual = (moments.weights * regression.residual) ** 2
    residual_total = squared_residual.sum(axis=1, keepdims=True)
    sandwich = squared_residual @ squares
    sandwich += moments.means * (moments.means * residual_total - 2 * (squared_residual @ x))
    residual_variance = residual_total / moments.weights.sum(axis=1, keepdims=True)
    return regression.unexplained * np.maximum(
        sandwich / moments.sums_of_squares, residual_variance
    )


def select_forward(
    x: Matrix, responses: Floats, weights: Floats, forced: Ints, check: Callable[[], None]
) -> tuple[Floats, Floats]:
    """Run one selection for each row of ``responses`` and ``weights``, all in step.

    The ``forced`` columns enter first. Returns each selection's coefficients and its intercept.
    """
    count = len(weights)
    columns = x.shape[1]
    moments = ColumnMoments.of(x, weights)
    total = np.maximum(moments.sums_of_squares, 1e-12)
    moments = replace(moments, sums_of_squares=total)
    squares = squared(x)
    regression = ForwardRegression(x, responses, moments, _WEAK_RIDGE)
    threshold = ENTRY * np.log(max(columns, 2))
    each = np.arange(count)
    may_enter = total > _NEGLIGIBLE
    for step in range(min(len(forced) + _MOST_STEPS, columns)):
        check()
        if step < len(forced):
            best = np.full(count, forced[step])
            entering = np.ones(count, bool)
        else:
            variance = _score_variance(x, squares, moments, regression)
            candidates = may_enter & (regression.unexplained > _NEGLIGIBLE * total)
            statistic = np.where(candidates, regression.scores() ** 2 / (variance + 1e-300), 0)
            best = statistic.argmax(axis=1)
            entering = statistic[each, best] > threshold
        if not entering.any():
            break
        regression.enter(best, entering)
        may_enter[each, best] = False
        may_enter[~entering] = False
    return regression.coef, regression.intercepts
