"""Refitting the scale of an out-of-fold score, so that directions compete on equal terms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..families.base import Family


@dataclass(frozen=True)
class Rescaled:
    """``intercept + scale * score``, and each row's loss under it."""

    intercept: float
    scale: float
    losses: Floats


def rescale(score: Floats, y: Floats, weights: Floats, family: Family, offset: Floats) -> Rescaled:
    """Fit an intercept and a scale of at least 0. ``weights`` sum to 1.

    A standard normal prior around 1 keeps the scale finite when the score separates the classes.
    """
    from scipy.optimize import minimize  # slow to import, and a default fit does not need it

    known: Floats
    base: float
    if family.additive:  # so that a large offset or mean leaves no rounding error in the loss
        base = float(weights @ (y - offset))
        y = y - offset - base
        known = np.zeros(len(y))
    else:
        base = 0.0 if family.binary else family.link(weights @ family.per_offset(y, offset))
        known = base + offset
    centre = weights @ score
    prior = weights @ weights
    unit = family.unit(y)
    design = np.stack([np.full(len(score), unit), score - centre])
    size = family.noise(y) ** 2

    def objective(theta: Floats) -> tuple[float, Floats]:
        fitted = theta @ design + known
        excess = theta[1] - 1
        gradient = design @ (weights * family.slope(y, fitted)) / size
        value = weights @ family.loss(y, fitted) / size
        return value + prior * excess**2 / 2, gradient + np.array([0, prior * excess])

    options = {"ftol": 1e-14, "gtol": 1e-8}
    theta = minimize(
        objective, [0, 1], jac=True, bounds=[(None, None), (0, None)], options=options
    ).x
    losses = family.loss(y, theta @ design + known)
    return Rescaled(base + unit * theta[0] - theta[1] * centre, theta[1], losses)
