from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import STORED, quick
from scipy import sparse
from scipy.special import expit

import auxtrans
from auxtrans.families.base import LOSSES
from auxtrans.families.outcomes import Outcomes
from auxtrans.solvers import convex, path
from auxtrans.solvers.problem import Penalty, Problem


def test_the_target_only_path_is_glmnets():
    data = pd.read_csv(STORED / "glmnet_data.csv")
    for _, row in pd.read_csv(STORED / "glmnet_path.csv").iterrows():
        res = auxtrans.fit(
            "y ~ . - weight",
            data,
            method="target_only",
            lambda_cal=row["lambda"],
            standardize=row["standardize"],
            weights="weight" if row["weighted"] else None,
        )
        assert_allclose(res.params, row.iloc[3:].astype(float), atol=1e-5)


def test_the_default_grid_starts_where_glmnets_does():
    data = pd.read_csv(STORED / "glmnet_data.csv")
    res = auxtrans.fit("y ~ . - weight", data, method="target_only", random_state=0)
    grid = res.cv_results["penalty"]
    assert grid[0] == pytest.approx(pd.read_csv(STORED / "glmnet_path.csv")["lambda"][0])
    assert grid[1] / grid[0] == pytest.approx(0.01 ** (1 / 99))


def random_problem(seed, n, p, outcomes, loss, l1_ratio, grouped, binary):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    x = 3.0 * (x > 1.5) if binary else x  # rare values, with twins and empty columns
    latent = x[:, 0] - x[:, 0].mean() + 2 * rng.normal(size=(outcomes, n))
    y = {"squared_error": latent, "poisson": 1.0 * rng.poisson(np.exp(latent / 3))}.get(
        loss, 1.0 * (latent > 0)
    )
    y[rng.random(y.shape) < 0.1] = np.nan
    y[:, :4] = [1, 0, 0, 1]
    common = rng.normal(size=(int(not grouped), n))
    weights, factors = rng.uniform(0.5, 2, n), rng.uniform(0.5, 2, p)
    factors[-1] = np.inf
    return Problem(
        np.asfortranarray(x),
        Outcomes.of(y, LOSSES[loss]),
        weights,
        Penalty(factors, l1_ratio, grouped),
        common,
        np.ones((1, n)),
        rng.normal(size=n) / 4,
        np.zeros(len(common) + 1),
    )


SLOPES = {
    "logistic": lambda y, score: expit(score) - y,
    "squared_hinge": lambda y, score: (2 - 4 * y) * np.maximum(1 - (2 * y - 1) * score, 0),
    "squared_error": lambda y, score: score - y,
    "poisson": lambda y, score: np.exp(score) - y,
}


def violation(problem, solution, lam, weights):
    coef, outcomes, penalty = np.atleast_2d(solution.coef), problem.outcomes, problem.penalty
    scores = coef @ problem.x.T + solution.common @ problem.common + solution.separate
    scores[0] += problem.offset
    residual = (
        weights * outcomes.observed * SLOPES[outcomes.family.loss_name](outcomes.values, scores)
    )
    gradient = residual @ problem.x if penalty.grouped else residual.sum(0)[None] @ problem.x
    assert not coef[:, -1].any()
    coef, factors = coef[:, :-1], penalty.factors[:-1]
    gradient = gradient[:, :-1] + lam * (1 - penalty.l1_ratio) * factors**2 * coef
    size, limit = np.linalg.norm(coef, axis=0), lam * penalty.l1_ratio * factors
    active = np.linalg.norm(gradient + limit * coef / np.where(size > 0, size, 1), axis=0)
    columns = np.where(size > 0, active, active - limit)
    return max(*columns, *np.abs(residual.sum(1)), *np.abs(problem.common @ residual.sum(0)))


@settings(max_examples=250)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(25, 80),
    p=st.integers(2, 150),
    outcomes=st.integers(1, 4),
    loss=st.sampled_from(list(SLOPES)),
    l1_ratio=st.sampled_from([1, 1, 0.5, 0.05, 0]),
    grouped=st.booleans(),
    binary=st.booleans(),
    stored_sparsely=st.booleans(),
    share=st.floats(0.03, 1.2),
)
def test_solutions_meet_the_optimality_conditions(
    seed, n, p, outcomes, loss, l1_ratio, grouped, binary, stored_sparsely, share
):
    problem = random_problem(seed, n, p, outcomes, loss, l1_ratio, grouped, binary)
    solver = path.PathSolver(
        replace(problem, x=sparse.csc_array(problem.x)) if stored_sparsely else problem
    )
    lam = share * max(solver.largest_penalty() * problem.penalty.path_ratio**0.5, 0.01)
    solver.solve(lam, precise=True)
    assert solver.converged
    assert (
        violation(problem, solver.solution(), lam, problem.weights / problem.weights.sum()) < 1e-7
    )


