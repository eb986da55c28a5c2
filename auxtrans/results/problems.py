"""A fit's two problems as ``cvxpy.Problem``s, on the covariates' own scale."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Ints
from ..estimators.scaling import dense_columns
from ..estimators.values import Part
from ..estimators.workspace import Layout, Workspace
from ..solvers.convex import state


def _on_own_scale(space: Workspace, rows: Ints, layout: Layout, lead: int, **changes: Any) -> Any:
    """Restate a problem on the user's columns. ``lead`` shared columns are not covariates."""
    problem, scaling, x = layout.problem, space.scaling, space.sample.x[rows]
    penalty = np.full(x.shape[1], np.inf)
    penalty[scaling.kept] = problem.penalty * scaling.scale[scaling.kept]
    shared, own = scaling.kept[layout.shared], scaling.kept[layout.own]
    intercept = len(problem.own) - len(own)
    first = problem.shared[:lead]
    spread = np.r_[first.std(axis=1), scaling.scale[shared], [1.0] * intercept, scaling.scale[own]]
    centre = 0 if intercept else scaling.mean[own, None]  # as in Workspace.layout
    return replace(
        problem,
        x=x,
        penalty=penalty,
        shared=np.vstack([first, dense_columns(x, shared)]),
        own=np.vstack([problem.own[:intercept], dense_columns(x, own) - centre]),
        restraint=problem.restraint * spread**2,
        **changes,
    )


def pooled_problem(space: Workspace, rows: Ints, part: Part, method: str) -> Any:
    """State equation 2, with variables ``w`` and ``c``."""
    common = method == "fixed_scale"
    outcomes = space.pooled_outcomes(rows)[0]
    norm: Any = "group" if method == "group_lasso" else "lasso"
    layout = space.layout(space.standardised(rows), rows, outcomes, norm, common)
    problem = _on_own_scale(space, rows, layout, int(common))
    names = ["intercept"] * common + [f"unpenalized{k}" for k in space.scaling.kept[layout.shared]]
    return state(problem, part.lambda_pool, problem.fold_weights(None)[0], "w", names).problem


def calibration_problem(
    space: Workspace, rows: Ints, part: Part, method: str, k: int | None
) -> Any:
    """State equation 4, with variables ``delta``, ``gamma`` and ``c``, and ``delta[k] == 0``."""
    rows = rows[space.sample.labelled[rows]]
    score = space.sample.x[rows] @ part.w
    scaled = method != "fixed_scale" and part.gamma != 0
    layout = space.layout(space.standardised(rows), rows, [0], direction=score if scaled else None)
    offset = score * (method == "fixed_scale")
    problem = _on_own_scale(space, rows, layout, int(scaled), offset=offset)
    if k is not None:
        problem.penalty[k] = np.inf
    names = ["gamma"] * scaled + [f"unpenalized{k}" for k in space.scaling.kept[layout.shared]]
    return state(problem, part.lambda_cal, problem.fold_weights(None)[0], "delta", names).problem
