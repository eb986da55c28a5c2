"""The cross-validated lasso that fits the propensity, the expected outcome and the benefit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Matrix
from ..estimators import heldout_loss, tuning
from ..families import GAUSSIAN, Family, Outcomes
from ..runtime import Workers
from ..solvers import Penalty, Problem

#: A floor for standard errors, since the best fit differs from itself by 0 / 0.
_SMALLEST_SE = 1e-300


@dataclass(frozen=True)
class LassoFit:
    """The linear predictor ``intercept + x @ coef + gamma * x @ direction``."""

    intercept: float
    coef: Floats  #: the penalised coefficients, δ
    gamma: float  #: the unpenalised weight of the direction, γ
    direction: Floats  #: coefficients from an earlier fit, w; or zeros
    heldout: Floats  #: each training row's linear predictor, from the folds that do not hold it
    converged: bool

    def predict(self, x: Matrix) -> Floats:
        """Return the linear predictor of some rows."""
        return self.intercept + x @ (self.coef + self.gamma * self.direction)


def fit_lasso(
    x: Matrix,
    y: Floats,
    folds: Ints,
    weights: Floats | None = None,
    *,
    family: Family = GAUSSIAN,
    direction: Floats | None = None,
    direction_score: Floats | None = None,
    penalty_factors: Floats | None = None,
) -> LassoFit:
    """Fit a lasso in which an earlier fit's direction is free, choosing λ on the ``folds``.

    With s the ``direction_score``, by default ``x @ direction``, it minimises over c, δ and γ::

        sum_i weights_i * loss(y_i, c + x_i @ δ + γ * s_i) + λ * sum_j penalty_factors_j * |δ_j|

    With no direction, γ is 0 and this is the plain lasso. A row whose y is NaN adds no loss.
    """
    n_rows, n_columns = x.shape
    if weights is None:
        weights = np.ones(n_rows)
    if penalty_factors is None:
        penalty_factors = np.ones(n_columns)
    if direction is None:
        direction = np.zeros(n_columns)
    if direction_score is None:
        direction_score = x @ direction

    score_sd = direction_score.std()
    unpenalised = [np.ones(n_rows)]
    if score_sd > 0:
        unpenalised.append(direction_score / score_sd)
    problem = Problem.regression(
        x, Outcomes.of(y, family), weights, Penalty(penalty_factors), np.array(unpenalised)
    )
    tuned = tuning.tune(problem, "path", tuning.QUICK, folds, Workers())
    assert tuned.heldout_score is not None

    unpenalised_coef = tuned.solution.separate[0]
    return LassoFit(
        intercept=unpenalised_coef[0],
        coef=tuned.solution.coef,
        gamma=unpenalised_coef[1] / score_sd if score_sd > 0 else 0.0,
        direction=direction,
        heldout=tuned.heldout_score,
        converged=tuned.solution.converged,
    )


def average_fits(fits: Sequence[LassoFit], y: Floats, weights: Floats) -> LassoFit:
    """Average fits of y, giving less to those whose held-out squared error is behind the best's.

    Each fit must have the last one's direction, or none. The rows' ``weights`` sum to 1.
    """
    losses = np.array([(y - fit.heldout) ** 2 for fit in fits])
    difference, se, _ = heldout_loss.behind_the_best(losses, weights)
    shares = heldout_loss.averaging_weights(difference / np.maximum(se, _SMALLEST_SE))
    return LassoFit(
        intercept=shares @ np.array([fit.intercept for fit in fits]),
        coef=shares @ np.array([fit.coef for fit in fits]),
        gamma=shares @ np.array([fit.gamma for fit in fits]),
        direction=fits[-1].direction,
        heldout=shares @ np.array([fit.heldout for fit in fits]),
        converged=all(fit.converged for fit in fits),
    )
