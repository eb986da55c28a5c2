"""A fit's two problems as ``cvxpy.Problem``s, on the covariates' own scale."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Ints, dense_columns
from ..estimators import Component, Pooling, ProblemLayout, Setup, methods
from ..solvers import Problem, convex


def _on_original_scale(setup: Setup, rows: Ints, layout: ProblemLayout, leading: int) -> Problem:
    """Restate a problem on the user's columns, where it was on standardised ones.

    A coefficient b on a column of scale s is b s on the standardised column. So its penalty factor
    is multiplied by s, and its ridge weight by s². The ``leading`` common columns are not
    covariates.
    """
    problem = layout.problem
    scaling = setup.scaling
    x = setup.sample.x[rows]
    factors = np.full(x.shape[1], np.inf)  # a column that was set aside stays at 0
    factors[scaling.kept] = problem.penalty.factors * scaling.scale[scaling.kept]

    common = scaling.kept[layout.common]
    leading_columns = problem.common[:leading]
    common_scales = np.r_[leading_columns.std(axis=1), scaling.scale[common]]

    separate = scaling.kept[layout.separate]
    intercepts = len(problem.separate) - len(separate)
    separate_columns = dense_columns(x, separate)
    if not intercepts:  # they are centred, as in the setup's layout
        separate_columns = separate_columns - scaling.mean[separate, None]
    separate_scales = np.r_[np.ones(intercepts), scaling.scale[separate]]

    return replace(
        problem,
        x=x,
        penalty=replace(problem.penalty, factors=factors),
        common=np.vstack([leading_columns, dense_columns(x, common)]),
        separate=np.vstack([problem.separate[:intercepts], separate_columns]),
        weak_ridge=problem.weak_ridge * np.r_[common_scales, separate_scales] ** 2,
    )


def _common_names(setup: Setup, layout: ProblemLayout, leading: list[str]) -> list[str]:
    """Name the variables of the common columns: the ``leading`` ones, and then the covariates."""
    covariates = setup.scaling.kept[layout.common]
    return [*leading, *(f"unpenalized{k}" for k in covariates)]


def pooled_problem(setup: Setup, rows: Ints, component: Component) -> convex.CvxpyProblem:
    """State equation 2, with variables ``w`` and ``c``."""
    x = setup.standardised(rows)
    outcomes, _ = setup.pooled_outcomes(rows)
    layout = setup.pooled_layout(x, rows, outcomes, setup.pooling)
    leading = ["intercept"] if setup.pooling is Pooling.SHARED_INTERCEPT else []
    problem = _on_original_scale(setup, rows, layout, len(leading))
    weights = problem.fold_weights(None)[0]
    names = _common_names(setup, layout, leading)
    return convex.state(problem, component.lambda_pool, weights, "w", names).problem


def calibration_problem(
    setup: Setup, rows: Ints, component: Component, method: methods.Method, k: int | None
) -> convex.CvxpyProblem:
    """State equation 4, with variables ``delta``, ``gamma`` and ``c``, and ``delta[k] == 0``."""
    rows = rows[setup.sample.has_target[rows]]
    score = setup.sample.x[rows] @ component.w
    offset = score if method.fixed_scale else np.zeros_like(score)
    fits_gamma = not method.fixed_scale and component.gamma != 0
    x = setup.standardised(rows)
    layout = setup.target_layout(x, rows, score if fits_gamma else None, offset)
    leading = ["gamma"] if fits_gamma else []
    problem = _on_original_scale(setup, rows, layout, len(leading))
    if k is not None:
        problem = replace(problem, penalty=problem.penalty.without(k))
    weights = problem.fold_weights(None)[0]
    names = _common_names(setup, layout, leading)
    return convex.state(problem, component.lambda_cal, weights, "delta", names).problem
