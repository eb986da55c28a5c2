"""The convex problem behind every estimator, and what a solver of it offers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from ..arrays import Floats, Ints, Matrix
from .losses import SQUARED, Loss


@dataclass(frozen=True)
class Solution:
    """Coefficients of a :class:`Problem`."""

    coef: Floats  #: (columns,), or (outcomes, columns) under the group norm
    shared: Floats  #: (shared columns,)
    own: Floats  #: (outcomes, own columns)
    converged: bool = True


@dataclass(frozen=True)
class Problem:
    """A penalised sum of losses over outcomes that share one linear score.

    With ``score[j, i] = x[i] @ coef + shared[:, i] @ a + own[:, i] @ c[j] + offset[i]``::

        minimise  mean_i sum_j loss(signs[j, i] * score[j, i]) + lam * sum_k penalty[k] |coef[k]|

    The ridge norm has ``coef[k]**2 / 2`` for ``|coef[k]|``. Under the group norm each outcome
    has its own ``coef``, ``|coef[k]|`` is their Euclidean length, and nothing is shared.
    """

    x: Matrix  #: (rows, columns); column-major if dense
    signs: Ints  #: (outcomes, rows) of int8: +1, -1, or 0 where not observed
    weights: Floats  #: (rows,)
    penalty: Floats  #: (columns,), positive; infinity holds a coefficient at 0
    shared: Floats  #: (count, rows): unpenalised, with one coefficient for all outcomes
    own: Floats  #: (count, rows): unpenalised, with a coefficient for each outcome
    offset: Floats  #: (rows,)
    loss: Loss
    #: (shared + own count,): ridge weights, 0 unless a coefficient would otherwise be left open
    restraint: Floats
    norm: Literal["lasso", "ridge", "group"] = "lasso"

    @classmethod
    def least_squares(
        cls, x: Matrix, response: Floats, weights: Floats, penalty: Floats, shared: Floats
    ) -> Problem:
        """State a penalised regression, whose residual is ``1 - score``. NaN is a gap."""
        signs = (~np.isnan(response))[None, :].astype(np.int8)
        own, offset = np.empty((0, len(response))), 1 - np.nan_to_num(response)
        return cls(x, signs, weights, penalty, shared, own, offset, SQUARED, np.zeros(len(shared)))

    def fold_weights(self, folds: Ints | None) -> Floats:
        """Give the training weights of each fold, or of all rows, summing to 1."""
        if folds is None:
            weights = self.weights[None, :].astype(float)
        else:
            weights = self.weights * (folds != np.arange(folds.max() + 1)[:, None])
        weights /= weights.sum(axis=1, keepdims=True)
        return weights

    def score(self, solution: Solution, outcome: int) -> Floats:
        """Compute one outcome's score on every row."""
        coef = solution.coef[outcome] if self.norm == "group" else solution.coef
        free = solution.shared @ self.shared + solution.own[outcome] @ self.own
        return self.x @ coef + free + self.offset

    def gradient(self, solution: Solution, weights: Floats) -> Floats:
        """Differentiate the weighted loss with respect to ``coef``."""
        slopes = (
            weights * signs * self.loss.slope(signs * self.score(solution, outcome))
            for outcome, signs in enumerate(self.signs)
        )
        return (np.array(list(slopes)) if self.norm == "group" else sum(slopes)) @ self.x


def magnitude(values: Floats) -> Floats:
    """Take the size of each column's coefficient, or of its group of coefficients."""
    return np.abs(values) if values.ndim == 1 else np.linalg.norm(values, axis=0)


class Solver(Protocol):
    """Solves a problem on each fold's training rows, or on all rows, one penalty after another."""

    heldout_loss: Floats  #: each row's loss under the fit that held it out, over all outcomes
    heldout_score: Floats  #: likewise, the first outcome's score
    converged: bool  #: whether every solve so far converged

    def solve(self, lam: float, precise: bool = False) -> None:
        """Move to this penalty. Infinity fits the unpenalised part alone."""

    def solution(self, fold: int = 0) -> Solution:
        """Copy out one fold's current coefficients."""

    def largest_penalty(self) -> float:
        """Fit the unpenalised part alone, and find where the first coefficient enters."""
