"""Measures of discrimination and calibration, each with an interval."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from ..arrays import Floats, is_constant
from ..estimators.separation import separates
from ..solvers.regression import regress
from .curves import coefficient_covariance
from .heldout import Heldout
from .metrics import poisson_deviance

_UNDEFINED = np.nan, np.nan


def _share_below(score: Floats, others: Floats, weights: Floats) -> Floats:
    """Give the weighted share of ``others`` below each score; a tie counts half."""
    order = np.argsort(others)
    below = np.r_[0, np.cumsum(weights[order])] / weights.sum()
    sides = (np.searchsorted(others[order], score, side) for side in ("left", "right"))  # type: ignore[call-overload]
    return np.mean([below[at] for at in sides], axis=0)


def auc(rows: Heldout) -> tuple[float, float]:
    """Give the AUC with DeLong's variance. Only patients of one fold are ever compared.

    Each refit has its own scale and intercept, so ranking across folds would bias the AUC down.
    """
    event = rows.y > 0
    folds = np.zeros(len(rows.y)) if rows.folds is None else rows.folds
    placement, pairs = np.zeros((2, len(event)))
    for fold in np.unique(folds):
        cases, controls = (np.flatnonzero((folds == fold) & side) for side in (event, ~event))
        for own, others, sign in ((cases, controls, 1), (controls, cases, -1)):
            if len(own) and len(others):
                weights = rows.weights[others]
                placement[own] = _share_below(
                    sign * rows.score[own], sign * rows.score[others], weights
                )
                pairs[own] = rows.weights[own] * weights.sum() / rows.weights[folds == fold].sum()
    if not pairs.any():
        return _UNDEFINED
    pairs /= pairs[event].sum()
    estimate = float(pairs[event] @ placement[event])
    influence = pairs * (placement - estimate)
    if rows.groups is not None:
        return estimate, rows.covariance(influence).item()
    counts = [np.count_nonzero(pairs[side]) for side in (event, ~event)]
    if min(counts) < 2:
        return estimate, np.nan
    sums = [influence[side] @ influence[side] for side in (event, ~event)]
    return estimate, float(
        np.sum([total * n / (n - 1) for total, n in zip(sums, counts, strict=True)])
    )


def _mean_of(values: Callable[[Heldout], Floats]) -> Callable[[Heldout], tuple[float, float]]:
    def measure(rows: Heldout) -> tuple[float, float]:
        mean, influence = rows.average(values(rows))
        return mean, rows.covariance(influence).item()

    return measure


_squared_error = _mean_of(lambda rows: (rows.y - rows.mean) ** 2)


def _root_mean_square(rows: Heldout) -> tuple[float, float]:
    mean, variance = _squared_error(rows)
    return mean**0.5, variance / (4 * mean) if mean else 0.0


def _ratio(rows: Heldout, above: Floats, below: Floats) -> tuple[float, float]:
    (top, one) = rows.average(above)
    (bottom, other) = rows.average(below)
    if not bottom:
        return _UNDEFINED
    return top / bottom, rows.covariance((one - top / bottom * other) / bottom).item()


def _explained(rows: Heldout) -> tuple[float, float]:
    left, variance = _ratio(
        rows, (rows.y - rows.mean) ** 2, (rows.y - rows.average(rows.y)[0]) ** 2
    )
    return 1 - left, variance


def _last_coefficient(rows: Heldout, design: Floats, offset: Floats) -> tuple[float, float]:
    fit = regress(design, rows.y, rows.weights / rows.weights.mean(), rows.family, offset=offset)
    if not fit.converged:
        return _UNDEFINED
    return float(fit.coef[-1]), float(coefficient_covariance(rows, design, fit)[-1, -1])


def _slope(rows: Heldout) -> tuple[float, float]:
    score = rows.score - rows.offset
    # If most refits are constant, the scores differ only by which patients were held out.
    within = (
        score
        if rows.folds is None
        else score - pd.Series(score).groupby(rows.folds).transform("mean")
    )
    if (
        not np.var(within) > np.var(score) / 2
        or is_constant(score, rows.offset)
        or separates(score[None], rows.y, rows.family)[0]
    ):
        return _UNDEFINED
    return _last_coefficient(
        rows, np.column_stack([np.ones(len(score)), score - score.mean()]), rows.offset
    )


def _intercept(rows: Heldout) -> tuple[float, float]:
    if not rows.family.information(rows.y):
        return _UNDEFINED
    return _last_coefficient(rows, np.ones((len(rows.y), 1)), rows.score)


@dataclass(frozen=True)
class Measure:
    """How to estimate one measure, and how to say what it is."""

    estimate: Callable[[Heldout], tuple[float, float]]  #: with its variance
    title: str
    ideal: str
    positive: bool = False  #: its interval is taken on the log scale


MEASURES = {
    "auc": Measure(auc, "AUC", "1; chance is 0.5"),
    "brier": Measure(_squared_error, "Brier score", "lower", True),
    "log_loss": Measure(_mean_of(lambda r: r.family.loss(r.y, r.score)), "Log-loss", "lower", True),
    "deviance": Measure(
        _mean_of(lambda r: poisson_deviance(r.y, r.mean)), "Mean deviance", "lower", True
    ),
    "mse": Measure(_squared_error, "Mean squared error", "lower", True),
    "rmse": Measure(_root_mean_square, "Root mean squared error", "lower", True),
    "mae": Measure(_mean_of(lambda r: np.abs(r.y - r.mean)), "Mean absolute error", "lower", True),
    "r2": Measure(_explained, "R²", "1"),
    "calibration_slope": Measure(_slope, "Calibration slope", "1"),
    "calibration_intercept": Measure(_intercept, "Calibration intercept", "0"),
    "observed_expected": Measure(
        lambda r: _ratio(r, r.y, r.mean), "Observed / expected", "1", True
    ),
}
_CALIBRATION = ("calibration_slope", "calibration_intercept")
_BY_LOSS = {
    "logistic": ("auc", "brier", "log_loss", *_CALIBRATION, "observed_expected"),
    "squared_error": ("mse", "rmse", "mae", "r2", *_CALIBRATION),
    "poisson": ("deviance", "rmse", "mae", *_CALIBRATION, "observed_expected"),
}


def combine(found: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """Average estimates over repeats, and their variances too, since repeats add no patients."""
    estimates, variances = np.array(
        [each for each in found if not np.isnan(each[0])] or [_UNDEFINED]
    ).T
    return float(estimates.mean()), float(np.sqrt(variances.mean()))


def interval(name: str, repeats: Sequence[Heldout], alpha: float) -> tuple[float, float, float]:
    """Give one measure with its limits."""
    measure = MEASURES[name]
    estimate, se = combine([measure.estimate(rows) for rows in repeats])
    margin = ndtri(1 - alpha / 2) * se * np.array([-1, 1])
    if measure.positive:
        limits = estimate * np.exp(margin / estimate) if estimate > 0 else margin * np.nan
    elif name == "auc" and repeats[0].folds is not None and 0 < estimate < 1:
        # A small study's AUC is skewed near 1. On new patients the interval is pROC's.
        limits = expit(logit(estimate) + margin / (estimate * (1 - estimate)))
    else:
        limits = np.clip(
            estimate + margin, *{"auc": (0, 1), "r2": (None, 1)}.get(name, (-np.inf, None))
        )
    return estimate, limits[0], limits[1]


def measure_table(repeats: Sequence[Heldout], alpha: float) -> pd.DataFrame:
    """Give the family's measures, with their limits."""
    names = pd.Index(_BY_LOSS.get(repeats[0].family.loss_name, ("auc",)), name="measure")
    rows = [interval(name, repeats, alpha) for name in names]
    return pd.DataFrame(rows, names, ["estimate", "lower", "upper"])
