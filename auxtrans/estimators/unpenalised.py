"""The target's regression on the unpenalised covariates alone."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Matrix, dense_columns
from .sample import UnpenalisedFit
from .setup import Setup
from .tuning import make_solver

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
        separated=layout.separated,
    )


def dominates(setup: Setup, fit: UnpenalisedFit) -> bool:
    """Tell whether the unpenalised covariates explain nearly all of a measurement."""
    sample = setup.sample
    y = (sample.y - sample.offset)[sample.has_target]
    residual = y - fit.score[sample.has_target]
    return bool(np.var(residual) < DOMINATED * np.var(y))
