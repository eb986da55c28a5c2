"""Refitting the scale of an out-of-fold score, so that directions compete on equal terms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..solvers.losses import Loss


@dataclass(frozen=True)
class Rescaled:
    """``intercept + scale * score``, and each row's loss under it."""

    intercept: float
    scale: float
    losses: Floats


def rescale(score: Floats, signs: Ints, weights: Floats, loss: Loss) -> Rescaled:
    """Fit an intercept and a scale of at least 0. ``weights`` sum to 1.

    A standard normal prior around 1 keeps the scale finite when the score separates the classes.
    """
    from scipy.optimize import minimize  # slow to import, and a default fit does not need it

    centre, prior = weights @ score, weights @ weights
    design = np.stack([np.ones(len(score)), score - centre])

    def objective(theta: Floats) -> tuple[float, Floats]:
        margin, excess = signs * (theta @ design), theta[1] - 1
        gradient = design @ (weights * signs * loss.slope(margin)) + np.array([0, prior * excess])
        return weights @ loss.value(margin) + prior * excess**2 / 2, gradient

    options = {"ftol": 1e-14, "gtol": 1e-8}
    theta = minimize(
        objective, [0, 1], jac=True, bounds=[(None, None), (0, None)], options=options
    ).x
    return Rescaled(theta[0] - theta[1] * centre, theta[1], loss.value(signs * (theta @ design)))
