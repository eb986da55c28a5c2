"""Choosing a penalty by cross-validation, and solving at it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..families import Family
from ..runtime import Workers, paused_collection
from ..solvers import Problem, Solution, Solver
from .estimates import Curve
from .heldout_loss import mean_and_se


@dataclass(frozen=True)
class Grid:
    """Log-spaced penalties, from ``start`` times the largest useful one to ``depth`` times that."""

    size: int  #: the number of penalties
    patience: int  #: steps past the best one before the path may end early
    depth: float = 0.01
    start: float = 1.0

    def penalties(self, largest: float, l1_ratio: float = 1.0) -> Iterator[float]:
        """Yield the grid, then as much again, for a best value that is still the last.

        With less of a lasso the largest penalty is further up, so the grid is longer.
        """
        depth = self.depth * l1_ratio**0.5
        ratio = depth ** (1 / (self.size - 1))
        return (self.start * largest * ratio**step for step in range(2 * self.size - 1))


FINE = Grid(100, patience=8)
QUICK = Grid(25, patience=3)
COARSE = Grid(8, patience=2)
#: Held-out loss has turned once it exceeds its minimum by this many paired standard errors.
TURN = 1.5
#: The solver is handed at most this many penalties in one call.
_MOST_AT_ONCE = 8
#: Held-out losses closer than this, in squared units of the score, are within the solvers' error.
_TIE = 1e-7
#: A grid starts no lower than this share of the gradient's scale, even if nothing would enter.
_LEAST_START = 1e-10
#: On the way to the final penalty, each is this share of the one before,
_APPROACH_RATIO = 0.8
#: down to this share of the largest at most, since the final one may be 0.
_APPROACH_DEPTH = 1e-4


@dataclass(frozen=True)
class Tuned:
    """A solution at the chosen penalty, with the evidence for the choice."""

    lam: float
    solution: Solution
    curve: Curve | None = None
    heldout_score: Floats | None = None  #: at the least loss, without the offset


def fastest_solver(family: Family) -> str:
    """Name the compiled solver if it has this family's loss, and otherwise cvxpy."""
    return "cvxpy" if family.kernel is None else "path"


@functools.cache
def _path_solver() -> Callable[..., Solver]:
    """Import the compiled solver, with the collector paused for that one time alone."""
    with paused_collection():
        from ..solvers import path

    return path.PathSolver


def make_solver(
    name: str,
    problem: Problem,
    workers: Workers,
    folds: Ints | None = None,
    start: Solution | None = None,
) -> Solver:
    """Build the solver of that name."""
    # numba and cvxpy are slow to import, and a saved rule needs neither.
    if name == "path":
        return _path_solver()(problem, folds, start, workers.check)
    from ..solvers import convex

    return convex.ConvexSolver(problem, folds, start, workers.check)


def tie_tolerance(problem: Problem) -> float:
    """Return the difference below which two of a problem's held-out losses count as equal."""
    return _TIE * problem.score_scale**2


class _PenaltySearch:
    """The held-out loss at each penalty so far, from the largest down, and when to stop."""

    def __init__(self, problem: Problem, grid: Grid, first_only: bool) -> None:
        self.grid = grid
        self._judged = problem.outcomes
        weights = problem.weights
        if first_only:
            self._judged = problem.outcomes.take([0])
            weights = weights * self._judged.observed[0]
        self._weights = weights / weights.sum()
        # Rows that share a baseline are judged together, by one that is fitted to all their
        # held-out scores. A fold's own could not judge an event time or a level that it never saw.
        judges_scores = first_only or not self._judged.family.has_intercept
        self._likelihood = self._judged.likelihood(self._weights) if judges_scores else None
        saturated = self._judged.saturated_loss()
        self._saturated_losses = saturated if saturated.any() else None
        self._tie = tie_tolerance(problem)
        self._penalties: list[float] = []
        self._mean_losses: list[float] = []
        self._standard_errors: list[float] = []
        self._best = 0
        self.steps = 0  #: the number of penalties so far

    def add(self, lam: float, losses: Floats, score: Floats) -> None:
        """Record each row's held-out loss, and the first outcome's score, at the next penalty."""
        if self._likelihood is not None:
            losses = self._likelihood.at(score).losses() * self._judged.observed[0]
        mean_loss, se = mean_and_se(losses, self._weights)
        if self._saturated_losses is not None:
            # A count's loss varies from row to row with the count itself, however good the fit is.
            _, se = mean_and_se(losses - self._saturated_losses, self._weights)
        # Ties go to the larger penalty.
        if self.steps == 0 or mean_loss < self._mean_losses[self._best] - self._tie:
            self._best = self.steps
            self._best_losses = losses
            self.best_score = score
        self._latest_losses = losses
        self._penalties.append(lam)
        self._mean_losses.append(mean_loss)
        self._standard_errors.append(se)
        self.steps += 1

    def has_ended(self) -> bool:
        """Tell whether the best penalty is behind, and the grid is used up or the loss turned."""
        past_the_best = self.steps - 1 - self._best
        if past_the_best == 0:
            return False
        if self.steps >= self.grid.size:
            return True
        if past_the_best < self.grid.patience:
            return False
        rise, se = mean_and_se(self._latest_losses - self._best_losses, self._weights)
        return rise > TURN * se

    def batch_size(self) -> int:
        """Count the penalties to solve at once: those before the search could end."""
        earliest_end = min(self._best + self.grid.patience + 1, self.grid.size)
        return min(max(earliest_end - self.steps, 1), _MOST_AT_ONCE)

    def curve(self, folds: int, one_se: bool) -> Curve:
        """Choose the best penalty, or with ``one_se`` the largest within a standard error of it."""
        loss = np.array(self._mean_losses)
        se = np.array(self._standard_errors)
        chosen = self._best
        if one_se:
            chosen = int(np.argmax(loss <= loss[chosen] + se[chosen]))
        return Curve(np.array(self._penalties, float), loss, se, folds, chosen)


