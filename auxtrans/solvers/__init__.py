"""One convex problem, with a compiled path solver and a cvxpy solver; unpenalised regression."""

from .problem import Penalty, Problem, Solution, Solver
from .regression import Regression, regress, ridge_regressions

__all__ = [
    "Penalty",
    "Problem",
    "Regression",
    "Solution",
    "Solver",
    "convex",
    "path",
    "regress",
    "ridge_regressions",
]
