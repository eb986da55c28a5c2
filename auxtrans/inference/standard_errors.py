"""One coefficient's Newton step on its decorrelated score (Ning and Liu), and its variance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Matrix
from ..estimators import tuning
from ..families import FAMILIES
from ..runtime import Workers
from ..solvers import Penalty, Problem, Regression, regress
from .initial_fit import InitialFit
from .working_model import WorkingModel

#: A column is aliased if the others leave less than this share of its information.
_ALIASED = 1e-8
#: The projections' penalty, as a share of the usual rate. Less penalty leaves less bias.
_PROJECTION = 0.25


class ScoreFactors(NamedTuple):
    """Two vectors, whose inner product is the variance of an estimate's decorrelated score."""

    left: Floats
    right: Floats

    @classmethod
    def of(cls, model: WorkingModel, fit: Regression, v: Floats) -> ScoreFactors:
        """Factor ``v' H v``, or the sandwich, in the fit that gives the standard error."""
        if model.robust:
            totals = model.independent_totals(fit.influence(v[:, None]))[:, 0]
            return cls(totals, totals)
        return cls(v, fit.loss.hessian_times(v[:, None])[:, 0])


class OneStep(NamedTuple):
    """A debiased coefficient and its standard error; both NaN if it has too little information."""

    estimate: float
    se: float
    converged: bool
    factors: ScoreFactors | None = None


def debias_coefficient(
    model: WorkingModel, initial: InitialFit, k: int, neighbours: Ints
) -> OneStep:
    """Debias standardised column k's coefficient, in a fit that has it and its ``neighbours``."""
    columns = initial.columns
    fit = initial.regression
    added = np.setdiff1d([k, *neighbours], columns)
    if len(added):
        columns = np.r_[columns, added]
        fit = model.fit(columns, start=np.r_[fit.coef, np.zeros(len(added))])
    design = model.design(columns)
    position = 1 + columns.tolist().index(k)
    decorrelated, converged = _decorrelate(design, position, model.x, columns, fit, model.workers)
    converged = converged and fit.converged
    information = _information(fit, decorrelated, design[:, position])
    if information <= _ALIASED * fit.curvature.sum():
        return OneStep(np.nan, np.nan, converged)
    step, se = _newton_step(model, fit, decorrelated, information, initial.whole_model)
    factors = ScoreFactors.of(model, fit, decorrelated)
    return OneStep(fit.coef[position] + step, se, converged, factors)


def debias_intercept(model: WorkingModel, initial: InitialFit) -> OneStep:
    """Debias the intercept at the covariates' origin, which is not that of the centred columns."""
    columns = initial.columns
    fit = initial.regression
    scaling = model.scaling
    shift = (scaling.shift / scaling.scale)[scaling.kept][columns]
    design = model.design(columns)
    design[:, 1:] += shift
    intercept = fit.coef[0] - fit.coef[1:] @ shift
    decorrelated, converged = _decorrelate(
        design, 0, model.uncentred_x(), columns, fit, model.workers
    )
    converged = converged and fit.converged
    information = _information(fit, decorrelated, design[:, 0])
    if information <= 0:
        return OneStep(np.nan, np.nan, converged)
    step, se = _newton_step(model, fit, decorrelated, information, initial.whole_model)
    return OneStep(intercept + step, se, converged)


def _decorrelate(
    design: Floats, position: int, x: Matrix, in_design: Ints, fit: Regression, workers: Workers
) -> tuple[Floats, bool]:
    """Return the residual of one column of the design on all others, and whether it converged.

    Rows are weighted by their curvature. The design's other columns are unpenalised, and the
    columns of x that are not ``in_design`` have a lasso penalty.
    """
    curvature = fit.curvature
    column = design[:, position]
    others = np.delete(design, position, axis=1)
    residual = _orthogonal(_least_squares_residual(column, others, curvature), others, fit)
    sd = np.sqrt(np.average(residual**2, weights=curvature))
    p = x.shape[1]
    if len(in_design) == p or sd**2 < _ALIASED:
        return residual, True
    if not fit.loss.is_diagonal:
        curvature = _expected_curvature(fit)
    factors = np.ones(p)
    factors[in_design] = np.inf
    problem = Problem.least_squares(x, residual / sd, curvature, Penalty(factors), others.T)
    lam = _projection_penalty(p, curvature)
    solution = tuning.tune(problem, "path", (lam,), None, workers).solution
    residual = residual - sd * problem.scores(solution)[0]
    return _orthogonal(residual, others, fit), solution.converged


def _expected_curvature(fit: Regression) -> Floats:
    """Smooth the curvatures over the score, by a quadratic on the log scale.

    Beside a baseline, a row's curvature depends on its outcome. A lasso weighted by it would fit
    the outcomes' noise, and leave the standard error too small.
    """
    loss = fit.loss
    z = (loss.score - loss.score.mean()) / (loss.score.std() or 1)
    design = np.vander(z, 3, increasing=True)
    poisson = FAMILIES["poisson"]
    smooth = regress(design, loss.curvature(), loss.weights, poisson)
    return loss.weights * poisson.mean(design @ smooth.coef)


def _information(fit: Regression, first: Floats, second: Floats) -> float:
    """Return ``first' H second``, with H the Hessian in the scores."""
    return float(first @ (fit.curvature * fit.loss.unabsorbed(second)))


def _orthogonal(residual: Floats, others: Floats, fit: Regression) -> Floats:
    """Finish a weighted regression on the ``others``, if a baseline ties the rows together."""
    if fit.loss.is_diagonal:
        return residual
    weighted = fit.loss.hessian_times(others)
    return residual - others @ np.linalg.lstsq(weighted.T @ others, residual @ weighted)[0]


def _least_squares_residual(y: Floats, design: Floats, weights: Floats) -> Floats:
    """Return ``y - design @ b``, where b minimises ``sum_i w_i (y_i - design_i @ b)**2``."""
    root_weights = np.sqrt(weights)
    coef = np.linalg.lstsq(design * root_weights[:, None], y * root_weights)[0]
    return y - design @ coef


def _projection_penalty(p: int, weights: Floats) -> float:
    """Return a share of ``sqrt(log(p) / n)``, with n the effective number of rows."""
    effective_rows = weights.sum() ** 2 / (weights @ weights)
    return _PROJECTION * np.sqrt(np.log(max(p, 2)) / effective_rows)


def _newton_step(
    model: WorkingModel, fit: Regression, v: Floats, information: float, whole_model: bool
) -> tuple[float, float]:
    """Return the step ``v' residual / information`` and the standard error of where it lands.

    v is the decorrelated column, and its ``information`` is ``v' H column``.
    """
    score = float(v @ fit.residual)
    se_of_score = np.sqrt(_score_variance(model, fit, v, whole_model))
    return score / information, se_of_score / information


def _score_variance(model: WorkingModel, fit: Regression, v: Floats, whole_model: bool) -> float:
    """Estimate the variance of ``v' residual``.

    The model's is ``dispersion v' H v``, and the sandwich is ``sum_i (v_i r_i)**2``.
    """
    if not model.robust:
        return _information(fit, v, v) * model.dispersion(fit)
    sandwich = float(model.sandwich_variance(fit.influence(v[:, None])[:, 0]))
    if whole_model:
        return sandwich
    # With few events a sandwich is too small, so outside the whole model it has a floor.
    v = fit.loss.unabsorbed(v)
    floor = float(v @ (fit.curvature * model.weights * v)) * model.dispersion(fit)
    return max(sandwich, floor)
