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
from .scaling import Scaling
from .separation import undetermined
from .tuning import COARSE, FINE, Tuned, tune

#: Prior variance of a standardised, unpenalised coefficient that the data leave open.
SEPARATED_VARIANCE = 25.0


@dataclass(frozen=True)
class ProblemLayout:
    """A problem, and where its unpenalised coefficients belong among the covariates."""

    problem: Problem
    common: Ints  #: covariates that are the last common columns
    separate: Ints  #: covariates that are the last separate columns

    def coefficients(self, solution: Solution) -> Floats:
        """Gather the coefficients that are common to all outcomes."""
        coef = solution.coef[0].copy() if solution.coef.ndim == 2 else solution.coef.copy()
        coef[self.common] = solution.common[len(solution.common) - len(self.common) :]
        return coef

    def target_coefficients(self, solution: Solution) -> Floats:
        """Gather those that the first outcome has to itself."""
        coef = np.zeros(self.problem.x.shape[1])
        coef[self.separate] = solution.separate[
            0, solution.separate.shape[1] - len(self.separate) :
        ]
        return coef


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
        """Give each purpose a stream of its own, so that threads cannot change the draws."""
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

    def pooled_outcomes(
        self, rows: Ints, with_target: bool | None = None
    ) -> tuple[Ints, tuple[int, ...]]:
        """List the outcomes to pool on these rows, and those set aside as constant there."""
        outcomes = self.pooled.outcomes
        origin = self.pooled.origin
        wanted = np.count_nonzero(outcomes.observed, axis=1) > 0
        wanted[origin == TARGET] = (
            self.settings.include_target if with_target is None else with_target
        )
        varies = outcomes.take(rows=rows).varies()
        return np.flatnonzero(wanted & varies), tuple(np.flatnonzero(wanted & ~varies).tolist())

    def target_layout(
        self, x: Matrix, rows: Ints, direction: Floats | None = None, offset: Floats | float = 0.0
    ) -> ProblemLayout:
        """State the target's problem on ``x``, the standardised ``rows``."""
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
        """State the problem of any outcomes, with the unpenalised covariates asked for."""
        settings = self.settings
        scaling = self.scaling
        grouped = pooling is Pooling.GROUPED
        one_intercept = pooling is Pooling.SHARED_INTERCEPT
        common = scaling.positions(settings.unpenalized)
        separate = scaling.positions(settings.varying)
        common = np.setdiff1d(common, separate) if len(separate) else common
        if grouped:
            common, separate = common[:0], np.union1d(common, separate)
        factors = np.ones(x.shape[1]) if settings.standardize else 1 / scaling.scale[scaling.kept]
        factors[common] = factors[separate] = np.inf

        ones = np.ones((1, len(rows)))
        none = np.empty((0, len(rows)))
        for_all = np.vstack([none if direction is None else direction, dense_columns(x, common)])
        varying = dense_columns(x, separate)
        if one_intercept:  # nothing absorbs their means, so centre the sparse ones too
            varying -= ((scaling.mean - scaling.shift) / scaling.scale)[
                scaling.kept[separate], None
            ]
        free = np.vstack([for_all, varying])
        left_open = np.array([undetermined(free, outcomes, j) for j in range(len(outcomes))])
        # Any outcome can pin down a common coefficient, but each must pin down its own.
        restrained: Floats = np.concatenate(
            [
                np.zeros(int(one_intercept)),
                left_open[:, : len(for_all)].all(axis=0),
                np.zeros(int(not one_intercept)),
                left_open[:, len(for_all) :].any(axis=0),
            ]
        )
        problem = Problem(
            x=x,
            outcomes=outcomes,
            weights=self.sample.weights[rows],
            penalty=Penalty(factors, settings.l1_ratio, grouped),
            common=np.vstack([ones if one_intercept else none, for_all]),
            separate=np.vstack([none if one_intercept else ones, varying]),
            offset=offset,
            restraint=restrained / (SEPARATED_VARIANCE * len(rows)),
        )
        return ProblemLayout(problem, common, separate)

    def folds(self, rows: Ints, outcomes: Outcomes, rng: np.random.Generator) -> Ints:
        """Deal these rows into folds; into fewer when no outcome has enough of both values."""
        if self.settings.folds is not None:
            given = np.unique(self.settings.folds[rows], return_inverse=True)[1]
            if not all(outcomes.take(rows=given != fold).varies().any() for fold in set(given)):
                raise DataError(
                    "One fold of cv holds all the variation in the target, so nothing is left to "
                    "train on. Give other folds, or their number."
                )
            return given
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
        """Solve at the penalty given, or at the best of a grid."""
        fixed = penalties is not None and len(penalties) == 1
        judged = problem.outcomes.take([0]) if first_only else problem.outcomes
        folds = None if fixed else self.folds(rows, judged, rng)
        solver = self.settings.solver
        one_se = self.settings.lambda_rule == "1se"
        grid = penalties or (FINE if solver == "path" else COARSE)
        return tune(problem, solver, grid, folds, self.workers, first_only, one_se=one_se)
