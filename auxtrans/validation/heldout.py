"""Predictions for patients whom the rule had not seen, and the variance of sums over them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..families import Family


@dataclass(frozen=True)
class Heldout:
    """One score for each patient: from one repeat of cross-validation, or on new patients."""

    family: Family
    y: Floats
    score: Floats  #: with the offset
    offset: Floats
    weights: Floats
    groups: Ints | None = None
    folds: Ints | None = None  #: which refit gave each score; None if one rule gave all

    @property
    def observed(self) -> Floats:
        """The number that :attr:`mean` predicts."""
        return self.family.observed(self.y)

    @property
    def mean(self) -> Floats:
        """Each patient's risk, or expected value."""
        return self.family.mean(self.score)

    @property
    def is_simple(self) -> bool:
        """Whether the rows are independent and count alike."""
        return self.groups is None and np.ptp(self.weights) == 0

    def take(self, rows: Ints) -> Heldout:
        """Keep some patients."""
        return Heldout(
            family=self.family,
            y=self.y[rows],
            score=self.score[rows],
            offset=self.offset[rows],
            weights=self.weights[rows],
            groups=None if self.groups is None else self.groups[rows],
            folds=None if self.folds is None else self.folds[rows],
        )

    def covariance(self, influence: Floats) -> Floats:
        """Estimate the covariance of the sums of the columns of ``influence``.

        It is U'U m / (m - 1), where U has the totals of each of the m rows, or of the m groups.
        """
        totals: Floats = influence.reshape(len(self.y), -1)
        if self.groups is not None:
            _, group = np.unique(self.groups, return_inverse=True)
            totals = np.array([np.bincount(group, column) for column in totals.T], float).T
        count = len(totals)
        correction = count / (count - 1) if count > 1 else np.nan
        return totals.T @ totals * correction

    def average(self, values: Floats) -> tuple[float, Floats]:
        """Return a weighted mean, and each row's influence on it."""
        mean = float(np.average(values, weights=self.weights))
        return mean, self.weights / self.weights.sum() * (values - mean)
