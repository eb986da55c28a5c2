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


def fit_logistic(
    design: Floats, y: Floats, weights: Floats, firth: bool, start: Floats | None = None
) -> LogisticFit:
    """Solve the score equations by damped Newton steps. ``design`` includes its constant."""
    coef = np.zeros(design.shape[1]) if start is None else start
    for _ in range(200):
        risk = expit(design @ coef)
        curvature = weights * (risk * (1 - risk) + 1e-12)
        information = (design.T * curvature) @ design
        # The jitter lets collinear columns through; they come out with huge variances.
        inverse = np.linalg.inv(information + np.diag(1e-11 * np.diag(information) + 1e-300))
        residual = weights * (y - risk)
        if firth:
            residual += curvature * ((design @ inverse) * design).sum(axis=1) * (0.5 - risk)
        step = inverse @ (residual @ design)
        reach = np.abs(design @ step).max()
        if reach < 1e-6:
            return LogisticFit(coef + step, inverse, residual, curvature, True)
        # Scoring overshoots on Firth's equations where a row's leverage is near 1.
        coef = coef + step * min(0.8 if firth else 1.0, 4 / reach)
    return LogisticFit(coef, inverse, residual, curvature, False)
