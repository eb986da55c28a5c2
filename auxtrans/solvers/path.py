"""The path solver: all folds move down the penalties together.

At each penalty:

1. The strong rule picks the columns to watch, from their gradients at the penalty before.
2. A compiled kernel solves each fold on those columns.
3. The optimality (KKT) conditions of every column in every fold are checked at once: by the kernel
   on rounded copies where that pays, and otherwise here in float64.
4. A fold in which some other column should enter is solved again.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Floats, Ints, Mask, Matrix, is_sparse
from .baseline_arrays import baseline_stacks
from .kernels.group import solve_group_folds
from .kernels.hessian import HessianCache
from .kernels.losses import LOGISTIC_CODE, compiled_loss
from .kernels.newton import solve_folds
from .kernels.objective import Objective
from .kernels.primitives import DesignMatrix
from .kernels.screening import RoundedCopies
from .kernels.steps import ENTRY_MARGIN, RESUME, FoldFits, Goal, goals_as_rows
from .kernels.working_set import WorkingSets
from .kernels.workspace import GroupStacks, NewtonStacks
from .problem import Problem, Solution, magnitude, walk_by_steps

#: Largest violation of the optimality conditions in a reported fit, on standardised columns.
PRECISE_TOLERANCE = 1e-8
#: The same, as a share of the penalty, while tuning.
TUNING_TOLERANCE = 2e-3
#: Caps on that tolerance, which would otherwise grow with the penalty.
_LOOSEST_TOLERANCE = 1e-3
_LOOSEST_RIDGE_TOLERANCE = 1e-4
#: Newton steps in a solve, and solves at a penalty, before it is reported as not converged.
MAX_ITERATIONS = 200
#: The strong rule's threshold is at least this share of the penalty, so that it does not watch
#: every column after a long step.
_LEAST_WATCH_SHARE = 0.8

#: A design with this many values is solved in short calls, so that Ctrl-C is noticed between them.
_LARGE = 1_000_000
_ITERATIONS_PER_CALL = 5
#: For each this many values, the folds are split among one more call.
_VALUES_PER_SPLIT = 4_000_000
#: A rounded copy pays for several folds, but not for the memory of a long, narrow design.
_LEAST_FOLDS_TO_ROUND = 3
_FEW_COLUMNS = 256
#: A written-out Hessian pays while it is small: at most this many columns, and entries in all.
_DENSE_HESSIAN_COLUMNS = 512
_SPARSE_HESSIAN_COLUMNS = 96
_HESSIAN_ENTRIES = 1.2e6


def _design_matrix(x: Matrix) -> DesignMatrix:
    """Put the design in the kernels' form."""
    if is_sparse(x):
        rows = x.indices.astype(np.int32, copy=False).view(np.uint32)
        return DesignMatrix(np.empty((0, 0)), x.data, rows, x.indptr.astype(np.int64))
    dense = np.require(x.T, float, ["C", "W"])
    return DesignMatrix(dense, np.empty(0), np.empty(0, np.uint32), np.empty(0, np.int64))


def _objective(problem: Problem, by_fold: bool) -> Objective:
    """Put the rest of the problem in the kernels' form."""
    outcomes = problem.outcomes
    loss = compiled_loss(outcomes.family.kernel)
    values = problem.fold_values if by_fold and problem.fold_values is not None else outcomes.values
    values = outcomes.family.observed(values)
    marks = outcomes.observed * (2 * outcomes.values - 1 if loss.signed else 1)
    return Objective(
        loss=loss.code,
        marks=np.ascontiguousarray(marks, np.int8),
        values=np.empty((0, 0)) if loss.signed else np.array(values, float, order="C"),
        score_scale=problem.score_scale,
        offset=np.array(problem.offset, float),
        lasso=np.array(problem.penalty.lasso, float),
        ridge=np.array(problem.penalty.ridge, float),
        unpenalised_x=np.ascontiguousarray(np.vstack([problem.common, problem.separate])),
        n_common=len(problem.common),
        n_separate=len(problem.separate),
        weak_ridge=np.array(problem.weak_ridge, float),
        intercepts_only=bool(
            loss.code == LOGISTIC_CODE
            and len(problem.separate) == 1
            and (problem.separate == 1).all()
            and not problem.offset.any()
            and not problem.weak_ridge[-1]
        ),
    )


