"""What every step of one fit shares, and how the steps become solver problems."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints, Matrix, dense_columns
from ..errors import DataError
from ..families import Outcomes
from ..runtime import Workers
from ..solvers import Penalty, Problem, Solution
from .cutting import TARGET, PooledOutcomes
from .folds import deal
from .sample import Pooling, Sample, Settings, UnpenalisedFit
from .separation import undetermined
from .standardising import Scaling
from .tuning import COARSE, FINE, Tuned, tune

#: Prior variance of a standardised, unpenalised coefficient that the data do not determine.
SEPARATED_VARIANCE = 25.0


@dataclass(frozen=True)
class ProblemLayout:
    """A problem, and where its unpenalised coefficients belong among the covariates."""

    problem: Problem
    common: Ints  #: covariates that are the last common columns
    separate: Ints  #: covariates that are the last separate columns

    def coefficients(self, solution: Solution) -> Floats:
        """Gather the coefficients that all outcomes share; under a group penalty, the first's."""
        coef = np.atleast_2d(solution.coef)[0].copy()
        coef[self.common] = _last(solution.common, len(self.common))
        return coef

    def target_coefficients(self, solution: Solution) -> Floats:
        """Gather the unpenalised coefficients that the first outcome has to itself."""
        coef = np.zeros(self.problem.x.shape[1])
        coef[self.separate] = _last(solution.separate[0], len(self.separate))
        return coef

    @property
    def separated(self) -> bool:
        """Whether an unpenalised coefficient has to be held by a weak ridge."""
        return bool(self.problem.weak_ridge.any())


def _last(values: Floats, count: int) -> Floats:
    """Return the last ``count`` values, which may be none."""
    return values[len(values) - count :]


