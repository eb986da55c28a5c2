"""Solving a problem with cvxpy, as the reference for a fit."""

import warnings

import cvxpy as cp


def solve_reference(problem):
    """Return the optimal value, and leave the solution in the problem's variables.

    On some processors Clarabel stalls just short of its tolerance, and calls the solution
    inaccurate. The test's own comparison tells whether it is accurate enough.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        value = problem.solve(solver=cp.CLARABEL)
    assert problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    return value
