"""What every step of one fit shares, and how the steps become solver problems."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Floats, Ints, Matrix
from ..errors import DataError
from ..runtime import Workers
from ..solvers.problem import Problem, Solution
from .folds import deal, rarer_class
from .scaling import Scaling, dense_columns
from .separation import undetermined
from .tuning import COARSE, FINE, Tuned, tune
from .values import Sample, Settings

#: Prior variance of a standardised, unpenalised coefficient that the data leave open.
SEPARATED_VARIANCE = 25.0


@dataclass(frozen=True)
class Layout:
    """A problem, and where its unpenalised coefficients belong among the covariates."""

    problem: Problem
    shared: Ints  #: covariates that are the last shared columns
    own: Ints  #: covariates that are the last own columns

    def coefficients(self, solution: Solution) -> Floats:
        """Gather the coefficients that are common to all outcomes."""
        coef = solution.coef[0].copy() if solution.coef.ndim == 2 else solution.coef.copy()
        coef[self.shared] = solution.shared[len(solution.shared) - len(self.shared) :]
        return coef

    def own_coefficients(self, solution: Solution) -> Floats:
        """Gather those that the first outcome has to itself."""
        coef = np.zeros(self.problem.x.shape[1])
        coef[self.own] = solution.own[0, solution.own.shape[1] - len(self.own) :]
        return coef


@dataclass(frozen=True)
class Workspace:
    """The data and options of one fit."""

    sample: Sample
    scaling: Scaling
    settings: Settings
    workers: Workers

    def rng(self, *purpose: int) -> np.random.Generator:
        """Give each purpose a stream of its own, so that threads cannot change the draws."""
        return np.random.default_rng([self.settings.seed, len(purpose), *purpose])

    def groups(self, rows: Ints) -> Ints | None:
        """Take these rows' group labels."""
        return None if self.sample.groups is None else self.sample.groups[rows]

    def standardised(self, rows: Ints) -> Matrix:
        """Take these rows as the solvers see them."""
        return self.scaling.take(self.sample.x, rows)

    def pooled_outcomes(self, rows: Ints) -> tuple[Ints, tuple[int, ...]]:
        """List the outcomes to pool on these rows, and those set aside as constant there."""
        signs = self.sample.signs
        wanted = np.count_nonzero(signs, axis=1) > 0
        wanted[0] = self.settings.include_target
        varies = (signs[:, rows] > 0).any(axis=1) & (signs[:, rows] < 0).any(axis=1)
        return np.flatnonzero(wanted & varies), tuple(np.flatnonzero(wanted & ~varies).tolist())

    def layout(
        self,
        x: Matrix,
        rows: Ints,
        outcomes: Ints | list[int],
        norm: Literal["lasso", "ridge", "group"] = "lasso",
        common_intercept: bool = False,
        direction: Floats | None = None,
        offset: Floats | None = None,
    ) -> Layout:
        """State the problem of some outcomes on ``x``, the standardised ``rows``."""
        settings, scaling = self.settings, self.scaling
        signs = self.sample.signs[outcomes][:, rows]
        shared, own = scaling.positions(settings.unpenalized), scaling.positions(settings.varying)
        shared = np.setdiff1d(shared, own)
        if norm == "group":
            shared, own = shared[:0], np.union1d(shared, own)
        penalty = np.ones(x.shape[1]) if settings.standardize else 1 / scaling.scale[scaling.kept]
        if norm == "ridge" and settings.standardize:
            # Ridge cannot drop a rare column, so its tiny spread must not buy it a large weight.
            penalty = np.maximum(1, scaling.reach / (3 * scaling.scale))[scaling.kept]
        penalty **= 2 if norm == "ridge" else 1
        penalty[shared] = penalty[own] = np.inf

        ones, none = np.ones((1, len(rows))), np.empty((0, len(rows)))
        common = np.vstack([none if direction is None else direction, dense_columns(x, shared)])
        varying = dense_columns(x, own)
        if common_intercept:  # nothing absorbs their means, so centre the sparse ones too
            varying -= ((scaling.mean - scaling.shift) / scaling.scale)[scaling.kept[own], None]
        free = np.vstack([common, varying])
        left_open = np.array([undetermined(free, outcome) for outcome in signs])
        # Any outcome can pin down a common coefficient, but each must pin down its own.
        restrained = np.r_[
            np.zeros(int(common_intercept)),
            left_open[:, : len(common)].all(axis=0),
            np.zeros(int(not common_intercept)),
            left_open[:, len(common) :].any(axis=0),
        ]
        problem = Problem(
            x=x,
            signs=signs,
            weights=self.sample.weights[rows],
            penalty=penalty,
            shared=np.vstack([ones if common_intercept else none, common]),
            own=np.vstack([none if common_intercept else ones, varying]),
            offset=np.zeros(len(rows)) if offset is None else offset,
            loss=settings.loss,
            restraint=restrained / (SEPARATED_VARIANCE * len(rows)),
            norm=norm,
        )
        return Layout(problem, shared, own)

    def folds(self, rows: Ints, signs: Ints, rng: np.random.Generator) -> Ints:
        """Deal these rows into folds; into fewer when no outcome has enough of both values."""
        groups = self.groups(rows)
        count = min(self.settings.cv, max(rarer_class(outcome, groups) for outcome in signs))
        if count < 2:
            unit = "row" if groups is None else "group"
            raise DataError(
                f"Only one {unit} of a class is left to tune a penalty on. Fix lambda_pool and "
                "lambda_cal, use method='unsplit', or find more events."
            )
        return deal(self.sample.signs[0, rows], groups, count, rng)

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
        judged = problem.signs[:1] if first_only else problem.signs
        folds = None if fixed else self.folds(rows, judged, rng)
        solver = self.settings.solver
        grid = penalties or (FINE if solver == "path" else COARSE)
        return tune(problem, solver, grid, folds, self.workers, first_only)
