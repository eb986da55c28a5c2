"""Estimating an update from a rule's score: a new intercept, a new slope, or a correction."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, is_constant
from ..data import Remarks
from ..errors import DataError
from ..estimators import Component, Sample, Setup, paper
from ..solvers import regress


def _fit_intercept(sample: Sample, score: Floats) -> float:
    """Return the maximum likelihood estimate of c in the new score c + s."""
    ones = np.ones((len(score), 1))
    fit = regress(ones, sample.y, sample.weights, sample.family, offset=sample.offset + score)
    return float(fit.coef[0])


def _fit_intercept_and_slope(
    sample: Sample, score: Floats, remarks: Remarks
) -> tuple[float, float]:
    """Return the maximum likelihood estimates of c and γ in the new score c + γ s."""
    if is_constant(score):
        raise DataError(
            "The rule gives all these rows one score, so it has no slope. Use 'intercept'."
        )
    family = sample.family
    separated = bool(family.separates(score[None], sample.y)[0])
    if separated:
        remarks.warn(
            f"The score separates {family.separated} here, so its slope is Firth's estimate."
        )
    design = np.column_stack([np.ones(len(score)), score - score.mean()])
    fit = regress(design, sample.y, sample.weights, family, firth=separated, offset=sample.offset)
    centred_intercept, slope = fit.coef
    return float(centred_intercept - slope * score.mean()), float(slope)


def _fit_correction(setup: Setup, w: Floats) -> Component:
    """Run the paper's second step, with the rule as its direction and no constraint on δ."""
    rows = np.arange(len(setup.sample.y))
    x = setup.standardised(rows)
    score = setup.sample.x @ w
    fixed_gamma = None if np.ptp(score) else 1.0
    step = paper.CalibrationStep(setup, rows, x, score, setup.rng(0, 0), fixed_gamma)
    tuned = step.tuned
    delta, gamma, intercept = step.parameters(tuned.solution)
    return Component(
        w=w,
        delta=delta,
        gamma=gamma,
        intercept=setup.scaling.intercept(intercept, delta),  # the score was not centred
        converged=tuned.solution.converged,
        lambda_cal=tuned.lam,
        curves={"calibration": tuned.curve} if tuned.curve else {},
    )


def recalibrate(setup: Setup, w: Floats, intercept: float, how: str, remarks: Remarks) -> Component:
    """Refit the rule whose score is ``x @ w + intercept``; ``how`` is one of ``UPDATES``."""
    if how == "coefficients":
        if len(setup.scaling.kept):
            return _fit_correction(setup, w)
        remarks.warn(
            "None of the columns that could be corrected varies in these rows, so only the "
            "intercept was refitted."
        )
    score = setup.sample.x @ w + intercept
    if how == "slope":
        shift, slope = _fit_intercept_and_slope(setup.sample, score, remarks)
    else:
        shift = _fit_intercept(setup.sample, score)
        slope = 1.0
    new_intercept = shift + slope * intercept
    return Component(w=w, delta=0 * w, gamma=slope, intercept=new_intercept, converged=True)
