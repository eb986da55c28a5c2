"""Debiased estimates of the target's regression model.

A single step from the shrunken rule leaves large coefficients too close to zero. So the rule is
first relaxed: its clear signals are refitted without a penalty. Each coefficient then takes one
step on the score that has been decorrelated from all other columns (Ning and Liu).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Floats, Ints, Matrix, dense_columns, squared
from ..errors import DataError
from ..estimators import Setup, learn_scaling, tuning
from ..families import GAUSSIAN
from ..solvers import Penalty, Problem, Regression, regress
from .estimability import Estimability
from .surrogate import stand_in

#: With this many rows of the rarer class for each column, the whole model is fitted.
EVENTS_PER_COLUMN = 10
#: Groups below which a cluster-robust standard error means little.
FEWEST_GROUPS = 10
_ALIASED = 1e-8  # share of a column's information that is left once the others are known
#: The projections' penalty, as a share of the usual rate. Less penalty leaves less bias.
_PROJECTION = 0.25


@dataclass(frozen=True)
class Debiased:
    """Estimates and standard errors on the covariates' own scale."""

    estimate: Floats
    se: Floats
    whole_model: bool
    converged: bool
    dispersion: float
    freedom: float  #: the degrees of freedom of t; infinity for a normal
    reasons: tuple[str, ...]  #: why there is no estimate; empty if there is one
    source_rows: int  #: the rows without a target that were used


