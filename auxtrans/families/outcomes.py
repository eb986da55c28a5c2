"""Several outcomes of one family, on the same rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, Mask, is_present
from .base import Family
from .likelihood import Likelihood


@dataclass(frozen=True)
class Outcomes:
    """Some outcomes of one family."""

    #: Outcomes by rows, and then by columns if the family has several; 0 where not observed.
    values: Floats
    observed: Mask  #: outcomes by rows
    family: Family

    @classmethod
    def of(cls, values: Floats, family: Family) -> Outcomes:
        """Take one outcome or several, with NaN for a missing value."""
        if family.observed(values).ndim == 1:
            values = values[None]
        observed = np.array([is_present(each) for each in values])
        filled = np.array(values, float)
        filled[~observed] = 0.0
        return cls(filled, observed, family)

    def __len__(self) -> int:
        return len(self.values)

    def take(self, outcomes: Any = slice(None), rows: Any = slice(None)) -> Outcomes:
        """Keep some outcomes and rows."""
        return replace(
            self, values=self.values[outcomes][:, rows], observed=self.observed[outcomes][:, rows]
        )

    def seen(self, outcome: int = 0) -> Floats:
        """Return one outcome's observed values."""
        return self.values[outcome, self.observed[outcome]]

    def varies(self) -> Mask:
        """Mark the outcomes that have two values or more."""
        values = self.family.distinguishing(self.values)
        greatest = values.max(axis=1, where=self.observed, initial=-np.inf)
        return greatest > values.min(axis=1, where=self.observed, initial=np.inf)

    def information(self, groups: Ints | None = None) -> int:
        """Count how far the best-placed outcome can be split; see :meth:`Family.information`."""
        return max(
            self.family.information(values[seen], None if groups is None else groups[seen])
            for values, seen in zip(self.values, self.observed, strict=True)
        )

    def likelihood(self, weights: Floats, outcome: int = 0) -> Likelihood:
        """Return one outcome's loss, in which a row that lacks it has no weight."""
        return self.family.likelihood(self.values[outcome], weights * self.observed[outcome])

    def losses(self, scores: Floats) -> Floats:
        """Return each outcome's loss in each row; 0 where it is not observed."""
        return self.family.loss(self.values, scores) * self.observed

    def saturated_loss(self) -> Floats:
        """Sum the least losses that each row's observed outcomes could have."""
        total = np.zeros(self.observed.shape[1])
        for values, seen in zip(self.values, self.observed, strict=True):
            total[seen] += self.family.saturated_loss(values[seen])
        return total
