"""Small unpenalised logistic regressions, with Firth's bias reduction if asked.

statsmodels has no Firth fit, and inference needs thousands of these.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..arrays import Floats


@dataclass(frozen=True)
class LogisticFit:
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


def fit_logistic(
    design: Floats, y: Floats, weights: Floats, firth: bool, start: Floats | None = None
) -> LogisticFit:
    """Solve the score equations by damped Newton steps. ``design`` includes its constant."""
    coef = np.zeros(design.shape[1]) if start is None else start
    for _ in range(200):
        risk = expit(design @ coef)
        variance = risk * (1 - risk) + 1e-12
        curvature, residual = weights * variance, weights * (y - risk)
        inverse = np.linalg.inv(_information(design, curvature))
        if firth:
            # Each row gains half an event and half a non-event for each unit of its leverage.
            leverage = curvature * ((design @ inverse) * design).sum(axis=1)
            residual += leverage * (0.5 - risk)
            augmented = _information(design, curvature + leverage * variance)
            step = np.linalg.solve(augmented, residual @ design)
        else:
            step = inverse @ (residual @ design)
        reach = np.abs(design @ step).max()
        if reach < 1e-6:
            return LogisticFit(coef + step, inverse, residual, curvature, True)
        coef = coef + step * min(1.0, 4 / reach)
    return LogisticFit(coef, inverse, residual, curvature, False)
