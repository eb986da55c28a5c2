"""Fitting the unpenalised covariates to the target, given the rest of the score."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Matrix
from .scaling import dense_columns
from .setup import Setup
from .tuning import make_solver
from .values import UnpenalisedFit

#: Unpenalised covariates that leave less than this share of a measurement's variance dominate it.
#: Its quartiles would then be theirs, and would say next to nothing of the other covariates.
DOMINATED = 0.1


def fit_unpenalised(setup: Setup, x: Matrix, rest: Floats | float = 0.0) -> UnpenalisedFit:
    """Minimise ``mean_i loss(y_i, offset_i + rest_i + z_i @ b + c)``, with z those covariates."""
    layout = setup.target_layout(x, np.arange(x.shape[0]), offset=rest)
    solver = make_solver(setup.settings.solver, layout.problem, setup.workers)
    solver.solve(np.inf, precise=True)
    solution = solver.solution()
    coef = layout.coefficients(solution) + layout.target_coefficients(solution)
    return UnpenalisedFit(
        coef=coef,
        intercept=float(solution.separate[0, 0]),
        score=coef[setup.forced] @ dense_columns(x, setup.forced),
        converged=solution.converged,
        separated=bool(layout.problem.restraint.any()),
    )


def dominates(setup: Setup, fit: UnpenalisedFit) -> bool:
    """Tell whether the unpenalised covariates explain nearly all of a measurement."""
    sample = setup.sample
    y = (sample.y - sample.offset)[sample.labelled]
    return bool(np.var(y - fit.score[sample.labelled]) < DOMINATED * np.var(y))


def explained_by_unpenalised(setup: Setup, x: Matrix, scores: Floats) -> Floats:
    """Regress each row of ``scores`` on those covariates; give the slopes, one row for each.

    The regression is weighted least squares with an intercept, on the rows with a target.
    """
    weights = setup.sample.weights * setup.sample.labelled
    columns = dense_columns(x, setup.forced)
    centred = columns - np.average(columns, axis=1, weights=weights, keepdims=True)
    root = np.sqrt(weights)
    return np.linalg.lstsq((centred * root).T, (scores * root).T, rcond=1e-8)[0].T
