"""The losses whose rows share a baseline: their derivatives, and their solvers."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference_solver import solve_reference
from scipy import sparse

from auxtrans.families import LOSSES, Outcomes
from auxtrans.solvers import Penalty, Problem, regress
from auxtrans.solvers.convex import ConvexSolver
from auxtrans.solvers.path import PathSolver

NAMES = [name for name, family in LOSSES.items() if not family.has_intercept]


def draw(name, rows, columns, seed, signal=1.0):
    """Return a design, a target with ties and strata or with a rare level, and weights."""
    rng = np.random.default_rng(seed)
    x = np.asfortranarray(rng.normal(size=(rows, columns)))
    score = signal * (x[:, 0] - x[:, 1])
    if name == "proportional_odds":
        y = 1.0 * np.digitize(score + rng.logistic(size=rows), [-4, -1, 0, 2])
    else:
        times = np.round(rng.exponential(np.exp(-score)), 1)
        statuses = rng.choice([0, 1, 1, 2 if name == "fine_gray" else 1], rows)
        y = np.column_stack([times, statuses, rng.integers(0, 2, rows)])
    return x, y, rng.uniform(0.5, 2, rows)


@pytest.mark.parametrize("name", NAMES)
@given(seed=st.integers(0, 1000))
def test_the_derivatives_are_those_of_the_profiled_loss(name, seed):
    x, y, weights = draw(name, 25, 2, seed)
    likelihood = LOSSES[name].likelihood(y, weights)
    score, move = x.T
    above, loss, below = (likelihood.at(score + step * move) for step in (1e-5, 0, -1e-5))
    slope = weights @ (above.losses() - below.losses()) / 2e-5
    assert slope == pytest.approx(weights * loss.gradient() @ move, abs=1e-6)
    change = weights * (above.gradient() - below.gradient()) / 2e-5
    assert_allclose(loss.working_weights * loss.unabsorbed(move), change, atol=1e-6)
    assert_allclose(likelihood.at(score + 50).losses(), loss.losses(), atol=1e-8)


@pytest.mark.parametrize("name", NAMES)
def test_a_rows_influence_is_the_change_in_the_score_with_its_weight(name):
    x, y, weights = draw(name, 30, 2, 0)
    if name == "fine_gray":  # the influence takes the censoring weights as known
        y[:, 1] = np.maximum(y[:, 1], 1)
    family = LOSSES[name]

    def score_vector(weights):
        return -weights * family.likelihood(y, weights).at(x[:, 0]).gradient() @ x

    loss = family.likelihood(y, weights).at(x[:, 0])
    moved = [score_vector(weights * (1 + 1e-6 * row)) for row in np.eye(30)]
    expected = (np.array(moved) - score_vector(weights)) / 1e-6
    assert_allclose(loss.influence(x, -weights * loss.gradient()), expected, atol=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_cvxpy_states_the_same_loss_in_linear_size(name):
    x, y, weights = draw(name, 200, 2, 0)
    likelihood = LOSSES[name].likelihood(y, weights / weights.sum())
    loss, constraints = likelihood.convex(cp, cp.Constant(x[:, 0]))
    problem = cp.Problem(cp.Minimize(loss), constraints)
    expected = likelihood.weights @ likelihood.at(x[:, 0]).losses()
    assert solve_reference(problem) == pytest.approx(expected, abs=1e-6)
    assert problem.get_problem_data(cp.CLARABEL)[0]["A"].nnz < 30 * len(y)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("l1_ratio", "kind"), [(1, np.asarray), (0, np.asarray), (0.5, sparse.csc_array)]
)
def test_the_kernel_solves_the_problem_that_cvxpy_does(name, l1_ratio, kind):
    x, y, weights = draw(name, 60, 80, 1)
    y[:4] = np.nan
    problem = Problem.regression(
        kind(x), Outcomes.of(y, LOSSES[name]), weights, Penalty(np.ones(80), l1_ratio)
    )
    solvers = [solver(problem) for solver in (PathSolver, ConvexSolver)]
    for solver in solvers:
        solver.solve(0.05, precise=True)
        assert solver.converged
    assert_allclose(solvers[0].solution().coef, solvers[1].solution().coef, atol=1e-4)


@pytest.mark.parametrize("name", ["cox", "proportional_odds"])
def test_a_fold_is_the_fit_without_its_rows_even_if_it_loses_a_level(name):
    x, y, weights = draw(name, 60, 3, 2)
    if name == "proportional_odds":
        y = np.where(np.arange(60) == 0, 2, 2 * (y > 2) + 1)
    folds = np.arange(60) % 3
    problem = Problem.regression(x, Outcomes.of(y, LOSSES[name]), weights, Penalty(np.ones(3)))
    solvers = [solver(problem, folds) for solver in (PathSolver, ConvexSolver)]
    for solver in solvers:
        solver.solve(0.0, precise=True)
    kept = folds != 0
    alone = regress(np.c_[np.ones(60), x][kept], y[kept], weights[kept], LOSSES[name])
    assert_allclose(solvers[0].solution(0).coef, alone.coef[1:], atol=1e-6)
    assert_allclose(solvers[0].heldout_score, solvers[1].heldout_score, atol=1e-4)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("l1_ratio", [1, 0])
def test_a_very_strong_signal_converges(name, l1_ratio):
    x, y, weights = draw(name, 150, 30, 3, signal=8)
    penalty = Penalty(np.ones(30), l1_ratio)
    problem = Problem.regression(x, Outcomes.of(y, LOSSES[name]), weights, penalty)
    solver = PathSolver(problem)
    solver.solve(1e-4, precise=True)
    coef = solver.solution().coef
    gradient = problem.gradient(solver.solution(), weights / weights.sum())
    expected = 1e-4 * (np.sign(coef) if l1_ratio else coef)
    assert solver.converged
    assert_allclose(-gradient[coef != 0], expected[coef != 0], atol=1e-7)


@pytest.mark.parametrize("name", NAMES)
def test_firths_fit_is_finite_where_a_column_separates(name):
    x, y, weights = draw(name, 80, 2, 4)
    family = LOSSES[name]
    lowest = family.observed(y) <= (1 if name == "proportional_odds" else 0)
    if name == "proportional_odds":
        y = np.maximum(y, 1)
    x[:, 1] = lowest & (np.cumsum(lowest) < 6)
    assert list(family.separates(x.T, y)) == [False, True]
    fit = regress(np.c_[np.ones(80), x], y, weights, family, firth=True)
    assert fit.converged
    assert -6 < fit.coef[2] < 0
