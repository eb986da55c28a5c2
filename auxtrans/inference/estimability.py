"""Which coefficients the data cannot estimate, and why."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Matrix, as_dense, column_sums_of_squares, dense_columns
from ..errors import counted, listing
from ..estimators import forward_selection
from ..families import Family
from ..formula import DOMINANT_SHARE

#: A coefficient must rest on this many rows.
FEWEST_UNUSUAL_ROWS = 5
#: Other columns determine one exactly if they leave just this share of its variance, by rounding,
_EXACT = 1e-10
#: nearly if they leave less than this,
_NEARLY = 0.25
#: and mostly if they leave less than this.
_MOSTLY = 0.5
#: A column with a smaller coefficient than this is no part of a combination.
_NEGLIGIBLE = 1e-6
#: Values differ if they do by this share of the largest distance from the median,
_DIFFERENT_VALUE = 1e-9
#: and residuals if they do by this share.
_DIFFERENT_RESIDUAL = 0.3
#: The most columns that may explain another.
_MOST_PREDICTORS = 60
#: The most columns that count as the neighbours of another.
_NEIGHBOURS = 3
#: With more columns than this, the matrix of their products is not decomposed.
_LARGEST_GRAM = 2000
#: The most columns that a reason names.
_MOST_NAMED = 3


class _ColumnRegression(NamedTuple):
    """One column's regression on the few others that plainly explain it."""

    predictors: Ints
    residual: Floats

    @property
    def residual_squares(self) -> float:
        """The residual sum of squares."""
        return float(self.residual @ self.residual)


def _unusual_rows(values: Floats, tolerance: float) -> int:
    """Count the values further from the median than this share of the largest such distance."""
    distance = np.abs(values - np.median(values))
    return int(np.count_nonzero(distance > tolerance * distance.max()))


def _null_space(x: Matrix, mean: Floats) -> Floats:
    """Return orthonormal vectors v with ``(x - mean) @ v = 0``, columns by vectors.

    None are sought unless there are few columns, and at least twice as many rows.
    """
    n, p = x.shape
    if p > min(n / 2, _LARGEST_GRAM):
        return np.empty((p, 0))
    gram = as_dense(x.T @ x) - n * np.outer(mean, mean)
    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    return eigenvectors[:, eigenvalues < _EXACT * eigenvalues[-1]]


