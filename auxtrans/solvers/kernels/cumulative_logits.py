"""The proportional-odds loss, as ``families/cumulative_logits.py`` states it.

A fold's cuts stay from one call to the next, less the mean score, so Newton's method starts near.
"""

import math

from ...arrays import Floats, Ints
from ...families import (
    CUT_TOLERANCE,
    LEAST_CURVATURE,
    LONGEST_CUT_STEP,
    MOST_CLOSED,
    MOST_CUT_STEPS,
)
from .breslow import OBSERVED
from .compiling import helper, never_inline
from .losses import exp_minus_abs
from .primitives import clear

#: What ``by_row`` holds after ``OBSERVED``: the curvatures in a row's two cuts, and its weight.
OWN, ABOVE, WEIGHT = range(OBSERVED + 1, OBSERVED + 4)
#: What ``by_slot`` holds for each cut, with the infinite ones at the ends. The first two are given.
#: A fold that lacks some levels has fewer cuts, and the rest of its slots have a ``TOTAL`` of 0.
CUT, TOTAL, PIVOT, COUPLING, WORK = range(5)


@helper
def _expit(a: float) -> float:
    odds = exp_minus_abs(a)
    return (1.0 if a > 0.0 else odds) / (1.0 + odds)


@helper
def _level_count(by_slot: Floats) -> int:
    count = 0
    while by_slot[TOTAL, count] > 0.0:
        count += 1
    return count


@helper
def _solve(by_slot: Floats) -> None:
    """Divide ``WORK`` by the cuts' tridiagonal Hessian, from its ``PIVOT`` and ``COUPLING``."""
    never_inline()
    work = by_slot[WORK]
    last = _level_count(by_slot)
    work[0] = 0.0
    work[last] = 0.0
    for k in range(1, last):
        work[k] = (work[k] + by_slot[COUPLING, k - 1] * work[k - 1]) / by_slot[PIVOT, k]
    for k in range(last - 1, 0, -1):
        work[k] += by_slot[COUPLING, k] * work[k + 1] / by_slot[PIVOT, k]


@helper
def _cut_derivatives(
    gradient: Floats, score: Floats, centre: float, levels: Ints, by_row: Floats, by_slot: Floats
) -> None:
    """Write the rows' derivatives, the cuts' gradient in ``WORK``, and their Hessian's factors."""
    cuts = by_slot[CUT][: _level_count(by_slot) + 1]
    work = by_slot[WORK]
    pivot = by_slot[PIVOT]
    coupling = by_slot[COUPLING]
    clear(work)
    clear(pivot)
    for i in range(len(score)):
        k = levels[i]
        weight = by_row[WEIGHT, i]
        below = _expit(centre - score[i] - cuts[k])
        above = _expit(score[i] - centre + cuts[k + 1])
        gradient[i] = weight * (above - below)
        by_row[OWN, i] = weight * below * (1.0 - below)
        by_row[ABOVE, i] = weight * above * (1.0 - above)
        work[k] -= weight * below
        work[k + 1] += weight * above
        pivot[k] += by_row[OWN, i]
        pivot[k + 1] += by_row[ABOVE, i]
    for k in range(len(cuts) - 1):
        closeness = 1.0 / math.expm1(min(cuts[k] - cuts[k + 1], 700.0))
        work[k] -= by_slot[TOTAL, k] * closeness
        work[k + 1] += by_slot[TOTAL, k] * closeness
        coupling[k] = by_slot[TOTAL, k] * closeness * (1.0 + closeness)
    pivot[0] = math.inf
    for k in range(1, len(cuts) - 1):
        pivot[k] += coupling[k - 1] + coupling[k] + LEAST_CURVATURE
        pivot[k] -= coupling[k - 1] * coupling[k - 1] / pivot[k - 1]


@helper
def cumulative_logit_derivatives(
    gradient: Floats,
    curvature: Floats,
    score: Floats,
    weights: Floats,
    levels: Ints,
    by_row: Floats,
    by_slot: Floats,
) -> None:
    """Fit the cuts, and write each row's weighted derivatives at them."""
    cuts = by_slot[CUT][: _level_count(by_slot) + 1]
    step = by_slot[WORK]
    total = 0.0
    centre = 0.0
    for i in range(len(score)):
        by_row[WEIGHT, i] = weights[i] * by_row[OBSERVED, i]
        total += by_row[WEIGHT, i]
        centre += by_row[WEIGHT, i] * score[i]
    for _ in range(MOST_CUT_STEPS):
        _cut_derivatives(gradient, score, centre / total, levels, by_row, by_slot)
        _solve(by_slot)
        largest = 0.0
        excess = 1.0
        for k in range(1, len(cuts) - 1):
            closed = (step[k] - step[k + 1]) / (cuts[k] - cuts[k + 1])
            largest = max(largest, abs(step[k]))
            excess = max(excess, abs(step[k]) / LONGEST_CUT_STEP, closed / MOST_CLOSED)
        if not largest >= CUT_TOLERANCE:  # or NaN
            break
        for k in range(1, len(cuts) - 1):
            cuts[k] -= step[k] / excess
    for i in range(len(score)):
        curvature[i] = by_row[OWN, i] + by_row[ABOVE, i] + by_row[WEIGHT, i] * LEAST_CURVATURE


@helper
def cumulative_logit_explained(
    column: Floats, levels: Ints, by_row: Floats, by_slot: Floats
) -> None:
    """Replace a column by ``C inverse(T) C' column``."""
    work = by_slot[WORK]
    clear(work)
    for i in range(len(column)):
        work[levels[i]] += by_row[OWN, i] * column[i]
        work[levels[i] + 1] += by_row[ABOVE, i] * column[i]
    _solve(by_slot)
    for i in range(len(column)):
        column[i] = by_row[OWN, i] * work[levels[i]] + by_row[ABOVE, i] * work[levels[i] + 1]
