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
from .primitives import Terms, decay

LOGISTIC_CODE, SQUARED_HINGE_CODE, SQUARED_ERROR_CODE, POISSON_CODE = range(4)
#: Keeps the Hessian invertible beyond the margin, where the squared hinge is flat.
_FLAT_CURVATURE = 1e-6


class CompiledLoss(NamedTuple):
    """A loss's branch in the kernels, and how they are given its outcomes."""

    code: int
    signed: bool  #: an outcome of 1 or 0 is stored as the mark +1 or -1, with no values beside it


COMPILED_LOSSES = {
    "logistic": CompiledLoss(LOGISTIC_CODE, signed=True),
    "squared_hinge": CompiledLoss(SQUARED_HINGE_CODE, signed=True),
    "squared_error": CompiledLoss(SQUARED_ERROR_CODE, signed=False),
    "poisson": CompiledLoss(POISSON_CODE, signed=False),
}


def compiled_loss(kernel: str | None) -> CompiledLoss:
    """Look up the branch that a family names."""
    if kernel not in COMPILED_LOSSES:
        raise OptionError(f"The path solver has no loss {kernel!r}. Use solver='cvxpy'.")
    return COMPILED_LOSSES[kernel]


@helper
def derivatives(
    gradient: Floats, curvature: Floats, terms: Terms, j: int, score: Floats, weights: Floats
) -> None:
    """Write outcome j's weighted first and second derivatives with respect to each row's score."""
    never_inline()
    marks = terms.marks[j]
    if terms.loss == LOGISTIC_CODE:
        for i in range(len(score)):
            sign = np.float64(marks[i])
            odds = decay(score[i])  # of the less likely class
            likelier = 1.0 / (1.0 + odds)
            rarer = odds * likelier
            gradient[i] = -weights[i] * sign * (rarer if sign * score[i] > 0.0 else likelier)
            curvature[i] = weights[i] * sign * sign * (rarer * likelier + LEAST_CURVATURE)
    elif terms.loss == SQUARED_ERROR_CODE:
        for i in range(len(score)):
            curvature[i] = weights[i] * marks[i]
            gradient[i] = curvature[i] * (score[i] - terms.values[j, i])
    elif terms.loss == POISSON_CODE:
        for i in range(len(score)):
            mean = math.exp(min(score[i], LARGEST_LOG_MEAN))
            gradient[i] = weights[i] * marks[i] * (mean - terms.values[j, i])
            curvature[i] = weights[i] * marks[i] * (mean + LEAST_CURVATURE)
    elif terms.loss == SQUARED_HINGE_CODE:
        for i in range(len(score)):
            sign = np.float64(marks[i])
            shortfall = max(1.0 - sign * score[i], 0.0)
            gradient[i] = -2.0 * weights[i] * sign * shortfall
            curvature[i] = weights[i] * sign * sign * (2.0 if shortfall > 0.0 else _FLAT_CURVATURE)
    else:
        for i in range(len(score)):
            gradient[i] = curvature[i] = np.nan


@helper
def loss_value(terms: Terms, j: int, i: int, score: float) -> float:
    """Evaluate outcome j's loss in row i; 0 if it is not observed."""
    if terms.marks[j, i] == 0:
        return 0.0
    margin = terms.marks[j, i] * score
    if terms.loss == LOGISTIC_CODE:
        return math.log(1.0 + decay(margin)) + max(-margin, 0.0)
    if terms.loss == SQUARED_ERROR_CODE:
        return 0.5 * (score - terms.values[j, i]) * (score - terms.values[j, i])
    if terms.loss == POISSON_CODE:
        return math.exp(min(score, LARGEST_LOG_MEAN)) - terms.values[j, i] * score
    if terms.loss == SQUARED_HINGE_CODE:
        return max(1.0 - margin, 0.0) ** 2
    return np.nan
