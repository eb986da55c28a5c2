"""Making the outcomes ready to pool: cutting them, and turning them to run with the target."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..families import Outcomes
from .sample import Sample
from .scaling import Scaling

TARGET = -1
#: With fewer rows in common than this, the covariates decide which way an auxiliary runs.
FEWEST_COMMON_ROWS = 10
_QUARTILES = (0.25, 0.5, 0.75)


@dataclass(frozen=True)
class PooledOutcomes:
    """The outcomes of the pooled loss, the target's first."""

    outcomes: Outcomes
    origin: Ints  #: the auxiliary that each came from, or ``TARGET``
    cuts: Floats  #: each is ``value > cut``; NaN if it was left uncut
    flipped: Mask

    @property
    def is_cut(self) -> bool:
        """Whether they are indicators, and not measurements that were rescaled."""
        return not np.isnan(self.cuts[0])

    def keeping(self, auxiliaries: Ints | list[int]) -> PooledOutcomes:
        """Blank the other auxiliaries, so that every outcome keeps its position."""
        wanted = np.isin(self.origin, [TARGET, *auxiliaries])[:, None]
        outcomes = self.outcomes
        return replace(
            self,
            outcomes=replace(
                outcomes, values=outcomes.values * wanted, observed=outcomes.observed & wanted
            ),
        )

    def level(self, origin: int) -> Floats:
        """Sum one outcome's indicators as +1 and -1, which gives its quartile; NaN if missing."""
        own = self.outcomes.take(self.origin == origin)
        values = 2 * own.values - 1 if self.is_cut else own.values
        return np.where(own.observed[0], values.sum(axis=0), np.nan)

    def target_quartile(self) -> Floats:
        """Rank each row's target among its quartiles; NaN where there is none."""
        level = self.level(TARGET)
        return level if self.is_cut else quartile_of(level)

    def turned(self, flipped: Mask) -> PooledOutcomes:
        """Reverse some outcomes."""
        values = self.outcomes.values
        observed = self.outcomes.observed
        middle = 0.5 if self.is_cut else self.outcomes.seen().mean()
        values = np.where(flipped[:, None] & observed, 2 * middle - values, values)
        return replace(self, outcomes=replace(self.outcomes, values=values), flipped=flipped)


def quartile_of(values: Floats) -> Floats:
    """Count the quartiles that each value exceeds. NaN stays."""
    exceeded = np.digitize(values, np.nanquantile(values, _QUARTILES), right=True)
    return np.where(np.isnan(values), np.nan, exceeded)


def quartile_cuts(values: Floats, weights: Floats) -> Floats:
    """Give one cut for each distinct quartile; none if the values do not vary."""
    seen = ~np.isnan(values)
    present = values[seen]
    if not len(present) or (low := present.min()) == (high := present.max()):
        return present[:0]
    if ((present == low) | (present == high)).all():
        return np.array([low])
    if np.ptp(weights[seen]) == 0:
        cuts = np.quantile(present, _QUARTILES)
    else:
        cuts = np.quantile(present, _QUARTILES, weights=weights[seen], method="inverted_cdf")
    cuts = cuts[cuts < high]
    if not len(cuts):  # most rows are at the top, so the top is the event
        cuts = np.unique(present)[-2:-1]
    return cuts[np.unique([(present <= cut).sum() for cut in cuts], return_index=True)[1]]


def _all_outcomes(sample: Sample) -> Floats:
    target = np.where(sample.has_target, sample.family.per_offset(sample.y, sample.offset), np.nan)
    return np.vstack([target, sample.auxiliaries])


def cut_outcomes(sample: Sample) -> PooledOutcomes:
    """Cut every outcome at its quartiles. One with two values is its own indicator."""
    values = _all_outcomes(sample)
    by_outcome = [quartile_cuts(each, sample.weights) for each in values]
    if not len(by_outcome[0]):
        by_outcome[0] = np.array([np.nanmax(values[0])])  # its offset explains all of it
    origin = np.repeat(np.arange(len(values)), list(map(len, by_outcome)))
    cuts = np.concatenate(by_outcome)
    family = sample.family.indicator_family
    outcomes = Outcomes(1.0 * (values[origin] > cuts[:, None]), ~np.isnan(values)[origin], family)
    return PooledOutcomes(outcomes, origin + TARGET, cuts, np.zeros(len(cuts), bool))


def rescaled_outcomes(sample: Sample) -> PooledOutcomes:
    """Give each auxiliary the mean and spread of the target, to pool them uncut."""
    values = _all_outcomes(sample)
    origin = np.flatnonzero(~np.isnan(values).all(axis=1))
    values = np.ma.masked_invalid(values[origin])
    mean = np.ma.average(values, axis=1, weights=sample.weights, keepdims=True)
    spread = (
        np.ma.average((values - mean) ** 2, axis=1, weights=sample.weights, keepdims=True) ** 0.5
    )
    values[1:] = (values[1:] - mean[1:]) / spread[1:] * spread[0] + mean[0]
    outcomes = Outcomes.of(values.filled(np.nan), sample.family)
    return PooledOutcomes(outcomes, origin + TARGET, origin * np.nan, np.zeros(len(origin), bool))


def _weighted_deviation(values: Floats, weights: Floats) -> Floats:
    return weights * (values - np.average(values, weights=weights))


def opposed(pooled: PooledOutcomes, sample: Sample, scaling: Scaling) -> Mask:
    """Mark the outcomes that run against the target, which they would cancel in the pool."""
    target = np.nan_to_num(pooled.level(TARGET))
    flips = np.zeros(len(pooled.origin), bool)
    least = (
        1e-9
        * sample.weights.sum()
        * pooled.outcomes.family.score_scale(pooled.outcomes.seen()) ** 2
    )
    for auxiliary in np.unique(pooled.origin[pooled.origin != TARGET]):
        level = pooled.level(auxiliary)
        level, seen = np.nan_to_num(level), ~np.isnan(level)
        both = seen & sample.has_target
        if both.sum() >= FEWEST_COMMON_ROWS and np.ptp(target[both]) and np.ptp(level[both]):
            # Both are centred, or rounding would decide the sign for outcomes far from 0.
            deviation = _weighted_deviation(target, sample.weights * both)
            association = float(deviation @ (level - level[both].mean()))
            association = association if abs(association) > least else 0
        else:
            profiles = [
                (_weighted_deviation(values, sample.weights * rows) @ sample.x / scaling.scale)[
                    scaling.kept
                ]
                for values, rows in ((target, sample.has_target), (level, seen))
            ]
            association = float(profiles[0] @ profiles[1])
        flips[pooled.origin == auxiliary] = association < 0
    return flips