@pytest.mark.parametrize("grouped", [False, True])
def test_each_fold_is_solved_and_scored_without_its_own_rows(grouped):
    problem, folds = random_problem(1, 90, 120, 3, "logistic", 1, grouped, False), np.arange(90) % 5
    solver = path.PathSolver(problem, folds)
    for lam in np.geomspace(0.4, 0.03, 30):
        solver.solve(lam)
    for fold in range(5):
        held, solution = folds == fold, solver.solution(fold)
        weights = problem.weights * ~held
        assert violation(problem, solution, lam, weights / weights.sum()) < 3e-3 * lam * 2
        margins = (2 * problem.outcomes.values - 1) * problem.scores(solution)
        losses = (np.logaddexp(0, -margins) * problem.outcomes.observed).sum(axis=0)
        assert_allclose(solver.heldout_loss[held], losses[held], atol=1e-9)


@settings(max_examples=25)
@given(
    st.integers(0, 10**6), st.sampled_from([31, 90, 2100]), st.integers(1, 70), st.integers(3, 11)
)
def test_rounded_screening_misses_no_column_in_any_fold(seed, rows, columns, count):
    problem = random_problem(seed, rows, columns, 2, "logistic", 1, False, False)
    folds = np.arange(rows) % count
    solver, steps = (path.PathSolver(problem, folds) for _ in range(2))
    penalties = np.geomspace(0.3, 0.02, 5).tolist()  # long steps, which the strong rule gets wrong
    assert_allclose(solver.walk(penalties), path.walk_by_steps(steps, penalties), atol=1e-12)
    for fold, weights in enumerate(problem.fold_weights(folds)):
        exact = np.abs(problem.gradient(solver.solution(fold), weights))
        assert_allclose(solver._fits.gradient_size[fold], exact, atol=2e-4)
        assert violation(problem, solver.solution(fold), 0.02, weights) < 3e-3 * 0.02 * 2


@pytest.mark.parametrize("outcomes", [1, 30])
def test_shared_odds_give_what_the_general_loss_gives(outcomes):
    rng = np.random.default_rng(0)
    x = np.asfortranarray(rng.normal(size=(120, 8)))
    values = 1.0 * (
        3 * x[:, 0] + rng.logistic(size=(outcomes, 120)) > rng.normal(size=(outcomes, 1))
    )
    values[rng.random(values.shape) < 0.1] = np.nan
    shared = Problem.regression(
        x, Outcomes.of(values, LOSSES["logistic"]), np.ones(120), Penalty(np.ones(8))
    )
    general = replace(shared, separate=2 * shared.separate)  # the same model, by the other route
    one, other = (path.PathSolver(each, np.arange(120) % 4) for each in (shared, general))
    assert (one._objective.intercepts_only, other._objective.intercepts_only) == (True, False)
    for solver in (one, other):
        solver.solve(0.01, precise=True)
    assert_allclose(one.heldout_loss, other.heldout_loss, atol=1e-5)
    assert_allclose(one.heldout_score, other.heldout_score, atol=1e-5)


def test_large_problems_are_solved_in_pieces_to_the_same_rule(patients, monkeypatch):
    whole = quick(patients)
    monkeypatch.setattr(path, "_LARGE", 0)
    assert_allclose(quick(patients).params, whole.params, atol=1e-6)


def test_a_solve_that_does_not_converge_warns(patients, monkeypatch):
    monkeypatch.setattr(path, "MAX_ITERATIONS", 1)
    with pytest.warns(auxtrans.ConvergenceWarning, match="larger penalty"):
        res = quick(patients)
    assert not res.converged
    assert "NOT CONVERGED" in str(res.summary())


def test_cvxpy_tries_its_next_route_before_it_reports_no_convergence(monkeypatch):
    problem = random_problem(0, 60, 5, 1, "logistic", 1.0, False, False)
    hasty = ("SCS", {"eps": 1e-12, "max_iters": 25})

    def solved(routes):
        monkeypatch.setattr(convex, "_ROUTES", routes)
        solver = convex.ConvexSolver(problem)
        solver.solve(0.01)
        return solver.solution()

    careful = convex._ROUTES[0]
    assert not solved([hasty]).converged
    rescued = solved([hasty, careful])
    assert rescued.converged
    assert_allclose(rescued.coef, solved([careful]).coef)
