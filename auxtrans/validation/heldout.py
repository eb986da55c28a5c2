"""Predictions for patients whom the rule had not seen, and the variance of sums over them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints, totals_by
from ..critical_values import critical_value, degrees_of_freedom
from ..families import Family
from ..rule import Rule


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
    #: What the rule predicted, where that needs its baseline as well as the score: the risk by the
    #: ``horizon``, or the probability of each level.
    forecast: Floats | None = None
    horizon: float | None = None
    time_unit: str = ""  #: of the horizon, if it is known
    #: In cross-validation, the share of the score's variance that is noise from its training rows.
    instability: float = 0.0

    @property
    def observed(self) -> Floats:
        """The number that :attr:`mean` predicts."""
        return self.family.observed(self.y)

    @property
    def mean(self) -> Floats:
        """Each patient's risk, or expected value."""
        if self.forecast is not None:
            return self.family.summed_up(self.forecast)
        return self.family.mean(self.score)

    @property
    def is_simple(self) -> bool:
        """Whether the rows are independent and count alike."""
        return self.groups is None and np.ptp(self.weights) == 0

    @property
    def is_one_group(self) -> bool:
        """Whether the rows have groups, and all have the same one."""
        return self.groups is not None and np.ptp(self.groups) == 0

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
            forecast=None if self.forecast is None else self.forecast[rows],
            horizon=self.horizon,
            time_unit=self.time_unit,
            # These patients were only a part of those that trained each other's refits.
            instability=self.instability * len(rows) / max(len(self.y), 1),
        )

    def covariance(self, influence: Floats) -> Floats:
        """Estimate the covariance of the sums of the columns of ``influence``.

        It is U'U m / (m - 1), where U has the totals of each of the m rows, or of the m groups.
        """
        totals: Floats = influence.reshape(len(self.y), -1)
        if self.groups is not None:
            _, group = np.unique(self.groups, return_inverse=True)
            totals = totals_by(group, totals, group.max() + 1)
        count = len(totals)
        correction = count / (count - 1) if count > 1 else np.nan
        return totals.T @ totals * correction

    def critical_value(self, alpha: float) -> float:
        """Say how many standard errors an interval reaches; more if the groups are few."""
        return critical_value(alpha, degrees_of_freedom(self.groups))

    def average(self, values: Floats) -> tuple[float, Floats]:
        """Return a weighted mean, and each row's influence on it."""
        mean = float(np.average(values, weights=self.weights))
        return mean, self.weights / self.weights.sum() * (values - mean)


class Estimated(NamedTuple):
    """A measure with its variance, and the influence on it of each of the ``rows`` that it used."""

    value: float = np.nan
    variance: float = np.nan
    influence: Floats | None = None
    rows: Heldout | None = None

    @classmethod
    def of(cls, rows: Heldout, value: float, influence: Floats) -> Estimated:
        """Take the variance from the influences."""
        return cls(value, rows.covariance(influence).item(), influence, rows)


def with_forecast(rows: Heldout, rule: Rule, horizon: Any) -> Heldout:
    """Add a rule's forecasts if its scores are not enough, at a horizon that suits these rows."""
    family = rule.family
    horizon = family.read_horizon(horizon, rows.y, rule.baseline)
    if family.has_intercept:
        return rows
    forecast = rule.forecast(rows.score, family.stratum_of(rows.y), horizon)
    return replace(rows, forecast=forecast, horizon=horizon, time_unit=rule.words.time_unit)
