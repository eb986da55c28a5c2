"""The mean and standard deviation of each design column in training."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints, Mask, to_digits
from ..design import Covariates, rounded_centre
from .totals import stand_in


@dataclass(frozen=True)
class ColumnSummary:
    """Where each design column lay in training. NaN is a figure that a file withheld."""

    rows: int
    centre: Floats  #: the mean, rounded so that sums of means give nothing away
    sd: Floats
    rare: Mask  #: its coefficient rests on fewer than ``FEWEST_ROWS`` patients
    shareable: Mask  #: its centre and standard deviation may go in a file

    @classmethod
    def of(
        cls,
        covariates: Covariates,
        rows: int,
        mean: Floats,
        sd: Floats,
        rare: Mask,
        exact: Mask,
    ) -> ColumnSummary:
        """Summarise. An ``sd`` that is not ``exact`` was set by the column's largest value."""
        shareable = ~rare & exact
        if rare.any():
            for term, span in covariates.spans().items():
                # The other columns' standard deviations would give the rare one's by subtraction.
                if len(term) > 1 and rare[span].any():
                    shareable[span] = False
        return cls(rows, rounded_centre(mean, sd), sd, rare, shareable)

    @property
    def reference(self) -> Floats:
        """Give the typical row that contributions are measured from, the same once saved."""
        return np.where(self.shareable, self.centre, 0)

    def beside(self, totals: Iterable[int]) -> ColumnSummary:
        """Blur the count of rows, if it is a few patients away from one of a file's ``totals``."""
        rows = stand_in(self.rows, totals)
        if rows == self.rows:
            return self
        # An indicator's exact standard deviation is a fraction whose denominator is that count.
        sd = np.array([to_digits(each, 2) for each in self.sd])
        return replace(self, rows=rows, sd=sd)

    def take(self, columns: Ints) -> ColumnSummary:
        """Keep some columns."""
        return ColumnSummary(
            rows=self.rows,
            centre=self.centre[columns],
            sd=self.sd[columns],
            rare=self.rare[columns],
            shareable=self.shareable[columns],
        )
