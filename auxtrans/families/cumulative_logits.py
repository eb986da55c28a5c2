"""The likelihood of the proportional-odds model, ``P(y >= level) = expit(score + cut[level])``.

With ``a = score + cut[y]`` and ``b = score + cut[y + 1]``, a row's loss is::

    log(1 + exp(-a)) + log(1 + exp(b)) - log(1 - exp(b - a))

The lowest level's cut is infinity, and the one past the highest is minus infinity.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from ..arrays import Floats, totals_by
from .likelihood import LEAST_CURVATURE, Likelihood, ProfiledLoss

if TYPE_CHECKING:
    from .base import Family

#: Newton's method for the cuts takes no more steps than this, and ends at one this small.
MOST_CUT_STEPS = 300
CUT_TOLERANCE = 1e-9
#: A step moves no cut by more than this, and closes no more than this share of a gap between two.
LONGEST_CUT_STEP = 1.5
MOST_CLOSED = 0.6


class OrdinalLikelihood(Likelihood):
    """Some rows' levels, renumbered among those that have any weight."""

    def __init__(self, family: Family, y: Floats, weights: Floats) -> None:
        super().__init__(family, y, weights)
        present = np.unique(y[weights > 0])
        self.levels = np.searchsorted(present, y).clip(max=len(present) - 1)
        self.totals = np.bincount(self.levels, weights)

    def null_cuts(self) -> Floats:
        """Return the cuts of a model with no covariates, with the infinite ones at the ends."""
        share_from = np.cumsum(self.totals[::-1])[::-1] / self.totals.sum()
        return np.r_[np.inf, scipy.special.logit(share_from[1:]), -np.inf]

    def at(self, score: Floats) -> CumulativeLogitLoss:
        return CumulativeLogitLoss(self, score)

    def convex(self, cp: Any, score: Any) -> tuple[Any, list[Any]]:
        """State the loss, with a variable ``cuts`` for each level but the lowest."""
        count = len(self.totals) - 1
        if not count:
            return cp.Constant(0), []
        cuts = cp.Variable(count, name="cuts")
        rows = np.flatnonzero(self.levels > 0)
        loss = self.weights[rows] @ cp.logistic(-score[rows] - cuts[self.levels[rows] - 1])
        rows = np.flatnonzero(self.levels < count)
        loss += self.weights[rows] @ cp.logistic(score[rows] + cuts[self.levels[rows]])
        if count > 1:
            loss -= self.totals[1:-1] @ cp.log(1 - cp.exp(cp.diff(cuts)))
        return loss, []


class CumulativeLogitLoss(ProfiledLoss):
    """The losses at the cuts that fit these scores best."""

    def __init__(self, likelihood: OrdinalLikelihood, score: Floats) -> None:
        super().__init__(likelihood, score)
        self._levels = likelihood.levels
        self._totals = likelihood.totals
        self._move_to(likelihood.null_cuts() - np.average(score, weights=self.weights))
        for _ in range(MOST_CUT_STEPS):
            step = self._newton_step()
            self._move_to(self.cuts + step)
            if np.abs(step).max() < CUT_TOLERANCE:
                break

    def _move_to(self, cuts: Floats) -> None:
        self.cuts = cuts
        self._gaps = cuts[:-1] - cuts[1:]
        # This is P(y >= the row's level).
        self._from_own = scipy.special.expit(self.score + cuts[self._levels])
        self._above = scipy.special.expit(self.score + cuts[self._levels + 1])
        self._own_curvature = self._from_own * (1 - self._from_own)
        self._above_curvature = self._above * (1 - self._above)
        self._closeness = np.exp(-self._gaps) / -np.expm1(-self._gaps)  # 1 / (exp(gap) - 1)

    def _by_cut(self, at_own: Floats, at_next: Floats) -> Floats:
        """Sum the rows' weighted terms in their own level's cut, and in the next level's."""
        count = len(self.cuts)
        weights = self.weights[:, None]
        own = totals_by(self._levels, weights * at_own, count)
        return own + totals_by(self._levels + 1, weights * at_next, count)

    def _cut_gradients(self) -> tuple[Floats, Floats]:
        """Differentiate each row's loss with respect to its two cuts. Each is one column."""
        closeness = self._closeness[self._levels]
        return (self._from_own - 1 - closeness)[:, None], (self._above + closeness)[:, None]

    def _solve(self, by_cut: Floats) -> Floats:
        """Divide by the Hessian in the finite cuts, which is tridiagonal."""
        coupling = self._totals * self._closeness * (1 + self._closeness)
        from_rows = self._by_cut(self._own_curvature[:, None], self._above_curvature[:, None])
        diagonal = from_rows[1:-1, 0] + coupling[:-1] + coupling[1:]
        diagonal += LEAST_CURVATURE * self._totals.sum()
        hessian = np.diag(diagonal)
        inner = np.arange(len(diagonal) - 1)
        hessian[inner, inner + 1] = hessian[inner + 1, inner] = -coupling[1:-1]
        solved = np.zeros(by_cut.shape)
        solved[1:-1] = np.linalg.solve(hessian, by_cut[1:-1])
        return solved

    def _newton_step(self) -> Floats:
        step = -self._solve(self._by_cut(*self._cut_gradients()))[:, 0]
        closed = np.diff(step) / self._gaps
        return step / max(1, np.abs(step).max() / LONGEST_CUT_STEP, closed.max() / MOST_CLOSED)

    def losses(self) -> Floats:
        from_own = np.logaddexp(0, -self.score - self.cuts[self._levels])
        not_above = np.logaddexp(0, self.score + self.cuts[self._levels + 1])
        return from_own + not_above - np.log(-np.expm1(-self._gaps))[self._levels]

    def gradient(self) -> Floats:
        return self._from_own + self._above - 1

    def curvature(self) -> Floats:
        return self._own_curvature + self._above_curvature

    def firth_terms(self) -> tuple[Floats, Floats]:
        # Each of a row's two cuts is a logistic regression, and has its share of the leverage.
        curvature = self.curvature() + LEAST_CURVATURE
        to_residual = self._own_curvature * (0.5 - self._from_own)
        to_residual += self._above_curvature * (0.5 - self._above)
        return to_residual / curvature, np.zeros(len(curvature))

    def _cut_moves(self, columns: Floats) -> tuple[Floats, Floats]:
        """Return ``inverse(T) C' columns``, at each row's own cut and at its next."""
        at_own = self._own_curvature[:, None] * columns
        moves = self._solve(self._by_cut(at_own, self._above_curvature[:, None] * columns))
        return moves[self._levels], moves[self._levels + 1]

    def _explained(self, columns: Floats) -> Floats:
        own, following = self._cut_moves(columns)
        by_row = self._own_curvature[:, None] * own + self._above_curvature[:, None] * following
        return self.weights[:, None] * by_row

    def _through_baseline(self, columns: Floats) -> Floats:
        own, following = self._cut_moves(columns)
        in_own, in_following = self._cut_gradients()
        return self.weights[:, None] * (in_own * own + in_following * following)
