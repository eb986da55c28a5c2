"""The loss of some rows, as a function of their scores.

In most families each row's loss stands alone. In the Cox and the proportional-odds model the rows
share a baseline, which is *profiled out*: at any scores, it is the one that fits them best. Given
that baseline each row again has a loss and a gradient, and only the Hessian ties the rows together.
"""

from __future__ import annotations

import abc
import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats

if TYPE_CHECKING:
    from .base import Family

#: Added to a curvature, so that a Hessian stays invertible where a mean has reached its limit.
LEAST_CURVATURE = 1e-12


class Likelihood:
    """The weighted loss of some rows. A row of weight 0 counts for nothing."""

    def __init__(self, family: Family, y: Floats, weights: Floats) -> None:
        self.family = family
        self.y = y
        self.weights = weights

    def at(self, score: Floats) -> LossAt:
        """Evaluate it at some scores."""
        return LossAt(self, score)

    def convex(self, cp: Any, score: Any) -> tuple[Any, list[Any]]:
        """State the weighted sum of the losses in cvxpy, with any constraints that it needs."""
        return self.weights @ self.family.convex_loss(cp, self.y, score), []


class LossAt:
    """Each row's loss at its score, and the derivatives. ``columns`` are rows by columns."""

    #: The Hessian in the scores is the diagonal of the ``working_weights``.
    is_diagonal = True

    def __init__(self, likelihood: Likelihood, score: Floats) -> None:
        self._family = likelihood.family
        self._y = likelihood.y
        self.weights = likelihood.weights
        self.score = score

    def losses(self) -> Floats:
        """Return each row's loss, without its weight."""
        return self._family.loss(self._y, self.score)

    def gradient(self) -> Floats:
        """Differentiate each row's loss with respect to its score."""
        return self._family.gradient(self._y, self.score)

    def curvature(self) -> Floats:
        """Differentiate it twice, with any baseline held still."""
        return self._family.curvature(self._y, self.score)

    def firth_terms(self) -> tuple[Floats, Floats] | None:
        """See :meth:`Family.firth_terms`."""
        return self._family.firth_terms(self.score)

    @functools.cached_property
    def working_weights(self) -> Floats:
        """The diagonal W of the weighted curvatures."""
        return self.weights * (self.curvature() + LEAST_CURVATURE)

    def hessian_times(self, columns: Floats) -> Floats:
        """Multiply some columns by the Hessian in the scores."""
        return self.working_weights[:, None] * columns

    def beyond_baseline(self, residual: Floats) -> Floats:
        """Take from a weighted residual the part that a change in the baseline would remove."""
        return residual

    def unabsorbed(self, move: Floats) -> Floats:
        """Take from a move in the scores the part that a change in the baseline would undo."""
        return move

    def influence(self, columns: Floats, residual: Floats) -> Floats:
        """Return each row's part in ``columns' residual``, which a sandwich variance squares."""
        return columns * residual[:, None]


class ProfiledLoss(LossAt, abc.ABC):
    """A loss whose baseline, with the parameters a, has been fitted to the scores.

    With T the Hessian in a, and C the mixed derivatives in the scores and a, the profiled loss has
    the Hessian ``W - C inverse(T) C'``.
    """

    is_diagonal = False

    @abc.abstractmethod
    def _explained(self, columns: Floats) -> Floats:
        """Return ``C inverse(T) C' columns``."""

    @abc.abstractmethod
    def _through_baseline(self, columns: Floats) -> Floats:
        """Return each row's weighted gradient in a, times ``inverse(T) C' columns``."""

    def hessian_times(self, columns: Floats) -> Floats:
        """Multiply by the Hessian, with ``W 1 1' W / sum(W)`` added.

        The baseline absorbs any constant, so an intercept has no curvature. The added term gives
        it some, and changes no other coefficient's estimate or variance.
        """
        weights = self.working_weights
        means = weights @ columns / weights.sum()
        return weights[:, None] * (columns + means) - self._explained(columns)

    def beyond_baseline(self, residual: Floats) -> Floats:
        weights = self.working_weights
        beyond = residual - self._explained(self._per_weight(residual)[:, None])[:, 0]
        return beyond - weights * beyond.sum() / weights.sum()

    def unabsorbed(self, move: Floats) -> Floats:
        return self._per_weight(self.beyond_baseline(self.working_weights * move))

    def _per_weight(self, values: Floats) -> Floats:
        weights = self.working_weights
        return np.divide(values, weights, out=np.zeros(len(weights)), where=weights > 0)

    def influence(self, columns: Floats, residual: Floats) -> Floats:
        return columns * residual[:, None] + self._through_baseline(columns)
