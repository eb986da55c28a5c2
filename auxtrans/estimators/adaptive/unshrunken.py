"""Keeping the unpenalised covariates out of the average, so that they stay unshrunken."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Matrix, dense_columns
from ..estimates import Component
from ..setup import Setup
from ..unpenalised import fit_unpenalised
from .directions import FittedDirection

#: Singular values below this share of the largest count as 0, for covariates that are collinear.
_COLLINEAR = 1e-8


def on_residuals(setup: Setup) -> Setup:
    """Make what was ``taken_off`` the target a part of its offset.

    It was not taken off the auxiliaries, so each outcome gets separate coefficients.
    """
    if setup.taken_off is None:
        return setup
    settings = replace(setup.settings, unpenalized=(), varying=setup.settings.forced)
    return replace(setup, sample=setup.residual_sample, settings=settings, taken_off=None)


def _slopes_on_unpenalised(setup: Setup, x: Matrix, score: Floats) -> Floats:
    """Regress a score on the unpenalised covariates, by weighted least squares with an intercept.

    Each row weighs as much as it did in the target's fit on them. To first order, adding the
    residual of the score then changes none of their coefficients.
    """
    sample = setup.residual_sample
    fit = setup.taken_off
    assert fit is not None
    weights = (
        sample.target.likelihood(sample.weights).at(sample.offset + fit.intercept).working_weights
    )
    columns = dense_columns(x, setup.forced)
    centred = columns - np.average(columns, axis=1, weights=weights, keepdims=True)
    root_weights = np.sqrt(weights)
    return np.linalg.lstsq((centred * root_weights).T, score * root_weights, rcond=_COLLINEAR)[0]


def _explained_by_unpenalised(setup: Setup, x: Matrix, score: Floats) -> Floats:
    """Return that regression's fitted values, without its intercept."""
    return _slopes_on_unpenalised(setup, x, score) @ dense_columns(x, setup.forced)


def beyond_unpenalised(setup: Setup, x: Matrix, direction: FittedDirection) -> FittedDirection:
    """Take from a direction what the unpenalised covariates explain of it."""
    coef = direction.coef.copy()
    coef[setup.forced] -= _slopes_on_unpenalised(setup, x, x @ coef)
    heldout = direction.heldout - _explained_by_unpenalised(setup, x, direction.heldout)
    return replace(direction, coef=coef, heldout=heldout)


def with_adjusted_offset(setup: Setup, x: Matrix, direction: FittedDirection) -> Setup:
    """Make the unpenalised covariates an offset, at the size that they have beside a direction.

    That is their fit alone, plus what they explain of the direction's score. Alone, their log odds
    ratios are nearer to 0, and the rest of the score would follow them.
    """
    adjustment = _explained_by_unpenalised(setup, x, x @ direction.coef)
    residual_setup = on_residuals(setup)
    sample = residual_setup.sample
    return replace(residual_setup, sample=replace(sample, offset=sample.offset + adjustment))


def refit_unpenalised(setup: Setup, x: Matrix, component: Component) -> Component:
    """Refit the unpenalised covariates and the intercept, with the rest of a rule as an offset."""
    scaling = setup.scaling
    is_penalised = ~np.isin(np.arange(len(component.w)), scaling.kept[setup.forced])
    w = component.w * is_penalised + 0.0  # turns -0.0 into 0.0
    delta = component.delta * is_penalised
    fit = fit_unpenalised(setup, x, rest=x @ scaling.standardised_coefficients(w + delta))
    delta = delta + scaling.restore(fit.coef)
    return replace(
        component,
        w=w,
        delta=delta,
        intercept=scaling.intercept(fit.intercept, w + delta),
        converged=component.converged and fit.converged,
        separated=fit.separated,
    )
