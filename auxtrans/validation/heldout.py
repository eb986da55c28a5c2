"""Predictions for patients whom the rule had not seen, and the variance of sums over them."""

from __future__ import annotations

from dataclasses import dataclass, replace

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
        """Give each patient's risk, or expected value."""
        return self.family.mean(self.score)

    @property
    def is_simple(self) -> bool:
        """Tell whether the rows are independent and count alike."""
        return self.groups is None and np.ptp(self.weights) == 0

    def take(self, rows: Ints) -> Heldout:
        """Keep some patients."""
        names = ("y", "score", "offset", "weights", "groups", "folds")
        return replace(self, **{n: v[rows] for n in names if (v := getattr(self, n)) is not None})

    def covariance(self, influence: Floats) -> Floats:
        """Estimate the covariance of the columns' sums, from each row's or group's part in them."""
        totals: Floats = influence.reshape(len(self.y), -1)
        if self.groups is not None:
            group = np.unique(self.groups, return_inverse=True)[1]
            totals = np.array([np.bincount(group, column) for column in totals.T], float).T
        return totals.T @ totals * (len(totals) / (len(totals) - 1) if len(totals) > 1 else np.nan)

    def average(self, values: Floats) -> tuple[float, Floats]:
        """Give a weighted mean, and each row's influence on it."""
        mean = float(np.average(values, weights=self.weights))
        return mean, self.weights / self.weights.sum() * (values - mean)
