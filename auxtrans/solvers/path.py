"""The path solver: all folds move down the penalties together.

A compiled kernel solves each fold on the columns that the strong rule keeps. The optimality
conditions of every column in every fold are then checked at once.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Floats, Ints, Mask, Matrix, is_sparse
from .kernels.group import GroupScratch, solve_group_folds
from .kernels.losses import LOGISTIC_CODE, compiled_loss
from .kernels.newton import Memory, State, solve_folds
from .kernels.primitives import Columns, Scratch, Terms
from .kernels.screening import Screen
from .problem import Problem, Solution, magnitude, walk_by_steps

#: Largest violation of the optimality conditions in a reported fit, on standardised columns.
PRECISE_TOLERANCE = 1e-8
#: The same, as a share of the penalty, while tuning.
TUNING_TOLERANCE = 2e-3
MAX_ITERATIONS = 200
_ITERATIONS_PER_CALL = 5  # on large problems, so that Ctrl-C is noticed between calls
_LARGE = 1_000_000
_ONE_FOLD = 4_000_000  # for each this many values, a call takes fewer folds
_FEW_COLUMNS = 256


def _columns(x: Matrix) -> Columns:
    if is_sparse(x):
        rows = x.indices.astype(np.int32, copy=False).view(np.uint32)
        return Columns(np.empty((0, 0)), x.data, rows, x.indptr.astype(np.int64))
    dense = np.require(x.T, float, ["C", "W"])
    return Columns(dense, np.empty(0), np.empty(0, np.uint32), np.empty(0, np.int64))


def _terms(problem: Problem, by_fold: bool) -> Terms:
    outcomes = problem.outcomes
    family = problem.outcomes.family
    loss = compiled_loss(family.kernel)
    values = problem.fold_values if by_fold and problem.fold_values is not None else outcomes.values
    marks = outcomes.observed * (2 * outcomes.values - 1 if loss.signed else 1)
    return Terms(
        loss=loss.code,
        marks=np.ascontiguousarray(marks, np.int8),
        values=np.empty((0, 0)) if loss.signed else np.array(values, float, order="C"),
        unit=problem.unit,
        offset=np.array(problem.offset, float),
        lasso=np.array(problem.penalty.lasso, float),
        ridge=np.array(problem.penalty.ridge, float),
        free=np.ascontiguousarray(np.vstack([problem.common, problem.separate])),
        common=len(problem.common),
        restraint=np.array(problem.restraint, float),
        intercepts_only=bool(
            loss.code == LOGISTIC_CODE
            and len(problem.separate) == 1
            and (problem.separate == 1).all()
            and not problem.offset.any()
            and not problem.restraint[-1]
        ),
    )


def _memory(problem: Problem, folds: int, free: int) -> Memory:
    n, p = problem.x.shape
    # A written-out Hessian pays while it is small. Ridge has every column in its working set.
    room = min(p, n, 96 if is_sparse(problem.x) else 512, int((1.2e6 / folds) ** 0.5))
    room = 0 if problem.penalty.grouped or not problem.penalty.l1_ratio else room
    return Memory(
        members=np.zeros((folds, p), np.int64),
        counts=np.zeros((folds, 4), np.int64),
        eta=np.empty((folds, n)),
        free=np.empty((folds, free)),
        factor=np.empty((folds, free, free)),
        cross=np.empty((folds, room, free)),
        gram=np.zeros((folds, room, room)),
    )


def _scratch(problem: Problem, memory: Memory) -> Scratch:
    (n, p) = problem.x.shape
    (_, room, free) = memory.cross.shape
    return Scratch(
        by_row=np.empty((6, n)),
        by_column=np.zeros((8, p)),
        by_free=np.empty((4, free)),
        positions=np.empty((2, p), np.int64),
        cross=np.empty((p, free)),
        square=np.empty((room, room)),
    )


def _group_scratch(problem: Problem) -> GroupScratch:
    (n, p) = problem.x.shape
    outcomes = len(problem.outcomes)
    shapes = (4, outcomes, n), (3, p, outcomes), (outcomes, p), (3, outcomes)
    return GroupScratch(*map(np.empty, shapes))


class PathSolver:
    """A :class:`~auxtrans.solvers.problem.Solver` for the smooth losses."""

    def __init__(
        self,
        problem: Problem,
        folds: Ints | None = None,
        start: Solution | None = None,
        check: Callable[[], None] = lambda: None,
    ) -> None:
        self._problem = problem
        self._check = check
        self._x = _columns(problem.x)
        self._terms = _terms(problem, folds is not None)
        self._weights = problem.fold_weights(folds)
        count = len(self._weights)
        (n, p) = problem.x.shape
        outcomes = len(problem.outcomes)
        lead = (count, outcomes) if problem.penalty.grouped else (count,)
        self._coef = np.zeros((*lead, p))
        self._free = np.zeros((count, len(problem.common) + outcomes * len(problem.separate)))
        self._residual = np.zeros((*lead, n))
        self._strength = np.zeros((count, p))
        self._state = State(
            self._weights, self._coef, self._free, self._strength, self._residual, np.zeros(count),
            np.zeros(count, bool), np.zeros_like(self._coef), np.zeros_like(self._free),
        )  # fmt: skip
        self._folds = np.arange(count)
        self._heldout = np.zeros((1, 2, n))
        self.heldout_loss, self.heldout_score = self._heldout[0]
        # A rounded copy pays for several folds, but not for the memory of a long, narrow design.
        narrow = problem.x.size >= _LARGE and p < _FEW_COLUMNS
        self._rounds = (
            count > 2
            and problem.penalty.l1_ratio > 0
            and not (problem.penalty.grouped or is_sparse(problem.x) or narrow)
        )
        self._screen = Screen.empty(n, p * self._rounds, count)
        self.converged = True

        factors = problem.penalty.factors
        usable = factors[np.isfinite(factors)]
        self._typical_penalty = float(np.median(usable)) if len(usable) else 1.0
        self._lam = self._lam_before = np.inf
        if start is not None:
            self._coef[:] = np.where(np.isfinite(factors), start.coef, 0)
            self._free[:] = np.concatenate([start.common, start.separate.ravel()])
            self._strength[:] = np.where(magnitude(self._coef[0]) > 0, np.inf, 0)
        elif len(problem.separate):
            first = problem.outcomes.values[0]
            intercept = problem.outcomes.family.first_intercept(first, np.ones(n), problem.offset)
            self._free[:, len(problem.common)] = intercept

    @functools.cached_property
    def _space(self) -> tuple[Scratch, Memory | GroupScratch]:
        problem = self._problem
        memory = _memory(problem, *self._free.shape)
        return _scratch(problem, memory), _group_scratch(
            problem
        ) if problem.penalty.grouped else memory

    def _goal(self, lam: float, precise: bool) -> list[float]:
        """Plan the move to the next penalty, in the terms of ``solve_folds``."""
        penalty = self._problem.penalty
        noise = self._problem.noise
        ridge = not penalty.l1_ratio and lam < np.inf
        loosest = noise * (PRECISE_TOLERANCE if precise else 1e-4 if ridge else 1e-3)
        scale = self._typical_penalty * (penalty.l1_ratio or self._problem.unit)
        tol = min(max(TUNING_TOLERANCE * lam * scale, PRECISE_TOLERANCE * noise), loosest)
        tol = max(tol, self._problem.resolution)
        before = self._lam_before
        last = self._lam
        along = 0.0
        # The strong rule, kept from watching every column after a long step.
        bar = min(lam, max(2 * lam - last, 0.8 * lam)) if lam < last < np.inf else lam
        # Start from the line through the last two solutions, which is nearly the path.
        if np.inf > before > last > lam > 0:
            along = min(math.log(last / lam) / math.log(before / last), 1.0)
        self._lam_before = last
        self._lam = lam
        return [lam, bar, tol, along]

    def solve(self, lam: float, precise: bool = False) -> None:
        """Move to this penalty. Infinity fits the unpenalised part alone."""
        goal = np.array([self._goal(lam, precise)], float)
        rounded = self._rounds and 0 < lam < np.inf
        if not self._run(self._folds, goal, self._heldout, rounded):
            self._finish(goal, self._heldout, rounded)

    def walk(self, penalties: Sequence[float]) -> Floats:
        """Move through some penalties; give the held-out loss and score at each."""
        if not (self._rounds and self._problem.x.size < _LARGE and min(penalties) > 0):
            return walk_by_steps(self, penalties)
        goals = np.array([self._goal(lam, False) for lam in penalties], float)
        heldout = np.zeros((len(goals), *self._heldout.shape[1:]))
        done = 0
        while done < len(goals):
            done += self._run(self._folds, goals[done:], heldout[done:], True)
            if done < len(goals):
                self._finish(goals[done : done + 1], heldout[done:], True)
                done += 1
        return heldout

    def _finish(self, goal: Floats, heldout: Floats, rounded: bool) -> None:
        """Solve again each fold where a column that was not watched should enter."""
        folds = self._folds
        (lam, _, tol, _) = goal[0].tolist()
        goal[0, 3] = -1
        for _ in range(MAX_ITERATIONS):
            solved = self._state.violations[folds] <= tol
            self.converged &= bool(solved.all())
            if not self._problem.penalty.l1_ratio and lam < np.inf:  # ridge watches every column
                return
            violated = self._state.violated[folds] if rounded else self._violates(folds, lam, tol)
            if not len(folds := folds[solved & violated]) or self._run(
                folds, goal, heldout, rounded
            ):
                return
        self.converged = False

    def solution(self, fold: int = 0) -> Solution:
        """Copy out one fold's current coefficients."""
        common, separate = np.split(self._free[fold].copy(), [self._terms.common])
        shape = len(self._problem.outcomes), len(self._problem.separate)
        return Solution(self._coef[fold].copy(), common, separate.reshape(shape), self.converged)

    def largest_penalty(self) -> float:
        """Fit the unpenalised part alone, and find where the first coefficient enters."""
        self.solve(np.inf, precise=True)
        self._lam = self._problem.largest_penalty(self._strength[0])
        del self._space  # it holds nothing yet, and the folds may need the room
        return self._lam

    def _call(
        self, folds: Ints, goals: Floats, iterations: int, heldout: Floats, screened: Ints
    ) -> int:
        self._check()
        given = (folds, self._x, self._terms, self._state, goals, iterations, heldout, *self._space)
        if self._problem.penalty.grouped:
            solve_group_folds(*given)
            return 0
        return solve_folds(*given, self._screen, screened)

    def _run(self, folds: Ints, goals: Floats, heldout: Floats, rounded: bool) -> int:
        """Solve these folds; count the goals where ``rounded`` screening left nothing to do."""
        size = self._problem.x.size
        none = folds[:0]
        if size < _LARGE:
            return self._call(folds, goals, MAX_ITERATIONS, heldout, folds if rounded else none)
        again = goals * [1, 1, 1, 0] - [0, 0, 0, 1]
        # Several folds to a call, as far as Ctrl-C would still be noticed soon.
        for part in np.array_split(folds, min(len(folds), 1 + size // _ONE_FOLD)):
            for attempt in range(MAX_ITERATIONS // _ITERATIONS_PER_CALL):
                self._call(part, again if attempt else goals, _ITERATIONS_PER_CALL, heldout, none)
                if not len(part := part[self._state.violations[part] > goals[0, 2]]):
                    break
        return rounded and self._call(none, goals, 0, heldout, folds)

    def _violates(self, folds: Ints, lam: float, tol: float) -> Mask:
        """Update these folds' gradient sizes in float64; mark those where a column should enter."""
        residual = self._residual if len(folds) == len(self._residual) else self._residual[folds]
        gradient = residual.reshape(-1, residual.shape[-1]) @ self._problem.x
        penalty = self._problem.penalty
        if penalty.grouped:
            gradient = np.linalg.norm(gradient.reshape(*residual.shape[:2], -1), axis=1)
        self._strength[folds] = strength = np.abs(gradient)
        limit = (
            lam * penalty.lasso
            if 0 < lam < np.inf
            else np.where(np.isinf(penalty.lasso), np.inf, lam)
        )
        excess = strength > limit + 1.01 * tol
        if penalty.l1_ratio < 1:  # the kernel checked these, with their ridge part
            held = self._coef[folds] != 0
            excess &= ~(held.any(axis=1) if penalty.grouped else held)
        return np.count_nonzero(excess, axis=1) > 0
