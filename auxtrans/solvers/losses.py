"""Surrogate losses φ, as functions of the margin ``y * score``."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..arrays import Floats

LOGISTIC_CODE, SQUARED_HINGE_CODE = 0, 1


@dataclass(frozen=True)
class Loss:
    """A loss, its (sub)derivative, and its code in the compiled solvers if it is smooth."""

    name: str
    value: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    code: int | None


LOGISTIC = Loss("logistic", lambda m: np.logaddexp(0, -m), lambda m: -expit(-m), LOGISTIC_CODE)
SQUARED_HINGE = Loss(
    "squared_hinge",
    lambda m: np.maximum(0, 1 - m) ** 2,
    lambda m: -2 * np.maximum(0, 1 - m),
    SQUARED_HINGE_CODE,
)
HINGE = Loss("hinge", lambda m: np.maximum(0, 1 - m), lambda m: -1.0 * (m < 1 + 1e-7), None)

LOSSES = {loss.name: loss for loss in (LOGISTIC, SQUARED_HINGE, HINGE)}
