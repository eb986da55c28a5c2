"""One convex problem, with a compiled path solver and a cvxpy solver; unpenalised regression."""

from .path import PathSolver
from .problem import Penalty, Problem, Solution, Solver
from .regression import Regression, regress, ridge_regressions

__all__ = [
    "PathSolver",
    "Penalty",
    "Problem",
    "Regression",
    "Solution",
    "Solver",
    "convex",
    "regress",
    "ridge_regressions",
]
