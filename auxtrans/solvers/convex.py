"""The problem as the paper writes it, in cvxpy. No other module touches cvxpy."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np

from ..arrays import Floats, Ints, Mask
from ..errors import AuxTransError
from ..runtime import ForkSafeLock
from .problem import Penalty, Problem, Solution, magnitude, walk_by_steps

CvxpyProblem: TypeAlias = cp.Problem
#: Clarabel's tolerances on the duality gap and on feasibility.
_TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
#: Those that it falls back on, if it cannot meet the tight ones.
_REDUCED = {f"reduced_{name}": 1e-7 for name in _TIGHT}
#: Solvers and their options, the most accurate first.
_ROUTES: list[tuple[str, dict[str, float]]] = [
    (cp.CLARABEL, _TIGHT | _REDUCED),
    (cp.CLARABEL, {"max_step_fraction": 0.8}),
    (cp.SCS, {"eps": 1e-7, "max_iters": 20_000}),
]
#: Under a lasso, a coefficient below this share of the score's unit is 0.
_ZERO = 1e-7
#: A solution may violate the optimality conditions by this share of the gradient's scale.
_VIOLATION = 1e-5
_one_at_a_time = ForkSafeLock()  # cvxpy is not safe across threads


@dataclass(frozen=True)
class _Variables:
    """The unknowns of a problem, named as in a :class:`Solution`."""

    coef: cp.Variable  #: (columns,), or (columns, outcomes) under a grouped penalty
    common: list[cp.Variable]  #: a scalar for each common column
    separate: Any  #: (outcomes, separate columns); None if there are no such columns

    @classmethod
    def of(cls, problem: Problem, name: str, common_names: Sequence[str]) -> _Variables:
        """Declare them. Without ``common_names``, the common ones are a0, a1 and so on."""
        columns = problem.x.shape[1]
        outcomes = len(problem.outcomes)
        coef = cp.Variable((columns, outcomes) if problem.penalty.grouped else columns, name=name)
        common_names = common_names or [f"a{index}" for index in range(len(problem.common))]
        common = [cp.Variable(name=label) for label in common_names]
        separate = None
        if len(problem.separate):
            separate = cp.Variable((outcomes, len(problem.separate)), name="c")
        return cls(coef, common, separate)

    def values(self, outcomes: int) -> Solution:
        """Read them, once their problem has been solved."""
        common = np.array([float(each.value) for each in self.common])
        separate = np.empty((outcomes, 0)) if self.separate is None else self.separate.value
        return Solution(self.coef.value.T, common, separate)


@dataclass(frozen=True)
class Statement:
    """A ``cvxpy.Problem`` with its variables."""

    problem: cp.Problem
    variables: _Variables


def state(
    problem: Problem,
    lam: float,
    weights: Floats,
    name: str = "coef",
    common_names: Sequence[str] = (),
) -> Statement:
    """Write out the objective, with ``coef[k] == 0`` for each excluded column."""
    variables = _Variables.of(problem, name, common_names)
    constraints = []
    linear = problem.x @ variables.coef
    if len(problem.outcomes) > 1 and not problem.penalty.grouped:
        # The shared score is named once, or x would be copied for each outcome.
        shared = cp.Variable(linear.shape, name="score")
        constraints.append(shared == linear)
        linear = shared
    losses = []
    for loss, its_constraints in _loss_terms(problem, variables, linear, weights):
        losses.append(loss)
        constraints += its_constraints
    if not problem.outcomes.family.has_intercept:
        constraints.append(variables.separate[0, 0] == 0)
    terms = [
        *losses,
        *_penalty_terms(problem.penalty, lam, variables.coef),
        *_weak_ridge_terms(problem.weak_ridge, variables),
    ]
    excluded = _excluded(problem.penalty, lam)
    if excluded.any():
        constraints.append(variables.coef[np.flatnonzero(excluded)] == 0)
    return Statement(cp.Problem(cp.Minimize(sum(terms)), constraints), variables)


def _excluded(penalty: Penalty, lam: float) -> Mask:
    """Mark the columns whose penalty is infinite, which holds their coefficients at 0."""
    return np.isinf(penalty.factors) | np.isinf(lam)


def _loss_terms(
    problem: Problem, variables: _Variables, linear: cp.Expression, weights: Floats
) -> Iterator[tuple[cp.Expression, list[Any]]]:
    """Yield each outcome's ``sum_i w_i loss(y_i, score_i)``, with any constraints that it needs.

    ``linear`` stands for ``x @ coef``.
    """
    outcomes = problem.outcomes
    for j in range(len(outcomes)):
        score = linear[:, j] if problem.penalty.grouped else linear
        score += problem.offset if j == 0 else np.zeros(len(weights))
        score += sum(a * column for a, column in zip(variables.common, problem.common, strict=True))
        if variables.separate is not None:
            score += problem.separate.T @ variables.separate[j]
        rows = np.flatnonzero(outcomes.observed[j] * weights)
        if len(rows):
            likelihood = outcomes.family.likelihood(outcomes.values[j][rows], weights[rows])
            yield likelihood.convex(cp, score[rows])


def _penalty_terms(penalty: Penalty, lam: float, coef: cp.Variable) -> Iterator[cp.Expression]:
    """Yield the lasso part and the ridge part of ``lam * penalty(coef)``, where it has them."""
    excluded = _excluded(penalty, lam)
    if excluded.all():
        return
    if penalty.l1_ratio > 0:
        size = cp.norm(coef, 2, axis=1) if penalty.grouped else cp.abs(coef)
        yield lam * np.where(excluded, 0, penalty.lasso) @ size
    if penalty.l1_ratio < 1:
        yield cp.sum(lam * penalty.ridge @ cp.square(coef)) / 2


def _weak_ridge_terms(weak_ridge: Floats, variables: _Variables) -> Iterator[cp.Expression]:
    """Yield the weak ridge ``weak_ridge * b**2 / 2`` on each undetermined coefficient b."""
    common_count = len(variables.common)
    for column in np.flatnonzero(weak_ridge):
        if column < common_count:
            coefficients = variables.common[column]
        else:
            coefficients = variables.separate[:, column - common_count]
        yield weak_ridge[column] * cp.sum_squares(coefficients) / 2


def _optimise(statement: cp.Problem, solver: str, shared_options: dict[str, float]) -> bool:
    """Solve a problem by one route, and tell whether that gave its variables values."""
    options = dict(shared_options)  # cvxpy may change them
    # Step by step, since solve() warns of inaccuracy and silencing it would touch every thread.
    try:
        data, chain, inverse = statement.get_problem_data(solver, solver_opts=options)
        raw = chain.solve_via_data(statement, data, solver_opts=options)
    except cp.SolverError:
        return False
    result = chain.invert(raw, inverse)
    if result.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return False
    statement.unpack(result)
    return True


class ConvexSolver:
    """A :class:`~auxtrans.solvers.problem.Solver` for every loss, with no warm starts."""

    heldout_loss: Floats
    heldout_score: Floats

    def __init__(
        self,
        problem: Problem,
        folds: Ints | None = None,
        start: Solution | None = None,  # unused, since an interior-point method cannot use one
        check: Callable[[], None] = lambda: None,
    ) -> None:
        self._problem = problem
        self._check = check
        self._centred, self._shift = _centred(problem)
        self._weights = problem.fold_weights(folds)
        self.heldout_loss = np.zeros(problem.x.shape[0])
        self.heldout_score = np.zeros(problem.x.shape[0])
        self.converged = True

    def solve(self, lam: float, precise: bool = False) -> None:
        """Move to this penalty. Infinity fits the unpenalised part alone."""
        problem = self._problem
        self._solutions = [self._solve_fold(lam, weights) for weights in self._weights]
        for solution, weights in zip(self._solutions, self._weights, strict=True):
            self.converged &= solution.converged
            heldout = weights == 0
            scores = problem.scores(solution)
            if problem.outcomes.family.has_intercept:
                self.heldout_loss[heldout] = problem.outcomes.losses(scores).sum(axis=0)[heldout]
            else:
                training = weights * problem.outcomes.observed[0]
                scores -= np.average(scores[0] - problem.offset, weights=training)
            self.heldout_score[heldout] = scores[0, heldout]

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
        """Solve with one fold's weights, by the first route that converges."""
        unconverged = []
        for solver, options in _ROUTES:
            solution = self._solve_by(solver, options, lam, weights)
            if solution is None:
                continue
            if solution.converged:
                return solution
            unconverged.append(solution)
        if not unconverged:
            raise AuxTransError(
                "cvxpy could not solve the problem. Try a larger penalty, or a smooth loss with "
                "solver='path'."
            )
        return unconverged[0]

    def _solve_by(
        self, solver: str, options: dict[str, float], lam: float, weights: Floats
    ) -> Solution | None:
        """Try one route, and set to 0 the coefficients that belong there. None if it fails."""
        self._check()
        problem = self._problem
        restated, restated_lam = _in_units(self._centred, lam, problem.score_scale)
        with _one_at_a_time:
            statement = state(restated, restated_lam, weights)
            if not _optimise(statement.problem, solver, options):
                return None
        solution = self._restored(statement.variables.values(len(problem.outcomes)))

        excluded = _excluded(problem.penalty, lam)
        is_zero = excluded
        if problem.penalty.l1_ratio > 0:
            is_zero = excluded | (magnitude(solution.coef) < _ZERO * problem.score_scale)
        if problem.outcomes.family.smooth and not excluded.all():
            is_zero, is_optimal = _check_optimality(problem, solution, lam, weights, is_zero)
        else:
            is_optimal = solver == cp.CLARABEL  # even its reduced tolerances were set to 1e-7
        converged = statement.problem.status == cp.OPTIMAL or is_optimal
        return replace(solution, coef=np.where(is_zero, 0, solution.coef), converged=converged)

    def _restored(self, solution: Solution) -> Solution:
        """Undo :func:`_in_units` and :func:`_centred`."""
        unit = self._problem.score_scale
        common_shift, separate_shift = np.split(self._shift, [len(solution.common)])
        return Solution(
            coef=unit * solution.coef,
            common=unit * solution.common + common_shift,
            separate=unit * solution.separate + separate_shift,
        )


