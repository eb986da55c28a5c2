"""Keeping the unpenalised covariates out of the average, so that they stay unshrunken."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Matrix, dense_columns
from ...families import LEAST_CURVATURE
from ..estimates import Component
from ..setup import Setup
from ..unpenalised import fit_unpenalised
from .directions import FittedDirection


def on_residuals(setup: Setup) -> Setup:
    """Make what was ``taken_off`` the target a part of its offset.

    It was not taken off the auxiliaries, so each outcome gets coefficients of its own.
    """
    if setup.taken_off is None:
        return setup
    settings = replace(setup.settings, unpenalized=(), varying=setup.settings.forced)
    return replace(setup, sample=setup.residual_sample, settings=settings, taken_off=None)


def _slopes_on_unpenalised(setup: Setup, x: Matrix, score: Floats) -> Floats:
    """Regress a score on those covariates, by weighted least squares with an intercept.

    Each row weighs as much as it did in their own fit. To first order, adding the residual of the
    score then changes none of their coefficients.
    """
    sample = setup.residual_sample
    fit = setup.taken_off
    assert fit is not None
    curvature = sample.family.curvature(sample.y, sample.offset + fit.intercept)
    weights = sample.weights * sample.has_target * (curvature + LEAST_CURVATURE)
    columns = dense_columns(x, setup.forced)
    centred = columns - np.average(columns, axis=1, weights=weights, keepdims=True)
    root = np.sqrt(weights)
    return np.linalg.lstsq((centred * root).T, score * root, rcond=1e-8)[0]


def beyond_unpenalised(setup: Setup, x: Matrix, direction: FittedDirection) -> FittedDirection:
    """Take from a direction what the unpenalised covariates explain of it."""
    coef = direction.coef.copy()
    coef[setup.forced] -= _slopes_on_unpenalised(setup, x, x @ coef)
    slopes = _slopes_on_unpenalised(setup, x, direction.heldout)
    heldout = direction.heldout - slopes @ dense_columns(x, setup.forced)
    return replace(direction, coef=coef, heldout=heldout)


def beside(setup: Setup, x: Matrix, direction: FittedDirection) -> Setup:
    """Make the unpenalised covariates an offset, at the size that they have beside a direction.

    Alone, their log odds ratios are nearer to 0, and the rest of the score would follow them.
    """
    residual = on_residuals(setup)
    more = _slopes_on_unpenalised(setup, x, x @ direction.coef) @ dense_columns(x, setup.forced)
    return replace(residual, sample=replace(residual.sample, offset=residual.sample.offset + more))


def refit_unpenalised(setup: Setup, x: Matrix, component: Component) -> Component:
    """Give the unpenalised covariates and the intercept their best values beside the rest."""
    scaling = setup.scaling
    penalised = ~np.isin(np.arange(len(component.w)), scaling.kept[setup.forced])
    w = component.w * penalised + 0.0
    delta = component.delta * penalised
    rest = x @ ((w + delta) * scaling.scale)[scaling.kept]
    fit = fit_unpenalised(setup, x, rest)
    delta = delta + scaling.restore(fit.coef)
    return replace(
        component,
        w=w,
        delta=delta,
        intercept=scaling.intercept(fit.intercept, w + delta),
        converged=component.converged and fit.converged,
        separated=fit.separated,
    )
