"""A measurement: least squares, on its own scale."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Floats, rounding_error
from .base import FAMILIES, Family, register


@register
class Gaussian(Family):
    """Half the squared error, ``(y - score)**2 / 2``."""

    name = "gaussian"
    loss_name = kernel = "squared_error"
    additive = True
    longest_step = np.inf
    common_scale = "rescaled"
    evaluated = ("mse", "rmse", "mae", "r2", "calibration_slope")
    validated = ("mse", "rmse", "mae", "r2", "calibration_slope", "calibration_intercept")
    compared = ("mse", "mae", "r2")
    title = "Gaussian"
    model = "a linear regression rule with the squared error loss"
    coefficients = "differences in the mean"
    mean_text = "score"
    mean_latex = r"\text{score}"
    mean_tree = ("score",)

    def loss(self, y: Floats, score: Floats) -> Floats:
        return (y - score) ** 2 / 2

    def gradient(self, y: Floats, score: Floats) -> Floats:
        return score - y

    def convex_loss(self, cp: Any, y: Floats, score: Any) -> Any:
        return cp.square(y - score) / 2

    def curvature(self, y: Floats, score: Floats) -> Floats:
        return np.ones(np.shape(score))

    def score_scale(self, y: Floats, known: Floats | float = 0.0) -> float:
        # Where nothing is left, rounding errors must not pass for something to explain.
        return float(max((y - known).std(), 100 * rounding_error(y, known))) or 1.0

    def mean(self, score: Floats) -> Floats:
        return score

    def link(self, mean: Any) -> Any:
        return mean

    def per_offset(self, y: Floats, offset: Floats) -> Floats:
        return y - offset

    def take_off(self, y: Floats, known: Any) -> tuple[Floats, Any]:
        return y - known, np.zeros_like(known)

    def model_covariance(self, inverse: Floats, residual: Floats, freedom: int) -> Floats | None:
        return inverse * (residual @ residual) / freedom

    def latent_sd(self, y: Floats, offset: Floats) -> float:
        return self.score_scale(y, offset)


GAUSSIAN = FAMILIES["gaussian"]
