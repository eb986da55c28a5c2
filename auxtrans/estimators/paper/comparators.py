"""The methods that fit one rule on all rows."""

from __future__ import annotations

import numpy as np

from ...errors import DataError
from ..estimates import Component, Estimate
from ..sample import Pooling
from ..setup import Setup
from .calibration import Calibration
from .pooling import Pool, pool


def unsplit(setup: Setup) -> Estimate:
    """Pool, then calibrate with no constraint on δ (the paper's Remark 2)."""
    rows = np.arange(len(setup.sample.weights))
    rng = setup.rng(0, 0)
    return Estimate((Calibration(setup, rows, pool(setup, rows, rng), rng).unconstrained(),))


def target_only(setup: Setup) -> Estimate:
    """Minimise ``mean_i loss(y_i, x_i @ beta + c) + lambda * |beta|_1`` (the baseline)."""
    rows = np.flatnonzero(setup.sample.has_target)
    nothing = Pool(np.zeros(len(setup.scaling.kept)))
    return Estimate((Calibration(setup, rows, nothing, setup.rng(0, 0)).unconstrained(),))


def multitask(setup: Setup) -> Estimate:
    """Fit all outcomes at once and keep the target's rule.

    They share one coefficient vector (MultiTask2), or else each has
    its own, under ``lambda * sum_k |B_k|_2`` (MultiTask1); only the target's is kept, so only
    the target's held-out loss tunes it.
    """
    grouped = setup.pooling is Pooling.GROUPED
    rows = np.arange(len(setup.sample.weights))
    scaling = setup.scaling
    outcomes, set_aside = setup.pooled_outcomes(rows)
    if not len(outcomes):
        raise DataError(
            "The target does not vary once its offset and the unpenalised covariates are taken "
            "off, so there is nothing to pool. Check that none of them was computed from it."
        )
    layout = setup.pooled_layout(setup.standardised(rows), rows, outcomes, setup.pooling)
    tuned = setup.tune(layout.problem, rows, setup.settings.lambda_pool, setup.rng(0, 0), grouped)
    common = scaling.restore(layout.coefficients(tuned.solution))
    separate = scaling.restore(layout.target_coefficients(tuned.solution))
    if setup.taken_off is not None:  # the pool had the target without it
        separate += scaling.restore(setup.taken_off.coef)
    component = Component(
        w=np.zeros_like(common) if grouped else common,
        delta=common + separate if grouped else separate,
        gamma=0.0 if grouped else 1.0,
        intercept=scaling.intercept(tuned.solution.separate[0, 0], common + separate),
        converged=tuned.solution.converged,
        lambda_pool=tuned.lam,
        curves={"pool": tuned.curve} if tuned.curve else {},
        set_aside=set_aside,
        separated=bool(layout.problem.restraint.any()),
    )
    return Estimate((component,))
