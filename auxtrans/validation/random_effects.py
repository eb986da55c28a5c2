"""Pooling estimates over clusters, such as hospitals, whose true values differ.

Each cluster's estimate is normal about its own value, and those are normal with the variance τ².
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from ..arrays import Floats

#: The restricted likelihood may have several peaks, so its highest is first found on a grid of τ².
_GRID = np.r_[0, np.geomspace(1e-6, 10, 120)]
#: A relative difference this small is an error of rounding.
ROUNDING = 1e-9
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


def on_log_scale(means: Floats, se: Floats, sizes: Floats, power: int) -> tuple[Floats, Floats]:
    """Give the working values of some means on the log scale, and their variances.

    A small cluster's own logarithm is biased, or infinite, and its own variance follows its mean.
    So each is linearised about its shrunken mean m, as ``log m + (mean - m) / m``, and a mean's
    variance is ``dispersion * m**power / size``. That is Breslow and Clayton's (1993) penalised
    quasi-likelihood. A large cluster keeps its own logarithm.
    """
    has_se = np.isfinite(se)
    undefined = np.full(len(means), np.nan)
    if len(means) < 2 or not (se[has_se] > ROUNDING * means[has_se]).any():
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