def _fits_at_zero(problem: Problem, weights: Floats) -> FoldFits:
    """Start every fold with all coefficients at 0."""
    n, p = problem.x.shape
    folds = len(weights)
    outcomes = len(problem.outcomes)
    unpenalised = len(problem.common) + outcomes * len(problem.separate)
    leading_axes = (folds, outcomes) if problem.penalty.grouped else (folds,)
    return FoldFits(
        weights=weights,
        coef=np.zeros((*leading_axes, p)),
        unpenalised=np.zeros((folds, unpenalised)),
        residual=np.zeros((*leading_axes, n)),
        gradient_size=np.zeros((folds, p)),
        violation=np.zeros(folds),
        missed_column=np.zeros(folds, bool),
        previous_coef=np.zeros((*leading_axes, p)),
        previous_unpenalised=np.zeros((folds, unpenalised)),
    )


def _hessian_capacity(problem: Problem, folds: int) -> int:
    """Return the largest working set whose Hessian is written out."""
    if not problem.penalty.l1_ratio:  # ridge has every column in its working set
        return 0
    columns = _SPARSE_HESSIAN_COLUMNS if is_sparse(problem.x) else _DENSE_HESSIAN_COLUMNS
    return min(*problem.x.shape, columns, int((_HESSIAN_ENTRIES / folds) ** 0.5))


def _rounding_pays(problem: Problem, folds: int) -> bool:
    """Tell whether to check the columns that are not watched on rounded copies."""
    penalty = problem.penalty
    if penalty.grouped or not penalty.l1_ratio or is_sparse(problem.x):
        return False
    long_and_narrow = problem.x.size >= _LARGE and problem.x.shape[1] < _FEW_COLUMNS
    return folds >= _LEAST_FOLDS_TO_ROUND and not long_and_narrow


def _median_factor(factors: Floats) -> float:
    """Return the median of the penalty's finite factors, or 1 if it has none."""
    usable = factors[np.isfinite(factors)]
    if (usable == 1).all():  # as is usual; np.median would take long to find that out
        return 1.0
    return float(np.median(usable))


def _watch_threshold(lam: float, last: float) -> float:
    """Return the strong rule's threshold, ``2 * lam - last``, on moving down from ``last``."""
    if lam < last < np.inf:
        return min(lam, max(2 * lam - last, _LEAST_WATCH_SHARE * lam))
    return lam


def _extrapolation(lam: float, last: float, before_last: float) -> float:
    """Return the share of the last move to repeat: the ratio of the steps in ``log(lam)``.

    The line through the last two solutions is nearly the path.
    """
    if np.inf > before_last > last > lam > 0:
        return min(math.log(last / lam) / math.log(before_last / last), 1.0)
    return 0.0


