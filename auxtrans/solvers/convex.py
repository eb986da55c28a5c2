"""The problem as the paper writes it, in cvxpy. No other module touches cvxpy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np

from ..arrays import Floats, Ints
from ..errors import AuxTransError
from ..runtime import ForkSafeLock
from .problem import Problem, Solution, magnitude, walk_by_steps

CvxpyProblem: TypeAlias = cp.Problem
_TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
_one_at_a_time = ForkSafeLock()  # cvxpy is not safe across threads


@dataclass(frozen=True)
class Statement:
    """A ``cvxpy.Problem`` with its variables."""

    problem: cp.Problem
    coef: cp.Variable
    common: list[cp.Variable]
    separate: cp.Variable | None


def state(
    problem: Problem,
    lam: float,
    weights: Floats,
    name: str = "coef",
    common_names: Sequence[str] = (),
) -> Statement:
    """Write out the objective, with ``coef[k] == 0`` for each excluded column."""
    outcomes = problem.outcomes
    penalty = problem.penalty
    columns = problem.x.shape[1]
    coef = cp.Variable((columns, len(outcomes)) if penalty.grouped else columns, name=name)
    names = common_names or [f"a{index}" for index in range(len(problem.common))]
    common = [cp.Variable(name=label) for label in names]
    shape = len(outcomes), len(problem.separate)
    separate: Any = cp.Variable(shape, name="c") if shape[1] else None

    objective = 0
    constraints = []
    linear = problem.x @ coef
    if len(outcomes) > 1 and not penalty.grouped:  # named once, or x is copied for each outcome
        linear, definition = cp.Variable(linear.shape, name="score"), linear
        constraints.append(linear == definition)
    for j, (values, observed) in enumerate(zip(outcomes.values, outcomes.observed, strict=True)):
        score = (linear[:, j] if penalty.grouped else linear) + problem.offset * (j == 0)
        score += sum(a * column for a, column in zip(common, problem.common, strict=True))
        if separate is not None:
            score += problem.separate.T @ separate[j]
        if len(seen := np.flatnonzero(observed * weights)):
            objective += weights[seen] @ outcomes.family.convex_loss(cp, values[seen], score[seen])

    excluded = np.isinf(penalty.factors) | np.isinf(lam)
    if not excluded.all() and penalty.l1_ratio > 0:
        size = cp.norm(coef, 2, axis=1) if penalty.grouped else cp.abs(coef)
        objective += lam * np.where(excluded, 0, penalty.lasso) @ size
    if not excluded.all() and penalty.l1_ratio < 1:
        objective += cp.sum(lam * penalty.ridge @ cp.square(coef)) / 2
    if excluded.any():
        constraints.append(coef[np.flatnonzero(excluded)] == 0)
    for z in np.flatnonzero(problem.restraint):
        held = common[z] if z < len(common) else separate[:, z - len(common)]
        objective += problem.restraint[z] * cp.sum_squares(held) / 2
    return Statement(cp.Problem(cp.Minimize(objective), constraints), coef, common, separate)


def _optimise(statement: cp.Problem) -> str:
    """Try the most accurate route first; name the solver that worked."""
    routes: list[tuple[str, dict[str, float]]] = [
        (cp.CLARABEL, {**_TIGHT, **{f"reduced_{name}": 1e-7 for name in _TIGHT}}),
        (cp.CLARABEL, {"max_step_fraction": 0.8}),
        (cp.SCS, {"eps": 1e-7, "max_iters": 20_000}),
    ]
    for solver, options in routes:
        # Step by step, since solve() warns of inaccuracy and silencing it would touch every thread.
        try:
            data, chain, inverse = statement.get_problem_data(solver, solver_opts=options)
            raw = chain.solve_via_data(statement, data, solver_opts=options)
        except cp.SolverError:
            continue
        if (found := chain.invert(raw, inverse)).status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            statement.unpack(found)
            return solver
    raise AuxTransError(
        "cvxpy could not solve the problem. Try a larger penalty, or a smooth loss with "
        "solver='path'."
    )


class ConvexSolver:
    """A :class:`~auxtrans.solvers.problem.Solver` for every loss, with no warm starts."""

    heldout_loss: Floats
    heldout_score: Floats

    def __init__(
        self,
        problem: Problem,
        folds: Ints | None = None,
        start: Solution | None = None,
        check: Callable[[], None] = lambda: None,
    ) -> None:
        self._problem = problem
        self._check = check
        self._centred, self._shift = _centred(problem)
        self._weights = problem.fold_weights(folds)
        self.heldout_loss, self.heldout_score = np.zeros((2, problem.x.shape[0]))
        self.converged = True

    def solve(self, lam: float, precise: bool = False) -> None:
        """Move to this penalty. Infinity fits the unpenalised part alone."""
        problem = self._problem
        self._solutions = [self._solve_fold(lam, weights) for weights in self._weights]
        for solution, weights in zip(self._solutions, self._weights, strict=True):
            self.converged &= solution.converged
            held = weights == 0
            scores = problem.scores(solution)
            self.heldout_loss[held] = problem.outcomes.losses(scores).sum(axis=0)[held]
            self.heldout_score[held] = scores[0, held]

    def walk(self, penalties: Sequence[float]) -> Floats:
        """Move through some penalties; give the held-out loss and score at each."""
        return walk_by_steps(self, penalties)

    def solution(self, fold: int = 0) -> Solution:
        """Copy out one fold's current coefficients."""
        return self._solutions[fold]

    def largest_penalty(self) -> float:
        """Fit the unpenalised part alone, and find where the first coefficient enters."""
        problem = self._problem
        family = problem.outcomes.family
        if not family.smooth:
            # The hinge has no unique gradient; one of its subgradients is at most twice this.
            smooth = replace(problem.outcomes, family=family.likelihood_family)
            return 2 * ConvexSolver(replace(problem, outcomes=smooth)).largest_penalty()
        self.solve(np.inf)
        gradient = problem.gradient(self.solution(), self._weights[0])
        return problem.largest_penalty(magnitude(gradient))

    def _solve_fold(self, lam: float, weights: Floats) -> Solution:
        self._check()
        problem = self._problem
        penalty = self._problem.penalty
        unit = self._problem.unit
        with _one_at_a_time:
            statement = state(*_in_units(self._centred, lam, unit), weights)
            solver = _optimise(statement.problem)
        common = np.array([float(a.value) for a in statement.common])
        none = np.empty((len(problem.outcomes), 0))
        separate = none if statement.separate is None else statement.separate.value
        found = Solution(
            unit * statement.coef.value.T,
            unit * common + self._shift[: len(common)],
            unit * separate + self._shift[len(common) :],
        )
        excluded = np.isinf(penalty.factors) | np.isinf(lam)
        zero = excluded | (magnitude(found.coef) < 1e-7 * unit) & (penalty.l1_ratio > 0)
        converged = statement.problem.status == cp.OPTIMAL
        if problem.outcomes.family.smooth and not excluded.all():
            # An interior-point method never reaches 0; a proximal step shows what belongs there.
            gradient = problem.gradient(found, weights) + lam * penalty.ridge * found.coef
            limit = np.where(zero, np.inf, lam * np.where(zero, 1, penalty.lasso))
            step = unit**2 / problem.noise**2 / (1 + lam * penalty.ridge)
            zero |= magnitude(found.coef - step * gradient) <= step * limit
            converged |= bool(np.all(magnitude(gradient) <= limit + 1e-5 * problem.noise))
        else:
            converged |= solver == cp.CLARABEL  # even its reduced tolerances were set to 1e-7
        return replace(found, coef=np.where(zero, 0, found.coef), converged=converged)


def _centred(problem: Problem) -> tuple[Problem, Floats]:
    """Take a measurement's mean off it; give also what to add to the unpenalised coefficients."""
    outcomes = problem.outcomes
    is_intercept = (np.vstack([problem.common, problem.separate]) == 1).all(axis=1)
    if not outcomes.family.additive or is_intercept.sum() != 1:
        return problem, np.zeros(len(is_intercept))
    mean = np.mean(outcomes.seen() - problem.offset[outcomes.observed[0]])
    centred = replace(outcomes, values=(outcomes.values - mean) * outcomes.observed)
    return replace(problem, outcomes=centred), mean * is_intercept


def _in_units(problem: Problem, lam: float, unit: float) -> tuple[Problem, float]:
    """Restate a problem so that its score has unit size, which cvxpy's tolerances assume."""
    ratio = problem.penalty.l1_ratio
    if unit == 1:
        return problem, lam
    lasso = ratio / unit
    ridge = 1 - ratio
    return replace(
        problem,
        outcomes=replace(problem.outcomes, values=problem.outcomes.values / unit),
        offset=problem.offset / unit,
        penalty=replace(problem.penalty, l1_ratio=lasso / (lasso + ridge)),
    ), lam * (lasso + ridge)
