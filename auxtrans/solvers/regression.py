"""Small regressions with no penalty, or with a fixed ridge, by Newton's method.

statsmodels has no Firth fit, and inference needs thousands of these.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, rounding_error
from ..families import Family, LossAt

_MOST_STEPS = 200
#: A fit has converged once a step moves no score by more than this share of its scale.
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Regression:
    """A fit, with each row's weighted score residual and curvature at it."""

    coef: Floats
    inverse: Floats  #: of the information matrix
    residual: Floats
    curvature: Floats
    converged: bool
    loss: LossAt

    def influence(self, columns: Floats) -> Floats:
        """Return each row's part in the score ``columns' residual``, as rows by columns."""
        return self.loss.influence(columns, self.residual)


def _padded(information: Floats) -> Floats:
    """Add a jitter, which lets collinear columns through; they come out with huge variances."""
    return information + np.diag(1e-11 * np.diag(information) + 1e-300)


def _leverage(weighted: Floats, curvature: Floats, inverse: Floats) -> Floats:
    """Return the hat matrix's diagonal, ``curvature_i x_i' inverse x_i``.

    ``weighted`` is the Hessian times the design. Over the curvature it is the design itself, less
    whatever a baseline explains of it.
    """
    design = weighted / np.where(curvature > 0, curvature, 1)[:, None]
    return ((design @ inverse) * weighted).sum(axis=1)


def regress(
    design: Floats,
    y: Floats,
    weights: Floats,
    family: Family,
    *,
    firth: bool = False,
    offset: Floats | float = 0.0,
    start: Floats | None = None,
) -> Regression:
    """Solve the score equations ``X' residual = 0``. ``design`` starts with its constant.

    Each step is ``inverse(information) X' residual``, shortened if it would move a score far.
    With ``firth``, each residual gains a term in its row's leverage, which keeps estimates finite.
    """
    coef = start
    if coef is None:
        coef = np.zeros(design.shape[1])
        coef[0] = family.first_intercept(y, weights, offset)
    likelihood = family.likelihood(y, weights)
    for _ in range(_MOST_STEPS):
        score = design @ coef + offset
        loss = likelihood.at(score)
        curvature = loss.working_weights
        residual = -weights * loss.gradient()
        weighted = loss.hessian_times(design)
        inverse = np.linalg.inv(_padded(weighted.T @ design))
        adjustment = loss.firth_terms() if firth else None
        if adjustment is None:
            step = inverse @ (residual @ design)
        else:
            to_residual, to_curvature = adjustment
            leverage = _leverage(weighted, curvature, inverse)
            residual += loss.beyond_baseline(leverage * to_residual)
            augmented = weighted.T + design.T * (leverage * to_curvature)
            step = np.linalg.solve(_padded(augmented @ design), residual @ design)
        largest_move = np.abs(loss.unabsorbed(design @ step)).max()
        tolerance = max(_TOLERANCE * family.score_scale(y, score), rounding_error(score, offset))
        if largest_move < tolerance:
            return Regression(coef + step, inverse, residual, curvature, True, loss)
        coef = coef + step * min(1.0, family.longest_step / largest_move)
    return Regression(coef, inverse, residual, curvature, False, loss)


def ridge_regressions(
    design: Floats, y: Floats, weights: Floats, family: Family, ridge: float, prior: Floats
) -> Floats:
    """Minimise ``sum_i w_i loss(y_i, x_i @ b) + ridge * |b - prior|**2 / 2`` for each row w.

    ``design`` starts with its constant, which is all but unpenalised. Returns a row of
    coefficients for each row of ``weights``.
    """
    penalty = np.r_[1e-6, np.full(len(prior), ridge)]
    centre = np.r_[0, prior]
    coef = np.zeros((len(weights), design.shape[1]))
    for _ in range(50):
        score = coef @ design.T
        curvatures = weights * family.curvature(y, score)
        hessians = np.array([(design.T * each) @ design for each in curvatures]) + np.diag(penalty)
        descent = -(weights * family.gradient(y, score)) @ design - penalty * (coef - centre)
        step = np.linalg.solve(hessians, descent[..., None])[..., 0]
        if family.additive:  # the loss is quadratic, so one step is exact
            return coef + step
        largest = np.abs(step).max(axis=1, keepdims=True)
        coef += step / np.maximum(largest / 2, 1)  # no coefficient moves by more than 2
        if largest.max() < _TOLERANCE:
            break
    return coef
