"""The curve through which a covariate may enter a rule, in place of a straight line."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Matrix, dense_columns, with_columns


@dataclass(frozen=True)
class CovariateCurve:
    """A function that is linear between its knots, and beyond them.

    It is in the covariate's own units. Between the outer knots it has the covariate's mean and
    standard deviation in training, and rises with it on the whole. So a straight one changes
    nothing, and its coefficient can be set beside that of a straight line.
    """

    knots: tuple[float, ...]
    values: tuple[float, ...]  #: at the knots
    slope: float  #: beyond the outer knots
    sd: float  #: between them, rounded

    def __call__(self, x: Floats) -> Floats:
        """Evaluate it."""
        beyond = x - np.clip(x, self.knots[0], self.knots[-1])
        return np.interp(x, self.knots, self.values) + self.slope * beyond


def on_curves(x: Matrix, curves: Mapping[int, CovariateCurve]) -> Matrix:
    """Put some columns of a design through their curves."""
    if not curves:
        return x
    columns = list(curves)
    values = [curves[k](each) for k, each in zip(columns, dense_columns(x, columns), strict=True)]
    return with_columns(x, columns, np.column_stack(values))
