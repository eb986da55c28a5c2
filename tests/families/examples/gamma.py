"""A positive measurement, such as a cost: Gamma regression with a log link."""

import numpy as np

from auxtrans.errors import DataError
from auxtrans.families.base import Family, register


@register
class Gamma(Family):
    """The negative log-likelihood without its constant, ``y * exp(-score) + score``."""

    name = loss_name = "gamma"
    evaluated = ("deviance", "mae", "d2", "calibration_slope")
    validated = ("deviance", "mae", "calibration_slope", "calibration_intercept")
    compared = ("deviance", "mae")
    title = "Gamma"
    model = "a Gamma regression rule with a log link"
    coefficients = "log ratios of means"
    ratio = "mean ratio"
    mean_text = "exp(score)"
    mean_latex = r"e^{\text{score}}"
    mean_tree = ("exp", ("score",))

    def read(self, columns, classes):
        y = super().read(columns, classes)
        if (y <= 0).any():
            raise DataError(f"The target {columns[0].name!r} must be above 0. Check its coding.")
        return y

    def loss(self, y, score):
        return y * np.exp(-score) + score

    def gradient(self, y, score):
        return 1 - y * np.exp(-score)

    def convex_loss(self, cp, y, score):
        return cp.multiply(y, cp.exp(-score)) + score

    def curvature(self, y, score):
        return np.ones(np.shape(score))

    def saturated_loss(self, y):
        return 1 + np.log(y)

    def mean(self, score):
        return np.exp(score)

    def link(self, mean):
        return np.log(mean)

    def per_offset(self, y, offset):
        return y * np.exp(-offset)

    def variance_stabilised(self, y, offset):
        return np.log(y) - offset

    def latent_sd(self, y, offset):
        return self.variance_stabilised(y, offset).std()
