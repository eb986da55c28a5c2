"""Logistic outcomes that differ only by an intercept, which share one exponential for each row."""

import math

import numpy as np

from ...arrays import Floats
from .compiling import helper, never_inline
from .primitives import Terms, clear, decay

#: With a larger intercept, the limit that ``decay`` puts on a score would show.
_LARGEST_INTERCEPT = 12.0
_FACTORS_PER_LOG = 12  # each is below exp(52), so their product is finite


@helper
def shares_odds(terms: Terms, free: Floats) -> bool:
    """Tell whether the routines here apply."""
    for f in range(terms.common, len(free)):
        if not abs(free[f]) <= _LARGEST_INTERCEPT:
            return False
    return terms.intercepts_only


@helper
def row_odds(odds: Floats, eta: Floats) -> None:
    """Set ``odds`` to ``exp(eta)``."""
    never_inline()
    for i in range(len(eta)):
        small = decay(eta[i])
        odds[i] = 1.0 / small if eta[i] > 0.0 else small


@helper
def odds_slopes(
    residual: Floats, free_slope: Floats, terms: Terms, weights: Floats, odds: Floats, free: Floats
) -> None:
    """Differentiate with respect to each row's score, and to each intercept."""
    never_inline()
    clear(residual)
    for j in range(len(terms.marks)):
        marks = terms.marks[j]
        factor = math.exp(free[terms.common + j])
        total = 0.0
        for i in range(len(odds)):
            sign = np.float64(marks[i])
            event = odds[i] * factor
            slope = weights[i] * (-sign if sign > 0.0 else -sign * event) / (1.0 + event)
            residual[i] += slope
            total += slope
        free_slope[terms.common + j] = total


@helper
def odds_curve(
    curve: Floats, terms: Terms, j: int, weights: Floats, odds: Floats, free: Floats
) -> None:
    """Write one outcome's second derivatives."""
    never_inline()
    marks = terms.marks[j]
    factor = math.exp(free[terms.common + j])
    for i in range(len(odds)):
        sign = np.float64(marks[i])
        event = odds[i] * factor
        curve[i] = weights[i] * sign * sign * (event / ((1.0 + event) * (1.0 + event)) + 1e-12)


@helper
def odds_heldout(
    heldout: Floats,
    terms: Terms,
    weights: Floats,
    eta: Floats,
    odds: Floats,
    free: Floats,
    factors: Floats,
) -> None:
    """Write the loss and the first score of the rows that have no weight."""
    outcomes = len(terms.marks)
    for j in range(outcomes):
        factors[j] = math.exp(free[terms.common + j])
    for i in range(len(eta)):
        if weights[i] == 0.0:
            loss = 0.0
            for start in range(0, outcomes, _FACTORS_PER_LOG):
                above = below = 1.0
                for j in range(start, min(start + _FACTORS_PER_LOG, outcomes)):
                    mark = terms.marks[j, i]
                    event = odds[i] * factors[j]
                    above *= 1.0 + event * (mark != 0)
                    below *= event * (mark > 0) + (mark <= 0)
                loss += math.log(above / below)
            heldout[0, i] = loss
            heldout[1, i] = eta[i] + free[terms.common]
