"""The mean and standard deviation of each design column in training."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..design import Covariates
from .small_counts import rounded_centre


@dataclass(frozen=True)
class ColumnSummary:
    """Where each design column lay in training. NaN is a figure that a file withheld."""

    rows: int
    centre: Floats  #: the mean, rounded so that sums of means give nothing away
    sd: Floats
    rare: Mask  #: fewer than ``FEWEST_ROWS`` rows differ from the rest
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

    def take(self, columns: Ints) -> ColumnSummary:
        """Keep some columns."""
        return ColumnSummary(
            rows=self.rows,
            centre=self.centre[columns],
            sd=self.sd[columns],
            rare=self.rare[columns],
            shareable=self.shareable[columns],
        )
