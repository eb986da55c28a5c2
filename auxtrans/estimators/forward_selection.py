"""Forward selection by least squares: adding one column at a time to a regression.

The relaxed direction, the shortened rule and the check of estimability all use it. Each has its
own rule for which column enters next, and for when to stop.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Mask, Matrix, dense_columns, squared

#: A column is aliased with those that have entered once less than this share of it is unexplained.
ALIASED = 1e-8


@dataclass(frozen=True)
class ColumnMoments:
    """Each column's mean and centred sum of squares, under each row of ``weights``."""

    weights: Floats  #: regressions by rows
    means: Floats  #: regressions by columns
    sums_of_squares: Floats

    @classmethod
    def of(cls, x: Matrix, weights: Floats) -> ColumnMoments:
        """Compute ``m = sum(w x) / sum(w)`` and ``sum(w x**2) - sum(w) m**2``."""
        total_weight = weights.sum(axis=1, keepdims=True)
        means = weights @ x / total_weight
        return cls(weights, means, weights @ squared(x) - total_weight * means**2)


@dataclass(frozen=True)
class _Basis:
    """A column that has entered, made orthogonal to those before it and of unit length."""

    values: Floats  #: in each row
    coef: Floats  #: as a combination of the design's columns
    products: Floats  #: its inner product with each of the design's columns


class ForwardRegression:
    """Several regressions on one design, which each gain a column at every step.

    Over the columns that have entered, each minimises::

        sum_i w_i (y_i - c - x_i @ b)**2 + sum_k ridge_k (b_k - prior_k)**2

    Every array has the regressions on its first axis. A step costs one pass over the design,
    because the new column is made orthogonal to the earlier ones (Gram-Schmidt) in the inner
    product ``<a, b> = (X a)' W (X b) + a' diag(ridge) b``, and their fit then stays as it is.
    """

    def __init__(
        self,
        x: Matrix,
        responses: Floats,
        moments: ColumnMoments,
        ridge: Floats | float = 0.0,
        prior: Floats | float = 0.0,
    ) -> None:
        self._x = x
        self._weights = moments.weights
        self._means = moments.means
        self._ridge = ridge
        self._prior = prior
        self._basis: list[_Basis] = []
        total_weight = self._weights.sum(axis=1, keepdims=True)
        self._mean_response = _row_sums(self._weights * responses) / total_weight
        self.residual = responses - self._mean_response
        self.coef = np.zeros((len(responses), x.shape[1]))
        #: Each column's sum of squares, less what the columns that have entered explain of it.
        self.unexplained = moments.sums_of_squares

    @property
    def intercepts(self) -> Floats:
        """Each regression's c."""
        return self._mean_response[:, 0] - (self._means * self.coef).sum(axis=1)

    def scores(self) -> Floats:
        """Return each column's score, ``x' W residual - ridge (b - prior)``."""
        return (self._weights * self.residual) @ self._x - self._ridge * (self.coef - self._prior)

    def enter(self, columns: Ints, entering: Mask | bool = True) -> None:
        """Add one of ``columns`` to each regression that is still ``entering``, and refit it."""
        new = self._orthonormal(columns, entering)
        # The coefficient of a unit vector that is orthogonal to the rest is just its score.
        from_rows = _row_sums(self._weights * self.residual * new.values)
        step = from_rows - _row_sums(self._ridge * (self.coef - self._prior) * new.coef)
        self.residual = self.residual - step * new.values
        self.coef = self.coef + step * new.coef
        self.unexplained = self.unexplained - new.products**2
        self._basis.append(new)

    def _orthonormal(self, columns: Ints, entering: Mask | bool) -> _Basis:
        """Return ``q = x - sum_j <x, q_j> q_j`` over the earlier ``q_j``, divided by its length."""
        each = np.arange(len(columns))
        values = dense_columns(self._x, columns) - self._means[each, columns, None]
        coef = np.zeros_like(self.coef)
        coef[each, columns] = 1
        for earlier in self._basis:
            overlap = earlier.products[each, columns, None]
            values -= overlap * earlier.values
            coef -= overlap * earlier.coef
        length = np.sqrt(_row_sums(self._weights * values**2) + _row_sums(self._ridge * coef**2))
        # A regression that has ended is offered a column that it may already have, of length 0.
        usable = np.reshape(entering, (-1, 1)) & (length > 0)
        factor = np.divide(1, length, out=np.zeros_like(length), where=usable)
        values *= factor
        coef *= factor
        return _Basis(values, coef, (self._weights * values) @ self._x + self._ridge * coef)


def _row_sums(values: Floats) -> Floats:
    return values.sum(axis=1, keepdims=True)