def _check_optimality(
    problem: Problem, solution: Solution, lam: float, weights: Floats, is_zero: Mask
) -> tuple[Mask, bool]:
    """Mark all the coefficients that belong at 0, and tell whether the solution is optimal.

    An interior-point method never reaches 0; a proximal step shows what belongs there. With g the
    gradient of the smooth part, that is where ``|coef - step g| <= step lam lasso``. At the
    optimum, ``|g| <= lam lasso``. Coefficients that ``is_zero`` marks already are not checked.
    """
    penalty = problem.penalty
    gradient = problem.gradient(solution, weights) + lam * penalty.ridge * solution.coef
    limit = np.full(len(is_zero), np.inf)
    limit[~is_zero] = lam * penalty.lasso[~is_zero]
    step = problem.score_scale**2 / problem.gradient_scale**2 / (1 + lam * penalty.ridge)
    steps_to_zero = magnitude(solution.coef - step * gradient) <= step * limit
    is_optimal = np.all(magnitude(gradient) <= limit + _VIOLATION * problem.gradient_scale)
    return is_zero | steps_to_zero, bool(is_optimal)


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
    """Restate a problem and its penalty for a score of unit size, as cvxpy's tolerances assume.

    Dividing the objective by ``unit**2`` leaves the ridge's weight, and divides the lasso's by
    ``unit``.
    """
    if unit == 1:
        return problem, lam
    lasso = problem.penalty.l1_ratio / unit
    ridge = 1 - problem.penalty.l1_ratio
    restated = replace(
        problem,
        outcomes=replace(problem.outcomes, values=problem.outcomes.values / unit),
        offset=problem.offset / unit,
        penalty=replace(problem.penalty, l1_ratio=lasso / (lasso + ridge)),
    )
    return restated, lam * (lasso + ridge)
