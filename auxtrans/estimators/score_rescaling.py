"""Refitting the scale of an out-of-fold score, so that directions compete on equal terms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..families import Family


@dataclass(frozen=True)
class Rescaled:
    """``intercept + scale * score``, and each row's loss under it."""

    intercept: float
    scale: float
    losses: Floats


def rescale(score: Floats, y: Floats, weights: Floats, family: Family, offset: Floats) -> Rescaled:
    """Fit an intercept and a scale of at least 0. ``weights`` sum to 1.

    It minimises ``mean_i loss(y_i, intercept + scale * score_i) + (scale - 1)**2 / (2 n)``. That
    standard normal prior keeps the scale finite when the score separates the classes.
    """
    from scipy.optimize import minimize  # slow to import, and a default fit does not need it

    # Where they can be, these are taken off, so that they leave no rounding error in the loss.
    null_intercept = family.null_intercept(y, weights, offset)
    y, offset = family.take_off(y, offset)
    y, remaining = family.take_off(y, null_intercept)
    known = remaining + offset

    centre = weights @ score
    prior_precision = weights @ weights
    score_scale = family.score_scale(y)
    loss_scale = family.gradient_scale(y) ** 2
    design = np.stack([np.full(len(score), score_scale), score - centre])

    likelihood = family.likelihood(y, weights)

    def objective(parameters: Floats) -> tuple[float, Floats]:
        loss = likelihood.at(parameters @ design + known)
        excess = parameters[1] - 1
        value = weights @ loss.losses() / loss_scale + prior_precision * excess**2 / 2
        gradient = design @ (weights * loss.gradient()) / loss_scale
        return value, gradient + np.array([0, prior_precision * excess])

    bounds = [(None, None), (0, None)]
    options = {"ftol": 1e-14, "gtol": 1e-8}
    best = minimize(objective, [0, 1], jac=True, bounds=bounds, options=options).x
    intercept = null_intercept + score_scale * best[0] - best[1] * centre
    return Rescaled(intercept, best[1], likelihood.at(best @ design + known).losses())
