"""The losses that have a compiled form, with their derivatives.

A family names one of ``COMPILED_LOSSES`` as its ``kernel``. A code with no branch gives NaN, and
never another loss's numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import OptionError
from ...families import LARGEST_LOG_MEAN, LEAST_CURVATURE
from .compiling import helper, never_inline
from .objective import Objective

LOGISTIC_CODE, SQUARED_HINGE_CODE, SQUARED_ERROR_CODE, POISSON_CODE = range(4)
#: These have their branches in ``baselines.py``.
COX_CODE, PROPORTIONAL_ODDS_CODE = range(4, 6)
#: Keeps the Hessian invertible beyond the margin, where the squared hinge is flat.
_FLAT_CURVATURE = 1e-6
#: Beyond this, the likelier class has a probability that rounds to 1.
_LARGEST_LOGIT = 40.0


class CompiledLoss(NamedTuple):
    """A loss's branch in the kernels, and how they are given its outcomes."""

    code: int
    signed: bool  #: an outcome of 1 or 0 is stored as the mark +1 or -1, with no values beside it


COMPILED_LOSSES = {
    "logistic": CompiledLoss(LOGISTIC_CODE, signed=True),
    "squared_hinge": CompiledLoss(SQUARED_HINGE_CODE, signed=True),
    "squared_error": CompiledLoss(SQUARED_ERROR_CODE, signed=False),
    "poisson": CompiledLoss(POISSON_CODE, signed=False),
    "cox": CompiledLoss(COX_CODE, signed=False),
    "proportional_odds": CompiledLoss(PROPORTIONAL_ODDS_CODE, signed=False),
}


def compiled_loss(kernel: str | None) -> CompiledLoss:
    """Look up the branch that a family names."""
    if kernel not in COMPILED_LOSSES:
        raise OptionError(f"The path solver has no loss {kernel!r}. Use solver='cvxpy'.")
    return COMPILED_LOSSES[kernel]


@helper
def exp_minus_abs(a: float) -> float:
    """Return ``exp(-|a|)`` as ``exp(t)**64``, by a Taylor series; libm's exp does not vectorise."""
    t = -min(abs(a), _LARGEST_LOGIT) / 64.0
    e = 1 / 40320 + t * (1 / 362880 + t * (1 / 3628800))
    e = 1 / 24 + t * (1 / 120 + t * (1 / 720 + t * (1 / 5040 + t * e)))
    e = 1.0 + t * (1.0 + t * (1 / 2 + t * (1 / 6 + t * e)))
    e *= e
    e *= e
    e *= e
    e *= e
    e *= e
    return e * e


@helper
def derivatives(
    gradient: Floats,
    curvature: Floats,
    objective: Objective,
    j: int,
    score: Floats,
    weights: Floats,
) -> None:
    """Write outcome j's weighted first and second derivatives with respect to each row's score."""
    never_inline()
    marks = objective.marks[j]
    if objective.loss == LOGISTIC_CODE:
        for i in range(len(score)):
            sign = np.float64(marks[i])
            odds = exp_minus_abs(score[i])  # of the less likely class
            likelier = 1.0 / (1.0 + odds)
            rarer = odds * likelier
            gradient[i] = -weights[i] * sign * (rarer if sign * score[i] > 0.0 else likelier)
            curvature[i] = weights[i] * sign * sign * (rarer * likelier + LEAST_CURVATURE)
    elif objective.loss == SQUARED_ERROR_CODE:
        for i in range(len(score)):
            curvature[i] = weights[i] * marks[i]
            gradient[i] = curvature[i] * (score[i] - objective.values[j, i])
    elif objective.loss == POISSON_CODE:
        for i in range(len(score)):
            mean = math.exp(min(score[i], LARGEST_LOG_MEAN))
            gradient[i] = weights[i] * marks[i] * (mean - objective.values[j, i])
            curvature[i] = weights[i] * marks[i] * (mean + LEAST_CURVATURE)
    elif objective.loss == SQUARED_HINGE_CODE:
        for i in range(len(score)):
            sign = np.float64(marks[i])
            shortfall = max(1.0 - sign * score[i], 0.0)
            gradient[i] = -2.0 * weights[i] * sign * shortfall
            curvature[i] = weights[i] * sign * sign * (2.0 if shortfall > 0.0 else _FLAT_CURVATURE)
    else:
        for i in range(len(score)):
            gradient[i] = np.nan
            curvature[i] = np.nan


@helper
def loss_value(objective: Objective, j: int, i: int, score: float) -> float:
    """Evaluate outcome j's loss in row i; 0 if it is not observed."""
    if objective.marks[j, i] == 0:
        return 0.0
    margin = objective.marks[j, i] * score
    if objective.loss == LOGISTIC_CODE:
        return math.log(1.0 + exp_minus_abs(margin)) + max(-margin, 0.0)
    if objective.loss == SQUARED_ERROR_CODE:
        error = score - objective.values[j, i]
        return 0.5 * error * error
    if objective.loss == POISSON_CODE:
        return math.exp(min(score, LARGEST_LOG_MEAN)) - objective.values[j, i] * score
    if objective.loss == SQUARED_HINGE_CODE:
        return max(1.0 - margin, 0.0) ** 2
    return np.nan
