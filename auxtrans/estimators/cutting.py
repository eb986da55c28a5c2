"""Making the outcomes ready to pool, by cutting them at their quartiles or by rescaling them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..families import Outcomes
from .sample import Sample

#: The target's place in ``PooledOutcomes.origin``, just before the first auxiliary's.
TARGET = -1
_QUARTILES = (0.25, 0.5, 0.75)


@dataclass(frozen=True)
class PooledOutcomes:
    """The outcomes of the pooled loss, the target's first."""

    outcomes: Outcomes
    origin: Ints  #: the auxiliary that each came from, or ``TARGET``
    cuts: Floats  #: each is ``value > cut``; NaN if it was left uncut
    flipped: Mask  #: reversed, to run with the target

    @property
    def is_cut(self) -> bool:
        """Whether they are indicators, and not measurements that were rescaled."""
        return not np.isnan(self.cuts[0])

    def keeping(self, auxiliaries: Ints | list[int]) -> PooledOutcomes:
        """Blank the other auxiliaries, so that every outcome keeps its position."""
        wanted = np.isin(self.origin, [TARGET, *auxiliaries])[:, None]
        values = self.outcomes.values * wanted
        observed = self.outcomes.observed & wanted
        return replace(self, outcomes=replace(self.outcomes, values=values, observed=observed))

    def level(self, origin: int) -> Floats:
        """Return one outcome as the pool has it, in one number for each row; NaN if missing.

        If it was cut, that is the sum of its indicators as +1 and -1, which orders its quartiles.
        """
        outcomes = self.outcomes.take(self.origin == origin)
        values = 2 * outcomes.values - 1 if self.is_cut else outcomes.values
        return np.where(outcomes.observed[0], values.sum(axis=0), np.nan)

    def target_quartile(self) -> Floats:
        """Rank each row's target among its quartiles; NaN where there is none."""
        level = self.level(TARGET)
        return level if self.is_cut else quartile_of(level)

    def turned(self, flipped: Mask) -> PooledOutcomes:
        """Reverse some outcomes: an indicator about 1/2, a measurement about the target's mean."""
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
    if not len(present):
        return present
    low = present.min()
    high = present.max()
    if low == high:
        return present[:0]
    if ((present == low) | (present == high)).all():
        return np.array([low])
    cuts = _weighted_quartiles(present, weights[seen])
    cuts = cuts[cuts < high]
    if not len(cuts):  # most rows are at the top, so the top is the event
        cuts = np.unique(present)[-2:-1]
    # Cuts with the same rows below them would give the same indicator.
    rows_below = [(present <= cut).sum() for cut in cuts]
    _, distinct = np.unique(rows_below, return_index=True)
    return cuts[distinct]


def _weighted_quartiles(values: Floats, weights: Floats) -> Floats:
    if np.ptp(weights) == 0:
        return np.quantile(values, _QUARTILES)
    return np.quantile(values, _QUARTILES, weights=weights, method="inverted_cdf")


def _all_outcomes(sample: Sample) -> Floats:
    """Stack the target, allowing for its offset, over the auxiliaries. NaN is a missing value."""
    target = np.where(sample.has_target, sample.family.per_offset(sample.y, sample.offset), np.nan)
    return np.vstack([target, sample.auxiliaries])


def cut_outcomes(sample: Sample) -> PooledOutcomes:
    """Cut every outcome at its quartiles. One with two values gives one indicator."""
    values = _all_outcomes(sample)
    cuts_by_outcome = [quartile_cuts(each, sample.weights) for each in values]
    if not len(cuts_by_outcome[0]):  # the target's offset explains all of it
        cuts_by_outcome[0] = np.array([np.nanmax(values[0])])
    cuts = np.concatenate(cuts_by_outcome)
    outcome_of_cut = np.repeat(np.arange(len(values)), [len(each) for each in cuts_by_outcome])
    indicators = (values[outcome_of_cut] > cuts[:, None]).astype(float)
    observed = ~np.isnan(values)[outcome_of_cut]
    return PooledOutcomes(
        outcomes=Outcomes(indicators, observed, sample.family.indicator_family),
        origin=outcome_of_cut + TARGET,
        cuts=cuts,
        flipped=np.zeros(len(cuts), bool),
    )


def rescaled_outcomes(sample: Sample) -> PooledOutcomes:
    """Give each auxiliary the target's mean and standard deviation, to pool them uncut."""
    values = _all_outcomes(sample)
    with_values = np.flatnonzero(~np.isnan(values).all(axis=1))
    values = np.ma.masked_invalid(values[with_values])
    mean = np.ma.average(values, axis=1, weights=sample.weights, keepdims=True)
    variance = np.ma.average((values - mean) ** 2, axis=1, weights=sample.weights, keepdims=True)
    sd = variance**0.5
    values[1:] = (values[1:] - mean[1:]) / sd[1:] * sd[0] + mean[0]
    return PooledOutcomes(
        outcomes=Outcomes.of(values.filled(np.nan), sample.family),
        origin=with_values + TARGET,
        cuts=np.full(len(with_values), np.nan),
        flipped=np.zeros(len(with_values), bool),
    )
