"""A censored time with a constant hazard: a target of two columns."""

import numpy as np

from auxtrans.families.base import Family, register


@register
class Exponential(Family):
    """With y a status and a time, the loss is ``time * exp(score) - status * score``."""

    name = loss_name = "exponential"
    columns = 2
    evaluated = ("log_loss", "calibration_slope")
    validated = ("calibration_slope", "calibration_intercept")
    compared = ("log_loss",)
    plots = ("selection", "movement")
    title = "Exponential"
    model = "an exponential survival rule"
    coefficients = "log hazard ratios"
    ratio = "hazard ratio"
    mean_name = "hazard"
    mean_text = "exp(score)"
    mean_latex = r"e^{\text{score}}"
    mean_tree = ("exp", ("score",))

    def loss(self, y, score):
        return y[..., 1] * np.exp(score) - y[..., 0] * score

    def gradient(self, y, score):
        return y[..., 1] * np.exp(score) - y[..., 0]

    def convex_loss(self, cp, y, score):
        return cp.multiply(y[:, 1], cp.exp(score)) - cp.multiply(y[:, 0], score)

    def curvature(self, y, score):
        return y[..., 1] * np.exp(score)

    def mean(self, score):
        return np.exp(score)

    def link(self, mean):
        return np.log(mean)

    def per_offset(self, y, offset):
        return y[:, 0] / (y[:, 1] * np.exp(offset) + y[:, 1].mean())

    def latent_sd(self, y, offset):
        return 1.0

    def dispersion(self, pearson, rows):
        return 1.0

    def informative_rows(self, y):
        return [y[:, 0] > 0]

    def events(self, y):
        return round(y[:, 0].sum())
