"""The adaptive method's ingredients: rules that are each fitted on all rows and out of fold."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...arrays import Floats, Ints, Matrix
from ...solvers import Penalty
from ..estimates import Curve
from ..folds import training_rows
from ..setup import ProblemLayout, Setup
from ..tuning import QUICK, Grid, fastest_solver, tune
from .selection import select_forward

RIDGE_GRID = Grid(14, patience=2, depth=3e-3, start=0.2)
_LARGEST_ROTATION = 1500


@dataclass(frozen=True)
class Basis:
    """Columns for ridge problems. Principal components make the same fit converge much sooner."""

    x: Matrix
    factors: Floats
    loadings: Floats | None = None

    @classmethod
    def of(cls, x: Matrix, factors: Floats) -> Basis:
        """Rotate the columns, if they are dense and not too many."""
        if sparse.issparse(x) or min(x.shape) > _LARGEST_ROTATION or np.isinf(factors).all():
            return cls(x, factors)
        unit = 1 / factors
        scaled = x * unit
        wide = x.shape[1] > x.shape[0]
        values, vectors = np.linalg.eigh(scaled @ scaled.T if wide else scaled.T @ scaled)
        kept = values > 1e-10 * values[-1]
        loadings = (
            scaled.T @ (vectors[:, kept] / np.sqrt(values[kept])) if wide else vectors[:, kept]
        )
        del scaled
        loadings *= unit[:, None]
        return cls((loadings.T @ x.T).T, np.ones(kept.sum()), loadings)


@dataclass(frozen=True)
class FittedDirection:
    """A direction on the solvers' columns, with each row's score from the fold that left it out."""

    coef: Floats
    intercept: float
    heldout: Floats
    penalty: float = 0.0
    curve: Curve | None = None
    converged: bool = True
    separated: bool = False
    prior: float = 1.0  #: its weight, where held-out loss cannot tell it from the others

    def times(self, factor: float) -> FittedDirection:
        """Change its units."""
        scaled = {name: factor * getattr(self, name) for name in ("coef", "intercept", "heldout")}
        return replace(self, **scaled)


def penalised(
    setup: Setup, layout: ProblemLayout, folds: Ints, basis: Basis | None = None
) -> FittedDirection:
    """Tune a lasso, or a ridge if there is a ``basis``."""
    problem = layout.problem
    if basis is not None:
        problem = replace(problem, x=basis.x, penalty=Penalty(basis.factors, 0.0))
    solver = fastest_solver(problem.outcomes.family)
    tuned = tune(problem, solver, QUICK if basis is None else RIDGE_GRID, folds, setup.workers)
    solution = tuned.solution
    if basis is not None and basis.loadings is not None:
        solution = replace(solution, coef=basis.loadings @ solution.coef)
    assert tuned.heldout_score is not None
    return FittedDirection(
        layout.coefficients(solution) + layout.target_coefficients(solution),
        solution.separate[0, 0],
        tuned.heldout_score,
        tuned.lam,
        tuned.curve,
        solution.converged,
        bool(problem.restraint.any()),
    )


def relaxed(
    setup: Setup, x: Matrix, responses: Floats, weights: Floats, folds: Ints
) -> FittedDirection:
    """Select columns forwards and refit them, for each fold's response and then for all rows'."""
    kept = weights * training_rows(folds)
    coefs, intercepts = select_forward(
        x, np.broadcast_to(responses, kept.shape), kept, setup.forced, setup.workers.check
    )
    used = np.flatnonzero(coefs.any(axis=0))
    scores = x[:, used] @ coefs[:, used].T + intercepts
    return FittedDirection(coefs[-1], intercepts[-1], scores[np.arange(len(folds)), folds])
