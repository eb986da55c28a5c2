"""The fit that debiasing starts from: the whole model, or else the rule's clear signals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Matrix, squared
from ..solvers import Regression
from .working_model import WorkingModel

#: With this many rows of the rarer class for each column, the whole model is fitted.
EVENTS_PER_COLUMN = 10
#: Otherwise, a column is selected for each this many of them at most,
_EVENTS_PER_SELECTED = 4
#: and never more than this many, besides the unpenalised ones.
_MOST_SELECTED = 200
#: The floor on a column's information, which is 0 if those in the fit explain all of it.
_LEAST_INFORMATION = 1e-6


@dataclass(frozen=True)
class InitialFit:
    """An unpenalised regression on an intercept and some ``columns``."""

    columns: Ints
    regression: Regression
    whole_model: bool = False  #: it is the maximum-likelihood fit of all columns


def initial_fit(model: WorkingModel, beta: Floats) -> InitialFit:
    """Fit all columns if there are enough events for that, and otherwise relax the rule."""
    columns = np.arange(model.x.shape[1])
    if EVENTS_PER_COLUMN * len(columns) > model.events:
        return _relax(model, model.scaling.standardised_coefficients(beta))
    maximum_likelihood = model.fit(columns, firth=False)
    if maximum_likelihood.converged:  # it does not if the classes are separated
        return InitialFit(columns, maximum_likelihood, whole_model=True)
    return InitialFit(columns, model.fit(columns))


def _relax(model: WorkingModel, rule: Floats) -> InitialFit:
    """Keep the rule's columns that stay significant when refitted; add any that it missed.

    This is stepwise selection at ``|z| = sqrt(2 log p)``. Each step drops the weakest column that
    is below that, or if there is none, adds the strongest that is above it.
    """
    threshold = np.sqrt(2 * np.log(max(len(rule), 2)))
    most_selected = min(max(model.events // _EVENTS_PER_SELECTED, 1), _MOST_SELECTED)
    most_columns = len(model.forced) + most_selected
    columns = _by_importance(rule, model.forced)[:most_columns]
    fit = model.fit(columns)
    squares = squared(model.x)
    was_added = np.zeros(len(rule), bool)
    while True:
        design = model.design(columns)
        wald_z = _wald_statistics(model, design, fit)
        wald_z[np.isin(columns, model.forced)] = np.inf
        if len(columns) and wald_z.min() < threshold:
            columns = np.delete(columns, wald_z.argmin())
            fit = model.fit(columns)
            continue

        score_z = _score_statistics(model, design, fit, squares)
        score_z[columns] = 0
        score_z[was_added] = 0  # or a column could be added and dropped for ever
        if score_z.max() < threshold or len(columns) >= most_columns:
            return InitialFit(columns, fit)
        strongest = score_z.argmax()
        was_added[strongest] = True
        columns = np.append(columns, strongest)
        fit = model.fit(columns, start=np.append(fit.coef, 0))


def _by_importance(rule: Floats, forced: Ints) -> Ints:
    """List the ``forced`` columns, and then the rule's others from the largest coefficient down."""
    by_size = np.argsort(-np.abs(rule), kind="stable")
    selected = by_size[: np.count_nonzero(rule)]
    return np.r_[forced, selected[~np.isin(selected, forced)]].astype(int)


def _wald_statistics(model: WorkingModel, design: Floats, fit: Regression) -> Floats:
    """Return ``|coef| / se`` for each of a fit's columns, without the intercept.

    If the model is robust, the variance is the larger of the model's and the sandwich estimate.
    """
    variance = np.diag(fit.inverse) * model.dispersion(fit)
    if model.robust:
        influence = fit.influence(design @ fit.inverse)
        variance = np.maximum(variance, model.sandwich_variance(influence))
    return (np.abs(fit.coef) / np.sqrt(variance))[1:]


def _score_statistics(
    model: WorkingModel, design: Floats, fit: Regression, squares: Matrix
) -> Floats:
    """Return the score test's ``|z|`` for adding each column x to a fit. ``squares`` is ``x**2``.

    With D the design, C the curvatures and r the residuals, it is ``|x' r| / sqrt(dispersion I)``,
    where ``I = x' C x - x' C D inverse(D' C D) D' C x``.
    """
    cross_products = fit.loss.hessian_times(design).T @ model.x
    explained = (cross_products * (fit.inverse @ cross_products)).sum(axis=0)
    information = np.maximum(fit.curvature @ squares - explained, _LEAST_INFORMATION)
    return np.abs(fit.residual @ model.x) / np.sqrt(information * model.dispersion(fit))
