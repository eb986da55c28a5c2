"""The convex problem behind every estimator, and what a solver of it offers."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..arrays import Floats, Ints, Matrix, rounding_error
from ..families import GAUSSIAN, Outcomes

#: A path is laid out as if its penalty had at least this much of a lasso.
_LEAST_L1_RATIO = 1e-3
#: No ridge coefficient is ever 0, so a path starts where their length is one unit over this.
_RIDGE_START = 100


@dataclass(frozen=True)
class Penalty:
    """The elastic net ``sum_k a s_k + (1 - a) s_k**2 / 2``, where ``s_k = factors[k] |coef[k]|``.

    If it is ``grouped``, each outcome has a ``coef``, and ``|coef[k]|`` is a norm over them.
    """

    factors: Floats  #: positive; infinity holds a coefficient at 0
    l1_ratio: float = 1.0  #: a
    grouped: bool = False

    @functools.cached_property
    def lasso(self) -> Floats:
        """Give each column's weight on ``|coef|``."""
        return np.where(np.isinf(self.factors), np.inf, self.l1_ratio * self._finite_factors)

    @functools.cached_property
    def ridge(self) -> Floats:
        """Give each column's weight on ``coef**2 / 2``."""
        return (1 - self.l1_ratio) * self._finite_factors * self._finite_factors

    @property
    def _finite_factors(self) -> Floats:
        """The factors, with 0 for infinity, so that a ratio of 0 times a factor is not NaN."""
        return np.where(np.isinf(self.factors), 0, self.factors)

    @property
    def path_ratio(self) -> float:
        """Give the ``l1_ratio`` that sets where a path starts."""
        return max(self.l1_ratio, _LEAST_L1_RATIO)

    def without(self, column: int) -> Penalty:
        """Hold one more coefficient at 0."""
        factors = self.factors.copy()
        factors[column] = np.inf
        return replace(self, factors=factors)


@dataclass(frozen=True)
class Solution:
    """Coefficients of a :class:`Problem`."""

    coef: Floats  #: (columns,), or (outcomes, columns) under a grouped penalty
    common: Floats  #: (common columns,)
    separate: Floats  #: (outcomes, separate columns)
    converged: bool = True