def _cross_validate(
    search: _PenaltySearch, solver: Solver, penalties: Iterator[float], workers: Workers
) -> None:
    """Walk a solver of all folds down the penalties, until they or the search end."""
    planned = search.grid.size
    workers.advance(planned=planned)
    has_ended = False
    while not has_ended:
        batch = list(itertools.islice(penalties, search.batch_size()))
        if not batch:
            break
        for lam, (losses, score) in zip(batch, solver.walk(batch), strict=True):
            if search.steps < planned:
                workers.advance(done=1)
            search.add(lam, losses, score)
            has_ended = search.has_ended()
            if has_ended:
                break
    workers.advance(done=max(planned - search.steps, 0))


def _approach(solver: Solver, largest: float, lam: float) -> None:
    """Step down towards ``lam``. With warm starts, a short path is quicker than one long step."""
    lowest = max(lam, _APPROACH_DEPTH * largest)
    step = largest * _APPROACH_RATIO
    while step > lowest:
        solver.solve(step)
        step *= _APPROACH_RATIO


def tune(
    problem: Problem,
    solver_name: str,
    penalties: tuple[float, ...] | Grid,
    folds: Ints | None,
    workers: Workers,
    first_only: bool = False,
    precise: bool = True,
    one_se: bool = False,
) -> Tuned:
    """Pick the penalty with the least held-out loss, then solve on all rows.

    With ``folds=None`` the one penalty given is used. With ``first_only`` the loss that counts
    is the first outcome's. A grid that the user gave is tried in full. With ``one_se`` the
    largest penalty whose loss is within a standard error of the least is taken.
    """
    solver = make_solver(solver_name, problem, workers)
    has_warm_starts = solver_name == "path"
    largest = 0.0
    if has_warm_starts or isinstance(penalties, Grid):
        largest = max(solver.largest_penalty(), _LEAST_START * problem.gradient_scale)
    if isinstance(penalties, Grid):
        grid = penalties
        descending = grid.penalties(largest, problem.penalty.path_ratio)
    else:
        grid = Grid(size=len(penalties), patience=len(penalties))
        descending = iter(sorted(penalties, reverse=True))

    curve = None
    heldout_score = None
    folds_converged = True
    if folds is None:
        lam = next(descending)
    else:
        start = solver.solution() if has_warm_starts else None
        fold_solver = make_solver(solver_name, problem, workers, folds, start)
        search = _PenaltySearch(problem, grid, first_only)
        _cross_validate(search, fold_solver, descending, workers)
        curve = search.curve(int(folds.max()) + 1, one_se)
        lam = float(curve.penalties[curve.chosen])
        heldout_score = search.best_score - problem.offset
        folds_converged = fold_solver.converged
        del fold_solver, search  # free their memory before the last solve

    if has_warm_starts and problem.penalty.l1_ratio:
        _approach(solver, largest, lam)
    solver.solve(lam, precise)
    solution = replace(solver.solution(), converged=folds_converged and solver.converged)
    return Tuned(lam, solution, curve, heldout_score)
