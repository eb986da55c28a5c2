"""Making the outcomes ready to pool, by cutting them at their quartiles or by rescaling them.

A censored time is cut into indicators of an event by each of a few times. One is missing for a
patient who was censored before its time.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Mask, is_present
from ..families import COX, Family, Outcomes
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
    by_time: Mask  #: it is instead "the event has happened by the time ``cut``"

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
    has_target = sample.has_target
    target = np.full(len(has_target), np.nan)
    target[has_target] = sample.family.per_offset(sample.y[has_target], sample.offset[has_target])
    return np.vstack([target, sample.auxiliaries])


class _Indicators(NamedTuple):
    """One outcome's cuts, and an indicator for each; NaN is a missing value."""

    cuts: Floats
    values: Floats
    by_time: bool


def _above(values: Floats, cuts: Floats) -> _Indicators:
    indicators = np.where(np.isnan(values), np.nan, values > cuts[:, None])
    return _Indicators(cuts, indicators, by_time=False)


def _own_indicators(family: Family, y: Floats, seen: Mask, weights: Floats) -> _Indicators | None:
    """Ask a family for indicators of its own, as a censored time has."""
    found = family.indicators(y[seen], weights[seen])
    if found is None:
        return None
    cuts, where_seen = found
    values = np.full((len(cuts), len(seen)), np.nan)
    values[:, seen] = where_seen
    return _Indicators(cuts, values, by_time=True)


def cut_outcomes(sample: Sample) -> PooledOutcomes:
    """Cut every outcome at its quartiles. One with two values gives one indicator."""
    weights = sample.weights
    own = {TARGET: _own_indicators(sample.family, sample.y, sample.has_target, weights)}
    for origin, y in sample.auxiliary_times.items():
        own[origin] = _own_indicators(COX, y, is_present(y), weights)
    by_outcome = []
    for origin, values in enumerate(_all_outcomes(sample), TARGET):
        cuts = quartile_cuts(values, weights)
        if origin == TARGET and not len(cuts):  # its offset explains all of it
            cuts = np.array([np.nanmax(values)])
        by_outcome.append(own.get(origin) or _above(values, cuts))
    counts = [len(each.cuts) for each in by_outcome]
    indicators = np.vstack([each.values for each in by_outcome])
    return PooledOutcomes(
        outcomes=Outcomes.of(indicators, sample.family.indicator_family),
        origin=np.repeat(np.arange(len(counts)) + TARGET, counts),
        cuts=np.concatenate([each.cuts for each in by_outcome]),
        flipped=np.zeros(len(indicators), bool),
        by_time=np.repeat([each.by_time for each in by_outcome], counts),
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
        by_time=np.zeros(len(with_values), bool),
    )
