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
#: A relative difference this small is an error of rounding.
_ROUNDING = 1e-9
#: Of the iteration on the log scale. Whole steps could swing between two values of τ².
_MOST_STEPS = 200
_DAMPING = 0.7
_TOLERANCE = 1e-6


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


def _on_logit_scale(estimates: Floats, se: Floats) -> tuple[Floats, Floats]:
    """Give the logits and their variances. A perfect ranking has none."""
    estimates = np.where(np.minimum(estimates, 1 - estimates) > _ROUNDING, estimates, np.nan)
    return scipy.special.logit(estimates), (se / (estimates * (1 - estimates))) ** 2


def _on_log_scale(means: Floats, se: Floats, sizes: Floats, power: int) -> tuple[Floats, Floats]:
    """Give the working values of some means on the log scale, and their variances.

    A small cluster's own logarithm is biased, or infinite, and its own variance follows its mean.
    So each is linearised about its shrunken mean m, as ``log m + (mean - m) / m``, and a mean's
    variance is ``dispersion * m**power / size``. That is Breslow and Clayton's (1993) penalised
    quasi-likelihood. A large cluster keeps its own logarithm.
    """
    has_se = np.isfinite(se)
    undefined = np.full(len(means), np.nan)
    if len(means) < 2 or not (se[has_se] > _ROUNDING * means[has_se]).any():
        return undefined, undefined
    log_fitted = np.full(len(means), np.log(np.average(means, weights=sizes)))
    for _ in range(_MOST_STEPS):
        fitted = np.exp(log_fitted)
        information = sizes * fitted ** (2 - power)
        own_dispersions = sizes * se**2 / fitted**power
        dispersion = np.average(own_dispersions[has_se], weights=information[has_se])
        working = log_fitted + means / fitted - 1
        variances = dispersion / information
        tau2 = _between_variance(working, variances)
        mean = np.average(working, weights=1 / (variances + tau2))
        step = mean + tau2 / (tau2 + variances) * (working - mean) - log_fitted
        if np.abs(step).max() < _TOLERANCE:
            return working, variances
        log_fitted += step.clip(-1, 1) * _DAMPING
    return undefined, undefined


def _size(rows: Heldout, in_events: bool) -> float:
    """Count a cluster's effective patients, or their expected events."""
    patients = rows.weights.sum() ** 2 / (rows.weights @ rows.weights)
    if not in_events:
        return patients
    return patients * np.nansum(rows.weights * rows.mean) / rows.weights.sum()


def _on_pooling_scale(name: str, clusters: Clusters) -> tuple[Floats, Floats]:
    """Give the clusters' estimates where they are nearer to normal, with their variances."""
    if name == "rmse":  # the root of a small cluster's mean would be biased
        working, variances = _on_pooling_scale("mse", clusters)
        return working / 2, variances / 4
    estimates, se = np.array([estimate_and_se(name, each) for each in clusters.values()]).T
    scale = MEASURES[name].scale
    if scale == "logit":
        return _on_logit_scale(estimates, se)
    if scale == "linear":
        return estimates, se**2
    of_events = name == "observed_expected"
    sizes = np.array([_size(rows, of_events) for rows, *_ in clusters.values()])
    is_defined = np.isfinite(estimates) & (sizes > 0)
    # Events, and the losses that they bring, vary as counts do; other losses with their size.
    (first, *_), *_ = clusters.values()
    power = 1 if of_events or first.family.has_an_event else 2
    return _on_log_scale(estimates[is_defined], se[is_defined], sizes[is_defined], power)


def pool_measure(name: str, clusters: Clusters, alpha: float) -> RandomEffects:
    """Pool one measure over the clusters in which it and its variance are defined."""
    measure = MEASURES[name]
    estimates, variances = _on_pooling_scale(name, clusters)
    usable = np.isfinite(estimates + variances) & (variances > (_ROUNDING * estimates) ** 2)
    pooled = random_effects(estimates[usable], variances[usable], alpha)
    back = {"logit": scipy.special.expit, "log": np.exp}.get(measure.scale, float)
    located = ("estimate", "lower", "upper", "prediction_lower", "prediction_upper")
    with np.errstate(over="ignore"):
        values = {each: np.clip(back(getattr(pooled, each)), *measure.bounds) for each in located}
    return pooled._replace(**values)


def heterogeneity_table(clusters: Clusters, names: Sequence[str], alpha: float) -> pd.DataFrame:
    """Pool each of some measures."""
    rows = [pool_measure(name, clusters, alpha) for name in names]
    return pd.DataFrame(rows, pd.Index(names, name="measure"))
