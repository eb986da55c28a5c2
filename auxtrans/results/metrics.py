"""Measures of a rule on rows whose target is known."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Mask
from ..estimators.logistic import fit_logistic
from ..solvers.losses import LOGISTIC


def roc_curve(event: Mask, score: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Give the false and true positive rates at each distinct score."""
    level = np.unique(-score, return_inverse=True)[1]
    false, true = (np.cumsum([0, *np.bincount(level, weights * side)]) for side in (~event, event))
    return false / false[-1], true / true[-1]


def _calibration_slope(event: Mask, score: Floats, weights: Floats) -> float:
    if score[event].min() >= score[~event].max() or score[event].max() <= score[~event].min():
        return np.nan  # a constant or separating score has no finite slope
    design = np.column_stack([np.ones(len(score)), score - score.mean()])
    fit = fit_logistic(design, event.astype(float), weights / weights.mean(), firth=False)
    return float(fit.coef[1]) if fit.converged else np.nan


def measure(event: Mask, score: Floats, weights: Floats, probabilistic: bool) -> dict[str, float]:
    """Score a linear predictor. A measure that is undefined is NaN."""
    names = ("accuracy", "auc", "log_loss", "brier", "calibration_slope")
    found = dict.fromkeys(names, np.nan)
    found["accuracy"] = float(np.average((score > 0) == event, weights=weights))
    both = event.any() and not event.all()
    if both:
        false, true = roc_curve(event, score, weights)
        found["auc"] = float(np.trapezoid(true, false))
    if probabilistic:
        margin = np.where(event, score, -score)
        found["log_loss"] = float(np.average(LOGISTIC.value(margin), weights=weights))
        found["brier"] = float(np.average(LOGISTIC.slope(margin) ** 2, weights=weights))
        if both:
            found["calibration_slope"] = _calibration_slope(event, score, weights)
    return found
