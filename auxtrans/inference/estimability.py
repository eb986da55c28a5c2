"""Which coefficients the data cannot estimate, and why."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import (
    Floats,
    Ints,
    Matrix,
    as_dense,
    column_sums_of_squares,
    dense_columns,
)
from ..errors import counted, listing
from ..estimators import forward
from ..families import Family

#: A coefficient must rest on this many rows.
FEWEST_UNUSUAL_ROWS = 5
_EXACT = 1e-10  # the share of a column's variance that rounding leaves
_NEARLY = 0.25
_MOST_PARTS = 60
_NEIGHBOURS = 3
_LARGEST_GRAM = 2000


def _unusual_rows(values: Floats, tolerance: float = 1e-9) -> int:
    distance = np.abs(values - np.median(values))
    return int(np.count_nonzero(distance > tolerance * distance.max()))


class Estimability:
    """Checks of standardised columns, on the rows with a target."""

    def __init__(self, x: Matrix, y: Floats, family: Family, names: Sequence[str]) -> None:
        self._x = x
        self._y = y
        self._family = family
        self._names = names
        self._mean = np.asarray(x.mean(axis=0))
        squares = column_sums_of_squares(x)
        self._total = squares - len(y) * self._mean**2
        self._moments = forward.ColumnMoments(
            np.ones((1, len(y))), self._mean[None], self._total[None]
        )
        self._explained: dict[int, tuple[Ints, Floats]] = {}
        self._null = np.empty((x.shape[1], 0))
        if x.shape[1] <= min(len(y) / 2, _LARGEST_GRAM):
            gram = as_dense(x.T @ x) - len(y) * np.outer(self._mean, self._mean)
            values, vectors = np.linalg.eigh(gram)
            self._null = vectors[:, values < _EXACT * values[-1]]

    def _centred(self, columns: Sequence[int]) -> Floats:
        return dense_columns(self._x, columns) - self._mean[list(columns), None]

    def _explain(self, k: int) -> tuple[Ints, Floats]:
        """Regress a column on the few others that plainly explain it; give them and the residual.

        With more columns than rows every column is a sum of others, so only short sums count: a
        column enters while its F statistic is above twice the log of the number of columns.
        """
        if k in self._explained:
            return self._explained[k]
        n, p = self._x.shape
        regression = forward.ForwardRegression(self._x, self._centred([k]), self._moments)
        chosen: list[int] = []
        while len(chosen) < min(n // 3, _MOST_PARTS):
            (unexplained,) = regression.unexplained
            (residual,) = regression.residual
            candidates = unexplained > 1e-8 * self._total
            candidates[k] = False
            gain = regression.scores()[0] ** 2 * candidates / np.where(candidates, unexplained, 1)
            best = int(gain.argmax())
            left = residual @ residual
            if left <= _EXACT * self._total[k] or n * gain[best] < 2 * np.log(p + 1) * left:
                break
            regression.enter(np.array([best]))
            chosen.append(best)
        needed = np.abs(regression.coef[0, chosen]) > 1e-6
        self._explained[k] = np.array(chosen, int)[needed], regression.residual[0]
        return self._explained[k]

    def _exact_partners(self, k: int) -> Ints:
        """Find columns that, with this one, add up to a constant."""
        tied = np.flatnonzero(np.abs(self._null @ self._null[k]) > 1e-6)
        if len(tied):
            return tied[tied != k]
        # A part is hard to explain by the total and the other parts, but the total is easy.
        likeness = (self._centred([k])[0] @ self._x) ** 2 / self._total
        for total in np.argsort(-likeness, kind="stable")[: 1 + _NEIGHBOURS].tolist():
            parts, residual = self._explain(total)
            tied = np.append(parts, total)
            if k in tied and residual @ residual <= _EXACT * self._total[total]:
                return tied[tied != k]
        return tied[:0]

    def neighbours(self, k: int) -> Ints:
        """Find the few columns that nearly determine this one, if there are any.

        A lasso would leave part of their effect in its estimate, with too small an error.
        """
        parts, residual = self._explain(k)
        return parts[:_NEIGHBOURS] if residual @ residual < _NEARLY * self._total[k] else parts[:0]

    def reason(self, k: int) -> str:
        """Say why a column has no estimate; "" if it can have one."""
        (values,) = dense_columns(self._x, [k])
        if (rows := _unusual_rows(values)) < FEWEST_UNUSUAL_ROWS:
            return f"it differs from its usual value in only {counted(rows, 'row')}"
        if len(partners := self._exact_partners(k)):
            return f"it is an exact combination of {listing([self._names[j] for j in partners], 3)}"
        if self._family.separates(values[None], self._y)[0]:
            return f"it separates {self._family.separated}, so no finite coefficient fits best"
        parts, residual = self._explain(k)
        rows = _unusual_rows(residual, 0.3)
        if rows < FEWEST_UNUSUAL_ROWS and residual @ residual < self._total[k] / 2:
            copied = listing([self._names[j] for j in parts], 3)
            factor, bracket, _ = self._names[k].partition("[")
            if bracket and all(self._names[j].startswith(f"{factor}[") for j in parts):
                return f"the reference level of {factor} has only {counted(rows, 'row')}"
            return f"it repeats {copied} in all but {counted(rows, 'row')}"
        return ""
