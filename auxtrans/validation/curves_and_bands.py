"""Smooth calibration curves and ROC curves, each with a pointwise band."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..arrays import Floats, Mask
from ..solvers import Regression, regress
from .heldout import Heldout

#: A calibration curve is drawn between these quantiles of the score, at this many points.
_CURVE_RANGE = (0.02, 0.98)
_CURVE_POINTS = 80
#: The quantiles of the score at which its spline has knots: four with enough information (for a
#: binary target, patients in the smaller class), and otherwise three.
_ENOUGH_FOR_FOUR_KNOTS = 100
_FOUR_KNOTS = (0.05, 0.35, 0.65, 0.95)
_THREE_KNOTS = (0.1, 0.5, 0.9)
#: Refits that select nothing give the same score, but for their solvers' tolerance. So scores are
#: one if they differ by less than these shares of their range, or of the family's scale.
_RESOLUTION_OF_RANGE = 1e-6
_RESOLUTION_OF_SCALE = 1e-7
#: A ROC curve's band is from this many bootstrap draws, at this many false positive rates.
_ROC_DRAWS = 200
_ROC_POINTS = 51


def coefficient_covariance(rows: Heldout, design: Floats, fit: Regression) -> Floats:
    """Return a regression's covariance: the model's own if it can hold, or else a sandwich.

    In the sandwich, a row's influence is H⁻¹ x r, for the curvature H and its residual r.
    """
    if rows.is_simple and not rows.family.needs_sandwich:
        degrees_of_freedom = max(len(design) - design.shape[1], 1)
        from_model = rows.family.model_covariance(fit.inverse, fit.residual, degrees_of_freedom)
        if from_model is not None:
            return from_model
    return rows.covariance(fit.influence(design @ fit.inverse))


def _natural_spline(x: Floats, knots: Floats) -> Floats:
    """Return the basis of a cubic spline that is linear in its tails.

    With knots t_1, ..., t_K and d_k = ((x - t_k)₊³ - (x - t_K)₊³) / (t_K - t_k), the columns are
    1, x, and d_k - d_(K-1) for k up to K - 2.
    """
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
    family = repeats[0].family
    y = repeats[0].y
    scores = np.concatenate([rows.score for rows in repeats])
    resolution = max(
        _RESOLUTION_OF_RANGE * np.ptp(scores), _RESOLUTION_OF_SCALE * family.score_scale(y)
    )
    quantiles = _FOUR_KNOTS if family.information(y) >= _ENOUGH_FOR_FOUR_KNOTS else _THREE_KNOTS
    knots = _distinct(np.quantile(scores, quantiles), resolution)
    distinct_scores = min(len(_distinct(rows.score, resolution)) for rows in repeats)
    if len(knots) <= distinct_scores:
        return knots
    outer_knots = knots[[0, -1]]
    return outer_knots[:distinct_scores]


def _fit_spline(rows: Heldout, knots: Floats, basis: Floats) -> tuple[Floats, Floats]:
    """Return the curve B b on the link scale, and its variance diag(B V B'), for the basis B."""
    design = _natural_spline(rows.score, knots)
    weights = rows.weights / rows.weights.mean()
    fit = regress(design, rows.y, weights, rows.family, firth=True)
    covariance = coefficient_covariance(rows, design, fit)
    variance = (basis @ covariance * basis).sum(axis=1)
    return basis @ fit.coef, np.maximum(variance, 0)


def calibration_curve(repeats: Sequence[Heldout], alpha: float = 0.05) -> pd.DataFrame:
    """Regress the target on a spline of the score; empty if the score hardly varies.

    Repeats are averaged, and so are their variances, since they add no patients.
    """
    knots = _knots(repeats)
    if len(knots) < 2 or np.ptp(repeats[0].observed) == 0:
        return pd.DataFrame(columns=["predicted", "observed", "lower", "upper"], dtype=float)
    scores = np.concatenate([rows.score for rows in repeats])
    start, stop = np.quantile(scores, _CURVE_RANGE)
    grid = np.linspace(start, stop, _CURVE_POINTS)
    basis = _natural_spline(grid, knots)
    fits = [_fit_spline(rows, knots, basis) for rows in repeats]
    curve = np.mean([fitted for fitted, _ in fits], axis=0)
    se = np.sqrt(np.mean([variance for _, variance in fits], axis=0))
    margin = repeats[0].critical_value(alpha) * se
    on_link_scale = {
        "predicted": grid,
        "observed": curve,
        "lower": curve - margin,
        "upper": curve + margin,
    }
    family = repeats[0].family
    return pd.DataFrame({name: family.mean(values) for name, values in on_link_scale.items()})


def roc_curve(event: Mask, score: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the false and true positive rates at each distinct score, from the highest down."""
    _, rank = np.unique(-score, return_inverse=True)
    false_positives = np.cumsum([0, *np.bincount(rank, weights * ~event)])
    true_positives = np.cumsum([0, *np.bincount(rank, weights * event)])
    return false_positives / false_positives[-1], true_positives / true_positives[-1]


def _sensitivity(rows: Heldout, weights: Floats, false_positive_rates: Floats) -> Floats:
    return np.interp(false_positive_rates, *roc_curve(rows.y > 0, rows.score, weights))


def _bootstrap_weights(rows: Heldout, rng: np.random.Generator) -> Floats:
    """Multiply the weights by an exponential draw for each group: the Bayesian bootstrap."""
    group = np.arange(len(rows.y)) if rows.groups is None else rows.groups
    return rows.weights * rng.exponential(size=group.max() + 1)[group]


def roc_band(repeats: Sequence[Heldout], alpha: float = 0.05) -> pd.DataFrame:
    """Return the sensitivity on a grid of ``false`` positive rates, with a bootstrap band."""
    grid = np.linspace(0, 1, _ROC_POINTS)
    rng = np.random.default_rng(0)
    draws = []
    for draw in range(_ROC_DRAWS):
        rows = repeats[draw % len(repeats)]
        draws.append(_sensitivity(rows, _bootstrap_weights(rows, rng), grid))
    lower, upper = np.quantile(draws, (alpha / 2, 1 - alpha / 2), axis=0)
    sensitivity = np.mean([_sensitivity(rows, rows.weights, grid) for rows in repeats], axis=0)
    return pd.DataFrame({"false": grid, "sensitivity": sensitivity, "lower": lower, "upper": upper})
