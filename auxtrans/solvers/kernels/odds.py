"""Logistic outcomes that differ only by an intercept, which share one exponential for each row.

Outcome j's odds are ``exp(eta) * exp(intercept[j])``, and its probability is ``odds / (1 + odds)``.
"""

import math

import numpy as np

from ...arrays import Floats
from ...families import LEAST_CURVATURE
from .compiling import helper, never_inline
from .losses import exp_minus_abs
from .objective import Objective
from .primitives import clear

#: With a larger intercept, the limit that ``exp_minus_abs`` puts on a score would show.
_LARGEST_INTERCEPT = 12.0
#: Outcomes that share one logarithm. Each factor is below exp(52), so their product is finite.
_FACTORS_PER_LOG = 12


@helper
def shares_odds(objective: Objective, unpenalised: Floats) -> bool:
    """Tell whether the routines here apply."""
    for f in range(objective.n_common, len(unpenalised)):
        if not abs(unpenalised[f]) <= _LARGEST_INTERCEPT:
            return False
    return objective.intercepts_only


@helper
def row_odds(shared_odds: Floats, eta: Floats) -> None:
    """Set ``shared_odds`` to ``exp(eta)``."""
    never_inline()
    for i in range(len(eta)):
        small = exp_minus_abs(eta[i])
        shared_odds[i] = 1.0 / small if eta[i] > 0.0 else small


@helper
def odds_gradients(
    residual: Floats,
    unpenalised_gradient: Floats,
    objective: Objective,
    weights: Floats,
    shared_odds: Floats,
    unpenalised: Floats,
) -> None:
    """Sum ``weight * (probability - y)`` for each row's residual, and each intercept's gradient."""
    never_inline()
    clear(residual)
    for j in range(len(objective.marks)):
        marks = objective.marks[j]
        intercept_odds = math.exp(unpenalised[objective.n_common + j])
        total = 0.0
        for i in range(len(shared_odds)):
            sign = np.float64(marks[i])
            odds = shared_odds[i] * intercept_odds
            gradient = weights[i] * (-sign if sign > 0.0 else -sign * odds) / (1.0 + odds)
            residual[i] += gradient
            total += gradient
        unpenalised_gradient[objective.n_common + j] = total


@helper
def odds_curvature(
    curvature: Floats,
    objective: Objective,
    j: int,
    weights: Floats,
    shared_odds: Floats,
    unpenalised: Floats,
) -> None:
    """Write outcome j's curvature, ``weight * odds / (1 + odds)**2`` where it is observed."""
    never_inline()
    marks = objective.marks[j]
    intercept_odds = math.exp(unpenalised[objective.n_common + j])
    for i in range(len(shared_odds)):
        sign = np.float64(marks[i])
        odds = shared_odds[i] * intercept_odds
        variance = odds / ((1.0 + odds) * (1.0 + odds))
        curvature[i] = weights[i] * sign * sign * (variance + LEAST_CURVATURE)


@helper
def odds_heldout(
    losses: Floats,
    scores: Floats,
    objective: Objective,
    weights: Floats,
    eta: Floats,
    shared_odds: Floats,
    unpenalised: Floats,
    intercept_odds: Floats,
) -> None:
    """Write ``log(prod_j (1 + odds) / odds**y)`` and the first score, for rows with no weight."""
    outcomes = len(objective.marks)
    for j in range(outcomes):
        intercept_odds[j] = math.exp(unpenalised[objective.n_common + j])
    for i in range(len(eta)):
        if weights[i] == 0.0:
            loss = 0.0
            for start in range(0, outcomes, _FACTORS_PER_LOG):
                numerator = 1.0
                denominator = 1.0
                for j in range(start, min(start + _FACTORS_PER_LOG, outcomes)):
                    mark = objective.marks[j, i]
                    odds = shared_odds[i] * intercept_odds[j]
                    # Indicators spare a branch on the outcome, which cannot be predicted.
                    numerator *= 1.0 + odds * (mark != 0)
                    denominator *= odds * (mark > 0) + (mark <= 0)
                loss += math.log(numerator / denominator)
            losses[i] = loss
            scores[i] = eta[i] + unpenalised[objective.n_common]
