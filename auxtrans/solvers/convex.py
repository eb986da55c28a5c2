"""The problem as the paper writes it, in cvxpy. No other module touches cvxpy."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from ..arrays import Floats, Ints
from ..errors import AuxTransError
from .losses import HINGE, LOGISTIC
from .problem import Problem, Solution, magnitude

_PHI = {
    "logistic": lambda margin: cp.logistic(-margin),
    "squared_hinge": lambda margin: cp.square(cp.pos(1 - margin)),
    "hinge": lambda margin: cp.pos(1 - margin),
}
_TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
_one_at_a_time = threading.Lock()  # neither cvxpy nor warning filters are safe across threads


@dataclass(frozen=True)
class Statement:
    """A ``cvxpy.Problem`` with its variables."""

    problem: Any
    coef: Any
    shared: list[Any]
    own: Any


def state(
    problem: Problem,
    lam: float,
    weights: Floats,
    name: str = "coef",
    shared_names: Sequence[str] = (),
) -> Statement:
    """Write out the objective, with ``coef[k] == 0`` for each excluded column."""
    outcomes, columns = len(problem.signs), problem.x.shape[1]
    grouped = problem.norm == "group"
    coef = cp.Variable((columns, outcomes) if grouped else columns, name=name)
    names = shared_names or [f"a{index}" for index in range(len(problem.shared))]
    shared = [cp.Variable(name=label) for label in names]
    own: Any = cp.Variable((outcomes, len(problem.own)), name="c") if len(problem.own) else None

    objective, constraints = 0, []
    common = problem.x @ coef
    if outcomes > 1 and not grouped:  # named once, or the solver would get a copy of x per outcome
        common, definition = cp.Variable(common.shape, name="score"), common
        constraints.append(common == definition)
    for j, signs in enumerate(problem.signs):
        score = (common[:, j] if grouped else common) + problem.offset
        score += sum(a * column for a, column in zip(shared, problem.shared, strict=True))
        if own is not None:
            score += problem.own.T @ own[j]
        seen = np.flatnonzero(signs * weights)
        if len(seen):
            margin = cp.multiply(signs[seen].astype(float), score[seen])
            objective += weights[seen] @ _PHI[problem.loss.name](margin)

    excluded = np.isinf(problem.penalty) | np.isinf(lam)
    if not excluded.all():
        size = cp.norm(coef, 2, axis=1) if grouped else cp.abs(coef)
        size = cp.square(coef) / 2 if problem.norm == "ridge" else size
        objective += lam * np.where(excluded, 0, problem.penalty) @ size
    if excluded.any():
        constraints.append(coef[np.flatnonzero(excluded)] == 0)
    for z in np.flatnonzero(problem.restraint):
        held = shared[z] if z < len(shared) else own[:, z - len(shared)]
        objective += problem.restraint[z] * cp.sum_squares(held) / 2
    return Statement(cp.Problem(cp.Minimize(objective), constraints), coef, shared, own)


def _optimise(statement: Any) -> None:
    """Try the most accurate route first."""
    routes: list[dict[str, Any]] = [
        {"solver": cp.CLARABEL, **_TIGHT, **{f"reduced_{name}": 1e-7 for name in _TIGHT}},
        {"solver": cp.CLARABEL, "max_step_fraction": 0.8},
        {"solver": cp.SCS, "eps": 1e-7, "max_iters": 20_000},
    ]
    for route in routes:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                statement.solve(**route)
        except cp.SolverError:
            continue
        if statement.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return
    raise AuxTransError(
        "cvxpy could not solve the problem. Try a larger penalty, or a smooth loss with "
        "solver='path'."
    )


class ConvexSolver:
    """A :class:`~auxtrans.solvers.problem.Solver` for every loss, with no warm starts."""

    def __init__(
        self,
        problem: Problem,
        folds: Ints | None = None,
        start: Solution | None = None,
        check: Callable[[], None] = lambda: None,
    ) -> None:
        self._problem, self._check = problem, check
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
            scores = np.array([problem.score(solution, j)[held] for j in range(len(problem.signs))])
            signs = problem.signs[:, held]
            self.heldout_loss[held] = (problem.loss.value(signs * scores) * (signs != 0)).sum(0)
            self.heldout_score[held] = scores[0]

    def solution(self, fold: int = 0) -> Solution:
        """Copy out one fold's current coefficients."""
        return self._solutions[fold]

    def largest_penalty(self) -> float:
        """Fit the unpenalised part alone, and find where the first coefficient enters."""
        problem = self._problem
        if problem.loss is HINGE:
            # The hinge has no unique gradient; one of its subgradients is at most twice this.
            return 2 * ConvexSolver(replace(problem, loss=LOGISTIC)).largest_penalty()
        self.solve(np.inf)
        gradient = problem.gradient(self.solution(), self._weights[0])
        return float(np.max(magnitude(gradient) / problem.penalty))

    def _solve_fold(self, lam: float, weights: Floats) -> Solution:
        self._check()
        problem = self._problem
        with _one_at_a_time:
            statement = state(problem, lam, weights)
            _optimise(statement.problem)
        own = statement.own
        found = Solution(
            statement.coef.value.T,
            np.array([float(a.value) for a in statement.shared]),
            np.empty((len(problem.signs), 0)) if own is None else own.value,
        )
        zero = np.isinf(problem.penalty) | np.isinf(lam) | (magnitude(found.coef) < 1e-7)
        converged = statement.problem.status == cp.OPTIMAL
        if problem.loss is not HINGE and problem.norm != "ridge":
            # An interior-point method never reaches 0; a proximal step shows what belongs there.
            gradient = problem.gradient(found, weights)
            limit = np.where(zero, np.inf, lam * np.where(zero, 1, problem.penalty))
            zero |= magnitude(found.coef - gradient) <= limit
            converged |= bool(np.all(magnitude(gradient) <= limit + 1e-5))
        elif statement.problem.solver_stats.solver_name == cp.CLARABEL:
            converged = True  # even its reduced tolerances were set to 1e-7
        return replace(found, coef=np.where(zero, 0, found.coef), converged=converged)
