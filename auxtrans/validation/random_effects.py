"""Pooling a measure over clusters, such as hospitals, whose true values differ.

Each cluster's estimate is normal about its own value, and those are normal with the variance τ².
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ..arrays import Floats
from .heldout import Heldout
from .measures import MEASURES, estimate_and_se

Clusters = Mapping[Any, Sequence[Heldout]]
#: The restricted likelihood may have several peaks, so its highest is first found on a grid of τ².
_GRID = np.r_[0, np.geomspace(1e-6, 10, 120)]


class RandomEffects(NamedTuple):
    """The clusters' mean with its limits, and the limits for a new cluster."""

    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    i2: float = np.nan  #: the share of the estimates' variance that is between clusters
    prediction_lower: float = np.nan
    prediction_upper: float = np.nan
    tau: float = np.nan
    clusters: int = 0  #: those that had an estimate


def _between_variance(estimates: Floats, variances: Floats) -> float:
    """Estimate τ² by restricted maximum likelihood."""
    from scipy.optimize import minimize_scalar  # slow to import

    def deviance(tau2: float) -> float:
        weights = 1 / (variances + tau2)
        residuals = estimates - np.average(estimates, weights=weights)
        return np.log(weights.sum()) - np.log(weights).sum() + weights @ residuals**2

    grid = _GRID * (np.ptp(estimates) ** 2 or variances.min())
    best = int(np.argmin([deviance(each) for each in grid]))
    if best == 0:
        return 0.0
    bounds = (grid[best - 1], grid[min(best + 1, len(grid) - 1)])
    return minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-9 * bounds[1]}).x


def random_effects(estimates: Floats, variances: Floats, alpha: float) -> RandomEffects:
    """Pool k estimates.

    The mean's interval is Hartung and Knapp's, but never has less than the usual variance. The
    prediction interval adds τ², and has t with k - 2 degrees of freedom (Higgins et al., 2009).
    """
    count = len(estimates)
    if count < 2:
        return RandomEffects(clusters=count)
    tau2 = _between_variance(estimates, variances)
    weights = 1 / (variances + tau2)
    mean = float(np.average(estimates, weights=weights))
    variance = max(weights @ (estimates - mean) ** 2 / (count - 1), 1) / weights.sum()
    margin = scipy.special.stdtrit(count - 1, 1 - alpha / 2) * np.sqrt(variance)
    reach = (
        scipy.special.stdtrit(count - 2, 1 - alpha / 2) * np.sqrt(variance + tau2)
        if count > 2
        else np.nan
    )
    shares = (1 / variances) / (1 / variances).sum()
    typical_variance = (count - 1) / (1 / variances).sum() / (1 - shares @ shares)
    i2 = tau2 / (tau2 + typical_variance)
    return RandomEffects(
        mean, mean - margin, mean + margin, i2, mean - reach, mean + reach, tau2**0.5, count
    )


def _on_scale(scale: str, estimates: Floats, se: Floats) -> tuple[Floats, Floats]:
    """Transform estimates and their standard errors to where they are nearer to normal."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if scale == "logit":
            return scipy.special.logit(estimates), se / (estimates * (1 - estimates))
        if scale == "log":
            return np.log(estimates), se / estimates
    return estimates, se


def _from_expected_events(variances: Floats, clusters: Clusters) -> Floats:
    """Give each cluster's log of observed over expected the variance ``c / expected``.

    Its own variance falls as its events rise, so weighing by that would favour the high ratios.
    """
    expected = np.array([np.nansum(rows.weights * rows.mean) for rows, *_ in clusters.values()])
    is_known = np.isfinite(variances)
    if not is_known.any():
        return variances
    with np.errstate(divide="ignore"):
        return np.mean((variances * expected)[is_known]) / expected


def pool_measure(name: str, clusters: Clusters, alpha: float) -> RandomEffects:
    """Pool one measure over the clusters in which it and its standard error are defined."""
    measure = MEASURES[name]
    by_cluster = np.array([estimate_and_se(name, repeats) for repeats in clusters.values()])
    estimates, se = _on_scale(measure.scale, *by_cluster.T)
    if name == "observed_expected":
        se = np.sqrt(_from_expected_events(se**2, clusters))
    usable = np.isfinite(estimates) & np.isfinite(se) & (se > 1e-9 * np.abs(estimates))
    pooled = random_effects(estimates[usable], se[usable] ** 2, alpha)
    back = {"logit": scipy.special.expit, "log": np.exp}.get(measure.scale, float)
    located = ("estimate", "lower", "upper", "prediction_lower", "prediction_upper")
    with np.errstate(over="ignore"):
        values = {each: np.clip(back(getattr(pooled, each)), *measure.bounds) for each in located}
    return pooled._replace(**values)


def heterogeneity_table(clusters: Clusters, names: Sequence[str], alpha: float) -> pd.DataFrame:
    """Pool each of some measures."""
    rows = [pool_measure(name, clusters, alpha) for name in names]
    return pd.DataFrame(rows, pd.Index(names, name="measure"))