class _Inference:
    """The target's rows, or all rows with a ``response`` for each. Column -1 is the intercept."""

    def __init__(
        self, setup: Setup, beta: Floats, robust: bool, response: Floats | None = None
    ) -> None:
        sample = setup.sample
        settings = setup.settings
        rows = np.flatnonzero(sample.has_target)
        given = settings.forced
        self.scaling = learn_scaling(sample.x, sample.weights, sample.has_target, given)
        self._stands_in = response is not None
        y = sample.y
        if response is not None:
            rows = np.arange(len(response))
            y = response
        self.x: Matrix = self.scaling.take(sample.x, rows)
        at_origin = replace(self.scaling, shift=0 * self.scaling.shift)
        self._uncentred = partial(at_origin.take, sample.x, rows)
        self._y = y[rows]
        self._offset = sample.offset[rows]
        self._family = sample.family
        self._weights = sample.weights[rows] / sample.weights[rows].mean()
        self._groups = setup.groups(rows)
        self._robust = robust
        self._workers = setup.workers
        if self._groups is not None and len(np.unique(self._groups)) < FEWEST_GROUPS:
            raise DataError(
                f"groups has fewer than {FEWEST_GROUPS} labels, too few for cluster-robust "
                "standard errors. Use it as a covariate instead."
            )
        self._events = sample.target.information()
        p = self.x.shape[1]
        self.converged = True
        self.whole_model = False
        if EVENTS_PER_COLUMN * p <= self._events:
            self.core = np.arange(p)
            self._fit = self._refit(self.core, firth=False)
            self.whole_model = self._fit.converged  # it does not if the classes are separated
            if not self.whole_model:
                self._fit = self._refit(self.core)
        else:
            self._relax(
                (beta * self.scaling.scale)[self.scaling.kept], self.scaling.positions(given)
            )

    @property
    def dispersion(self) -> float:
        """Give the factor on the model-based variances."""
        return self._dispersion(self._fit)

    @property
    def freedom(self) -> float:
        """The degrees of freedom of the test statistics."""
        return self._family.degrees_of_freedom(self._residual_freedom(self._fit))

    def _residual_freedom(self, fit: Regression) -> int:
        return max(len(self._y) - len(fit.coef), 1)

    def _design(self, columns: Ints) -> Floats:
        return np.column_stack([np.ones(len(self._y)), dense_columns(self.x, columns).T])

    def _refit(self, columns: Ints, start: Floats | None = None, firth: bool = True) -> Regression:
        self._workers.check()
        return regress(
            self._design(columns),
            self._y,
            self._weights,
            self._family,
            firth=firth,
            offset=self._offset,
            start=start,
        )

    def _dispersion(self, fit: Regression) -> float:
        """Estimate the dispersion, from Pearson's statistic over its degrees of freedom."""
        pearson = float(np.sum(fit.residual**2 / fit.curvature) / self._residual_freedom(fit))
        # A stand-in for the target does not have the family's variance, so it is a measurement.
        family = GAUSSIAN if self._stands_in else self._family
        return family.dispersion(pearson, len(self._y))

    def _covariance(self, influence: Floats) -> Floats:
        """Sum the squares of each row's, or each group's, influence on some estimates."""
        if self._groups is None:
            return (influence**2).sum(axis=0)
        group = np.unique(self._groups, return_inverse=True)[1]
        totals = np.zeros((group.max() + 1, *influence.shape[1:]))
        np.add.at(totals, group, influence)
        return (totals**2).sum(axis=0) * len(totals) / (len(totals) - 1)

    def _relax(self, rule: Floats, forced: Ints) -> None:
        """Keep the rule's columns that stay significant when refitted; add any that it missed."""
        bar = np.sqrt(2 * np.log(max(len(rule), 2)))
        room = len(forced) + min(max(self._events // 4, 1), 200)
        order = np.argsort(-np.abs(rule), kind="stable")[: np.count_nonzero(rule)]
        core = np.r_[forced, order[~np.isin(order, forced)]][:room].astype(int)
        squares = squared(self.x)
        fit = self._refit(core)
        tried = np.zeros(len(rule), bool)
        while True:
            design = self._design(core)
            variance = np.diag(fit.inverse) * self._dispersion(fit)
            if self._robust:
                sandwich = self._covariance(design @ fit.inverse * fit.residual[:, None])
                variance = np.maximum(variance, sandwich)
            z = np.where(np.isin(core, forced), np.inf, (np.abs(fit.coef) / np.sqrt(variance))[1:])
            if len(z) and z.min() < bar:
                core = np.delete(core, z.argmin())
                fit = self._refit(core)
                continue
            cross = (design.T * fit.curvature) @ self.x
            left = fit.curvature @ squares - (cross * (fit.inverse @ cross)).sum(axis=0)
            score = np.abs(fit.residual @ self.x) / np.sqrt(
                np.maximum(left, 1e-6) * self._dispersion(fit)
            )
            score[core] = score[tried] = 0
            if score.max() < bar or len(core) >= room:
                break
            core = np.append(core, score.argmax())
            tried[score.argmax()] = True
            fit = self._refit(core, np.append(fit.coef, 0))
        self.core = core
        self._fit = fit

    def _decorrelate(
        self, focus: Floats, others: Floats, columns: Ints, curvature: Floats, x: Matrix
    ) -> Floats:
        """Take from ``focus`` what ``others`` explain, and what a lasso on the rest does."""
        root = np.sqrt(curvature)
        p = x.shape[1]
        residual = focus - others @ np.linalg.lstsq(others * root[:, None], focus * root)[0]
        spread = np.sqrt(np.average(residual**2, weights=curvature))
        if len(columns) == p or spread**2 < _ALIASED:
            return residual
        penalty = np.ones(p)
        penalty[columns] = np.inf
        problem = Problem.least_squares(x, residual / spread, curvature, Penalty(penalty), others.T)
        effective = curvature.sum() ** 2 / (curvature @ curvature)
        lam = _PROJECTION * np.sqrt(np.log(max(p, 2)) / effective)
        solution = tuning.tune(problem, "path", (lam,), None, self._workers).solution
        self.converged &= solution.converged
        return residual - spread * problem.scores(solution)[0]

    def estimate(self, k: int, neighbours: Ints) -> tuple[float, float]:
        """Debias one standardised coefficient, or the intercept on the covariates' own origin."""
        core = self.core
        fit = self._fit
        x = self.x
        if k >= 0 and len(added := np.setdiff1d([k, *neighbours], core)):
            core = np.r_[core, added]
            fit = self._refit(core, np.r_[fit.coef, np.zeros(len(added))])
        design = self._design(core)
        at = 0 if k < 0 else 1 + core.tolist().index(k)
        start = fit.coef[at]
        if k < 0:
            shift = (self.scaling.shift / self.scaling.scale)[self.scaling.kept][core]
            design[:, 1:] += shift
            start = start - fit.coef[1:] @ shift
            x = self._uncentred()
        self.converged &= fit.converged
        focus = design[:, at]
        v = self._decorrelate(focus, np.delete(design, at, axis=1), core, fit.curvature, x)
        information = v @ (fit.curvature * focus)
        if information <= _ALIASED * fit.curvature.sum() * (k >= 0):
            return np.nan, np.nan
        variance = float(v @ (fit.curvature * v)) * self._dispersion(fit)
        if self._robust:
            sandwich = float(self._covariance(v * fit.residual))
            # With few events a sandwich is too small, so outside the whole model it has a floor.
            variance = (
                sandwich
                if self.whole_model
                else max(
                    sandwich, float(v @ (fit.curvature * self._weights * v)) * self._dispersion(fit)
                )
            )
        return start + v @ fit.residual / information, np.sqrt(variance) / information


def debias(
    setup: Setup,
    beta: Floats,
    names: Sequence[str],
    columns: Sequence[int],
    robust: bool,
    use_source: bool,
) -> Debiased:
    """Debias some columns of the rule ``beta``; -1 is the intercept."""
    sample = setup.sample
    inference = _Inference(setup, beta, robust)
    scaling = inference.scaling
    own = sample.has_target
    checks = Estimability(
        inference.x, sample.y[own], sample.family, [names[k] for k in scaling.kept]
    )
    position = {-1: -1, **{int(k): at for at, k in enumerate(scaling.kept)}}
    if use_source:
        asked = [position[k] for k in columns if k >= 0 and k in position]
        few = EVENTS_PER_COLUMN * len(asked) <= own.sum()
        predictors = np.union1d(inference.core, asked if few else []).astype(int)
        covariates = dense_columns(scaling.take(sample.x, np.arange(len(own))), predictors)
        inference = _Inference(setup, beta, True, stand_in(setup, covariates))
    copies = {**{first: other for other, first in scaling.twins.items()}, **scaling.twins}
    setup.workers.advance(planned=len(columns))

    def one(column: int) -> tuple[float, float, str]:
        setup.workers.advance(done=1)
        if column in copies:
            return np.nan, np.nan, f"it is a copy of {names[copies[column]]!r}"
        if column not in position:
            return np.nan, np.nan, "it is constant on the rows with a target"
        if column >= 0 and (reason := checks.reason(position[column])):
            return np.nan, np.nan, reason
        near = checks.neighbours(position[column]) if column >= 0 else np.empty(0, int)
        value, se = np.array(inference.estimate(position[column], near)) / (
            1 if column < 0 else scaling.scale[column]
        )
        return (
            value,
            se,
            "the other columns leave too little information on it" * bool(np.isnan(value)),
        )

    estimate, se, reasons = zip(*setup.workers.map(one, columns), strict=True)
    return Debiased(
        np.array(estimate),
        np.array(se),
        inference.whole_model,
        inference.converged,
        inference.dispersion,
        inference.freedom,
        reasons,
        int((~own).sum()) * use_source,
    )
