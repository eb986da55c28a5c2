"""The methods that fit one rule on all rows."""

from __future__ import annotations

from typing import Literal

import numpy as np

from .calibration import Calibration
from .pooling import Pool, pool
from .values import Estimate, Part
from .workspace import Workspace


def unsplit(space: Workspace) -> Estimate:
    """Pool, then calibrate with no constraint on δ (the paper's Remark 2)."""
    rows, rng = np.arange(len(space.sample.weights)), space.rng(0, 0)
    return Estimate((Calibration(space, rows, pool(space, rows, rng), rng).unconstrained(),))


def target_only(space: Workspace) -> Estimate:
    """Minimise ``mean_i loss(y_i (x_i @ beta + c)) + lambda * |beta|_1`` (the baseline)."""
    rows, nothing = np.flatnonzero(space.sample.labelled), Pool(np.zeros(len(space.scaling.kept)))
    return Estimate((Calibration(space, rows, nothing, space.rng(0, 0)).unconstrained(),))


def multitask(space: Workspace, norm: Literal["lasso", "group"]) -> Estimate:
    """Fit all outcomes at once and keep the target's rule.

    The lasso norm gives them one coefficient vector (MultiTask2). The group norm gives each
    its own, under ``lambda * sum_k |B_k|_2`` (MultiTask1); only the target's is kept, so only
    the target's held-out loss tunes it.
    """
    rows, scaling = np.arange(len(space.sample.weights)), space.scaling
    outcomes, set_aside = space.pooled_outcomes(rows)
    layout = space.layout(space.standardised(rows), rows, outcomes, norm)
    grouped = norm == "group"
    tuned = space.tune(layout.problem, rows, space.settings.lambda_pool, space.rng(0, 0), grouped)
    common = scaling.restore(layout.coefficients(tuned.solution))
    own = scaling.restore(layout.own_coefficients(tuned.solution))
    part = Part(
        w=np.zeros_like(common) if grouped else common,
        delta=common + own if grouped else own,
        gamma=0.0 if grouped else 1.0,
        intercept=scaling.intercept(tuned.solution.own[0, 0], common + own),
        converged=tuned.solution.converged,
        lambda_pool=tuned.lam,
        curves={"pool": tuned.curve} if tuned.curve else {},
        set_aside=set_aside,
        separated=bool(layout.problem.restraint.any()),
    )
    return Estimate((part,))
