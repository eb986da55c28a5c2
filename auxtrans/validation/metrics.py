"""Measures of a rule on rows whose target is known."""

from __future__ import annotations

import numpy as np
from scipy.special import xlogy

from ..arrays import Floats, Mask, is_constant
from ..estimators.separation import separates
from ..families.base import Family
from ..solvers.regression import regress


def roc_curve(event: Mask, score: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Give the false and true positive rates at each distinct score."""
    level = np.unique(-score, return_inverse=True)[1]
    false, true = (np.cumsum([0, *np.bincount(level, weights * side)]) for side in (~event, event))
    return false / false[-1], true / true[-1]


def calibration_slope(
    family: Family, y: Floats, score: Floats, weights: Floats, offset: Floats | float = 0.0
) -> float:
    """Regress the target on the score without its ``offset``."""
    score = score - offset
    if is_constant(score, offset) or separates(score[None], y, family)[0]:
        return np.nan  # a constant or separating score has no finite slope
    design = np.column_stack([np.ones(len(score)), score - score.mean()])
    fit = regress(design, y, weights / weights.mean(), family, offset=offset)
    return float(fit.coef[1]) if fit.converged else np.nan


def poisson_deviance(y: Floats, mean: Floats | float) -> Floats:
    """Give each row's deviance."""
    return 2 * (xlogy(y, y) - xlogy(y, mean) - y + mean)


#: What ``evaluate`` reports for each family.
EVALUATED = {
    "binomial": ("accuracy", "auc", "log_loss", "brier", "calibration_slope"),
    "gaussian": ("mse", "rmse", "mae", "r2", "calibration_slope"),
    "poisson": ("deviance", "mse", "rmse", "mae", "d2", "calibration_slope"),
}


def measure(
    family: Family, y: Floats, score: Floats, weights: Floats, offset: Floats | float = 0.0
) -> dict[str, float]:
    """Judge a score, which includes its ``offset``. A measure that is undefined is NaN."""

    def mean(values: Floats) -> float:
        return float(np.average(values, weights=weights))

    found = {}
    if family.binary:
        found["accuracy"] = mean((score > 0) == y)
        if np.ptp(y):
            false, true = roc_curve(y > 0, score, weights)
            found["auc"] = float(np.trapezoid(true, false))
    if family.has_likelihood:
        error = y - family.mean(score)
        found["mse"] = found["brier"] = mean(error**2)
        found.update(rmse=found["mse"] ** 0.5, mae=mean(np.abs(error)))
        found["log_loss"] = mean(family.loss(y, score))
        if family.name == "poisson":
            found["deviance"] = mean(poisson_deviance(y, family.mean(score)))
        if np.ptp(y):
            found["calibration_slope"] = calibration_slope(family, y, score, weights, offset)
            found["r2"] = 1 - found["mse"] / mean((y - mean(y)) ** 2)
        if np.ptp(y) and "deviance" in found:
            exposure = np.exp(offset) + 0 * y
            null = mean(poisson_deviance(y, exposure * mean(y) / mean(exposure)))
            found["d2"] = 1 - found["deviance"] / null
    return {name: found.get(name, np.nan) for name in EVALUATED[family.name]}
