"""Choosing a penalty by cross-validation, and solving at it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..families import Family
from ..runtime import Workers
from ..solvers import PathSolver, Problem, Solution, Solver
from .estimates import Curve
from .heldout_loss import mean_and_se


@dataclass(frozen=True)
class Grid:
    """Log-spaced penalties, from ``start`` times the largest useful one to ``depth`` times that."""

    size: int
    patience: int  #: steps past the best one before the path may end early
    depth: float = 0.01
    start: float = 1.0

    def penalties(self, largest: float, l1_ratio: float = 1.0) -> Iterator[float]:
        """Yield the grid, then as much again, for a best value that is still the last.

        With less of a lasso the largest penalty is further up, so the grid is longer.
        """
        ratio = (self.depth * l1_ratio**0.5) ** (1 / (self.size - 1))
        return (self.start * largest * ratio**step for step in range(2 * self.size - 1))


FINE = Grid(100, patience=8)
QUICK = Grid(25, patience=3)
COARSE = Grid(8, patience=2)
#: Held-out loss has turned once it exceeds its minimum by this many paired standard errors.
TURN = 1.5
_MOST_AT_ONCE = 8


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


def make_solver(
    name: str,
    problem: Problem,
    workers: Workers,
    folds: Ints | None = None,
    start: Solution | None = None,
) -> Solver:
    """Build the solver of that name."""
    if name == "path":
        return PathSolver(problem, folds, start, workers.check)
    from ..solvers import convex

    return convex.ConvexSolver(problem, folds, start, workers.check)


def _cross_validate(
    problem: Problem,
    solver: Solver,
    penalties: Iterator[float],
    grid: Grid,
    first_only: bool,
    workers: Workers,
) -> tuple[Floats, int, Floats]:
    """Walk down the penalties; return rows of (penalty, loss, se), the best, and its scores."""
    first = problem.outcomes.take([0])
    tie = 1e-7 * problem.unit**2
    weights = problem.weights * first.observed[0] if first_only else problem.weights
    weights = weights / weights.sum()
    # A count's loss varies from row to row with the count itself, however good the fit is.
    judged = first if first_only else problem.outcomes
    least = judged.saturated_loss()
    record: list[tuple[float, float, float]] = []
    best = 0
    workers.advance(planned=grid.size)

    def steps() -> Iterator[tuple[float, Floats]]:
        """Take at once all the steps before the path could end."""
        while True:
            count = min(best + grid.patience + 1, grid.size) - len(record)
            batch = list(itertools.islice(penalties, min(max(count, 1), _MOST_AT_ONCE)))
            if not batch:
                return
            yield from zip(batch, solver.walk(batch), strict=True)

    for step, (lam, (losses, score)) in enumerate(steps()):
        workers.advance(done=step < grid.size)
        if first_only:
            losses = first.losses(score)[0]
        record.append((lam, float(weights @ losses), mean_and_se(losses - least, weights)[1]))
        # Ties, up to the solver's tolerance, go to the larger penalty.
        if step == 0 or record[step][1] < record[best][1] - tie:
            best = step
            best_losses = losses
            best_score = score
        elif step + 1 >= grid.size:
            break
        elif step - best >= grid.patience:
            rise, noise = mean_and_se(losses - best_losses, weights)
            if rise > TURN * noise:
                break
    workers.advance(done=max(grid.size - len(record), 0))
    return np.array(record), best, best_score - problem.offset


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
    warm = solver_name == "path"
    largest = (
        max(solver.largest_penalty(), 1e-10 * problem.noise)
        if warm or isinstance(penalties, Grid)
        else 0.0
    )
    if isinstance(penalties, Grid):
        grid = penalties
        tried = penalties.penalties(largest, problem.penalty.path_ratio)
    else:
        grid = Grid(len(penalties), len(penalties))
        tried = iter(sorted(penalties, reverse=True))

    curve = None
    score = None
    converged = True
    if folds is None:
        lam = next(tried)
    else:
        start = solver.solution() if warm else None
        lanes = make_solver(solver_name, problem, workers, folds, start)
        record, best, score = _cross_validate(problem, lanes, tried, grid, first_only, workers)
        values, loss, se = record.T
        best = int(np.argmax(loss <= loss[best] + se[best])) if one_se else best
        curve = Curve(values, loss, se, int(folds.max()) + 1, best)
        lam = float(values[best])
        converged = lanes.converged
        del lanes

    if warm and problem.penalty.l1_ratio:  # a short path gets there sooner than one long step
        stop = largest * 0.8
        while stop > max(lam, 1e-4 * largest):
            solver.solve(stop)
            stop *= 0.8
    solver.solve(lam, precise)
    solution = replace(solver.solution(), converged=converged and solver.converged)
    return Tuned(lam, solution, curve, score)