class PathSolver:
    """A :class:`~auxtrans.solvers.problem.Solver` for the smooth losses."""

    def __init__(
        self,
        problem: Problem,
        folds: Ints | None = None,
        start: Solution | None = None,
        check: Callable[[], None] = lambda: None,
    ) -> None:
        n, p = problem.x.shape
        self._problem = problem
        self._check = check
        self._x = _design_matrix(problem.x)
        self._objective = _objective(problem, by_fold=folds is not None)
        self._weights = problem.fold_weights(folds)
        self._baselines = baseline_stacks(self._objective.loss, problem, self._weights)
        self._folds = np.arange(len(self._weights))
        self._fits = _fits_at_zero(problem, self._weights)
        self._set_start(problem, start)

        self._heldout = np.zeros((1, 2, n))  # by goal, loss or score, and row
        self.heldout_loss, self.heldout_score = self._heldout[0]
        self.converged = True

        self._rounds = _rounding_pays(problem, len(self._folds))
        if self._rounds:
            self._rounded = RoundedCopies.empty(n, p, len(self._folds))
        else:
            self._rounded = RoundedCopies.empty(n, columns=0, folds=0)

        self._median_factor = _median_factor(problem.penalty.factors)
        self._lam = np.inf
        self._lam_before = np.inf

    def _set_start(self, problem: Problem, start: Solution | None) -> None:
        """Give every fold its first coefficients."""
        if start is not None:
            fits = self._fits
            fits.coef[:] = np.where(np.isfinite(problem.penalty.factors), start.coef, 0)
            fits.unpenalised[:] = np.concatenate([start.common, start.separate.ravel()])
            # An infinite gradient has a column watched, as each non-zero one must be.
            fits.gradient_size[:] = np.where(magnitude(fits.coef[0]) > 0, np.inf, 0)
        elif len(problem.separate):
            y = problem.outcomes.values[0]
            intercept = problem.outcomes.family.first_intercept(y, np.ones(len(y)), problem.offset)
            self._fits.unpenalised[:, len(problem.common)] = intercept

    def solve(self, lam: float, precise: bool = False) -> None:
        """Move to this penalty. Infinity fits the unpenalised part alone."""
        goal = self._next_goal(lam, precise)
        screen = self._rounds and 0 < lam < np.inf
        reached = self._solve_watched(self._folds, [goal], self._heldout, screen)
        if not reached:
            self._add_missed_columns(goal, self._heldout, screen)

    def walk(self, penalties: Sequence[float]) -> Floats:
        """Move through some penalties; give the held-out loss and score at each."""
        many_in_one_call = self._rounds and self._problem.x.size < _LARGE and min(penalties) > 0
        if not many_in_one_call:
            return walk_by_steps(self, penalties)
        goals = [self._next_goal(lam, precise=False) for lam in penalties]
        heldout = np.zeros((len(goals), *self._heldout.shape[1:]))
        done = 0
        while done < len(goals):
            done += self._solve_watched(self._folds, goals[done:], heldout[done:], screen=True)
            if done < len(goals):
                self._add_missed_columns(goals[done], heldout[done:], screen=True)
                done += 1
        return heldout

    def solution(self, fold: int = 0) -> Solution:
        """Copy out one fold's current coefficients."""
        coef = self._fits.coef[fold].copy()
        unpenalised = self._fits.unpenalised[fold].copy()
        common = unpenalised[: self._objective.n_common]
        separate = unpenalised[self._objective.n_common :]
        separate = separate.reshape(len(self._problem.outcomes), self._objective.n_separate)
        return Solution(coef, common, separate, self.converged)

    def largest_penalty(self) -> float:
        """Fit the unpenalised part alone, and find where the first coefficient enters."""
        self.solve(np.inf, precise=True)
        self._lam = self._problem.largest_penalty(self._fits.gradient_size[0])
        del self._workspace  # it holds nothing yet, and the folds may need the room
        return self._lam

    def _tolerance(self, lam: float, precise: bool) -> float:
        """Return the KKT violation to accept: a share of a typical column's penalty, in bounds."""
        problem = self._problem
        l1_ratio = problem.penalty.l1_ratio
        tightest = PRECISE_TOLERANCE * problem.gradient_scale
        if precise:
            loosest = tightest
        elif not l1_ratio and lam < np.inf:
            loosest = _LOOSEST_RIDGE_TOLERANCE * problem.gradient_scale
        else:
            loosest = _LOOSEST_TOLERANCE * problem.gradient_scale
        scale = self._median_factor * (l1_ratio or problem.score_scale)
        tolerance = min(max(TUNING_TOLERANCE * lam * scale, tightest), loosest)
        return max(tolerance, problem.resolution)

    def _next_goal(self, lam: float, precise: bool) -> Goal:
        """Plan the move to this penalty, and record it as the latest."""
        goal = Goal(
            lam,
            _watch_threshold(lam, self._lam),
            self._tolerance(lam, precise),
            _extrapolation(lam, self._lam, self._lam_before),
        )
        self._lam_before = self._lam
        self._lam = lam
        return goal

    def _solve_watched(
        self, folds: Ints, goals: Sequence[Goal], heldout: Floats, screen: bool
    ) -> int:
        """Solve these folds on their watched columns; count the goals that need nothing more.

        With ``screen``, the kernel checks the other columns on the rounded copies, and stops at the
        first goal that fails. Without it nothing checks them, so the count is 0.
        """
        no_folds = folds[:0]
        if self._problem.x.size < _LARGE:
            screened = folds if screen else no_folds
            return self._call_kernel(folds, goals, MAX_ITERATIONS, heldout, screened)
        (goal,) = goals
        self._solve_in_short_calls(folds, goal, heldout)
        if not screen:
            return 0
        return self._call_kernel(no_folds, goals, 0, heldout, screened=folds)

    def _solve_in_short_calls(self, folds: Ints, goal: Goal, heldout: Floats) -> None:
        """Solve a few folds for a few iterations at a time, so that Ctrl-C is noticed soon."""
        no_folds = folds[:0]
        resumed = goal._replace(extrapolation=RESUME)
        parts = min(len(folds), 1 + self._problem.x.size // _VALUES_PER_SPLIT)
        for unsolved in np.array_split(folds, parts):
            for attempt in range(MAX_ITERATIONS // _ITERATIONS_PER_CALL):
                goals = [resumed if attempt else goal]
                self._call_kernel(unsolved, goals, _ITERATIONS_PER_CALL, heldout, no_folds)
                unsolved = unsolved[self._fits.violation[unsolved] > goal.tolerance]
                if not len(unsolved):
                    break

    def _add_missed_columns(self, goal: Goal, heldout: Floats, screen: bool) -> None:
        """Solve again each fold where a column that was not watched should enter."""
        folds = self._folds
        for _ in range(MAX_ITERATIONS):
            solved = self._fits.violation[folds] <= goal.tolerance
            self.converged &= bool(solved.all())
            if not self._problem.penalty.l1_ratio and goal.lam < np.inf:
                return  # ridge watches every column
            missed = self._fits.missed_column[folds] if screen else self._check_exactly(folds, goal)
            folds = folds[solved & missed]
            if not len(folds):
                return
            resumed = goal._replace(extrapolation=RESUME)
            reached = self._solve_watched(folds, [resumed], heldout, screen)
            if reached:
                return
        self.converged = False

    def _check_exactly(self, folds: Ints, goal: Goal) -> Mask:
        """Update these folds' gradient sizes in float64; mark those where a column should enter.

        It should if ``|residual @ x[:, k]| > lam * lasso[k]``, by more than the tolerance. Under a
        grouped penalty, that size is the norm over the outcomes.
        """
        penalty = self._problem.penalty
        residual = self._fits.residual
        if len(folds) < len(residual):
            residual = residual[folds]
        gradient = residual.reshape(-1, residual.shape[-1]) @ self._problem.x
        if penalty.grouped:
            gradient = np.linalg.norm(gradient.reshape(*residual.shape[:2], -1), axis=1)
        gradient_size = np.abs(gradient)
        self._fits.gradient_size[folds] = gradient_size

        if 0 < goal.lam < np.inf:
            threshold = goal.lam * penalty.lasso
        else:  # an excluded column's factor is infinite, and 0 times infinity would be NaN
            threshold = np.where(np.isinf(penalty.lasso), np.inf, goal.lam)
        enters = gradient_size > threshold + ENTRY_MARGIN * goal.tolerance
        if penalty.l1_ratio < 1:  # the kernel checked the non-zero ones, with their ridge part
            non_zero = self._fits.coef[folds] != 0
            enters &= ~(non_zero.any(axis=1) if penalty.grouped else non_zero)
        return np.asarray(enters.any(axis=1))

    @functools.cached_property
    def _workspace(
        self,
    ) -> tuple[GroupStacks] | tuple[NewtonStacks, WorkingSets, HessianCache]:
        """Allocate the arrays that the kernel works in."""
        problem = self._problem
        n, p = problem.x.shape
        folds, unpenalised = self._fits.unpenalised.shape
        if problem.penalty.grouped:
            return (GroupStacks.empty(n, p, len(problem.outcomes), unpenalised),)
        capacity = _hessian_capacity(problem, folds)
        return (
            NewtonStacks.empty(n, p, unpenalised, capacity),
            WorkingSets.empty(folds, p),
            HessianCache.empty(folds, n, unpenalised, capacity),
        )

    def _call_kernel(
        self, folds: Ints, goals: Sequence[Goal], iterations: int, heldout: Floats, screened: Ints
    ) -> int:
        """Make one call of the kernel; return how many goals it reached in full."""
        self._check()
        goal_rows = goals_as_rows(goals)
        arguments = (folds, self._x, self._objective, self._fits, goal_rows, iterations, heldout)
        if self._problem.penalty.grouped:
            solve_group_folds(*arguments, *self._workspace)
            return 0
        return solve_folds(*arguments, *self._workspace, self._rounded, screened, self._baselines)