class Estimability:
    """Checks of standardised columns, on the rows with a target."""

    def __init__(self, x: Matrix, y: Floats, family: Family, names: Sequence[str]) -> None:
        self._x = x
        self._y = y
        self._family = family
        self._names = names
        self._mean = np.asarray(x.mean(axis=0))
        self._total_squares = column_sums_of_squares(x) - len(y) * self._mean**2
        self._moments = forward_selection.ColumnMoments(
            np.ones((1, len(y))), self._mean[None], self._total_squares[None]
        )
        self._null_space = _null_space(x, self._mean)
        self._regressions: dict[int, _ColumnRegression] = {}

    def reason(self, k: int) -> str:
        """Say why a column has no estimate; "" if it can have one."""
        (values,) = dense_columns(self._x, [k])
        rows = _unusual_rows(values, _DIFFERENT_VALUE)
        if rows < FEWEST_UNUSUAL_ROWS:
            return f"it differs from its usual value in only {counted(rows, 'row')}"
        partners = self._exact_partners(k)
        if len(partners):
            return f"it is an exact combination of {self._listing(partners)}"
        if self._family.separates(values[None], self._y)[0]:
            return f"it separates {self._family.separated}, so no finite coefficient fits best"
        return self._near_copy_reason(k)

    def neighbours(self, k: int) -> Ints:
        """Find the few columns that nearly determine this one, if there are any.

        A lasso would leave part of their effect in its estimate, with too small an error.
        """
        regression = self._on_others(k)
        if regression.residual_squares < _NEARLY * self._total_squares[k]:
            return regression.predictors[:_NEIGHBOURS]
        return np.empty(0, int)

    def _near_copy_reason(self, k: int) -> str:
        """Say so if other columns determine this one in all but a few rows; "" if they do not."""
        regression = self._on_others(k)
        rows = _unusual_rows(regression.residual, _DIFFERENT_RESIDUAL)
        is_mostly_explained = regression.residual_squares < _MOSTLY * self._total_squares[k]
        if rows >= FEWEST_UNUSUAL_ROWS or not is_mostly_explained:
            return ""
        # A skewed column has a few large residuals too, but its other rows still tell much.
        largest = np.sort(regression.residual**2)[::-1][:rows]
        if largest.sum() < DOMINANT_SHARE * regression.residual_squares:
            return ""
        copied = self._listing(regression.predictors)
        return f"it repeats {copied} in all but {counted(rows, 'row')}"

    def _exact_partners(self, k: int) -> Ints:
        """Find columns that, with this one, add up to a constant."""
        projection = self._null_space @ self._null_space[k]
        dependent = np.flatnonzero(np.abs(projection) > _NEGLIGIBLE)
        if len(dependent):
            return dependent[dependent != k]
        # A part is hard to explain by the total and the other parts, but the total is easy.
        # So this column and those most correlated with it are each tried as the total.
        explained_squares = (self._centred(k)[0] @ self._x) ** 2 / self._total_squares
        most_correlated = np.argsort(-explained_squares, kind="stable")[: 1 + _NEIGHBOURS]
        for total in most_correlated.tolist():
            regression = self._on_others(total)
            dependent = np.append(regression.predictors, total)
            is_exact = regression.residual_squares <= _EXACT * self._total_squares[total]
            if is_exact and k in dependent:
                return dependent[dependent != k]
        return np.empty(0, int)

    def _on_others(self, k: int) -> _ColumnRegression:
        """Return a column's regression on the others, which is computed once."""
        if k not in self._regressions:
            self._regressions[k] = self._select_predictors(k)
        return self._regressions[k]

    def _select_predictors(self, k: int) -> _ColumnRegression:
        """Regress a column on the others by forward selection.

        With more columns than rows every column is a sum of others, so only short sums count: a
        column enters while its F statistic is above twice the log of the number of columns.
        """
        n, p = self._x.shape
        threshold = 2 * np.log(p + 1)
        regression = forward_selection.ForwardRegression(self._x, self._centred(k), self._moments)
        entered: list[int] = []
        while len(entered) < min(n // 3, _MOST_PREDICTORS):
            (residual,) = regression.residual
            residual_squares = residual @ residual
            if residual_squares <= _EXACT * self._total_squares[k]:
                break
            gains = self._gains(regression, k)
            best = int(gains.argmax())
            if n * gains[best] < threshold * residual_squares:
                break
            regression.enter(np.array([best]))
            entered.append(best)
        is_needed = np.abs(regression.coef[0, entered]) > _NEGLIGIBLE
        return _ColumnRegression(np.array(entered, int)[is_needed], regression.residual[0])

    def _gains(self, regression: forward_selection.ForwardRegression, k: int) -> Floats:
        """Return how far each other column would lower column k's residual sum of squares.

        That is ``(x' residual)**2`` over the part of ``x' x`` that is still unexplained.
        """
        (unexplained,) = regression.unexplained
        (scores,) = regression.scores()
        candidates = unexplained > forward_selection.ALIASED * self._total_squares
        candidates[k] = False
        return np.divide(scores**2, unexplained, out=np.zeros(len(scores)), where=candidates)

    def _centred(self, k: int) -> Floats:
        """Return one column less its mean, as a matrix of one row."""
        return dense_columns(self._x, [k]) - self._mean[k]

    def _listing(self, columns: Ints) -> str:
        return listing([self._names[j] for j in columns], _MOST_NAMED)