@dataclass(frozen=True)
class Setup:
    """The data and options of one fit."""

    sample: Sample
    pooled: PooledOutcomes
    scaling: Scaling
    settings: Settings
    workers: Workers
    pooling: Pooling
    #: What was taken off the target, like an offset, before it was cut or judged; often nothing.
    taken_off: UnpenalisedFit | None = None

    @functools.cached_property
    def residual_sample(self) -> Sample:
        """Give the sample with what was ``taken_off`` as a part of its offset."""
        if self.taken_off is None:
            return self.sample
        return replace(self.sample, offset=self.sample.offset + self.taken_off.score)

    @functools.cached_property
    def forced(self) -> Ints:
        """Find the unpenalised covariates among the solvers' columns."""
        return self.scaling.positions(self.settings.forced)

    def rng(self, *purpose: int) -> np.random.Generator:
        """Give each purpose a separate stream, so that threads cannot change the draws."""
        return np.random.default_rng([self.settings.seed, len(purpose), *purpose])

    def groups(self, rows: Ints) -> Ints | None:
        """Take these rows' group labels."""
        return None if self.sample.groups is None else self.sample.groups[rows]

    def standardised(self, rows: Ints) -> Matrix:
        """Take these rows as the solvers see them."""
        return self.scaling.take(self.sample.x, rows)

    @functools.cached_property
    def strata(self) -> Ints:
        """What halves and folds are balanced on: the class, or the target's quartile."""
        return self.sample.family.strata(self.sample.y, self.pooled.target_quartile())

    def pooled_outcomes(self, rows: Ints) -> tuple[Ints, tuple[int, ...]]:
        """List the outcomes to pool on these rows, and those set aside as constant there."""
        outcomes = self.pooled.outcomes
        wanted = np.count_nonzero(outcomes.observed, axis=1) > 0
        wanted[self.pooled.origin == TARGET] = self.settings.include_target
        varies = outcomes.take(rows=rows).varies()
        set_aside = np.flatnonzero(wanted & ~varies)
        return np.flatnonzero(wanted & varies), tuple(set_aside.tolist())

    def target_layout(
        self, x: Matrix, rows: Ints, direction: Floats | None = None, offset: Floats | float = 0.0
    ) -> ProblemLayout:
        """State the target's problem on ``x``, the standardised ``rows``.

        ``direction`` is one more unpenalised column, and ``offset`` is added to the target's.
        """
        outcomes = self.sample.target.take(rows=rows)
        offset = self.sample.offset[rows] + offset
        layout = self.layout(x, rows, outcomes, offset, direction=direction)
        problem = replace(layout.problem, known=self.residual_sample.offset[rows])
        return replace(layout, problem=problem)

    def pooled_layout(
        self,
        x: Matrix,
        rows: Ints,
        chosen: Ints,
        pooling: Pooling = Pooling.SHARED_SLOPES,
    ) -> ProblemLayout:
        """State the problem of some pooled outcomes. Only the target can have an offset."""
        outcomes = self.pooled.outcomes.take(chosen, rows)
        offset: Floats = np.zeros(len(rows))
        if self.pooled.origin[chosen[0]] == TARGET:
            offset = self.sample.family.pooled_offset(self.sample.offset[rows])
        return self.layout(x, rows, outcomes, offset, pooling)

    def layout(
        self,
        x: Matrix,
        rows: Ints,
        outcomes: Outcomes,
        offset: Floats,
        pooling: Pooling = Pooling.SHARED_SLOPES,
        direction: Floats | None = None,
    ) -> ProblemLayout:
        """State the problem of any outcomes, on ``x``, the standardised ``rows``.

        Its common columns are the ``direction``, if any, and then the covariates with one
        unpenalised coefficient. Its separate columns are the covariates with one for each outcome.
        The intercept goes before the separate columns, or before the common ones if it is shared.
        """
        shared_intercept = pooling is Pooling.SHARED_INTERCEPT
        common, separate = self._unpenalised_covariates(pooling)
        common_columns = dense_columns(x, common)
        if direction is not None:
            common_columns = np.vstack([direction, common_columns])
        separate_columns = dense_columns(x, separate)
        if shared_intercept:  # nothing absorbs their means, so centre the sparse ones too
            separate_columns -= self.scaling.standardised_means()[separate, None]
        weak_common, weak_separate = undetermined(common_columns, separate_columns, outcomes)

        intercept = np.ones(len(rows))
        if shared_intercept:
            common_columns = np.vstack([intercept, common_columns])
            needs_ridge = np.r_[False, weak_common, weak_separate]
        else:
            separate_columns = np.vstack([intercept, separate_columns])
            needs_ridge = np.r_[weak_common, False, weak_separate]
        problem = Problem(
            x=x,
            outcomes=outcomes,
            weights=self.sample.weights[rows],
            penalty=self._penalty(x.shape[1], np.r_[common, separate], pooling),
            common=common_columns,
            separate=separate_columns,
            offset=offset,
            weak_ridge=needs_ridge / (SEPARATED_VARIANCE * len(rows)),
        )
        return ProblemLayout(problem, common, separate)

    def _unpenalised_covariates(self, pooling: Pooling) -> tuple[Ints, Ints]:
        """List those with one coefficient for all outcomes, and those with one for each."""
        unpenalised = self.scaling.positions(self.settings.unpenalized)
        varying = self.scaling.positions(self.settings.varying)
        if pooling is Pooling.GROUPED:  # the outcomes share no coefficient
            return unpenalised[:0], np.union1d(unpenalised, varying)
        return np.setdiff1d(unpenalised, varying, assume_unique=True), varying

    def _penalty(self, columns: int, unpenalised: Ints, pooling: Pooling) -> Penalty:
        """Return the penalty on the standardised columns."""
        if self.settings.standardize:
            factors = np.ones(columns)
        else:
            factors = 1 / self.scaling.scale[self.scaling.kept]
        # These enter as common or separate columns, so their penalised copies are held at 0.
        factors[unpenalised] = np.inf
        return Penalty(factors, self.settings.l1_ratio, grouped=pooling is Pooling.GROUPED)

    def folds(self, rows: Ints, outcomes: Outcomes, rng: np.random.Generator) -> Ints:
        """Deal these rows into folds; into fewer when no outcome has enough of both values."""
        if self.settings.folds is not None:
            return _checked_folds(self.settings.folds[rows], outcomes)
        groups = self.groups(rows)
        count = min(self.settings.cv, outcomes.information(groups))
        if count < 2:
            unit = "row" if groups is None else "group"
            raise DataError(
                f"Only one {unit} of a class is left to tune a penalty on. Fix lambda_pool and "
                "lambda_cal, use method='unsplit', or find more events."
            )
        return deal(self.strata[rows], groups, count, rng)

    def tune(
        self,
        problem: Problem,
        rows: Ints,
        penalties: tuple[float, ...] | None,
        rng: np.random.Generator,
        first_only: bool = False,
    ) -> Tuned:
        """Solve at the one penalty given, or at the best of several, or of the default grid.

        With ``first_only`` the held-out loss that counts is the first outcome's.
        """
        is_fixed = penalties is not None and len(penalties) == 1
        judged = problem.outcomes.take([0]) if first_only else problem.outcomes
        folds = None if is_fixed else self.folds(rows, judged, rng)
        solver = self.settings.solver
        default_grid = FINE if solver == "path" else COARSE
        grid = penalties or default_grid
        one_se = self.settings.lambda_rule == "1se"
        return tune(problem, solver, grid, folds, self.workers, first_only, one_se=one_se)


def _checked_folds(labels: Ints, outcomes: Outcomes) -> Ints:
    """Relabel the user's folds from 0, and check that some outcome varies outside each."""
    folds = np.unique(labels, return_inverse=True)[1]
    for fold in set(folds):
        training = outcomes.take(rows=folds != fold)
        if not training.varies().any():
            raise DataError(
                "One fold of cv holds all the variation in the target, so nothing is left to "
                "train on. Give other folds, or their number."
            )
    return folds
