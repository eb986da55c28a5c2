"""Surrogate losses φ, as functions of the margin ``y * score``."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..arrays import Floats

LOGISTIC_CODE, SQUARED_HINGE_CODE, SQUARED_CODE = range(3)


@dataclass(frozen=True)
class Loss:
    """A loss, its (sub)derivative, and its code in the compiled solvers if it is smooth."""

    name: str
    value: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    code: int | None

    def __reduce__(self) -> str:
        return self.name.upper()  # pickled by name, since its functions are lambdas


LOGISTIC = Loss("logistic", lambda m: np.logaddexp(0, -m), lambda m: -expit(-m), LOGISTIC_CODE)
SQUARED_HINGE = Loss(
    "squared_hinge",
    lambda m: np.maximum(0, 1 - m) ** 2,
    lambda m: -2 * np.maximum(0, 1 - m),
    SQUARED_HINGE_CODE,
)
HINGE = Loss("hinge", lambda m: np.maximum(0, 1 - m), lambda m: -1.0 * (m < 1 + 1e-7), None)
#: Least squares, for the projections of debiased inference.
SQUARED = Loss("squared", lambda m: (1 - m) ** 2, lambda m: -2 * (1 - m), SQUARED_CODE)

#: The losses that users may pick.
LOSSES = {loss.name: loss for loss in (LOGISTIC, SQUARED_HINGE, HINGE)}
