"""A fit's two problems as ``cvxpy.Problem``s, on the covariates' own scale."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Ints, dense_columns
from ..estimators import Component, Pooling, ProblemLayout, Setup, methods
from ..solvers import Problem, convex

if TYPE_CHECKING:
    from ..solvers import convex


def _on_own_scale(setup: Setup, rows: Ints, layout: ProblemLayout, lead: int) -> Problem:
    """Restate a problem on the user's columns. ``lead`` common columns are not covariates."""
    problem = layout.problem
    scaling = setup.scaling
    x = setup.sample.x[rows]
    factors = np.full(x.shape[1], np.inf)
    factors[scaling.kept] = problem.penalty.factors * scaling.scale[scaling.kept]
    common = scaling.kept[layout.common]
    separate = scaling.kept[layout.separate]
    intercept = len(problem.separate) - len(separate)
    first = problem.common[:lead]
    spread = np.r_[
        first.std(axis=1), scaling.scale[common], [1.0] * intercept, scaling.scale[separate]
    ]
    centre = 0 if intercept else scaling.mean[separate, None]  # as in Setup.layout
    return replace(
        problem,
        x=x,
        penalty=replace(problem.penalty, factors=factors),
        common=np.vstack([first, dense_columns(x, common)]),
        separate=np.vstack([problem.separate[:intercept], dense_columns(x, separate) - centre]),
        restraint=problem.restraint * spread**2,
    )


def _names(setup: Setup, layout: ProblemLayout, lead: list[str]) -> list[str]:
    return [*lead, *(f"unpenalized{k}" for k in setup.scaling.kept[layout.common])]


def pooled_problem(
    setup: Setup, rows: Ints, component: Component, method: methods.Method
) -> convex.CvxpyProblem:
    """State equation 2, with variables ``w`` and ``c``."""
    x = setup.standardised(rows)
    chosen = setup.pooled_outcomes(rows)[0]
    layout = setup.pooled_layout(x, rows, chosen, setup.pooling)
    one_intercept = setup.pooling is Pooling.SHARED_INTERCEPT
    problem = _on_own_scale(setup, rows, layout, int(one_intercept))
    names = _names(setup, layout, ["intercept"] * one_intercept)
    return convex.state(
        problem, component.lambda_pool, problem.fold_weights(None)[0], "w", names
    ).problem


def calibration_problem(
    setup: Setup, rows: Ints, component: Component, method: methods.Method, k: int | None
) -> convex.CvxpyProblem:
    """State equation 4, with variables ``delta``, ``gamma`` and ``c``, and ``delta[k] == 0``."""
    rows = rows[setup.sample.has_target[rows]]
    score = setup.sample.x[rows] @ component.w
    scaled = not method.fixed_scale and component.gamma != 0
    x = setup.standardised(rows)
    offset = score * method.fixed_scale
    layout = setup.target_layout(x, rows, score if scaled else None, offset)
    problem = _on_own_scale(setup, rows, layout, int(scaled))
    if k is not None:
        problem = replace(problem, penalty=problem.penalty.without(k))
    weights = problem.fold_weights(None)[0]
    names = _names(setup, layout, ["gamma"] * scaled)
    return convex.state(problem, component.lambda_cal, weights, "delta", names).problem
