"""The methods that fit one rule on all rows: Remark 2, and the comparators of Section 4."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ...errors import DataError
from ...solvers import Solution
from ..estimates import Component, Estimate
from ..sample import Pooling
from ..setup import ProblemLayout, Setup
from .calibration import Calibration
from .pooling import Pool, pool


def unsplit(setup: Setup) -> Estimate:
    """Pool (equation 2), then calibrate with no constraint on δ (Remark 2)."""
    rows = np.arange(len(setup.sample.weights))
    rng = setup.rng(0, 0)
    calibration = Calibration(setup, rows, pool(setup, rows, rng), rng)
    return Estimate((calibration.unconstrained(),))


def target_only(setup: Setup) -> Estimate:
    """Fit the baseline of Section 4, which is equation 4 with w = 0 and no constraint.

    It minimises ``mean_i loss(y_i, x_i @ beta + c) + lambda * |beta|_1``.
    """
    rows = np.flatnonzero(setup.sample.has_target)
    empty_pool = Pool(w=np.zeros(len(setup.scaling.kept)))
    calibration = Calibration(setup, rows, empty_pool, setup.rng(0, 0))
    return Estimate((calibration.unconstrained(),))


def multitask(setup: Setup) -> Estimate:
    """Fit all outcomes at once and keep the target's rule: the multi-task methods of Section 4.

    In MultiTask2 the outcomes share one coefficient vector. In MultiTask1 each has a vector, a
    column of B, under the group penalty ``lambda * sum_k |B_k|_2``. Only the target's is kept, so
    only the target's held-out loss tunes it.
    """
    grouped = setup.pooling is Pooling.GROUPED
    rows = np.arange(len(setup.sample.weights))
    outcomes, set_aside = setup.pooled_outcomes(rows)
    if not len(outcomes):
        raise DataError(
            "The target does not vary once its offset and the unpenalised covariates are taken "
            "off, so there is nothing to pool. Check that none of them was computed from it."
        )
    layout = setup.pooled_layout(setup.standardised(rows), rows, outcomes, setup.pooling)
    penalties = setup.settings.lambda_pool
    tuned = setup.tune(layout.problem, rows, penalties, setup.rng(0, 0), first_only=grouped)
    w, delta = _target_rule(setup, layout, tuned.solution)
    component = Component(
        w=w,
        delta=delta,
        gamma=0.0 if grouped else 1.0,
        intercept=setup.scaling.intercept(tuned.solution.separate[0, 0], w + delta),
        converged=tuned.solution.converged,
        lambda_pool=tuned.lam,
        curves={"pool": tuned.curve} if tuned.curve else {},
        set_aside=set_aside,
        separated=layout.separated,
    )
    return Estimate((component,))


def _target_rule(setup: Setup, layout: ProblemLayout, solution: Solution) -> tuple[Floats, Floats]:
    """Split the target's coefficients into the shared w and the rest, δ, on the user's scale.

    MultiTask1 shares nothing. In MultiTask2, δ holds the ``varying`` covariates of Remark 1.
    """
    scaling = setup.scaling
    common = scaling.restore(layout.coefficients(solution))
    separate = scaling.restore(layout.target_coefficients(solution))
    if setup.taken_off is not None:  # the pool had the target without it
        separate += scaling.restore(setup.taken_off.coef)
    if setup.pooling is Pooling.GROUPED:
        return np.zeros_like(common), common + separate
    return common, separate
