"""The adaptive method's ingredients: rules that are each fitted on all rows and out of fold."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Ints, Matrix, is_sparse
from ...solvers import Penalty
from ..estimates import Curve
from ..folds import training_rows
from ..setup import ProblemLayout, Setup
from ..tuning import QUICK, Grid, fastest_solver, tune
from .relaxed_direction import select_forward

RIDGE_GRID = Grid(14, patience=2, depth=3e-3, start=0.2)
#: A design with more rows and more columns than this is not rotated.
_LARGEST_ROTATION = 1500
#: A principal component whose eigenvalue is below this share of the largest is rounding error.
_NULL_EIGENVALUE = 1e-10


def _principal_axes(x: Floats) -> Floats:
    """Return V of ``x = U D V'``, columns by components, from the smaller of ``x'x`` and ``x x'``.

    The eigenvectors of ``x'x`` are V. Those of ``x x'`` are U, and then ``V = x' U / D``.
    """
    is_wide = x.shape[1] > x.shape[0]
    eigenvalues, eigenvectors = np.linalg.eigh(x @ x.T if is_wide else x.T @ x)
    kept = eigenvalues > _NULL_EIGENVALUE * eigenvalues[-1]
    if is_wide:
        return x.T @ (eigenvectors[:, kept] / np.sqrt(eigenvalues[kept]))
    return eigenvectors[:, kept]


@dataclass(frozen=True)
class Basis:
    """Columns for ridge problems. Principal components make the same fit converge much sooner."""

    x: Matrix
    factors: Floats  #: of the penalty on each of these columns
    loadings: Floats | None = None  #: covariates by components; None if nothing was rotated

    @classmethod
    def of(cls, x: Matrix, factors: Floats) -> Basis:
        """Rotate the columns, if they are dense and not too many.

        Divided by their penalty ``factors``, all columns have the same ridge penalty, and no
        rotation changes that. A column that is held at 0 has an infinite factor, and drops out.
        """
        if is_sparse(x) or min(x.shape) > _LARGEST_ROTATION or np.isinf(factors).all():
            return cls(x, factors)
        inverse_factors = 1 / factors
        loadings = _principal_axes(x * inverse_factors)
        loadings *= inverse_factors[:, None]
        components = (loadings.T @ x.T).T  # x @ loadings, but column-major
        return cls(components, np.ones(loadings.shape[1]), loadings)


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
        """Multiply its score by a factor."""
        return replace(
            self,
            coef=factor * self.coef,
            intercept=factor * self.intercept,
            heldout=factor * self.heldout,
        )

    def without_fold_means(self, folds: Ints, weights: Floats) -> FittedDirection:
        """Give the held-out scores the same weighted mean in every fold."""
        overall = np.average(self.heldout, weights=weights)
        totals = np.bincount(folds, weights * (self.heldout - overall))
        sizes = np.bincount(folds, weights)
        shifts = np.divide(totals, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
        return replace(self, heldout=self.heldout - shifts[folds])


def penalised(
    setup: Setup, layout: ProblemLayout, folds: Ints, basis: Basis | None = None
) -> FittedDirection:
    """Tune a lasso, or a ridge if there is a ``basis``."""
    problem = layout.problem
    grid = QUICK
    if basis is not None:
        problem = replace(problem, x=basis.x, penalty=Penalty(basis.factors, l1_ratio=0.0))
        grid = RIDGE_GRID
    solver = fastest_solver(problem.outcomes.family)
    tuned = tune(problem, solver, grid, folds, setup.workers)
    solution = tuned.solution
    if basis is not None and basis.loadings is not None:
        solution = replace(solution, coef=basis.loadings @ solution.coef)
    assert tuned.heldout_score is not None
    return FittedDirection(
        coef=layout.coefficients(solution) + layout.target_coefficients(solution),
        intercept=solution.separate[0, 0],
        heldout=tuned.heldout_score,
        penalty=tuned.lam,
        curve=tuned.curve,
        converged=solution.converged,
        separated=layout.separated,
    )


def relaxed(
    setup: Setup, x: Matrix, responses: Floats, weights: Floats, folds: Ints
) -> FittedDirection:
    """Select columns forwards and refit them, for each fold's response and then for all rows'."""
    training_weights = weights * training_rows(folds)
    responses = np.broadcast_to(responses, training_weights.shape)
    coefs, intercepts = select_forward(
        x, responses, training_weights, setup.forced, setup.workers.check
    )
    used = np.flatnonzero(coefs.any(axis=0))
    scores = x[:, used] @ coefs[:, used].T + intercepts
    heldout = scores[np.arange(len(folds)), folds]
    return FittedDirection(coefs[-1], intercepts[-1], heldout)
