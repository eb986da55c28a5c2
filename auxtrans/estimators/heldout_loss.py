"""Comparing rules by their held-out losses on the same rows."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats, Ints, Mask

#: A rule that is z standard errors behind the best gets the weight ``exp(-z**2 / TEMPERATURE)``.
TEMPERATURE = 4.0
#: A smaller share of the weight is dropped, so that a sparse truth gets a sparse rule.
_LEAST_SHARE = 0.015


def mean_and_se(values: Floats, weights: Floats, groups: Ints | None = None) -> tuple[float, float]:
    """Average with weights that sum to 1; the standard error allows for groups."""
    mean = float(weights @ values)
    deviation = weights * (values - mean)
    if groups is not None:
        deviation = np.bincount(groups, deviation)
    return mean, math.sqrt(deviation @ deviation)


def behind_the_best(
    losses: Floats, weights: Floats, groups: Ints | None = None, allowed: Mask | bool = True
) -> tuple[Floats, Floats, Floats]:
    """Compare some rules' ``losses`` (rules by rows) with those of the best that is ``allowed``.

    Returns each rule's paired difference in mean loss, its standard error, and the best's losses.
    """
    best = losses[np.argmin(np.where(allowed, losses @ weights, np.inf))]
    difference, se = np.transpose([mean_and_se(each - best, weights, groups) for each in losses])
    return difference, se, best


def averaging_weights(z: Floats, priors: Floats | float = 1.0) -> Floats:
    """Weigh some rules by how many standard errors ``z`` each is behind the best."""
    weights = np.exp(-(z**2) / TEMPERATURE) * priors
    weights[weights < _LEAST_SHARE * weights.sum()] = 0
    return weights / weights.sum()
