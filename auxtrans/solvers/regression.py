"""Small unpenalised regressions in any family, with Firth's bias reduction if asked.

statsmodels has no Firth fit, and inference needs thousands of these.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, rounding_error
from ..families.base import BINOMIAL, POISSON, Family


@dataclass(frozen=True)
class Regression:
    """A fit, with each row's weighted score residual and curvature at it."""

    coef: Floats
    inverse: Floats  #: of the information matrix
    residual: Floats
    curvature: Floats
    converged: bool


def _information(design: Floats, curvature: Floats) -> Floats:
    information = (design.T * curvature) @ design
    # The jitter lets collinear columns through; they come out with huge variances.
    return information + np.diag(1e-11 * np.diag(information) + 1e-300)


def regress(
    design: Floats,
    y: Floats,
    weights: Floats,
    family: Family = BINOMIAL,
    *,
    firth: bool = False,
    offset: Floats | float = 0.0,
    start: Floats | None = None,
) -> Regression:
    """Solve the score equations by damped Newton steps. ``design`` starts with its constant."""
    coef = np.zeros(design.shape[1]) if start is None else start
    if start is None and family == POISSON and y.any():
        coef[0] = np.log(weights @ y / np.sum(weights * np.exp(offset)))
    curved = family in (BINOMIAL, POISSON)
    for _ in range(200):
        score = design @ coef + offset
        mean = family.mean(score)
        variance = family.variance(mean) + 1e-12
        curvature = weights * variance
        residual = weights * (y - mean)
        inverse = np.linalg.inv(_information(design, curvature))
        if firth and curved:
            # Each row gains half an event, and half a non-event, for each unit of its leverage.
            leverage = curvature * ((design @ inverse) * design).sum(axis=1)
            residual += leverage * (0.5 - mean * family.binary)
            augmented = _information(design, curvature + leverage * variance * family.binary)
            step = np.linalg.solve(augmented, residual @ design)
        else:
            step = inverse @ (residual @ design)
        reach = np.abs(design @ step).max()
        if reach < max(1e-6 * family.unit(y, score), rounding_error(score, offset)):
            return Regression(coef + step, inverse, residual, curvature, True)
        coef = coef + step * (min(1.0, (4 if family.binary else 2) / reach) if curved else 1)
    return Regression(coef, inverse, residual, curvature, False)
