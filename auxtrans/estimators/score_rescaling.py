"""Refitting the scale of an out-of-fold score, so that directions compete on equal terms."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..arrays import Floats
from ..families import Family, Likelihood, LossAt

_MOST_STEPS = 100
#: The fit has converged once a step moves no score by more than this share of its scale.
_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Rescaled:
    """``intercept + scale * score``, and each row's loss under it."""

    intercept: float
    scale: float
    losses: Floats
    converged: bool


@dataclass(frozen=True)
class _Objective:
    """The loss of ``design @ b + known``, plus ``precision * (b[1] - 1)**2 / 2``."""

    likelihood: Likelihood
    design: Floats
    known: Floats
    precision: float

    def loss(self, coef: Floats) -> LossAt:
        return self.likelihood.at(self.design @ coef + self.known)

    def value(self, coef: Floats, loss: LossAt) -> float:
        return loss.weights @ loss.losses() + self.precision * (coef[1] - 1) ** 2 / 2

    def gradient(self, coef: Floats, loss: LossAt) -> Floats:
        return (loss.weights * loss.gradient()) @ self.design + [0, self.precision * (coef[1] - 1)]

    def hessian(self, loss: LossAt) -> Floats:
        return loss.hessian_times(self.design).T @ self.design + np.diag([0, self.precision])


def _newton(objective: _Objective) -> tuple[Floats, bool]:
    """Minimise by Newton's steps, each halved until the objective falls; say if it converged."""
    family = objective.likelihood.family
    tolerance = _TOLERANCE * family.score_scale(objective.likelihood.y)
    coef = np.array([0.0, 1.0])
    loss = objective.loss(coef)
    value = objective.value(coef, loss)
    for _ in range(_MOST_STEPS):
        step = -np.linalg.solve(objective.hessian(loss), objective.gradient(coef, loss))
        largest_move = np.abs(objective.design @ step).max()
        share = 1.0 if largest_move <= family.longest_step else family.longest_step / largest_move
        last_value = value
        while share * largest_move > tolerance:
            loss = objective.loss(coef + share * step)
            value = objective.value(coef + share * step, loss)
            if value <= last_value:
                break
            share /= 2
        coef = coef + share * step
        if share * largest_move <= tolerance:
            return coef, True
    return coef, False


def _minimise_likelihood(objective: _Objective) -> tuple[Floats, bool]:
    coef, converged = _newton(objective)
    if coef[1] >= 0:
        return coef, converged
    # The objective is convex, so the best scale that is allowed is 0.
    coef, converged = _newton(replace(objective, design=objective.design * [1, 0]))
    return np.array([coef[0], 0.0]), converged


def _minimise_margin_loss(objective: _Objective) -> tuple[Floats, bool]:
    """Minimise by gradients alone, since a hinge has no curvature."""

    def value_and_gradient(coef: Floats) -> tuple[float, Floats]:
        loss = objective.loss(coef)
        return objective.value(coef, loss), objective.gradient(coef, loss)

    bounds = [(None, None), (0, None)]
    options = {"ftol": 1e-14, "gtol": 1e-8}
    found = scipy.optimize.minimize(
        value_and_gradient, [0, 1], jac=True, bounds=bounds, options=options
    )
    # Its line search ends at a hinge's corner, which is no failure, so only its limit counts.
    return found.x, found.status != 1


def rescale(score: Floats, y: Floats, weights: Floats, family: Family, offset: Floats) -> Rescaled:
    """Fit an intercept and a scale of at least 0. ``weights`` sum to 1.

    It minimises ``mean_i loss(y_i, intercept + scale * score_i) + (scale - 1)**2 / (2 n)``. That
    standard normal prior keeps the scale finite when the score separates the classes.
    """
    # Where they can be, these are taken off, so that they leave no rounding error in the loss.
    null_intercept = family.null_intercept(y, weights, offset)
    y, offset = family.take_off(y, offset)
    y, remaining = family.take_off(y, null_intercept)

    centre = weights @ score
    objective = _Objective(
        likelihood=family.likelihood(y, weights),
        design=np.column_stack([np.ones(len(score)), score - centre]),
        known=remaining + offset,
        precision=float(weights @ weights) * family.gradient_scale(y) ** 2,
    )
    minimise = _minimise_likelihood if family.likelihood_family is family else _minimise_margin_loss
    coef, converged = minimise(objective)
    shift, scale = coef
    intercept = null_intercept + shift - scale * centre
    return Rescaled(intercept, scale, objective.loss(coef).losses(), converged)