@dataclass(frozen=True)
class Problem:
    """A penalised sum of losses over outcomes that share one linear score.

    With ``score[j, i] = x[i] @ coef + common[:, i] @ a + separate[:, i] @ c[j]``, plus
    ``offset[i]`` for the first outcome::

        minimise  mean_i sum_j loss(y[j, i], score[j, i]) + lam * penalty(coef)
    """

    x: Matrix  #: (rows, columns); column-major if dense
    outcomes: Outcomes
    weights: Floats  #: (rows,)
    penalty: Penalty
    common: Floats  #: (count, rows): unpenalised, with one coefficient for all outcomes
    separate: Floats  #: (count, rows): unpenalised, with a coefficient for each outcome
    offset: Floats  #: (rows,)
    #: (common + separate count,): ridge weights, 0 unless a coefficient is undetermined
    weak_ridge: Floats
    #: (folds, rows): the first outcome as each fold has it, if it was itself estimated
    fold_values: Floats | None = None
    #: (rows,): the part of the first outcome's score that is not left to explain, if that is not
    #: the offset. It sets the tolerances, and is no part of the objective.
    known: Floats | None = None

    @classmethod
    def regression(
        cls,
        x: Matrix,
        outcome: Outcomes,
        weights: Floats,
        penalty: Penalty,
        free: Floats | None = None,
    ) -> Problem:
        """State one outcome's regression. The ``free`` columns are by default an intercept."""
        rows = len(weights)
        free = np.ones((1, rows)) if free is None else free
        return cls(
            x=x,
            outcomes=outcome,
            weights=weights,
            penalty=penalty,
            common=free[:0],
            separate=free,
            offset=np.zeros(rows),
            weak_ridge=np.zeros(len(free)),
        )

    @classmethod
    def least_squares(
        cls,
        x: Matrix,
        response: Floats,
        weights: Floats,
        penalty: Penalty,
        free: Floats | None = None,
    ) -> Problem:
        """State a penalised linear regression. NaN is a missing value."""
        return cls.regression(x, Outcomes.of(response, GAUSSIAN), weights, penalty, free)

    @functools.cached_property
    def _reference_outcome(self) -> tuple[Floats, Floats]:
        """The first outcome that has values, and the known part of its score. They set scales."""
        outcome = int(np.argmax(self.outcomes.observed.any(axis=1)))
        y = self.outcomes.seen(outcome)
        if outcome > 0:  # only the first outcome has an offset
            return y, np.zeros(len(y))
        known = self.offset if self.known is None else self.known
        return y, known[self.outcomes.observed[0]]

    @functools.cached_property
    def score_scale(self) -> float:
        """The size of one unit of the score, once its known part is allowed for."""
        return self.outcomes.family.score_scale(*self._reference_outcome)

    @functools.cached_property
    def gradient_scale(self) -> float:
        """The typical size of a row's gradient, once the score's known part is allowed for."""
        return self.outcomes.family.gradient_scale(*self._reference_outcome)

    @functools.cached_property
    def resolution(self) -> float:
        """The smallest gradient that rounding lets a solver tell from 0."""
        y, known = self._reference_outcome
        # A time only orders the rows, so its units are no part of a gradient.
        return rounding_error(self.outcomes.family.observed(y), known)

    def largest_penalty(self, gradient: Floats) -> float:
        """Find where the first coefficient enters, from the gradient's sizes at 0."""
        sizes = gradient / self.penalty.factors
        if not self.penalty.l1_ratio:
            return _RIDGE_START * float(np.linalg.norm(sizes)) / self.score_scale
        return float(np.max(sizes, initial=0)) / self.penalty.path_ratio

    def fold_weights(self, folds: Ints | None) -> Floats:
        """Give the training weights of each fold, or of all rows, summing to 1."""
        if folds is None:
            weights = self.weights[None, :].astype(float)
        else:
            is_training = folds != np.arange(folds.max() + 1)[:, None]
            weights = self.weights * is_training
        weights /= weights.sum(axis=1, keepdims=True)
        return weights

    def scores(self, solution: Solution) -> Floats:
        """Compute every outcome's score on every row."""
        unpenalised = solution.common @ self.common + solution.separate @ self.separate
        scores = (self.x @ solution.coef.T).T + unpenalised
        scores[0] += self.offset
        return scores

    def gradient(self, solution: Solution, weights: Floats) -> Floats:
        """Differentiate the weighted loss with respect to ``coef``."""
        outcomes = self.outcomes
        scores = enumerate(self.scores(solution))
        by_score = np.array(
            [outcomes.likelihood(weights, j).at(each).gradient() for j, each in scores]
        )
        by_score *= weights * outcomes.observed
        if self.penalty.grouped:
            return by_score @ self.x
        return by_score.sum(axis=0) @ self.x


def magnitude(values: Floats) -> Floats:
    """Take the size of each column's coefficient, or of its group of coefficients."""
    return np.abs(values) if values.ndim == 1 else np.linalg.norm(values, axis=0)


class Solver(Protocol):
    """Solves a problem on each fold's training rows, or on all rows, one penalty after another."""

    #: Each row's loss under the fit that held it out, over all outcomes. It is not kept for a
    #: family with no intercept, whose rows have no loss on their own.
    heldout_loss: Floats
    #: Likewise, the first outcome's score. With no intercept, it is centred on the training rows.
    heldout_score: Floats
    converged: bool  #: whether every solve so far converged

    def solve(self, lam: float, precise: bool = False) -> None:
        """Move to this penalty. Infinity fits the unpenalised part alone."""

    def walk(self, penalties: Sequence[float]) -> Floats:
        """Move through some penalties; give the held-out loss and score at each."""

    def solution(self, fold: int = 0) -> Solution:
        """Copy out one fold's current coefficients."""

    def largest_penalty(self) -> float:
        """Fit the unpenalised part alone, and find where the first coefficient enters."""


def walk_by_steps(solver: Solver, penalties: Sequence[float]) -> Floats:
    """Do a solver's ``walk`` with one ``solve`` for each penalty."""
    heldout = np.empty((len(penalties), 2, len(solver.heldout_loss)))
    for step, lam in enumerate(penalties):
        solver.solve(lam)
        heldout[step, 0] = solver.heldout_loss
        heldout[step, 1] = solver.heldout_score
    return heldout
