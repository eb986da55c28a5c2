"""Smooth calibration curves and ROC curves, each with a pointwise band."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..arrays import Floats, Mask
from ..solvers import Regression, regress
from .heldout import Heldout

_DRAWS = 200


def coefficient_covariance(rows: Heldout, design: Floats, fit: Regression) -> Floats:
    """Give a regression's covariance: the model's own if it can hold, or else a sandwich."""
    freedom = max(len(design) - design.shape[1], 1)
    if rows.is_simple:
        from_model = rows.family.model_covariance(fit.inverse, fit.residual, freedom)
        if from_model is not None:
            return from_model
    return rows.covariance(design @ fit.inverse * fit.residual[:, None])


def _natural_spline(x: Floats, knots: Floats) -> Floats:
    """Give a constant, a line, and the bends of a cubic spline that is linear in its tails."""
    x = (x - knots[0]) / np.ptp(knots)
    knots = (knots - knots[0]) / np.ptp(knots)
    cubes = np.maximum(x[:, None] - knots, 0) ** 3
    bends = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    return np.column_stack([np.ones(len(x)), x, bends[:, :-1] - bends[:, -1:]])


def _distinct(values: Floats, resolution: float) -> Floats:
    """Sort the values, and keep one of any run that lies closer together than ``resolution``."""
    ordered = np.sort(values)
    return ordered[np.diff(ordered, prepend=-np.inf) > resolution]


def _knots(repeats: Sequence[Heldout]) -> Floats:
    """Place knots at quantiles of the score, but no more than it has values to fit them with."""
    scores = np.concatenate([each.score for each in repeats])
    # Refits that select nothing give the same score, but for their solvers' tolerance.
    resolution = max(1e-6 * np.ptp(scores), 1e-7 * repeats[0].family.score_scale(repeats[0].y))
    many = repeats[0].family.information(repeats[0].y) >= 100
    quantiles = np.quantile(scores, (0.05, 0.35, 0.65, 0.95) if many else (0.1, 0.5, 0.9))
    knots = _distinct(quantiles, resolution)
    values = min(len(_distinct(each.score, resolution)) for each in repeats)
    return knots if len(knots) <= values else knots[[0, -1]][:values]


def calibration_curve(repeats: Sequence[Heldout], alpha: float = 0.05) -> pd.DataFrame:
    """Regress the target on a spline of the score; empty if the score hardly varies.

    Repeats are averaged, and so are their variances, since they add no patients.
    """
    family = repeats[0].family
    scores = np.concatenate([each.score for each in repeats])
    knots = _knots(repeats)
    if len(knots) < 2 or np.ptp(repeats[0].observed) == 0:
        return pd.DataFrame(columns=["predicted", "observed", "lower", "upper"], dtype=float)
    grid = np.linspace(np.quantile(scores, 0.02), np.quantile(scores, 0.98), 80)
    basis = _natural_spline(grid, knots)
    fitted = []
    variance = []
    for rows in repeats:
        design = _natural_spline(rows.score, knots)
        weights = rows.weights / rows.weights.mean()
        fit = regress(design, rows.y, weights, family, firth=True)
        fitted.append(basis @ fit.coef)
        covariance = coefficient_covariance(rows, design, fit)
        variance.append(np.maximum((basis @ covariance * basis).sum(axis=1), 0))
    middle = np.mean(fitted, axis=0)
    margin = ndtri(1 - alpha / 2) * np.sqrt(np.mean(variance, axis=0))
    columns = {
        "predicted": grid,
        "observed": middle,
        "lower": middle - margin,
        "upper": middle + margin,
    }
    return pd.DataFrame({name: family.mean(values) for name, values in columns.items()})


def roc_curve(event: Mask, score: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Give the false and true positive rates at each distinct score."""
    level = np.unique(-score, return_inverse=True)[1]
    false, true = (np.cumsum([0, *np.bincount(level, weights * side)]) for side in (~event, event))
    return false / false[-1], true / true[-1]


def roc_band(repeats: Sequence[Heldout], alpha: float = 0.05) -> pd.DataFrame:
    """Give the sensitivity on a grid of false positive rates, with a band from resampling."""
    grid = np.linspace(0, 1, 51)
    rng = np.random.default_rng(0)

    def curve(rows: Heldout, weights: Floats) -> Floats:
        return np.interp(grid, *roc_curve(rows.y > 0, rows.score, weights))

    def redrawn(rows: Heldout) -> Floats:
        group = np.arange(len(rows.y)) if rows.groups is None else rows.groups
        return curve(rows, rows.weights * rng.exponential(size=group.max() + 1)[group])

    draws = [redrawn(repeats[at % len(repeats)]) for at in range(_DRAWS)]
    lower, upper = np.quantile(draws, (alpha / 2, 1 - alpha / 2), axis=0)
    middle = np.mean([curve(rows, rows.weights) for rows in repeats], axis=0)
    return pd.DataFrame({"false": grid, "sensitivity": middle, "lower": lower, "upper": upper})
